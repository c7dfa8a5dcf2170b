"""A multiplicative index of how busy each period is for each item.

It combines the days of the week, the catalogue's level and swings, and the item's own season and
level shift. How strongly an item follows the catalogue's swings is its loading: a regression slope,
shrunk towards 1 by empirical Bayes.
"""

from dataclasses import dataclass

import numpy as np

from bayes_io.arrays import Array, Rows
from bayes_io.forecast.history import DAYS
from bayes_io.forecast.pooled.breaks import Break, find_breaks
from bayes_io.forecast.pooled.common import YEARS, find_common
from bayes_io.forecast.pooled.interventions import Prior
from bayes_io.forecast.pooled.seasons import LOWEST_INDEX, find_season
from bayes_io.forecast.pooled.series import divide, mean_of, on_sale, swings

#: Days in a week, with and without its weekend.
_WEEKS = (5, 6, 7)
#: The common level is extrapolated no further than this, or than the history is long.
_FURTHEST = 400
#: Cells of the catalogue that are worked on at once.
BLOCK_CELLS = 500_000
#: An item with fewer demands has no breaks.
_FEWEST_DEMANDS = 8
#: A run that is over matters less than one that is not. Any one day is unlikely to begin either.
_BREAKS, _DAILY_BREAKS = Prior(over=-6, ongoing=-3), Prior(over=-8, ongoing=-7)


@dataclass(frozen=True)
class Adjusted:
    """What `Pattern.adjust` finds, with a row for each item.

    Attributes
    ----------
    demand : ndarray
        The demand, with each spike cut down to the usual level.
    index : ndarray
        The seasons and the catalogue's movements, over the history and then the periods ahead.
    level : ndarray
        Over the history, the item's level relative to that since its last shift.
    """

    demand: Array
    index: Array
    level: Array


class Pattern:
    """The index, fitted to a sample of the catalogue, and the ``breaks`` of all its items."""

    def __init__(self, catalogue: Array, period_days: float | None, horizon: float) -> None:
        periods = self.periods = catalogue.shape[1]
        self.ahead = int(min(np.ceil(horizon), max(periods, 7), _FURTHEST))
        blocks = -(-len(catalogue) * (periods + self.ahead) // BLOCK_CELLS)
        demand = catalogue[::blocks]
        year = DAYS["year"] / period_days if period_days and period_days < 200 else None
        # The demand may show a cycle that the dates do not imply, or there may be no dates.
        cycle = find_season(demand, [*_WEEKS, *YEARS], shared=True).cycle
        weeks = [7] if period_days == 1 else [cycle] if cycle in _WEEKS and not period_days else []
        self.week = find_season(demand, weeks, shared=True)
        self.weekdays = self.week.shared_index(periods + self.ahead)
        length = year or DAYS["year"] / 7 * self.week.cycle
        grain = length / 52 if length > 60 else 1
        self.common = find_common(divide(demand, self.weekdays[:periods]), year, grain, self.ahead)
        self.year = self.common.year or year or (cycle if cycle in YEARS else None)
        weeks_repeated = max(min(self.year or 0, self.ahead) // self.week.cycle, 1)
        #: A horizon beyond ``ahead`` repeats this many last periods: up to a year of whole weeks.
        self.repeat_length = int(weeks_repeated * self.week.cycle)

        slope, variance = self._loadings(demand)
        weights = 1 / (variance + np.median(variance))
        #: The variance of the true loadings between items, by the method of moments.
        self.loading_variance = np.average((slope - 1) ** 2 - variance, weights=weights).clip(0, 1)
        index = self._index(demand)[:, :periods]
        first = self._breaks(demand, index)
        cleaned = _without_spikes(demand, first)
        years = [n for n in dict.fromkeys([self.year, cycle]) if n and n not in (1, *weeks)]
        self.season = find_season(divide(cleaned, index), years, shared=False)
        self.breaks: list[list[Break]] = []
        for part in np.array_split(catalogue, blocks):
            index = self._index(part)[:, :periods]
            breaks = first if blocks == 1 else self._breaks(part, index)
            # An item with a season of its own is searched again without it.
            own_season = self.season.own_index(divide(_without_spikes(part, breaks), index), 0)
            rows = np.flatnonzero(np.abs(own_season - 1).max(axis=1) > 0.1)
            again = self._breaks(part[rows], index[rows], own_season[rows])
            for row, item_breaks in zip(rows, again, strict=True):
                breaks[row] = item_breaks
            self.breaks += breaks

    def adjust(self, demand: Array, rows: Rows) -> Adjusted:
        """``demand`` is that of the catalogue's ``rows``."""
        breaks, index = [self.breaks[i] for i in rows], self._index(demand)
        cleaned, level = _without_spikes(demand, breaks), np.ones(demand.shape)
        for row, item_breaks in zip(level, breaks, strict=True):
            for shift in filter(is_followed, item_breaks):
                row[: shift.start] /= shift.factor
        ratios = divide(cleaned, level * index[:, : self.periods])
        index *= self.season.own_index(ratios, self.ahead)
        return Adjusted(cleaned, index, level)

    def without_closures(self, catalogue: Array) -> Array:
        """Return the demand with NaN where nothing at all was sold, in a break of the catalogue."""
        closed = np.zeros(self.periods, dtype=bool)
        for x in self.common.breaks:
            closed[x.start : x.stop] |= x.explanation() == "one-off"
        return np.where(closed & ~(catalogue > 0).any(axis=0), np.nan, catalogue)

    def without_dips(self, catalogue: Array) -> Array:
        """Return the demand with NaN where it was probably lost, or an item has gone silent."""
        kept = self.without_closures(catalogue)
        for row, own in zip(kept, self.breaks, strict=True):
            for dip in (x for x in own if x.size < 0 and is_set_aside(x)):
                row[dip.start : dip.stop] = np.nan
        return kept

    def outcomes(self, horizons: Array) -> Array:
        """Return the common index summed over each horizon, relative to its expectation.

        The shape is (paths, items), and the paths are in ascending order of their whole sum.
        """
        usual = (self.weekdays * self.common.level * self.common.swing)[-self.ahead :] + 1e-12
        covered = np.clip(horizons - np.arange(self.ahead)[:, None], 0, 1) * usual[:, None]
        paths = self.common.paths[np.argsort(self.common.paths @ usual)]
        return paths @ covered / covered.sum(axis=0)

    def _loadings(self, demand: Array) -> tuple[Array, Array]:
        """Return the slope of each item's swings on the catalogue's, and its sampling variance."""
        periods, width = self.periods, round(max(self.year or 0, 12))
        own = swings(divide(on_sale(demand), (self.weekdays * self.common.level)[:periods]), width)
        shared = swings(np.where(np.isfinite(own), self.common.swing[:periods], np.nan), width)
        power = np.nansum(shared**2, axis=1) + 1e-9
        slope = np.nansum(own * shared, axis=1) / power
        noise = np.nan_to_num(mean_of((own - slope[:, None] * shared) ** 2), nan=1) + 1e-6
        few = 1 + 12 / np.maximum((demand > 0).sum(axis=1), 1)
        return slope, few * noise * (np.nansum(shared**2 * (1 + shared), axis=1) + 1e-9) / power**2

    def _index(self, demand: Array) -> Array:
        """Return each item's index, without its own year."""
        periods = self.periods
        slope, variance = self._loadings(demand)
        loading = 1 + (slope - 1) * self.loading_variance / (self.loading_variance + variance)
        swing = self.common.swing / self.common.swing[:periods].mean()
        swing = np.maximum(1 + loading[:, None] * (swing - 1), LOWEST_INDEX * np.minimum(swing, 1))
        index = self.common.level * swing
        own = self.week.own_index(divide(demand, index[:, :periods]), self.ahead)
        return index * own * self.weekdays

    def _breaks(self, demand: Array, index: Array, own: Array | float = 1) -> list[list[Break]]:
        """Look for breaks in the logarithm of demand over its index and its ``own`` season.

        A constant is added to both, which is larger for a sporadic item, whose zeros say little.
        """
        ratios = divide(on_sale(demand), index * own)
        ratios[(demand > 0).sum(axis=1) < _FEWEST_DEMANDS] = np.nan
        size = np.exp(mean_of(np.log(np.where(ratios > 0, ratios, np.nan))))[:, None]
        chance = mean_of(np.sign(on_sale(ratios[:, ::-1])))[:, None]  # up to the last demand
        mean, added = size * chance, size * (1 - 0.75 * chance) + 0.5
        expected = np.log(mean * index * own + added)
        logs = np.log(ratios * index * own + added) - expected
        # The variance is at least a Poisson count's, plus that of whether there is any demand.
        least = np.maximum((mean + size**2 * (1 - chance) / 2) / (mean + added) ** 2, 1e-4)
        season = expected - np.log(mean * index + added)
        prior = _DAILY_BREAKS if self.week.cycle > 1 or (self.year or 0) > 60 else _BREAKS
        found = find_breaks(logs, ratios, least[:, 0], prior, self.year, season=season)
        # Only the latest shift is kept, since discounting takes care of earlier ones.
        return [
            [x for x in row if x.stop < self.periods]
            + [x for x in row if x.stop == self.periods][:1]
            for row in found
        ]


def is_followed(found: Break) -> bool:
    """Whether an item's estimates start again from a shift. They cannot from a shift to nothing."""
    return found.explanation() == "shift" and found.factor > 0


def is_set_aside(found: Break) -> bool:
    """Whether an item's estimates leave a break out. One that came back is left to its season."""
    came_back = found.explanation() == "season" and found.other_years is not None
    return not (came_back or is_followed(found))


def _without_spikes(demand: Array, breaks: list[list[Break]]) -> Array:
    """Cut each spike down to the usual level, or for a sporadic item to its usual size."""
    cleaned = demand.copy()
    for row, own, raw in zip(cleaned, breaks, demand, strict=True):
        for spike in (x for x in own if x.factor > 1 and is_set_aside(x)):
            run = slice(spike.start, spike.stop)
            others = np.delete(raw, run)
            chance = max(np.mean(others[np.isfinite(others)] > 0), 1 / spike.factor)
            row[run] = np.minimum(row[run], raw[run] / (spike.factor * chance))
    return cleaned
