"""``backtest`` against a loop of ``pm.sample``, at five origins of synthetic series.

Both take four chains of 1,000 draws, and PyMC's default number of cores.
"""

import numpy as np
import pandas as pd
import pymc as pm

import bayes_io as bio
from benchmarks.simulation import QUIET, best, show

HORIZON, ORIGINS = 12, 5


def steady(train):
    with pm.Model(coords={"time": train.index}) as model:
        days = pm.Data("days", train["days"], dims="time")
        pm.Poisson("y", pm.Gamma("rate", 2, 1) * days, observed=train["y"], dims="time")
    return model


def trend_with_seasons(train):
    with pm.Model(coords={"time": train.index, "month_of_year": range(12)}) as model:
        t, month = (pm.Data(name, train[name], dims="time") for name in ("t", "month"))
        mean = pm.Normal("level", 60, 20, dims="month_of_year")[month] + pm.Normal("slope") * t
        pm.Normal("y", mean, pm.HalfNormal("sd", 10), observed=train["y"], dims="time")
    return model


def loop(build, data):
    scores = []
    for stop in len(data) - HORIZON * np.arange(ORIGINS, 0, -1):
        future = data[stop : stop + HORIZON]
        with build(data[:stop]) as model:
            draws = pm.sample(chains=4, **QUIET)
            predictors = {x.name: future[x.name] for x in model.data_vars}
            pm.set_data(predictors, coords={"time": future.index})
            forecast = pm.sample_posterior_predictive(draws, predictions=True, **QUIET)
        runs = forecast.predictions["y"].values.reshape(-1, HORIZON)
        spread = np.abs(runs - np.roll(runs, len(runs) // 2, axis=0)).mean()
        scores.append(np.abs(runs - future["y"].to_numpy()).mean() - spread / 2)
    return np.mean(scores)


def compare(build, data):
    crps = {}

    def ours():
        result = bio.backtest(build, data, var_name="y", horizon=HORIZON, origins=ORIGINS, **QUIET)
        crps["ours"] = result["crps"][0].mean().item()

    a, b = best(ours, lambda: crps.update(loop=loop(build, data)), repeats=1)
    show(f"Backtest of {build.__name__}", a, "a loop of pm.sample", b)
    print(f"Ratio of the times {a / b:.3f}; CRPS {crps['ours']:.3f}, by loop {crps['loop']:.3f}")


def backtest():
    months = pd.date_range("2015-01", periods=120, freq="MS")
    columns = {"days": months.days_in_month, "month": months.month - 1, "t": np.arange(120) / 12}
    data = pd.DataFrame(columns, months)
    data["y"] = np.random.default_rng(1).poisson(2 * data["days"])
    compare(steady, data)
    compare(trend_with_seasons, data)
