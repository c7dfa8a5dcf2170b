"""Forecast accuracy beside statsforecast, and how time and memory grow with the catalogue.

Run ``python -m benchmarks.forecast FOLDER``, with statsforecast installed, where FOLDER holds
carparts.csv and automotive.xls. docs/forecasting.md gives the protocol.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from statsforecast.models import IMAPA, TSB, CrostonSBA

from bayes_io.forecast import forecast_demand
from bayes_io.forecast.reading import read_history

H, LEVELS = 3, np.array([0.5, 0.8, 0.9, 0.95, 0.99])


def wide(demand):
    months = pd.date_range("2000-01-01", periods=demand.shape[1], freq="MS").strftime("%Y-%m")
    items = pd.Index([f"p{i:06}" for i in range(len(demand))], name="item")
    return pd.DataFrame(demand, items, months)


def ours(past):
    table = forecast_demand(wide(past), horizon=H, quantiles=LEVELS)
    return table[[f"q{level}" for level in LEVELS]].to_numpy()


def peer(model):
    def forecast(past):
        mean = np.maximum([[model.forecast(y, H)["mean"].mean()] for y in past], 1e-9)
        variance = np.maximum(((past - mean) ** 2).mean(axis=1, keepdims=True), 1.05 * mean)
        return stats.nbinom.ppf(LEVELS, H * mean**2 / (variance - mean), mean / variance)

    return forecast


def score(forecast, demand):
    losses, met = [], []
    for cut in demand.shape[1] - 2 * H, demand.shape[1] - H:
        rows = demand[demand[:, :cut].sum(axis=1) > 0]
        error = rows[:, cut : cut + H].sum(axis=1, keepdims=True) - forecast(rows[:, :cut])
        pinball = np.maximum(LEVELS * error, (LEVELS - 1) * error).mean(axis=1)
        losses += list(pinball / (H * rows[:, :cut].mean(axis=1)))
        met += list(error[:, 3] <= 0)
    return f"loss {np.mean(losses):.4f}, 95% level met {np.mean(met):.3f}"


def cost(demand):
    with tempfile.TemporaryDirectory() as folder:
        wide(demand).to_csv(f"{folder}/in.csv")
        command = [
            "forecast",
            f"{folder}/in.csv",
            "--horizon",
            "3",
            "--output",
            f"{folder}/out.csv",
        ]
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, "-m", "bayes_io", *command])
        _, status, usage = os.wait4(process.pid, 0)
    return f"{time.perf_counter() - start:.1f} s, {usage.ru_maxrss / 1e6:.2f} GB, status {status}"


def main(folder):
    demands = {n: read_history(Path(folder, n)).demand for n in ("carparts.csv", "automotive.xls")}
    for copies in 1, 10:
        print(f"carparts x {copies}:", cost(np.tile(demands["carparts.csv"], (copies, 1))))
    peers = CrostonSBA(), TSB(0.1, 0.1), IMAPA()
    for name, demand in demands.items():
        for method, forecast in {"bayes_io": ours, **{str(m): peer(m) for m in peers}}.items():
            print(f"{name}, {method}:", score(forecast, demand[np.isfinite(demand).all(axis=1)]))


if __name__ == "__main__":
    main(sys.argv[1])
