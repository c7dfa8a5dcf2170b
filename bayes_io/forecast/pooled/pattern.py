"""How busy each period is for each item, all causes together."""

from dataclasses import dataclass

import numpy as np

from bayes_io.arrays import Array
from bayes_io.forecast.history import DAYS
from bayes_io.forecast.pooled.breaks import find_spikes, last_shift, recurring
from bayes_io.forecast.pooled.common import YEARS, find_common
from bayes_io.forecast.pooled.excursions import moves
from bayes_io.forecast.pooled.seasons import LOWEST_INDEX, find_season
from bayes_io.forecast.pooled.series import divide, mean_of, on_sale, swings
from bayes_io.reporting.text.wording import count

#: Days in a week, with and without its weekend.
_WEEKS = (5, 6, 7)
#: The common level is followed no further than this, or than the history is long.
_FURTHEST = 400


@dataclass(frozen=True)
class Adjusted:
    """Each has a row per item."""

    #: The demand, with each spike cut down to its neighbours.
    demand: Array
    #: Over the history and then ahead: seasons and the catalogue's movements.
    index: Array
    #: Over the history: the item's level before its last shift, relative to 1 since.
    level: Array


class Pattern:
    """Found in a sample of the catalogue, and then applied to any of its items."""

    def __init__(self, demand: Array, period_days: float | None, horizon: float) -> None:
        periods = demand.shape[1]
        self.ahead = int(min(np.ceil(horizon), max(periods, 7), _FURTHEST))
        year = DAYS["year"] / period_days if period_days and period_days < 200 else None
        # The numbers may show a cycle that the dates do not, as where there are none.
        found = find_season(demand, [*_WEEKS, *YEARS], shared=True).cycle
        weeks = [7] if period_days == 1 else [found] if found in _WEEKS and not period_days else []
        self.week = find_season(demand, weeks, shared=True)
        self.weekdays = self.week.shared_index(periods + self.ahead)
        length = year or DAYS["year"] / 7 * self.week.cycle
        grain = length / 52 if length > 60 else 1
        self.common = find_common(divide(demand, self.weekdays[:periods]), year, grain, self.ahead)
        self.year = self.common.year or year or (found if found in YEARS else None)
        #: The last periods ahead, which a still longer horizon repeats: a year of whole weeks.
        self.lap = int(max(min(self.year or 0, self.ahead) // self.week.cycle, 1) * self.week.cycle)

        slope, variance = self._loadings(demand)
        spread = np.average(
            (slope - 1) ** 2 - variance, weights=1 / (variance + np.median(variance))
        )
        #: The variance, among the items, of how strongly they follow the catalogue's swings.
        self.unlikeness = np.clip(spread, 0, 1)
        cleaned, index = self._shared(demand)
        years = [n for n in dict.fromkeys([self.year, found]) if n and n not in (1, *weeks)]
        self.season = find_season(divide(cleaned, index[:, :periods]), years, shared=False)

    def adjust(self, demand: Array) -> Adjusted:
        periods = demand.shape[1]
        demand, index = self._shared(demand)
        index *= self.season.own_index(divide(demand, index[:, :periods]), self.ahead)
        when, factor = last_shift(divide(on_sale(demand), index[:, :periods]))
        level = np.where(np.arange(periods) < when[:, None], 1 / factor[:, None], 1)
        return Adjusted(demand, index, level)

    def notes(self, demand: Array, horizons: Array) -> list[str]:
        """Each item's latest spike and shift, the catalogue's, and a doubtful dip, in words."""
        adjusted, common, periods = self.adjust(demand), self.common, demand.shape[1]
        spikes, before = adjusted.demand < demand, (adjusted.level != 1).sum(axis=1)
        # Last year's slump may have been a one-off, and then the stock would fall short.
        ahead = np.ceil(horizons).clip(max=self.ahead).astype(int)
        dips = common.swing[periods:].cumsum()[ahead - 1] / ahead < 0.75
        dips &= periods + ahead / 2 < 2 * (common.year or 0)
        notes = []
        for row, sold in enumerate(np.nansum(demand, axis=1) > 0):
            spike = spikes[row].any() * (spikes[row, ::-1].argmax() + 1)
            events = {
                "a spike {} is taken as an outlier": spike,
                "level shifted {}": (before[row] > 0) * (periods - before[row]),
                "the catalogue's spike {} is taken as an outlier": sold * common.spike,
                "the catalogue's level shifted {}": sold * common.shift,
            }
            told = [text.format(f"{count(n, 'period')} ago") for text, n in events.items() if n]
            told += ["dip seen only once: last year's is expected again"] * int(sold and dips[row])
            notes.append("; ".join(told))
        return notes

    def outcomes(self, horizons: Array) -> Array:
        """Shape (paths, items): the common level over each horizon, relative to its expectation.

        The paths are in ascending order of their whole sum.
        """
        usual = (self.weekdays * self.common.level * self.common.swing)[-self.ahead :] + 1e-12
        covered = np.clip(horizons - np.arange(self.ahead)[:, None], 0, 1) * usual[:, None]
        paths = self.common.paths[np.argsort(self.common.paths @ usual)]
        return paths @ covered / covered.sum(axis=0)

    def _loadings(self, demand: Array) -> tuple[Array, Array]:
        """How strongly each item follows the catalogue's swings, and that estimate's variance."""
        periods = demand.shape[1]
        width = round(max(self.year or 0, 12))
        own = swings(divide(on_sale(demand), (self.weekdays * self.common.level)[:periods]), width)
        shared = swings(np.where(np.isfinite(own), self.common.swing[:periods], np.nan), width)
        power = np.nansum(shared**2, axis=1) + 1e-9
        slope = np.nansum(own * shared, axis=1) / power
        noise = np.nan_to_num(mean_of((own - slope[:, None] * shared) ** 2), nan=1) + 1e-6
        few = 1 + 12 / np.maximum((demand > 0).sum(axis=1), 1)
        return slope, few * noise * (np.nansum(shared**2 * (1 + shared), axis=1) + 1e-9) / power**2

    def _shared(self, demand: Array) -> tuple[Array, Array]:
        """The demand without its spikes, and its index but for the item's own year."""
        periods = demand.shape[1]
        slope, variance = self._loadings(demand)
        loading = 1 + (slope - 1) * self.unlikeness / (self.unlikeness + variance)
        swing = self.common.swing / self.common.swing[:periods].mean()
        swing = np.maximum(1 + loading[:, None] * (swing - 1), LOWEST_INDEX * np.minimum(swing, 1))
        index = self.common.level * swing
        index *= self.week.own_index(divide(demand, index[:, :periods]), self.ahead) * self.weekdays

        # A slack period makes a sporadic item's demand rarer, not smaller.
        sporadic = mean_of(np.sign(on_sale(demand)))[:, None] <= 0.9
        sizes = np.where(demand > 0, demand, np.nan)
        logs = np.log(divide(sizes, np.maximum(index[:, :periods], sporadic)))
        height, spikes = find_spikes(logs)
        if self.year:
            slack = round(self.year / 52) * moves(self.year)
            spikes &= ~recurring(logs, spikes, self.year, slack)
        return np.where(spikes, demand * np.exp(-height), demand), index
