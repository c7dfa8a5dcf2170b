"""The rows below a header, and what each column's heading and contents suggest."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np

from bayes_io.forecast.reading import names
from bayes_io.forecast.reading.dates import label_of
from bayes_io.forecast.reading.options import Options
from bayes_io.options import listing
from bayes_io.tables.account import Account
from bayes_io.tables.grid import Grid, Value, as_text
from bayes_io.tables.numbers import is_missing, is_number, to_number


class NoTableError(ValueError):
    """The cells hold nothing like a history of demand."""


class Column(int):
    """A column's position, which can index the table's cells, with what is known of the column.

    Cached properties are not updated when rows are dropped later.
    """

    def __new__(cls, position: int, heading: Value, table: "Table") -> "Column":
        return super().__new__(cls, position)

    def __init__(self, position: int, heading: Value, table: "Table") -> None:
        self.heading, self.table, self.words = heading, table, names.words(heading)
        self.name = as_text(heading) or f"column {position + 1}"
        self.unit, self.incidental = names.unit_named(heading), names.is_incidental(heading)
        self.is_calendar = bool(self.unit) or self.words in names.CLOCK
        self.is_summary = names.is_summary(heading)
        self.filled = bool(table.cells[:, position].any())

    def rank(self, role: str) -> int | None:
        return names.rank(self.heading, role)

    @cached_property
    def sample(self) -> list[Value]:
        """Up to 200 filled cells, from all over the column."""
        filled = self.table.cells[:, self][self.table.cells[:, self] > 0]
        values = self.table.grid.values_of(filled[:: len(filled) // 200 + 1])
        return [value for value in values if not (is_missing(value) or names.is_total(value))]

    @cached_property
    def distinct(self) -> int:
        return self.table.count([self])

    @cached_property
    def holds_numbers(self) -> bool:
        return 2 * sum(map(is_number, self.sample[:40])) > len(self.sample[:40])

    @cached_property
    def holds_dates(self) -> bool:
        """Whether most cells are clearly dates. A number such as 45322 needs a date heading."""
        dates = 0
        for value in self.sample[:40]:
            label = label_of(value, self.table.options)
            if label and label.kind not in ("index", "yearless"):
                _, month, day = (*label.parts, 0, 0)[:3]
                plausible = len(str(value)) > 7 and 1 <= month <= 12 and 1 <= day <= 31
                dates += plausible or not is_number(value)
        return 2 * dates > len(self.sample[:40])

    @property
    def holds_amounts(self) -> bool:
        """Whether the column holds numbers that are not codes or row numbers."""
        code = self.rank("item") is not None or names.is_identifier(self.heading)
        return self.holds_numbers and not (self.is_row_number or code)

    @property
    def is_series(self) -> bool:
        """Whether the column could be one item's demand: it holds numbers, or nothing."""
        return self.holds_numbers or not self.sample

    @property
    def is_row_number(self) -> bool:
        """Whether this is the unnamed index that pandas and R write."""
        unnamed = self.words in ("", "index", "row", "unnamed 0")
        return unnamed and self.holds_numbers and any(c.heading for c in self.table.columns)

    @property
    def may_be_label(self) -> bool:
        """Whether the column could hold item codes, which row numbers and fractions are not."""
        numbers = (to_number(value, ".") or to_number(value, ",") for value in self.sample)
        fractions = self.holds_numbers and any(n and n % 1 for n in numbers)
        return not (self.is_row_number or fractions)


@dataclass
class Table:
    """The rows of a grid below its header. ``cells``, ``rows`` and ``widths`` are as in `Grid`."""

    grid: Grid
    options: Options
    account: Account
    header_row: int
    header_width: int
    cells: np.ndarray
    rows: np.ndarray
    widths: np.ndarray
    columns: list[Column] = field(default_factory=list)

    def names(self, columns: Iterable[Column]) -> str:
        return listing([column.name for column in columns], limit=8)

    def place(self, row: int | np.integer, column: Column) -> str:
        label = repr(column.name) if column.heading != "" else column + 1
        return f"Row {self.rows[row]}, column {label}"

    def count(self, columns: Sequence[int]) -> int:
        """Return the number of distinct rows in these columns."""
        return len(np.unique(self.cells[:, columns], axis=0 if len(columns) > 1 else None))

    def find(self, name: object, flag: str) -> Column:
        """Return the column that the user named with ``flag``."""
        for form in (str, names.words):
            found = [c for c in self.columns if form(c.name) == form(str(name).strip())]
            if len(found) > 1:
                raise ValueError(f"Several columns are named {name!r}. Rename all but one.")
            if found:
                return found[0]
        known = listing(column.name for column in self.columns if column.filled)
        raise NoTableError(f"There is no column {name!r} for {flag}. The columns are {known}.")

    def matching(self, pattern: str | Sequence[str | Sequence[str]] | None) -> list[Column]:
        """Return the columns that a list or a pattern such as QTY_* picks. One name picks none."""
        if isinstance(pattern, list | tuple):
            each = (self.matching(name) or [self.find(name, "--quantity")] for name in pattern)
            return sorted({column for found in each for column in found})
        if not {"*", "?"} & {*str(pattern)} or any(c.name == pattern for c in self.columns):
            return []
        form = str(pattern).casefold().replace("[", "[[]")
        if found := [c for c in self.columns if fnmatchcase(c.name.casefold(), form)]:
            return found
        known = listing(column.name for column in self.columns if column.filled)
        raise NoTableError(f"No column matches {pattern!r}. The columns are {known}.")

    def add_ones(self) -> Column:
        """Add a column that counts each row as one unit, except a row with a lone cell (a note)."""
        ones = np.count_nonzero(self.cells, axis=1) >= min(2, self.header_width)
        self.cells = np.c_[self.cells, ones * len(self.grid.values)]
        self.grid.values.append(1)
        return Column(len(self.columns), "one for each row", self)

    def drop(self, unwanted: np.ndarray, reason: str) -> None:
        if unwanted.any():
            self.account.set_aside(reason, self.rows[unwanted])
            parts = self.cells, self.rows, self.widths
            self.cells, self.rows, self.widths = (part[~unwanted] for part in parts)
        if not len(self.rows):
            raise NoTableError("There are no rows of demand below the header.")
