"""A result's figures and warnings, in words for a reader who is no statistician."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayes_io import exceptions
from bayes_io.reporting.text.compact import interval
from bayes_io.reporting.text.wording import joined, number, percent, rounded, share
from bayes_io.warning_log import WarningLog

#: Runs are enough once the Monte Carlo interval is within this part of the credible interval.
_ENOUGH = 0.1
#: The parametric share from which more data is worth having.
WORTH_MORE_DATA = 0.2

#: The most serious come first. Those from ``_SLIGHT`` on are shown after the answer.
_SLIGHT = exceptions.HeavyTailWarning
_CAUTIONS: dict[type, str] = {
    exceptions.FitWarning: "Do not rely on these figures yet: an input's model does not match its "
    "data, so the truth may lie well outside the ranges.",
    exceptions.ModelWarning: "Check these figures before relying on them: they leave out part of "
    "the model, or of what it learnt from the data.",
    exceptions.InformativeLossWarning: "Do not rely on these figures yet: runs are missing mostly "
    "where the inputs are unusual, and the rest give a slanted picture.",
    exceptions.RepeatabilityWarning: "Do not rely on these figures yet: the simulation gave other "
    "numbers when some of its runs were repeated.",
    exceptions.ConvergenceWarning: "Do not rely on these figures yet: the fit to the data did not "
    "settle, so they may change when it is repeated.",
    exceptions.WeightsWarning: "Do not rely on these figures yet: they rest on a handful of the "
    "simulated cases.",
    exceptions.EmulatorWarning: "Some figures are imprecise: they are estimated from a few real "
    "runs, which were too few to learn how the inputs affect the output.",
    exceptions.SearchWarning: "The search may not have found the best settings.",
    exceptions.NonFiniteWarning: "Some runs gave no usable number, so some figures are missing.",
    exceptions.HeavyTailWarning: "A few extreme cases dominate some figures. Go by the ranges "
    "instead.",
    exceptions.LostRunsWarning: "Some runs are missing or repeated, and the rest are used.",
    exceptions.ReadingWarning: "Check that the table of runs was read as it was meant.",
    exceptions.RegressionWarning: "Some ranges for expected performance are imprecise: the "
    "output responds to its inputs in ways that could not be fully modelled.",
    exceptions.SmallSampleWarning: "The simulation was too small to be sure of some figures.",
    exceptions.DegenerateDataWarning: "Something did not vary from run to run, so its range may "
    "look more certain than it is.",
    exceptions.NotEstimableWarning: "Some figures could not be worked out from these runs.",
}
PRIOR = (
    "These figures come from the model's assumptions alone. They have not learnt from the data.",
    "The inputs were drawn from the prior.",
)
TERMS = {
    "Prediction interval": "What will happen next time. It never shrinks to nothing, since chance "
    "remains.",
    "Credible interval": "Where the long-run average lies. More real data narrows it.",
    "Monte Carlo interval": "How far the forecast may be from what endless simulation would give. "
    "More runs narrow it.",
    "Parametric share": "The part of the variance that comes from not knowing the inputs exactly. "
    "The rest, the stochastic part, is chance.",
}


def cautions(log: WarningLog) -> tuple[list[tuple[str, str]], ...]:
    """Explain each category of warning in plain words: first the serious, then the minor."""
    details: dict[str, list[str]] = {plain: [] for plain in _CAUTIONS.values()}
    for message, category in log:
        details.setdefault(_CAUTIONS.get(category, "Take care."), []).append(message)
    pairs, cut = list(details.items()), list(_CAUTIONS).index(_SLIGHT)
    return tuple(
        [(plain, " ".join(found)) for plain, found in part if found]
        for part in (pairs[:cut], pairs[cut:])
    )


def forecast(name: str, rows: pd.DataFrame, is_event: bool) -> str:
    """Describe an output's rows of a summary. ``is_event`` marks an output that is 0 or 1."""
    known, row = rows[rows["mean"].notna()], rows.iloc[0]
    if known.empty:
        return f"There is no forecast of {name}, because some runs gave no usable number."
    if len(rows) > 1:
        return _spread_of(name, known)
    level = percent(rows.attrs["ci_prob"])
    if row["total_variance"] == 0:
        return f"In every run, {name} was {number(row['mean'])}."
    text = f"The forecast of {name} is {rounded(row['mean'], row['mcse_mean'])}."
    rate = interval(row, "credible")
    if is_event:
        text = f"The chance of {name} is {share(row['mean'])}."
        rate = f"{share(max(row['credible_lower'], 0))} to {share(min(row['credible_upper'], 1))}"
    elif not math.isnan(row["prediction_lower"]):
        text += f" Next time, expect {interval(row, 'prediction')} ({level} prediction interval)."
    if math.isnan(row["credible_lower"]):
        return text
    return f"{text} Its long-run average is in the range {rate} ({level} credible interval)."


def _spread_of(name: str, rows: pd.DataFrame) -> str:
    low, high = (rows.iloc[int(i)] for i in (rows["mean"].argmin(), rows["mean"].argmax()))
    least, most = (rounded(row["mean"], row["mcse_mean"]) for row in (low, high))
    if least == most or low["monte_carlo_upper"] >= high["monte_carlo_lower"]:
        typical = rounded(rows["mean"].mean(), high["mcse_mean"])
        return f"The forecast of {name} is {'about ' * (least != most)}{typical} throughout."
    return f"The forecast of {name} runs from {least}, for {low.name}, to {most}, for {high.name}."


def parametric_share(rows: pd.DataFrame) -> float:
    """Return the parametric share of an output's scenarios and elements together."""
    return float(rows["parametric_variance"].sum(min_count=1) / rows["total_variance"].sum())


def next_steps(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """Whether more data, or more runs, would help. ``tables`` holds a summary's rows by output."""
    varying = {name: rows[rows["total_variance"] > 0] for name, rows in tables.items()}
    varying = {name: rows for name, rows in varying.items() if len(rows)}
    return (
        [_more_data(varying, len(tables) > 1), _more_runs(varying, len(tables) > 1)]
        if varying
        else []
    )


def _more_data(tables: Mapping[str, pd.DataFrame], several: bool) -> str:
    known = {x: rows for x, rows in tables.items() if (rows["mcse_parametric_share"] <= 0.15).any()}
    if not known:
        return "These runs are too few to tell whether more data would help."
    shares = pd.Series({name: parametric_share(rows) for name, rows in known.items()})
    helped = shares[shares >= WORTH_MORE_DATA].sort_values(ascending=False).index.tolist()
    part = shares.max()
    whose = ", summed over scenarios or elements," * (len(known[str(shares.idxmax())]) > 1)
    source = f"{part:.0%} of the variance{whose} comes from not knowing the inputs exactly"
    if not helped:
        return (
            "More data would do little to predict a single outcome: "
            f"{'at most' if several else 'about'} {source}, and the rest is chance."
        )
    opening = "More data would help. About"
    if several:
        which = ". For the first, about" if len(helped) > 1 else ", where about"
        opening = f"More data would help to forecast {joined(helped, 4)}{which}"
    gain = 1 - math.sqrt(max(1 - part, 0))
    return f"{opening} {source}. Knowing them would cut the spread by {gain:.0%}."


def _more_runs(tables: Mapping[str, pd.DataFrame], several: bool) -> str:
    if all(rows["monte_carlo_lower"].isna().all() for rows in tables.values()):
        return "More runs are needed: there are too few to measure the simulation's own error."
    short = [x for x, rows in tables.items() if not all(map(_enough_runs, rows.to_dict("records")))]
    if not short:
        return (
            "More runs would add little: the simulation's own error is small beside these ranges."
        )
    which = f" of {joined(short)}" * several
    return f"More runs would sharpen the forecast{'s' * (len(short) > 1)}{which}."


def _enough_runs(row: Mapping[Any, float]) -> bool:
    wider = row["credible_upper"] - row["credible_lower"]
    yardstick = wider if wider > 0 else math.sqrt(row["total_variance"])
    return bool(row["monte_carlo_upper"] - row["monte_carlo_lower"] <= _ENOUGH * yardstick)
