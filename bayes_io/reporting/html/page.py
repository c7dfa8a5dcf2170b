"""A report's parts, and writing them as one HTML file."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from bayes_io.files import PathLike, atomic_write
from bayes_io.reporting.plots.drawing import axes
from bayes_io.version import __version__

#: Rows of a table that are in the page at once. Searching reaches them all.
_SHOWN = 100


#: A caption, and a PNG in base 64.
Picture = tuple[str, str]


@dataclass
class Section:
    """The cells of its tables are text."""

    heading: str
    paragraphs: Sequence[str]
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The position of the row to stress, and the columns that a narrow screen leaves out.
    stressed: int | None = None
    minor: Sequence[str] = ()
    #: Further rows, which are folded away under these words.
    folded: tuple[str, pd.DataFrame] | None = None
    figures: list[Picture] = field(default_factory=list)


@dataclass
class Page:
    """The parts are in the order shown."""

    title: str
    #: Reasons for distrust: each in plain words, and then its technical detail.
    cautions: Sequence[tuple[str, str]] = ()
    #: What the reader came for: a headline, and a few paragraphs.
    answer: Sequence[str] = ()
    #: Like cautions, but too slight to come before the answer.
    remarks: Sequence[tuple[str, str]] = ()
    findings: Sequence[Section] = ()
    figures: list[Picture] = field(default_factory=list)
    checks: Sequence[Section] = ()
    #: Its cells are text.
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The columns that a narrow screen leaves out, and whether the table is folded away.
    minor: Sequence[str] = ()
    folded: bool = False
    #: Like remarks, but of interest only to a reader who checks the figures.
    notes: Sequence[tuple[str, str]] = ()
    #: A sentence for each section that has nothing to say.
    omitted: Sequence[str] = ()
    #: Lists of terms and their values, by heading. All but the first are folded away.
    facts: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def draw(
        self,
        caption: str,
        plot: Callable[..., Any],
        *args: Any,
        height: float = 3.4,
        into: Section | None = None,
    ) -> None:
        """Add the figure that ``plot(ax, *args)`` draws. It is not registered with pyplot."""
        figure, image = Figure(figsize=(5.6, height), layout="constrained"), io.BytesIO()
        with warnings.catch_warnings():
            # The font may lack a name's characters. The caption and the table still show them.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            plot(axes(figure.add_subplot()), *args)
            figure.savefig(image, format="png", dpi=170, metadata={"Software": None})
        (into or self).figures.append((caption, base64.b64encode(image.getvalue()).decode()))

    def write(self, path: PathLike) -> Path:
        environment = Environment(
            loader=PackageLoader("bayes_io.reporting.html"),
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
