"""What a run of unusual periods may be: part of a season, a lasting shift, or a one-off.

A stock-out is a one-off dip that is still going on, and an item's end is a lasting shift to
nothing. Each explanation gets its posterior probability, for an item and the catalogue alike. The
other years tell whether a run is seasonal. Whether one that is still going on will last is told by
its size and its age, as in a mixture cure model. The priors are our own.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from bayes_io.arrays import Array
from bayes_io.forecast.pooled.interventions import Prior, Run, find_runs
from bayes_io.forecast.pooled.series import feasts_move, moving_average

#: The prior chance that a run is seasonal: a lone period of one item; else a dip, a peak, and a
#: peak that many items share.
_LONE, _DIP, _PEAK, _SHARED_PEAK = 0.1, 0.2, 0.7, 0.95
#: Another year may mislead, so it moves the log odds of a season by no more than this.
_MOST_PER_YEAR = 6.0
#: The prior chance that a peak is a lasting shift, that a dip is, and that a silence is the end.
_RISES, _FALLS, _ENDS = 0.1, 0.3, 0.14
#: The scales of the log sizes of shifts and of one-offs.
_SHIFT_SCALE, _ONE_OFF_SCALE = 0.6, 1.3


@dataclass(frozen=True)
class Break:
    """A run of periods, from ``start`` up to ``stop``, and the chances of its explanations."""

    start: int
    stop: int
    #: Its size in the series in which it was found, and its demand as a multiple of the usual.
    size: float
    factor: float
    #: The mean size at that time of the other years, or None if no other year has reached it.
    other_years: float | None
    seasonal: float
    #: It is 0 for a run that is over.
    lasting: float

    def explanation(self, rank: float = 0.5) -> str:
        """Return the explanation at a quantile of them all. The median is the one assumed."""
        if rank < self.seasonal:
            return "season"
        return "shift" if rank > 1 - self.lasting else "one-off"


def find_breaks(
    logs: Array,
    demand: Array,
    least_variance: Array,
    prior: Prior,
    year: float | None,
    shared: bool = False,
    season: Array | float = 0,
) -> list[list[Break]]:
    """Return each row's breaks, the shortest first.

    ``logs`` is the ``demand`` on a scale with even noise, of at least ``least_variance``.
    ``shared`` says that the rows are averages of many items that move together. ``season`` is
    what has been taken out of ``logs`` as seasonal, since a run may be a stronger one than usual.
    """
    runs_by_row = find_runs(logs, least_variance, prior)
    rows = [i for i, runs in enumerate(runs_by_row) if runs]
    effects = np.zeros((len(rows), logs.shape[1]))
    for effect, row in zip(effects, rows, strict=True):
        for run in runs_by_row[row]:
            effect[run.start : run.stop] += run.size
    usual = logs[rows] - effects
    gaps = usual - moving_average(usual, round(max(year or 0, 12)))
    seasons = np.broadcast_to(season, logs.shape)
    breaks: list[list[Break]] = [[] for _ in logs]
    for row, effect, gap in zip(rows, effects, gaps, strict=True):
        # The first resists other years' peaks that were too slight to be found.
        robust = np.maximum(np.nanmedian(gap**2) / 0.455, least_variance[row])
        variance = np.maximum(np.nanmean(gap**2), least_variance[row])
        time = np.arange(len(gap))
        ongoing = [x for x in runs_by_row[row] if x.stop == len(gap)]
        passing = effect - sum(x.size * (time >= x.start) for x in ongoing)
        over = _with_shoulders(passing, gap, variance)
        for run in sorted(over + ongoing, key=lambda x: x.stop - x.start):
            shift = run.size * (time >= run.start) * (run in ongoing)
            deviations = gap + passing + shift + seasons[row]
            others, seasonal = _season(run, deviations, robust, year, shared)
            factor = relative_demand(demand[row], run.start, run.stop)
            lasting = (1 - seasonal) * _lasting(run, factor, year) * (run in ongoing)
            breaks[row].append(Break(*run, factor, others, seasonal, lasting))
    return breaks


def _with_shoulders(effect: Array, gaps: Array, variance: float) -> list[Run]:
    """Join the runs that touch, and the periods beside them that clearly differ the same way."""
    runs = []
    for sign in np.unique(np.sign(effect[effect != 0])):
        least = max(2 * np.sqrt(variance), np.max(sign * effect) / 8)
        inside = (sign * effect > 0) | (effect == 0) & (sign * gaps > least)
        edges = np.flatnonzero(np.diff(inside[:-1], prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2).tolist():
            if effect[start:stop].any():
                runs.append(Run(start, stop, float(np.nanmean((effect + gaps)[start:stop]))))
    return runs


def relative_demand(demand: Array, start: int, stop: int) -> float:
    """Compare a run's demand with that beside it and with all the rest, and take the milder.

    Beside it are as many periods as it has, or enough for eight demands.
    """
    before, inside, after = (x[np.isfinite(x)] for x in np.split(demand, [start, stop]))
    rest = np.r_[before, after]
    width = max(len(inside), round(8 / max(np.mean(rest > 0), 0.1)))
    usual = np.r_[before[-width:], after[:width]].mean(), rest.mean()
    return float(inside.mean() / max(np.median([*usual, inside.mean()]), 1e-12))


def _season(
    run: Run, gaps: Array, variance: float, year: float | None, shared: bool
) -> tuple[float | None, float]:
    """Return the mean of the ``gaps`` in other years, and the chance that the run is seasonal."""
    length, sign = run.stop - run.start, np.sign(run.size)
    if not year or length > year / 2:
        return None, 0.0
    prior = _DIP if sign < 0 else _SHARED_PEAK if shared else _PEAK
    odds = logit(prior if shared or length > max(year / 52, 1) else _LONE)
    slack, laps = round(year / 52) * feasts_move(year), int(len(gaps) / year) + 1
    lags = np.rint(year * np.r_[-laps:0, 1 : laps + 1]).astype(int)
    times = (lags[:, None] + np.arange(-slack, slack + 1))[..., None] + np.arange(*run[:2])
    padded = np.r_[gaps, np.nan][np.where((times >= 0) & (times < len(gaps)), times, -1)]
    seen = np.isfinite(padded).sum(axis=2)
    means = np.nansum(padded, axis=2) / np.maximum(seen, 1)
    own = np.where(np.isfinite(padded), np.nan_to_num(gaps[run.start : run.stop], nan=run.size), 0)
    sizes = own.sum(axis=2) / np.maximum(seen, 1)
    # Neighbouring periods share some noise. A year with a tenth of the run's height is ordinary.
    # A season's height varies, and tends to be greatest in the year in which it stood out.
    noise = variance * (0.3 + 0.7 / np.maximum(seen, 1)) + (sizes / 10) ** 2
    spread = noise + (0.4 * sizes) ** 2
    ratios = (means**2 / noise - (means - 0.7 * sizes) ** 2 / spread - np.log(spread / noise)) / 2
    ratios = np.log(np.exp(ratios.clip(-50, 50)).mean(axis=1)).clip(-_MOST_PER_YEAR, _MOST_PER_YEAR)
    covered = seen[:, slack] / length
    others = np.average(means[:, slack], weights=covered) if covered.max() > 0.5 else None
    if run.stop == len(gaps) and others is None:  # A season and a one-off both pass.
        return None, 0.0
    return others, float(expit(odds + ratios @ covered))


def _lasting(run: Run, factor: float, year: float | None) -> float:
    """Return the chance that a run that has gone on so far is a shift, if it is not seasonal.

    A one-off's length has a Lomax distribution, and its log size has Student's t. A dip goes on for
    another month in monthly data, or two weeks in finer data, and a peak for a third as long. A
    peak is the lower for being spread over more periods.
    """
    length, is_dip = run.stop - run.start, run.size < 0
    extra = max(np.sqrt((year or 12) / 12), (year or 12) / 25) * (1 if is_dip else 1 / 3)
    prior = _ENDS if factor == 0 else _FALLS if is_dip else _RISES
    odds = logit(prior) + 6 * np.log1p((length - 1) / (6 * extra))
    if factor == 0:
        return float(expit(odds))
    one_off_scale = _ONE_OFF_SCALE / (1 if is_dip else np.sqrt(length))
    scales = np.maximum([0, one_off_scale], _SHIFT_SCALE)
    size = np.log(factor) if is_dip else run.size
    shift, one_off = -3 * np.log1p((size / scales) ** 2 / 5) - np.log(scales)
    return float(expit(odds + shift - one_off))
