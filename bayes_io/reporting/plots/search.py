"""What a search for the best settings found along each of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import special

from bayes_io.analysis.selection import stored_ci_prob
from bayes_io.decisions.goal import Goal
from bayes_io.options import listing
from bayes_io.reporting.plots import drawing
from bayes_io.reporting.text.wording import objective
from bayes_io.results.container import groups_of, is_container
from bayes_io.results.layout import SEARCH, SLICES
from bayes_io.results.record import Record

_COLUMNS = 3


def plot_search(
    result: Any, *, settings: str | Sequence[str] | None = None, ax: Any = None
) -> np.ndarray:
    """Draw the objective against each setting, near the best, with its uncertainty.

    Each curve is the search's estimate of the change from the winner, with the other settings held
    at the winner's. It is dashed where a bound or the rule is broken. Shading marks the values that
    were about as good. For a choice among ``scenarios`` it shows the runs that each was given.

    Parameters
    ----------
    result : DataTree or InferenceData
        From ``optimize``.
    settings : str or list of str, optional
        All by default.
    ax : matplotlib.axes.Axes or a list of them, optional
        One for each setting.

    Returns
    -------
    array of Axes

    See Also
    --------
    optimize : Search for the best settings.
    best : The chosen settings, and the ranges that are about as good.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> def cost(rng, level, x):
    ...     return (x - rng.normal(level)) ** 2
    >>> draws = {"level": np.random.default_rng(1).normal(size=(4, 1000))}
    >>> result = bio.optimize(cost, draws, over={"x": (-5, 5)}, goal="min", budget=300)
    >>> bio.plot_search(result)[0].get_xlabel()
    'x'
    """
    groups = groups_of(result) if is_container(result) else {}
    if SEARCH not in groups:
        raise TypeError("plot_search takes what optimize returns.")
    if SLICES not in groups:
        (only,) = np.ravel(ax) if ax is not None else [None]
        return np.array([_effort(groups[SEARCH], only)])
    good, goal = Record(result).about_as_good, Goal.read(result, None, None)
    names = list(good) if settings is None else np.ravel(settings).tolist()
    if not names or not set(names) <= set(good):
        raise ValueError(f"settings must be among {listing(good, 30)}, not {settings!r}.")
    panels = _panels(len(names)) if ax is None else np.ravel(ax)
    if len(panels) != len(names):
        raise ValueError(f"ax must hold {len(names)} axes, one for each setting.")
    critical, slices = special.ndtri((1 + stored_ci_prob(result)) / 2), groups[SLICES]
    what = objective(str(goal.name), goal.quantile)
    for i, (name, panel) in enumerate(zip(names, panels, strict=True)):
        line = slices.isel(point=slices["setting"].values == name)
        _slice(drawing.axes(panel), line, good[name], critical)
        change = "" if i % _COLUMNS else f"Change in\n{drawing.shorten(what)}"
        drawing.label(panel, drawing.shorten(name), change)
    if ax is None:
        drawing.one_legend(panels, columns=4)
    return panels


def _panels(count: int) -> np.ndarray:
    import matplotlib.pyplot as plt

    rows, columns = -(-count // _COLUMNS), min(count, _COLUMNS)
    figure = plt.figure(figsize=(7, 1 + 2.2 * rows), layout="constrained")
    return np.array([figure.add_subplot(rows, columns, i + 1) for i in range(count)])


def _slice(ax: Axes, line: xr.Dataset, good: dict[str, Any], critical: float) -> None:
    x, y, feasible = (line[name].values for name in ("value", "difference", "feasible"))
    margin = critical * line["mcse"].values
    if "range" in good:
        ax.axvspan(*good["range"], color=drawing.ORANGE, alpha=0.2, lw=2, label="About as good")
        ax.fill_between(x, y - margin, y + margin, color=drawing.SKY, alpha=0.4, lw=0)
        entry = None if feasible.all() else "Not allowed"
        ax.plot(x, y, "--", color=drawing.BLUE, lw=1, label=entry)
        ax.plot(x, np.where(feasible, y, np.nan), color=drawing.BLUE, lw=2)
        ax.locator_params(axis="x", nbins=4, integer=bool((x % 1 == 0).all()))
    else:
        ax.errorbar(x, y, margin, fmt="o", color=drawing.BLUE, mfc="white", zorder=1)
        ax.plot(x[feasible], y[feasible], "o", color=drawing.BLUE)
        ax.set_xticks(x, list(map(drawing.shorten, line["label"].values)), parse_math=False)
        ax.margins(x=0.2)
    ax.plot(x[np.argmin(margin + np.abs(y))], 0, "o", color=drawing.BLACK, label="Best")


def _effort(search: xr.Dataset, ax: Axes | None) -> Axes:
    names, counts = np.unique(search["search_candidate"].values, return_counts=True)
    shown = np.argsort(-counts, kind="stable")[: drawing.MOST_ROWS]
    ax = drawing.axes(ax, drawing.rows_height(len(shown)))
    ax.barh(range(len(shown)), counts[shown], color=drawing.BLUE)
    drawing.name_rows(ax, names[shown].tolist())
    drawing.label(ax, "Runs in the search")
    return ax
