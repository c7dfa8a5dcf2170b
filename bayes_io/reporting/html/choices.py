"""Which scenario to choose, in words and in a table."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_io.analysis.runs import Runs
from bayes_io.decisions.bounds import Bound
from bayes_io.reporting.html.page import Section
from bayes_io.reporting.html.scenarios import measure
from bayes_io.reporting.text import wording
from bayes_io.reporting.text.wording import called, chance, rounded
from bayes_io.stats.monte_carlo.design import Design

#: A choice that is less likely than this to be the best is a close one.
_SAFE = 0.8


def verdict(runs: Runs, choice: xr.Dataset) -> list[str]:
    """Put a table from ``compare`` into words. The first sentence is the decision."""
    best, wanted = choice.attrs["best"], choice.attrs.get("subject_to")
    labels = choice["scenario"].values.tolist()
    if best is None and "probability_feasible" not in choice:
        return [f"No scenario is expected to keep {wanted}."]
    if best is None:
        chances = choice["probability_feasible"].values[:, 0]
        likeliest = f"The likeliest is {called(labels[chances.argmax()])}, with a chance of "
        closest = (
            f"{likeliest}{chance(chances.max())}." if chances.max() >= 0.01 else "None is close."
        )
        return [f"No scenario is expected to keep {wanted}.", closest]
    aim = wording.aim(choice.attrs, measure(runs, choice.attrs["output"]))
    rivals = [
        i for i, x in enumerate(labels) if x != best and (not wanted or choice["feasible"][i])
    ]
    if not rivals:
        return [f"Choose {called(best)}: it alone is expected to keep {wanted}.", _risk(choice)]
    gaps = choice["difference"].sel(scenario=best).values
    nearest = min(rivals, key=lambda i: abs(gaps[i, 0]))
    (by, error, lower, upper), rival = gaps[nearest], called(labels[nearest])
    lead, leader = rounded(abs(by), error), called(best, first=True)
    if lower > 0 or upper < 0:
        margin = f"It beats the next best, {rival}, by {lead}."
        return [f"Choose {called(best)}: it has {aim}.", f"{margin} {_risk(choice)}"]
    if not error:
        return [f"{leader} and {rival} tie for {aim}."]
    margin = f"{leader} is ahead by {lead}, which more runs could reverse."
    return [f"{leader} and {rival} are too close to call for {aim}.", f"{margin} {_risk(choice)}"]


def _risk(choice: xr.Dataset) -> str:
    if "probability_best" not in choice or "rough_chances" in choice.attrs:
        return ""
    own = choice.sel(scenario=choice.attrs["best"], stat="estimate")
    sure, worth = own["probability_best"].item(), choice["value_of_information"].values
    opening = (
        f"Allowing for uncertainty in the inputs, the chance that {called(choice.attrs['best'])}"
    )
    if "feasible" in choice:
        return f"{opening} truly meets the target is {chance(own['probability_feasible'].item())}."
    words = f"{opening} is truly the best is {chance(sure)}."
    if sure < _SAFE and worth[2] > 0:
        gain = f"{rounded(*worth[:2])} in {choice.attrs['output']}"
        words += f" Knowing them before choosing would be worth {gain}."
    return words


def standings(choice: xr.Dataset, runs: Runs, bounds: list[Bound], design: Design) -> Section:
    """The table behind a ``verdict``, with the mean of each scalar output that has a target."""
    columns = {"Scenario": list(map(str, choice["scenario"].values))}
    if (best := choice.attrs["best"]) is not None:
        gaps = choice["difference"].sel(versus=best).values
        columns[f"{choice.attrs['output']} against {called(best)}"] = [
            f"{'+' * bool(by > 0)}{rounded(by, error)}" for by, error in gaps[:, :2]
        ]
    for name in (bound.name for bound in bounds if measure(runs, bound.name) == bound.name):
        mean, error = design.interval(runs.moments(name).mean)[:2]
        columns[f"Expected {name}"] = list(map(rounded, mean, error))
    if "feasible" in choice:
        columns["Expected to meet the target"] = np.where(choice["feasible"], "yes", "no").tolist()
    for name, heading in ("feasible", "Chance it meets the target"), ("best", "Chance it is best"):
        if f"probability_{name}" in choice and "rough_chances" not in choice.attrs:
            columns[heading] = list(map(chance, choice[f"probability_{name}"].values[:, 0]))
    return Section("The choice", [], pd.DataFrame(columns))
