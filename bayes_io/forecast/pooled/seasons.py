"""Seasonal indices for the days of the week, and for each item's own year.

An index is a ratio to the moving average, as in classical decomposition. It is averaged over the
periods of the same phase, and shrunk towards 1 as in a one-way random effects model. The thresholds
for accepting a cycle are our own calibrated heuristics.

A period's index comes from the other cycles alone (leave-one-out), so the fit sees indices that are
as noisy as those of the future.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_io.arrays import Array, Rows
from bayes_io.forecast.pooled.series import divide, mean_of, moving_average, on_sale, swings

#: Standard errors by which a pattern must repeat. It is higher for items, as there are many.
_CATALOGUE_Z, _ITEM_Z = 2.5, 4.0
LOWEST_INDEX = 0.1


@dataclass(frozen=True)
class Season:
    """A cycle in the demand.

    Attributes
    ----------
    cycle : float
        Its length in periods, or 1 for no season.
    shared : ndarray or None
        The index of each phase that all items share. It is 0 where the business is closed.
    width : int
        The number of periods over which an item's own pattern is smoothed.
    own_correlation : float
        A typical item's correlation between cycles, once the shared index is removed.
    """

    cycle: float = 1
    shared: Array | None = None
    width: int = 1
    own_correlation: float = 0.0

    def shared_index(self, periods: int) -> Array:
        return np.ones(periods) if self.shared is None else np.resize(self.shared, periods)

    def own_index(self, demand: Array, ahead: int) -> Array:
        """Return each item's index beyond the shared one, with shape (items, periods + ahead)."""
        if self.cycle == 1:
            return np.ones((len(demand), demand.shape[1] + ahead))
        return self.shrunk_index(*self.repetition(demand), ahead)

    def shrunk_index(self, rest: Array, own: Array, pairs: Array, ahead: int) -> Array:
        """Return the items' own indices, given what `repetition` returns."""
        correlation = self.own_correlation + (own - self.own_correlation) * pairs / (pairs + 20)
        if not self.own_correlation:
            correlation = np.where(_z(own, pairs) > _ITEM_Z, own, 0)
        return _from_other_cycles(rest, self.cycle, correlation, ahead)

    def repetition(self, demand: Array) -> tuple[Array, Array, Array]:
        """Measure how well each item's residuals from the shared index repeat.

        Returns the residuals, their correlation between cycles, and the effective number of pairs.
        """
        rest = _swings(divide(demand, self.shared_index(demand.shape[1])), self.cycle)
        rest = moving_average(rest, self.width) if self.width > 1 else rest
        own, pairs = _repetition(rest, self.cycle)
        # Two spikes that happen to fall a year apart are not twelve pairs' worth of evidence.
        return rest, own, pairs * np.minimum((demand > 0).mean(axis=1), 1 / self.width)


def find_season(demand: Array, cycles: Sequence[float], shared: bool) -> Season:
    """Return the cycle that best predicts each period from the other cycles, or one of length 1."""
    periods = demand.shape[1]
    best, best_gain = Season(), 0.0
    for cycle in (cycle for cycle in cycles if periods >= max(12, 1.5 * cycle)):
        deviations = _swings(demand, cycle)
        weights = np.isfinite(deviations) / (np.nan_to_num(mean_of(deviations**2))[:, None] + 1e-3)
        index = _shared_index(demand, deviations, weights, int(cycle)) if shared else None
        for width in {max(round(cycle / parts), 1) | 1 for parts in (52, 12, 6)}:
            rest, own, pairs = Season(cycle, index, width).repetition(demand)
            typical = own @ pairs / max(pairs.sum(), 1)
            # Items share their shocks, so thousands of them can make a tiny effect significant.
            significant = typical > 0.03 and _z(typical, pairs.sum()) > _CATALOGUE_Z
            season = Season(cycle, index, width, float(typical) if significant else 0.0)
            fitted = season.shared_index(periods) * season.shrunk_index(rest, own, pairs, 0)
            errors = 1 + deviations - fitted
            # As in Mallows' Cp, each phase of a shared index costs 2.
            penalty = 2 * cycle * (index is not None)
            gain = np.nansum(weights * (deviations**2 - errors**2)) - penalty
            if gain > best_gain + 1e-9:
                best, best_gain = season, gain
    return best


def _swings(demand: Array, cycle: float) -> Array:
    """Return the relative deviations from a moving average that spans whole cycles."""
    whole = max(min(-(-12 // cycle), demand.shape[1] // cycle), 1)
    return swings(on_sale(demand), round(cycle * whole))


def _shared_index(demand: Array, deviations: Array, weights: Array, cycle: int) -> Array | None:
    """Return the index of each phase in the items' weighted mean, or None if insignificant."""
    common = divide(np.nansum(weights * deviations, axis=0), weights.sum(axis=0))[None]
    correlation, pairs = _repetition(common, cycle)
    if _z(correlation, pairs * (demand > 0).any(axis=0).mean())[0] <= _CATALOGUE_Z:
        return None
    periods = demand.shape[1]
    index = np.roll(_from_other_cycles(common, cycle, correlation, cycle)[0, periods:], periods)
    # A phase is closed if it never had demand in four or more cycles, though much was expected.
    demands = np.nansum(_by_cycle((demand > 0).sum(axis=0)[None].astype(float), cycle)[0], axis=0)
    seen = np.isfinite(_by_cycle(common, cycle)[0]).sum(axis=0)
    return np.where((demands == 0) & (seen >= 4) & (demands.mean() >= 20), 0, index)


def _starts(periods: int, cycle: float) -> Rows:
    return np.rint(np.arange(np.ceil(periods / cycle)) * cycle).astype(int)


def _by_cycle(values: Array, cycle: float) -> Array:
    """Fold into shape (rows, cycles, phases). Cycles of 52.18 weeks have 53 phases, and overlap."""
    phases = np.arange(np.ceil(cycle), dtype=int)
    padded = np.pad(values, ((0, 0), (0, len(phases) + 1)), constant_values=np.nan)
    return padded[:, _starts(values.shape[1], cycle)[:, None] + phases]


def _repetition(deviations: Array, cycle: float) -> tuple[Array, Array]:
    """Return each row's intraclass correlation within phases, and its independent pairs."""
    table = _by_cycle(deviations, cycle)
    counts = np.isfinite(table).sum(axis=1)
    products = np.nansum(table, axis=1) ** 2 - np.nansum(table**2, axis=1)
    pairs = (counts * (counts - 1)).sum(axis=1)
    scale = np.maximum(pairs, 1) * (np.nan_to_num(mean_of(deviations**2)) + 1e-6)
    # Pairs that share a period are not independent: count the periods that repeat a phase.
    repeats = np.maximum(counts - 1, 0).sum(axis=1)
    return np.clip(products.sum(axis=1) / scale, -0.99, 0.99), repeats


def _z(correlation: Array, pairs: Array | float) -> Array:
    """Return Fisher's z statistic of a correlation."""
    return np.arctanh(correlation) * np.sqrt(pairs)


def _from_other_cycles(deviations: Array, cycle: float, correlation: Array, ahead: int) -> Array:
    """Return one plus each period's best linear prediction from its phase in the other cycles."""
    table = _by_cycle(deviations, cycle)
    own = np.pad(deviations, ((0, 0), (0, ahead)), constant_values=np.nan)
    time = np.arange(own.shape[1])
    starts = _starts(len(time), cycle)
    phase = time - starts[np.searchsorted(starts, time, side="right") - 1]
    others = np.nansum(table, axis=1)[:, phase] - np.nan_to_num(own)
    count = np.isfinite(table).sum(axis=1)[:, phase] - np.isfinite(own)
    rho = np.maximum(correlation, 0)[:, None]
    return np.maximum(1 + rho * others / (1 + rho * (count - 1)), LOWEST_INDEX)
