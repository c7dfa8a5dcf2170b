"""A summary's main figures, rounded and laid out to be read."""

import html
import math
import numbers
import textwrap
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from bayes_io.reporting.text.wording import percent, rounded

_WIDTH = 100
#: An interval's end has about this many times the Monte Carlo error of the mean.
_END_ERROR = 2.5
KINDS = {"monte_carlo": "Monte Carlo", "credible": "credible", "prediction": "prediction"}
#: Formats a value, given its error and the fewest digits to show.
Write = Callable[[float, float, int], str]


def ends(
    lower: float, upper: float, mcse: float, factor: float = _END_ERROR, write: Write = rounded
) -> str:
    """Format an interval about a mean with that error, in enough digits to tell its ends apart."""
    if not math.isfinite(lower + upper):
        return "–"
    if upper - lower <= 1e-13 * abs(upper):
        return write(lower, 0, 1)
    error = min(factor * mcse, (upper - lower) / 4) if mcse > 0 else (upper - lower) / 10
    kept = (end if abs(end) > 1e-4 * (upper - lower) else 0 for end in (lower, upper))
    return " to ".join(write(end, error, 2) for end in kept)


def interval(row: Any, kind: str, write: Write = rounded) -> str:
    """Format one of the ``KINDS`` of interval from a row of a summary."""
    lower, upper = row[f"{kind}_lower"], row[f"{kind}_upper"]
    if kind == "prediction" and lower < upper < 1000 and lower % 1 == upper % 1 == 0:  # a count
        return f"{write(lower, 0, 1)} to {write(upper, 0, 1)}"
    return ends(lower, upper, row["mcse_mean"], 1 if kind == "monte_carlo" else _END_ERROR, write)


def cells(table: pd.DataFrame) -> pd.DataFrame:
    level, rows = percent(table.attrs["ci_prob"]), table.to_dict("records")
    columns = {"mean": [rounded(row["mean"], row["mcse_mean"]) for row in rows]}
    for kind, name in KINDS.items():
        columns[f"{level} {name}"] = [interval(row, kind) for row in rows]
    shares = table["parametric_share"]
    columns["parametric share"] = [f"{x:.0%}" if math.isfinite(x) else "–" for x in shares]
    return pd.DataFrame(columns, table.index)


def as_text(columns: pd.DataFrame) -> str:
    """Lay out cells within 100 characters. A name that is too long gets a line of its own."""
    headings = [["", *str(name).split(" ", 1)][-2:] for name in columns]
    lines = [*zip(*headings, strict=True), *columns.replace("–", "-").to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    if sum(widths) + 2 * len(widths) > _WIDTH:
        each = (row.replace("–", "-").to_string() for _, row in columns.iterrows())
        named = zip(columns.index, each, strict=True)
        return "\n\n".join(f"{name}\n{text}" for name, text in named)
    figures = ["".join(x.rjust(w + 2) for x, w in zip(line, widths, strict=True)) for line in lines]
    names = ["", *_row_names(columns.index)]
    room = min(max(map(len, names)), _WIDTH - len(figures[0]))
    return "\n".join(
        (name.ljust(room) if len(name) <= room else f"{name}\n{' ' * room}") + line
        for name, line in zip(names, figures, strict=True)
    )


def _row_names(index: pd.Index) -> list[str]:
    """Return a heading and then each row's name, with the levels of the index side by side."""
    levels = [
        [str(name or ""), *map(str, index.get_level_values(i))]
        for i, name in enumerate(index.names)
    ]
    widths = [max(map(len, level)) for level in levels]
    rows = zip(*levels, strict=True)
    return ["  ".join(map(str.ljust, parts, widths)).rstrip() for parts in rows]


class Summary(pd.DataFrame):
    """A DataFrame that differs only in how it prints.

    Some of its rows, in any order or rounded, print the same way. All else that is made from it is
    a plain DataFrame, since its figures may no longer be a mean and its intervals.
    """

    @property
    def _constructor(self) -> Callable[..., pd.DataFrame]:
        return self._derive

    def _derive(self, *args: Any, **kwargs: Any) -> pd.DataFrame:
        table, whole = pd.DataFrame(*args, **kwargs), pd.DataFrame(self)
        is_alike = table.columns.equals(whole.columns) and table.index.names == whole.index.names
        if is_alike and table.index.is_unique and whole.index.is_unique:
            rows = whole.index.get_indexer(table.index)
            if (rows >= 0).all() and table.equals(whole.take(rows)):
                return self._like(table)
        return table

    def _like(self, table: pd.DataFrame) -> "Summary":
        summary = type(self)(table)
        summary.attrs = self.attrs
        return summary

    def round(self, decimals: Any = 0, *args: Any, **kwargs: Any) -> pd.DataFrame:
        """Round as pandas does. One number of decimals is then what every figure is printed to."""
        table = pd.DataFrame(self).round(decimals, *args, **kwargs)
        if not isinstance(decimals, numbers.Integral):
            return table.__finalize__(self)
        summary = self._like(table)
        summary.attrs["decimals"] = min(int(decimals), self.attrs.get("decimals", math.inf))
        return summary

    def _as_rounded(self, rows: pd.DataFrame, *names: str) -> list[str]:
        """Write a figure, or an interval's two ends, to the decimals that ``round`` was given."""
        spec = f"z,.{max(self.attrs['decimals'], 0)}f"
        return [
            "–" if pd.isna(row).any() else " to ".join(format(x, spec) for x in row)
            for row in rows[list(names)].to_numpy()
        ]

    @classmethod
    def of(cls, table: pd.DataFrame, attrs: Mapping[str, Any] | None = None) -> "Summary":
        summary = cls(table)
        summary.attrs = dict(attrs or table.attrs)
        return summary

    def _is_whole(self) -> bool:
        """Return False once a column has been added, dropped or renamed in place."""
        names = [f"{kind}_{end}" for kind in KINDS for end in ("lower", "upper")]
        whole = list(self.columns[:8]) == ["mean", "mcse_mean", *names] and len(self.columns) == 18
        return whole and "parametric_share" in self and "ci_prob" in self.attrs

    def _cells(self, rows: pd.DataFrame) -> pd.DataFrame:
        shown = cells(rows)
        if "decimals" in self.attrs:
            intervals = ([f"{kind}_lower", f"{kind}_upper"] for kind in KINDS)
            sources = ["mean"], *intervals, ["parametric_share"]
            for heading, names in zip(list(shown), sources, strict=True):
                shown[heading] = self._as_rounded(rows, *names)
        return shown

    def _caption(self) -> str:
        return ""

    def _printed(self) -> tuple[pd.DataFrame, list[str]]:
        """Return the cells to print, and the lines that follow them."""
        shown = self._cells(self.head(pd.get_option("display.max_rows") or len(self)))
        more = f"{len(self) - len(shown):,} more rows, and " if len(shown) < len(self) else ""
        if "real_runs" in self.attrs:
            more = f"Emulated from {self.attrs['real_runs']:,} runs. {more}"
        rest = f"[{more}{len(self.columns)} columns in full: select them by name, or print .T]"
        is_cut = bool(more) or len(shown.columns) < len(self.columns)
        return shown, list(filter(None, [self._caption(), rest if is_cut else ""]))

    def __repr__(self) -> str:
        if self.empty or not self._is_whole():
            return super().__repr__()
        shown, lines = self._printed()
        return "\n".join([as_text(shown), *(textwrap.fill(line, _WIDTH) for line in lines)])

    def _repr_html_(self) -> str | None:
        if self.empty or not self._is_whole():
            return super()._repr_html_()
        shown, lines = self._printed()
        paragraphs = "".join(f"<p>{html.escape(line)}</p>" for line in lines)
        with pd.option_context("display.max_colwidth", None):
            return f"<div>{shown.to_html(border=0)}{paragraphs}</div>"
