"""What all the items have in common: a level, a yearly season and passing swings.

The catalogue's demand is averaged into one series, and a `structural` model takes that apart.
Items are then forecast relative to it, so that a thousand sparse ones follow at once a change
that none of them could show alone.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_io.forecast.pooled.series import divide, mean_of, moving_average
from bayes_io.forecast.pooled.structural import Structure

Array = NDArray[np.float64]

#: Periods in a year of quarters, months, four-week periods and weeks.
YEARS = (4, 12, 13, 52)
#: The gain in log posterior that shows a season, where the calendar does not vouch for it.
_EVIDENCE = 3.0
#: The doubt about the date of a season seen once, in years: four days.
_SLIP = 0.011
#: A factor on the errors, since the next surprise is seldom as mild as a Gaussian one.
_CAUTION = 1.3
_GROUPS, _MOST_VALUES, _PATHS_PER_DRAW = 16, 190, 64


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
    """``year`` is the calendar's, if known. The model sees means of ``grain`` periods: weeks."""
    periods = demand.shape[1]
    past, future = slice(periods), slice(periods, None)
    series, groups = _average(demand)
    grain = grain if periods > _MOST_VALUES else 1
    times, block = np.unique(
        np.ceil(np.arange(1 - periods, ahead + 1) / grain), return_inverse=True
    )
    means = pd.Series(series).groupby(block[past]).mean().to_numpy()
    known = np.flatnonzero(np.isfinite(means))[-_MOST_VALUES:]
    year = year if year and periods >= int(year) else None
    if len(known) < 4:
        return Common(np.ones(periods + ahead), np.ones(periods + ahead), np.ones((1, ahead)))
    values = means[known]
    # A sparse series is read against a floor, which is nothing if it has no zeros.
    floor = np.mean(values == 0)
    shared = bool(_shares(series, groups).max() > 0.5)
    structure = _choose(
        times[known], np.log(values + floor), year and round(year / grain, 6), shared
    )

    rng = np.random.default_rng(0)  # Part of the fit's definition: a history has one fit.
    variances = structure.sample(rng)
    level, passing, season = structure.parts(variances, times)[..., block]
    usual = np.median(season.mean(axis=0))
    level, season = level + usual + structure.centre, season - usual
    trend, cycle = level.mean(axis=0)[past], season.mean(axis=0)[past]
    slow, fast = _shares(series / np.exp(cycle), groups / np.exp(cycle))
    rest = np.nan_to_num(np.log(np.maximum(series + floor, 0.05 * np.exp(trend))) - trend - cycle)

    shares, first = np.array([slow, fast, 1]), block[periods]
    errors = _CAUTION * structure.errors(variances, times[first:], shares, rng, _PATHS_PER_DRAW)
    # What happened once may happen again.
    once = np.mean(np.minimum(structure.marks.once**2, 1))
    errors += np.sqrt(fast * once) * rng.standard_normal(errors.shape)
    drift = slow * (level[:, future] - trend[-1])
    logs = errors[..., block[future] - first] + (drift + fast * passing[:, future])[:, None]
    paths = np.exp(logs.reshape(-1, ahead).clip(-20, 20)) * _seasons(
        season, periods, structure.year, grain, rng
    )
    if grain > 1:
        days = divide(series, means[block[past]])
        paths *= 1 + np.sqrt(fast) * (rng.choice(days[np.isfinite(days)], paths.shape) - 1)
    expected, drift = paths.mean(axis=0), np.exp(drift.mean(axis=0))
    return Common(
        np.r_[np.exp(slow * (trend - trend[-1])), drift],
        np.r_[np.exp(cycle + fast * rest), expected / drift],
        paths / expected,
        structure.year and structure.year * grain,
        _lately(structure.times, np.abs(structure.marks.steps) * slow > np.log(1.5), grain),
        _lately(structure.times, structure.marks.once * fast > np.log(2), grain),
    )


def _lately(times: Array, happened: NDArray[np.bool_], grain: float) -> int:
    recent = times[happened & (times > -12)]
    return round((1 - recent[-1]) * grain) if len(recent) else 0


def _average(demand: Array) -> tuple[Array, Array]:
    """Demand relative to each item's mean, averaged over all items and over groups of them.

    Steady items weigh most, but none more than twice a typical one.
    """
    demand = np.where(_absent(demand) | _absent(demand[:, ::-1])[:, ::-1], np.nan, demand)
    demand = demand[(demand > 0).any(axis=1)]
    series, seen = np.ones(demand.shape[1]), np.isfinite(demand)
    if not len(demand):
        return series * np.nan, demand
    for _ in range(6):
        ratios = divide(
            demand, divide(np.nansum(demand, axis=1), seen @ np.nan_to_num(series))[:, None]
        )
        noise = np.nan_to_num(mean_of((ratios - series) ** 2)) + 1e-6
        weights = np.isfinite(ratios) / (noise + np.median(noise))[:, None]
        series = divide(np.nansum(weights * ratios, axis=0), weights.sum(axis=0))
    count = min(len(demand), _GROUPS)
    groups = [
        divide(np.nansum((weights * ratios)[n::count], axis=0), weights[n::count].sum(axis=0))
        for n in range(count)
    ]
    return series, np.array(groups)


def _absent(demand: Array) -> NDArray[np.bool_]:
    """The periods of an item that came late: it was silent for longer than its pace explains.

    Its first demand is what shows that, and so is no sample of its level.
    """
    sold, seen = demand > 0, np.isfinite(demand)
    demands = sold.cumsum(axis=1)
    active = seen & (demands > 0) & (demands - sold < demands[:, -1:])
    waited, pace = (seen & (demands == 0)).sum(axis=1), mean_of(np.where(active, sold, np.nan))
    return (waited * pace > 3)[:, None] & (demands == sold)


def _shares(series: Array, groups: Array) -> Array:
    """How much of the series' slow and of its fast movement is not the items' own chance."""
    if len(groups) < 3:
        return np.zeros(2)
    both = np.vstack([series, groups - series])
    smooth = moving_average(both, max(len(series) // 8, 3))
    shares = []
    for part in smooth - mean_of(smooth)[:, None], divide(both - smooth, smooth[0]):
        power = np.nan_to_num(mean_of(part**2))
        shares.append(1 - 1.5 * (power[1:].mean() / (len(groups) - 1) + 1e-12) / (power[0] + 1e-12))
    return np.clip(shares, 0, 1)


def _choose(times: Array, logs: Array, year: float | None, shared: bool) -> Structure:
    """The model with the best-supported season, or with none."""
    span = 1 - times[0]
    calendar = [Structure(times, logs, year, shared)] if year and span >= int(year) else []
    # Unless the calendar vouches for a season, it must have begun to repeat.
    others = [n for n in YEARS if span >= max(12, 1.4 * n) and n > 2 * (year or 0)]
    vouched = calendar and (shared or calendar[0].marks.peaks.any())
    simplest = calendar.pop() if vouched else Structure(times, logs, None, shared)
    rivals = calendar + [Structure(times, logs, length, shared) for length in others]
    return max([simplest, *rivals], key=lambda model: model.fit + _EVIDENCE * (model is simplest))


def _seasons(
    season: Array, periods: int, year: float | None, grain: float, rng: np.random.Generator
) -> Array:
    """A factor for each path and period ahead: the season, a little early or late."""
    time, slip = np.arange(season.shape[1]), 0.0
    if year and year > 13:  # Months keep to the calendar, but feasts move among the weeks.
        slip = _SLIP * year * grain / (max(periods // (year * grain), 1) if grain > 1 else 1)
    paths = np.repeat(np.exp(season), _PATHS_PER_DRAW, axis=0)
    return np.array([np.interp(time[periods:] + rng.normal(0, slip), time, p) for p in paths])
