"""The catalogue as one series, and how much of that series' movement its items really share."""

import numpy as np

from bayes_io.arrays import Array, Mask
from bayes_io.forecast.pooled.series import divide, mean_of, moving_average

#: Sets of items whose disagreement measures the series' sampling error.
_GROUPS = 16


def average(demand: Array) -> tuple[Array, Array]:
    """Demand relative to each item's mean, averaged over all items and over groups of them.

    Items count only while they are on sale, so that new and dead ones do not move the level.
    """
    rough = np.nan_to_num(_weighted(demand)[0])
    absent = _late(demand, rough) | _late(demand[:, ::-1], rough[::-1])[:, ::-1]
    return _weighted(np.where(absent, np.nan, demand))


def _weighted(demand: Array) -> tuple[Array, Array]:
    """Steady items weigh most, but none more than twice a typical one."""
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


def _late(demand: Array, busyness: Array) -> Mask:
    """The periods before an item came, if it was silent for longer than its pace explains.

    Its first demand is what shows that, and so is no sample of its level.
    """
    sold, seen = demand > 0, np.isfinite(demand)
    demands = sold.cumsum(axis=1)
    active = seen & (demands > 0) & (demands - sold < demands[:, -1:])
    missed = divide((seen & (demands == 0)) @ busyness * demands[:, -1], active @ busyness)
    return (missed > 3)[:, None] & (demands == sold)


def shares(series: Array, groups: Array) -> Array:
    """How much of the series' slow and of its fast movement is not the items' own chance."""
    if len(groups) < 3:
        return np.zeros(2)
    both = np.vstack([series, groups - series])
    smooth = moving_average(both, max(len(series) // 8, 3))
    slow, fast = smooth - mean_of(smooth)[:, None], divide(both - smooth, smooth[0])
    power = np.nan_to_num(mean_of(np.array([slow, fast]) ** 2)) + 1e-12
    chance = power[:, 1:].mean(axis=1) / (len(groups) - 1)
    # Half as much again, so that chance alone seldom earns a share.
    return np.clip(1 - 1.5 * chance / power[:, 0], 0, 1)
