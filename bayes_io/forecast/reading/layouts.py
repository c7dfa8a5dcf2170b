"""Deciding the layout of a table, and which columns hold the item, the date and the quantity."""

import re
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import takewhile

import numpy as np

from bayes_io.forecast.reading import names
from bayes_io.forecast.reading.columns import Column, NoTableError, Table
from bayes_io.forecast.reading.dates import label_of
from bayes_io.forecast.reading.headers import period_columns
from bayes_io.tables.numbers import to_number

Columns = list[Column]


@dataclass
class Layout:
    """``long`` has one column of values, ``wide`` one per period, ``transposed`` one per item."""

    kind: str
    values: Columns
    items: Columns
    dates: Columns  # a date, or a year and its subdivisions
    lead_time: Column | None
    group: Column | None
    spare: Columns = field(default_factory=list)  # of a long table: filled, but with no role
    in_stock: Column | None = None


def find_layout(table: Table) -> Layout:
    options = table.options
    lead_time = table.find(options.lead_time, "--lead-time") if options.lead_time else None
    group = table.find(options.group, "--group") if options.group else None
    in_stock = table.find(options.in_stock, "--in-stock") if options.in_stock else None
    given = [options.item] if isinstance(options.item, str | int) else options.item or []
    items = [table.find(name, "--item") for name in given if name is not False]
    free = [c for c in table.columns if c not in (lead_time, group, in_stock, *items)]
    if periods := _wide_columns(table):
        periods = sorted({*periods} & {*free})
        free = [c for c in sorted({*free} - {*periods}) if c.filled]
        labels = [label_of(c.heading, options, heading=True) for c in periods]
        yearless = all(label and label.kind in ("yearless", "index") for label in labels)
        years = [c for c in free if yearless and c.unit == "year"][:1]
        if options.item is None:
            items = _wide_item(table, [c for c in free if c not in years], periods[0])
        return Layout("wide", periods, items, years, lead_time, group)
    quantity = table.matching([options.quantity]) if options.quantity else []
    quantity = [table.add_ones()] if options.count_rows else quantity
    dates = _date_columns(table, [c for c in free if c not in quantity])
    free = [c for c in free if c not in dates + quantity]
    if len(quantity) > 1:
        if items or options.item is False or _best_named(free, "item"):
            raise _ambiguous(table, quantity, "quantity")
        return Layout("transposed", quantity, [], dates, lead_time, group)
    if not (quantity or items) and _is_transposed(table, free, dates):
        values = [c for c in free if c.heading != "" and c.is_series]
        first = next((c for c in values if c.is_calendar), values[0] if values else 0)
        trailing = [c for c in values if values[0] < first < c and c.incidental]
        kept = [c for c in values if not (c.is_calendar or c in trailing or c.is_summary)]
        if _shares_days(table, dates):
            kept = _goods(table, kept)
        return Layout("transposed", kept or values, [], dates, lead_time, group)
    # An empty column of items is kept, to be reported: its rows are not all one item.
    free = [c for c in free if c.filled or c.rank("item") == 0]
    quantity = quantity or [_quantity_column(table, free, dates)]
    free = [c for c in free if c not in quantity]
    items = _long_item(table, free, dates) if options.item is None else items
    spare = [c for c in free if c not in items]
    return Layout("long", quantity, items, dates, lead_time, group, spare, in_stock)


def distinguishing_columns(table: Table, free: Columns, known: Columns) -> Columns:
    """Return the columns of few values that, with ``known``, make every row unique.

    This scans the whole table, so it is called only to word an error or a warning.
    """
    rows = len(table.rows)
    few = [c for c in free if c.distinct <= rows / 3] if table.count(known) < rows else []
    return [c for c in few if table.count([c, *known]) == rows]


def _wide_columns(table: Table) -> Columns:
    """Return the columns that are periods, or none if the table is not wide."""
    options = table.options
    if options.count_rows or (options.layout != "wide" and (options.layout or options.date)):
        return []
    periods, could_be_codes = period_columns(table)
    if options.layout and not periods:
        raise NoTableError(f"Row {table.header_row} has no headings that are periods.")
    if options.layout or not could_be_codes:
        return periods
    # Numbered periods are in order, and a row of data seldom is.
    numbers = [to_number(c.heading, ".") for c in table.columns]
    ways = set() if None in numbers else set(np.sign(np.diff(np.array(numbers[1:]))))
    if len(ways) > 1 and not options.header_row:
        raise NoTableError(
            f"There seems to be no header: row {table.header_row} holds only numbers, in no order. "
            "Add a row of headings, such as Item, Year, Month and Quantity."
        )
    others = sorted({*table.columns} - {*periods})
    named_item = options.item or _best_named(others, "item")
    timed = any(c.holds_dates for c in others)
    timed = timed or any(c.unit != "year" for c in _best_named(others, "date"))
    label = label_of(periods[0].heading, options, heading=True)
    codes = label is not None and names.rank(label.word, "item") is not None
    return [] if codes or (timed and (not named_item or len(periods) < len(others))) else periods


def _best_named(columns: Columns, role: str) -> Columns:
    """Return the columns whose headings name a role most surely."""
    ranks = {c: rank for c in columns if (rank := c.rank(role)) is not None}
    return [c for c in ranks if ranks[c] == min(ranks.values())]


def _ambiguous(table: Table, columns: Columns, role: str, more: str = "") -> ValueError:
    where = f"any of the columns {table.names(columns)}"
    return ValueError(f"The {role} could be in {where}. Say which with --{role}.{more}")


def _date_columns(table: Table, free: Columns) -> Columns:
    options, units = table.options, {c.unit: c for c in free if not c.holds_dates}
    if options.date:
        found = [table.find(options.date, "--date")]
    else:
        named = [c for c in free if c.rank("date") is not None]
        dated = [c for c in free if c.holds_dates and (c in named or c.rank("item") is None)]
        usable = [c for c in named if any(label_of(v, options) for v in c.sample[:40])]
        numbered = [c for c in free[:1] if options.layout and c.is_row_number]
        found = _best_named(dated, "date") or dated or _best_named(usable, "date") or numbered
        found = found or _best_named(named, "date")
    if not found:
        raise NoTableError(
            f"No dates were found, in the headings {table.names(table.columns)} or below them. "
            "Name the column of dates with --date, or the header with --header-row."
        )
    if "year" in units and all(c in units.values() for c in found):
        for parts in (["month", "day"], ["week"], ["month"], ["quarter"]):
            if {*parts} <= {*units} and (not options.date or found[0] == units[parts[-1]]):
                return [units[unit] for unit in ("year", *parts)]
    numbered_periods = found[0].words == "period" and not (options.date or found[0].holds_dates)
    if "year" in units and numbered_periods:
        return [units["year"], found[0]]
    if any((table.cells[:, c] != table.cells[:, found[0]]).any() for c in found):
        if len(full := [c for c in found if c.unit is None]) != 1:
            raise _ambiguous(table, found, "date")
        return full
    return found[:1]


def _is_transposed(table: Table, free: Columns, dates: Columns) -> bool:
    """Whether a row, for a period or a sale, has only a date and a column of numbers per item."""
    named = [c for c in free if c.heading != ""]
    if table.options.layout or table.options.item is False:
        return table.options.layout == "transposed"
    if _best_named(named, "quantity") or _best_named(named, "item"):
        return False
    named = [c for c in named if not c.is_summary] or named
    series = [c for c in named if c.is_series]
    if _shares_days(table, dates) and _is_receipts(table, named):
        return True
    if table.count(dates) < len(table.rows) - 2 * (len(named) > 2):  # totals aside
        return False
    if not series or series[0].incidental or not all(c.is_series or c.incidental for c in named):
        return False
    return len(series) > 2 or not any(c.incidental for c in series)


def _shares_days(table: Table, dates: Columns) -> bool:
    """Whether many rows fall on the same day, as in a log."""
    first = table.cells[:200, dates]
    moments = ("|".join(map(str, table.grid.values_of(row))) for row in first)
    days = {re.sub(r"[ T]\d+:\d[^|]*", "", moment) for moment in moments}
    return 1.5 * len(days) < len(first) or 1.5 * table.count(dates) < len(table.rows)


def _unsold(table: Table, column: Column) -> float:
    """Return the share of the first rows in which a column is blank or zero."""
    values = table.grid.values_of(table.cells[:200, column])
    return float(np.mean([not to_number(value, ".") for value in values]))


def _goods(table: Table, columns: Columns) -> Columns:
    """Return the columns of a log that may be items. One that is large on every sale is not."""

    def is_always_large(column: Column) -> bool:
        numbers = [to_number(x, ".") or 0 for x in column.sample]
        return not _unsold(table, column) and bool(np.median(numbers) > 10)

    goods = [c for c in columns if not names.describes_a_sale(c.heading)]
    is_sparse = any(_unsold(table, c) > 0.1 for c in goods)
    return [c for c in goods if not (is_sparse and is_always_large(c))]


def _is_receipts(table: Table, named: Columns) -> bool:
    """Whether the rows of a log are sales, each of only some of the columns' items."""
    goods = _goods(table, named)
    return all(c.is_series for c in goods) and sum(_unsold(table, c) > 0.1 for c in goods) > 1


def _quantity_column(table: Table, free: Columns, dates: Columns) -> Column:
    named, amounts = _best_named(free, "quantity"), [c for c in free if c.holds_amounts]
    # pandas calls a melted column "value".
    melted = [c for c in amounts if len(amounts) == 1 and c.words in ("value", "amount")]
    found = [c for c in named if c.holds_numbers] or named
    found = found or [c for c in amounts if not c.incidental] or melted
    if not found:
        message = f"No column of quantities was found among {table.names(free)}."
        if others := [c for c in amounts if names.is_other_measure(c.heading)]:
            message += f" By name, money or stock is in {table.names(others)}."
        keys = _best_named(free, "item")[:1]
        items = keys[0].distinct if keys else 1
        by_period = others and table.count(dates) * items == len(table.rows)
        counting = "" if by_period else ", or give --count-rows if each row is one unit"
        raise NoTableError(f"{message} Name it with --quantity{counting}.")
    if len(found) > 1:
        headings, advice = [c.name for c in found], ""
        pattern = f"{_shared_start(headings)}*{_shared_start([x[::-1] for x in headings])[::-1]}"
        picked = [c for c in table.columns if fnmatchcase(c.name, pattern)]
        if picked == found and table.count(dates) == len(table.rows):
            advice = f" If each of them is an item, give --quantity {pattern!r}."
        elif not _best_named(free, "item"):
            advice = " If each of them is an item, give --quantity for each."
        raise _ambiguous(table, found, "quantity", advice)
    return found[0]


def _shared_start(texts: list[str]) -> str:
    return "".join(x[0] for x in takewhile(lambda x: len({*x}) == 1, zip(*texts, strict=False)))


def _long_item(table: Table, free: Columns, dates: Columns) -> Columns:
    if found := _best_named(free, "item"):
        # Of several columns that name the item, any will do if they name the same items.
        if len(found) > 1 and table.count(found) > min(c.distinct for c in found):
            raise _ambiguous(table, found, "item")
        return [min(found, key=lambda c: " " in str(c.sample[:1]))]
    found = [c for c in free if c.may_be_label and not (c.incidental or names.roles_of(c.heading))]
    # A number that differs in every row is an order number, not an item.
    rows, once_each = len(table.rows), table.count(dates) == len(table.rows)
    found = [c for c in found if not (c.holds_numbers and (once_each or c.distinct == rows))]
    if len(found) > 1 or any(c.holds_numbers and c.words != "id" for c in found):
        likely = list(dict.fromkeys(distinguishing_columns(table, free, dates) + found))
        raise ValueError(
            f"No column is clearly the item; it may be {table.names(likely)}. "
            "Name it with --item, or give --no-item if all the rows are one item."
        )
    return found


def _wide_item(table: Table, free: Columns, first_period: Column) -> Columns:
    if candidates := _best_named(free, "item"):
        if not table.options.sum_repeats:
            candidates += [c for c in free if c.words == "id" and not c.holds_numbers]
    else:
        free = [c for c in free if not names.mentions_total(c.heading)]
        labels = [c for c in free if c.may_be_label]
        texts = [c for c in labels if not c.holds_numbers]
        labels = [c for c in labels if not c.incidental] or texts
        candidates = [c for c in labels if c < first_period or not c.holds_numbers]
        candidates = candidates or [c for c in free if c < first_period]
    return sorted(candidates, key=lambda c: -c.distinct)[:1]
