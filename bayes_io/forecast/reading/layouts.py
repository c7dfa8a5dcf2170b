"""Which column is which."""

from dataclasses import dataclass, field

import numpy as np

from bayes_io.forecast.reading import names
from bayes_io.forecast.reading.dates import label_of
from bayes_io.forecast.reading.headers import NoTableError, Table, period_columns
from bayes_io.forecast.reading.options import Options
from bayes_io.forecast.reading.quantities import is_number, to_number


@dataclass
class Layout:
    """Columns by role.

    ``long`` has one column of values, ``wide`` one per period and ``transposed`` one per item.
    """

    kind: str
    values: list[int]
    items: list[int] = field(default_factory=list)
    dates: list[int] = field(default_factory=list)  # a date, or a year and its subdivisions
    lead_time: int | None = None
    #: Unused columns that may hold the units, where the quantity may be money.
    rivals: list[int] = field(default_factory=list)
    #: Unused columns that would tell apart the rows of one item and date.
    keys: list[int] = field(default_factory=list)


def find_layout(table: Table, options: Options) -> Layout:
    lead_time = table.find(options.lead_time, "--lead-time") if options.lead_time else None
    given = [options.item] if isinstance(options.item, str | int) else options.item or []
    items = [table.find(name, "--item") for name in given if name is not False]
    free = [n for n in range(len(table.headings)) if n != lead_time and n not in items]
    periods = _wide_columns(table, options)
    if periods:
        periods = [n for n in periods if n in free]
        free = [n for n in free if n not in periods and table.cells[:, n].any()]
        years = [n for n in free if _unit_of(table, n) == "year"][:1]
        labels = [label_of(table.headings[n], options, heading=True) for n in periods]
        if not all(label and label.kind in ("yearless", "index") for label in labels):
            years = []
        if options.item is None:
            items = _wide_item(table, [n for n in free if n not in years], periods, options)
        return Layout("wide", periods, items, years, lead_time)
    quantity = [table.find(options.quantity, "--quantity")] if options.quantity else []
    quantity = [table.add_ones()] if options.count_rows else quantity
    dates = _date_columns(table, [n for n in free if n not in quantity], options)
    free = [n for n in free if n not in dates + quantity]
    if not (quantity or items) and _is_transposed(table, free, dates, options):
        values = [n for n in free if table.headings[n] != "" and _is_series(table, n)]
        calendar = [n for n in values if _is_calendar(table, n)]
        trailing = [n for n in values if calendar and values[0] < calendar[0] < n]
        extra = calendar + [n for n in trailing if names.is_incidental(table.headings[n])]
        values = [n for n in values if n not in extra] or values
        return Layout("transposed", values, [], dates, lead_time)
    # An empty column of items is kept, to be reported: its rows are not all one item.
    free = [
        n for n in free if table.cells[:, n].any() or names.rank(table.headings[n], "item") == 0
    ]
    quantity = quantity or [_quantity_column(table, free)]
    if options.item is None:
        items = _long_item(table, [n for n in free if n not in quantity], dates)
    free = [n for n in free if n not in quantity + items]
    rivals = _counts(table, free) if names.may_be_money(table.headings[quantity[0]]) else []
    keys = _keys(table, free, items + dates)
    return Layout(
        "long", quantity, items, dates, lead_time, [] if options.quantity else rivals, keys
    )


def _is_calendar(table: Table, column: int) -> bool:
    clock = names.words(table.headings[column]) in ("hour", "hours", "weekday", "day of week")
    return clock or _unit_of(table, column) is not None


def _amounts(table: Table, free: list[int]) -> list[int]:
    """The columns of numbers that are no codes."""
    return [
        n
        for n in free
        if _holds_numbers(table, n)
        and not _is_row_number(table, n)
        and not (
            names.rank(table.headings[n], "item") is not None
            or names.is_identifier(table.headings[n])
        )
    ]


def _counts(table: Table, free: list[int]) -> list[int]:
    whole = [
        n for n in _amounts(table, free) if not (_has_fractions(table, n) or _is_calendar(table, n))
    ]
    return [
        n
        for n in whole
        if not names.is_incidental(table.headings[n]) and _count_distinct(table, [n]) > 2
    ]


def _keys(table: Table, free: list[int], known: list[int]) -> list[int]:
    """The columns of few values that make each row's ``known`` columns unique."""
    few = [n for n in free if _count_distinct(table, [n]) <= len(table.rows) / 3]
    repeated = few and _count_distinct(table, known) < len(table.rows)
    return [n for n in few if repeated and _count_distinct(table, [n, *known]) == len(table.rows)]


def _wide_columns(table: Table, options: Options) -> list[int]:
    if (
        options.layout in ("long", "transposed")
        or options.count_rows
        or (options.date and not options.layout)
    ):
        return []
    periods, could_be_codes = period_columns(table, options)
    if options.layout == "wide":
        if not periods:
            raise NoTableError(f"Row {table.header_row} has no headings that are periods.")
        return periods
    if could_be_codes:
        _check_header(table, options)
        others = [n for n in range(len(table.headings)) if n not in periods]
        named_item = bool(options.item) or bool(_best_named(table, others, "item"))
        timed = [n for n in others if _holds_dates(table, n, options)]
        named_time = [n for n in _best_named(table, others, "date") if _unit_of(table, n) != "year"]
        label = label_of(table.headings[periods[0]], options, heading=True)
        codes = label is not None and names.rank(label.word, "item") is not None
        if codes or ((timed or named_time) and (not named_item or len(periods) < len(others))):
            return []
    return periods


def _check_header(table: Table, options: Options) -> None:
    """Numbered periods run one way, and a row of data does not."""
    numbers = [to_number(heading, ".") for heading in table.headings]
    if (
        None not in numbers
        and len(set(np.sign(np.diff(np.array(numbers[1:]))))) > 1
        and not options.header_row
    ):
        raise NoTableError(
            f"There seems to be no header: row {table.header_row} holds only numbers, in no order. "
            "Add a row of headings, such as Item, Year, Month and Quantity."
        )


def _best_named(table: Table, columns: list[int], role: str) -> list[int]:
    ranks = {n: rank for n in columns if (rank := names.rank(table.headings[n], role)) is not None}
    return [n for n in ranks if ranks[n] == min(ranks.values())]


def _unit_of(table: Table, column: int) -> str | None:
    """The unit of a column such as Year or Week no."""
    words = [w for w in names.words(table.headings[column]).split() if w not in _QUALIFIERS]
    return names.UNIT_WORDS.get(words[0]) if len(words) == 1 and len(words[0]) > 1 else None


_QUALIFIERS = ("no", "nr", "num", "number", "name", "fiscal", "calendar", "iso", "order", "sales")


def _mostly(flags: list[bool]) -> bool:
    return 2 * sum(flags) > len(flags)


def _holds_dates(table: Table, column: int, options: Options) -> bool:
    """Dates that could be nothing else: a number such as 45322 needs a heading to vouch for it."""
    sample = table.sample(column)[:40]
    labels = [label_of(value, options) for value in sample]
    return _mostly(
        [
            label is not None
            and label.kind not in ("index", "yearless")
            and (not is_number(value) or (len(str(value)) > 7 and _is_plausible_day(label.parts)))
            for value, label in zip(sample, labels, strict=True)
        ]
    )


def _is_plausible_day(parts: tuple[int, ...]) -> bool:
    return len(parts) == 3 and 1 <= parts[1] <= 12 and 1 <= parts[2] <= 31


def _holds_numbers(table: Table, column: int) -> bool:
    return _mostly([is_number(value) for value in table.sample(column)[:40]])


def _is_series(table: Table, column: int) -> bool:
    return _holds_numbers(table, column) or not table.sample(column)


def _is_row_number(table: Table, column: int) -> bool:
    """The unnamed index that pandas and R write."""
    unnamed = names.words(table.headings[column]) in ("", "index", "row", "unnamed 0")
    return unnamed and any(table.headings) and _holds_numbers(table, column)


def _ambiguous(table: Table, columns: list[int], role: str) -> ValueError:
    return ValueError(
        f"The {role} could be in any of the columns {table.names(columns)}. "
        f"Say which with --{role}."
    )


def _date_columns(table: Table, free: list[int], options: Options) -> list[int]:
    units = {_unit_of(table, n): n for n in free if not _holds_dates(table, n, options)}
    if options.date:
        found = [table.find(options.date, "--date")]
    else:
        named = [n for n in free if names.rank(table.headings[n], "date") is not None]
        dated = [n for n in free if _holds_dates(table, n, options)]
        dated = [n for n in dated if n in named or names.rank(table.headings[n], "item") is None]
        usable = [n for n in named if any(label_of(v, options) for v in table.sample(n)[:40])]
        found = _best_named(table, dated, "date") or dated or _best_named(table, usable, "date")
        if not found and free and _is_row_number(table, free[0]) and options.layout:
            found = free[:1]
        found = found or _best_named(table, named, "date")
    if not found:
        raise NoTableError(
            f"No dates were found, in the headings {table.names(range(len(table.headings)))} or "
            "below them. Name the column of dates with --date, or the header with --header-row."
        )
    if "year" in units and all(n in units.values() for n in found):
        for parts in (["month", "day"], ["week"], ["month"], ["quarter"]):
            columns = [units.get(unit, -1) for unit in parts]
            if -1 not in columns and (not options.date or found[0] == columns[-1]):
                return [units["year"], *columns]
    numbered = names.words(table.headings[found[0]]) == "period" and not options.date
    if "year" in units and numbered and not _holds_dates(table, found[0], options):
        return [units["year"], found[0]]
    if any((table.cells[:, n] != table.cells[:, found[0]]).any() for n in found):
        full = [n for n in found if _unit_of(table, n) is None]
        if len(full) != 1:
            raise _ambiguous(table, found, "date")
        return full
    return found[:1]


def _is_transposed(table: Table, free: list[int], dates: list[int], options: Options) -> bool:
    """A row per period, and nothing beside the date but a column of numbers per item."""
    named = [n for n in free if table.headings[n] != ""]
    if options.layout or options.item is False:
        return options.layout == "transposed"
    if _best_named(table, named, "quantity") or _best_named(table, named, "item"):
        return False
    if _count_distinct(table, dates) < len(table.rows) - 2 * (len(named) > 2):  # totals aside
        return False
    series = [n for n in named if _is_series(table, n)]
    others = [n for n in named if n not in {*series} and not names.is_incidental(table.headings[n])]
    if others or not series or any(names.is_incidental(table.headings[n]) for n in series[:1]):
        return False
    return len(series) > 2 or not any(names.is_incidental(table.headings[n]) for n in series)


def _quantity_column(table: Table, free: list[int]) -> int:
    found = _best_named(table, free, "quantity")
    if len(found) > 1:
        found = [n for n in found if _holds_numbers(table, n)] or found
    if not found:
        numeric = _amounts(table, free)
        found = [n for n in numeric if not names.is_incidental(table.headings[n])]
        if not found and len(numeric) == 1:  # pandas calls a melted column "value"
            found = [n for n in numeric if names.words(table.headings[n]) in ("value", "amount")]
    if not found:
        raise NoTableError(
            f"No column of quantities was found among {table.names(free)}. Name it with "
            "--quantity, or give --count-rows if each row is one unit."
        )
    if len(found) > 1:
        raise _ambiguous(table, found, "quantity")
    return found[0]


def _count_distinct(table: Table, columns: list[int]) -> int:
    return len(np.unique(table.cells[:, columns], axis=0 if len(columns) > 1 else None))


def _one_of(table: Table, found: list[int]) -> list[int]:
    """Of several columns that name the item, any will do if they name the same items."""
    if len(found) > 1:
        if _count_distinct(table, found) > min(_count_distinct(table, [n]) for n in found):
            raise _ambiguous(table, found, "item")
        found = sorted(found, key=lambda n: " " in str(table.sample(n)[:1]))
    return found[:1]


def _long_item(table: Table, free: list[int], dates: list[int]) -> list[int]:
    if found := _best_named(table, free, "item"):
        return _one_of(table, found)
    found = [
        n for n in free if not (names.is_incidental(table.headings[n]) or _is_row_number(table, n))
    ]
    found = [
        n for n in found if not (names.roles_of(table.headings[n]) or _has_fractions(table, n))
    ]
    # A column that differs in every row numbers the orders.
    found = [
        n
        for n in found
        if _count_distinct(table, [n]) < len(table.rows) or not _holds_numbers(table, n)
    ]
    if _count_distinct(table, dates) == len(table.rows):
        found = [n for n in found if not _holds_numbers(table, n)]
    plain = names.words(table.headings[found[0]]) == "id" if found else False
    if len(found) > 1 or (found and _holds_numbers(table, found[0]) and not plain):
        likely = list(dict.fromkeys(_keys(table, free, dates) + found))
        raise ValueError(
            f"No column is clearly the item; it may be {table.names(likely)}. "
            "Name it with --item, or give --no-item if all the rows are one item."
        )
    return found


def _has_fractions(table: Table, column: int) -> bool:
    numbers = (to_number(value, ".") or to_number(value, ",") for value in table.sample(column))
    return _holds_numbers(table, column) and any(number and number % 1 for number in numbers)


def _wide_item(table: Table, free: list[int], periods: list[int], options: Options) -> list[int]:
    named = [n for n in free if names.rank(table.headings[n], "item") is not None]
    distinct = {n: _count_distinct(table, [n]) for n in free}
    if found := _best_named(table, named, "item"):
        ids = [
            n
            for n in free
            if names.words(table.headings[n]) == "id" and not _holds_numbers(table, n)
        ]
        return [max(found + ids * (not options.sum_repeats), key=distinct.__getitem__)]
    free = [n for n in free if not names.mentions_total(table.headings[n])]
    labels = [n for n in free if not _is_row_number(table, n) and not _has_fractions(table, n)]
    labels = [n for n in labels if not names.is_incidental(table.headings[n])] or [
        n for n in labels if not _holds_numbers(table, n)
    ]
    left = [n for n in labels if n < periods[0] or not _holds_numbers(table, n)]
    left = left or [n for n in free if n < periods[0]]
    return [max(left, key=distinct.__getitem__)] if left else []
