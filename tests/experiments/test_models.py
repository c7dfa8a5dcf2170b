"""The two closed-form studies, from model to estimate."""

import numpy as np
import pymc as pm
import pytest
from helpers import assert_near, load_model, shifted

import bayes_io as bio

QUANTITIES = ["mean", "parametric_variance", "stochastic_variance"]
TRUTH = {
    "sporadic_demand": [95.3333, 558.5981, 380.6667],
    "markov_demand": [21.6667, 16.3462, 11.2821],
}


@pytest.mark.slow
@pytest.mark.parametrize(("method", "interval"), [("exact", "iid"), ("mcmc", "ob1")])
@pytest.mark.parametrize("name", TRUTH)
def test_studies_match_their_closed_forms(name, method, interval):
    study = load_model(name)
    options = {"cores": 1, "progressbar": False} if method == "mcmc" else {}
    draws = bio.sample(study.build_model(), method=method, random_seed=shifted(1), **options)
    result = bio.simulate(
        study.simulator, draws, replications=4, constants=study.CONSTANTS, random_seed=shifted(1)
    )
    assert result.attrs["method"] == interval
    assert_near(result.estimates["demand"].sel(quantity=QUANTITIES), TRUTH[name])


def plain(rng, rate, sizes):
    return {"demand": rng.poisson(rate * 15 * sizes) @ np.arange(1, 6)}


@bio.vectorized
def vectorized(rng, rate, sizes):
    return {"demand": rng.poisson(rate[:, None] * 15 * sizes) @ np.arange(1, 6)}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_io.DegenerateDataWarning")
@pytest.mark.parametrize("simulator", [plain, vectorized, "demand"])
def test_every_form_gives_the_demand_models_moments_and_quantiles(simulator):
    model = load_model("sporadic_demand").build_model()
    draws = bio.sample(model, draws=2500, random_seed=shifted(2))
    with model:
        pm.Deterministic(
            "demand", pm.Poisson("orders", model["rate"] * 15 * model["sizes"]) @ np.arange(1, 6)
        )
        result = bio.simulate(simulator, draws, random_seed=shifted(2))
    assert_near(result.estimates["demand"].sel(quantity=QUANTITIES), TRUTH["sporadic_demand"])
    outcome = bio.quantile(result, [0.5, 0.9, 0.95, 0.99], ci_prob=0.9999)["demand"]
    assert (outcome.sel(stat="lower") <= [92, 136, 150, 179]).all()
    assert (outcome.sel(stat="upper") >= [92, 136, 150, 179]).all()
    assert_near(bio.quantile(result, [0.05, 0.95], of="expectation")["demand"], [60.4, 137.5])
