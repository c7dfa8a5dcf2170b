"""Quantile functions of counts, quick enough to sample by inversion.

Inversion couples common random numbers best: a larger mean never gives a smaller count.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from bayes_io.arrays import Array


def poisson(u: Array, mean: Any) -> Array:
    return _search(u, special.pdtr, [mean], mean, mean, mean)


def binomial(u: Array, n: Any, p: Any) -> Array:
    def cdf(k: Array, n: Array, p: Array) -> Array:
        return np.where(k < n, special.betainc(np.maximum(n - k, 1), k + 1, 1 - p), 1)

    variance = n * p * (1 - p)
    return _search(u, cdf, [n, p], n * p, variance, variance * (1 - 2 * p))


def negative_binomial(u: Array, n: Any, p: Any) -> Array:
    def cdf(k: Array, n: Array, p: Array) -> Array:
        return special.betainc(n, k + 1, p)

    variance = n * (1 - p) / p**2
    return _search(u, cdf, [n, p], variance * p, variance, variance * (2 - p) / p)


def _search(
    u: Array, cdf: Callable[..., Array], parameters: list[Any], mean: Any, variance: Any, third: Any
) -> Array:
    """Return the least count whose ``cdf`` reaches u. ``third`` is the third central moment.

    The Cornish-Fisher expansion gives a first guess, which is nearly always right. Others are
    bracketed by steps that double, and then bisected.
    """
    z = special.ndtri(u)
    guess = mean + np.sqrt(variance) * z + third / np.maximum(variance, 1e-300) * (z * z - 1) / 6
    high = np.maximum(np.rint(guess), 0).ravel()
    columns, levels = [np.broadcast_to(x, u.shape).ravel() for x in parameters], u.ravel()

    def reaches(counts: Array, rows: Any) -> Any:
        chances = cdf(np.maximum(counts, 0), *(x[rows] for x in columns))
        return (counts >= 0) & ~(chances < levels[rows])

    low, everything = high - 1, np.arange(len(high))
    rows, step = everything[~reaches(high, slice(None))], 1.0
    others = np.delete(everything, rows)
    while len(rows):  # the guess was too small
        low[rows], high[rows], step = high[rows], high[rows] + step, 2 * step
        rows = rows[~reaches(high[rows], rows)]
    rows, step = others[reaches(low[others], others)], 1.0
    while len(rows):  # too large
        high[rows], low[rows], step = low[rows], np.maximum(low[rows] - step, -1), 2 * step
        rows = rows[reaches(low[rows], rows)]
    while len(rows := np.flatnonzero(high - low > np.maximum(1, 1e-15 * high))):
        middle = np.floor((low[rows] + high[rows]) / 2)
        is_enough = reaches(middle, rows)
        high[rows[is_enough]], low[rows[~is_enough]] = middle[is_enough], middle[~is_enough]
    return high.reshape(u.shape)
