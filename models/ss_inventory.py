"""Daily cost of an (s, S) inventory, with its inputs known and with them estimated from data.

Demand is exponential and backlogged. When stock plus open orders falls below s, an order up to S
is placed, and arrives 1 + Poisson days later. The system is from Jeon, Chu, Pasupathy and
Shashaani, "Uncertainty quantification using simulation output: batching as an inferential device".

``python -P models/ss_inventory.py`` studies the steady state from one long run, with known inputs.
``bayes-io run models/ss_inventory.py`` forecasts a year's cost when the inputs are known only from
the records below, which are synthetic. With ``--optimize`` it finds the best policy.
"""

import numpy as np
import pandas as pd
import pymc as pm

import bayes_io as bio

DAILY_DEMAND = np.random.default_rng(1).exponential(100, size=60).round(1)
LEAD_TIMES = np.array([7, 5, 9, 6, 8, 4, 7, 10])
CONSTANTS = {"reorder_point": 1000.0, "order_up_to": 2000.0, "days": 365, "warmup": 100}
SEARCH = {
    "over": {"reorder_point": (0, 2000), "order_up_to": (100, 3000)},
    "where": lambda reorder_point, order_up_to: reorder_point < order_up_to,
    "baseline": {"reorder_point": 1000.0, "order_up_to": 2000.0},
    "goal": "min",
    "budget": 5000,
}


def build_model(daily_demand=DAILY_DEMAND, lead_times=LEAD_TIMES):
    with pm.Model() as model:
        # These two blocks are the exponential and the Poisson likelihood, whatever is measured.
        bio.inputs.duration("demand_mean", observed=daily_demand)
        bio.inputs.arrival_rate("lead_mean", counts=np.asarray(lead_times) - 1)
    return model


def simulator(rng, demand_mean, lead_mean, reorder_point, order_up_to, days, warmup):
    costs = bio.simulators.ss_inventory(
        rng, demand_mean, lead_mean, reorder_point, order_up_to, warmup + days
    )
    return {"daily_cost": costs[warmup:].mean()}


def steady_state(days=1_000_000, demand_mean=100.0, lead_mean=6.0, random_seed=None):
    """Monte Carlo intervals for the daily cost's long-run mean and 0.9 quantile."""
    policy = CONSTANTS["reorder_point"], CONSTANTS["order_up_to"]
    rng = np.random.default_rng(random_seed)
    costs = bio.simulators.ss_inventory(rng, demand_mean, lead_mean, *policy, days)
    costs = costs[bio.batching.warmup(costs) :]
    statistics = {"mean": np.mean, "0.9 quantile": bio.batching.Quantile(0.9)}
    rows = {name: bio.batching.interval(costs, f).to_series() for name, f in statistics.items()}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    print(steady_state(random_seed=1))
