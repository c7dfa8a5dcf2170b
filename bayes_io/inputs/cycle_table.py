"""Arrange counts or timestamps as a table of cycles by bins, and query what may be a mistake."""

import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bayes_io.arrays import Array
from bayes_io.exceptions import ModelWarning
from bayes_io.inputs import checks, data, labels, times
from bayes_io.stats.checks.rounding import resolution
from bayes_io.warning_log import warn

_DAY = pd.Timedelta("1D")
#: Cycles of a day start at midnight, and those of a week on Monday.
_A_MONDAY = pd.Timestamp("2001-01-01")
_MOST_CELLS = 10_000_000
#: A log is taken to have begun late, or ended early, if the zeros are less likely than this.
_IMPLAUSIBLE = 0.01
#: Fewer timestamps may all fall on a round time by chance.
_FEWEST = 8


class CycleTable(NamedTuple):
    counts: Array
    #: The number of whole days in a cycle, or 1.
    days: int = 1
    #: The first cycle's weekday, if the cycles are dated days.
    weekday: int | None = None


def from_counts(name: str, counts: Any) -> CycleTable:
    """A table whose rows are labelled by date is put on the calendar."""
    counts = labels.as_pandas(counts)
    table = data.amounts("counts", counts, missing=True)
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or not table.size:
        raise ValueError(f"counts must be a table of cycles by bins, but has shape {table.shape}.")
    checks.reject(table % 1 > 0, table, "counts", "counts must be whole numbers")
    _query_blanks(name, table)
    dates = _dates(counts.index) if isinstance(counts, labels.Labelled) else None
    if dates is None:
        return CycleTable(table)
    days = np.asarray((dates - dates.min()) / _DAY)
    if not data.is_whole(days) or np.gcd.reduce(days.astype(int)) != 1 or not dates.is_unique:
        return CycleTable(table[np.argsort(days, kind="stable")])
    _check_size((days.max() + 1) * table.shape[1])
    calendar = np.full((int(days.max()) + 1, table.shape[1]), np.nan)
    calendar[days.astype(int)] = table
    # Rows that are mostly weeks or months apart are not days.
    daily = np.median(np.diff(np.sort(days))) < 7
    return _dated(calendar, dates.min().weekday()) if daily else CycleTable(table[np.argsort(days)])


def _dates(index: pd.Index) -> pd.DatetimeIndex | None:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index[0], str | datetime.date):
        return None
    try:
        readable = not isinstance(index[0], str) or datetime.datetime.fromisoformat(index[0])
        return times.local("The dates of counts", index).clock if readable else None
    except (ValueError, TypeError):
        return None


def _dated(table: Array, weekday: int) -> CycleTable:
    """A log of under a week has not seen every weekday."""
    return CycleTable(table, weekday=weekday if len(table) >= 7 else None)


def _query_blanks(name: str, table: Array) -> None:
    """Warn if NaN may stand for 0: there are many, in bins that are quiet enough for zeros."""
    blank = np.isnan(table[np.isfinite(table).any(axis=1)])
    if blank.size and not (table == 0).any() and blank.sum() >= 5:
        means = np.nansum(table, axis=0) / np.maximum(np.sum(~blank, axis=0), 1)
        if np.sum(len(blank) * np.exp(-means)[blank.any(axis=0) & (means > 0)]) > blank.sum() / 5:
            warn(
                f"The counts of {name!r} have {blank.sum():,} NaN and not one zero. NaN is taken "
                "as unobserved, so if it means no arrivals the rates are too high. In that case "
                "pass counts.fillna(0), or the timestamps.",
                ModelWarning,
            )


def from_timestamps(name: str, timestamps: Any, cycle: Any, bin: Any, start: Any) -> CycleTable:
    log = times.local("timestamps", timestamps)
    if not len(log.clock):
        raise ValueError("There are no timestamps.")
    dated, given = isinstance(log.clock, pd.DatetimeIndex), start is not None
    if dated:
        cycle = times.length("cycle", _DAY if cycle is None else cycle)
        start = times.offset("cycle_start", start) if given else 0 * _DAY
        nanoseconds = (log.clock - _A_MONDAY).to_numpy("m8[ns]").view("i8")
        step = pd.Timedelta(np.gcd.reduce(np.append(nanoseconds, _DAY.value)))
        if bin is None and step == _DAY and len(log.clock) >= _FEWEST and cycle >= _DAY:
            bin = _DAY
            warn(
                f"The timestamps of {name!r} have no time of day, so a bin is a whole day and "
                'arrivals gives times in days. Pass bin="1D" to say so.',
                ModelWarning,
            )
        bin = times.length("bin", "1h" if bin is None else bin)
        origin, days = _A_MONDAY + start, cycle / _DAY
    else:
        start = start if given else 0
        real = all(isinstance(x, int | float | np.number) for x in (cycle, bin, start))
        if not (real and np.isfinite([cycle, bin, start]).all() and min(cycle, bin) > 0):
            raise ValueError(
                "Timestamps that are numbers need cycle and bin as positive numbers in the same "
                "unit, and any cycle_start in that unit too."
            )
        origin, days, step = start, 1.0, resolution(np.asarray(log.clock - log.clock.min()))
    size = round(cycle / bin)
    if size < 1 or abs(cycle / bin - size) > 1e-9 * size:
        raise ValueError(f"A cycle ({cycle}) must be a whole number of bins ({bin}).")

    position = _in_bins(log.clock, origin, bin)
    first = position.min() // size
    cells = _check_size((position.max() // size - first + 1) * size)
    position -= first * size
    table: Array = np.bincount(position.astype(int), minlength=cells).astype(float)
    # The hour that a change of the clocks skips or repeats has not had its usual length.
    for change in log.changes():
        low, high = _in_bins(change, origin, bin) - first * size
        table[max(int(np.floor(low)), 0) : max(int(np.ceil(high)), 0)] = np.nan
    table = table.reshape(-1, size)
    days = int(days) if days % 1 == 0 and size % days == 0 else 1
    if len(table) > 1:
        _blank_before(table, position.min())
        # A rounded time stands for the whole of its step.
        _blank_before(table[::-1, ::-1], cells - position.max() - step / bin)
    _query_rounding(name, step, bin, len(log.clock))
    if not given:
        _query_start(name, np.nansum(table.reshape(-1, size // days), axis=0), bin)
    if cycle == _DAY:
        return _dated(table, int(first + (start // _DAY)) % 7)
    return CycleTable(table, days)


def _in_bins(clock: pd.Index, origin: Any, bin: Any) -> Array:
    """Measure times in bins. One within rounding error of an edge, as 0.3 / 0.1 is, lies on it."""
    position = np.array((clock - origin) / bin, dtype=float)
    edge = np.round(position)
    return np.where(np.isclose(position, edge, rtol=1e-15, atol=1e-9), edge, position)


def _check_size(cells: float) -> int:
    if not cells <= _MOST_CELLS:
        raise ValueError(f"The times span {cells:,.0f} bins. Check them, or use longer bins.")
    return int(cells)


def _blank_before(table: Array, first: float) -> None:
    """Mark the bins before the log's first arrival as unobserved, if their zeros are implausible.

    ``first`` is that arrival's position in bins. The table is changed in place.
    """
    usual = np.nansum(table[1:], axis=0) / np.maximum(np.isfinite(table[1:]).sum(axis=0), 1)
    missed = usual @ np.clip(first - np.arange(len(usual)), 0, 1)
    if missed > -np.log(_IMPLAUSIBLE):
        table[0, : int(np.ceil(first))] = np.nan


def _query_rounding(name: str, step: Any, bin: Any, count: int) -> None:
    """Warn if some bins hold a tenth more of the possible timestamps than others."""
    steps = bin / step if step else np.inf
    if count >= _FEWEST and steps < 10 and abs(steps - round(steps)) > 1e-3:
        warn(
            f"The timestamps of {name!r} are rounded to {step}, which does not divide a bin "
            f"({bin}), so some bins get too many arrivals. Make bin a multiple of that step.",
            ModelWarning,
        )


def _query_start(name: str, totals: Array, bin: Any) -> None:
    """Warn if both ends of the cycle are busy, and four times as busy as its quietest quarter."""
    width, ends = len(totals) // 4, min(totals[0], totals[-1])
    if not width:
        return
    sums = np.convolve(totals, np.ones(width), "valid")
    quiet = np.flatnonzero(sums == sums.min())
    clear = stats.binom.sf(ends - 1, ends + sums.min(), 4 / (4 + width)) < 1e-3
    if clear and ends > totals.mean() / 2:
        start = (quiet[len(quiet) // 2] + width // 2) * bin
        dated = isinstance(bin, pd.Timedelta)
        option = f'"{start / pd.Timedelta("1h"):g}h"' if dated else f"{start:g}"
        warn(
            f"The cycles of {name!r} start {'at midnight' if dated else 'at 0'}, in the middle of "
            "a busy spell, so each run joins the end of one spell to the start of the next. To "
            f"keep a spell whole, pass cycle_start={option}.",
            ModelWarning,
        )
