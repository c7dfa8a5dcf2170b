"""The inputs on two public data sets: ``python -m benchmarks.inputs FOLDER``.

The folder holds call_centre.tsv, February 1999 of Mandelbaum and Guedj's log of a bank's calls
(Technion), and state_panel.csv, which is ``cav`` from Jackson's R package msm.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import bayes_io as bio
from models.call_centre import study
from validation.inputs import coverage_table


def read_calls(folder):
    log = pd.read_csv(folder / "call_centre.tsv", sep="\t")
    log["time"] = pd.to_datetime(
        log["date"].astype(str) + log["vru_entry"], format="%y%m%d%H:%M:%S"
    )
    log = log.assign(
        waited=log["q_time"], answered=log["outcome"] == "AGENT", seconds=log["ser_time"]
    )
    working = ~log["time"].dt.day_of_week.isin([4, 5])  # the weekend is Friday and Saturday
    return log[working & (log["outcome"] != "PHANTOM")].sort_values("time")


def call_centre(log):
    """The real roster is not known, so of the outputs only the volume can be validated."""
    first = log["time"].dt.normalize().rank(method="dense") <= 10
    result, validation, choice = study(log[first], log[~first], agents=8, random_seed=1)
    print(validation.T, choice["probability_best"].sel(stat="estimate").to_series(), sep="\n")
    print(bio.summary(result, var_names="abandoned").filter(regex="^mean|credible_(lower|upper)"))


def state_panel(folder):
    subjects = pd.read_csv(folder / "state_panel.csv").groupby("subject")
    allowed = np.array([[1, 1, 0, 1], [1, 1, 1, 1], [0, 1, 1, 1], [0, 0, 0, 1]], dtype=bool)
    with pm.Model():
        visits = {
            "sequences": list(subjects["state"].agg(list)),
            "times": list(subjects["years"].agg(list)),
        }
        bio.inputs.transitions("P", **visits, allowed=allowed)
        rates = bio.sample(random_seed=1).posterior["P_rate"]
    print(rates.to_series().groupby("P_move").agg(["mean", "std"]).round(4))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    calls = read_calls(folder)
    call_centre(calls)
    state_panel(folder)
    times = {"Service times": calls["seconds"][calls["answered"]].to_numpy(float)}
    print(coverage_table(times, 400, np.random.default_rng(1)))
