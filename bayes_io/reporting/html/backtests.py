"""The report of a backtest."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_io.exceptions import LostRunsWarning
from bayes_io.reporting.html.page import Page, Section
from bayes_io.reporting.plots.backtests import draw_calibration, draw_forecasts
from bayes_io.reporting.text.backtests import backtest_cells, backtest_summary
from bayes_io.reporting.text.cautions import cautions
from bayes_io.reporting.text.wording import called, count, joined, number, percent, share
from bayes_io.results.backtests import time_text
from bayes_io.warning_log import WarningLog

_TERMS = {
    "Origin": "The last time that a fit saw. Its forecast is of the steps that follow.",
    "CRPS": "The continuous ranked probability score: the typical error of the whole forecast "
    "distribution, in the units of the data. Lower is better.",
    "Coverage": "The share of real values that fell in the prediction interval.",
    "Bias": "The mean forecast less the real value.",
    "Weight": "The model's share in the mixture of the models that would have scored best.",
    "Naive": "Repeats the last value, or the last season, with a range from its own past errors.",
}


def backtest_page(result: xr.Dataset, title: str | None, unused: list[Any]) -> Page:
    """``unused`` holds the options of ``report`` that mean nothing for a backtest."""
    if any(x is not None for x in unused):
        raise ValueError("The report of a backtest takes only coords and a title.")
    with WarningLog(show=()) as log:
        table = backtest_summary(result)
    name, target = table.attrs["leader"], result.attrs["var_name"]
    row, level = table.loc[name], result.attrs["ci_prob"]
    record = (
        f"Forecasting {target} up to {count(result['step'].max(), 'step')} ahead, {called(name)} "
        f"had a typical error (CRPS) of {number(row['crps'])}. Its {percent(level)} prediction "
        f"intervals held {share(row['coverage'])} of the real values."
    )
    if row["coverage_upper"] < level:
        record += " That is too few to be chance, so do not rely on those intervals."
    sentences = table.attrs["sentences"]
    answer = [*sentences[:1], " ".join(sentences[1:]), record]
    page = Page(title or f"Backtest of {target}", answer=list(filter(None, answer)))
    lost = [key for key in log.entries if key[1] is LostRunsWarning]
    failures = (
        [("Some fits failed, and are left out.", " ".join(x for x, _ in lost))] if lost else []
    )
    log.entries = {key: x for key, x in log.entries.items() if key not in lost}
    grave, page.remarks, page.notes = cautions(log)
    page.cautions = grave + failures
    cells = backtest_cells(table).rename_axis("model").reset_index().rename(columns=_capital)
    note = f"Differences in CRPS are from {called(name)}. An interval that spans 0 could be chance."
    section = Section("How the forecasts did", [note], cells, table.index.get_loc(name))
    section.minor, page.findings = ["Difference", "Width", "Bias"], [section]
    leader = result.sel(model=[name])
    page.draw(
        "The forecast from each origin, and what happened.", draw_forecasts, leader, into=section
    )
    caption = "Where each real value fell in its forecast. Dots near the top were forecast too low."
    page.draw(caption, draw_calibration, leader, into=section)
    means = result[["crps", "coverage", "width", "bias"]]
    steps = means.mean(set(means.dims) - {"model", "step"}).to_dataframe(["model", "step"])
    steps = steps[list(means)].map(number).assign(coverage=steps["coverage"].map(share))
    page.table, page.folded = steps.reset_index().astype(str).rename(columns=_capital), True
    origins = joined(time_text(result["origin"]), 12)
    sizes = joined(np.atleast_1d(result["train_size"]).tolist(), 12)
    facts = {"Origins": origins, "Time steps fitted": sizes, "Seed": result.attrs["random_seed"]}
    page.facts = {"How this was made": facts, "Terms": _TERMS}
    return page


def _capital(heading: str) -> str:
    return "CRPS" if heading == "crps" else heading[0].upper() + heading[1:]
