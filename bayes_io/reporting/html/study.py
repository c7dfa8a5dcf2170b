"""The page that reports a simulation study."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_io.analysis.emulated_runs import EmulatedRuns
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
    result: Any, found: Findings, checks: pd.DataFrame | None, validated: pd.DataFrame | None
) -> Page:
    runs, choice, table = found.runs, found.choice, forecasts.table(found)
    with found.log:
        fit = trust.fit(found.words, checks)
    validation, failed = trust.validation(found.words, validated)
    sections = {
        "along": choices.along_axis(found) if found.along is not None else None,
        "choice": choices.standings(found, choice) if choice else None,
        "search": choices.search(found),
        "percentiles": forecasts.percentiles(found),
        "drivers": advice.section(found),
        "changes": scenarios.section(found),
    }
    if not choice:
        sections = {"changes": sections["changes"]} | sections
    emulator = trust.emulator(runs, found.design) if isinstance(runs, EmulatedRuns) else None
    answer, (grave, slight, notes) = _answer(found), cautions(found.log)
    found.aside.entries = {
        k: x for k, x in found.aside.entries.items() if k not in found.log.entries
    }
    aside = " ".join(message for message, _ in found.aside)
    omitted = {
        "No check of the inputs against data is on record.": fit,
        "The outputs have not been compared with real periods here.": validation,
        "These runs show no uncertainty that comes from the inputs.": sections["drivers"],
    }
    page = Page(
        "Simulation report",
        cautions=[PRIOR] * _is_prior(result) + failed + grave,
        answer=answer,
        remarks=slight,
        findings=list(filter(None, sections.values())),
        checks=list(
            filter(None, [emulator, fit, validation, trust.limits(runs, advice.more_runs(found))])
        ),
        table=table,
        minor=list(table.columns[4:]),
        folded=len(table) > _MOST_ROWS,
        notes=notes + [("Some lesser figures are imprecise.", aside)] * bool(aside),
        omitted=[words for words, section in omitted.items() if section is None],
        facts={
            "What the terms mean": TERMS | _own_terms(found),
            "Diagnostics": _diagnostics(runs, pd.concat(found.tables.values())),
            "To reproduce it": settings(result, runs),
        },
    )
    study_plots.draw(page, result, found, sections)
    return page


def _answer(found: Findings) -> list[str]:
    """The decision or the forecast, how sure it is, and what to find out next."""
    if (choice := found.choice) is None:
        said = scenarios.answer(found) if found.count > 1 else forecasts.answer(found)
    else:
        said = choices.verdict(found, choice)
        is_new = found.request.baseline is not None and choice.best not in (None, found.baseline)
        if is_new and found.changes and not choices.is_by_range(found):
            change = scenarios.against_baseline(found, found.focus)
            said.append(f"Against {found.words.called(found.baseline)}, {change}")
    if real_runs := found.runs.sizes.get("real_runs"):
        said.append(f"These figures are emulated from {real_runs:,} real runs.")
    return list(filter(None, [*said, advice.next_step(found)]))


def _own_terms(found: Findings) -> dict[str, str]:
    words, terms = found.words, {}
    if shown := [words.noun(x) for x in words.units if words.unit(x).scale == 100]:
        terms["Percentages"] = f"Fractions are shown as percentages for {joined(shown)}."
    if found.is_cut:
        terms[forecasts.LEFT_OUT.capitalize()] = (
            f"Among so many scenarios, credible intervals are worked out for {len(found.shown)}."
        )
    return terms


def _is_prior(result: Any) -> bool:
    if is_container(result) and "estimates" in (groups := groups_of(result)):
        return "prior_predictive" in groups and "predictions" not in groups
    return bool(result.attrs.get(SAMPLING_METHOD) == "prior")


def _diagnostics(runs: Runs, table: pd.DataFrame) -> dict[str, str]:
    found = {"Smallest effective sample size": np.round(table["ess"].min())}
    for column, term in ("r_hat", "Largest R-hat of an output"), ("pareto_k", "Pareto k"):
        found[term] = table[column].max() if column in table else np.nan
    found = {
        term: number(x, 0.01 if x % 1 else np.nan) for term, x in found.items() if np.isfinite(x)
    }
    if runs.sample_stats is not None and "diverging" in runs.sample_stats:
        found["Divergences"] = f"{int(runs.sample_stats['diverging'].sum()):,}"
    return found


def settings(result: Any, runs: Runs) -> dict[str, Any]:
    """List the settings under the names of the arguments that they were given as."""
    sizes = runs.outputs.sizes
    found = {"chains": sizes["chain"], "draws": sizes["draw"], "replications": runs.replications}
    if runs.draws is not None and "random_seed" in runs.draws.attrs:
        found["random_seed of the draws"] = runs.draws.attrs["random_seed"]
    return found | {key: value for key, value in result.attrs.items() if key not in _NOT_SETTINGS}
