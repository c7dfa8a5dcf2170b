"""Run with -s to see the measured figures."""

import numpy as np
import pytest
from helpers import RNG, ar1, assert_near, gamma_draws, load_model, shifted
from scipy import stats

import bayes_io as bio


def study(name, **sampling):
    module = load_model(name)
    draws = bio.sample(module.build_model(), draws=5000, random_seed=shifted(1), **sampling)
    return bio.simulate(
        module.simulator, draws, replications=4, constants=module.CONSTANTS, random_seed=shifted(1)
    )


def close(table, truth, **tolerance):
    estimate = table.sel(stat="estimate").values
    print(estimate.round(4), "against", np.round(truth, 4))
    np.testing.assert_allclose(estimate, truth, **tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "importance"])
def test_shares_of_the_demand_model(method):
    shares = bio.attribute(study("sporadic_demand", method=method))["demand"].sel(
        input=["rate", "sizes"]
    )
    close(shares, [0.814, 0.178], atol=0.03)
    assert_near(shares, [454.422 / 558.598, 99.215 / 558.598])


@pytest.mark.parametrize("rho", [0, 0.6])
def test_shares_of_the_ishigami_function(rho):
    x = np.pi * (2 * stats.norm.cdf(ar1(RNG(0), rho, (4, 4, 5000))) - 1)
    f = bio.vectorized(
        lambda rng, a, b, c: rng.normal(np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2, 3)
    )
    result = bio.simulate(
        f,
        dict(zip(["a", "b", "c", "unused"], x, strict=True)),
        replications=4,
        random_seed=shifted(1),
    )
    close(bio.attribute(result)["output"], [0.314, 0.442, 0, 0, 0.244], atol=0.03)


def test_correlated_inputs_warn_until_grouped():
    draws = gamma_draws(500).assign(other=lambda d: d["rate"] + gamma_draws(500, seed=1)["rate"])
    result = bio.simulate(
        lambda rng, rate, other: rng.normal(rate + other), draws, random_seed=shifted(1)
    )
    with pytest.warns(bio.BayesIOWarning, match="overlap"):
        bio.attribute(result)
    close(bio.attribute(result, inputs={"both": ["rate", "other"]})["output"], [1, 0], atol=0.02)


@pytest.mark.slow
def test_the_value_of_data_matches_closed_forms():
    close(
        bio.value_of_data(study("markov_demand"), "p[0]", [0, 10])["demand"],
        [0, 6.944],
        rtol=0.1,
        atol=1e-9,
    )
    assert_near(
        bio.value_of_data(study("sporadic_demand"), "rate", 20)["demand"], 454.422 * 20 / 41
    )


@bio.vectorized
def newsvendor(rng, rate, stock):
    return 5 * np.minimum(rng.poisson(5 * rate), stock) - 3 * stock


def test_the_newsvendor_matches_its_closed_form():
    stocks, rates = [40, 45, 46, 55], stats.gamma(20, scale=0.5).ppf((np.arange(4000) + 0.5) / 4000)
    mu = np.array(
        [5 * stats.poisson.sf(np.arange(s)[:, None], 5 * rates).sum(0) - 3 * s for s in stocks]
    )
    scenarios = {s: {"stock": s} for s in stocks}
    result = bio.simulate(
        newsvendor, gamma_draws(5000), scenarios=scenarios, replications=4, random_seed=shifted(1)
    )
    table = bio.compare(result, goal="max")
    close(table["probability_best"], np.bincount(mu.argmax(0), minlength=4) / 4000, atol=0.03)
    close(table["value_of_information"], mu.max(0).mean() - mu.mean(1).max(), rtol=0.1)
    paired = table["difference"].sel(scenario=46, versus=45)
    assert_near(paired, (mu[2] - mu[1]).mean())
    apart = np.hypot(
        *result.estimates["newsvendor"].sel(quantity="mean", stat="mcse", scenario=[45, 46]).values
    )
    print("paired over independent", paired.sel(stat="mcse").item() / apart)
    assert paired.sel(stat="mcse") < apart / 5
    close(
        bio.compare(result, goal="min")["probability_best"],
        np.bincount(mu.argmin(0), minlength=4) / 4000,
        atol=0.03,
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_io.NotEstimableWarning")
@pytest.mark.parametrize(("quantity", "cost"), [("mean", 10), ("parametric_variance", 0)])
def test_plan_is_near_the_best_by_brute_force(quantity, cost):
    pilot = bio.simulate(
        lambda rng, rate: rng.poisson(rate / 4),
        gamma_draws(1000),
        replications=4,
        random_seed=shifted(1),
    )
    chosen, rng, variances = (
        bio.plan(pilot, budget=1500, quantity=quantity, draw_cost=cost),
        RNG(0),
        {},
    )
    for m in {2, 4, 7, 10, 15, 25, chosen["replications"]}:
        n = 1500 // (m + cost)
        w = rng.poisson(rng.gamma(20, 0.125, (n, 1, 3000)), (n, m, 3000))
        a = w.mean(1)
        variances[m] = np.var(
            a.mean(0) if quantity == "mean" else a.var(0, ddof=1) - w.var(1, ddof=1).mean(0) / m
        )
    ours = variances[chosen["replications"]]
    print(chosen, "variance over the best", ours / min(variances.values()))
    assert ours < 1.15 * min(variances.values())
    assert chosen["half_width"] == pytest.approx(1.96 * np.sqrt(ours), rel=0.15)
