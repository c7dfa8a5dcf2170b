"""Run with -s to see the measured figures."""

import numpy as np
import pymc as pm
import pytest
from helpers import assert_coverage, gamma_draws, shifted

import bayes_io as bio


@pytest.mark.slow
def test_simulate_until_covers_and_keeps_every_run():
    calls, hits = [], 0
    simulator = bio.vectorized(lambda rng, rate: calls.append(len(rate)) or rng.poisson(rate))
    for seed in range(100):
        calls.clear()
        result = bio.simulate_until(
            simulator,
            gamma_draws(3000, seed=seed),
            relative=0.02,
            self_check=False,
            random_seed=shifted(seed),
        )
        mean, _, lower, upper = result.estimates["output"].sel(quantity="mean").values
        assert upper - lower <= 0.04 * mean
        assert sum(calls) == result.predictions["output"].size
        hits += lower <= 10 <= upper
    assert_coverage(hits, 100, 0.93)


def test_an_event_not_yet_seen_does_not_end_the_run():
    with pm.Model() as model:
        pm.Beta("p", 1, 1e9)
    simulator = bio.vectorized(lambda rng, p: rng.random(len(p)) < p)
    with pytest.warns(bio.SmallSampleWarning, match="budget ran out"):
        result = bio.simulate_until(
            simulator, model, half_width=0.01, budget=20_000, random_seed=shifted(1)
        )
    assert (result.attrs["stopped"], result.predictions["output"].size) == ("budget", 20_000)
    assert len(np.unique(result.posterior["p"])) == 10_000
