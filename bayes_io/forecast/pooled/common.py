"""What all the items have in common: a level, a yearly season and passing swings.

The catalogue's demand is averaged into one series, and a `structural` model takes that apart.
Items are then forecast relative to it, so that a thousand sparse ones follow at once a change
that none of them could show alone.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_io.arrays import Array, Mask
from bayes_io.forecast.pooled.averaging import average, shares
from bayes_io.forecast.pooled.excursions import moves
from bayes_io.forecast.pooled.series import divide
from bayes_io.forecast.pooled.structural import Structure

#: Periods in a year of quarters, months, four-week periods and weeks.
YEARS = (4, 12, 13, 52)
#: The gain in log posterior that shows a season, where the calendar does not vouch for it.
_EVIDENCE = 3.0
#: The doubt about the date of a season seen once, in years: four days.
_SLIP = 0.011
#: A factor on the errors, since the next surprise is seldom as mild as a Gaussian one.
_CAUTION = 1.3
#: No path strays from the expected one by more than this, in the logarithm: a factor of 7.
_FURTHEST = 2.0
_MOST_VALUES, _PATHS_PER_DRAW = 190, 64


@dataclass(frozen=True)
class Common:
    """``level`` and ``swing`` multiply to the common index, over the history and then ahead."""

    level: Array
    swing: Array
    #: Shape (paths, periods ahead): how the index may turn out, relative to its expectation.
    paths: Array
    #: In periods; None if the items share no season.
    year: float | None = None
    #: How many periods ago the catalogue last shifted, and last had a spike, if lately; or 0.
    shift: int = 0
    spike: int = 0


def find_common(demand: Array, year: float | None, grain: float, ahead: int) -> Common:
    """``year`` is the calendar's, if known. A long history is averaged by ``grain`` periods."""
    periods = demand.shape[1]
    past, future = slice(periods), slice(periods, None)
    series, groups = average(demand)
    grain = grain if periods > _MOST_VALUES else 1
    blocks = np.ceil(np.arange(1 - periods, ahead + 1) / grain)
    times, block = np.unique(blocks, return_inverse=True)
    means = pd.Series(series).groupby(block[past]).mean().to_numpy()
    known = np.flatnonzero(np.isfinite(means))[-_MOST_VALUES:]
    if len(known) < 4:
        return Common(np.ones(periods + ahead), np.ones(periods + ahead), np.ones((1, ahead)))
    # A sparse series is read against a floor, which is nothing if it has no zeros.
    floor, shared = np.mean(means[known] == 0), bool(shares(series, groups).max() > 0.5)
    year = round(year / grain, 6) if year and periods >= int(year) else None
    structure = _choose(times[known], np.log(means[known] + floor), year, shared)

    rng = np.random.default_rng(0)  # Part of the fit's definition: a history has one fit.
    draws, marks = structure.sample(rng), structure.marks
    level, passing, season = structure.parts(draws, times)[..., block]
    usual = np.median(season.mean(axis=0))
    level, season = level + usual, season - usual
    trend, cycle = level.mean(axis=0)[past], season.mean(axis=0)[past]
    slow, fast = shares(series / np.exp(cycle), groups / np.exp(cycle))
    rest = np.nan_to_num(np.log(np.maximum(series + floor, 0.05 * np.exp(trend))) - trend - cycle)

    counted, first = np.array([slow, fast, 1]), block[periods]
    errors = _CAUTION * structure.errors(draws, times[first:], counted, rng, _PATHS_PER_DRAW)
    # A spike that happened once may happen again.
    errors += rng.normal(0, np.sqrt(fast * np.mean(marks.once.clip(0, 1) ** 2)), errors.shape)
    drift = slow * (level[:, future] - trend[-1])
    logs = errors[..., block[future] - first] + (drift + fast * passing[:, future])[:, None]
    paths = np.exp(logs.clip(drift.mean(axis=0) - _FURTHEST, drift.mean(axis=0) + _FURTHEST))
    paths = paths.reshape(-1, ahead) * _seasons(season, periods, structure.year, grain, rng)
    if grain > 1:  # The days of each week differ as those of some past week did.
        days = np.nan_to_num(divide(series, means[block[past]]), nan=1)
        weeks = rng.choice(known, (len(paths), block[-1] + 1))[:, block[future]]
        like = np.arange(periods, periods + ahead) - np.rint((block[future] - weeks) * grain)
        paths *= 1 + np.sqrt(fast) * (days[like.astype(int).clip(0, periods - 1)] - 1)
    expected, drift = paths.mean(axis=0), np.exp(drift.mean(axis=0))
    return Common(
        np.r_[np.exp(slow * (trend - trend[-1])), drift],
        np.r_[np.exp(cycle + fast * rest), expected / drift],
        paths / expected,
        structure.year and structure.year * grain,
        _lately(structure.times, slow * np.abs(marks.steps) > np.log(1.5), grain),
        _lately(structure.times, fast * marks.once > np.log(2), grain),
    )


def _choose(times: Array, logs: Array, year: float | None, shared: bool) -> Structure:
    """The simplest model, unless a season or a steady trend is clearly supported."""
    span = 1 - times[0]
    calendar = [Structure(times, logs, year, shared)] if year and span >= int(year) else []
    # Unless the calendar vouches for a season, it must have begun to repeat.
    others = [n for n in YEARS if span >= max(12, 1.4 * n) and n > 2 * (year or 0)]
    vouched = calendar and (shared or calendar[0].marks.peaks.any())
    simplest = calendar.pop() if vouched else Structure(times, logs, None, shared)
    rivals = calendar + [Structure(times, logs, length, shared) for length in others]
    best = max([simplest, *rivals], key=lambda model: model.fit + _EVIDENCE * (model is simplest))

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
    return steady if steady.fit > best.fit + 2 * _EVIDENCE else best


def _seasons(
    season: Array, periods: int, year: float | None, grain: float, rng: np.random.Generator
) -> Array:
    """A factor for each path and period ahead: the season, a little early or late."""
    time, slip = np.arange(season.shape[1]), 0.0
    if year and moves(year):
        # Daily data learns the date from each showing. Weeks never fall on the same dates.
        slip = _SLIP * year * grain / (max(periods // (year * grain), 1) if grain > 1 else 1)
    paths = np.repeat(np.exp(season), _PATHS_PER_DRAW, axis=0)
    return np.array([np.interp(time[periods:] + rng.normal(0, slip), time, p) for p in paths])


def _lately(times: Array, happened: Mask, grain: float) -> int:
    recent = times[happened & (times > -12)]
    return round((1 - recent[-1]) * grain) if len(recent) else 0
