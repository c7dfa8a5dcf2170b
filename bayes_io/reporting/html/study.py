"""The page that reports a simulation study."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_io.analysis.emulated_runs import EmulatedRuns
from bayes_io.analysis.runs import Runs
from bayes_io.analysis.selection import scenario_first, stored_ci_prob
from bayes_io.decisions.bounds import Bound
from bayes_io.decisions.changes import is_unchanged
from bayes_io.decisions.comparison import decide
from bayes_io.decisions.goal import Goal
from bayes_io.options import listing
from bayes_io.reporting.html import choices, study_plots, trust
from bayes_io.reporting.html.page import Page, Section
from bayes_io.reporting.html.scenarios import Scenarios
from bayes_io.reporting.summary import summarize
from bayes_io.reporting.text import compact, findings
from bayes_io.reporting.text.wording import about_as_good, count, number
from bayes_io.results.container import groups_of, is_container
from bayes_io.results.layout import SAMPLING_METHOD
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.warning_log import WarningLog

#: Outputs that are put into words.
_MOST_IN_WORDS = 3


@dataclass(frozen=True)
class ReportOptions:
    """What the reader asked of a report."""

    #: The outputs that were named, in order; empty for all.
    names: list[str]
    #: The output to choose by, if it was named; and whether more of it is better.
    objective: str | None
    goal: str | None
    bounds: list[Bound]
    checks: pd.DataFrame | None
    validation: pd.DataFrame | None
    #: What a search aimed at, with the options above already taken into account.
    searched: Goal | None = None


def study_page(result: Any, runs: Runs, options: ReportOptions) -> Page:
    runs = scenario_first(runs)
    design = runs.design(ci_prob=stored_ci_prob(result))
    with WarningLog(show=()) as log:  # the page shows them
        table = summarize(runs, design)
        choice = _choice(runs, options, design) if options.goal else None
        fit = trust.fit(runs, options.checks)
    tables, sections, answer = _by_output(runs, table), [], []
    leading, compared, scope = options.names, runs, []
    if choice is not None:
        answer, objective = choices.verdict(runs, choice), choice.attrs["output"]
        answer += about_as_good(result.attrs)
        sections = [choices.standings(choice, runs, options.bounds, design)]
        leading = [objective, *(bound.name for bound in options.bounds), *leading]
        if len(runs.names) > 1 and runs.is_fixed_by_scenario(objective):  # the choice shows it
            compared = replace(runs, outputs=runs.outputs.drop_vars(objective))
            scope = [f"This section leaves out {objective}, which each scenario fixes."]
    if runs.outputs.sizes.get("scenario", 1) > 1:
        scenarios = Scenarios.of(compared, design, leading)
        said, section = scenarios.answer(chosen=bool(leading)), scenarios.section()
        words = [*scope, *said * bool(answer), *section.paragraphs]
        sections.append(section._replace(paragraphs=words))
        answer = answer or said
        tables = {x.name: tables[x.name] for x in scenarios.changes} | tables
    else:
        answer = _forecasts(runs, tables)
    validation, failed = trust.validation(options.validation)
    grave, slight = findings.cautions(log)
    emulator = [trust.emulator(runs, design)] if isinstance(runs, EmulatedRuns) else []
    if emulator:
        answer.append(f"These figures are emulated from {table.attrs['real_runs']:,} real runs.")
    page = Page(
        "Simulation report",
        cautions=[findings.PRIOR] * _is_prior(result) + failed + grave,
        answer=answer,
        remarks=slight,
        findings=[
            *sections,
            Section("Would more data, or more runs, help?", findings.next_steps(tables)),
        ],
        checks=[*emulator, fit, validation, trust.limits(runs)],
        table=_table(table),
        facts={
            "What the terms mean": findings.TERMS,
            "Diagnostics": _diagnostics(runs, table),
            "To reproduce it": settings(result, runs),
        },
    )
    study_plots.draw(page, runs, tables)
    return page


def _choice(runs: Runs, options: ReportOptions, design: Design) -> xr.Dataset:
    assert options.goal
    if runs.outputs.sizes.get("scenario", 1) < 2:
        raise ValueError("goal chooses between scenarios, and this result has fewer than two.")
    bounded = [bound.name for bound in options.bounds]
    free = [x for x in runs.names if x not in bounded and not is_unchanged(runs, x)] or runs.names
    name = options.objective or free[0]
    used = runs.outputs[list(dict.fromkeys([name, *bounded]))]
    runs = replace(runs, outputs=used)
    if broken := runs.not_finite():
        raise ValueError(f"goal needs runs of {listing(broken)} with none NaN or infinite.")
    return decide(runs, name, options.searched or Goal(options.goal, name, options.bounds), design)


def _is_prior(result: Any) -> bool:
    if is_container(result) and "estimates" in (groups := groups_of(result)):
        return "prior_predictive" in groups and "predictions" not in groups
    return bool(result.attrs.get(SAMPLING_METHOD) == "prior")


def _by_output(runs: Runs, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    ends = np.cumsum([0, *(len(runs.column_names(name)) for name in runs.names)])
    return {name: table.iloc[ends[i] : ends[i + 1]] for i, name in enumerate(runs.names)}


def _forecasts(runs: Runs, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    words = []
    for name, rows in list(tables.items())[:_MOST_IN_WORDS]:
        event = not runs.moments_only and bool(np.isin(runs.real(name), (0, 1)).all())
        words.append(findings.forecast(name, rows, event))
    if more := len(tables) - len(words):
        words.append(f"The table below has {count(more, 'more output')}.")
    return words


def _table(table: pd.DataFrame) -> pd.DataFrame:
    cells = compact.cells(table)
    mean, monte_carlo, credible, prediction, share = cells.columns
    names = {mean: "Forecast"} | {x: f"{x} interval" for x in (prediction, credible, monte_carlo)}
    names[share] = "Parametric share"
    return cells[list(names)].rename(columns=names).reset_index(names="Output")


def _diagnostics(runs: Runs, table: pd.DataFrame) -> dict[str, str]:
    found = {"Smallest effective sample size": number(np.round(table["ess"].min()))}
    for column, term in ("r_hat", "Largest R-hat of an output"), ("pareto_k", "Pareto k"):
        if column in table:
            found[term] = number(table[column].max(), 0.01)
    if runs.sample_stats is not None and "diverging" in runs.sample_stats:
        found["Divergences"] = f"{int(runs.sample_stats['diverging'].sum()):,}"
    return found


def settings(result: Any, runs: Runs) -> dict[str, Any]:
    """List the settings under the names of the arguments that they were given as."""
    sizes = runs.outputs.sizes
    found = {"chains": sizes["chain"], "draws": sizes["draw"], "replications": runs.replications}
    if runs.draws is not None and "random_seed" in runs.draws.attrs:
        found["random_seed of the draws"] = runs.draws.attrs["random_seed"]
    return found | {key: value for key, value in result.attrs.items() if key != "seconds"}
