"""Runs that do not repeat get a warning. Every other test shows that sound runs get none."""

import concurrent.futures as cf
import threading

import numba
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from helpers import RNG, assert_near, gamma_draws, shifted

import bayes_io as bio

pytestmark = pytest.mark.filterwarnings("ignore:.*fork", "ignore::bayes_io.ConvergenceWarning")


class Clinic:
    def __init__(self):
        self.arrivals = self.days = 0

    def run(self, rng, rate):
        self.arrivals += rng.poisson(rate)
        self.days += 1
        return self.arrivals / self.days


@numba.njit
def noise():
    return np.random.normal()


def unsound():
    own, shelf, tickets = RNG(0), [300], iter(range(400))
    # Eight events in the 400 runs, and none by chance when a run is repeated.
    events = iter(own.permutation(400) < 8)

    def sold(rng, rate):
        taken = min(shelf[0], rng.poisson(rate))
        shelf[0] -= taken
        return taken

    return {
        "totals": Clinic().run,
        "a stock that runs out": sold,
        "a generator of its own": lambda rng, rate: own.normal(rate),
        "a rare event from it": lambda rng, rate: next(events, False),
        "a generator from the clock": lambda rng, rate: np.random.default_rng().normal(rate),
        "a Numba helper": lambda rng, rate: rate + noise(),
        "compiled": bio.compiled(lambda rng, rate: rate + noise()),
        "vectorized": bio.vectorized(lambda rng, rate: own.normal(rate)),
        "failing afterwards": lambda rng, rate: next(tickets),
    }


@pytest.mark.slow
@pytest.mark.parametrize("kind", unsound())
def test_runs_that_do_not_repeat_are_warned_of_and_kept(kind):
    with pytest.warns(bio.RepeatabilityWarning, match="state between runs.*not seeded"):
        result = bio.simulate(unsound()[kind], gamma_draws(100), random_seed=shifted(1))
    assert "made again" in result.estimates.attrs["notes"]
    assert np.isfinite(next(iter(result.predictions.values()))).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"workers": 2}, {"keep": "moments"}, {"keep": "moments", "replications": 50}],
    ids=["workers", "moments", "moments of many"],
)
@pytest.mark.parametrize("kind", ["totals", "a generator of its own", "vectorized"])
def test_so_are_those_made_elsewhere_or_not_kept(kind, options):
    with pytest.warns(bio.RepeatabilityWarning):
        bio.simulate(unsound()[kind], gamma_draws(), random_seed=shifted(1), **options)


@pytest.mark.filterwarnings("ignore::bayes_io.HeavyTailWarning")
def test_the_other_experiments_check_too():
    with pm.Model() as model:
        pm.Gamma("rate", 20, 2)
    with pytest.warns(bio.RepeatabilityWarning):
        bio.simulate_until(Clinic().run, model, half_width=1, random_seed=shifted(1))
    fit = {"fit": lambda gaps: {"rate": 1 / gaps.mean()}, "check_bias": False}
    with pytest.warns(bio.RepeatabilityWarning):
        bio.section(
            Clinic().run, {"gaps": np.arange(1, 51) / 99}, budget=500, **fit, random_seed=shifted(1)
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("draws", "options", "most"),
    [(50, {}, 4), (5000, {}, 8), (50, {"keep": "moments", "replications": 100}, 4 + 200)],
)
def test_it_costs_a_few_runs_changes_nothing_and_can_be_turned_off(draws, options, most):
    def run(**more):
        calls = []
        result = bio.simulate(
            lambda rng, rate: calls.append(0) or rng.normal(rate),
            gamma_draws(draws),
            random_seed=shifted(1),
            **options,
            **more,
        )
        return len(calls), result.predictions["output"]

    (checked, a), (bare, b) = run(), run(self_check=False)
    assert bare == 2 * draws * options.get("replications", 2)
    assert 0 < checked - bare <= most
    xr.testing.assert_identical(a, b)


def test_a_simulator_that_only_works_on_its_executor_is_checked_there():
    local = threading.local()
    with cf.ThreadPoolExecutor(2, initializer=lambda: setattr(local, "scale", 3)) as pool:
        result = bio.simulate(
            lambda rng, rate: rng.normal(local.scale * rate),
            gamma_draws(),
            executor=pool,
            random_seed=shifted(1),
        )
    assert "made again" not in result.estimates.attrs.get("notes", "")


def test_a_simulator_that_takes_no_draws_is_told_what_they_offer():
    with pytest.warns(bio.ModelWarning, match="none of the drawn.*offer 'rate'"):
        bio.simulate(
            lambda rng, arrival_rate=5: rng.poisson(arrival_rate),
            gamma_draws(),
            random_seed=shifted(1),
        )


@pytest.mark.slow
@pytest.mark.parametrize("convert", [lambda x: x, xr.DataArray], ids=["pandas", "xarray"])
def test_an_output_may_have_a_multiindex(convert, tmp_path):
    def waits(rng, rate):
        records = pd.DataFrame({"node": [1, 1, 2], "kind": list("aba")})
        records["wait"] = rng.normal(rate * np.arange(1, 4))
        return convert(records.groupby(["node", "kind"])["wait"].mean())

    for _ in range(2):
        result = bio.simulate(waits, gamma_draws(), checkpoint=tmp_path, random_seed=shifted(1))
    bio.save(result, tmp_path / "result.nc")
    means = bio.load(tmp_path / "result.nc").estimates["waits"].sel(quantity="mean")
    assert means[means.dims[-1]].values.tolist() == ["(1, 'a')", "(1, 'b')", "(2, 'a')"]
    assert_near(means, [10, 20, 30])


def test_our_own_failure_is_not_blamed_on_the_simulator():
    class Odd(list):
        axes = 3

    with pytest.raises(bio.SimulationError, match="could not read") as caught:
        bio.simulate(lambda rng, rate: Odd([1]), gamma_draws())
    assert "raised" not in str(caught.value)
