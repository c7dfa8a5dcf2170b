"""Reading each item's lead time, group or stock-outs from a column."""

import numpy as np

from bayes_io.forecast.history import DAYS, span_in_periods
from bayes_io.forecast.reading import names
from bayes_io.forecast.reading.columns import Column, Table
from bayes_io.forecast.reading.periods import Calendar
from bayes_io.forecast.reading.records import Records
from bayes_io.tables.grid import Value, as_text
from bayes_io.tables.numbers import is_missing, to_number

_IN = ("true", "t", "yes", "y", "in", "in stock", "available", "wahr", "ja", "oui", "si")
_OUT = ("false", "f", "no", "n", "out", "out of stock", "oos", "sold out", "falsch", "nein", "non")


def read_lead_times(
    table: Table, column: Column, records: Records, calendar: Calendar
) -> tuple[np.ndarray, np.ndarray]:
    """Return each item's longest lead time in periods (NaN for none), and which have several."""
    stated = (table.options.lead_time_unit or "").removesuffix("s") or names.unit_in(column.heading)
    values, places = table.grid.distinct(table.cells[:, column])
    lengths = np.empty(len(values))
    for index, value in enumerate(values):
        try:
            lengths[index] = _length(value, stated, calendar.days, table.options.decimal)
        except ValueError as error:
            place = table.place(np.argmax(places == index), column)
            raise ValueError(f"{place}: {error}") from None
    longest, shortest = np.full((2, len(records.codes)), np.nan)
    np.fmax.at(longest, records.item[:, 0], lengths[places])
    np.fmin.at(shortest, records.item[:, 0], lengths[places])
    unit = stated or (f"period (a period is one {calendar.name})" if calendar.days else "period")
    table.account.facts["Lead times"] = f"the unit of a plain number is the {unit}"
    plain = np.array([to_number(value, ".") is not None for value in values])
    if not stated and (calendar.days or 0) >= DAYS["month"] and (lengths[plain] > 12).any():
        table.account.warnings.append(
            f"Lead times in {column.name!r} are read as periods, and reach "
            f"{np.nanmax(lengths):g}. If they are days, give --lead-time-unit days."
        )
    return longest, longest > shortest


def _length(value: Value, unit: str | None, days: float | None, decimal: str | None) -> float:
    readings = (to_number(value, mark) for mark in decimal or ".,")
    number = next((number for number in readings if number is not None), None)
    if is_missing(value) or number == 0:  # many systems store a lead time not yet entered as 0
        return np.nan
    if number is None:
        return span_in_periods(str(value).replace(",", "."), days)
    return span_in_periods(f"{number:f} {unit}" if unit and number > 0 else number, days)


def read_stock_outs(table: Table, column: Column) -> np.ndarray:
    """Mark the rows whose flag is false, or whose stock on hand is not positive."""
    if not column.filled:
        raise ValueError(f"The column {column.name!r} is empty. Fill it in, or drop --in-stock.")
    values, places = table.grid.distinct(table.cells[:, column])
    out = np.zeros(len(values), dtype=bool)
    for index, value in enumerate(values):
        readings = [to_number(value, mark) for mark in table.options.decimal or ".,"]
        word, numbers = names.words(value), [x for x in readings if x is not None]
        if not (numbers or word in _IN + _OUT or is_missing(value)):
            raise ValueError(
                f"{table.place(np.argmax(places == index), column)}: {as_text(value)!r} does not "
                "say whether the item was in stock. Use true and false, or the stock on hand."
            )
        out[index] = numbers[0] <= 0 if numbers else word in _OUT
    return out[places]


def read_groups(table: Table, column: Column, records: Records) -> tuple[str, ...]:
    values, places = table.grid.distinct(table.cells[:, column])
    groups = [""] * len(records.codes)
    for item, place in np.unique(np.c_[records.item, places], axis=0):
        if (name := as_text(values[place])) and groups[item] not in ("", name):
            raise ValueError(
                f"The item {records.codes[item]!r} is in both {groups[item]!r} and {name!r}. To "
                f"forecast it in each, give --item for its column and for {column.name!r} too."
            )
        groups[item] = name or groups[item]
    return tuple(name or "(none)" for name in groups)
