"""What the parts share: the studies in models/, scores, tables and figures."""

import importlib.util
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).parent.parent
#: Each part has one process to itself.
QUIET = {"workers": 1, "progressbar": False}


@cache
def load_model(name):
    spec = importlib.util.spec_from_file_location(f"model_{name}", ROOT / "models" / f"{name}.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


class Score(NamedTuple):
    coverage: float
    half_width: float
    rmse: float
    bias: float

    def cells(self):
        return [f"{self.coverage:.3f}", *(f"{value:.3f}" for value in self[1:])]


SCORES = ["Coverage", "Half-width", "RMSE", "Bias"]


def score(tables, truth):
    """``tables`` has a row of estimate, mcse, lower and upper for each repetition.

    An interval that is NaN counts as a miss.
    """
    estimate, _, lower, upper = np.asarray(tables).T
    return Score(
        np.mean((lower <= truth) & (truth <= upper)),
        np.mean(upper - lower) / 2,
        np.sqrt(np.mean((estimate - truth) ** 2)),
        np.mean(estimate - truth),
    )


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def folded(title, text):
    return f"<details><summary>{title}</summary>\n\n{text}\n\n</details>"


def image(figure, images, name, caption):
    """Save a figure in the folder ``images``, and return its Markdown."""
    figure.savefig(images / f"validation-{name}.png", dpi=110)
    return f"![{caption}](../images/validation-{name}.png)"
