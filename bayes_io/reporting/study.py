"""The page that reports a simulation study."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_io.analysis import selection
from bayes_io.analysis.runs import Runs
from bayes_io.reporting import checking_plots, drawing, error_plots, findings, plots
from bayes_io.reporting.page import Page, number, share, span
from bayes_io.reporting.summary import stored_ci_prob, summarize
from bayes_io.results.container import groups_of, is_container
from bayes_io.results.layout import SAMPLING_METHOD

#: Rows that are put into words, and outputs that get a plot of their own.
_MOST_IN_WORDS, _MOST_PLOTTED = 4, 6


def study_page(result: Any, runs: Runs) -> Page:
    design = runs.design(ci_prob=stored_ci_prob(result))
    table, notes = summarize(runs, design)
    page = Page(
        "Simulation report",
        cautions=[findings.PRIOR] * _is_prior(result) + findings.cautions(notes),
        findings=_findings(runs, table),
        table=_table(table),
        facts={
            "What the terms mean": findings.TERMS,
            "Diagnostics": _diagnostics(runs, table),
            "To reproduce it": settings(result, runs),
        },
    )
    _draw(page, result, runs, table)
    return page


def _is_prior(result: Any) -> bool:
    if is_container(result) and "estimates" in (groups := groups_of(result)):
        return "prior_predictive" in groups and "predictions" not in groups
    return bool(result.attrs.get(SAMPLING_METHOD) == "prior")


def _by_output(runs: Runs, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    ends = np.cumsum([0, *(len(runs.column_names(name)) for name in runs.names)])
    return {name: table.iloc[ends[i] : ends[i + 1]] for i, name in enumerate(runs.names)}


def _findings(runs: Runs, table: pd.DataFrame) -> list[tuple[str, list[str]]]:
    """Each row in words if they are few; otherwise each output."""
    found = []
    for name, rows in list(_by_output(runs, table).items())[:_MOST_IN_WORDS]:
        if len(rows) > 1 and len(table) > _MOST_IN_WORDS:
            found.append((name, findings.overview(rows)))
            continue
        for i, (column, row) in enumerate(rows.iterrows()):
            event = not runs.moments_only and bool(np.isin(runs.values(name)[..., i], (0, 1)).all())
            found.append((str(column), findings.paragraphs(row, table.attrs["ci_prob"], event)))
    if (more := len(runs.names) - _MOST_IN_WORDS) > 0:
        found.append(("Other outputs", [f"The table below has {more:,} more."]))
    return found


def _table(table: pd.DataFrame) -> pd.DataFrame:
    level = drawing.percent(table.attrs["ci_prob"])
    means = map(number, table["mean"], np.sqrt(table["total_variance"]))
    columns = {"Output": list(table.index), "Forecast": list(means)}
    for kind in drawing.INTERVALS:
        lower, upper, _ = plots.bounds(table, kind)
        columns[f"{level} {kind} interval"] = list(map(span, lower, upper))
    return pd.DataFrame(columns | {"Parametric share": list(map(share, table["parametric_share"]))})


def _draw(page: Page, result: Any, runs: Runs, table: pd.DataFrame) -> None:
    for name, rows in list(_by_output(runs, table).items())[:_MOST_PLOTTED]:
        one = selection.select(result, name, None)
        dims = one.outputs[name].dims[3:]
        steps = one.outputs.get_index(dims[0]) if len(dims) == 1 else None
        if rows["mean"].isna().all():
            continue
        if len(rows) == 1:
            page.draw(f"{name}: how likely each outcome is.", plots.draw_predictive, one, rows)
        elif steps is not None and dims != ("scenario",) and steps.dtype.kind in "iufM":
            page.draw(f"{name}, along {dims[0]}.", plots.draw_fan, one, rows, dims[0])
        else:
            caption = f"{name}: the forecasts side by side, with their ranges."
            height = drawing.rows_height(len(rows))
            page.draw(caption, plots.draw_scenarios, name, rows, height=height)
    if table["parametric_share"].notna().any():
        caption = "Where the uncertainty comes from. More data can shrink only the parametric part."
        page.draw(caption, plots.draw_variance, table, height=drawing.rows_height(len(table)))
    if runs.emulation:
        made = len(runs.emulation.draw_of_each_run())
        caption = (
            f"{table.index[0]}: {made:,} real runs, against an emulator that had not seen them."
        )
        one = selection.first(selection.select(result, None, None))
        page.draw(caption, checking_plots.draw_emulator, one)
    elif not np.isnan(table["mean"].iloc[0]):
        caption = f"{table.index[0]}: the forecast should settle as the simulation goes on."
        one = selection.first(selection.select(result, None, None))
        page.draw(caption, error_plots.draw_convergence, one, table.attrs["ci_prob"])
    if runs.log_weight is not None:
        caption = "How evenly the simulated cases count. Nearer the diagonal is better."
        page.draw(caption, error_plots.draw_weights, runs.log_weight)


def _diagnostics(runs: Runs, table: pd.DataFrame) -> dict[str, str]:
    found = {"Smallest effective sample size": number(np.round(table["ess"].min()))}
    for column, term in ("r_hat", "Largest R-hat of an output"), ("pareto_k", "Pareto k"):
        if column in table:
            found[term] = number(table[column].max(), 0.01)
    if runs.sample_stats is not None and "diverging" in runs.sample_stats:
        found["Divergences"] = f"{int(runs.sample_stats['diverging'].sum()):,}"
    return found


def settings(result: Any, runs: Runs) -> dict[str, Any]:
    """Under the names of the arguments that they were given as."""
    sizes = runs.outputs.sizes
    found = {"chains": sizes["chain"], "draws": sizes["draw"], "replications": runs.replications}
    if runs.draws is not None and "random_seed" in runs.draws.attrs:
        found["random_seed of the draws"] = runs.draws.attrs["random_seed"]
    return found | {key: value for key, value in result.attrs.items() if key != "seconds"}
