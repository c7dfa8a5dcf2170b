"""Which periods the history covers."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_io.arrays import Mask
from bayes_io.forecast.reading import periods
from bayes_io.forecast.reading.dates import parse_times
from bayes_io.forecast.reading.options import Options
from bayes_io.forecast.reading.records import Records
from bayes_io.reporting.text.wording import count
from bayes_io.tables.account import Account
from bayes_io.tables.grid import as_text, clean
from bayes_io.tables.limits import check_size


@dataclass
class Span:
    calendar: periods.Calendar
    numbers: np.ndarray  # the periods, as the calendar numbers them
    column: np.ndarray  # for each of the records' times, its place in ``numbers``, or -1
    regrouped: bool  # whether each period adds up several of the file's own


def find_span(records: Records, options: Options, account: Account) -> Span:
    """Find the periods from the first quantity to the last, leaving out blank future ones."""
    times = records.times
    time = np.broadcast_to(records.time, records.quantity.shape)
    counts = np.bincount(time[~np.isnan(records.quantity)], minlength=len(times.values))
    start, end = (
        None if value is None else read_time(value, flag, times.dated, options, flag == "--end")
        for flag, value in (("--start", options.start), ("--end", options.end))
    )
    inside = times.values >= (-np.inf if start is None else start)
    inside &= times.values <= (np.inf if end is None else end)
    if not counts[inside].any():
        limited = " between --start and --end" if counts.any() else ""
        raise ValueError(f"There are no quantities{limited}.")
    written, places = np.unique(times.values[inside], return_inverse=True)
    weights = np.bincount(places, counts[inside])
    present = written[weights > 0]
    _check_stray_dates(records, present, weights[weights > 0], options, account)
    calendar = natural = periods.natural_calendar(times, written, weights + 1e-3)
    if options.period is not None:
        calendar = periods.chosen_calendar(options.period, natural, times, int(present[-1]))
    first, last = periods.whole_periods(calendar, natural, present, start, end)
    if start is not None and calendar.days == natural.days:
        skipped = times.values[~inside & (times.values < start)]
        first += int(first in calendar.number(skipped) and first not in calendar.number(present))
    if last < first:
        raise ValueError(f"The data does not cover one whole {calendar.name}. Shorten --period.")
    remedy = "Give a longer --period, or a later --start."
    check_size(len(records.codes) * (last - first + 1), "item-periods", remedy)
    number = calendar.number(times.values)
    kept = inside & (number >= first) & (number <= last)
    if partial := sorted(set(number[inside & ~kept & (counts > 0)])):
        account.facts["Incomplete periods"] = ", ".join(map(calendar.show, partial)) + " (left out)"
    regrouped = calendar.days != natural.days and times.dated
    return Span(calendar, np.arange(first, last + 1), np.where(kept, number - first, -1), regrouped)


def read_time(value: object, flag: str, dated: bool, options: Options, is_end: bool) -> int:
    """Return a flag's date or number as a time. A month given as an end is included whole."""
    text, reading = clean(value), Options(dayfirst=options.dayfirst)
    if not dated and re.fullmatch(r"-?\d+", as_text(text)):
        return int(as_text(text))
    try:
        bound = parse_times([text], lambda _: flag, reading, None, headings=False)
    except ValueError:
        bound = None
    if bound is None or bound.dated != dated:
        form = "a date such as 2024-01-31" if dated else "the number of a period"
        raise ValueError(f"{flag} must be {form}, not {as_text(text)!r}.")
    if is_end and bound.dated and bound.unit:
        calendar = periods.natural_calendar(bound, bound.values, np.ones(1))
        return int(calendar.start(calendar.number(bound.values) + 1)[0]) - 1
    return int(bound.values[0])


def find_excluded(index: pd.Index, days: float | None, options: Options) -> tuple[Mask, str]:
    """Mark the periods that --exclude touches, and describe them. ``days`` is a period's length."""
    dated, given = isinstance(index, pd.DatetimeIndex), options.exclude
    starts = index.to_numpy().astype("M8[D]" if dated else int).astype(int)
    stops = np.r_[starts[1:], starts[-1] + (np.ceil(days or 1) if dated else 1)]
    spans = list(given) if isinstance(given, list | tuple) else [given]
    excluded = np.zeros(len(index), dtype=bool)
    for span in spans:
        ends = span.split("..", 1) if isinstance(span, str) else [span]
        first = read_time(ends[0], "Each end of --exclude", dated, options, is_end=False)
        last = read_time(ends[-1], "Each end of --exclude", dated, options, is_end=True)
        if last < first or not (touched := (stops > first) & (starts <= last)).any():
            cause = "ends before it begins" if last < first else "is outside the history"
            whole = "..".join(str(x.date() if dated else x) for x in index[[0, -1]])
            raise ValueError(f"--exclude {span} {cause}. Give a span within {whole}.")
        excluded |= touched
    if excluded.all():
        raise ValueError("--exclude leaves no period to forecast from. Give a shorter span.")
    given_spans = ", ".join(map(str, spans))
    return excluded, f"{given_spans}: {count(excluded.sum(), 'period')}, read as unobserved"


def _check_stray_dates(
    records: Records, present: np.ndarray, counts: np.ndarray, options: Options, account: Account
) -> None:
    """Report dates far from all others. A mistyped year would add years of zeros to each item."""
    if len(present) < 4:
        return
    gaps = np.diff(present)
    widest = int(gaps.argmax())
    before, after = counts[: widest + 1].sum(), counts[widest + 1 :].sum()
    late = after < before if min(before, after) <= counts.sum() / 50 else widest >= len(gaps) / 2
    strays, rest = (present[widest + 1 :], present[: widest + 1])[:: 1 if late else -1]
    bounded = (options.end if late else options.start) is not None
    if bounded or len(strays) > max(2, len(present) / 50) or len(rest) < 3:
        return
    gap, year = gaps[widest], 365 if records.times.dated else 12
    if gap < max(year / 6, 8 * np.diff(rest).max()):
        return
    index = int(np.argmax(records.times.values == strays[0 if late else -1]))
    edge = int(rest[-1 if late else 0])
    message = (
        f"{records.locate(index)}: {as_text(records.labels[index])!r} is {gap:,} "
        f"{'days' if records.times.dated else 'periods'} {'after' if late else 'before'} all the "
        f"other dates. Correct it, or leave it out with --{'end' if late else 'start'} "
        f"{np.datetime64(edge, 'D') if records.times.dated else edge}."
    )
    if gap > max(4 * year, rest[-1] - rest[0]):
        raise ValueError(message)
    account.warnings.append(message)
