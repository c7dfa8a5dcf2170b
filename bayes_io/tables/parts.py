"""Reading a source as parts of one table, whose header has some known headings.

Long text is read a block at a time. The first block shows the header, the delimiter and the decimal
mark. Arrow's parser takes each later block that is regular, and any other is read as the first was.
"""

import functools
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_io.options import listing
from bayes_io.tables.decoding import blocks_of, detect
from bayes_io.tables.delimited import split_text, unguard
from bayes_io.tables.grid import Grid, as_text, clean
from bayes_io.tables.limits import check_size
from bayes_io.tables.numbers import decimal_mark
from bayes_io.tables.sources import content_of, text_grid
from bayes_io.tables.words import fold

_BLOCK = 2**20
#: The rows that may hold the header, and the cells that are asked for the decimal mark.
_TOP, _SAMPLE = 300, 20_000
#: Given a row, return the wanted headings that it lacks.
Lacking = Callable[[Sequence[str]], list[str]]


@dataclass(frozen=True)
class Reading:
    """Each of these overrides a guess."""

    sheet: str | int | None = None
    header_row: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None


@dataclass(frozen=True)
class Part:
    #: Its columns are counted from 0, and its index holds the rows' numbers as the user sees them.
    cells: pd.DataFrame
    headings: list[str]
    source: str
    decimal: str | None
    guessed_encoding: str | None = None


def position(headings: Sequence[str], name: str) -> int | None:
    """Find a heading, even if a program has changed its case, spaces or punctuation."""
    found = [i for i, x in enumerate(headings) if x == name]
    found = found or [i for i, x in enumerate(headings) if _key(x) == _key(name) != ""]
    if len(found) > 1:
        raise ValueError(f"{len(found)} columns could be {name!r}. Rename or delete all but one.")
    return found[0] if found else None


@functools.lru_cache(2**16)
def _key(heading: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", fold(heading)))


def read_parts(
    source: Any, lacking: Lacking, labels: Sequence[str], reading: Reading
) -> Iterator[Part]:
    """The columns named in ``labels`` keep their text, even if it reads as numbers."""
    content = content_of(source, reading.sheet)
    name = "the DataFrame" if content is source else Path(source).name
    if isinstance(content, pd.DataFrame):
        check_size(content.size, "cells")
        frame = content.reset_index(drop=not any(content.index.names), allow_duplicates=True)
        headings = [as_text(clean(x)) for x in frame.columns]
        _require(headings, lacking, name)
        yield Part(frame.set_axis(range(len(headings)), axis=1), headings, name, reading.decimal)
    elif isinstance(content, bytes):
        yield from _read_text(content, name, lacking, labels, reading)
    else:
        fitting = [x for x in content if len(x.rows) and not lacking(_header(x, lacking, None)[1])]
        if len(fitting) > 1:
            sheets = listing(x.facts["Sheet"] for x in fitting)
            raise ValueError(
                f"Several sheets of {name} hold runs: {sheets}. Pick one with --sheet."
            )
        yield _first_part((fitting or content)[0], name, lacking, reading)


def _read_text(
    data: bytes, name: str, lacking: Lacking, labels: Sequence[str], reading: Reading
) -> Iterator[Part]:
    def is_header(row: Sequence[str]) -> bool:
        return not lacking(row)

    encoding, guessed = detect(data, reading.encoding)
    blocks = blocks_of(data, encoding, _BLOCK)
    grid = text_grid(head := next(blocks, ""), reading.delimiter, is_header)
    if grid.delimiter == " " and (rest := "".join(blocks)):  # all the lines fix the alignment
        grid = text_grid(head + rest, " ", is_header)
    first = _first_part(grid, name, lacking, reading)
    yield (first := replace(first, guessed_encoding=encoding if guessed else None))
    above, width = head.count("\n"), len(first.headings)
    as_is = [x for x in (position(first.headings, label) for label in labels) if x is not None]
    while block := "".join(itertools.islice(blocks, 8)):
        lines = block.split("\n")
        check_size((above + len(lines)) * width, "cells")
        cells = _regular(block, str(grid.delimiter), first.decimal or ".", width, as_is)
        if cells is None:
            part = split_text("\n" * above + block, grid.delimiter, is_header)
            cells = _cells(part, 0, width, name)
        else:
            cells.index = above + 1 + np.flatnonzero([bool(x) for x in lines])[: len(cells)]
        yield replace(first, cells=cells)
        above += len(lines) - 1


def _regular(
    block: str, delimiter: str, decimal: str, width: int, as_is: list[int]
) -> pd.DataFrame | None:
    """Parse a block in which every row has ``width`` fields, or return None."""
    import pyarrow
    from pyarrow import csv

    data, names = block.encode(), list(map(str, range(width)))
    types = dict.fromkeys(map(str, as_is), pyarrow.string())
    try:
        table = csv.read_csv(
            io.BytesIO(data),
            csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            csv.ConvertOptions(column_types=types, decimal_point=decimal),
        )
    except (pyarrow.ArrowException, ValueError):
        return None
    columns = dict(enumerate(x.to_pandas() for x in table.columns))
    for i, column in columns.items():
        if column.dtype.kind not in "if":
            columns[i] = column.astype(str).astype("category").map(unguard)
    return pd.DataFrame(columns)


def _header(grid: Grid, lacking: Lacking, row: int | None) -> tuple[int, list[str]]:
    """Return the position and cells of the row that is likeliest to be the header."""
    if row is not None and row not in grid.rows:
        raise ValueError(f"--header-row is {row}, but that row is empty.")
    among = range(min(len(grid.rows), _TOP)) if row is None else np.flatnonzero(grid.rows == row)
    rows = {int(i): list(map(as_text, grid.row(int(i)))) for i in among}
    # A list of settings above the table may name an output too, but in fewer cells.
    top = min(rows, key=lambda i: (len(lacking(rows[i])), -np.count_nonzero(grid.cells[i])))
    return top, rows[top]


def _require(headings: list[str], lacking: Lacking, name: str) -> None:
    if absent := lacking(headings):
        raise ValueError(
            f"There is no column {listing(absent)} in {name}. Its columns seem to be "
            f"{listing(filter(None, headings), 60)}."
        )


def _first_part(grid: Grid, name: str, lacking: Lacking, reading: Reading) -> Part:
    if not len(grid.rows):
        raise ValueError(f"{name} is empty.")
    top, headings = _header(grid, lacking, reading.header_row)
    _require(headings, lacking, name)
    headings = headings[: grid.widths[top]]
    body = grid.cells[top + 1 :]
    # R gives its row names no heading.
    if grid.delimiter and len(body) and np.all(body[:, len(headings) : len(headings) + 1].any(1)):
        headings = ["", *headings]
    values = grid.distinct(body[: _SAMPLE // len(headings) + 1])[0]
    mark = reading.decimal or decimal_mark(grid, values, lambda i: f"In {name}, {values[i]!r}")
    return Part(_cells(grid, top + 1, len(headings), name), headings, name, mark)


def _cells(grid: Grid, start: int, width: int, name: str) -> pd.DataFrame:
    cells, rows = grid.cells[start:], grid.rows[start:]
    if (longer := cells[:, width:].any(axis=1)).any():
        raise ValueError(
            f"Row {rows[longer.argmax()]} of {name} has more fields than the header's {width}. Put "
            "quotes round any field that contains the separator."
        )
    values = np.array(grid.values, object)[cells[:, :width]]
    return pd.DataFrame(values, rows).reindex(columns=range(width), fill_value="").infer_objects()
