"""The empirical quantile, and its Monte Carlo interval.

A quantile is the least value whose cumulative weight reaches the level (the inverted distribution
function), so the quantile of a count is a count. Tables have shape (levels, 4): estimate, standard
error, lower end and upper end.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import exprel

from bayes_io.arrays import Array
from bayes_io.stats.monte_carlo.design import Design


class Empirical:
    """The distribution of runs of shape (draws, ...), each weighted as its draw is."""

    def __init__(self, values: NDArray[Any], weights: Array | None = None) -> None:
        flat = values.ravel()
        if weights is None:
            self.sorted, self.cumulative = np.sort(flat), None
        else:
            order = np.argsort(flat)
            self.sorted = flat[order]
            self.cumulative = np.cumsum(weights[order // (flat.size // len(weights))])

    def quantile(self, levels: ArrayLike) -> Array:
        levels = np.asarray(levels) * (1 - 1e-12)  # so that rounding cannot push 0.07 × 100 past 7
        if self.cumulative is None:
            rank = np.ceil(levels * len(self.sorted)).astype(int) - 1
        else:
            rank = np.searchsorted(self.cumulative, levels * self.cumulative[-1])
        return self.sorted[np.clip(rank, 0, len(self.sorted) - 1)].astype(float)


def outcome_quantiles(
    values: NDArray[Any], levels: Array, design: Design, *, errors: bool = True
) -> Array:
    """Quantiles of runs of shape (draws, replications), with Woodruff's (1952) interval.

    The interval for the share of runs below the estimate is mapped back through the empirical
    distribution. That needs no density and holds for counts. An end that lies beyond all the runs
    is NaN.
    """
    empirical = Empirical(values, design.weights)
    estimate = empirical.quantile(levels)
    if not errors:
        return without_errors(estimate)
    # At an atom the shares below and up to it differ: allow for the noisier one.
    shares = [test(values, x).mean(axis=1) for x in estimate for test in (np.less, np.less_equal)]
    _, se, critical = design.error(np.column_stack(shares))
    margin = critical * se.reshape(-1, 2).max(axis=1)
    if design.method != "scrambles":
        binomial_se = np.sqrt(levels * (1 - levels) / values.size)
        margin = np.maximum(margin, design.t_quantile(np.inf) * binomial_se)
    # One more rank on each side, as in the exact interval between order statistics.
    ends = levels + np.array([[-1], [1]]) * (margin + 0.5 / values.size)
    inside = (ends > 0) & (ends < 1)
    lower, upper = np.where(inside, empirical.quantile(np.where(inside, ends, 0.5)), np.nan)
    return np.column_stack([estimate, (upper - lower) / (2 * critical), lower, upper])


def without_errors(estimate: Array) -> Array:
    """Make a table from estimates alone."""
    return np.column_stack([estimate, np.full((len(estimate), 3), np.nan)])


def clip_to_range(table: Array, low: Array, high: Array) -> Array:
    """Keep the intervals on a table's last axis between ``low`` and ``high``.

    An estimate that is too close to a bound also has too small a standard error. So the far end of
    its interval is formed on the log of the distance to the bound, up to a few times the usual
    margin. This is our own heuristic.
    """
    estimate, se, lower, upper = np.moveaxis(table, -1, 0)
    margins, estimate = (upper - estimate, estimate - lower), np.clip(estimate, low, high)
    up, down = (
        margin * exprel(margin / np.where(margin == 0, 1, np.maximum(gap, margin / 2)))
        for margin, gap in zip(margins, (estimate - low, high - estimate), strict=True)
    )
    ends = np.clip([estimate - down, estimate + up], low, high)
    return np.stack([estimate, se, *ends], axis=-1)
