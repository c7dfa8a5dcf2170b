"""Which plots a study's report gets."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_io.analysis import selection
from bayes_io.analysis.emulated_runs import EmulatedRuns
from bayes_io.analysis.runs import Runs
from bayes_io.decisions.changes import is_unchanged
from bayes_io.reporting.html.page import Page
from bayes_io.reporting.plots import checks, drawing, monte_carlo_error, outputs
from bayes_io.reporting.text.findings import parametric_share
from bayes_io.reporting.text.wording import count

#: Outputs that get a plot of their own, and scenarios that get a fan.
_MOST_PLOTTED, _MOST_FANS = 8, 6
_TIME = re.compile(
    "time|hour|day|date|week|month|quarter|year|period|step|slot|minute", re.IGNORECASE
)


def draw(page: Page, runs: Runs, tables: Mapping[str, pd.DataFrame]) -> None:
    """``tables`` holds the summary's rows by output, the chief first."""
    usable = {name: rows for name, rows in tables.items() if (rows["total_variance"] > 0).any()}
    plotted = dict(list(usable.items())[:_MOST_PLOTTED])
    for name, rows in plotted.items():
        _draw_output(page, replace(runs, outputs=runs.outputs[[name]]), rows)
    if usable:
        _draw_checks(page, runs, usable)
    if runs.log_weight is not None:
        caption = "How evenly the simulated cases count. Nearer the diagonal is better."
        page.draw(caption, monte_carlo_error.draw_weights, runs.log_weight)


def _draw_output(page: Page, one: Runs, rows: pd.DataFrame) -> None:
    name = one.names[0]
    dims = [str(dim) for dim in one.outputs[name].dims[3:] if dim != "scenario"]
    steps = one.outputs.get_index(dims[0]) if len(dims) == 1 else pd.Index([])
    scenarios = one.outputs.sizes.get("scenario", 1)
    if scenarios > 1 and is_unchanged(one, name):
        one = replace(one, outputs=one.outputs.isel(scenario=0))
        rows = rows[: len(rows) // scenarios]
        rows, scenarios = rows.set_axis(one.column_names(name)), 1
    if len(rows) == 1:
        page.draw(f"{name}: how likely each outcome is.", outputs.draw_predictive, one, rows)
    elif len(steps) > 1 and (steps.dtype.kind in "iufM" or _TIME.search(dims[0])):
        caption = f"{name}, by {dims[0]}{' and scenario' * (scenarios > 1)}."
        if scenarios > _MOST_FANS:
            caption += f" {_MOST_FANS} of the {scenarios} are drawn."
        height = 3.6 if scenarios == 1 else 1.2 + 1.6 * min(scenarios, _MOST_FANS)
        page.draw(caption, _draw_fans, one, rows, dims[0], height=height)
    else:
        caption = f"{name}: the forecasts side by side, with their ranges."
        page.draw(
            caption, outputs.draw_scenarios, name, rows, height=drawing.rows_height(len(rows))
        )


def _draw_fans(ax: Axes, one: Runs, rows: pd.DataFrame, dim: str) -> None:
    """Draw the scenarios' fan charts one above another, on the same scales."""
    total, steps = one.outputs.sizes.get("scenario", 1), one.outputs.sizes[dim]
    if total == 1:
        outputs.draw_fan(ax, one, rows, dim)
        return
    shown = np.unique(np.linspace(0, total - 1, _MOST_FANS).round().astype(int))
    spec = ax.get_subplotspec()
    assert spec is not None
    ax.remove()
    panels = spec.subgridspec(len(shown), 1).subplots(sharex=True, sharey=True, squeeze=False)[:, 0]
    for i, panel in zip(shown, panels, strict=True):
        own = replace(one, outputs=one.outputs.isel(scenario=i))
        outputs.draw_fan(drawing.axes(panel), own, rows.iloc[i * steps : (i + 1) * steps], dim)
        label = own.outputs["scenario"].item()
        title = drawing.shorten(label if isinstance(label, str) else f"Scenario {label}")
        panel.set_title(title, loc="left", fontsize="medium", parse_math=False)
        drawing.label(panel, dim * int(i == shown[-1]))
        if legend := panel.get_legend():
            legend.remove()
    entries = panels[0].get_legend_handles_labels()
    panels[0].figure.legend(
        *entries, loc="outside upper right", ncols=2, frameon=False, fontsize="small"
    )
    panels[0].figure.supylabel(drawing.shorten(one.names[0]), fontsize="medium", parse_math=False)


def _draw_checks(page: Page, runs: Runs, tables: Mapping[str, pd.DataFrame]) -> None:
    """An output's scenarios and elements share one bar of the variance."""
    shares = {name: parametric_share(rows) for name, rows in tables.items()}
    table = pd.DataFrame({"parametric_share": shares})
    if table["parametric_share"].notna().any():
        caption = "Where the uncertainty comes from. More data can shrink only the parametric part."
        page.draw(caption, outputs.draw_variance, table, height=drawing.rows_height(len(table)))
    name, rows = next(iter(tables.items()))
    one = selection.first(replace(runs, outputs=runs.outputs[[name]]))
    (label,) = one.column_names(name)
    if isinstance(one, EmulatedRuns):
        made = count(one.emulation.runs_made, "real run")
        caption = f"{label}: {made}, against an emulator that had not seen them."
        page.draw(caption, checks.draw_emulator, one)
    else:
        caption = f"{label}: the forecast should settle as the simulation goes on."
        page.draw(caption, monte_carlo_error.draw_convergence, one, rows.attrs["ci_prob"])
