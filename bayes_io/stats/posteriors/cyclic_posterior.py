"""The posterior of the model in ``cyclic_counts``, for the cycles that follow the data.

``closures`` says which days were open, and ``levels`` gives the totals. The doubt over closed days
is carried by multiple imputation (Rubin, 1987). The posterior of ``bin_cv`` is found on a grid,
with the shares integrated out by Laplace's method. Given it, the shares are normalised Gammas, with
counts discounted for the overdispersion as in quasi-likelihood.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from bayes_io.arrays import Array, Mask
from bayes_io.stats.posteriors import cyclic_counts
from bayes_io.stats.posteriors.closures import closures
from bayes_io.stats.posteriors.levels import CV, CV_LOG_PRIOR, LevelPosterior

Generators = Sequence[np.random.Generator]

#: A run stands for one of this many coming cycles, or for a day of the coming week if dated.
_AHEAD = 6
_IMPUTATIONS = 8


def _profile(counts: Array) -> tuple[Array, Array]:
    """Return the bins' shares and the cycles' levels, by iterative proportional fitting."""
    seen, y = np.isfinite(counts), np.nan_to_num(counts)
    profile = y.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    for _ in range(50):
        profile /= profile.sum()
        levels = y.sum(axis=1) / np.maximum(seen @ profile, 1e-300)
        profile = y.sum(axis=0) / np.maximum(levels @ seen, 1e-300)
    return profile / profile.sum(), levels


class SharesPosterior:
    """The posterior of the bins' shares and of ``bin_cv``, with the latter as a CDF on the grid."""

    def __init__(self, counts: Array) -> None:
        self.profile, levels = _profile(counts)
        kept = np.isfinite(counts) @ self.profile > 0
        y, seen, levels = np.nan_to_num(counts[kept]), np.isfinite(counts[kept]), levels[kept]
        totals, busy = y.sum(axis=1), np.count_nonzero(self.profile)
        worth = cyclic_counts.concentration(self.profile, CV)
        discount = (1 + worth[:, None]) / (np.maximum(totals, 1) + worth[:, None])
        split = np.array([cyclic_counts.log_split(y, seen, c * self.profile).sum() for c in worth])
        split -= (busy - 1) / 2 * np.log(discount @ totals)
        self.bin_cv = np.cumsum(special.softmax(split + CV_LOG_PRIOR))
        self.concentration = worth[np.searchsorted(self.bin_cv, 0.5)]
        # A bin with no arrivals gets Jeffreys' half count, which fades if the other bins are busy.
        half = 0.5 * np.exp(-totals.sum() / busy)
        self.shape = discount @ y + half * ((self.profile == 0) & seen.any(axis=0))
        self.exposure = np.maximum((discount * levels) @ seen, half * levels.mean() + 1e-300)

    def draw(self, rng: np.random.Generator) -> Array:
        """Return the shares, followed by ``bin_cv``."""
        i = np.searchsorted(self.bin_cv, rng.random() * self.bin_cv[-1])
        shares = (rng.gamma(self.shape[i]) + 1e-300 * (self.shape[i] > 0)) / self.exposure[i]
        return np.append(shares / shares.sum(), CV[i])


class CyclicCountsPosterior:
    """The posterior for a table of counts, which must have an arrival.

    ``days`` is the number of days in a cycle. ``weekday`` is that of the first cycle, if the cycles
    are dated days, and makes the draws dated.
    """

    def __init__(self, counts: Array, days: int = 1, weekday: int | None = None) -> None:
        self.days, self.weekday = days, weekday
        by_day = counts.reshape(len(counts), days, -1)
        shares = _profile(counts)[0].reshape(days, -1) + 1e-12
        exposure = np.sum(np.isfinite(by_day) * shares, axis=2) / shares.sum(axis=1)
        exposure[exposure < 1e-6] = 0
        order = np.arange(exposure.size)
        kinds = order % days if weekday is None else (order + weekday) % 7
        found = closures(np.nansum(by_day, axis=2).ravel(), exposure.ravel(), kinds, _IMPUTATIONS)

        def observed(opened: Mask) -> Array:
            return np.where(opened.reshape(-1, days, 1), by_day, np.nan).reshape(counts.shape)

        #: The counts, with NaN in the days that were probably closed, and the number of those.
        self.counts = observed(found.probability > 0.5)
        self.closed = int(np.sum((found.probability <= 0.5) & (exposure.ravel() > 0)))
        self.shares, self.occasional = SharesPosterior(self.counts), found.occasional
        patterns, repeats = np.unique(found.open, axis=0, return_counts=True)
        self.cumulative = np.cumsum(repeats) / repeats.sum()
        self.opened = np.array([np.bincount(kinds, opened) for opened in patterns])
        self.observed = np.bincount(kinds, exposure.ravel() > 0)
        self.levels: list[LevelPosterior] = []
        for opened in patterns:
            table = observed(opened)
            self.levels.append(self._levels(table if np.nansum(table) else self.counts))
        self.differ = False  # until the trial draws are in
        self.differ = weekday is not None and self._weekdays_differ()

    def _weekdays_differ(self) -> bool:
        """Whether a weekday is off the average by a tenth, and by twice a day's own spread."""
        trial = self.draw([np.random.default_rng(0)] * 99)
        draws, totals, chances = (x.mean(axis=0) for x in trial)
        mean = np.average(totals, weights=chances)
        spread = np.sqrt(mean + (draws[-2] * mean) ** 2)
        largest_gap = np.abs(totals - mean)[chances > 0.5].max(initial=0)
        return bool(largest_gap > max(2 * spread, mean / 10))

    def _levels(self, counts: Array) -> LevelPosterior:
        profile = self.shares.profile
        covered = np.isfinite(counts) @ profile
        # In a partly observed cycle, variation in the bins' shares adds to that of the total.
        odds_unseen = (1 - covered).clip(0) / np.maximum(covered, 1e-300)
        extra = odds_unseen / (1 + self.shares.concentration)
        totals = np.nansum(counts[:, profile > 0], axis=1)
        ahead = _AHEAD if self.weekday is None else 7
        start = self.levels[0] if self.levels else None
        return LevelPosterior(totals, covered, extra, ahead, self.weekday, start)

    def _draw(
        self, rngs: Generators, method: Callable[[LevelPosterior, Generators], tuple[Array, Array]]
    ) -> tuple[Array, Array, Array]:
        """Return plain draws with a total of 1, levels, and each kind of day's chance to open."""
        picks = np.searchsorted(self.cumulative, [rng.random() for rng in rngs])
        shares = np.array([self.shares.draw(rng) for rng in rngs])
        chances = (self.opened[picks] > 0).astype(float)
        for kind in np.flatnonzero(self.occasional):
            pairs, days = zip(rngs, self.opened[picks, kind], strict=True), self.observed[kind]
            chances[:, kind] *= [rng.beta(n + 0.5, days - n + 0.5) for rng, n in pairs]
        chances[~chances.any(axis=1)] = 1
        rows = {i: np.flatnonzero(picks == i).tolist() for i in np.unique(picks)}
        parts = [method(self.levels[i], [rngs[j] for j in rows[i]]) for i in rows]
        back = np.argsort(np.argsort(picks, kind="stable"))
        levels, cv = (np.concatenate(x)[back] for x in zip(*parts, strict=True))
        return np.column_stack([shares[:, :-1], cv, shares[:, -1]]), levels, chances

    def past(self, rngs: Generators) -> tuple[Array, Array]:
        """Return plain draws with a total of 1, and the expected total of each cycle of data."""
        return self._draw(rngs, LevelPosterior.past)[:2]

    def draw(self, rngs: Generators) -> list[Array]:
        """Return the draws. If dated, also each weekday's expected total and chance to open."""
        draws, levels, chances = self._draw(rngs, LevelPosterior.future)
        if self.weekday is not None:
            levels = np.roll(levels, self.weekday + len(self.counts), axis=1) * (chances > 0)
            mean = np.average(levels, axis=1, weights=chances)[:, None]
            draws[:, :-2] *= mean
            dated = cyclic_counts.dated(draws, levels / mean, chances, self.differ)
            return [dated, levels, chances]
        # A run is any of the coming cycles, so their differences add to the variation.
        mean = levels.mean(axis=1, keepdims=True)
        draws[:, -2] = np.hypot(draws[:, -2], (levels / mean).std(axis=1))
        draws[:, :-2] *= mean
        if self.days > 1:  # each draw settles which days of the coming cycle are open
            opens = np.array([rng.random(self.days) for rng in rngs]) < chances
            draws[:, :-2] *= np.repeat(opens, (draws.shape[1] - 2) // self.days, axis=1)
        return [draws]
