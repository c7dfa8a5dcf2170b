"""How far a study was checked against reality, and what its intervals leave out."""

import numpy as np
import pandas as pd

from bayes_io.analysis.emulated_runs import EmulatedRuns
from bayes_io.analysis.runs import Runs
from bayes_io.exceptions import FitWarning
from bayes_io.reporting.html.page import Section
from bayes_io.reporting.text.vocabulary import Vocabulary
from bayes_io.reporting.text.wording import count, joined, number, percent, share, span
from bayes_io.results.frames import variable_of
from bayes_io.results.record import Record
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.warning_log import warn


def fit(names: Vocabulary, checks: pd.DataFrame | None) -> Section | None:
    """Report a table from ``check``, or else what ``sample`` recorded, if anything."""
    runs = names.runs
    recorded = Record(runs.draws).fit_checked
    rows = []
    if checks is not None:
        recorded = {}
        for name, own in checks.groupby("variable", sort=False):
            own, recorded[name] = own.droplevel(0), not own["flag"].any()
            for statistic, row in own[own["flag"]].iterrows():
                rows.append(
                    [
                        names.title(name),
                        str(statistic).replace("_", " "),
                        number(row["observed"]),
                        span(row["lower"], row["upper"]),
                    ]
                )
    good, bad = (
        [names.noun(k) for k, fits in recorded.items() if fits == x] for x in (True, False)
    )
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
    heading = "Does it match real periods?"
    if table is None:
        return None, []
    table = table.set_axis(table.index.map(str))
    good, bad = (list(map(names.noun, table.index[table["flag"] == x])) for x in (False, True))
    units = [names.unit(variable_of(x)) for x in table.index]

    def written(column: str) -> list[str]:
        return [
            unit.write(x, abs(x) / 100, 3) for unit, x in zip(units, table[column], strict=True)
        ]

    words = [
        f"What really happened is too far from the forecast of {joined(bad)} to be chance."
    ] * bool(bad)
    words += [f"What really happened agrees with the forecast of {joined(good)}."] * bool(good)
    level = percent(table.attrs.get("ci_prob", 0.95))
    shown = {
        "Output": list(map(names.title, table.index)),
        "Periods": [f"{x:,.0f}" for x in table["periods"]],
        "Real average": written("observed_mean"),
        "Forecast": written("mean"),
        f"Inside the {level} range": list(map(share, table["coverage"])),
    }
    caution = (
        "Do not rely on these figures yet: the simulation does not match real periods.",
        words[0],
    )
    return Section(heading, words, pd.DataFrame(shown)), [caution] * bool(bad)


def emulator(runs: EmulatedRuns, design: Design) -> Section:
    made, inside = runs.emulation.runs_made, []
    for name in runs.names:
        mean, variance = runs.held_out(name).swapaxes(0, 1)
        inside.append(
            (np.abs(runs.real(name)[:, 0] - mean) <= 1.96 * np.sqrt(variance))[variance > 0]
        )
    each = " of each scenario" * ("scenario" in runs.outputs.dims)
    words = [
        f"The emulator is a statistical model. It was fitted to {count(made, 'real run')}"
        f"{each}, and stands in for the simulator. The Monte Carlo intervals include its error."
    ]
    if errors := [found.error_share for found in runs.emulator_accuracy(design).values()]:
        words.append(
            f"Of the runs that it had not seen, {np.concatenate(inside).mean():.0%} lay within its "
            f"95% intervals. The emulator's own error is {'up to ' * (len(errors) > 1)}"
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
    return Section("How far to trust it", [" ".join(words), *[more_runs] * bool(more_runs)])
