"""A table's rows as runs: their labels, scenarios and outputs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_io.arrays import Array, Mask, Rows
from bayes_io.exceptions import ReadingWarning
from bayes_io.experiments.tabular.design import ONLY_SCENARIO, RUN_LABELS
from bayes_io.experiments.tabular.seeds import Stamp
from bayes_io.options import listing
from bayes_io.results.frames import as_labels, by_variable, variable_of
from bayes_io.results.names import usable_name
from bayes_io.tables.columns import Columns
from bayes_io.tables.parts import Reading, position
from bayes_io.warning_log import warn

#: In an output's name, this stands for the scenario of each of several columns.
_EACH = "{scenario}"


@dataclass(frozen=True)
class RunTable:
    """Its arrays have an entry for each run. A row holds several runs if scenarios have columns."""

    columns: Columns
    row: Rows
    outputs: dict[str, Array]
    #: The position of each run's scenario among ``scenarios``, which holds None if there are none.
    scenario: Rows
    scenarios: list[Any]
    #: Whichever of chain, draw, replication and seed the table has.
    labels: dict[str, Array]
    #: The headings that are none of these.
    others: list[str]

    @property
    def succeeded(self) -> Mask:
        return np.asarray(np.all([np.isfinite(x) for x in self.outputs.values()], axis=0))

    def numbers(self, heading: str) -> Array:
        return self.columns.numbers(heading)[self.row]

    def place(self, runs: Rows) -> str:
        """Name the first of some runs for a message, and count the others."""
        rows = np.unique(self.row[runs])
        more = f", and {len(rows) - 1:,} more" if len(rows) > 1 else ""
        return f"{self.columns.place(rows[0])}{more}"

    def only(self, kept: Mask) -> "RunTable":
        """Set rows aside, with a warning if any of them has an output."""
        if kept.all():
            return self
        if not kept.any():
            raise ValueError("No row has all of its labels and inputs. Fill in the blank cells.")
        filled = np.any([np.isfinite(x) for x in self.outputs.values()], axis=0)
        if len(lost := np.flatnonzero(filled & ~kept)):
            warn(
                f"A row with outputs but a blank label or input is left out: {self.place(lost)}. "
                "If it is a run, fill it in.",
                ReadingWarning,
            )
        used, scenario = np.unique(self.scenario[kept], return_inverse=True)
        outputs, labels = ({k: x[kept] for k, x in y.items()} for y in (self.outputs, self.labels))
        names = [self.scenarios[i] for i in used]
        return RunTable(self.columns, self.row[kept], outputs, scenario, names, labels, self.others)

    def stamp(self) -> Stamp | None:
        """Return the stamp of the design that the rows come from, and refuse a mixture."""
        if self.labels.keys() != {*RUN_LABELS, "seed"}:
            return None
        seeded = np.flatnonzero(np.abs(self.labels["seed"]) < 2**31)
        seeds = self.labels["seed"][seeded].astype(np.int64)
        runs = np.column_stack([self.labels[x][seeded] for x in RUN_LABELS]).astype(np.int64)
        stamp = Stamp.read(seeds, runs) if len(seeded) else None
        if stamp and len(foreign := seeded[stamp.seeds(runs) != seeds]):
            raise ValueError(
                f"Some rows belong to another design than the rest: {self.place(foreign)}. Their "
                "seeds do not fit their chain, draw and replication. Remove them, or analyse each "
                "design by itself."
            )
        return stamp


def read_table(
    table: Any, outputs: str | Sequence[str], scenario: str | Sequence[str] | None, reading: Reading
) -> RunTable:
    names = list(dict.fromkeys(map(str, np.ravel(outputs).tolist())))
    by = [] if scenario is None else list(map(str, np.ravel(scenario).tolist()))
    if not names or not isinstance(outputs, str | list | tuple | pd.Index | np.ndarray):
        raise ValueError("outputs must name one column of the table, or a list of them.")

    def lacking(headings: Sequence[str]) -> list[str]:
        return [x for x in (*names, *by) if not columns_of(x, headings)]

    sources = list(table) if isinstance(table, list | tuple) else [table]
    columns = Columns(sources, lacking, by or ["scenario"], reading)
    if columns.summaries:
        warn(
            f"A row that sums up the table is left out: {'; '.join(columns.summaries)}. If it is a "
            "run, give it another label.",
            ReadingWarning,
        )
    of_output = {name: columns_of(name, columns.parts[0].headings) for name in names}
    if not by and "scenario" in columns:
        by = ["scenario"]
    if any(_EACH in name for name in names):
        row, values, codes, scenarios = _by_column(columns, of_output, by)
    else:
        row, (codes, scenarios) = np.arange(len(columns)), _scenarios(columns, by)
        values = {usable_name(k): columns.numbers(k) for xs in of_output.values() for k in xs}
    if scenario is not None and not columns.labels(by[0])[1]:
        raise ValueError(f"The column {listing(by)} names no scenario. Fill it in, or omit it.")
    guessed = {x.guessed_encoding for x in columns.parts} - {None}
    if guessed and (foreign := [x for x in scenarios if not str(x).isascii()]):
        warn(
            f"The text's encoding is guessed to be {listing(guessed)}, which gives the scenario "
            f"{listing(foreign, 3)}. If that is garbled, give the file's --encoding.",
            ReadingWarning,
        )
    if empty := [name for name, x in values.items() if np.isnan(x).all()]:
        raise ValueError(f"The output {listing(empty)} holds no numbers. Fill it in, or omit it.")
    taken = {columns.heading(x) for xs in of_output.values() for x in xs}
    present = [x for x in (*RUN_LABELS, "seed") if x in columns and columns.heading(x) not in taken]
    taken |= {columns.heading(x) for x in (present + by if by == ["scenario"] else present)}
    labels = {x: _counts(columns, x)[row] for x in present}
    others = [x for x in columns.headings if x not in taken]
    runs = RunTable(columns, row, values, codes, scenarios, labels, others)
    is_labelled = np.all([codes >= 0, *(labels[x] >= 0 for x in present if x != "seed")], axis=0)
    return runs.only(is_labelled)


def columns_of(name: str, headings: Sequence[str]) -> list[str]:
    """Return the column with this name, or those of an array's elements or of each scenario."""
    if _EACH in name:
        return [x for x in headings if re.fullmatch(_pattern(name), x)]
    if position(headings, name) is not None:
        return [name]
    return [x for x in headings if variable_of(x) == name]


def _pattern(name: str) -> str:
    return "(.+)".join(map(re.escape, name.split(_EACH, 1)))


def _counts(columns: Columns, name: str) -> Array:
    """Read labels such as ``Chain 1`` as their order of appearance."""
    if columns.is_numeric(name):
        return columns.numbers(name)
    return columns.labels(name)[0].astype(float)


def _scenarios(columns: Columns, by: list[str]) -> tuple[Rows, list[Any]]:
    """Text is kept in order of appearance, and numbers are sorted."""
    if not by:
        return np.zeros(len(columns), np.intp), [None]
    each = [columns.labels(x) for x in by]
    codes, texts = each[0]
    if len(by) > 1:
        combined = np.column_stack([x for x, _ in each])
        blank = (combined < 0).any(axis=1)
        codes, found = pd.MultiIndex.from_arrays(combined[~blank].T).factorize()
        codes = np.insert(codes, np.flatnonzero(blank) - np.arange(blank.sum()), -1)
        texts = [
            ", ".join(f"{name}={own[i]}" for name, (_, own), i in zip(by, each, x, strict=True))
            for x in found
        ]
    if not texts or texts == [ONLY_SCENARIO]:
        return np.zeros(len(columns), np.intp), [None]
    comma = columns.parts[0].decimal == ","
    labels = as_labels([x.replace(",", ".") if comma else x for x in texts])
    if isinstance(labels[0], str):
        return codes, texts
    return np.r_[np.argsort(np.argsort(labels)), -1][codes], sorted(labels)


def _by_column(
    columns: Columns, of_output: dict[str, list[str]], by: list[str]
) -> tuple[Rows, dict[str, Array], Rows, list[Any]]:
    """Read a table that has a column of each output for each scenario."""
    each = {
        name: {re.sub(_pattern(name), r"\1", x): x for x in headings}
        for name, headings in of_output.items()
        if _EACH in name
    }
    first = next(iter(each.values()))
    if by or len(each) < len(of_output) or any(x.keys() != first.keys() for x in each.values()):
        raise ValueError(
            f"With {_EACH} in one output, every output needs it and a column for each of the "
            f"scenarios {listing(first)}, and the table can have no column of scenarios."
        )
    values = {}
    for name, heading_of in each.items():
        output = usable_name(name.replace(_EACH, "").strip(" _.-[]()") or "output")
        values[output] = np.concatenate([columns.numbers(heading_of[x]) for x in first])
    codes, row = np.divmod(np.arange(len(first) * len(columns)), len(columns))
    return row, values, codes, as_labels(list(first))


def settings_of(table: RunTable) -> dict[str, list[Any]]:
    """Return, by scenario, the values of the columns that the scenario alone fixes."""
    if len(table.scenarios) < 2:
        return {}
    first, fixed = np.unique(table.scenario, return_index=True)[1], {}
    for heading in table.others:
        if table.columns.is_numeric(heading):
            values = table.numbers(heading)
            numbers = values[first].tolist()
            by_scenario = [None if x != x else int(x) if x.is_integer() else x for x in numbers]
        else:
            codes, texts = table.columns.labels(heading)
            values = codes[table.row].astype(float)
            by_scenario = [[*texts, None][i] for i in codes[table.row][first]]
        if np.array_equal(values, values[first][table.scenario], equal_nan=True):
            fixed[heading] = by_scenario
    settings = {}
    for name, headings in by_variable(list(fixed)).items():
        arrays = [list(x) for x in zip(*map(fixed.get, headings), strict=True)]
        settings[name] = fixed[name] if headings == [name] else arrays
    return settings
