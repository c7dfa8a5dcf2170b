"""A report's parts, and writing them as one HTML file."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from bayes_io.files import PathLike, atomic_write
from bayes_io.reporting.drawing import axes
from bayes_io.version import __version__

#: Rows of a table that are in the page at once. Searching reaches them all.
_SHOWN = 100


@dataclass
class Page:
    title: str
    #: Reasons for distrust: each in plain words, and then its technical detail.
    cautions: Sequence[tuple[str, str]] = ()
    #: Each a heading and its paragraphs.
    findings: Sequence[tuple[str, Sequence[str]]] = ()
    #: Each a caption and a PNG in base 64.
    figures: list[tuple[str, str]] = field(default_factory=list)
    #: Of text.
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: Lists of terms and their values, by heading.
    facts: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def draw(self, caption: str, plot: Callable[..., Any], *args: Any, height: float = 3.6) -> None:
        """Add the figure that ``plot(ax, *args)`` draws. Pyplot never hears of it."""
        figure, image = Figure(figsize=(5.6, height), layout="constrained"), io.BytesIO()
        with warnings.catch_warnings():
            # The font may lack a name's characters. The caption and the table still show them.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            plot(axes(figure.add_subplot()), *args)
            figure.savefig(image, format="png", dpi=170, metadata={"Software": None})
        self.figures.append((caption, base64.b64encode(image.getvalue()).decode()))

    def write(self, path: PathLike) -> Path:
        environment = Environment(
            loader=PackageLoader("bayes_io.reporting"),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
        )
        html = environment.get_template("report.html").render(
            page=self, rows=self.table.to_numpy().tolist(), shown=_SHOWN, version=__version__
        )
        with atomic_write(path) as partial:
            partial.write_text(html, encoding="utf-8", errors="replace")
        return Path(path)


def number(value: float, spread: float = math.nan) -> str:
    """Three significant digits, or as many as it takes to show two of ``spread``."""
    if not math.isfinite(value):
        return "–"
    if value == 0:
        return "0"
    size = math.floor(math.log10(abs(value)))
    last = min(size - 2, math.floor(math.log10(spread)) - 1 if 0 < spread < math.inf else size)
    last = max(last, size - 11)
    if not -6 <= size < 15:
        return f"{value:.{size - last}e}"
    return f"{value:,.{0 if value == round(value) else max(-last, 0)}f}"


def span(lower: float, upper: float) -> str:
    if not math.isfinite(lower + upper):
        return "–"
    return f"{number(lower, upper - lower)} to {number(upper, upper - lower)}"


def share(value: float) -> str:
    """A percentage that is never rounded to none or to all."""
    if not math.isfinite(value):
        return "–"
    if 0 < value < 0.001 or 0.999 < value < 1:
        return "under 0.1%" if value < 0.5 else "over 99.9%"
    return f"{100 * value:.1f}".removesuffix(".0") + "%"


def amounts(values: Iterable[float]) -> list[str]:
    """Quantities to act on, such as stock levels, in full."""
    return [f"{value:,.12g}" if math.isfinite(value) else "–" for value in values]
