"""Cells of any source in one form.

A cell is an index into a list of distinct values, so that a date or a number is parsed once
however often it occurs. A value is trimmed text, or a number if the source stored it as one.
"""

import datetime
import decimal
import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_io.tables.limits import check_size

Value = str | int | float

_PADDING = " \t\r\n\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"


@dataclass
class Grid:
    """The rows of a source that are not blank. ``cells`` indexes ``values``, where 0 is blank."""

    cells: np.ndarray
    values: list[Value]
    rows: np.ndarray  # each row's number, as the user sees it
    widths: np.ndarray  # how many fields each row came with
    delimiter: str | None = None
    has_header: bool = False  # the first row is known to be the header
    guessed_encoding: str | None = None
    facts: dict[str, str] = field(default_factory=dict)

    def values_of(self, cells: np.ndarray) -> list[Value]:
        """Return what some cells hold, row by row."""
        return [self.values[code] for code in cells.flat]

    def row(self, index: int) -> list[Value]:
        return self.values_of(self.cells[index])

    def distinct(self, cells: np.ndarray) -> tuple[list[Value], np.ndarray]:
        """Return some cells' distinct values in order of appearance, and each cell's position."""
        places, codes = pd.factorize(cells.ravel())
        return self.values_of(codes), places.reshape(cells.shape)


def as_text(value: Value) -> str:
    """Return a value as it was typed: a spreadsheet stores the code 1042 as 1042.0."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def clean(value: object) -> Value:
    """Convert a cell to trimmed text or a number. Dates become ISO text, and missing values ""."""
    if isinstance(value, str):
        return value.strip(_PADDING)
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, float | np.floating | decimal.Decimal):
        return "" if value != value else float(value)
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, pd.Period):
        value = value.start_time
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds() / 86400:f} days"
    return clean(value.decode(errors="replace") if isinstance(value, bytes) else str(value))


def _numbering() -> defaultdict[Any, int]:
    return defaultdict(itertools.count(1).__next__, {"": 0})


def from_rows(rows: Iterable[Sequence[object]], tidy: Callable[[object], Value] = clean) -> Grid:
    """Build a grid. Rows are numbered from 1, blank ones included, as a spreadsheet shows them."""
    raw = _numbering()
    source, chunks, lengths = iter(rows), [], [0]
    widest = 1
    while chunk := list(itertools.islice(source, 2000)):
        lengths.extend(map(len, chunk))
        widest = max(widest, *lengths[-len(chunk) :])
        check_size((len(lengths) - 1) * widest, "cells")
        chunks.append(np.fromiter(map(raw.__getitem__, itertools.chain(*chunk)), np.int32))
    widths = np.array(lengths[1:], dtype=int)
    codes = _numbering()
    cleaned = np.array([codes[tidy(value)] for value in raw], dtype=np.int32)
    cells = np.zeros((len(widths), widest), dtype=np.int32)
    if chunks:
        cells[np.arange(widest) < widths[:, None]] = cleaned[np.concatenate(chunks)]
    filled = cells.any(axis=1)
    return Grid(cells[filled], list(codes), np.flatnonzero(filled) + 1, widths[filled])


def from_frame(frame: pd.DataFrame) -> Grid:
    """Build a grid whose first columns are the index. Rows are numbered from 0, as by ``iloc``."""
    check_size(frame.size, "cells")
    names = [*frame.index.names, *_column_names(frame.columns)]
    columns = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    columns += [column for _, column in frame.items()]
    codes = _numbering()
    cells = np.zeros((len(frame) + 1, len(names)), dtype=np.int32)
    for place, (name, column) in enumerate(zip(names, columns, strict=True)):
        unnamed = isinstance(name, str) and re.fullmatch(r"Unnamed: \d+", name)
        cells[0, place] = 0 if unnamed else codes[clean(name)]
        if place == 0 and name is None and _is_row_count(column) and _has_labels(frame):
            continue
        places, distinct = _factorize(column)
        cells[1:, place] = np.array([*(codes[clean(value)] for value in distinct), 0])[places]
    filled = cells.any(axis=1)
    rows = np.flatnonzero(filled) - 1
    has_header = 2 * np.count_nonzero(cells[0]) > frame.shape[1]
    widths = np.full(len(rows), len(names))
    return Grid(cells[filled], list(codes), rows, widths, has_header=bool(has_header))


def _is_row_count(index: pd.Index) -> bool:
    return index.dtype.kind == "i" and index.equals(pd.RangeIndex(len(index)))


def _has_labels(frame: pd.DataFrame) -> bool:
    return any(dtype.kind not in "iuf" for dtype in frame.dtypes)


def _factorize(column: pd.Series | pd.Index) -> tuple[np.ndarray, list[object]]:
    values = pd.Series(column.array, copy=False)
    if values.dtype.kind == "M":
        values = values.dt.tz_localize(None).dt.normalize()
    try:
        places, distinct = pd.factorize(values)
    except (TypeError, NotImplementedError):  # lists and the like, in a column of no interest
        places, distinct = pd.factorize(values.map(str))
    return places, distinct.tolist()


def _column_names(columns: pd.Index) -> list[object]:
    """Flatten the levels that a pivot leaves, dropping those that say the same of each column."""
    if columns.nlevels == 1:
        return list(columns)
    levels = [n for n in range(columns.nlevels) if columns.get_level_values(n).nunique() > 1]
    return [" ".join(as_text(clean(name[n])) for n in levels or [-1]) for name in columns]
