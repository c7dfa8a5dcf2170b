import re

import numpy as np
import pandas as pd
import pytest
from helpers import gamma_draws, shifted

import bayes_io as bio


def never(rng, rate, horizon=1):
    raise AssertionError("no run may be made")


@pytest.mark.parametrize(
    ("simulator", "options", "message"),
    [
        (
            lambda rng, rates: 1 / 0,
            {"constants": {}},
            "'rates'.*Did you mean 'rate'.*draws offer 'rate'",
        ),
        (lambda rate: 1 / 0, {}, "first argument receives the random generator"),
        (never, {"constants": {"horizn": 2}}, "no argument for the constant 'horizn'.*'horizon'"),
        (never, {"constants": {"rate": 2}}, "Both the draws and the constants"),
        (lambda rng, k: 1 / 0, {"scenarios": {"a": {"k": 1}, "b": {}}}, "'k' in scenario 'b'"),
        (never, {"scenarios": {"a": 1}}, "scenarios must be a dict"),
        (never, {"replications": 0}, "at least 1"),
        (never, {"keep": "some"}, "'all', 'moments'"),
        (never, {"ci_prob": 95}, "between 0 and 1"),
        (never, {"workers": 0}, "workers"),
        (never, {"dims": {"x": "a/b"}}, "NetCDF"),
        (bio.vectorized(lambda rng: 1 / 0), {}, "takes none"),
        ("demand", {}, "model="),
    ],
)
def test_mistakes_are_refused_before_any_run(simulator, options, message):
    with pytest.raises(ValueError, match=message):
        bio.simulate(simulator, gamma_draws(), **options)


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        ({"rate": [[1, np.nan]]}, "NaN, first at chain 0, draw 1"),
        ({"rate": np.ones(9), "mix": np.ones((9, 3))}, "same .chain, draw. axes"),
        ({"rate": np.ones((2, 0))}, "no draws"),
        ({"rate": np.ones((2, 3)), "a/b": np.ones((2, 3))}, "NetCDF"),
        ({"rate": np.ones((1, 2)), "log_weight": np.full((1, 2), -np.inf)}, "weights are zero"),
    ],
)
def test_bad_draws_are_refused(draws, message):
    with pytest.raises(ValueError, match=message):
        bio.simulate(never, draws)


@pytest.mark.parametrize("name", ["cost/day", "", " x", "x ", "a\n", 3, "draw", "quantity"])
def test_a_name_that_cannot_be_stored_stops_the_first_run(name):
    calls = []
    with pytest.raises(ValueError, match="Rename it"):
        bio.simulate(lambda rng: calls.append(1) or {name: 1.0}, gamma_draws())
    assert len(calls) == 1


def test_too_large_a_result_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r"100,000.0 GB.*keep='moments'"):
        bio.simulate(never, gamma_draws(), replications=10**12)
    with pytest.raises(MemoryError, match=r"80,000.0 GB"):
        bio.simulate(lambda rng: np.zeros(10**6), gamma_draws(5000), replications=1000)


def fragile(rng, rate, limit):
    u = rng.random()
    if rate > limit and u > 0.5:
        raise ZeroDivisionError("too fast")
    return u


def fragile_many(rng, rate, limit):
    if (rate > limit).any():
        raise ZeroDivisionError("too fast")
    return rng.random(len(rate))


@pytest.mark.slow
@pytest.mark.parametrize(
    "simulator", [fragile, bio.compiled(fragile), bio.vectorized(fragile_many)]
)
def test_a_failure_names_the_run_and_its_printed_call_replays_it(simulator):
    draws, constants = gamma_draws(), {"limit": 13}
    with pytest.raises(bio.SimulationError, match="ZeroDivisionError: too fast") as caught:
        bio.simulate(simulator, draws, constants=constants, replications=3, random_seed=shifted(1))
    message = str(caught.value)
    chain, draw = map(int, re.search(r"chain (\d+), draw (\d+), replication \d", message).groups())
    rate = draws["rate"].values[chain, draw]
    assert rate > 13
    assert f"rate={rate}" in message
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    call = message.partition("To replay the run: ")[2]
    with pytest.raises(ZeroDivisionError):
        eval(
            call, {"bayes_io": bio, "simulator": simulator, "draws": draws, "constants": constants}
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "simulator", [fragile, bio.compiled(fragile), bio.vectorized(fragile_many)]
)
def test_replay_gives_the_stored_run(simulator):
    options = {
        "scenarios": {"a": {"limit": 99}},
        "replications": 3,
        "block_size": 30,
        "random_seed": shifted(4),
    }
    (runs,) = bio.simulate(simulator, gamma_draws(), **options).predictions.data_vars.values()
    (again,) = bio.replay(
        simulator, gamma_draws(), chain=1, draw=17, replication=2, scenario="a", **options
    ).values()
    assert again == runs[1, 17, 2, 0]


def growing(rng, rate):
    return np.zeros(2 if rate > 13 else 1)


@pytest.mark.slow
@pytest.mark.parametrize("block_size", [1, 1000])
@pytest.mark.parametrize(
    ("simulator", "message"),
    [
        (growing, "changed the shape"),
        (bio.compiled(growing), "changed the shape"),
        (lambda rng, rate: {"a" if rate > 13 else "b": 1}, "same names"),
        (lambda rng, rate: pd.Series([1, 2], ["a", "b"] if rate > 13 else ["b", "a"]), "labels"),
        (lambda rng, rate: None, "return statement"),
        (lambda rng, rate: "high", "must return a number"),
        (lambda rng, rate: [[1], [1, 2]], "rectangular"),
        (bio.vectorized(lambda rng, rate: rate.sum()), "runs on the first axis"),
    ],
)
def test_unusable_outputs_name_their_run(simulator, message, block_size):
    with pytest.raises(bio.SimulationError, match=rf"(?s){message}.*chain \d, draw \d+.*rate="):
        bio.simulate(simulator, gamma_draws(), block_size=block_size, random_seed=shifted(1))


@pytest.mark.parametrize("keep", ["all", "moments"])
def test_non_finite_outputs_are_counted_and_spoil_only_their_own_estimates(keep):
    draws = gamma_draws()
    count = 2 * int((draws["rate"] > 13).sum())

    def leaky(rng, rate):
        return {"bad": np.inf if rate > 13 else rng.random(), "good": rng.normal(rate)}

    with pytest.warns(bio.NonFiniteWarning, match=f"{count} of the 200 values of 'bad'"):
        result = bio.simulate(leaky, draws, keep=keep, random_seed=shifted(1))
    assert result.estimates["bad"].isnull().all()
    assert result.estimates["good"].notnull().all()
