"""Setting aside rows that are not demand: totals, notes, and rows with no date or item."""

import re
from collections.abc import Callable

import numpy as np

from bayes_io.forecast.reading import names
from bayes_io.forecast.reading.columns import Column, Table
from bayes_io.forecast.reading.labels import read_label
from bayes_io.forecast.reading.layouts import Layout
from bayes_io.options import listing
from bayes_io.reporting.text.wording import count
from bayes_io.tables.account import name_rows
from bayes_io.tables.grid import Value, as_text
from bayes_io.tables.numbers import is_missing, is_number


def _any_cell(table: Table, columns: list[Column], test: Callable[[Value], bool]) -> np.ndarray:
    """Return, for each row, whether its cell in any of these columns passes a test."""
    values, places = table.grid.distinct(table.cells[:, columns])
    return np.array([test(value) for value in values], dtype=bool)[places].any(axis=1)


def drop_notes(table: Table, layout: Layout) -> None:
    """Set aside what must not be parsed as a date or a quantity."""
    table.drop(_notes(table, layout), "note")
    _check_widths(table)
    _drop_metadata(table, layout)
    if not layout.dates:
        return
    undated = _any_cell(table, layout.dates, is_missing)
    totals = _any_cell(table, layout.dates, names.mentions_total)
    for row in np.flatnonzero(undated):
        totals[row] |= any(map(names.mentions_total, table.grid.values_of(table.cells[row])))
    table.drop(totals, "total")
    undated = undated[~totals]
    if undated[-1] and not table.cells[-1, layout.items].any():
        table.drop(np.arange(len(undated)) == len(undated) - 1, "total or note")
        undated = undated[:-1]
    _drop_incomplete(table, layout, undated, layout.dates[0], "date")


def _notes(table: Table, layout: Layout) -> np.ndarray:
    """Mark the rows that are comments, footers or other free text."""
    lone = np.count_nonzero(table.cells, axis=1) == 1
    first = table.cells[np.arange(len(lone)), np.argmax(table.cells > 0, axis=1)]
    notes = np.zeros(len(lone), dtype=bool)
    spaced = layout.items and any(" " in str(v) for v in layout.items[0].sample[:3])
    end = np.flatnonzero(~lone).max(initial=-1)
    for row in np.flatnonzero(lone | (np.arange(len(lone)) > end - 5)):
        text = as_text(table.grid.values[first[row]])
        if re.match(r"# |(source|notes?|printed|generated|exported)\b[^:]*:", text, re.IGNORECASE):
            notes[row] = lone[row] or not table.cells[row, layout.values[2:]].any()
        elif lone[row] and not table.cells[row, layout.values].any():
            if layout.kind == "wide":  # a code alone is an item that was never observed
                apart = row > end >= 0 and table.rows[row] - table.rows[end] > row - end
                prose = (" " in text and apart) or (text.count(" ") > 1 and not spaced)
                notes[row] = prose or not re.match(r"(?!#).*\w", text)
            else:
                notes[row] = not (table.cells[row, layout.dates].any() and read_label(text))
    return notes


def _is_text(value: Value) -> bool:
    return bool(re.search(r"\w", as_text(value))) and not (is_number(value) or is_missing(value))


def _is_caption(value: Value) -> bool:
    """Whether a cell is words alone, which no mistyped date is."""
    if re.search(r"\d", as_text(value)):  # which settles nearly every date, without parsing it
        return False
    return _is_text(value) and not (read_label(value) or names.mentions_total(value))


def _drop_metadata(table: Table, layout: Layout) -> None:
    """Set aside rows such as units just under the header. Refuse the header of another table."""
    numbered = _any_cell(table, layout.values, is_number)
    worded = _any_cell(table, layout.values, _is_text) & ~numbered
    captioned = _any_cell(table, layout.dates, _is_caption)
    if layout.kind == "wide":
        named = _any_cell(table, layout.items, lambda x: x != "" and not names.is_incidental(x))
        metadata = worded & ~named
    else:
        undated = ~table.cells[:, layout.dates].any(axis=1)
        metadata = worded & (captioned | undated) | captioned & (layout.kind == "transposed")
    leading = np.logical_and.accumulate(metadata) & ~metadata.all()
    apart = np.diff(table.rows) > 1
    apart |= np.count_nonzero(table.cells[:-1], axis=1) == 1  # under a title
    heads = worded & np.roll(numbered, -1) | ~numbered & captioned
    for row in 1 + np.flatnonzero((heads & ~leading)[1:-1] & apart[:-1]):
        keys = table.grid.values_of(table.cells[row, layout.dates or layout.items])
        if all(x == "" or _is_caption(x) for x in keys):
            raise _second_table(table, table.rows[row])
    cells = table.grid.values_of(table.cells[leading][:, layout.values])
    plans = (x for x in cells if re.fullmatch("forecast|budget|plan", names.words(x)))
    if odd := next(plans, None):
        table.account.warnings.append(
            f"A row under the header marks some columns as {odd!r}, but they are read as demand. "
            "Delete them, or give --end."
        )
    table.drop(leading, "metadata under the header")


def check_one_table(table: Table) -> None:
    """Refuse a repeated header under a title such as Cost, or above the same items and dates."""
    headers = dict(table.account.aside).get("repeated header")
    if headers is None or table.options.sum_repeats:
        return

    def is_another_measure(header: int) -> bool:
        above = table.grid.cells[table.grid.rows < header][-1:]
        title = table.grid.values_of(above[above > 0])
        is_short_title = len(title) == 1 and len(names.words(title[0]).split()) < 4
        return is_short_title and names.is_other_measure(title[0])

    for header in headers[:20]:
        if is_another_measure(header) and not is_another_measure(table.header_row):
            raise _second_table(table, header)
    named = [c for c in table.columns if c.rank("item") is not None or c.is_calendar]
    labels = [0, *named, *(c for c in table.columns if not c.is_series)]
    keys = np.unique(table.cells[:, labels], axis=0, return_inverse=True)[1].ravel()
    first, *others = blocks = np.split(keys, np.searchsorted(table.rows, headers))
    if all(len(np.unique(block)) == len(block) for block in blocks):  # unlike an order log's
        for header, block in zip(headers, others, strict=True):
            if 2 * np.isin(block, first).sum() > len(block):
                raise _second_table(table, header)


def _second_table(table: Table, header: int) -> ValueError:
    """Return the error for a second table, which starts with any title above its ``header`` row."""
    rows, filled = table.grid.rows, np.count_nonzero(table.grid.cells, axis=1)
    start = rows[rows > rows[(rows < header) & (filled > 1)].max(initial=table.header_row)][0]
    return ValueError(
        f"A second table starts at row {start}. Keep only the table of demand on the sheet, or "
        f"give --header-row {header} if the demand is in the second."
    )


def _check_widths(table: Table) -> None:
    """Refuse a row with too many fields, as from an unquoted 1,200. Warn of a short last row."""
    longer = table.cells[:, table.header_width : len(table.columns)].any(axis=1)
    if longer.any():
        row = int(np.argmax(longer))
        raise ValueError(
            f"Row {table.rows[row]} has {table.widths[row]} fields, but the header has "
            f"{table.header_width}. Put quotes round any field that contains the separator."
        )
    short, label = table.widths < table.header_width, table.grid.values[table.cells[-1, 0]]
    if short[-1] and not short[:-1].any() and not names.mentions_total(label):
        table.account.warnings.append(
            f"The last row, {table.rows[-1]}, has fewer fields than the others, and the rest are "
            "read as blank. Check that the file was not cut short."
        )


def _drop_incomplete(
    table: Table, layout: Layout, lacking: np.ndarray, column: Column, role: str
) -> None:
    """Drop the rows ``lacking`` a date or item. Warn if they hold demand, or raise if many do."""
    if not lacking.any():
        return
    lost = lacking & _any_cell(table, layout.values, lambda value: not is_missing(value))
    if lost.any():
        place = table.place(np.argmax(lost), column)
        if layout.kind == "wide" or lost.sum() > max(1, len(lost) / 20):
            raise ValueError(
                f"{place}: the {role} is missing, as in {count(lost.sum(), 'row')} with a "
                f"quantity. Fill it in, or name another column with --{role}."
            )
        table.account.warnings.append(
            f"Column {column.name!r} has no {role} in {name_rows(table.rows[lost])}, so "
            "that demand is left out. Fill it in to have it counted."
        )
    table.drop(lacking, f"no {role}")


def drop_totals(table: Table, layout: Layout, values: np.ndarray) -> np.ndarray:
    """Set aside total rows and rows with no item, and return the values of the rest."""
    if not layout.items:
        return values
    unnamed = np.count_nonzero(table.cells[:, layout.items], axis=1) == 0
    distinct, places = table.grid.distinct(table.cells[:, layout.items[0]])
    labels = [as_text(value) for value in distinct]
    amounts = np.nan_to_num(values)
    sums = np.bincount(places, amounts.sum(axis=1))
    totals = total_items(labels, sums)[places]
    if layout.kind == "wide":
        others = list({*table.columns} - {*layout.values})
        mentioned = _any_cell(table, layout.items, names.mentions_total)
        totals |= unnamed & _any_cell(table, others, names.mentions_total)
        totals |= _are_sums(amounts, mentioned | unnamed | totals)
        totals[-1] |= len(labels) > 1 and names.is_total(labels[places[-1]])
    items = places[~totals]
    kept = [labels[n] for n in np.unique(items) if names.is_summary(labels[n])]
    if layout.kind == "wide":
        ends = np.unique(np.r_[items[:2], items[-3:]])
        kept += [labels[n] for n in ends if names.is_measure_among_items(labels[n])]
    if kept and len(labels) > 1:
        rest = sorted({*kept} - {kept[0]})
        likewise = f" The same goes for {listing(rest, 3)}." if rest else ""
        table.account.warnings.append(
            f"{kept[0]!r} is kept as an item, since it is not the sum of the others. "
            f"Delete it if it is a total, an average, money or a stock level.{likewise}"
        )
    table.drop(totals, "total")
    unnamed = unnamed[~totals]
    _drop_incomplete(table, layout, unnamed, layout.items[0], "item")
    return values[~totals][~unnamed]


def total_items(labels: list[str], sums: np.ndarray) -> np.ndarray:
    """Mark the items that are called a total and are about as large as all the others together."""
    called = np.array([names.is_total(label) for label in labels], dtype=bool)
    plain = np.array([bool(label) and not names.mentions_total(label) for label in labels])
    rest = sums[plain].sum()
    return called & plain.any() & (np.abs(sums - rest) <= 0.05 * abs(rest))


def _are_sums(amounts: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Mark the candidates that equal the sum of all other rows, or of the block above or below."""
    running = np.cumsum(np.vstack([0 * amounts[:1], amounts * ~candidates[:, None]]), axis=0)
    edges = [0, *np.flatnonzero(candidates), len(amounts)]
    found = np.zeros(len(amounts), dtype=bool)
    for above, row, below in zip(edges, edges[1:], edges[2:], strict=False):
        sums = (running[-1], running[row] - running[above], running[below] - running[row])
        found[row] = amounts[row].any() and any(np.allclose(amounts[row], s) for s in sums)
    return found
