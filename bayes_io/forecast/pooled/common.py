"""What all the items have in common: a level, a yearly season and passing swings.

The catalogue's demand is averaged into one series, which a `structural` time series model
decomposes. Items are then forecast relative to it, as in top-down forecasting, so a thousand sparse
items can follow a change that none of them shows alone. The rules for choosing among the models,
and the widening of their errors, are our own calibrated heuristics.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_io.arrays import Array
from bayes_io.forecast.pooled.averaging import average, shared_fractions
from bayes_io.forecast.pooled.breaks import Break, relative_demand
from bayes_io.forecast.pooled.series import FLOOR, divide, feasts_move
from bayes_io.forecast.pooled.structural import StructuralModel

#: Periods in a year of quarters, months, four-week periods and weeks.
YEARS = (4, 12, 13, 52)
#: The gain in log posterior that shows a season, where the dates give no reason to presume one.
_EVIDENCE = 3.0
#: The standard deviation of the date of a season seen once, in years: four days.
_SLIP = 0.011
#: A factor on the forecast errors, since real ones have heavier tails than Gaussian ones.
_INFLATION = 1.3
#: No path strays from the expected one by more than this, in the logarithm: a factor of 7.
_FURTHEST = 2.0
_MOST_VALUES, _PATHS_PER_DRAW = 190, 64


@dataclass(frozen=True)
class Common:
    """The index that the items share.

    Attributes
    ----------
    level, swing : ndarray
        The slow and the fast factor of the index, over the history and then the periods ahead.
    paths : ndarray, shape (paths, periods ahead)
        Simulated futures of the index, relative to its expectation.
    year : float or None
        The length of the shared season in periods, if there is one.
    breaks : tuple of Break
        Those that the index follows, by the periods of the history.
    """

    level: Array
    swing: Array
    paths: Array
    year: float | None = None
    breaks: tuple[Break, ...] = ()


def find_common(demand: Array, year: float | None, grain: float, ahead: int) -> Common:
    """Fit the common index to the history, and simulate it for ``ahead`` more periods.

    ``year`` is the number of periods in a calendar year, if known. A long history is first averaged
    in blocks of ``grain`` periods. The level and the passing swings count only by the fractions of
    their variance that the items share, ``slow`` and ``fast``.
    """
    periods = demand.shape[1]
    past, future = slice(periods), slice(periods, None)
    series, groups = average(demand)
    grain = grain if periods > _MOST_VALUES else 1
    blocks = np.ceil(np.arange(1 - periods, ahead + 1) / grain)
    times, block = np.unique(blocks, return_inverse=True)
    means = pd.Series(series).groupby(block[past]).mean().to_numpy()
    # Part of a week, such as the days just after a year-end peak, cannot stand for the whole of it.
    is_whole = np.bincount(block[past]) >= int(grain)
    known = np.flatnonzero(np.isfinite(means) & is_whole)[-_MOST_VALUES:]
    if len(known) < 4:
        return Common(np.ones(periods + ahead), np.ones(periods + ahead), np.ones((1, ahead)))
    # The share of zeros is added before taking logarithms, so a series without zeros is unchanged.
    floor, shared = np.mean(means[known] == 0), bool(shared_fractions(series, groups).max() > 0.5)
    year = round(year / grain, 6) if year and periods >= int(year) else None
    structure = _choose_model(times[known], np.log(means[known] + floor), year, shared)

    rng = np.random.default_rng(0)  # Fixed, so that a history always gets the same fit.
    explained = structure.explanations(structure.sample(rng))
    parts = np.hstack([x.parts(draws, times) for x, draws in explained])
    level, passing, season = parts[..., block]
    modelled_blocks = np.arange(int(known[0]), int(block[periods]) + 1)
    starts = np.searchsorted(block[past], modelled_blocks).tolist()
    breaks = [replace(x, start=starts[x.start], stop=starts[x.stop]) for x in structure.breaks]
    breaks = [replace(x, factor=relative_demand(series, x.start, x.stop)) for x in breaks]
    days = np.nan_to_num(divide(series, means[block[past]]), nan=1)
    if grain > 1 and structure.year:
        season += _edges(days, breaks, structure.year * grain, ahead)
    usual = np.median(season.mean(axis=0))
    level, season = level + usual, season - usual
    trend, cycle = level.mean(axis=0)[past], np.median(season, axis=0)[past]
    slow, fast = shared_fractions(series / np.exp(cycle), groups / np.exp(cycle))
    rest = np.nan_to_num(np.log(np.maximum(series + floor, FLOOR * np.exp(trend))) - trend - cycle)

    counted, first = np.array([slow, fast, 1]), block[periods]
    each = [x.errors(draws, times[first:], counted, rng, _PATHS_PER_DRAW) for x, draws in explained]
    errors = _INFLATION * np.vstack(each)
    # A spike that happened once may happen again.
    errors += rng.normal(0, np.sqrt(fast * np.mean(structure.once.clip(0, 1) ** 2)), errors.shape)
    drift = slow * (level[:, future] - trend[-1])
    logs = errors[..., block[future] - first] + (drift + fast * passing[:, future])[:, None]
    paths = np.exp(logs.clip(drift.mean(axis=0) - _FURTHEST, drift.mean(axis=0) + _FURTHEST))
    paths = paths.reshape(-1, ahead)
    paths *= _shifted_seasons(season, periods, structure.year, grain, rng)
    if grain > 1:  # Resample the daily pattern within each week from the past weeks.
        weeks = rng.choice(known, (len(paths), block[-1] + 1))[:, block[future]]
        like = np.arange(periods, periods + ahead) - np.rint((block[future] - weeks) * grain)
        paths *= 1 + np.sqrt(fast) * (days[like.astype(int).clip(0, periods - 1)] - 1)
    expected, drift = paths.mean(axis=0), np.exp(drift.mean(axis=0))
    return Common(
        np.r_[np.exp(slow * (trend - trend[-1])), drift],
        np.r_[np.exp(cycle + fast * rest), expected / drift],
        paths / expected,
        structure.year and structure.year * grain,
        tuple(x for x in breaks if max(slow, fast, x.seasonal) > 0.5),
    )


def _choose_model(times: Array, logs: Array, year: float | None, shared: bool) -> StructuralModel:
    """Return the simplest model, unless a season or a fixed trend is clearly supported."""
    span = 1 - times[0]
    calendar = [StructuralModel(times, logs, year, shared)] if year and span >= int(year) else []
    # A cycle that is not the calendar year must have begun to repeat.
    others = [n for n in YEARS if span >= max(12, 1.4 * n) and n > 2 * (year or 0)]
    presumed = calendar and (shared or calendar[0].peaks.any())
    simplest = calendar.pop() if presumed else StructuralModel(times, logs, None, shared)
    rivals = calendar + [StructuralModel(times, logs, length, shared) for length in others]
    best = max([simplest, *rivals], key=lambda m: m.score + _EVIDENCE * (m is simplest))

    growth, start = np.polyfit(times, logs, 1)
    curve = start + growth * times
    # Relative errors count, so that the low end of a long decline is fitted as well as the high.
    slope, last = np.polyfit(times, np.exp(logs), 1, w=np.exp(-curve))
    line = np.log(np.maximum(last + slope * times, 1e-9))
    curved, straight = np.var(logs - curve), np.var(logs - line)
    if span < 12 or min(curved, straight) >= logs.var() / 2:
        return best
    trend = {"addition": slope / last} if straight < curved and last > 0 else {"growth": growth}
    steady = replace(best, **trend)
    return steady if steady.score > best.score + 2 * _EVIDENCE else best


def _edges(days: Array, breaks: list[Break], year: float, ahead: int) -> Array:
    """Return the log of each day's share of its week, near the breaks that have come back.

    A peak begins on a day, which a weekly season smears. ``days`` has those shares in the history.
    """
    phase = np.rint(np.arange(-len(days), ahead) % year).astype(int) % round(year)
    near = np.zeros(len(days))
    for x in breaks:
        near[max(x.start - 7, 0) : x.stop + 7] += x.seasonal * (x.other_years is not None) > 0.5
    sums, seen = (np.bincount(phase[: len(days)], x, round(year)) for x in (near * days, near))
    return np.log((sums + 0.2) / (seen + 0.2))[phase]


def _shifted_seasons(
    season: Array, periods: int, year: float | None, grain: float, rng: np.random.Generator
) -> Array:
    """Return the seasonal factor for each path and period ahead, randomly early or late."""
    time, slip = np.arange(season.shape[1]), 0.0
    if year and feasts_move(year):
        # Each year of daily data narrows the date. Weekly data cannot, as weeks' dates shift.
        slip = _SLIP * year * grain / (max(periods // (year * grain), 1) ** 2 if grain > 1 else 1)
    paths = np.repeat(np.exp(season), _PATHS_PER_DRAW, axis=0)
    return np.array([np.interp(time[periods:] + rng.normal(0, slip), time, p) for p in paths])
