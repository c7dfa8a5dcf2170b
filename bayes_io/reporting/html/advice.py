"""What drives the uncertainty, and what to do next: learn about an input, or make more runs."""

import math

import numpy as np
import pandas as pd

from bayes_io import exceptions
from bayes_io.analysis.emulated_runs import EmulatedRuns
from bayes_io.arrays import Array
from bayes_io.decisions.choice import Choice
from bayes_io.reporting.findings import Findings
from bayes_io.reporting.html.page import Section
from bayes_io.reporting.text.cautions import WORTH_MORE_DATA
from bayes_io.reporting.text.wording import chance, count, joined

#: An input is worth learning from this chance of changing the choice.
_SWITCH = 0.05
#: More runs are a remedy for these.
_SHORT = (
    exceptions.SmallSampleWarning,
    exceptions.EmulatorWarning,
    exceptions.ConvergenceWarning,
    exceptions.WeightsWarning,
    exceptions.NotEstimableWarning,
    exceptions.SearchWarning,
    exceptions.LostRunsWarning,
)


def next_step(findings: Findings) -> str:
    """Say what to do or find out next. It is empty if nothing varies."""
    choice = findings.choice
    learn = choice and _worth_learning(findings, choice)
    if findings.is_open:
        more = "raise the budget of runs" if "budget" in findings.words.attrs else "make more runs"
        also = f" Also {learn}" if learn else ""
        return f"Next, {more}, which may settle the choice.{also}"
    if choice and choice.best is None:
        return "Next, add a scenario or loosen a target."
    if learn:
        return f"Next, {learn}"
    if choice and (said := _not_worth_learning(findings, choice)):
        return said
    share, drivers = findings.parametric_share, findings.drivers
    if findings.driven is None or not share >= 0:
        return ""
    what = findings.words.measure(findings.driven[0], findings.coordinates(*findings.driven))
    if share < WORTH_MORE_DATA:
        return f"More data would do little to narrow the forecast of {what}: it is mostly chance."
    if drivers is None or not drivers.shares[0, 2] > 0:
        return f"More data would narrow the forecast of {what}."
    first = findings.words.noun(drivers.names[0])
    return f"To narrow the forecast of {what}, find out more about {first}."


def _worth_learning(findings: Findings, choice: Choice) -> str:
    """Return a sentence, less its first word, on the input that matters most to a choice."""
    if (drivers := findings.drivers) is None:
        return ""
    first = f"find out more about {findings.words.noun(drivers.names[0])}"
    there = " there" if findings.is_by_range else ""
    if drivers.switch is not None and drivers.switch[0] >= _SWITCH:
        odds = _about(drivers.switch[0])
        return f"{first}: the chance that knowing it would change the choice{there} is {odds}."
    if drivers.worth is not None and drivers.worth[0, 2] > 0:
        worth = findings.words.unit(choice.name).of_change.write(*drivers.worth[0, :2])
        return f"{first}: knowing it before choosing would be worth {worth}{there}, on average."
    return ""


def _not_worth_learning(findings: Findings, choice: Choice) -> str:
    if (drivers := findings.drivers) is not None and drivers.switch is not None:
        return "Knowing any one of the leading inputs would seldom change the choice."
    if drivers is None or drivers.worth is None:
        return ""
    unit = findings.words.unit(choice.name).of_change
    whole, error, lower, _ = choice.table["value_of_information"].values
    if lower > 0:
        return (
            "No one input is clearly worth learning first. Knowing them all would be worth "
            f"{unit.write(whole, error)}."
        )
    return "Finding out more about the inputs would add little or nothing to this choice."


def _about(share: float) -> str:
    return "under 5%" if share < _SWITCH else f"about {min(round(20 * share) / 20, 0.95):.0%}"


def section(findings: Findings) -> Section | None:
    """Return None if the runs show no uncertainty that comes from the inputs."""
    words, drivers, share = findings.words, findings.drivers, findings.parametric_share
    if findings.driven is None:
        return None
    name, element = findings.driven
    what = words.noun(name) + words.where(name, findings.coordinates(name, element))
    what += f" under {words.called(findings.focus)}" if findings.count > 1 else ""
    text = [f"These runs are too few to tell how much of the uncertainty in {what} is chance."]
    if share > 0.995:
        text = [f"All the uncertainty in {what} comes from not knowing the inputs exactly."]
    elif share >= 0:
        text = [
            f"Of the variance of {what}, {chance(share)} comes from not knowing the inputs, and "
            "the rest is chance. Knowing them would cut its spread by "
            f"{chance(1 - math.sqrt(1 - share))}."
        ]
    columns = {}
    if drivers is not None:
        if not np.isnan(drivers.shares[:, 0]).all():
            shares = list(map(_input_share, drivers.shares))
            columns["Share of what the inputs cause"] = shares if len(shares) > 1 else ["all"]
            if np.nansum(drivers.shares[:, 2]) > 1.03:
                text.append("Some inputs move together, so their shares overlap.")
        if drivers.worth is not None and findings.choice:
            unit = words.unit(findings.choice.name).of_change
            worth = [unit.write(*x[:2]) if x[2] > 0 else "little or nothing" for x in drivers.worth]
            columns["Worth of knowing it before choosing"] = worth
            objective = words.measure(findings.choice.name, findings.element)
            text.append(f"An input's worth is how much a better choice would improve {objective}.")
            if "budget" in words.attrs:
                text.append("That counts only a choice among the finalists.")
        if drivers.switch is not None:
            odds = list(map(_about, drivers.switch))
            columns["Chance that knowing it would change the choice"] = odds
        if columns:
            columns = {"Input": list(map(words.title, drivers.names))} | columns
            if drivers.others:
                text.append(f"The table leaves out {count(drivers.others, 'lesser input')}.")
    return Section("What drives the uncertainty", [" ".join(text)], pd.DataFrame(columns))


def _input_share(stats: Array) -> str:
    share, _, lower, upper = stats
    if lower > 0:
        return chance(share) if share < 0.99 else "nearly all"
    return "small" if upper < WORTH_MORE_DATA else "these runs cannot tell"


def more_runs(findings: Findings) -> str:
    """Say whether more runs would help. Ask last, when every warning has been gathered."""
    tables = findings.varying
    if findings.is_open:
        return "More runs may settle the choice."
    if tables and all(rows["monte_carlo_lower"].isna().all() for rows in tables.values()):
        return "More runs are needed: there are too few to measure the simulation's own error."
    if findings.imprecise:
        runs = "real runs" if isinstance(findings.runs, EmulatedRuns) else "runs"
        which = joined(list(map(findings.words.noun, findings.imprecise)))
        return f"More {runs} would sharpen the forecast of {which}."
    said = [*findings.log, *findings.aside]
    if any(issubclass(kind, _SHORT) or "more draws" in text for text, kind in said):
        return "More runs may mend some of the figures that the notes are about."
    if not tables or (findings.choice and (findings.choice.rivals or findings.choice.undecided)):
        return ""
    return "More runs would add little: the simulation's own error is small beside these ranges."
