"""The likelihood of a continuous-time Markov chain from panel data (visits at uneven times).

With generator Q = V diag(λ) V⁻¹, the chance of being in j a time t after being in i is
Σ_s V[i, s] exp(λ_s t) V⁻¹[s, j]. One decomposition serves every visit (Kalbfleisch and Lawless,
1985).

If every entry into some states is timed exactly, none happens unseen between two visits. Q then
loses those moves but keeps its diagonal, and a pair that ends in such an entry has the density
Σ_k P[i, k] q[k, j]: it was in some state k just before (Kay, 1986).
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

#: Beyond this the eigenvectors are nearly parallel, as when two states are left equally fast.
_ILL_CONDITIONED = 1e6
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Panel:
    """Pairs of consecutive visits: where each began, and the time between them."""

    #: Which direct moves are possible. Their rates are in this matrix's order, row by row.
    moves: np.ndarray
    starts: np.ndarray
    gaps: np.ndarray
    #: The states whose entry is timed exactly, if any.
    exact: np.ndarray | bool = False

    def _parts(self, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return Q without the exact entries, and the identity with those entries beside it."""
        q, eye = self.generator(rates), np.eye(len(self.moves))
        entries = q * (self.moves & self.exact)
        return q - entries, np.concatenate([eye + 0 * q, entries], axis=-1)

    def columns(self, ends: np.ndarray) -> np.ndarray:
        """Return the column of ``rows`` that holds each pair's likelihood."""
        exact = np.broadcast_to(self.exact, len(self.moves))
        return ends + len(self.moves) * (exact[ends] & (ends != self.starts))

    def generator(self, rates: np.ndarray) -> np.ndarray:
        q = np.zeros((*rates.shape[:-1], *self.moves.shape))
        q[..., self.moves] = rates
        return q - q.sum(axis=-1, keepdims=True) * np.eye(len(self.moves))

    def rows(self, rates: np.ndarray) -> np.ndarray:
        """For one set of rates, each state's chance at each later visit, and density of entry."""
        gaps, where = np.unique(self.gaps, return_inverse=True)
        q, last = self._parts(rates)
        return linalg.expm(q * gaps[:, None, None])[where, self.starts].clip(0) @ last

    def log_likelihood(self, rates: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Return log likelihoods of shape (draws, pairs), for rates of shape (draws, moves)."""
        usable = (np.isfinite(rates) & (rates < 1e100)).all(axis=1)
        q, last = self._parts(np.where(usable[:, None], rates, 0))
        ends, (values, v) = self.columns(ends), np.linalg.eig(q)
        stable = np.linalg.cond(v) < _ILL_CONDITIONED
        w = np.linalg.inv(np.where(stable[:, None, None], v, np.eye(len(self.moves))))
        terms = (v[:, :, None, :] * (w @ last).transpose(0, 2, 1)[:, None])[:, self.starts, ends]
        chances = np.einsum("dps,dps->dp", terms, np.exp(values[:, None] * self.gaps[:, None])).real
        for draw in np.flatnonzero(~stable):
            chances[draw] = self.rows(rates[draw])[np.arange(len(ends)), ends]
        return np.where(usable[:, None], np.log(np.maximum(chances, _TINY)), -np.inf)

    def gradient(self, rates: np.ndarray, ends: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the gradient, by the rates, of a weighted sum of one draw's log likelihoods."""
        if not (np.isfinite(rates) & (rates < 1e100)).all():
            return np.full_like(rates, np.nan)
        q, last = self._parts(rates)
        ends, (values, v) = self.columns(ends), np.linalg.eig(q)
        if np.linalg.cond(v) >= _ILL_CONDITIONED:  # a nearby gradient keeps a sampler valid
            values, v = np.linalg.eig(self._parts(rates * np.linspace(0.999, 1.001, len(rates)))[0])
        w = np.linalg.pinv(v)
        left, right, t = v[self.starts], (w @ last).T[ends], self.gaps[:, None]
        decay = np.exp(values * t)
        scale = (weights / np.maximum(np.sum(left * decay * right, axis=1).real, _TINY))[:, None]
        # The derivative of exp(Qt), in the eigenbasis, is a divided difference of exponentials.
        apart = values[:, None] - values
        close = np.abs(apart) * t.max() < 1e-8
        across = (scale * left * decay).T @ right - (scale * left).T @ (right * decay)
        along = (scale * left * decay * t).T @ right
        by_entry = (w.T @ np.where(close, along, across / np.where(close, 1, apart)) @ v.T).real
        by_last = ((scale * left * decay) @ w).real.T @ np.eye(last.shape[1])[ends]
        direct = np.where(self.exact, by_last[:, len(q) :], by_entry)
        return (direct - np.diag(by_entry)[:, None])[self.moves]
