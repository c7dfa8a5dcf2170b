"""From records to a History: what blanks, absent rows and returns mean."""

from collections import defaultdict

import numpy as np

from bayes_io.forecast.history import History
from bayes_io.forecast.reading.account import Account, counted, name_rows
from bayes_io.forecast.reading.headers import Table
from bayes_io.forecast.reading.layouts import Layout
from bayes_io.forecast.reading.lead_times import read_lead_times
from bayes_io.forecast.reading.options import Options
from bayes_io.forecast.reading.records import Records
from bayes_io.forecast.reading.span import Span, find_span
from bayes_io.options import listing

Notes = defaultdict[int | np.integer, list[str]]

_LAYOUTS = {"wide": "wide table, a column per period", "transposed": "table with a column per item"}


class _Cells:
    """The records that fall within the span, ready to be tallied by item and period."""

    def __init__(self, records: Records, span: Span) -> None:
        item, column = np.broadcast_arrays(records.item, span.column[records.time])
        inside = column >= 0
        self.shape = (len(records.codes), len(span.numbers))
        self.rows_used = inside.any(axis=1)
        self.item, self.quantity = item[inside], records.quantity[inside]
        self.flat = self.item.astype(np.int64) * self.shape[1] + column[inside]

    def count(self, chosen: np.ndarray | slice) -> np.ndarray:
        counts = np.bincount(self.flat[chosen], minlength=self.shape[0] * self.shape[1])
        return counts.astype(np.int32).reshape(self.shape)

    def count_by_item(self, chosen: np.ndarray) -> np.ndarray:
        return np.bincount(self.item[chosen], minlength=self.shape[0])

    def total(self) -> np.ndarray:
        sums = np.bincount(self.flat, np.nan_to_num(self.quantity), self.shape[0] * self.shape[1])
        # Rounding makes 0.1 + 0.2 - 0.3 nothing, in whatever order the rows came.
        return np.where(sums % 1 == 0, sums, sums.round(9)).reshape(self.shape)


def assemble(
    table: Table, layout: Layout, records: Records, options: Options, account: Account
) -> History:
    if options.blank == "zero":
        records.quantity = _fill_blanks(records)
    span = find_span(records, options, account)
    cells = _Cells(records, span)
    notes: Notes = defaultdict(list)
    demand, listed = cells.total(), cells.count(slice(None))
    _net_returns(demand, cells, notes, account)
    blank = (listed > 0) & (cells.count(~np.isnan(cells.quantity)) == 0)
    demand[blank] = np.nan
    by_period = layout.kind != "long" or _lists_every_period(listed, cells)
    if by_period:
        _mark_absent(demand, listed, span, layout, notes, account)
    if layout.kind != "wide" and by_period and not span.regrouped:
        _note_repeats(
            listed, table.names(layout.keys) if layout.keys else "another column", notes, account
        )
    if (
        layout.kind == "long"
        and not by_period
        and (empty := np.isnan(records.quantity[:, 0])).any()
    ):
        account.facts["No quantity"] = name_rows(table.rows[empty])
    _note_blanks(demand, blank, by_period, span, account)
    _note_ends(demand, span, account)
    _note_codes(records.codes, table, notes, account)
    lead_times = None
    if layout.lead_time is not None:
        lead_times, varied = read_lead_times(
            table, layout.lead_time, records, span, options, account
        )
        for item in np.flatnonzero(varied):
            notes[item].append("several lead times, the longest is used")
    account.set_aside("outside the span", table.rows[~cells.rows_used])
    long = "long table by period" if by_period else "order log, with no row for no demand"
    account.facts = _summary(_LAYOUTS.get(layout.kind, long), records, span, table) | account.facts
    return History(
        items=tuple(records.codes),
        periods=span.calendar.index(span.numbers),
        demand=demand,
        orders=cells.count_by_item(cells.quantity > 0),
        period=span.calendar.name,
        period_days=span.calendar.days,
        lead_times=lead_times,
        notes=tuple("; ".join(notes.get(item, ())) for item in range(len(demand))),
        account=account.close(int(cells.rows_used.sum())),
    )


def _fill_blanks(records: Records) -> np.ndarray:
    """Blanks become zeros, except in periods after the last quantity, which have yet to come."""
    times = np.broadcast_to(records.times.values[records.time], records.quantity.shape)
    blank = np.isnan(records.quantity)
    return np.where(blank & (times <= times[~blank].max(initial=times.min())), 0, records.quantity)


def _summary(layout: str, records: Records, span: Span, table: Table) -> dict[str, str]:
    calendar, times = span.calendar, records.times
    first, last = (calendar.show(number) for number in span.numbers[[0, -1]])
    if not times.dated:
        written = dict(zip(map(str, times.values), records.labels, strict=True))
        first, last = (f"{written.get(end, end)!r}" for end in (first, last))
    return table.grid.facts | {
        "Layout": layout,
        "Items": f"{len(records.codes):,}",
        "Period": calendar.name if calendar.days else "of unknown length",
        "Span": f"{first} to {last}, {counted(len(span.numbers), 'period')}"
        + (f" (dates have the {times.reading})" if times.reading else ""),
    }


def _net_returns(demand: np.ndarray, cells: _Cells, notes: Notes, account: Account) -> None:
    negative = cells.quantity < 0
    if not negative.any():
        return
    if negative.sum() > 4 * (cells.quantity > 0).sum():
        raise ValueError(
            "Nearly all the quantities are negative, which would make them returns. If they are "
            "issues from stock, change their sign."
        )
    returns = cells.count_by_item(negative)
    for item in np.flatnonzero(returns):
        notes[item].append(f"{counted(returns[item], 'return')} netted")
    units, excess = -cells.quantity[negative].sum(), -demand[demand < 0].sum()
    account.facts["Returns"] = (
        f"{negative.sum():,} negative quantities ({units:,.10g} units), netted against the item's "
        f"demand in the same period; {abs(excess):,.10g} units beyond that are ignored"
    )
    demand[demand < 0] = 0


def _within_runs(present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each period is at or after an item's first row, and at or before its last."""
    started = np.logical_or.accumulate(present, axis=1)
    return started, np.logical_or.accumulate(present[:, ::-1], axis=1)[:, ::-1]


def _lists_every_period(listed: np.ndarray, cells: _Cells) -> bool:
    """A table by period writes out its zeros. A log, or a table without them, has gaps instead."""
    present = listed[:, listed.any(axis=0)] > 0
    started, unfinished = _within_runs(present)
    if (np.abs(cells.quantity) > 0).all():
        return bool((listed == 1).all())
    return bool(present.sum() >= 0.9 * (started & unfinished).sum() and _is_regular(listed, cells))


def _is_regular(listed: np.ndarray, cells: _Cells) -> bool:
    """A busy log also fills every period, but with any number of rows and hardly a zero."""
    counts = listed[listed > 0]
    return bool(np.mean(counts == np.median(counts)) > 0.8 or np.mean(cells.quantity == 0) > 0.1)


def _mark_absent(
    demand: np.ndarray,
    listed: np.ndarray,
    span: Span,
    layout: Layout,
    notes: Notes,
    account: Account,
) -> None:
    """In a table by period, an item is new before its first row, and silent after its last."""
    started, unfinished = _within_runs(listed > 0)
    demand[~started] = np.nan
    covered = listed.any(axis=0)
    for item in np.flatnonzero((~unfinished & started & covered).any(axis=1)):
        notes[item].append("its rows end early, read as no demand since")
    missing = np.flatnonzero(~covered & unfinished.any(axis=0) & started.any(axis=0))
    if not len(missing):
        return
    if layout.kind == "wide" and len(missing) > 3 * covered.sum() and span.calendar.days != 1:
        raise ValueError(
            f"The columns are not evenly spaced: read by {span.calendar.name}, {len(missing):,} "
            "periods have no column. Correct the headings, or give --period."
        )
    if span.calendar.days == 1:
        account.facts["Closed days"] = f"{len(missing):,} days are not listed, read as no demand"
        return
    demand[:, missing] = np.nan
    shown = listing([span.calendar.show(number) for number in span.numbers[missing]], limit=3)
    account.doubts.append(
        f"The table skips {shown}, which is read as unobserved. Check the dates or headings there, "
        "or add zeros if there was no demand."
    )


def _note_repeats(listed: np.ndarray, key: str, notes: Notes, account: Account) -> None:
    repeated = (listed > 1).sum(axis=1)
    if repeated.any():
        for item in np.flatnonzero(repeated):
            notes[item].append(f"several rows added up in {counted(repeated[item], 'period')}")
        account.doubts.append(
            f"Duplicate rows for one item and period were added up, in "
            f"{counted(int(repeated.sum()), 'case')}. Delete them if they are copies, or give "
            f"--item for each column that names an item, if {key} tells them apart."
        )


def _note_blanks(
    demand: np.ndarray, blank: np.ndarray, by_period: bool, span: Span, account: Account
) -> None:
    if not blank.any():
        return
    account.facts["Blank cells"] = (
        f"{blank.sum():,} in {counted(int(blank.any(axis=1).sum()), 'item')}, read as unobserved"
    )
    started, unfinished = _within_runs(~np.isnan(demand))
    inside, year = blank & started & unfinished, round(365 / (span.calendar.days or 1e-9))
    run = inside.cumsum(axis=1)
    years = int(
        (run - np.maximum.accumulate(run * ~inside, axis=1) >= max(year, 2)).any(axis=1).sum()
    )
    pivot = inside.mean() > 0.1 and not (demand == 0).any()
    if by_period and (pivot or years):
        sign = "The table has many blank cells and no zeros, as a pivot table does."
        sign = (
            sign
            if pivot
            else f"A whole year or more is blank within the history of {counted(years, 'item')}."
        )
        account.doubts.append(
            f"{sign} Blanks are read as unobserved, which overstates demand if they mean none: "
            "then give --blank zero."
        )


def _note_ends(demand: np.ndarray, span: Span, account: Account) -> None:
    """An export that starts or ends in mid-month has a period there that looks like a collapse."""
    for end, flag, way in ("last", "--end", 1), ("first", "--start", -1):
        ordered, numbers = demand[:, ::way], span.numbers[::way]
        # Silent periods at the very end are one with the last.
        silent = int(np.argmax((ordered[:, ::-1] > 0).any(axis=0))) if way == 1 else 0
        edge = len(numbers) - max(silent, 1)
        seen = ordered[np.isfinite(ordered[:, edge])] if edge > 2 else ordered[:0]
        if span.calendar.days != 1 and (fall := _fall(seen, edge, span.calendar.days)):
            account.doubts.append(
                f"In the {end} period {fall}. If the data covers only part of it, give {flag} "
                f"{span.calendar.show(numbers[edge - 1])}."
            )


def _fall(demand: np.ndarray, edge: int, days: float | None) -> str:
    """How a period falls far below the twelve beside it, unless it did so a year away too."""
    year = round(365 / days) if days else 0
    series = {
        "the items with demand were": (demand > 0).sum(axis=0),
        "demand was": np.nansum(demand, axis=0),
    }
    for what, values in series.items():
        value, beside = values[edge], values[max(edge - 12, 0) : edge]
        if not len(demand) or beside.min() < 20 or value >= 0.7 * beside.min():
            continue
        logs = np.log(beside)
        seasonal = 1 < year <= edge and values[edge - year] < 1.4 * value
        if not seasonal and value < np.exp(
            logs.mean() - 3 * logs.std(ddof=1) * (1 + 4 / len(logs))
        ):
            return f"{what} {value:,.0f}, against at least {beside.min():,.0f} in those beside it"
    return ""


def _note_codes(codes: list[str], table: Table, notes: Notes, account: Account) -> None:
    alike = defaultdict(list)
    for item, code in enumerate(codes):
        alike["".join(code.casefold().split())].append(item)
    groups = [group for group in alike.values() if len(group) > 1]
    for group in groups:
        for item in group:
            notes[item].append(f"kept apart from {codes[group[item == group[0]]]!r}")
    if groups:
        account.facts["Similar codes"] = (
            f"{sum(map(len, groups)):,} differ only in letter case or spaces, such as "
            f"{listing(codes[item] for item in groups[0])}, and are kept apart"
        )
    accented = next((code for code in codes if not code.isascii()), None)
    if accented and table.grid.guessed_encoding:
        account.doubts.append(
            f"The file is not Unicode, and was read as {table.grid.guessed_encoding}. If codes "
            f"such as {accented!r} look wrong, give --encoding."
        )
