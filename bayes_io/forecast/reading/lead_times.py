"""Each item's lead time, from a column."""

import numpy as np

from bayes_io.forecast.history import DAYS, span_in_periods
from bayes_io.forecast.reading import names
from bayes_io.forecast.reading.account import Account
from bayes_io.forecast.reading.grid import Value
from bayes_io.forecast.reading.headers import Table
from bayes_io.forecast.reading.options import Options
from bayes_io.forecast.reading.quantities import is_missing, to_number
from bayes_io.forecast.reading.records import Records
from bayes_io.forecast.reading.span import Span


def read_lead_times(
    table: Table, column: int, records: Records, span: Span, options: Options, account: Account
) -> tuple[np.ndarray, np.ndarray]:
    """Lead times in periods, NaN for none, and which items have more than one."""
    if records.item.shape[1] > 1:
        raise ValueError("--lead-time needs items in rows, but here each item is a column.")
    stated = (options.lead_time_unit or "").removesuffix("s") or names.unit_in(
        table.headings[column]
    )
    values, places = table.grid.distinct(table.cells[:, column])
    lengths = np.empty(len(values))
    for index, value in enumerate(values):
        try:
            lengths[index] = _length(value, stated, span.calendar.days, options.decimal)
        except ValueError as error:
            place = table.place(int(np.argmax(places == index)), column)
            raise ValueError(f"{place}: {error}") from None
    longest, shortest = np.full((2, len(records.codes)), np.nan)
    np.fmax.at(longest, records.item[:, 0], lengths[places])
    np.fmin.at(shortest, records.item[:, 0], lengths[places])
    unit = (
        stated or f"period{f' (a period is one {span.calendar.name})' * bool(span.calendar.days)}"
    )
    account.facts["Lead times"] = f"the unit of a plain number is the {unit}"
    plain = np.array([to_number(value, ".") is not None for value in values])
    long_periods = (span.calendar.days or 0) >= DAYS["month"]
    if not stated and long_periods and (lengths[plain] > 12).any():
        account.doubts.append(
            f"Lead times in {table.name(column)!r} are read as periods, and reach "
            f"{np.nanmax(lengths):g}. If they are days, give --lead-time-unit days."
        )
    return longest, longest > shortest


def _length(
    value: Value, unit: str | None, period_days: float | None, decimal: str | None
) -> float:
    readings = (to_number(value, mark) for mark in decimal or ".,")
    number = next((number for number in readings if number is not None), None)
    if is_missing(value) or number == 0:  # many systems store a lead time not yet entered as 0
        return np.nan
    if number is None:
        return span_in_periods(str(value).replace(",", "."), period_days)
    return span_in_periods(f"{number:f} {unit}" if unit and number > 0 else number, period_days)
