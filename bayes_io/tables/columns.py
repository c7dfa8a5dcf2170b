"""A long table from one source or several, read column by column."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_io.arrays import Array, Rows
from bayes_io.tables.account import Account
from bayes_io.tables.grid import Value, as_text, clean, from_rows
from bayes_io.tables.numbers import is_missing, is_number, parse_numbers
from bayes_io.tables.parts import Lacking, Part, Reading, position, read_parts
from bayes_io.tables.words import is_total

_TRUTH = {"true": 1, "false": 0, "yes": 1, "no": 0, "wahr": 1, "falsch": 0, "vrai": 1, "faux": 0}
_CURRENCY = re.compile(r"\s*[$£€¥₹]\s*")
_STATISTIC = re.compile(r"(?i)min(imum)?|max(imum)?|median|count|s\.?d\.?|st(andar)?d\.? ?dev.*")
#: The rows at the end of a table that may summarise it, and those that show a column's type.
_FOOT, _SAMPLE = 12, 300


class Columns:
    def __init__(
        self, sources: Sequence[Any], lacking: Lacking, labels: Sequence[str], reading: Reading
    ) -> None:
        files = [Path(x).expanduser().resolve() for x in sources if isinstance(x, str | Path)]
        if not sources or len(set(files)) < len(files):
            raise ValueError("Give one table or more, and each file only once.")
        self.parts: list[Part] = []
        #: Where rows of totals or averages were left out.
        self.summaries: list[str] = []
        for source in sources:
            *parts, last = map(_without_headers, read_parts(source, lacking, labels, reading))
            foot = _summary_rows(last)
            self.summaries += [f"row {row} of {last.source}" for row in foot]
            self.parts += [*parts, replace(last, cells=last.cells.drop(index=foot))]
        self.ends = np.cumsum([len(x.cells) for x in self.parts])
        if not len(self):
            raise ValueError(f"There are no rows below the header of {self.parts[0].source}.")
        self.parts = [x for x in self.parts if len(x.cells)]
        self.ends = np.unique(self.ends[self.ends > 0])

    def __len__(self) -> int:
        return int(self.ends[-1])

    def __contains__(self, name: str) -> bool:
        return all(position(x.headings, name) is not None for x in self.parts)

    @cached_property
    def headings(self) -> list[str]:
        """Those that every source has, once each."""
        first = self.parts[0].headings
        return [x for x in first if x and first.count(x) == 1 and x in self]

    def heading(self, name: str) -> str:
        """Return a name as the first source spells it."""
        return self.parts[0].headings[self._position(self.parts[0], name)]

    def place(self, row: int) -> str:
        i = int(np.searchsorted(self.ends, row, side="right"))
        return f"row {self.parts[i].cells.index[row - self.ends[i]]} of {self.parts[i].source}"

    def _position(self, part: Part, name: str) -> int:
        if (found := position(part.headings, name)) is None:
            raise ValueError(f"There is no column {name!r} in {part.source}.")
        return found

    def is_numeric(self, name: str) -> bool:
        """Whether most of a column's first cells that are not blank are numbers."""
        first = self.parts[0].cells[self._position(self.parts[0], name)]
        values = [x for x in map(clean, first.iloc[:_SAMPLE]) if not is_missing(x)]
        return 2 * sum(is_number(_plain(x)) for x in values) > len(values)

    def numbers(self, name: str) -> Array:
        """Return a column, with NaN where it is blank or holds a word, such as an error's name."""
        return np.concatenate([_numbers(x, self._position(x, name)) for x in self.parts])

    def labels(self, name: str) -> tuple[Rows, list[str]]:
        """Return each row's position among the column's texts, which is -1 for a blank."""
        codes, known = [], {"": -1}
        for part in self.parts:
            places, values = _distinct(part.cells[self._position(part, name)])
            own = [known.setdefault(_label(x), len(known) - 1) for x in values]
            codes.append(np.array(own)[places])
        return np.concatenate(codes), list(known)[1:]


def _distinct(column: pd.Series) -> tuple[Rows, list[Value]]:
    try:
        places, values = pd.factorize(column)
    except (TypeError, NotImplementedError):  # lists and the like
        places, values = pd.factorize(column.map(str))
    return places, [*map(clean, values.tolist()), ""]


def _label(value: Value) -> str:
    """Spell alike the labels that look alike."""
    return " ".join(unicodedata.normalize("NFC", as_text(value)).split())


def _plain(value: Value) -> Value:
    """Remove a currency or a percent sign. A truth becomes 0 or 1, and any other word blank."""
    if not isinstance(value, str):
        return value if np.isfinite(value) else ""
    value = value if value.isascii() else unicodedata.normalize("NFKC", value)
    if value.startswith("#") or not re.search(r"\d", value) or re.match(r"(?i)err|fail", value):
        return _TRUTH.get(value.lower(), "")
    return _CURRENCY.sub("", value).removesuffix("%").strip()


def _numbers(part: Part, column: int) -> Array:
    cells = part.cells[column]
    if cells.dtype.kind in "biuf":
        found = cells.to_numpy(float, na_value=np.nan)
        return np.where(np.isfinite(found), found, np.nan)
    places, values = _distinct(cells)

    def locate(i: int) -> str:
        row = cells.index[np.argmax(places == i)]
        return f"Row {row} of {part.source}, column {part.headings[column]!r}"

    # The second cell keeps a blank value's row in the grid.
    grid = from_rows([_plain(x), 0] for x in values)
    found = parse_numbers(grid, grid.cells[:, 0], locate, part.decimal, Account())
    return (found / np.where([str(x).endswith("%") for x in values], 100, 1))[places]


def _without_headers(part: Part) -> Part:
    """Drop the repeats of the header that joining files leaves."""
    same = np.ones(len(part.cells), bool)
    for i, heading in enumerate(part.headings):
        if heading and same.any():
            same &= (part.cells[i] == heading).to_numpy(bool, na_value=False)
    return replace(part, cells=part.cells[~same]) if same.any() else part


def _summary_rows(part: Part) -> list[int]:
    """Find the last rows that begin with a word such as "Total", which no row above them has."""
    found = []
    for row, cells in part.cells.tail(_FOOT).iterrows():
        column, label = next(((i, x) for i, x in enumerate(map(clean, cells)) if x != ""), (0, ""))
        named = is_total(label) or _STATISTIC.fullmatch(str(label))
        if named and (part.cells[column] == cells.iloc[column]).sum() == 1:
            found.append(row)
    return found
