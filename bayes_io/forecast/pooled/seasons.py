"""Seasonal indices, shared by the catalogue and of each item's own, where the history shows any.

The cycle's length is found from the numbers and not from the dates, so that a file with no dates
gives the same forecast. A period's index comes from the *other* cycles alone: the fit then sees
indices that are as noisy as those of the future.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

#: Quarters, working weeks, weeks, months, four-week periods and weeks of the year.
CYCLES = (4, 5, 6, 7, 12, 13, 52)
#: Standard errors by which a pattern must repeat. An item alone is one of many tests.
_CATALOGUE_Z, _ITEM_Z = 2.5, 4.0
_LOWEST_INDEX = 0.1


@dataclass(frozen=True)
class Season:
    """``shared`` covers the history and one more cycle, and is 0 where the business is closed."""

    cycle: int
    shared: Array
    #: Correlation between cycles of what the shared index leaves in a typical item.
    own_correlation: float = 0.0

    def indices(self, demand: Array) -> Array:
        """Shape (items, periods + cycle)."""
        if self.cycle == 1:
            return np.ones((len(demand), len(self.shared)))
        rest = _rest(_ratios(demand, self.cycle), self.shared)
        own, pairs = _repetition(rest, self.cycle)
        # Two spikes that happen to fall a year apart are not twelve pairs' worth of evidence.
        pairs = pairs * (demand > 0).mean(axis=1)
        correlation = self.own_correlation + (own - self.own_correlation) * pairs / (pairs + 20)
        if not self.own_correlation:
            correlation = np.where(_z(own, pairs) > _ITEM_Z, own, 0)
        return self.shared * _from_other_cycles(rest, self.cycle, correlation)


def find_season(demand: Array) -> Season:
    """The cycle that best predicts each period from the other cycles; of length 1 if none does."""
    periods = demand.shape[1]
    best, best_gain = Season(1, np.ones(periods + 1)), 0.0
    for cycle in (cycle for cycle in CYCLES if periods >= max(12, 1.5 * cycle)):
        ratios = _ratios(demand, cycle)
        weights = np.isfinite(ratios) / (_mean_square(ratios - 1)[:, None] + 1e-3)
        season = _fit_season(demand, ratios, weights, cycle)
        errors = ratios - season.indices(demand)[:, :periods]
        gain = np.nansum(weights * ((ratios - 1) ** 2 - errors**2))
        if gain > best_gain:
            best, best_gain = season, gain
    return best


def _fit_season(demand: Array, ratios: Array, weights: Array, cycle: int) -> Season:
    total = weights.sum(axis=0)
    common = np.nansum(weights * (ratios - 1), axis=0) / np.where(total > 0, total, np.nan)
    correlation, pairs = _repetition(common[None], cycle)
    pairs = pairs * (demand > 0).any(axis=0).mean()
    repeats = _z(correlation, pairs) > _CATALOGUE_Z
    shared = _from_other_cycles(common[None], cycle, correlation * repeats)[0]
    if repeats[0]:
        shared[_closed(demand, cycle)[np.arange(len(shared)) % cycle]] = 0
    own, pairs = _repetition(_rest(ratios, shared), cycle)
    pairs = pairs * (demand > 0).mean(axis=1)
    typical = own @ pairs / max(pairs.sum(), 1)
    # Items share their shocks, so thousands of them can make a trifle look significant.
    believed = typical > 0.03 and _z(typical, pairs.sum(keepdims=True))[0] > _CATALOGUE_Z
    return Season(cycle, shared, float(typical) if believed else 0.0)


def _closed(demand: Array, cycle: int) -> NDArray[np.bool_]:
    """Phases that never had demand, though they came round often and plenty was to be expected."""
    demands = _by_phase((demand > 0).sum(axis=0)[None].astype(float), cycle)[0]
    seen = _by_phase(np.any(np.isfinite(demand), axis=0)[None].astype(float), cycle)[0]
    return (demands == 0) & (seen >= 4) & (demands.mean() >= 20)


def _ratios(demand: Array, cycle: int) -> Array:
    """Demand over its moving average across whole cycles; NaN before the item's first demand."""
    periods = demand.shape[1]
    width = cycle * max(min(-(-12 // cycle), periods // cycle), 1)
    live = np.isfinite(demand) & np.maximum.accumulate(demand > 0, axis=1)
    start = np.clip(np.arange(periods) - width // 2, 0, periods - width)

    def window(values: Array) -> Array:
        sums = np.pad(values.cumsum(axis=1), ((0, 0), (1, 0)))
        return sums[:, start + width] - sums[:, start]

    total = window(np.where(live, demand, 0))
    return demand * window(live.astype(float)) / np.where(live & (total > 0), total, np.nan)


def _rest(ratios: Array, shared: Array) -> Array:
    return ratios / np.where(shared > 0, shared, np.nan)[: ratios.shape[1]] - 1


def _mean_square(values: Array) -> Array:
    return np.nansum(values**2, axis=1) / np.maximum(np.isfinite(values).sum(axis=1), 1)


def _by_phase(values: Array, cycle: int) -> Array:
    padded = np.pad(values, ((0, 0), (0, -values.shape[1] % cycle)))
    return np.nansum(padded.reshape(len(values), -1, cycle), axis=1)


def _repetition(deviations: Array, cycle: int) -> tuple[Array, Array]:
    """Each row's correlation between periods of the same phase, and how many pairs show it."""
    counts = _by_phase(np.isfinite(deviations).astype(float), cycle)
    products = _by_phase(deviations, cycle) ** 2 - _by_phase(deviations**2, cycle)
    pairs = (counts * (counts - 1)).sum(axis=1)
    scale = np.maximum(pairs, 1) * (_mean_square(deviations) + 1e-6)
    # Pairs that share a period are not independent: count the periods that repeat a phase.
    repeats = np.maximum(counts - 1, 0).sum(axis=1)
    return np.clip(products.sum(axis=1) / scale, -0.99, 0.99), repeats


def _z(correlation: Array, pairs: Array) -> Array:
    return np.arctanh(correlation) * np.sqrt(pairs)


def _from_other_cycles(deviations: Array, cycle: int, correlation: Array) -> Array:
    """One plus each period's expected deviation, given those of its phase in the other cycles."""
    own = np.pad(deviations, ((0, 0), (0, cycle)), constant_values=np.nan)
    seen, phase = np.isfinite(own).astype(float), np.arange(own.shape[1]) % cycle
    others = _by_phase(own, cycle)[:, phase] - np.nan_to_num(own)
    count = _by_phase(seen, cycle)[:, phase] - seen
    rho = np.maximum(correlation, 0)[:, None]
    return np.maximum(1 + rho * others / (1 + rho * (count - 1)), _LOWEST_INDEX)
