"""The outputs' own figures: their forecasts in words, their percentiles, and the full table."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_io.reporting.findings import Findings
from bayes_io.reporting.html.page import Section
from bayes_io.reporting.text.compact import KINDS, interval
from bayes_io.reporting.text.wording import count, joined, percent

_MOST_IN_WORDS = 3
#: A chance this near to 0 or 1 is all but sure.
_EDGE = 0.01
_DECIDED, _WITHHELD, LEFT_OUT = "the inputs decide it", "withheld", "left out"


def answer(findings: Findings) -> list[str]:
    said = [_forecast(findings, name) for name in findings.outputs[:_MOST_IN_WORDS]]
    if more := len(findings.outputs) - len(said):
        said.append(f"The table at the end has {count(more, 'more output')}.")
    return [*said[0].split("\n"), *(x.replace("\n", " ") for x in said[1:])]


def _forecast(findings: Findings, name: str) -> str:
    """A line break follows the first sentence."""
    words, rows, unit = findings.words, findings.rows(name, 0), findings.words.unit(name)
    known, row, noun = rows[rows["mean"].notna()], rows.iloc[0], findings.words.noun(name)
    if known.empty:
        return f"There is no forecast of {noun}, because some runs gave no usable number."
    what = f"The {'chance' if words.is_event(name) else 'forecast'} of {noun}"
    if len(rows) > 1:
        return f"{what} {_spread(findings, name, known)}."
    level, credible = percent(findings.design.ci_prob), _interval(findings, name, row, "credible")
    if words.is_event(name) and row["total_variance"] == 0:
        return f"{'Every' if row['mean'] else 'No'} run had a case of {noun}."
    if row["total_variance"] == 0:
        return f"In every run, {noun} was {unit.write(row['mean'])}."
    said = []
    if not words.is_event(name) and not math.isnan(row["prediction_lower"]):
        outcome = unit.after(_interval(findings, name, row, "prediction"))
        said.append(f"Expect {outcome} ({level} prediction interval).")
    if credible == _DECIDED:
        said.append("Whether it happens turns on inputs that are not yet known.")
    elif row["stochastic_variance"] > 0 and not math.isnan(row["credible_lower"]):
        subject = "The true chance" if words.is_event(name) else "Its long-run average"
        span = unit.after(credible)
        said.append(f"{subject} is in the range {span} ({level} credible interval).")
    if name in findings.percentiles:
        levels = findings.percentiles[name][0]
        if findings.request.percentiles is None:
            levels = levels[levels.index.isin(["P80"])]
        each = [
            f"{percent(x['level'])} that it is at most {_percentile(findings, name, 0, x)}"
            for _, x in levels.iterrows()
        ]
        said.append(f"The chance is {joined(each[:3])}.")
    mean = unit.write(row["mean"], max(enough_digits(row), row["mcse_mean"]), 2)
    return f"{what} is {mean}.\n{' '.join(said)}".strip()


def _spread(findings: Findings, name: str, rows: pd.DataFrame) -> str:
    words, unit = findings.words, findings.words.unit(name)
    low, high = rows.loc[rows["mean"].idxmin()], rows.loc[rows["mean"].idxmax()]
    least, most = (unit.write(x["mean"], x["mcse_mean"], 2) for x in (low, high))
    if least == most or low["monte_carlo_upper"] >= high["monte_carlo_lower"]:
        typical = unit.write(rows["mean"].mean(), high["mcse_mean"], 2)
        return f"is {typical} throughout" if least == most else f"is about {typical} throughout"
    first, last = (words.where(name, findings.coordinates(name, x.name)) for x in (low, high))
    return f"runs from {least}{first} to {most}{last}"


def _interval(findings: Findings, name: str, row: Any, kind: str) -> str:
    """Write an interval without its unit's words, or say why there is none."""
    lower, upper = row[f"{kind}_lower"], row[f"{kind}_upper"]
    if findings.words.is_event(name):
        if kind == "prediction":
            return "yes or no" if row["total_variance"] else "yes" if row["mean"] else "no"
        if kind == "credible" and _is_decided(row):
            return _DECIDED
        row = {**row, f"{kind}_lower": max(lower, 0), f"{kind}_upper": min(upper, 1)}
    if math.isfinite(lower + upper):
        write = partial(findings.words.unit(name).bare, finest=(upper - lower) / 4)
        return interval(row, kind, write)
    if kind == "credible" and findings.runs.hides_noise:
        return _WITHHELD
    return "runs not kept" if kind == "prediction" else "too few runs"


def _percentile(findings: Findings, name: str, scenario: int, stats: pd.Series) -> str:
    error = np.fmax(stats[1], enough_digits(findings.rows(name, scenario).iloc[0]))
    return findings.words.unit(name).write(stats[0], error, 2)


def enough_digits(row: pd.Series) -> float:
    """Digits that are finer than this would only distract from an outcome's spread."""
    return math.sqrt(row["total_variance"]) / 20


def _is_decided(event: Any) -> bool:
    """Whether the inputs decide an event, so that its credible interval says nothing."""
    lower, upper = event["credible_lower"], event["credible_upper"]
    ends_are_sure = min(lower, 1 - lower) < _EDGE and min(upper, 1 - upper) < _EDGE
    misleads = upper - lower > 0.5 or not lower <= event["mean"] <= upper
    no_noise = event["stochastic_variance"] == 0
    return bool(event["total_variance"] > 0 and (no_noise or (ends_are_sure and misleads)))


def percentiles(findings: Findings) -> Section | None:
    words, rows = findings.words, []
    for name, by_scenario in findings.percentiles.items():
        for i, levels in by_scenario.items():
            scenario = {"Scenario": words.scenarios[i]} if findings.count > 1 else {}
            each = {k: _percentile(findings, name, i, x) for k, x in levels.iterrows()}
            rows.append({"Output": words.title(name)} | scenario | each)
    if not rows:
        return None
    last, level = levels.index[-1], percent(levels["level"].iloc[-1])
    example = f"{last} is the value that the outcome stays at or below with a chance of {level}."
    return Section("Percentiles", [example], pd.DataFrame(rows))


def table(findings: Findings) -> pd.DataFrame:
    """A row for each output, scenario and element, with the scenarios in their order of merit."""
    words, level, lines = findings.words, percent(findings.design.ci_prob), []
    kinds = "prediction", "credible", "monte_carlo"
    no_share = _WITHHELD if findings.runs.hides_noise else "too few runs"
    for name, rows in findings.tables.items():
        unit, title, records = words.unit(name), words.axis(name), rows.to_dict("index")
        width = len(rows) // findings.count
        places = [words.where(name, findings.coordinates(name, j)) for j in range(width)]
        for i in findings.order:
            scenario = f": {words.scenarios[i]}" if findings.count > 1 else ""
            for j, place in enumerate(places):
                row = records[i, j]
                cells = ["some runs failed", *["not known"] * 4]
                if not math.isnan(row["mean"]):
                    share = no_share if row["total_variance"] else "does not vary"
                    share = share if math.isnan(x := row["parametric_share"]) else f"{x:.0%}"
                    each = (_interval(findings, name, row, kind) for kind in kinds)
                    cells = [unit.bare(row["mean"], row["mcse_mean"], 2), *each, share]
                    cells[2] = cells[2] if i in findings.shown else LEFT_OUT
                lines.append([title + place + scenario, *cells])
    columns = ["Output", "Forecast", *(f"{level} {KINDS[x]} interval" for x in kinds)]
    return pd.DataFrame(lines, columns=[*columns, "Parametric share"])
