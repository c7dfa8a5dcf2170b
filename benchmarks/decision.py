"""One side of ``forecast_to_decision``, on synthetic data. It prints its choice and its time."""

import sys
import time

import numpy as np
import pandas as pd
import pymc as pm

import bayes_io as bio

DAYS, PRICES = pd.date_range("2026-01-01", periods=104), [2.0, 2.5, 3.0, 3.5, 4.0]
QUIET = {"random_seed": 1, "progressbar": False}


def build_model(likelihood):
    rng = np.random.default_rng(1)
    prices = rng.uniform(2, 4, 90)
    sold = rng.negative_binomial(20, 20 / (20 + 40 * np.exp(3 - prices)))
    with pm.Model(coords={"day": DAYS[:90]}) as model:
        price = pm.Data("price", prices, dims="day")
        mean = pm.math.exp(pm.Normal("base", 3, 1) + pm.Normal("slope", 0, 1) * (price - 3))
        spread = pm.Gamma("spread", 2, 0.1)
        getattr(pm, likelihood)("sales", mean, spread, observed=sold, dims="day")
    return model


def profit(rng, sales, price):
    return np.sum((price - 1.5) * np.minimum(sales, 60))


def ours(model, draws):
    scenarios, coords = {x: {"price": x} for x in PRICES}, {"day": DAYS[90:]}
    result = bio.simulate(profit, draws, model=model, coords=coords, scenarios=scenarios, **QUIET)
    return bio.compare(result, goal="max").attrs["best"]


def theirs(model, draws):
    """This makes one run on each draw, and no error bars. Ours makes two, and compares them."""
    means = {}
    for price in PRICES:
        pm.set_data({"price": np.full(14, price)}, model, coords={"day": DAYS[90:]})
        made = pm.sample_posterior_predictive(draws, model, predictions=True, **QUIET)
        paths = made.predictions["sales"].values.reshape(-1, 14)
        means[price] = np.mean([profit(None, path, price) for path in paths])
    return max(means, key=means.get)


if __name__ == "__main__":
    side = {"ours": ours, "theirs": theirs}[sys.argv[1]]
    model = build_model(sys.argv[2])
    draws = pm.sample(model=model, chains=4, cores=1, **QUIET)
    start = time.perf_counter()
    print(side(model, draws), time.perf_counter() - start)
