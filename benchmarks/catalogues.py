"""The public catalogues that the forecast is scored on, and the score."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayes_io import ReadingWarning
from bayes_io.forecast import History, forecast_demand, read_history

LEVELS = np.array([0.5, 0.8, 0.9, 0.95, 0.99])


class Trial(NamedTuple):
    file: str
    horizon: int
    #: How many periods are known at each origin.
    cuts: Sequence[int]
    #: What an order log is added up to.
    period: str | None = None


TRIALS = {
    "Car parts": Trial("carparts.csv", 3, [45, 48]),
    "Automotive": Trial("automotive.xls", 3, [18, 21]),
    "Jewelry": Trial("jewelry.csv", 4, [116, 120]),
    "Jewelry, peak": Trial("jewelry.csv", 4, [92, 96, 100, 104]),
    "Jewelry, week 94": Trial("jewelry.csv", 4, [94]),
    "Pharmacy": Trial("pharmacy_daily.csv", 28, range(2106 - 13 * 28, 2106, 28)),
    "Retail, weeks": Trial("retail_orders.csv", 4, [36, 40, 44, 48], "week"),
    "Retail, months": Trial("retail_orders.csv", 1, [9, 10, 11], "month"),
}
#: Origins a horizon apart, through most of each history.
ROLLING = {
    "Car parts": Trial("carparts.csv", 3, range(12, 49, 3)),
    "Automotive": Trial("automotive.xls", 3, range(9, 22, 3)),
    "Jewelry": Trial("jewelry.csv", 4, range(24, 121, 4)),
    "Pharmacy": Trial("pharmacy_daily.csv", 28, range(2106 - 26 * 28, 2106, 28)),
    "Retail, weeks": Trial("retail_orders.csv", 4, range(16, 49, 4), "week"),
}


@cache
def _read(path, period):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReadingWarning)
        return read_history(path, period=period)


def load(folder, trial):
    return _read(Path(folder, trial.file), trial.period)


def cut_at(history, cut, horizon):
    """The past of the items with no blanks and some demand in it, and the demand that followed."""
    demand = history.demand
    demand = demand[np.isfinite(demand).all(axis=1) & (demand[:, :cut] > 0).any(axis=1)]
    items = tuple(map(str, range(len(demand))))
    past = History(items, history.periods[:cut], demand[:, :cut], np.zeros(len(demand), dtype=int))
    return replace(past, period_days=history.period_days), demand[:, cut : cut + horizon].sum(1)


def ours(past, horizon):
    table = forecast_demand(past, horizon=horizon, quantiles=LEVELS, progressbar=False)
    return table[[f"q{level}" for level in LEVELS]].to_numpy()


def score(forecast, history, trial):
    """The scaled pinball loss, and how often the 0.95 quantile met demand."""
    losses, met = [], []
    for cut in trial.cuts:
        past, actual = cut_at(history, cut, trial.horizon)
        error = actual[:, None] - forecast(past, trial.horizon)
        pinball = np.maximum(LEVELS * error, (LEVELS - 1) * error).mean(axis=1)
        losses += list(pinball / (trial.horizon * past.demand.mean(axis=1)))
        met += list(np.heaviside(-error[:, 3], 1))  # NaN where a method gave no forecast
    return np.mean(losses), np.mean(met)
