"""Effective sample size of the mean, and rank-normalised split R-hat (Vehtari et al., 2021).

Tests check that they equal ArviZ's. ArviZ takes a second to import and works column by column,
which would be most of the time spent on a result with many outputs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from bayes_io.arrays import Array

#: Values that are handled at once: few enough for the processor's cache.
_CHUNK = 2**16


@dataclass(frozen=True)
class ChainDiagnostics:
    """The diagnostics of each column, which are NaN where they are undefined."""

    ess: Array
    r_hat: Array


def ess_and_rhat(values: NDArray[Any], chains: int) -> ChainDiagnostics:
    """Diagnose values of shape (chains × draws, columns)."""
    ess, r_hat = np.full((2, values.shape[1]), np.nan)
    usable = np.isfinite(values).all(axis=0) & (values != values[0]).any(axis=0)
    usable, half = np.flatnonzero(usable & (len(values) >= 4 * chains)), len(values) // chains // 2
    step = max(1, _CHUNK // len(values))
    for start in range(0, len(usable), step):
        columns = usable[start : start + step]
        x = values[:, columns].T.astype(float, order="C").reshape(len(columns), chains, -1)
        x = np.concatenate([x[..., :half], x[..., -half:]], axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            ess[columns] = _effective_size(x)
            if chains > 1:
                folded = np.abs(x - np.median(x, axis=(1, 2), keepdims=True))
                r_hat[columns] = np.fmax(*(_r_hat(_normal_scores(y)) for y in (x, folded)))
    return ChainDiagnostics(ess, r_hat)


def _effective_size(x: Array) -> Array:
    """Use Geyer's initial monotone sequence on ``x``, of shape (columns, half chains, draws)."""
    x = x - x[:, :1, :1]
    x /= np.abs(x).max(axis=(1, 2), keepdims=True)
    n, means = x.shape[2], x.mean(axis=2)
    length = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(x - means[..., None], length)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), length)[:, :n] / n
    within = covariance[:, :1]
    rho = 1 - (within * n / (n - 1) - covariance) / (within + means.var(axis=1, ddof=1)[:, None])
    rho[:, 0], last = 1, max((n - 3) // 2, 0)
    even, pairs = rho[:, : 2 * last + 1 : 2], rho[:, : 2 * last + 2].reshape(len(x), -1, 2).sum(2)
    kept = np.cumprod(pairs[:, :last] > 0, axis=1)
    at = np.arange(len(x)), kept.sum(axis=1)
    tau = 2 * np.sum(kept * np.minimum.accumulate(pairs[:, :last], axis=1), axis=1) - 1
    tau += np.where((even[at] > 0) | (pairs[at] >= 0), even[at], 0)
    ess = x[0].size / np.maximum(tau, 1 / np.log10(x[0].size))
    return np.where(np.isnan(rho[:, 1]), np.nan, ess)


def _normal_scores(x: Array) -> Array:
    """Return the normal scores of each column's ranks. Ties share their mean rank."""
    scores, size = np.empty((len(x), x[0].size)), x[0].size
    for own, values in zip(scores, x.reshape(len(x), -1), strict=True):
        order = np.argsort(values)
        edges = np.flatnonzero(np.diff(values[order], prepend=-np.inf, append=np.inf))
        ranks = (edges[:-1] + edges[1:] + 1) / 2
        own[order] = np.repeat(special.ndtri((ranks - 3 / 8) / (size + 1 / 4)), np.diff(edges))
    return scores.reshape(x.shape)


def _r_hat(x: Array) -> Array:
    within, between = x.var(axis=2, ddof=1).mean(axis=1), x.mean(axis=2).var(axis=1, ddof=1)
    return np.sqrt(between / within + 1 - 1 / x.shape[2])
