"""How many agents a call centre needs, from its log of calls. The log here is synthetic.

No family is assumed for service times, and days and hours may be busier than Poisson arrivals would
make them. ``python -P models/call_centre.py`` fits four weeks, validates on the next four, and
picks the staff. ``bayes-io run models/call_centre.py`` summarises each roster.
"""

import numpy as np
import pandas as pd
import pymc as pm

import bayes_io as bio

SCENARIOS = {n: {"agents": n} for n in range(6, 12)}
LABELS = {
    "volume": "the number of calls",
    "abandoned": "the share of calls lost",
    "cost": "the daily cost",
    "calls": "the pattern of calls",
    "service": "service times",
    "patience": "callers' patience",
}
UNITS = {"abandoned": "%", "cost": "£"}
#: In the synthetic log: the agents on duty, and the mean calls in each hour from 8:00.
AGENTS, HOURLY = 8, np.array([40, 90, 120, 110, 80, 70, 100, 90, 50])
HOUR = 3600.0


def synthetic_log(days=40, random_seed=1):
    """A row for each call: its time, the seconds it waited, and those it was served for."""
    rng, frames = np.random.default_rng(random_seed), []
    for day in pd.bdate_range("2026-03-02", periods=days):
        rates = HOURLY * rng.gamma(60, 1 / 60) * rng.gamma(100, 0.01, len(HOURLY))
        times = HOUR * (8 + bio.simulators.poisson_arrivals(rng, rates))
        n = len(times)
        work = np.where(rng.random(n) < 0.1, rng.uniform(1, 10, n), rng.lognormal(5.1, 0.7, n))
        patience = 300 * rng.weibull(0.8, n)
        waits, gone = bio.simulators.queue_with_abandonment(times, work, patience, AGENTS)
        calls = {"waited": waits, "answered": ~gone, "seconds": np.where(gone, 0, work)}
        frames.append(pd.DataFrame({"time": day + pd.to_timedelta(times, "s"), **calls}))
    return pd.concat(frames, ignore_index=True)


def build_model(log=None):
    log = synthetic_log(20) if log is None else log
    queued = log[log["waited"] > 0]
    with pm.Model() as model:
        bio.inputs.arrival_process("calls", timestamps=log["time"], cycle="1D", bin="1h")
        bio.inputs.distribution("service", observed=log["seconds"][log["answered"]])
        # A caller who was answered would have waited longer than they had to. A third would have
        # outlasted the longest wait, so the log cannot show their patience, and a family is named.
        bio.inputs.duration(
            "patience", observed=queued["waited"], censored=queued["answered"], family="weibull"
        )
    return model


def simulator(rng, calls, service, patience, agents):
    times = HOUR * bio.simulators.arrivals(rng, calls)
    work, limits = (
        bio.rvs(rng, service, len(times)),
        patience[1] * rng.weibull(patience[0], len(times)),
    )
    _, gone = bio.simulators.queue_with_abandonment(times, work, limits, agents)
    # The costs are made up: 200 for an agent's day, and 10 for a lost call.
    return {"volume": len(times), "abandoned": gone.mean(), "cost": 200 * agents + 10 * gone.sum()}


def by_day(log):
    days = log.groupby(log["time"].dt.date)["answered"]
    return pd.DataFrame({"volume": days.size(), "abandoned": 1 - days.mean()})


def study(past, later, agents, draws=500, random_seed=None):
    """The result; how it foretold the ``later`` calls, which ``agents`` took; and the choice."""
    inputs = bio.sample(build_model(past), draws=draws, random_seed=random_seed)
    result = bio.simulate(simulator, inputs, scenarios=SCENARIOS, random_seed=random_seed)
    validation = bio.validate(result, by_day(later), coords={"scenario": agents})
    return result, validation, bio.compare(result, goal="min", var_name="cost")


if __name__ == "__main__":
    log = synthetic_log()
    first = log["time"] < "2026-03-30"
    _, validation, choice = study(log[first], log[~first], AGENTS, random_seed=1)
    print(validation.T, choice["probability_best"].sel(stat="estimate").to_series(), sep="\n\n")
