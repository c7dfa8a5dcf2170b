"""An input's draws against the figures that it was made from."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayes_io.analysis.runs import element_names
from bayes_io.arrays import Array
from bayes_io.graph.bambi_model import is_bambi
from bayes_io.graph.structure import resolve_model
from bayes_io.inputs.evidence import Statement, blocks_of
from bayes_io.options import listing
from bayes_io.reporting.plots import drawing
from bayes_io.results.draws import read_draws
from bayes_io.results.layout import DISTRIBUTION
from bayes_io.sampling.predictive import FittedModel


def find_stated(
    draws: Any, model: Any, var_name: str | None
) -> tuple[list[str], Array, Statement, str] | None:
    """Return the elements' names, draws, figures and distribution, if such an input is meant."""
    if is_bambi(model):
        return None
    fit = FittedModel(resolve_model(model, "plot_fit"), read_draws(draws).dataset)
    blocks = blocks_of(fit.model)
    if var_name is None and next(fit.sources(blocks), None):
        return None
    for block in blocks:
        name = block.variable.name
        if block.statement is None or (var_name or name).partition("[")[0] != name:
            continue
        weighted = "log_weight" in fit.group
        rows = fit.pick(fit.count, np.random.default_rng(0)) if weighted else slice(None)
        values = fit.draws([block.variable], rows)[block.variable].reshape(fit.count, -1)
        dims = fit.model.named_vars_to_dims.get(name, ())
        names = element_names(
            name, fit.group[name].sel({x: list(fit.model.coords[x]) for x in dims}), dims
        )
        if var_name not in (None, name, *names):
            raise ValueError(f"{var_name!r} is no element of {name!r}, which has {listing(names)}.")
        own = (
            [names.index(var_name)] if var_name in names else range(len(names))[: drawing.MOST_ROWS]
        )
        figures = {key: np.ravel(x)[list(own)] for key, x in block.statement.figures.items()}
        statement = block.statement._replace(figures=figures)
        return [names[i] for i in own], values[:, list(own)], statement, block.attrs[DISTRIBUTION]
    return None


def draw_stated(
    ax: Axes | None, names: list[str], values: Array, statement: Statement, distribution: str
) -> Axes:
    """Draw a histogram for each element, with the stated figures and the draws' own beneath it."""
    ax = drawing.axes(ax, max(drawing.rows_height(len(names)) * 1.3, 3.5))
    rows, stated = np.arange(len(names)), dict(statement.figures)
    for row, x in zip(rows, values.T, strict=True):
        low, high = np.quantile(x, [0.002, 0.998])
        counts, edges = np.histogram(x, np.linspace(low, high, 41))
        options: dict[str, Any] = {"fill": True, "color": drawing.SKY, "alpha": 0.6}
        entry = None if row else f"Draws: {distribution}"
        ax.stairs(row - 0.58 * counts / counts.max(), edges, baseline=row, label=entry, **options)
    own = {
        key: np.quantile(values, statement.levels[key], axis=0)
        for key in stated
        if key in statement.levels
    }
    own |= {"mean": values.mean(axis=0)} if "mean" in stated else {}
    if (se := stated.pop("se", None)) is not None:
        centre = "mean" if "mean" in stated else "median"
        for sign in (-1, 1) if centre in stated else ():
            stated[f"{sign} se"] = stated[centre] + sign * se
            own[f"{sign} se"] = own[centre] + sign * values.std(axis=0)
    given = ", ".join(
        key.replace("se", "± se") if key == "se" else key for key in statement.figures
    )
    for figures, shift, style, entry in (
        (stated, 0.1, {"marker": "^", "color": drawing.BLACK}, f"Stated: {given}"),
        (own, 0, {"marker": "|", "color": drawing.BLUE, "ms": 12}, "The draws' own"),
    ):
        x = np.concatenate(list(figures.values()))
        ax.plot(x, np.tile(rows + shift, len(figures)), ls="", label=entry, **style)
    drawing.name_rows(ax, names)
    ax.set_ylim(len(names) - 0.7, -0.65)
    return drawing.finish(ax, "Value")
