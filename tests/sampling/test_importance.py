import numpy as np
import pymc as pm
import pytest
from helpers import assert_near, shifted
from scipy import stats

import bayes_io as bio

QUANTITIES = ["mean", "parametric_variance", "stochastic_variance"]


def orders(rng, rate):
    return rng.poisson(rate)


def gamma_model(counts=(3, 5), prior=(2, 1)):
    with pm.Model() as model:
        pm.Poisson("y", pm.Gamma("rate", *prior), observed=pm.Data("counts", np.array(counts)))
        pm.Potential("far_down", pm.math.constant(-1e5))
    return model


def check(result, shape, rate):
    truth = [shape / rate, shape / rate**2, shape / rate]
    assert_near(result.estimates["orders"].sel(quantity=QUANTITIES), truth)


def weighted(model, **options):
    draws = bio.sample(model, method="importance", random_seed=shifted(1), **options)
    return bio.simulate(bio.vectorized(orders), draws, replications=4, random_seed=shifted(1))


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("proposal", ["laplace", "normal", "prior", stats.t(5, 3, 2)], ids=range(4))
def test_every_proposal_finds_the_posterior(proposal, smooth):
    result = weighted(gamma_model(), proposal=proposal, smooth=smooth, draws=2500)
    check(result, 10, 3)
    resampled = bio.resample(result, random_seed=shifted(1)).posterior["rate"].values.ravel()
    assert stats.kstest(resampled, stats.gamma(10, scale=1 / 3).cdf).statistic < 0.04


@pytest.mark.slow
def test_new_data_is_noticed_and_reweighting_gives_the_same_posterior():
    model = gamma_model()
    first = weighted(model)
    check(bio.reweight(first, gamma_model((3, 5, 2), (4, 1)), original=model), 14, 4)
    pm.set_data({"counts": [30, 50]}, model=model)
    check(weighted(model), 82, 3)


def test_reweighting_refuses_a_wider_support():
    with pm.Model() as narrow:
        pm.Poisson("y", pm.Uniform("rate", 0, 4), observed=[3, 5])
    with pytest.raises(ValueError, match="support"):
        bio.reweight(weighted(narrow), gamma_model(), original=narrow)


@pytest.mark.slow
def test_importance_sampling_agrees_with_nuts_on_a_positive_and_a_simplex_parameter():
    with pm.Model() as model:
        rate, mix = pm.LogNormal("rate", 1, 1), pm.Dirichlet("mix", np.ones(3))
        pm.NegativeBinomial("y", mu=rate * mix, alpha=20, observed=[[5, 1, 3], [7, 0, 2]])
    simulator = bio.vectorized(lambda rng, rate, mix: rng.poisson(rate[:, None] * mix) @ [1, 2, 3])
    tables = []
    for options in {"method": "importance"}, {"method": "mcmc", "cores": 1, "target_accept": 0.9}:
        draws = bio.sample(model, random_seed=shifted(1), progressbar=False, **options)
        result = bio.simulate(simulator, draws, replications=4, random_seed=shifted(len(tables)))
        tables.append(result.estimates["output"].sel(quantity=QUANTITIES).values)
    a, b = tables
    # The MCMC standard error has few degrees of freedom, so the ratio has heavy tails.
    assert (np.abs(a[:, 0] - b[:, 0]) < 5 * np.hypot(a[:, 1], b[:, 1])).all()


def test_a_poor_proposal_warns():
    with pytest.warns(bio.WeightsWarning, match="cannot be trusted"):
        weighted(gamma_model((30, 50)), proposal="prior", draws=25)


@pytest.mark.parametrize(
    ("define", "proposal", "message"),
    [
        (lambda: pm.Gamma("x", 2, 1), stats.uniform(0, 3), "misses part of the support"),
        (lambda: pm.Uniform("x", 1000, 1001), stats.norm(), "weights are zero"),
        (lambda: pm.HalfFlat("x"), "prior", "improper"),
        (lambda: pm.Poisson("x", 3), "laplace", "discrete"),
    ],
)
def test_impossible_proposals_name_the_cause(define, proposal, message):
    with pm.Model() as model:
        pm.Normal("y", define(), observed=1)
    with pytest.raises(ValueError, match=message):
        bio.sample(model, method="importance", proposal=proposal)
