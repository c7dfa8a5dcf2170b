"""Quantiles of a nested simulation's outcome, and of its expectation given the parameters.

A quantile is the least value whose cumulative weight reaches the level, so a count's quantile is
a count. Tables have shape (levels, 4), over estimate, standard error, lower and upper end.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_io.stats.intervals import Design, Rows
from bayes_io.stats.moments import Moments
from bayes_io.stats.regression import Smoother

Array = NDArray[np.float64]


class Empirical:
    """The distribution of runs of shape (draws, ...), each weighted as its draw is."""

    def __init__(self, values: NDArray[Any], weights: Array | None) -> None:
        flat = values.ravel()
        if weights is None:
            self.sorted, self.cumulative = np.sort(flat), None
        else:
            order = np.argsort(flat)
            self.sorted = flat[order]
            self.cumulative = np.cumsum(weights[order // (flat.size // len(weights))])

    def quantile(self, levels: Array) -> Array:
        levels = levels * (1 - 1e-12)  # so that rounding cannot push 0.07 × 100 past 7
        if self.cumulative is None:
            rank = np.ceil(levels * len(self.sorted)).astype(int) - 1
        else:
            rank = np.searchsorted(self.cumulative, levels * self.cumulative[-1])
        return self.sorted[np.clip(rank, 0, len(self.sorted) - 1)].astype(float)


def outcome_quantiles(values: NDArray[Any], levels: Array, design: Design) -> Array:
    """Quantiles of runs of shape (draws, replications), with Woodruff's (1952) interval.

    The interval for the share of runs below the estimate is mapped back through the empirical
    distribution. That needs no density and holds for counts. An end that lies beyond all the runs
    is NaN.
    """
    empirical = Empirical(values, design.weights)
    estimate = empirical.quantile(levels)
    # At an atom the shares below and up to it differ: allow for the noisier one.
    shares = [test(values, x).mean(axis=1) for x in estimate for test in (np.less, np.less_equal)]
    _, se, critical = design.error(np.column_stack(shares))
    margin = critical * se.reshape(-1, 2).max(axis=1)
    if design.method != "scrambles":
        margin = np.maximum(
            margin, design.t_quantile(np.inf) * np.sqrt(levels * (1 - levels) / values.size)
        )
    # One more rank on each side, as in the exact interval between order statistics.
    ends = levels + np.array([[-1], [1]]) * (margin + 0.5 / values.size)
    inside = (ends > 0) & (ends < 1)
    lower, upper = np.where(inside, empirical.quantile(np.where(inside, ends, 0.5)), np.nan)
    return np.column_stack([estimate, (upper - lower) / (2 * critical), lower, upper])


def expectations(moments: Moments, smoother: Smoother, design: Design) -> tuple[Array, bool]:
    """Values distributed as E[output | parameters], for one column; and whether to trust them.

    The draws' means are too spread out, by their inner noise. They are split into a regression on
    the parameters and a residual, and the residual is shrunk until only its parametric part is
    left. Shrinking gets the variance right but takes its shape from the noise, so the result is
    doubtful when much of it comes from a residual that is mostly noise.
    """
    a, noise = moments.mean, moments.variance / moments.replications
    if not noise.any():
        return a[:, 0], True
    binary = bool(moments.binary()[0])
    centre = 0.0 if binary else design.mean(a)[0]
    fitted, df = smoother.fit(a[:, 0] - centre, binary=binary)
    residual = a[:, 0] - centre - fitted
    squares = residual[:, None] ** 2 / max(1 - (df + 1) / design.effective_size, 0.1)
    left, se, _ = replace(design, method="iid").error(squares - noise)
    left, se, spread = left[0], se[0], design.mean(squares)[0]
    explained = design.mean(design.squares(fitted[:, None]))[0]
    # Beside a regression, a remainder within two standard errors is more likely noise than signal.
    kept = max(left, 0.0) if df < 0.5 else (left - 4 * se**2 / left if left > 2 * se else 0.0)
    values = centre + fitted + residual * np.sqrt(kept / spread if spread > 0 else 0.0)
    doubtful = left - 2 * se > 0.25 * (explained + kept) and left < 0.5 * spread
    unseen = explained + kept < 2 * se and df < 0.5
    # An expectation cannot leave the range of the runs, which their moments bound.
    reach = np.sqrt(noise) * (moments.replications - 1)
    low, high = (0.0, 1.0) if binary else ((a - reach).min(), (a + reach).max())
    if binary and left > 2 * se and kept > 0.25 * explained and moments.replications < 30:
        doubtful = True
    return np.clip(values, low, high), not (doubtful or unseen)


def expectation_quantiles(
    moments: Moments, basis: Array, levels: Array, design: Design, *, errors: bool = True
) -> tuple[Array, NDArray[np.bool_]]:
    """Tables of shape (columns, levels, 4) for E[output | parameters], and which to trust.

    The errors come from a jackknife that leaves out a stretch of draws at a time, and so take in
    the regression and the shrinkage as well as any autocorrelation.
    """
    k = moments.mean.shape[1]

    def on(rows: Rows) -> tuple[Array, NDArray[np.bool_]]:
        part = design.subset(rows)
        smoother = Smoother(basis[rows], part.weights)
        quantiles, trusted = np.empty((k, len(levels))), np.empty(k, dtype=bool)
        for column in range(k):
            values, trusted[column] = expectations(
                moments[rows, column : column + 1], smoother, part
            )
            quantiles[column] = Empirical(values, part.weights).quantile(levels)
        return quantiles, trusted

    estimate, trusted = on(slice(None))
    se, critical = design.jackknife(lambda rows: on(rows)[0]) if errors else (np.nan, np.nan)
    se = np.broadcast_to(se, estimate.shape)
    table = np.stack([estimate, se, estimate - critical * se, estimate + critical * se], axis=-1)
    binary = moments.binary()
    table[binary] = np.clip(table[binary], 0, 1)
    return table, trusted
