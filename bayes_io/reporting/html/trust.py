"""How far a study was checked against reality, and what its intervals leave out."""

import pandas as pd

from bayes_io.analysis.emulated_runs import EmulatedRuns
from bayes_io.analysis.runs import Runs
from bayes_io.exceptions import FitWarning
from bayes_io.reporting.findings import Findings
from bayes_io.reporting.html.page import Section
from bayes_io.reporting.text.vocabulary import Vocabulary
from bayes_io.reporting.text.wording import count, joined, number, percent, share, span
from bayes_io.results.frames import variable_of
from bayes_io.results.record import Record
from bayes_io.warning_log import warn


def fit(names: Vocabulary, checks: pd.DataFrame | None) -> Section | None:
    """Report a table from ``check``, or else what ``sample`` recorded, if anything."""
    runs = names.runs
    recorded = Record(runs.draws).fit_checked
    rows = []
    if checks is not None:
        recorded = {}
        for name, statistics in checks.groupby("variable", sort=False):
            flagged = statistics[statistics["flag"]].droplevel(0)
            recorded[name] = flagged.empty
            for statistic, row in flagged.iterrows():
                feature, ends = str(statistic).replace("_", " "), span(row["lower"], row["upper"])
                rows.append([names.title(name), feature, number(row["observed"]), ends])
    good = [names.noun(name) for name, fits in recorded.items() if fits]
    bad = [names.noun(name) for name, fits in recorded.items() if not fits]
    if not recorded:
        return None
    words = []
    if bad:
        words.append(f"The model does not match the data on {joined(bad)}.")
        if checks is not None:
            warn(f"See the check of {joined(bad)} below.", FitWarning)
    if good:
        words.append(f"The data on {joined(good)} look like data that the model would produce.")
    if checks is None and (rest := [names.noun(x) for x in runs.inputs() if x not in recorded]):
        words.append(f"No check of {joined(rest, word='or')} against data is on record.")
    table = pd.DataFrame(rows, columns=["Data", "Feature", "Observed", "The model gives"])
    return Section("Do the inputs fit their data?", words, table)


def validation(
    names: Vocabulary, table: pd.DataFrame | None
) -> tuple[Section | None, list[tuple[str, str]]]:
    """Report a table from ``validate``, with a caution if the simulation failed it."""
    if table is None:
        return None, []
    table = table.set_axis(table.index.map(str))
    good, bad = (list(map(names.noun, table.index[table["flag"] == x])) for x in (False, True))
    units = [names.unit(variable_of(x)) for x in table.index]

    def written(column: str) -> list[str]:
        pairs = zip(units, table[column], strict=True)
        return [unit.write(x, abs(x) / 100, 3) for unit, x in pairs]

    words, cautions = [], []
    if bad:
        detail = f"What really happened is too far from the forecast of {joined(bad)} to be chance."
        plain = "Do not rely on these figures yet: the simulation does not match real periods."
        words.append(detail)
        cautions.append((plain, detail))
    if good:
        words.append(f"What really happened agrees with the forecast of {joined(good)}.")
    level = percent(table.attrs.get("ci_prob", 0.95))
    shown = {
        "Output": list(map(names.title, table.index)),
        "Periods": [f"{x:,.0f}" for x in table["periods"]],
        "Real average": written("observed_mean"),
        "Forecast": written("mean"),
        f"Inside the {level} range": list(map(share, table["coverage"])),
    }
    return Section("Does it match real periods?", words, pd.DataFrame(shown)), cautions


def emulator(findings: Findings) -> Section | None:
    if not isinstance(findings.runs, EmulatedRuns):
        return None
    made = findings.runs.emulation.runs_made
    each = " of each scenario" if "scenario" in findings.runs.outputs.dims else ""
    words = [
        f"The emulator is a statistical model. It was fitted to {count(made, 'real run')}"
        f"{each}, and stands in for the simulator. The Monte Carlo intervals include its error."
    ]
    if check := findings.emulator_check():
        coverage, errors = check
        words.append(
            f"Of the runs that it had not seen, {coverage:.0%} lay within its 95% intervals. The "
            f"emulator's own error is {'up to ' if len(errors) > 1 else ''}"
            f"{max(errors):.0%} of the variance due to the inputs."
        )
    return Section("Does the emulator match the simulator?", words)


def limits(runs: Runs, more_runs: str) -> Section:
    words = [
        "The intervals allow for chance, and for not knowing the inputs exactly. They do not allow "
        "for a simulator that differs from the real system, or for a future that differs from the "
        "data, as through a trend or a change of policy.",
        "Nor do they allow for links between inputs that the model leaves out, or for an event too "
        f"rare to have come up in {count(runs.draws_run, 'simulated case')}.",
    ]
    return Section("How far to trust it", list(filter(None, [" ".join(words), more_runs])))
