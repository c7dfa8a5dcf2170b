"""A multiplicative index of how busy each period is for each item.

It combines the days of the week, the catalogue's level and swings, and the item's own season and
level shift. How strongly an item follows the catalogue's swings is its loading: a regression slope,
shrunk towards 1 by empirical Bayes.
"""

from dataclasses import dataclass

import numpy as np

from bayes_io.arrays import Array, Mask, Rows
from bayes_io.forecast.history import DAYS
from bayes_io.forecast.pooled.breaks import find_spikes, last_shift, recurring
from bayes_io.forecast.pooled.common import YEARS, find_common
from bayes_io.forecast.pooled.excursions import feasts_move
from bayes_io.forecast.pooled.seasons import LOWEST_INDEX, find_season
from bayes_io.forecast.pooled.series import divide, mean_of, on_sale, swings
from bayes_io.reporting.text.wording import count

#: Days in a week, with and without its weekend.
_WEEKS = (5, 6, 7)
#: The common level is extrapolated no further than this, or than the history is long.
_FURTHEST = 400


@dataclass(frozen=True)
class Adjusted:
    """What `Pattern.adjust` finds, with a row for each item.

    Attributes
    ----------
    demand : ndarray
        The demand, with each spike cut down to its neighbours.
    index : ndarray
        The seasons and the catalogue's movements, over the history and then the periods ahead.
    level : ndarray
        Over the history, the item's level relative to that since its last shift.
    spike_age, shift_age : ndarray of int
        How many periods ago the item last had a spike and a shift, or 0 if it had none.
    """

    demand: Array
    index: Array
    level: Array
    spike_age: Rows
    shift_age: Rows


class Pattern:
    """The index, fitted to a sample of the catalogue and then applied to any of its items."""

    def __init__(self, demand: Array, period_days: float | None, horizon: float) -> None:
        periods = self.periods = demand.shape[1]
        self.ahead = int(min(np.ceil(horizon), max(periods, 7), _FURTHEST))
        year = DAYS["year"] / period_days if period_days and period_days < 200 else None
        # The demand may show a cycle that the dates do not imply, or there may be no dates.
        found = find_season(demand, [*_WEEKS, *YEARS], shared=True).cycle
        weeks = [7] if period_days == 1 else [found] if found in _WEEKS and not period_days else []
        self.week = find_season(demand, weeks, shared=True)
        self.weekdays = self.week.shared_index(periods + self.ahead)
        length = year or DAYS["year"] / 7 * self.week.cycle
        grain = length / 52 if length > 60 else 1
        self.common = find_common(divide(demand, self.weekdays[:periods]), year, grain, self.ahead)
        self.year = self.common.year or year or (found if found in YEARS else None)
        weeks_repeated = max(min(self.year or 0, self.ahead) // self.week.cycle, 1)
        #: A horizon beyond ``ahead`` repeats this many last periods: up to a year of whole weeks.
        self.repeat_length = int(weeks_repeated * self.week.cycle)

        slope, variance = self._loadings(demand)
        weights = 1 / (variance + np.median(variance))
        #: The variance of the true loadings between items, by the method of moments.
        self.loading_variance = np.average((slope - 1) ** 2 - variance, weights=weights).clip(0, 1)
        cleaned, index = self._remove_spikes(demand)
        years = [n for n in dict.fromkeys([self.year, found]) if n and n not in (1, *weeks)]
        self.season = find_season(divide(cleaned, index[:, :periods]), years, shared=False)

    def adjust(self, demand: Array) -> Adjusted:
        periods = self.periods
        cleaned, index = self._remove_spikes(demand)
        index *= self.season.own_index(divide(cleaned, index[:, :periods]), self.ahead)
        when, factor = last_shift(divide(on_sale(cleaned), index[:, :periods]))
        level = np.where(np.arange(periods) < when[:, None], 1 / factor[:, None], 1)
        spikes = (cleaned < demand)[:, ::-1]
        spike_age = spikes.any(axis=1) * (spikes.argmax(axis=1) + 1)
        return Adjusted(cleaned, index, level, spike_age, (when > 0) * (periods - when))

    def notes(self, spike_age: Rows, shift_age: Rows, sold: Mask, horizons: Array) -> list[str]:
        """Describe each item's latest spike and shift, the catalogue's, and any dip seen once."""
        common, ahead = self.common, np.ceil(horizons).clip(max=self.ahead).astype(int)
        # Last year's slump may have been a one-off, and then the stock would fall short.
        dips = sold & (common.swing[self.periods :].cumsum()[ahead - 1] / ahead < 0.75)
        dips &= self.periods + ahead / 2 < 2 * (common.year or 0)
        events: dict[str, np.ndarray] = {
            "a spike {} ago is taken as an outlier": spike_age,
            "level shifted {} ago": shift_age,
            "the catalogue's spike {} ago is taken as an outlier": sold * common.spike,
            "the catalogue's level shifted {} ago": sold * common.shift,
            "dip seen only once: last year's is expected again": dips,
        }
        return [
            "; ".join(text.format(count(n[i], "period")) for text, n in events.items() if n[i])
            for i in range(len(sold))
        ]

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

    def _remove_spikes(self, demand: Array) -> tuple[Array, Array]:
        """Return the demand without its spikes, and its index without the item's own year."""
        periods = self.periods
        slope, variance = self._loadings(demand)
        loading = 1 + (slope - 1) * self.loading_variance / (self.loading_variance + variance)
        swing = self.common.swing / self.common.swing[:periods].mean()
        swing = np.maximum(1 + loading[:, None] * (swing - 1), LOWEST_INDEX * np.minimum(swing, 1))
        index = self.common.level * swing
        index *= self.week.own_index(divide(demand, index[:, :periods]), self.ahead) * self.weekdays

        # A quiet period makes a sporadic item's demand rarer, not smaller.
        sporadic = mean_of(np.sign(on_sale(demand)))[:, None] <= 0.9
        sizes = np.where(demand > 0, demand, np.nan)
        logs = np.log(divide(sizes, np.maximum(index[:, :periods], sporadic)))
        height, spikes = find_spikes(logs)
        if self.year:
            slack = round(self.year / 52) * feasts_move(self.year)
            spikes &= ~recurring(logs, spikes, self.year, slack)
        return np.where(spikes, demand * np.exp(-height), demand), index
