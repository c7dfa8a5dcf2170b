"""From a table of any layout to its items, times and quantities."""

import re
from dataclasses import dataclass
from itertools import compress

import numpy as np

from bayes_io.forecast.reading import names, rows
from bayes_io.forecast.reading.columns import Column, Table
from bayes_io.forecast.reading.dates import Times, parse_times
from bayes_io.forecast.reading.labels import read_heading
from bayes_io.forecast.reading.layouts import Layout
from bayes_io.tables.grid import Value, as_text
from bayes_io.tables.limits import check_size
from bayes_io.tables.numbers import Locate, parse_numbers


@dataclass
class Records:
    """``quantity`` has the table's shape; ``item`` and ``time`` broadcast against it."""

    quantity: np.ndarray
    item: np.ndarray  # indexes codes
    time: np.ndarray  # indexes times.values
    codes: list[str]
    times: Times
    labels: list[Value]  # the times as written
    locate: Locate  # where a time is first written


def extract(table: Table, layout: Layout) -> Records:
    def locate_value(position: int) -> str:
        row, column = divmod(position, len(layout.values))
        return table.place(row, layout.values[column])

    rows.drop_notes(table, layout)
    options, cells = table.options, table.cells[:, layout.values]
    quantity = parse_numbers(table.grid, cells, locate_value, options.decimal, table.account)
    if options.in_stock and layout.kind != "long":
        raise ValueError(
            "--in-stock needs a row for each item and date. In this table, leave the cells blank "
            "where an item was out of stock."
        )
    if layout.kind == "transposed":
        if options.lead_time or options.group:
            raise ValueError("--lead-time and --group need items in rows, not in columns.")
        totals = rows.total_items([c.name for c in layout.values], np.nansum(quantity, axis=0))
        amounts = np.nan_to_num(quantity)
        if len(totals) > 2 and amounts.any() and not totals.any():  # a sum under any name
            totals = np.isclose(2 * amounts, amounts.sum(axis=1, keepdims=True)).all(axis=0)
            totals &= (np.count_nonzero(amounts, axis=1) > 2).sum() > 3
        totals[-1] |= len(totals) > 1 and names.is_total(layout.values[-1].name)
        quantity, layout.values = quantity[:, ~totals], list(compress(layout.values, ~totals))
        labels, item = [c.name for c in layout.values], np.arange(len(layout.values))[None, :]
    else:
        quantity = rows.drop_totals(table, layout, quantity)
        labels, item = _item_rows(table, layout)
    check_size(len(labels), "items", "Split it by item.")
    codes = sorted(set(labels), key=_natural_order)
    position = {code: place for place, code in enumerate(codes)}
    item = np.array([position[label] for label in labels], dtype=np.intp)[item]
    written, time, locate = _time_labels(table, layout)
    unit = names.unit_in(layout.dates[-1].heading) if layout.kind != "wide" else None
    times = parse_times(written, locate, options, unit, headings=layout.kind == "wide")
    records = Records(quantity, item, time, codes, times, written, locate)
    if layout.kind == "wide":
        _check_periods_differ(layout, records)
        _warn_of_mistyped_heading(table, layout)
    if layout.kind != "long" and not options.sum_repeats:
        _check_items_differ(table, layout, records)
    _warn_of_other_measure(table, layout)
    _describe_columns(table, layout)
    return records


def _natural_order(code: str) -> tuple[list[str | tuple[int, str]], str]:
    parts = re.split(r"([0-9]+)", code.casefold())
    digits = [part.lstrip("0") for part in parts]
    return [(len(digits[n]), digits[n]) if n % 2 else part for n, part in enumerate(parts)], code


def _joined(table: Table, columns: list[Column], separator: str) -> tuple[list[Value], np.ndarray]:
    """Return the distinct combinations in some columns, and each row's position among them."""
    if len(columns) == 1:
        return table.grid.distinct(table.cells[:, columns[0]])
    distinct, places = np.unique(table.cells[:, columns], axis=0, return_inverse=True)
    texts = (map(as_text, table.grid.values_of(row)) for row in distinct)
    return [separator.join(parts) for parts in texts], places.ravel()


def _item_rows(table: Table, layout: Layout) -> tuple[list[str], np.ndarray]:
    if layout.items:
        labels, places = _joined(table, layout.items, " / ")
        return [re.sub(r"[\xa0\u2007\u202f]", " ", as_text(x)) for x in labels], places[:, None]
    if layout.kind == "wide" and len(table.rows) > 1 and not layout.dates:
        return [f"row {row}" for row in table.rows], np.arange(len(table.rows))[:, None]
    return ["all"], np.zeros((len(table.rows), 1), dtype=int)


def _time_labels(table: Table, layout: Layout) -> tuple[list[Value], np.ndarray, Locate]:
    if layout.kind != "wide":
        last = layout.dates[-1]
        unit = names.unit_in(last.heading) or ""
        labels, places = _joined(table, layout.dates, " ")
        if len(layout.dates) > 1:  # pandas writes 2024.0 in a column that has a blank
            labels = [re.sub(r"(?<=\d)\.0+\b", "", str(label)) for label in labels]
        if len(layout.dates) == 2 and unit in ("week", "quarter"):
            labels = [re.sub(r" (?=\d)", f" {unit} ", str(label), count=1) for label in labels]
        return labels, places[:, None], lambda n: table.place(np.argmax(places == n), last)
    labels, count = [column.heading for column in layout.values], len(layout.values)
    time = np.arange(count)[None, :]
    if layout.dates:  # a row per item and year
        years, places = _joined(table, layout.dates, "")
        labels = [f"{as_text(year)} {as_text(label)}" for year in years for label in labels]
        time = time + count * places[:, None]
    return labels, time, lambda n: f"The header, column {layout.values[n % count] + 1}"


def _first_repeat(keys: np.ndarray) -> tuple[int, int] | None:
    """Return the two positions of the first key that is repeated, or None."""
    _, first, places = np.unique(keys, return_index=True, return_inverse=True)
    repeats = np.flatnonzero(first[places] != np.arange(len(keys)))
    return (int(first[places[repeats[0]]]), int(repeats[0])) if len(repeats) else None


def _check_periods_differ(layout: Layout, records: Records) -> None:
    times = records.times
    keys = np.array(records.labels, dtype=str) if times.unit == "week" else times.values
    if repeat := _first_repeat(keys):
        first, second = (layout.values[n % len(layout.values)] for n in repeat)
        raise ValueError(
            f"Columns {first + 1} and {second + 1} are the same period, {second.name!r}. "
            "Correct the heading, or delete one of them."
        )
    steps = np.sign(np.diff(times.values))
    if not times.dated and len(set(steps)) > 1 and np.abs(np.diff(times.values)).max() > 10:
        breaks = np.flatnonzero(np.abs(np.diff(times.values)) > 1)
        if len(breaks) == 1 and times.values.max() in (12, 13, 52, 53):
            raise ValueError(
                f"{records.locate(breaks[0] + 1)}: the periods start again, as if in a new year. "
                "Add the year to each heading."
            )


def _warn_of_mistyped_heading(table: Table, layout: Layout) -> None:
    """Warn of a heading that resembles the first or last period but was not read as one.

    A mistyped heading between periods leaves a gap that is reported, but one at an end does not.
    """

    def shape(column: Column) -> str:
        return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", column.name))

    for edge, beside in [(layout.values[0], -1), (layout.values[-1], 1)]:
        for column in (c for c in table.columns if c == edge + beside and c not in layout.items):
            label = read_heading(column.heading)
            unexplained = column.heading != "" and (label is None or label.kind == "index")
            if "0" in shape(edge) and shape(column) == shape(edge) and unexplained:
                table.account.warnings.append(
                    f"Column {column.name!r} is not read as a period, though it looks like its "
                    "neighbour. Correct its heading if it holds demand."
                )


def _check_items_differ(table: Table, layout: Layout, records: Records) -> None:
    if layout.kind == "transposed":
        keys = records.item[0]
    else:
        keys = records.item[:, 0].astype(np.int64) * len(records.labels) + records.time[:, 0]
    if (repeat := _first_repeat(keys)) is None:
        return
    first, second = repeat
    code = records.codes[records.item.ravel()[first]]
    remedy = "Delete one, or give --sum-repeats to add them up."
    if layout.kind == "transposed":
        raise ValueError(f"Two columns are headed {code!r}. {remedy}")
    differing = compress(table.columns, table.cells[first] != table.cells[second])
    named = [c for c in differing if c.heading != "" and c not in layout.values]
    labels = table.grid.values_of(table.cells[[first, second]][:, named])
    if measure := next(filter(names.is_other_measure, labels), None):
        remedy = f"One of them is {measure!r}, so keep only the rows of demand."
    elif named:
        flags = " ".join(f"--item {column.name!r}" for column in [*layout.items, named[0]])
        remedy += f" To forecast them apart, give {flags}."
    raise ValueError(
        f"Rows {table.rows[first]} and {table.rows[second]} are duplicates of the item {code!r}. "
        + remedy
    )


def _warn_of_other_measure(table: Table, layout: Layout) -> None:
    """Warn if the column that was guessed to be the demand is named as something else."""
    first = layout.values[0]
    if layout.kind == "transposed" and len(layout.values) > 1:
        odd = [c for c in layout.values if names.is_measure_among_items(c.heading)]
        if odd and not isinstance(table.options.quantity, list | tuple):
            table.account.warnings.append(
                "Money, an average, a total or a stock level may have been read as an item: "
                f"{table.names(odd)}. To choose the items, give --quantity for each of them."
            )
        return
    if table.options.quantity or table.options.count_rows:
        return
    if names.is_other_measure(first.heading) and not names.may_be_money(first.heading):
        flag = repr(first.name) if layout.kind != "wide" else "and a pattern such as 'Stock *'"
        table.account.warnings.append(
            f"{first.name!r} is read as demand, but by its name it may be money, an average, a "
            f"total or a stock level. If it is demand, confirm it with --quantity {flag}."
        )


def _describe_columns(table: Table, layout: Layout) -> None:
    first, last = layout.values[0], layout.values[-1]
    spread = f"{len(layout.values):,} columns, {first.name!r} to {last.name!r}"
    is_transposed = layout.kind == "transposed"
    roles = {"items": spread} if is_transposed else {"item": table.names(layout.items)}
    roles["date"] = table.names(layout.dates) if layout.dates else ""
    roles["quantity"] = {"wide": spread, "long": repr(first.name)}.get(layout.kind, "")
    traits = {"lead time": layout.lead_time, "group": layout.group, "in stock": layout.in_stock}
    roles |= {role: repr(column.name) for role, column in traits.items() if column is not None}
    table.account.facts["Columns"] = "; ".join(f"{k}: {name}" for k, name in roles.items() if name)
    ambiguous = names.may_be_money(first.heading) and not table.options.quantity
    counts = [c for c in layout.spare if ambiguous and c.holds_amounts and c.may_be_label]
    counts = [c for c in counts if not (c.is_calendar or c.incidental) and c.distinct > 2]
    if counts := [c for c in counts if not names.is_other_measure(c.heading)]:
        table.account.warnings.append(
            f"{first.name!r} is read as the quantity, but may be money. If the units are in "
            f"{table.names(counts)}, say so with --quantity; naming {first.name!r} confirms it."
        )
    used = {*layout.items, *layout.dates, *layout.values, *traits.values()}
    unused = [c for c in table.columns if c not in used and table.cells[:, c].any()]
    if shown := sorted(c for c in unused if c.heading != "" or c > 0):
        table.account.facts["Columns not used"] = table.names(shown)
