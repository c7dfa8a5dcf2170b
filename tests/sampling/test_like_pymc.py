"""Models on which a short cut could part from ``pm.sample``, against closed forms."""

import numpy as np
import pymc as pm
import pytest
from helpers import RNG, shifted
from scipy import special, stats

import bayes_io as bio

ORDERED = pm.distributions.transforms.ordered
pytestmark = pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")


def mean_of(group, name):
    values = group[name].values.reshape(-1, *group[name].shape[2:])
    if "log_weight" not in group:
        return values.mean(axis=0)
    weights = special.softmax(group["log_weight"].values.ravel())
    return weights[weights > 0] @ values[weights > 0]


def drawn(model, method, **options):
    draws = bio.sample(model, method=method, random_seed=shifted(1), **options)
    return draws.proposal if method == "importance" else draws.posterior


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "importance"])
def test_a_missing_entry_follows_the_observed_ones(method):
    with pm.Model() as model:
        pm.MvNormal("y", np.zeros(2), [[1, 0.9], [0.9, 1]], observed=[2.0, np.nan])
    assert mean_of(drawn(model, method), "y_unobserved") == pytest.approx(1.8, abs=0.03)
    with pytest.raises(ValueError, match="cannot be drawn exactly"):
        bio.sample(model, method="exact")


def ordered_rates(**restriction):
    with pm.Model() as model:
        rates = pm.Gamma("rates", 2, 1, shape=2, initval=[2, 5], **restriction)
        pm.Poisson("y", rates[[0, 0, 1, 0]], observed=[3, 4, 2, 5])
    return model


@pytest.mark.slow
def test_an_order_restricts_every_kind_of_draw():
    x = RNG(0).gamma([14, 4], [1 / 4, 1 / 2], (10**6, 2))
    right, model = x[x[:, 0] < x[:, 1]].mean(axis=0), ordered_rates(transform=ORDERED)
    free = bio.sample(ordered_rates(), draws=10_000, random_seed=shifted(1))
    result = bio.simulate(lambda rng, rates: rng.poisson(rates), free, random_seed=shifted(1))
    for group in (
        drawn(model, "importance", draws=5000),
        drawn(model, "importance", draws=10_000, proposal=stats.lognorm(1, scale=2)),
        bio.reweight(result, model, original=ordered_rates()).proposal,
    ):
        np.testing.assert_allclose(mean_of(group, "rates"), right, atol=0.06)
    for method in "exact", "prior":
        with pytest.raises(ValueError, match="transform"):
            bio.sample(model, method=method)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "importance"])
def test_a_transform_may_change_the_shape(method):
    y = np.array([0.5, 1.2, 3.0])
    with pm.Model() as model:
        pm.Normal("y", pm.ZeroSumNormal("x", shape=3), 1, observed=y)
    np.testing.assert_allclose(mean_of(drawn(model, method), "x"), (y - y.mean()) / 2, atol=0.04)


def test_a_child_of_data_follows_them_except_in_the_prior():
    with pm.Model() as model:
        orders = pm.Poisson("orders", pm.Gamma("rate", 2, 1), observed=100)
        pm.Binomial("returns", 2 * orders, 0.5)
    assert mean_of(drawn(model, "exact"), "returns") == pytest.approx(100, abs=0.5)
    prior = bio.sample(model, method="prior", random_seed=shifted(1)).prior
    assert mean_of(prior, "returns") == pytest.approx(2, abs=0.15)


@pytest.mark.slow
def test_pymc_takes_exact_draws_for_its_own():
    with pm.Model() as model:
        pm.Poisson("y", pm.Gamma("rate", pm.Data("events", 2.0), 1), observed=np.full(30, 20))
        draws = bio.sample(draws=200, idata_kwargs={"log_likelihood": True}, random_seed=shifted(1))
    assert draws.posterior.attrs["sampling_method"] == "exact"
    assert draws.constant_data["events"] == 2
    expected = stats.poisson.logpmf(np.full(30, 20), draws.posterior["rate"].values[..., None])
    np.testing.assert_allclose(draws.log_likelihood["y"], expected)
    again = pm.sample_posterior_predictive(draws, model, random_seed=shifted(1), progressbar=False)
    assert float(again.posterior_predictive["y"].mean()) == pytest.approx(602 / 31, abs=0.2)
