"""Cycles read from the periods of the same phase: the days of the week, and each item's own year.

A period's index comes from the *other* cycles alone: the fit then sees indices that are as noisy
as those of the future.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_io.arrays import Array, Rows
from bayes_io.forecast.pooled.series import divide, mean_of, moving_average, on_sale, swings

#: Standard errors by which a pattern must repeat. An item alone is one of many tests.
_CATALOGUE_Z, _ITEM_Z = 2.5, 4.0
LOWEST_INDEX = 0.1


@dataclass(frozen=True)
class Season:
    """``shared`` has an index for each phase, and is 0 where the business is closed."""

    cycle: float = 1
    shared: Array | None = None
    #: Periods over which an item's own pattern is smoothed.
    width: int = 1
    #: Correlation between cycles of what the shared index leaves in a typical item.
    own_correlation: float = 0.0

    def shared_index(self, periods: int) -> Array:
        return np.ones(periods) if self.shared is None else np.resize(self.shared, periods)

    def own_index(self, demand: Array, ahead: int) -> Array:
        """Shape (items, periods + ahead)."""
        if self.cycle == 1:
            return np.ones((len(demand), demand.shape[1] + ahead))
        rest, own, pairs = self.repetition(demand)
        correlation = self.own_correlation + (own - self.own_correlation) * pairs / (pairs + 20)
        if not self.own_correlation:
            correlation = np.where(_z(own, pairs) > _ITEM_Z, own, 0)
        return _from_other_cycles(rest, self.cycle, correlation, ahead)

    def repetition(self, demand: Array) -> tuple[Array, Array, Array]:
        """What the shared index leaves, its correlation between cycles, and the pairs behind it."""
        rest = _swings(divide(demand, self.shared_index(demand.shape[1])), self.cycle)
        rest = moving_average(rest, self.width) if self.width > 1 else rest
        own, pairs = _repetition(rest, self.cycle)
        # Two spikes that happen to fall a year apart are not twelve pairs' worth of evidence.
        return rest, own, pairs * np.minimum((demand > 0).mean(axis=1), 1 / self.width)


def find_season(demand: Array, cycles: Sequence[float], shared: bool) -> Season:
    """The cycle that best predicts each period from the other cycles; of length 1 if none does."""
    periods = demand.shape[1]
    best, best_gain = Season(), 0.0
    for cycle in (cycle for cycle in cycles if periods >= max(12, 1.5 * cycle)):
        moves = _swings(demand, cycle)
        weights = np.isfinite(moves) / (np.nan_to_num(mean_of(moves**2))[:, None] + 1e-3)
        index = _shared(demand, moves, weights, int(cycle)) if shared else None
        for width in {max(round(cycle / parts), 1) | 1 for parts in (52, 12, 6)}:
            _, own, pairs = Season(cycle, index, width).repetition(demand)
            typical = own @ pairs / max(pairs.sum(), 1)
            # Items share their shocks, so thousands of them can make a trifle look significant.
            believed = typical > 0.03 and _z(typical, pairs.sum()) > _CATALOGUE_Z
            season = Season(cycle, index, width, float(typical) if believed else 0.0)
            errors = 1 + moves - season.shared_index(periods) * season.own_index(demand, 0)
            # An index made of n cycles fits its own noise by a part in n.
            penalty = 2 * cycle * (index is not None)
            if (gain := np.nansum(weights * (moves**2 - errors**2)) - penalty) > best_gain + 1e-9:
                best, best_gain = season, gain
    return best


def _swings(demand: Array, cycle: float) -> Array:
    """Departures from the moving average across whole cycles."""
    whole = max(min(-(-12 // cycle), demand.shape[1] // cycle), 1)
    return swings(on_sale(demand), round(cycle * whole))


def _shared(demand: Array, moves: Array, weights: Array, cycle: int) -> Array | None:
    common = divide(np.nansum(weights * moves, axis=0), weights.sum(axis=0))[None]
    correlation, pairs = _repetition(common, cycle)
    if _z(correlation, pairs * (demand > 0).any(axis=0).mean())[0] <= _CATALOGUE_Z:
        return None
    periods = demand.shape[1]
    index = np.roll(_from_other_cycles(common, cycle, correlation, cycle)[0, periods:], periods)
    # Closed: phases that never had demand, though they came round often and plenty was expected.
    demands = np.nansum(_by_cycle((demand > 0).sum(axis=0)[None].astype(float), cycle)[0], axis=0)
    seen = np.isfinite(_by_cycle(common, cycle)[0]).sum(axis=0)
    return np.where((demands == 0) & (seen >= 4) & (demands.mean() >= 20), 0, index)


def _starts(periods: int, cycle: float) -> Rows:
    return np.rint(np.arange(np.ceil(periods / cycle)) * cycle).astype(int)


def _by_cycle(values: Array, cycle: float) -> Array:
    """Shape (rows, cycles, phases). A cycle of 52.18 weeks has 53 phases, and they overlap."""
    phases = np.arange(np.ceil(cycle), dtype=int)
    padded = np.pad(values, ((0, 0), (0, len(phases) + 1)), constant_values=np.nan)
    return padded[:, _starts(values.shape[1], cycle)[:, None] + phases]


def _repetition(deviations: Array, cycle: float) -> tuple[Array, Array]:
    """Each row's correlation between periods of the same phase, and how many pairs show it."""
    table = _by_cycle(deviations, cycle)
    counts = np.isfinite(table).sum(axis=1)
    products = np.nansum(table, axis=1) ** 2 - np.nansum(table**2, axis=1)
    pairs = (counts * (counts - 1)).sum(axis=1)
    scale = np.maximum(pairs, 1) * (np.nan_to_num(mean_of(deviations**2)) + 1e-6)
    # Pairs that share a period are not independent: count the periods that repeat a phase.
    repeats = np.maximum(counts - 1, 0).sum(axis=1)
    return np.clip(products.sum(axis=1) / scale, -0.99, 0.99), repeats


def _z(correlation: Array, pairs: Array | float) -> Array:
    return np.arctanh(correlation) * np.sqrt(pairs)


def _from_other_cycles(deviations: Array, cycle: float, correlation: Array, ahead: int) -> Array:
    """One plus each period's expected deviation, given those of its phase in the other cycles."""
    table = _by_cycle(deviations, cycle)
    own = np.pad(deviations, ((0, 0), (0, ahead)), constant_values=np.nan)
    time = np.arange(own.shape[1])
    starts = _starts(len(time), cycle)
    phase = time - starts[np.searchsorted(starts, time, side="right") - 1]
    others = np.nansum(table, axis=1)[:, phase] - np.nan_to_num(own)
    count = np.isfinite(table).sum(axis=1)[:, phase] - np.isfinite(own)
    rho = np.maximum(correlation, 0)[:, None]
    return np.maximum(1 + rho * others / (1 + rho * (count - 1)), LOWEST_INDEX)
