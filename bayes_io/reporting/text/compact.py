"""A summary's main figures, rounded and laid out to be read."""

import math
from typing import Any

import pandas as pd

from bayes_io.reporting.text.wording import percent, rounded

_WIDTH = 100
#: An interval's end has about this many times the Monte Carlo error of the mean.
_END_ERROR = 2.5
KINDS = {"monte_carlo": "Monte Carlo", "credible": "credible", "prediction": "prediction"}


def ends(lower: float, upper: float, mcse: float, factor: float = _END_ERROR) -> str:
    """An interval about a mean with that error. Its ends are told apart, however large that is."""
    if not math.isfinite(lower + upper):
        return "–"
    if upper - lower <= 1e-13 * abs(upper):
        return rounded(lower, 0)
    error = min(factor * mcse, (upper - lower) / 4) if mcse > 0 else (upper - lower) / 10
    return " to ".join(rounded(end, error, 2) for end in (lower, upper))


def interval(row: Any, kind: str) -> str:
    """One of ``KINDS``, from a row of a summary."""
    lower, upper = row[f"{kind}_lower"], row[f"{kind}_upper"]
    if kind == "prediction" and lower < upper < 1000 and lower % 1 == upper % 1 == 0:  # a count
        return f"{lower:z,.0f} to {upper:z,.0f}"
    return ends(lower, upper, row["mcse_mean"], 1 if kind == "monte_carlo" else _END_ERROR)


def cells(table: pd.DataFrame) -> pd.DataFrame:
    level, rows = percent(table.attrs["ci_prob"]), table.to_dict("records")
    columns = {"mean": [rounded(row["mean"], row["mcse_mean"]) for row in rows]}
    for kind, name in KINDS.items():
        columns[f"{level} {name}"] = [interval(row, kind) for row in rows]
    shares = table["parametric_share"]
    columns["parametric share"] = [f"{x:.0%}" if math.isfinite(x) else "–" for x in shares]
    return pd.DataFrame(columns, table.index)


def as_text(columns: pd.DataFrame) -> str:
    """Within 100 characters, and in ASCII but for the names. A name too long has its own line."""
    headings = [["", *str(name).split(" ", 1)][-2:] for name in columns]
    lines = [*zip(*headings, strict=True), *columns.replace("–", "-").to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    if sum(widths) + 2 * len(widths) > _WIDTH:
        each = (row.replace("–", "-").to_string() for _, row in columns.iterrows())
        return "\n\n".join(
            f"{name}\n{text}" for name, text in zip(columns.index, each, strict=True)
        )
    figures = ["".join(x.rjust(w + 2) for x, w in zip(line, widths, strict=True)) for line in lines]
    names = ["", "", *map(str, columns.index)]
    room = min(max(map(len, names)), _WIDTH - len(figures[0]))
    return "\n".join(
        (name.ljust(room) if len(name) <= room else f"{name}\n{' ' * room}") + line
        for name, line in zip(names, figures, strict=True)
    )


class Summary(pd.DataFrame):
    """A DataFrame that differs only in how it prints. Whatever is made from it is a plain one."""

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Summary":
        summary = cls(table)
        summary.attrs = table.attrs
        return summary

    def _shown(self) -> pd.DataFrame | None:
        """None once a column has been added, dropped or renamed in place."""
        names = [f"{kind}_{end}" for kind in KINDS for end in ("lower", "upper")]
        whole = list(self.columns[:8]) == ["mean", "mcse_mean", *names] and len(self.columns) == 18
        if not whole or "parametric_share" not in self or "ci_prob" not in self.attrs or self.empty:
            return None
        most = pd.get_option("display.max_rows") or len(self)
        return cells(self.head(most))

    def _rest(self, shown: pd.DataFrame) -> str:
        more = f"{len(self) - len(shown):,} more rows, and " * (len(shown) < len(self))
        if "real_runs" in self.attrs:
            more = f"Emulated from {self.attrs['real_runs']:,} runs. {more}"
        return f"[{more}{len(self.columns)} columns in full: select them by name, or print .T]"

    def __repr__(self) -> str:
        shown = self._shown()
        return super().__repr__() if shown is None else f"{as_text(shown)}\n{self._rest(shown)}"

    def _repr_html_(self) -> str | None:
        shown = self._shown()
        if shown is None:
            return super()._repr_html_()
        with pd.option_context("display.max_colwidth", None):
            return f"<div>{shown.to_html(border=0)}<p>{self._rest(shown)}</p></div>"
