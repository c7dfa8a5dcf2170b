"""Finding the header among title rows, and the headings that are periods."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bayes_io.forecast.reading import names
from bayes_io.forecast.reading.columns import Column, NoTableError, Table
from bayes_io.forecast.reading.dates import label_of
from bayes_io.forecast.reading.labels import read_label
from bayes_io.forecast.reading.options import Options
from bayes_io.options import listing
from bayes_io.tables.account import Account
from bayes_io.tables.grid import Grid, Value, as_text
from bayes_io.tables.numbers import is_number

_DATED = ("day", "digits", "either", "month", "numbered")


def looks_like_header(row: Sequence[Value]) -> bool:
    """Whether a row names two roles (item, date, quantity), or lists periods."""
    cells = [cell for cell in row[:400] if cell != ""]
    if any(str(cell).endswith(":") for cell in cells[:1]):
        return False
    if any(str(cell).lower() in ("by", "for", "and", "report", "history") for cell in cells):
        return False  # the words of a title
    roles = [role for role in map(names.roles_of, cells) if role]
    if len(roles) > 1 and len(set().union(*roles)) > 1 and not any(map(_is_datum, cells)):
        return True
    labels = [label for label in map(read_label, cells) if label]
    periods = [label for label in labels if label.kind != "index" or label.word]
    return len(set(periods)) > max(2, len(cells) / 3)


def _is_datum(value: Value) -> bool:
    label = read_label(value)
    return is_number(value) or (label is not None and label.kind in _DATED)


def find_table(grid: Grid, options: Options) -> Table:
    if not len(grid.rows):
        raise NoTableError("The data is empty.")
    top, account = _header_index(grid, options), Account()
    headings, first, above = grid.row(top), top + 1, top
    if options.header_row is None and not grid.has_header and _is_data_row(grid, top):
        headings, first, account.facts["Header"] = [""] * len(headings), top, "none"
    elif top and _add_years(headings, grid.row(top - 1)):
        above, account.facts["Header"] = top - 1, f"rows {grid.rows[top - 1]} and {grid.rows[top]}"
    account.set_aside("above the header", grid.rows[:above])
    body = grid.cells[first:], grid.rows[first:], grid.widths[first:]
    table = Table(grid, options, account, int(grid.rows[top]), int(grid.widths[top]), *body)
    table.drop((table.cells == grid.cells[top]).all(axis=1) & (first > top), "repeated header")
    table.columns = [Column(n, heading, table) for n, heading in enumerate(headings)]
    return table


def _header_index(grid: Grid, options: Options) -> int:
    if options.header_row is not None:
        if options.header_row not in grid.rows:
            raise NoTableError(f"--header-row is {options.header_row}, but that row is empty.")
        return int(np.searchsorted(grid.rows, options.header_row))
    if grid.has_header:
        return 0
    filled = np.count_nonzero(grid.cells[:300], axis=1)
    wide_enough = np.flatnonzero(filled >= max(2, np.quantile(filled, 0.8) / 2))[:40]
    given = {names.words(str(name)) for name in (options.date, options.quantity) if name}
    for index in wide_enough:
        row = grid.row(index)
        has_given_name = given & set(map(names.words, row))
        if has_given_name or (looks_like_header(row) and not _is_data_row(grid, index)):
            return int(index)
    for index in wide_enough[wide_enough < len(filled) - 1]:
        # A line such as "Printed, 2024-03-01" is narrower than the header or stands apart from it.
        below, is_gap = grid.row(index + 1), grid.rows[index + 1] > grid.rows[index] + 1
        apart = is_gap and not (is_number(below[0]) or is_number(below[-1]))
        narrow = filled[index] < filled[index + 1] - 1
        if not (apart or narrow or str(grid.row(index)[0]).endswith(":")):
            return int(index)
    return int(wide_enough[0]) if len(wide_enough) else 0


def _is_data_row(grid: Grid, index: int) -> bool:
    """Whether a row holds data, as it does if one of its dates has another date below it."""
    if index + 1 == len(grid.rows):
        return False
    pairs = zip(grid.row(index)[:50], grid.row(index + 1), strict=False)
    for above, below in ((read_label(a), read_label(b)) for a, b in pairs):
        if above and below and above.kind == below.kind and above.kind in (*_DATED, "week"):
            labels = filter(None, map(read_label, grid.row(index)))
            return above.kind != "digits" or sum(label.kind in _DATED for label in labels) < 3
    return False


def _add_years(headings: list[Value], above: list[Value]) -> bool:
    """Join months, weeks or quarters to the years in the merged cells above them, in place.

    A title may have overwritten the first year. Its periods then get the year of those that they
    run into. Returns whether any year was found.
    """
    labels = {n: label for n, label in enumerate(map(read_label, headings)) if label}
    parts = {n: x.parts[0] for n, x in labels.items() if x.kind in ("yearless", "index")}
    parts = {n: part for n, part in parts.items() if part <= 53}
    years, year = {}, None
    for column, cell in enumerate(above):
        if re.fullmatch(r"(19|20)\d\d", text := as_text(cell)):
            year = int(text)
        elif is_number(cell) and column in parts:
            return False  # a row of figures, one of which looks like a year
        elif cell != "":
            year = None
        if year and column in parts:
            years[column] = year
    for after, way in [(min(years), -1), (max(years), 1)] if years else []:
        for column in [n for n in parts if (n - after) * way > 0][::way]:
            earlier = parts[after] - parts[column]  # by one, if they run from the newest
            if labels[column].word != labels[after].word or earlier < 1 or earlier * way > 1:
                break  # another block, such as a budget
            years[column], after = years[after], column
    for column, heading in enumerate(headings if years else []):
        if column in years:
            headings[column] = f"{years[column]} {as_text(heading)}"
        elif heading == "":  # Other columns may be named in the upper row alone.
            headings[column] = above[column]
    return bool(years)


def period_columns(table: Table) -> tuple[list[Column], bool]:
    """Return the largest set of like headings that are periods, and whether they could be codes."""
    families: dict[tuple[str, str], list[Column]] = defaultdict(list)
    options, zeros = table.options, []
    picked = table.matching(options.quantity)
    for column in picked or table.columns:
        label = label_of(column.heading, options, heading=True)
        if label and not names.mentions_total(column.heading):
            kind = "dated" if label.kind in _DATED else label.kind
            families[kind, "" if kind == "lag" else label.word].append(column)
            if label.kind == "index" and label.parts == (0,):
                zeros.append(column)
    if len(families.get(("lag", ""), [])) > 1:  # M0 beside M-1, M-2
        families["lag", ""] += zeros
    keys = sorted(families, key=lambda key: -len(families[key]))
    if options.quantity and not picked:
        keys = [key for key in keys if key[1] and key[1] == names.words(str(options.quantity))]
    if not keys or len(families[keys[0]]) < 2:
        return [], False
    kind, word = keys[0]
    rivals = [key[1] for key in keys if key[0] == kind and len(families[key]) > 2]
    if len(rivals) > 1 and kind != "index" and word:
        raise ValueError(
            f"There are columns by period for each of {listing(rivals)}. "
            "Say which is the demand with --quantity."
        )
    columns = sorted(families[keys[0]])
    return columns, kind == "index" or all(is_number(column.heading) for column in columns)
