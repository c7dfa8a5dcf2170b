"""Simulators with no noise of their own, and those that only seem to have none."""

import functools
import random
import warnings
from random import gauss

import numpy as np
import pytest
from helpers import gamma_draws, shifted

import bayes_io as bio

DRAWS = gamma_draws(200)


def cohort(rng, rate, years=3):
    return {"left": 100 / (1 + rate) ** np.arange(years), "long": rate > 10}


class Model:
    def __call__(self, rng, rate):
        return {"left": np.array([100, 100 / (1 + rate)])}


@pytest.mark.parametrize("replications", [1, 2])
@pytest.mark.parametrize(
    "simulator",
    [
        cohort,
        functools.partial(cohort, years=2),
        Model(),
        bio.vectorized(lambda rng, rate: {"left": 100 / (1 + rate[:, None]) ** np.arange(2)}),
        pytest.param(bio.compiled(cohort), marks=pytest.mark.slow),
    ],
)
def test_the_credible_interval_is_that_of_the_outputs_and_nothing_warns(
    simulator, replications, tmp_path
):
    bio.save(bio.simulate(simulator, DRAWS, replications=replications), tmp_path / "result.nc")
    row = bio.summary(bio.load(tmp_path / "result.nc")).loc["left[1]"]
    exact = 100 / (1 + DRAWS["rate"].values)
    ends = np.quantile(exact, [0.025, 0.975], method="inverted_cdf")
    np.testing.assert_allclose(row[["credible_lower", "credible_upper"]], ends, rtol=0.02)
    assert (row["stochastic_variance"], row["parametric_share"]) == (0, 1)
    assert row["parametric_variance"] == pytest.approx(exact.var(ddof=1))


def helper(rate):
    return np.random.default_rng(42).normal(rate)


def reseeds_python(rng, rate):
    random.seed(1)
    return gauss(rate, 1)


def reseeds_numpy(rng, rate):
    np.random.seed(1)
    return np.random.normal(rate)


@pytest.mark.parametrize(
    "simulator", [lambda rng, rate: helper(rate), reseeds_python, reseeds_numpy]
)
@pytest.mark.parametrize("replications", [1, 2])
def test_a_simulator_that_resets_its_seed_is_still_warned_of(simulator, replications):
    with pytest.warns(bio.BayesIOWarning) as caught:
        bio.summary(bio.simulate(simulator, DRAWS, replications=replications))
    assert any(
        ("sets no seed" if replications > 1 else "One rep") in str(x.message) for x in caught
    )


@pytest.mark.parametrize(
    "simulator",
    [
        lambda rng, rate: rate + 50 * (rng.uniform() < 0.01),
        lambda rng, rate: rate + sum(50 * (rng.uniform() < 0.01) for _ in range(2)),
        lambda rng, rate: gauss(rate, 1),
    ],
)
def test_one_replication_does_not_pass_for_noise_free_if_there_is_any_noise(simulator):
    result = bio.simulate(simulator, DRAWS, replications=1, random_seed=shifted(1))
    with (
        warnings.catch_warnings(action="ignore", category=bio.HeavyTailWarning),
        pytest.warns(bio.NotEstimableWarning, match="One replication"),
    ):
        assert bio.summary(result)["credible_lower"].isna().all()


def test_outputs_that_repeat_a_setting_or_an_input_stand_beside_noisy_ones():
    def simulator(rng, rate, treated):
        return {"treated": treated, "load": rate / 20, "seen": rng.normal(rate)}

    scenarios = {x: {"treated": x} for x in (0, 1)}
    result = bio.simulate(simulator, DRAWS, scenarios=scenarios, random_seed=shifted(1))
    table = bio.summary(result, var_names=["treated", "load"])
    assert table["credible_upper"].tolist()[:2] == [0, 1]
    assert not table["stochastic_variance"].any()
