"""What drives the uncertainty, and what to do next: learn about an input, or make more runs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_io import exceptions
from bayes_io.analysis.emulated_runs import EmulatedRuns
from bayes_io.arrays import Array
from bayes_io.decisions.choice import Choice
from bayes_io.reporting.findings import Findings
from bayes_io.reporting.html.choices import is_by_range, is_open
from bayes_io.reporting.html.page import Section
from bayes_io.reporting.text.cautions import WORTH_MORE_DATA
from bayes_io.reporting.text.wording import chance, count, joined

#: Runs are enough once the Monte Carlo interval is within this part of the credible interval.
_ENOUGH = 0.1
#: A parametric share with a larger standard error than this is unknown.
_VAGUE = 0.15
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


def parametric_share(rows: pd.DataFrame) -> float:
    """Return the parametric share of these rows together, or NaN if the runs cannot tell it."""
    if not (rows["mcse_parametric_share"] <= _VAGUE).any():
        return math.nan
    return float(rows["parametric_variance"].sum() / rows["total_variance"].sum())


def next_step(found: Findings) -> str:
    """Say what to do or find out next. It is empty if nothing varies."""
    choice = found.choice
    learn = choice and _worth_learning(found, choice)
    if is_open(found):
        more = "raise the budget of runs" if "budget" in found.words.attrs else "make more runs"
        return f"Next, {more}, which may settle the choice." + f" Also {learn}" * bool(learn)
    if choice and choice.best is None:
        return "Next, add a scenario or loosen a target."
    if learn:
        return f"Next, {learn}"
    if choice and (said := _not_worth_learning(found, choice)):
        return said
    share, drivers = _share(found), found.drivers
    if found.driven is None or not share >= 0:
        return ""
    what = found.words.measure(found.driven[0], found.coordinates(*found.driven))
    if share < WORTH_MORE_DATA:
        return f"More data would do little to narrow the forecast of {what}: it is mostly chance."
    if drivers is None or not drivers.shares[0, 2] > 0:
        return f"More data would narrow the forecast of {what}."
    first = found.words.noun(drivers.names[0])
    return f"To narrow the forecast of {what}, find out more about {first}."


def _worth_learning(found: Findings, choice: Choice) -> str:
    """Return a sentence, less its first word, on the input that matters most to a choice."""
    if (drivers := found.drivers) is None:
        return ""
    first = f"find out more about {found.words.noun(drivers.names[0])}"
    there = " there" * is_by_range(found)
    if drivers.switch is not None and drivers.switch[0] >= _SWITCH:
        odds = _about(drivers.switch[0])
        return f"{first}: the chance that knowing it would change the choice{there} is {odds}."
    if drivers.worth is not None and drivers.worth[0, 2] > 0:
        worth = found.words.unit(choice.name).of_change.write(*drivers.worth[0, :2])
        return f"{first}: knowing it before choosing would be worth {worth}{there}, on average."
    return ""


def _not_worth_learning(found: Findings, choice: Choice) -> str:
    if (drivers := found.drivers) is not None and drivers.switch is not None:
        return "Knowing any one of the leading inputs would seldom change the choice."
    if drivers is None or drivers.worth is None:
        return ""
    unit = found.words.unit(choice.name).of_change
    whole, error, lower, _ = choice.table["value_of_information"].values
    if lower > 0:
        return (
            "No one input is clearly worth learning first. Knowing them all would be worth "
            f"{unit.write(whole, error)}."
        )
    return "Finding out more about the inputs would add little or nothing to this choice."


def _about(share: float) -> str:
    return "under 5%" if share < _SWITCH else f"about {min(round(20 * share) / 20, 0.95):.0%}"


def _share(found: Findings) -> float:
    if found.driven is None:
        return math.nan
    name, element = found.driven
    return parametric_share(found.rows(name, found.focus).iloc[[element]])


def section(found: Findings) -> Section | None:
    """Return None if the runs show no uncertainty that comes from the inputs."""
    words, drivers, share = found.words, found.drivers, _share(found)
    if found.driven is None:
        return None
    what = words.noun(found.driven[0]) + words.where(
        found.driven[0], found.coordinates(*found.driven)
    )
    what += f" under {words.called(found.focus)}" if found.count > 1 else ""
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
    if drivers is not None and not np.isnan(drivers.shares[:, 0]).all():
        shares = list(map(_input_share, drivers.shares))
        columns["Share of what the inputs cause"] = shares if len(shares) > 1 else ["all"]
        if np.nansum(drivers.shares[:, 2]) > 1.03:
            text.append("Some inputs move together, so their shares overlap.")
    if drivers is not None and drivers.worth is not None and found.choice:
        unit = words.unit(found.choice.name).of_change
        columns["Worth of knowing it before choosing"] = [
            unit.write(*x[:2]) if x[2] > 0 else "little or nothing" for x in drivers.worth
        ]
        objective = words.measure(found.choice.name, found.element)
        text.append(f"An input's worth is how much a better choice would improve {objective}.")
        text += ["That counts only a choice among the finalists."] * ("budget" in words.attrs)
    if drivers is not None and drivers.switch is not None:
        columns["Chance that knowing it would change the choice"] = list(
            map(_about, drivers.switch)
        )
    if drivers is not None and columns:
        columns = {"Input": list(map(words.title, drivers.names))} | columns
        text += [f"The table leaves out {count(drivers.others, 'lesser input')}."] * bool(
            drivers.others
        )
    return Section("What drives the uncertainty", [" ".join(text)], pd.DataFrame(columns))


def _input_share(stats: Array) -> str:
    share, _, lower, upper = stats
    if lower > 0:
        return chance(share) if share < 0.99 else "nearly all"
    return "small" if upper < WORTH_MORE_DATA else "these runs cannot tell"


def more_runs(found: Findings) -> str:
    """Say whether more runs would help. Ask last, when every warning has been gathered."""
    tables = {name: rows.loc[found.shown] for name, rows in found.tables.items()}
    tables = {name: rows[rows["total_variance"] > 0] for name, rows in tables.items()}
    tables = {name: rows for name, rows in tables.items() if len(rows)}
    if is_open(found):
        return "More runs may settle the choice."
    if tables and all(rows["monte_carlo_lower"].isna().all() for rows in tables.values()):
        return "More runs are needed: there are too few to measure the simulation's own error."
    short = [x for x, rows in tables.items() if not all(map(_enough, rows.to_dict("records")))]
    if short:
        runs = "real runs" if isinstance(found.runs, EmulatedRuns) else "runs"
        which = joined(list(map(found.words.noun, short)))
        return f"More {runs} would sharpen the forecast of {which}."
    said = [*found.log, *found.aside]
    if any(issubclass(kind, _SHORT) or "more draws" in text for text, kind in said):
        return "More runs may mend some of the figures that the notes are about."
    if not tables or (found.choice and (found.choice.rivals or found.choice.undecided)):
        return ""
    return "More runs would add little: the simulation's own error is small beside these ranges."


def _enough(row: Mapping[Any, float]) -> bool:
    wider = row["credible_upper"] - row["credible_lower"]
    yardstick = wider if wider > 0 else math.sqrt(row["total_variance"])
    return bool(row["monte_carlo_upper"] - row["monte_carlo_lower"] <= _ENOUGH * yardstick)
