"""What the plots share: colours, axes, labels and legends."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import Formatter, ScalarFormatter

from bayes_io.reporting.text.units import Unit, abbreviation

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, SKY, ORANGE, RED, BLACK = "#0072B2", "#56B4E9", "#E69F00", "#D55E00", "#111111"
SERIES = (BLUE, ORANGE, "#009E73", "#CC79A7", RED, SKY)
#: Colour and line width of each kind of interval, widest interval first.
INTERVALS = {"prediction": (SKY, 3), "credible": (BLUE, 7), "Monte Carlo": (BLACK, 13)}
#: No more rows than this can be read in one plot.
MOST_ROWS = 25
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small"}
_LONGEST_LABEL = 32
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Ticks(Formatter):
    """Labels such as £150k, which are short and need no factor at the end of the axis."""

    def __init__(self, unit: Unit) -> None:
        self.unit = unit

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        scaled = np.multiply(values, self.unit.scale)
        letters, factor = abbreviation(np.abs(scaled).max(initial=0))
        scaled /= factor
        step = np.abs(np.diff(scaled)).min() if len(scaled) > 1 else np.abs(scaled).sum()
        exact = (
            n for n in range(10) if np.abs(scaled.round(n) - scaled).max(initial=0) <= step / 1e3
        )
        decimals = next(exact, None) if np.abs(scaled).max(initial=0) < 1e15 else None
        texts, commas = [], "," if self.unit.before else ""  # a year has none
        for x in np.where(np.abs(scaled) < step / 1e6, 0, scaled):
            digits = f"{abs(x):.6g}" if decimals is None else f"{abs(x):{commas}.{decimals}f}"
            digits = re.sub(
                r"e\+?(-?)0*(\d+)", lambda x: "×10" + (x[1] + x[2]).translate(_RAISED), digits
            )
            amount = f"{self.unit.before}{digits + letters if x else 0}{self.unit.sign}"
            text = f"−{amount}" if x < 0 else amount
            texts.append(text.replace("$", r"\$"))
        return texts


def axes(ax: Axes | None, height: float = 4) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    for axis in ax.xaxis, ax.yaxis:
        if axis.isDefault_majfmt and type(axis.get_major_formatter()) is ScalarFormatter:
            axis.set_major_formatter(Ticks(Unit()))
            axis.isDefault_majfmt = True  # so that dates or categories still bring their own
    return ax


def rows_height(rows: int) -> float:
    return 1.6 + 0.3 * min(rows, MOST_ROWS)


def shorten(text: object, longest: int = _LONGEST_LABEL) -> str:
    """Cut from the middle, since names often differ only at their ends."""
    whole, half = str(text), longest // 2
    return whole if len(whole) <= longest else f"{whole[:half]}…{whole[1 - half :]}"


def entry(text: object) -> str:
    """Escape a user's name for a legend, where $ starts mathematics and _ hides an entry."""
    return " " + shorten(text).replace("$", r"\$")


def label(ax: Axes, x: str, y: str = "") -> None:
    ax.set_xlabel(x, parse_math=False, usetex=False)
    ax.set_ylabel(y, parse_math=False, usetex=False)


def dates(ax: Axes, zone: Any = None) -> None:
    """Put dates on the x axis, few and short enough not to overlap."""
    ax.xaxis.set_major_locator(locator := AutoDateLocator(zone, minticks=3, maxticks=7))
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone))


def name_rows(ax: Axes, names: Sequence[object]) -> None:
    """Name the rows at 0, 1, 2 and so on, from the top down."""
    lines = [textwrap.fill(shorten(x, 2 * _LONGEST_LABEL - 8), _LONGEST_LABEL) for x in names]
    ax.set_yticks(range(len(names)), lines, parse_math=False, usetex=False)
    ax.set_ylim(len(names) - 0.4, -0.6)


def legend(ax: Axes, columns: int = 2) -> None:
    """Put the legend above the axes, where it hides nothing."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, **_LEGEND)


def one_legend(panels: Any, columns: int | None = None) -> None:
    """Replace the panels' legends by one above them all."""
    entries = {y: x for ax in panels for x, y in zip(*ax.get_legend_handles_labels(), strict=True)}
    for separate in filter(None, (ax.get_legend() for ax in panels)):
        separate.remove()
    if entries:
        figure, columns = panels[0].figure, columns or (3 if len(entries) == 3 else 2)
        figure.legend(
            entries.values(), entries, loc="outside upper right", ncols=columns, **_LEGEND
        )


def finish(ax: Axes, x: str, y: str = "") -> Axes:
    """Label the axes and add the legend."""
    label(ax, x, y)
    legend(ax)
    return ax


def remark(ax: Axes, text: str) -> None:
    """Say in the plot why it is empty."""
    ax.text(0.5, 0.6, text, transform=ax.transAxes, ha="center", va="center", parse_math=False)
