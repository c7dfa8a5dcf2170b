"""The catalogue averaged into one series, and how much of its movement the items really share.

The series is the time factor of a one-factor model, demand = item mean × series, fitted by
alternating weighted least squares. Its sampling error is estimated from the spread between groups
of items, as in the random groups method of survey sampling. The weights and the rule for when an
item is on sale are our own heuristics.
"""

import numpy as np

from bayes_io.arrays import Array, Mask
from bayes_io.forecast.pooled.series import divide, mean_of, moving_average

#: The number of groups of items, whose disagreement estimates the series' sampling error.
_GROUPS = 16


def average(demand: Array) -> tuple[Array, Array]:
    """Return demand relative to each item's mean, averaged over all items and over each group.

    Items count only while they are on sale, so that launches and withdrawals do not move the level.
    """
    rough = np.nan_to_num(_weighted_mean(demand)[0])
    absent = _before_launch(demand, rough) | _before_launch(demand[:, ::-1], rough[::-1])[:, ::-1]
    return _weighted_mean(np.where(absent, np.nan, demand))


def _weighted_mean(demand: Array) -> tuple[Array, Array]:
    """Average the items with inverse-variance weights, capped at twice a median item's."""
    demand = demand[(demand > 0).any(axis=1)]
    series, seen = np.ones(demand.shape[1]), np.isfinite(demand)
    if not len(demand):
        return series * np.nan, demand
    for _ in range(6):
        means = divide(np.nansum(demand, axis=1), seen @ np.nan_to_num(series))
        ratios = divide(demand, means[:, None])
        noise = np.nan_to_num(mean_of((ratios - series) ** 2)) + 1e-6
        weights = np.isfinite(ratios) / (noise + np.median(noise))[:, None]
        series = divide(np.nansum(weights * ratios, axis=0), weights.sum(axis=0))
    groups = [slice(n, None, _GROUPS) for n in range(min(len(demand), _GROUPS))]
    sums = np.array([np.nansum(weights[rows] * ratios[rows], axis=0) for rows in groups])
    return series, divide(sums, np.array([weights[rows].sum(axis=0) for rows in groups]))


def _before_launch(demand: Array, busyness: Array) -> Mask:
    """Mark the periods up to an item's first demand, if more than three demands were expected.

    The first demand is marked too: it was selected for being positive, so it would bias the level.
    """
    sold, seen = demand > 0, np.isfinite(demand)
    demands = sold.cumsum(axis=1)
    active = seen & (demands > 0) & (demands - sold < demands[:, -1:])
    missed = divide((seen & (demands == 0)) @ busyness * demands[:, -1], active @ busyness)
    return (missed > 3)[:, None] & (demands == sold)


def shared_fractions(series: Array, groups: Array) -> Array:
    """Return the fractions of the series' slow and fast variance that are not sampling error.

    The sampling error is inflated by half, so that independent items seldom get a positive
    fraction.
    """
    if len(groups) < 3:
        return np.zeros(2)
    both = np.vstack([series, groups - series])
    smooth = moving_average(both, max(len(series) // 8, 3))
    slow, fast = smooth - mean_of(smooth)[:, None], divide(both - smooth, smooth[0])
    power = np.nan_to_num(mean_of(np.array([slow, fast]) ** 2)) + 1e-12
    sampling = power[:, 1:].mean(axis=1) / (len(groups) - 1)
    return np.clip(1 - 1.5 * sampling / power[:, 0], 0, 1)
