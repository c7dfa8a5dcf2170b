"""The level of a series of counts, with weekday effects, a trend and a drift, and its next values.

    log E[count] = intercept + weekday effect + slope × time + a stationary AR(1) process

Given its mean a count is negative binomial, with the extra coefficient of variation ``cv``. The
model is fitted by penalised quasi-likelihood (Breslow and Clayton, 1993), which replaces the counts
by normal working values. The effects are then integrated out exactly, and their standard deviations
on a grid. Each has a spike-and-slab prior, so the result is an average over the models with and
without it. A future level is Gamma with the normal's mean and variance, as in West, Harrison and
Migon (1985), which with no effects is the conjugate posterior. The priors' scales are our own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from bayes_io.arrays import Array, Rows

#: The grid of a coefficient of variation. Half of its prior is at 0, so that Poisson data give a
#: Poisson process. The rest is half-Cauchy with a scale of 0.2, as is typical of service systems.
CV = np.r_[0, np.geomspace(1e-3, 2, 200)]
_SLAB = CV[1:] / (1 + (CV[1:] / 0.2) ** 2)
CV_LOG_PRIOR = np.log(np.r_[1, _SLAB / _SLAB.sum()])
#: The drift's correlations from one cycle to the next.
_CORRELATIONS = (0.6, 0.8, 0.92, 0.98)
#: A slope is per standard deviation of time, over at least this many cycles.
_SHORTEST_SPAN = 40
#: No effect's standard deviation, on the log scale, is larger.
_LARGEST_SD = 2.5
_MOST_PASSES, _SETTLED = 10, 0.05


class _Effect(NamedTuple):
    """The prior of an effect's standard deviation: 0, or with some chance half-Cauchy."""

    chance: float
    scale: float
    #: The grid, in units of a count's own noise. The first point stands for 0.
    ratios: Array

    def prior(self, noise: Array) -> Array:
        """Return the probability of each point's cell, with shape (points, levels of noise)."""
        edges = np.r_[self.ratios[1:] * np.sqrt(self.ratios[1] / self.ratios[2]), np.inf]
        below = np.arctan(np.minimum(edges[:, None] * noise, _LARGEST_SD) / self.scale)
        cumulative = 1 - self.chance + self.chance * below / below[-1]
        return np.diff(cumulative, axis=0, prepend=0)


_WEEKDAY = _Effect(0.5, 0.15, np.r_[1e-6, np.geomspace(0.15, 100, 7)])
_TREND = _Effect(0.2, 0.05, np.r_[1e-6, np.geomspace(0.15, 100, 7)])
_DRIFT = _Effect(0.25, 0.15, np.r_[1e-6, np.geomspace(0.2, 80, 15)])
#: Each drift on the grid, as the position of its ratio and its correlation.
_DRIFTS = [(0, 0.0)] + [(i, x) for i in range(1, len(_DRIFT.ratios)) for x in _CORRELATIONS]


class LevelPosterior:
    """The posterior of the expected counts, in the cycles given and ``ahead`` more.

    ``exposure`` is the share of each cycle that was observed, and ``extra`` adds to the variance of
    its logarithm. ``weekday`` is that of the first cycle, if the cycles are dated days. ``start``
    is a posterior for similar data, from which the iteration begins.
    """

    def __init__(
        self,
        counts: Array,
        exposure: Array,
        extra: Array,
        ahead: int,
        weekday: int | None = None,
        start: "LevelPosterior | None" = None,
    ) -> None:
        self.size, self.ahead, self.seen = len(counts), ahead, np.flatnonzero(exposure > 0)
        time = np.arange(self.size + ahead)
        span = max(np.ptp(self.seen), _SHORTEST_SPAN)
        columns = [np.ones(len(time)), (time - self.seen.mean()) * np.sqrt(12) / span]
        if weekday is not None:
            columns += [(time + weekday) % 7 == day for day in range(7)]
        self.x = np.column_stack(columns)
        y, exposure, extra = counts[self.seen], exposure[self.seen], extra[self.seen]
        if start is None:
            self.fitted, self.cv = np.zeros(len(time)), 0.1
            self.fitted[self.seen] = np.log((y + 1) / (exposure + exposure.sum() / y.sum()))
        else:
            self.fitted, self.cv = start.fitted, start.cv
        for _ in range(_MOST_PASSES):
            now, cv = self.fitted[self.seen], self.cv
            means = exposure * np.exp(now)
            self._fit(now + np.minimum(y / means - 1, 10), 1 / means + extra, cv)
            median = np.searchsorted(np.cumsum(self.weights.sum(axis=(0, 1))), 0.5)
            # The drift's steps count as noise here. Otherwise one huge count would seem so precise
            # that only a drift could explain it.
            step_sds = [_DRIFT.ratios[i] * np.sqrt(1 - rho**2) for i, rho in _DRIFTS]
            steps = self.weights.sum(axis=(1, 2)) @ step_sds
            self.fitted = self._posterior_mean()
            self.cv = np.hypot(CV[median], steps * np.sqrt(self.noise[median]))
            change = max(np.abs(self.fitted[self.seen] - now).max(), abs(self.cv - cv))
            if change < _SETTLED * (1 + 3 * np.sqrt(self.noise[median])):
                break
        self.cumulative = np.cumsum(self.weights)
        del self.weights

    def _fit(self, z: Array, variance: Array, cv: float) -> None:
        """Weigh each point of the grid, given the working values and their Poisson variances.

        The noise keeps the proportions that it has at ``cv``. Another coefficient only rescales it,
        which costs no linear algebra.
        """
        self.precision = np.zeros(len(self.x))
        precision = 1 / (variance + cv**2)
        self.precision[self.seen] = precision / precision.mean()
        self.noise = variance @ precision / precision.sum() + CV**2
        self.centre = z @ precision / precision.sum()
        self.columns = np.column_stack([self.x, np.zeros(len(self.x))])
        self.columns[self.seen, -1] = z - self.centre
        weighted = self.precision[:, None] * self.columns
        products, log_det = [], []
        for drift, (position, rho) in enumerate(_DRIFTS):
            factor, smoothed = self._smooth(drift)
            products.append(weighted.T @ (self.columns - smoothed))
            sd = _DRIFT.ratios[position]
            prior = len(self.x) * np.log(sd**2 * (1 - rho**2)) - np.log(1 - rho**2)
            log_det.append(2 * np.log(factor[0]).sum() + prior)
        gram, dated = np.array(products)[:, None], self.x.shape[1] > 2

        sds = _TREND.ratios[:, None]
        if dated:
            sds = np.array([[a] + [b] * 7 for a in _TREND.ratios for b in _WEEKDAY.ratios])
        penalty = np.column_stack([np.zeros(len(sds)), sds**-2.0])
        information = gram[..., :-1, :-1] + penalty[..., None] * np.eye(self.x.shape[1])
        root = np.linalg.cholesky(information)
        self.root = np.linalg.inv(root).swapaxes(-1, -2)
        projected = np.einsum("kgij,ki->kgj", self.root, gram[:, 0, :-1, -1])
        self.coefficients = np.einsum("kgij,kgj->kgi", self.root, projected)
        residual = np.maximum(gram[..., -1, -1] - np.sum(projected**2, axis=-1), 0)
        volume = 2 * np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)
        volume += np.array(log_det)[:, None] + 2 * np.log(sds).sum(axis=1)

        sd = np.sqrt(self.noise)
        fixed = _TREND.prior(sd)[:, None] * (_WEEKDAY.prior(sd) if dated else 1)
        drifts = _DRIFT.prior(sd)[[i for i, _ in _DRIFTS]]
        drifts[1:] /= len(_CORRELATIONS)
        log_weights = -(residual[..., None] / self.noise + volume[..., None]) / 2
        with np.errstate(divide="ignore"):
            log_weights += np.log(fixed).reshape(-1, len(CV))
            log_weights += (np.log(drifts) + CV_LOG_PRIOR - (len(z) - 1) * np.log(sd))[:, None]
        self.weights = np.exp(np.maximum(log_weights - log_weights.max(), -100))
        self.weights /= self.weights.sum()

    def _smooth(self, drift: int) -> tuple[Array, Array]:
        """Return the Cholesky factor of the drift's precision, and its fit to each column."""
        position, rho = _DRIFTS[drift]
        bands = np.repeat([[1 + rho**2], [-rho]], len(self.x), axis=1)
        bands[0, [0, -1]] = 1
        bands /= _DRIFT.ratios[position] ** 2 * (1 - rho**2)
        bands[0] += self.precision
        factor = linalg.cholesky_banded(bands, lower=True, check_finite=False)
        weighted = self.precision[:, None] * self.columns
        return factor, linalg.cho_solve_banded((factor, True), weighted, check_finite=False)

    def _log_levels(self, smoothed: Array, coefficients: Array, rows: slice) -> Array:
        """Return the mean log levels, given the coefficients of the fixed effects."""
        return self.centre + smoothed[rows, -1] + coefficients @ (self.x - smoothed[:, :-1])[rows].T

    def _posterior_mean(self) -> Array:
        weights = self.weights.sum(axis=2)
        likely = np.flatnonzero(weights.sum(axis=1) > 1e-3).tolist()
        means = []
        for k in likely:
            coefficients = weights[k] @ self.coefficients[k] / weights[k].sum()
            means.append(self._log_levels(self._smooth(k)[1], coefficients, slice(None)))
        return np.average(means, axis=0, weights=weights[likely].sum(axis=1))

    def _pick(self, rngs: Sequence[np.random.Generator]) -> tuple[Rows, Rows, Rows]:
        """Choose each draw's drift, its fixed effects' standard deviations, and its ``cv``."""
        u = np.array([rng.random() for rng in rngs]) * self.cumulative[-1]
        shape = *self.coefficients.shape[:2], len(CV)
        drift, fixed, cv = np.unravel_index(np.searchsorted(self.cumulative, u), shape)
        return drift, fixed, cv

    def future(self, rngs: Sequence[np.random.Generator]) -> tuple[Array, Array]:
        """Draw the coming cycles' levels, of shape (draws, ahead), and ``cv``."""
        drift, fixed, cv = self._pick(rngs)
        p, later = self.x.shape[1], slice(self.size, None)
        normal = np.array([rng.standard_normal(p + self.ahead) for rng in rngs])
        levels = np.empty((len(rngs), self.ahead))
        for k in np.unique(drift):
            factor, smoothed = self._smooth(k)
            own = drift == k
            means = self._log_levels(smoothed, self.coefficients[k, fixed[own]], later)
            wander = _solve_transposed(factor[:, self.size - 1 :], np.eye(self.ahead + 1))
            # The drift is lognormal, so the variance that it gains also raises the mean.
            gained = np.sum(wander[1:] ** 2, axis=1) - np.sum(wander[0] ** 2)
            means += np.minimum(self.noise[cv[own], None] * gained / 2, 1)
            wander = wander[1:, 1:]
            through = (self.x - smoothed[:, :-1])[later] @ self.root[k, fixed[own]]
            loads = np.concatenate([through, np.tile(wander, (own.sum(), 1, 1))], axis=2)
            length = np.linalg.norm(loads, axis=2)
            quantile = special.ndtr(np.einsum("dhi,di->dh", loads, normal[own]) / length)
            shape = 1 / (length**2 * self.noise[cv[own], None])
            levels[own] = np.exp(means) * special.gammaincinv(shape, quantile) / shape
        return np.maximum(levels, 1e-200), CV[cv]

    def past(self, rngs: Sequence[np.random.Generator]) -> tuple[Array, Array]:
        """Draw the given cycles' levels, and the ``cv`` that ``future`` would draw."""
        drift, fixed, cv = self._pick(rngs)
        p = self.x.shape[1]
        normal = np.array([rng.standard_normal(p + len(self.x)) for rng in rngs])
        normal *= np.sqrt(self.noise[cv, None])
        logs = np.empty((len(rngs), len(self.x)))
        for k in np.unique(drift):
            factor, smoothed = self._smooth(k)
            own = drift == k
            errors = np.einsum("dij,dj->di", self.root[k, fixed[own]], normal[own, :p])
            coefficients = self.coefficients[k, fixed[own]] + errors
            logs[own] = self._log_levels(smoothed, coefficients, slice(None))
            logs[own] += _solve_transposed(factor, normal[own, p:].T).T
        return np.exp(logs[:, : self.size]), CV[cv]


def _solve_transposed(factor: Array, values: Array) -> Array:
    """Solve LᵀX = values, where L is lower bidiagonal. Normals become a draw with precision LLᵀ."""
    return linalg.solve_banded((0, 1), np.array([np.roll(factor[1], 1), factor[0]]), values)
