"""Forecast accuracy beside statsforecast, and how time and memory grow with the catalogue.

Run ``python -m benchmarks.forecast FOLDER [cost] [accuracy] [totals] [breaks]``, with
statsforecast installed, where FOLDER holds the files that `benchmarks.catalogues` names,
car_brands.csv and stock_outs.csv. docs/explanation/forecast-accuracy.md gives the protocol.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats
from statsforecast.models import IMAPA, TSB, AutoETS, CrostonSBA, SeasonalNaive

from benchmarks.catalogues import LEVELS, ROLLING, TRIALS, Trial, cut_at, load, ours, score


def croston(model):
    """The model's mean, in a negative binomial."""

    def forecast(past, horizon):
        past = past.demand
        mean = np.maximum([[model.forecast(y, horizon)["mean"].mean()] for y in past], 1e-9)
        variance = np.maximum(((past - mean) ** 2).mean(axis=1, keepdims=True), 1.05 * mean)
        return stats.nbinom.ppf(LEVELS, horizon * mean**2 / (variance - mean), mean / variance)

    return forecast


def on_totals(kind):
    """The next total over a horizon, from the earlier totals, with the model's own intervals."""

    def forecast(past, horizon):
        model = kind(season_length=round(365 / (past.period_days or 30.4) / horizon))
        whole = past.demand[:, past.demand.shape[1] % horizon :]
        widths = [round(200 * level - 100) for level in LEVELS[1:]]
        rows = []
        for totals in whole.reshape(len(whole), -1, horizon).sum(axis=2):
            try:
                found = model.forecast(totals, 1, level=widths)
            except NotImplementedError:  # AutoETS refuses a history of six totals or fewer.
                return np.full((len(whole), len(LEVELS)), np.nan)
            rows.append([found[key][0] for key in ["mean", *(f"hi-{w}" for w in widths)]])
        return np.maximum(rows, 0)

    return forecast


def accuracy(folder):
    methods = {"bayes_io": ours, "AutoETS": on_totals(AutoETS)}
    methods |= {"seasonal naive": on_totals(SeasonalNaive)}
    methods |= {str(model): croston(model) for model in (CrostonSBA(), TSB(0.1, 0.1), IMAPA())}
    for name, trial in TRIALS.items():
        for method, forecast in methods.items():
            loss, service = score(forecast, load(folder, trial), trial)
            print(f"{name}, {method}: loss {loss:.4f}, 95% level met {service:.3f}", flush=True)


def totals(folder):
    from bayes_io.forecast import forecast_demand

    for name, trial in ROLLING.items():
        history, covered = load(folder, trial), 0
        for cut in trial.cuts:
            past, actual = cut_at(history, cut, trial.horizon)
            total = forecast_demand(past, horizon=trial.horizon, progressbar=False).attrs["totals"]
            covered += total["q0.05"][0] <= actual.sum() <= total["q0.95"][0]
        print(f"{name}: the total's 90% interval held {covered} of {len(trial.cuts)}", flush=True)


def breaks(folder):
    from bayes_io.forecast import backtest, read_history

    brands = read_history(f"{folder}/car_brands.csv", start="2019-07")
    for cut in 20, 21:
        for method in CrostonSBA(), TSB(0.1, 0.1), IMAPA():
            found = score(croston(method), brands, Trial("", 2, [cut]))
            print(f"Car brands, {cut} months, {method}: loss {found[0]:.4f}, met {found[1]:.3f}")
        known = replace(
            brands, periods=brands.periods[: cut + 2], demand=brands.demand[:, : cut + 2]
        )
        for exclude in None, "2020-03..2020-05":
            row = backtest(known, horizon=2, origins=1, exclude=exclude).iloc[0]
            print(f"Car brands, {cut} months, excluding {exclude}: {row.iloc[[1, 3]].to_dict()}")
    marked = read_history(f"{folder}/stock_outs.csv", in_stock="in_stock")
    for name, history in ("not used", read_history(f"{folder}/stock_outs.csv")), ("used", marked):
        known, losses = np.where(marked.in_stock, marked.demand, np.nan), []
        for cut in range(40, 155, 3):
            past = replace(
                history,
                periods=history.periods[:cut],
                demand=history.demand[:, :cut],
                in_stock=None if history.in_stock is None else history.in_stock[:, :cut],
            )
            rows = (known[:, :cut] > 0).any(axis=1)
            error = (known[:, cut : cut + 3].sum(axis=1, keepdims=True) - ours(past, 3))[rows]
            pinball = np.maximum(LEVELS * error, (LEVELS - 1) * error).mean(axis=1)
            losses += list(pinball / (3 * np.nanmean(known[rows, :cut], axis=1)))
        print(f"Stock-outs, the column {name}: loss {np.nanmean(losses):.4f}", flush=True)


def cost(folder):
    from bayes_io.forecast import read_history

    history = read_history(f"{folder}/carparts.csv")
    for copies in 1, 10:
        table = pd.DataFrame(np.tile(history.demand, (copies, 1)), columns=history.periods)
        with tempfile.TemporaryDirectory() as temporary:
            table.rename(index="p{}".format).to_csv(f"{temporary}/in.csv", index_label="item")
            command = ["forecast", "in.csv", "--horizon", "3", "--output", "out.csv"]
            start = time.perf_counter()
            process = subprocess.Popen(
                [sys.executable, "-m", "bayes_io", *command],
                cwd=temporary,
                stdout=subprocess.DEVNULL,
            )
            _, status, usage = os.wait4(process.pid, 0)
        took, peak = time.perf_counter() - start, usage.ru_maxrss / 1e6
        print(f"carparts x {copies}: {took:.1f} s, {peak:.2f} GB, status {status}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cost, accuracy, totals, breaks)}
    for part in sys.argv[2:] or parts:
        parts[part](sys.argv[1])
