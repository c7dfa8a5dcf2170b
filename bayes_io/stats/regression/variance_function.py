"""The variance function: how the residual variance changes with the fitted mean.

The log of the binned squared residuals is smoothed by a quadratic in the normal score of the fitted
mean. The floors on the variance and the rule that suggests a link are our own heuristics.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayes_io.arrays import Array, Rows
from bayes_io.stats.regression.penalized_fit import Link

_BINS, _FEWEST_IN_BIN = 16, 30
#: No draw's variance is taken as less than this share of the average, or one outlier there would
#: dominate the fit. Towards a bound the floor falls with the mean, as the variance of a count does.
_VARIANCE_FLOOR = 0.02


def variances(y: Array, mean: Array, link: Link, weights: Array) -> tuple[Array, Array]:
    """Return each draw's variance, and the raw variance by bin in order of the fitted mean."""
    order = np.argsort(mean)
    y, mean, weights = y[order], mean[order], weights[order]
    _, lengths, powers, smoother = _smoother(len(y))
    squares = (y - mean) ** 2
    slope = np.abs(link.slope(mean)) + np.full(len(y), 1e-300)
    average = weights @ squares / weights.sum() + 1e-24
    least = _VARIANCE_FLOOR * average * (slope / slope.mean() + 1e-4)
    least += slope * variance_floor(y, link, weights)
    measured = _binned(squares + least, weights)
    smooth = np.exp(powers @ (smoother @ np.log(measured)))
    by_draw = np.empty(len(y))
    # The smooth curve must not fall far below the variance measured in any bin.
    by_draw[order] = np.maximum(np.maximum(smooth, least), np.repeat(measured / 4, lengths))
    return by_draw, measured


def variance_floor(y: Array, link: Link, weights: Array) -> Array | float:
    """Floor the variance near a bound, where identical runs understate it.

    ``y`` is in order of its fitted means. The floor is returned divided by the link's slope.
    """
    gaps = _distance_to_bounds(y, link)
    if not (at_bound := gaps < 1e-9).any():
        return 0.0
    jump = np.quantile(np.r_[gaps[~at_bound], abs(link.span)], 0.1)
    return jump * np.repeat(_binned(at_bound.astype(float), weights), _smoother(len(y))[1])


def _binned(values: Array, weights: Array) -> Array:
    edges = _smoother(len(values))[0]
    return np.add.reduceat(weights * values, edges) / np.add.reduceat(weights, edges)


def suggested_link(y: Array, binned: Array, zero: float) -> tuple[Link, float] | None:
    """Suggest a log or logit link if the variance vanishes at one or both ends of the range.

    Return the link and the η at which the mean is 0. ``y`` is centred, and the raw output's 0 lies
    at ``zero``.
    """
    low, high = float(y.min()), float(y.max())
    if not low < 0 < high:  # values so close that their mean was rounded to one of them
        return None
    if 2 * low <= zero < low:  # zero is close enough to be the natural bound
        low = zero
    if high < zero <= 2 * high:
        high = zero
    three = np.interp([0.05, 0.5, 0.95], np.linspace(0, 1, len(binned)), binned)
    below, _, above = three < three.max() / 2
    if below and above:
        return Link("logit", low, high - low), np.log(-low / high)
    end = low if below else high
    return (Link("log", end, -end), 0.0) if below or above else None


def _distance_to_bounds(y: Array, link: Link) -> Array:
    if link.kind == "identity":
        return np.full(len(y), np.inf)
    bounds = [link.start] if link.kind == "log" else [link.start, link.start + link.span]
    return np.abs(np.subtract.outer(bounds, y)).min(axis=0)


@lru_cache(maxsize=4)
def _smoother(size: int) -> tuple[Rows, Rows, NDArray[Any], NDArray[Any]]:
    """Return bins of ranks, a quadratic basis in the ranks' normal scores, and its binned fit."""
    count = int(np.clip(size // _FEWEST_IN_BIN, 1, _BINS))
    edges = np.arange(count) * size // count
    lengths = np.diff(edges, append=size)
    scores = np.clip(special.ndtri((np.arange(size) + 0.5) / size), -2.5, 2.5)
    powers = np.vander(scores, min(3, (count + 1) // 2))
    return edges, lengths, powers, np.linalg.pinv(np.add.reduceat(powers, edges) / lengths[:, None])
