"""A result's figures and warnings, in words for a reader who is no statistician."""

import math
from collections.abc import Iterable

import pandas as pd

from bayes_io import exceptions
from bayes_io.reporting.drawing import percent
from bayes_io.reporting.page import number, share, span

#: Runs are enough once the Monte Carlo interval is within this part of the credible interval.
_ENOUGH = 0.1
#: The parametric share from which more data is worth having.
WORTH_MORE_DATA = 0.2
_UNKNOWN_SPLIT = "These runs are too few to tell whether more data would help."

_CAUTIONS: dict[type, str] = {
    exceptions.FitWarning: "Do not rely on these figures yet: an input's model does not match its "
    "data, so the truth may lie well outside the ranges.",
    exceptions.ModelWarning: "Check these figures before relying on them: they leave out part of "
    "the model, or of what it learnt from the data.",
    exceptions.RepeatabilityWarning: "Do not rely on these figures yet: the simulation gave other "
    "numbers when some of its runs were repeated.",
    exceptions.ConvergenceWarning: "Do not rely on these figures yet: the fit to the data did not "
    "settle, so they may change when it is repeated.",
    exceptions.WeightsWarning: "Do not rely on these figures yet: they rest on a handful of the "
    "simulated cases.",
    exceptions.EmulatorWarning: "Some figures are rough: they are worked out from a few real runs, "
    "and those were too few to trace what the inputs do.",
    exceptions.HeavyTailWarning: "A few extreme cases dominate some averages and spreads. Go by "
    "the ranges instead.",
    exceptions.RegressionWarning: "Some ranges for expected performance are rough: the output "
    "responds to its inputs in ways that could not be fully traced.",
    exceptions.NonFiniteWarning: "Some runs gave no usable number, so some figures are missing.",
    exceptions.SmallSampleWarning: "The simulation was too small to be sure of its ranges.",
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


def cautions(notes: Iterable[exceptions.Note]) -> list[tuple[str, str]]:
    """One for each kind of note, the gravest first."""
    details: dict[str, list[str]] = {plain: [] for plain in _CAUTIONS.values()}
    for category, message in notes:
        details.setdefault(_CAUTIONS.get(category, "Take care."), []).append(message)
    return [(plain, " ".join(found)) for plain, found in details.items() if found]


def paragraphs(row: pd.Series, ci_prob: float, is_event: bool) -> list[str]:
    """About one row of a summary. ``is_event`` marks an output that is 0 or 1."""
    if math.isnan(row["mean"]):
        return ["There is no forecast, because some runs gave no usable number."]
    if row["total_variance"] == 0:
        return [f"It was {number(row['mean'])} in every run."]
    return [_forecast(row, percent(ci_prob), is_event), _more_data(row, is_event), _more_runs(row)]


def _forecast(row: pd.Series, level: str, is_event: bool) -> str:
    low, high = row["credible_lower"], row["credible_upper"]
    if is_event:
        text = f"The chance that it happens is {share(row['mean'])}."
        rate = f"{share(max(low, 0))} to {share(min(high, 1))}"
    else:
        text = f"The forecast is {number(row['mean'], math.sqrt(row['total_variance']))}."
        rate = span(low, high)
        if not math.isnan(row["prediction_lower"]):
            outcome = span(row["prediction_lower"], row["prediction_upper"])
            text += f" Next time, expect {outcome} ({level} prediction interval)."
    if math.isnan(low):
        return text
    return f"{text} The long-run average is in the range {rate} ({level} credible interval)."


def _more_data(row: pd.Series, is_event: bool) -> str:
    part, error = row["parametric_share"], row["mcse_parametric_share"]
    if not error <= 0.15:
        return _UNKNOWN_SPLIT
    source = f"About {part:.0%} of the variance comes from not knowing the inputs exactly"
    verdict = (
        "would help" if part >= WORTH_MORE_DATA else "would do little to predict a single outcome"
    )
    if is_event:
        return f"More data {verdict}. {source}; the rest is chance."
    gain = 1 - math.sqrt(max(1 - part, 0))
    return f"More data {verdict}. {source}; knowing them would cut the spread by about {gain:.0%}."


def _more_runs(row: pd.Series) -> str:
    low, high = row["monte_carlo_lower"], row["monte_carlo_upper"]
    if math.isnan(low + high):
        return "More runs are needed: there are too few to measure the simulation's own error."
    verdict = "add little" if _enough_runs(row) else "sharpen the forecast"
    return (
        f"More runs would {verdict}. Endless simulation would give an average of "
        f"{span(low, high)} (Monte Carlo interval)."
    )


def overview(rows: pd.DataFrame) -> list[str]:
    """About the scenarios or elements of one output, where there are too many to take in turn."""
    known = rows[rows["mean"].notna()]
    if known.empty:
        return paragraphs(rows.iloc[0], rows.attrs["ci_prob"], False)
    low, high = (known.iloc[int(i)] for i in (known["mean"].argmin(), known["mean"].argmax()))
    gap = high["mean"] - low["mean"]
    data = int((known["parametric_share"] >= WORTH_MORE_DATA).sum())
    runs = sum(not _enough_runs(row) for _, row in known.iterrows())
    split = known["parametric_share"].notna().any()
    return [
        f"Its {len(known):,} forecasts run from {number(low['mean'], gap)}, for {low.name}, to "
        f"{number(high['mean'], gap)}, for {high.name}. The table gives each one's range.",
        f"More data would help {data:,} of them." if split else _UNKNOWN_SPLIT,
        f"More runs would sharpen {runs:,} of them.",
    ]


def _enough_runs(row: pd.Series) -> bool:
    wider = row["credible_upper"] - row["credible_lower"]
    yardstick = wider if wider > 0 else math.sqrt(row["total_variance"])
    return bool(row["monte_carlo_upper"] - row["monte_carlo_lower"] <= _ENOUGH * yardstick)
