"""The page that reports a simulation study."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_io.analysis.runs import Runs
from bayes_io.reporting.findings import Findings
from bayes_io.reporting.html import advice, choices, forecasts, scenarios, study_plots, trust
from bayes_io.reporting.html.page import Page
from bayes_io.reporting.text.cautions import PRIOR, TERMS, cautions
from bayes_io.reporting.text.wording import joined, number
from bayes_io.results.container import groups_of, is_container
from bayes_io.results.layout import SAMPLING_METHOD

#: A longer table of all the figures is folded away.
_MOST_ROWS = 20
_NOT_SETTINGS = "seconds", "labels", "units"


def study_page(
    result: Any, findings: Findings, checks: pd.DataFrame | None, validated: pd.DataFrame | None
) -> Page:
    runs, choice, table = findings.runs, findings.choice, forecasts.table(findings)
    with findings.log:
        fit = trust.fit(findings.words, checks)
    validation, failed = trust.validation(findings.words, validated)
    sections = {
        "along": choices.along_axis(findings) if findings.along is not None else None,
        "choice": choices.standings(findings, choice) if choice else None,
        "search": choices.search(findings),
        "percentiles": forecasts.percentiles(findings),
        "drivers": advice.section(findings),
        "changes": scenarios.section(findings),
    }
    if not choice:
        sections = {"changes": sections["changes"]} | sections
    emulator = trust.emulator(findings)
    answer, (grave, slight, notes) = _answer(findings), cautions(findings.log)
    for key in findings.log.entries:
        findings.aside.entries.pop(key, None)
    if aside := " ".join(message for message, _ in findings.aside):
        notes.append(("Some lesser figures are imprecise.", aside))
    limits = trust.limits(runs, advice.more_runs(findings))
    omitted = {
        "No check of the inputs against data is on record.": fit,
        "The outputs have not been compared with real periods here.": validation,
        "These runs show no uncertainty that comes from the inputs.": sections["drivers"],
    }
    page = Page(
        "Simulation report",
        cautions=[PRIOR, *failed, *grave] if _is_prior(result) else failed + grave,
        answer=answer,
        remarks=slight,
        findings=list(filter(None, sections.values())),
        checks=list(filter(None, [emulator, fit, validation, limits])),
        table=table,
        minor=list(table.columns[4:]),
        folded=len(table) > _MOST_ROWS,
        notes=notes,
        omitted=[words for words, section in omitted.items() if section is None],
        facts={
            "What the terms mean": TERMS | _own_terms(findings),
            "Diagnostics": _diagnostics(runs, pd.concat(findings.tables.values())),
            "To reproduce it": settings(result, runs),
        },
    )
    study_plots.draw(page, result, findings, sections)
    return page


def _answer(findings: Findings) -> list[str]:
    """The decision or the forecast, how sure it is, and what to find out next."""
    if (choice := findings.choice) is None:
        said = scenarios.answer(findings) if findings.count > 1 else forecasts.answer(findings)
    else:
        said = choices.verdict(findings, choice)
        baseline = findings.request.baseline
        is_new = baseline is not None and choice.best not in (None, baseline)
        if is_new and findings.changes and not findings.is_by_range:
            change = scenarios.against_baseline(findings, findings.focus)
            said.append(f"Against {findings.words.called(findings.baseline)}, {change}")
    if real_runs := findings.runs.sizes.get("real_runs"):
        said.append(f"These figures are emulated from {real_runs:,} real runs.")
    return list(filter(None, [*said, advice.next_step(findings)]))


def _own_terms(findings: Findings) -> dict[str, str]:
    words, terms = findings.words, {}
    if shown := [words.noun(x) for x in words.units if words.unit(x).scale == 100]:
        terms["Percentages"] = f"Fractions are shown as percentages for {joined(shown)}."
    if findings.is_cut:
        terms[forecasts.LEFT_OUT.capitalize()] = (
            f"Among so many scenarios, credible intervals are worked out for {len(findings.shown)}."
        )
    return terms


def _is_prior(result: Any) -> bool:
    if is_container(result) and "estimates" in (groups := groups_of(result)):
        return "prior_predictive" in groups and "predictions" not in groups
    return bool(result.attrs.get(SAMPLING_METHOD) == "prior")


def _diagnostics(runs: Runs, table: pd.DataFrame) -> dict[str, str]:
    figures = {"Smallest effective sample size": np.round(table["ess"].min())}
    for column, term in ("r_hat", "Largest R-hat of an output"), ("pareto_k", "Pareto k"):
        figures[term] = table[column].max() if column in table else np.nan
    facts = {k: number(x, 0.01 if x % 1 else np.nan) for k, x in figures.items() if np.isfinite(x)}
    if runs.sample_stats is not None and "diverging" in runs.sample_stats:
        facts["Divergences"] = f"{int(runs.sample_stats['diverging'].sum()):,}"
    return facts


def settings(result: Any, runs: Runs) -> dict[str, Any]:
    """List the settings under the names of the arguments that they were given as."""
    sizes = runs.outputs.sizes
    listed = {"chains": sizes["chain"], "draws": sizes["draw"], "replications": runs.replications}
    if runs.draws is not None and "random_seed" in runs.draws.attrs:
        listed["random_seed of the draws"] = runs.draws.attrs["random_seed"]
    return listed | {key: value for key, value in result.attrs.items() if key not in _NOT_SETTINGS}
