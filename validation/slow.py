"""Simulators that stand for slow ones: each with a way to draw its inputs, and one output."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import xarray as xr

import bayes_io as bio
from bayes_io.simulators import queue_waits
from validation.common import load_model

CHAINS, _POOL = 2, 100_000


class Problem(NamedTuple):
    simulator: Callable
    #: Of (rng, draws in each chain).
    draws: Callable


def independent(**arrays):
    variables = {k: (("chain", "draw", f"{k}_dim")[: v.ndim], v) for k, v in arrays.items()}
    return xr.Dataset(variables, attrs={"draw_dependence": "independent"})


def series_draws(rng, draws):
    sigma = 0.6 * np.sqrt(59 / rng.chisquare(59, (CHAINS, draws, 2)))
    mu = rng.normal([-0.55, -0.45], sigma / np.sqrt(60))
    return independent(rate=rng.gamma(60, 1 / 60, (CHAINS, draws)), mu=mu, sigma=sigma)


@bio.compiled
def series(rng, rate, mu, sigma):
    """The mean time that 300 customers spend in two queues in series."""
    now = first = second = total = 0.0
    for _ in range(300):
        now += rng.exponential(1 / rate)
        first = max(first, now) + rng.lognormal(mu[0], sigma[0])
        second = max(second, first) + rng.lognormal(mu[1], sigma[1])
        total += second - now
    return total / 300


def inventory(rng, demand_mean, lead_mean):
    study = load_model("ss_inventory")
    return study.simulator(rng, demand_mean, lead_mean, **study.CONSTANTS)["daily_cost"]


def clinic(
    rng, rate, trauma, needs_treatment, triage, stabilise, operate, register, examine, treat
):
    """The SimPy model's ``minutes_in_clinic``, run for run, from Lindley's recursion."""
    study = load_model("clinic")
    durations = triage, stabilise, operate, register, examine, treat
    times, stages = study.patients(
        rng, rate, trauma, needs_treatment, dict(zip(study.STAGES, durations, strict=True))
    )
    now = times.copy()
    for stage, (route, minutes) in stages.items():
        order = np.flatnonzero(route)[np.argsort(now[route])]
        now[order] += queue_waits(now[order], minutes[order], study.STAFF[stage]) + minutes[order]
    return np.mean(now - times)


@cache
def _pool(study):
    """Independent draws of a study's inputs, from which each repetition takes its own."""
    draws = bio.sample(load_model(study).build_model(), draws=_POOL // 4, random_seed=0)[
        "posterior"
    ]
    assert draws.attrs["draw_dependence"] == "independent"
    return {name: x.values.reshape(-1, *x.shape[2:]) for name, x in draws.data_vars.items()}


def posterior_of(study):
    def draws(rng, count):
        rows = rng.choice(_POOL, (CHAINS, count), replace=False)
        return independent(**{name: x[rows] for name, x in _pool(study).items()})

    return draws


PROBLEMS = {
    "Two queues in series": Problem(series, series_draws),
    "(s, S) inventory": Problem(inventory, posterior_of("ss_inventory")),
    "SimPy clinic": Problem(clinic, posterior_of("clinic")),
}
