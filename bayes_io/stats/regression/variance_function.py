"""How the variance of residuals changes with the fitted mean."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayes_io.stats.regression.penalized_fit import Link

Array = NDArray[np.float64]

_BINS, _FEWEST_IN_BIN = 16, 30
#: No draw is taken to be quieter than this share of the average, lest a surprise there rule the
#: fit. Towards a bound the limit falls with the mean, as the variance of a count does.
_QUIETEST = 0.02


def variances(y: Array, mean: Array, scale: Link, weights: Array) -> tuple[Array, Array]:
    """For each draw; and as measured in bins, from the lowest fitted mean to the highest."""
    order = np.argsort(mean)
    y, mean, weights = y[order], mean[order], weights[order]
    _, lengths, powers, smoother = _smoother(len(y))
    squares = (y - mean) ** 2
    slope = np.abs(scale.slope(mean)) + np.full(len(y), 1e-300)
    least = _QUIETEST * (weights @ squares / weights.sum() + 1e-24) * (slope / slope.mean() + 1e-4)
    least += slope * jumps(y, scale, weights)
    measured = _binned(squares + least, weights)
    smooth = np.exp(powers @ (smoother @ np.log(measured)))
    found = np.empty(len(y))
    # The curve may not hide a bin that is far noisier than it says.
    found[order] = np.maximum(np.maximum(smooth, least), np.repeat(measured / 4, lengths))
    return found, measured


def jumps(y: Array, scale: Link, weights: Array) -> Array | float:
    """The least variance, over the scale's slope, for ``y`` in the order of its fitted means.

    Runs that sit at a bound are no sign of quiet: one event there would be a whole jump.
    """
    gaps = _distance_to_bounds(y, scale)
    if not (at_bound := gaps < 1e-9).any():
        return 0.0
    jump = np.quantile(np.r_[gaps[~at_bound], abs(scale.span)], 0.1)
    return jump * np.repeat(_binned(at_bound.astype(float), weights), _smoother(len(y))[1])


def _binned(values: Array, weights: Array) -> Array:
    edges = _smoother(len(values))[0]
    return np.add.reduceat(weights * values, edges) / np.add.reduceat(weights, edges)


def bounded_scale(y: Array, binned: Array, zero: float) -> tuple[Link, float] | None:
    """The scale that the noise suggests by dying away at either end, and y = 0 on that scale.

    ``y`` is centred, and the output's own 0 lies at ``zero``.
    """
    low, high = float(y.min()), float(y.max())
    if 2 * low <= zero < low:  # within reach of a positive response
        low = zero
    if high < zero <= 2 * high:
        high = zero
    three = np.interp([0.05, 0.5, 0.95], np.linspace(0, 1, len(binned)), binned)
    below, _, above = three < three.max() / 2
    if below and above:
        return Link("logit", low, high - low), np.log(-low / high)
    end = low if below else high
    return (Link("log", end, -end), 0.0) if below or above else None


def _distance_to_bounds(y: Array, scale: Link) -> Array:
    bounds = {
        "plain": [np.inf],
        "log": [scale.start],
        "logit": [scale.start, scale.start + scale.span],
    }
    return np.abs(np.subtract.outer(bounds[scale.kind], y)).min(axis=0)


@lru_cache(maxsize=4)
def _smoother(size: int) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[Any], NDArray[Any]]:
    """Bins of ranks, and a quadratic in the ranks' normal scores with its fit to the bins."""
    count = int(np.clip(size // _FEWEST_IN_BIN, 1, _BINS))
    edges = np.arange(count) * size // count
    lengths = np.diff(edges, append=size)
    scores = np.clip(special.ndtri((np.arange(size) + 0.5) / size), -2.5, 2.5)
    powers = np.vander(scores, min(3, (count + 1) // 2))
    return edges, lengths, powers, np.linalg.pinv(np.add.reduceat(powers, edges) / lengths[:, None])
