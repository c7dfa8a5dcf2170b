"""Intervals on outputs that no straight line fits. ``make reproduce`` runs the whole panel."""

import warnings

import numpy as np
import pymc as pm
import pytest
from helpers import RNG, ar1, assert_coverage, assert_near, gamma_draws, shifted
from scipy import stats

import bayes_io as bio
from validation import expectations
from validation.responses import RESPONSES

QUICK = ["M/M/1 wait", "Skewed cost", "Threshold", "Bottleneck", "Rare event", "Sum of 50 inputs"]
#: The variance of a skewed cost has a heavy tail, and a rare event's can be too small to split.
OFTEN_WARNED = [
    ("Skewed cost", "attribute"),
    ("Skewed cost", "value_of_data"),
    ("Rare event", "attribute"),
]


def simulate(simulator, draws, seed=1, **options):
    return bio.simulate(bio.vectorized(simulator), draws, random_seed=shifted(seed), **options)


def normals(*names, seed=0):
    return dict(zip(names, RNG(seed).normal(size=(len(names), 4, 1000)), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("name", QUICK)
def test_intervals_cover_and_credible_ends_need_no_warning(name):
    """Coverage is judged whether or not a warning came, and warnings are counted apart."""
    rng, known = RNG(0), expectations.truth(RESPONSES[name])
    studies = [expectations.study(RESPONSES[name], kind, rng) for kind in expectations.KINDS * 6]
    hits = []
    for function in studies[0]:
        tables, warned = zip(*(found[function] for found in studies), strict=True)
        # A share that is NaN, with its warning, has no interval to judge.
        _, _, lower, upper = np.moveaxis([x for x in tables if not np.isnan(x).any()], -1, 0)
        hits += list(((lower <= known[function]) & (known[function] <= upper)).flat)
        if (name, function) not in OFTEN_WARNED:
            assert_coverage(sum(warned), len(warned), 0, 0.02)
    assert_coverage(sum(hits), len(hits), 0.92)


@pytest.mark.slow
def test_the_queues_truth_is_the_published_one():
    assert expectations.truth(RESPONSES["M/M/1 wait"])["quantile"][0] == pytest.approx(
        0.947, abs=0.01
    )


@pytest.mark.slow
def test_hundreds_of_idle_inputs_change_little():
    rng, response = RNG(0), RESPONSES["300 idle inputs"]
    x = rng.normal(size=(4, 1000, 302))
    result = simulate(lambda rng, x: response.run(rng, x, response.expectation(x)), {"x": x})
    exact = np.quantile(response.expectation(x.reshape(4000, -1)), [0.025, 0.975])
    ends = bio.summary(result)[["credible_lower", "credible_upper"]].values[0]
    np.testing.assert_allclose(ends, exact, atol=0.12)


@pytest.mark.slow
def test_what_the_fit_misses_is_warned_of_and_never_called_interactions():
    draws = normals("shift") | {"x": RNG(1).normal(size=(4, 1000, 30))}
    alone = simulate(lambda rng, x: rng.normal(x.max(axis=1), 0.3), draws)
    assert bio.attribute(alone)["output"].sel(input="x", stat="estimate") == 1
    both = simulate(lambda rng, x, shift: rng.normal(x.max(axis=1) + shift / 2, 0.3), draws)
    with pytest.warns(bio.RegressionWarning, match="misses") as caught:
        shares = bio.attribute(both)["output"]
    assert "replications" not in str(caught[0].message)
    variance = draws["x"].max(axis=-1).var()
    lower, upper = shares.sel(input="x", stat=["lower", "upper"])
    assert lower < variance / (variance + 0.25) < upper
    assert shares.sel(input="interactions", stat="lower") <= 0.02


def test_skewed_costs_are_compared_rightly():
    def cost(rng, a, b, upgrade):
        return rng.exponential(np.exp(0.7 * (a - b))) * (1 - upgrade / 2) + 0.15 * upgrade

    result = simulate(cost, normals("a", "b"), scenarios={i: {"upgrade": i} for i in (0, 1)})
    chance = bio.compare(result, goal="min")["probability_best"][0]
    assert_near(chance, stats.norm.cdf(np.log(0.3) / 0.7 / np.sqrt(2)))
    assert chance.sel(stat="mcse") < 0.015


@pytest.mark.filterwarnings("ignore::bayes_io.BayesIOWarning")
def test_a_scenario_that_is_no_worse_in_any_run_cannot_lose():
    def short(rng, a, stock, fee):
        return np.maximum(rng.poisson(np.exp(1 + a / 2)) - stock, 0) + fee

    scenarios = {"low": {"stock": 6, "fee": 0}, "high": {"stock": 7, "fee": 0}}
    scenarios["insured"] = {"stock": 99, "fee": 0.05}
    table = bio.compare(simulate(short, normals("a"), scenarios=scenarios), goal="min")
    assert table["probability_best"].sel(scenario="low", stat="estimate") == 0
    assert table["probability_best"].sel(scenario="high", stat="estimate") > 0.3


@pytest.mark.slow
def test_correlated_draws_do_not_bias_the_value_of_data():
    found = []
    for seed in range(40):
        draws = {"mu": ar1(RNG(seed), 0.9, (4, 1000))}
        with warnings.catch_warnings(action="ignore", category=bio.ConvergenceWarning):
            result = simulate(lambda rng, mu: rng.normal(mu), draws, seed)
            observe = {"observe": lambda rng, mu, k: rng.normal(mu, 3)}
            found.append(bio.value_of_data(result, "mu", 1, **observe)["output"][0, 0])
    assert np.mean(found) == pytest.approx(1 / 10, abs=3.5 * stats.sem(found))


def tail_warnings(index, seed):
    result = simulate(
        lambda rng, a: rng.random(len(a)) ** -index + a / 9, normals("a", seed=seed), seed
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        bio.estimate(result)
    return " ".join(str(w.message) for w in caught if w.category is bio.HeavyTailWarning)


@pytest.mark.slow
def test_tails_are_told_apart_by_what_they_spoil():
    for index, words in (1, "may not exist"), (0.48, "variances and shares"):
        assert_coverage(sum(words in tail_warnings(index, i) for i in range(30)), 30, 0.9)
    assert_coverage(sum(bool(tail_warnings(0.08, i)) for i in range(30)), 30, 0, 0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::bayes_io.SmallSampleWarning", "ignore::bayes_io.NotEstimableWarning"
)
@pytest.mark.parametrize(
    "call",
    [
        bio.summary,
        bio.attribute,
        lambda x: bio.plan(x, budget=1000),
        lambda x: bio.simulate_until(lambda rng, a: 1 / a**2, x, half_width=1e9),
    ],
)
@pytest.mark.filterwarnings("ignore::bayes_io.RegressionWarning")
def test_each_user_of_a_mean_warns_when_there_is_none(call):
    result = simulate(lambda rng, a: rng.exponential(1 / np.abs(a)), normals("a"))
    with pytest.warns(bio.HeavyTailWarning, match="Quantiles"):
        call(result)


def test_simulate_until_runs_long_enough_to_see_a_rare_loss_and_says_what_it_could_miss():
    def cost(rng, rate):
        return rng.normal(10 * rate, 10) + 10_000 * (rng.random(len(rate)) < 0.002)

    with warnings.catch_warnings(action="ignore", category=bio.HeavyTailWarning):
        result = bio.simulate_until(
            bio.vectorized(cost), gamma_draws(50_000), relative=0.05, random_seed=shifted(1)
        )
    assert_near(result.estimates["cost"].sel(quantity="mean"), 120)
    draws = result.estimates.attrs["draws"]
    assert result.attrs["unseen_chance"] == pytest.approx(1 - 0.025 ** (1 / draws))


@pytest.mark.parametrize(("orders", "days", "warned"), [(6, 3, True), (25, 12, False)])
def test_reweighting_warns_of_tails_that_are_out_of_reach(orders, days, warned):
    def build(orders, days):
        with pm.Model() as model:
            bio.inputs.arrival_rate("rate", counts=orders, exposure=days)
        return model

    result = simulate(
        lambda rng, rate: rng.poisson(15 * rate), bio.sample(build(20, 10), random_seed=shifted(1))
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        moved = bio.reweight(result, build(orders, days), original=build(20, 10))
        bio.quantile(moved, 0.025, of="expectation")
    said = " ".join(str(w.message) for w in caught)
    assert ("hardly do" in said, "out of reach" in said) == (warned, warned)


@pytest.mark.filterwarnings("ignore::bayes_io.DegenerateDataWarning")
def test_tiny_values_keep_their_error():
    x = RNG(0).exponential(size=4000)
    for error in (
        lambda x: bio.batching.interval(x).sel(stat="mcse"),
        lambda x: bio.batching.error(x)["sd"],
        lambda x: simulate(lambda rng, x: x, {"x": x.reshape(4, -1)}).estimates["output"][0, 1],
    ):
        assert float(error(1e-250 * x)) / 1e-250 == pytest.approx(float(error(x)))


@pytest.mark.slow
def test_draws_whose_runs_were_all_zero_are_no_sign_of_misfit():
    """The shortage is almost never positive at the lower end, but its expectation is."""
    rng, low = RNG(0), expectations.truth(RESPONSES["Inventory shortage"])["quantile"][0]
    ends = [
        expectations.study(RESPONSES["Inventory shortage"], "weighted", rng)["quantile"][0]
        for _ in range(22)
    ]
    assert_coverage(sum(table[0, 2] <= low <= table[0, 3] for table in ends), 22, 0.95)
