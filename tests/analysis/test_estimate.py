import warnings

import arviz as az
import hypothesis
import numpy as np
import pytest
import xarray as xr
from helpers import RNG, ar1, assert_coverage, assert_near, gamma_draws, shifted
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayes_io as bio
from bayes_io.results.container import build

DIMS = ("chain", "draw", "replication", "trial")
TOLERANT = pytest.mark.filterwarnings("ignore::bayes_io.BayesIOWarning")


def labelled(values, **coords):
    return xr.DataArray(values, dims=DIMS[: np.ndim(values)], coords=coords)


def hits(table, quantity, truth):
    lower, upper = table.sel(quantity=quantity, stat=["lower", "upper"]).values
    return np.sum((lower <= truth) & (truth <= upper))


def independent(values):
    """Marked, so that thousands of columns are not put through the MCMC diagnostics."""
    return xr.Dataset({"w": labelled(values)}, attrs={"draw_dependence": "independent"})


@TOLERANT
@hypothesis.seed(shifted(0))
@settings(deadline=None, max_examples=30, database=None)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(4, 40), st.sampled_from([2, 3, 40]))
def test_estimates_equal_a_one_way_analysis_of_variance(seed, chains, draws, m):
    rng = RNG(seed)
    w = rng.gamma(2, size=(chains, draws, 1)) + rng.normal(size=(chains, draws, m))
    groups = w.reshape(-1, m)
    within = groups.var(axis=1, ddof=1).mean()
    parametric = max(within * (stats.f_oneway(*groups).statistic - 1) / m, 0)
    total = parametric + within
    expected = [
        w.mean(),
        parametric,
        within,
        total,
        groups.mean(axis=1).var(ddof=1),
        parametric / total,
    ]
    table = bio.estimate(labelled(w), method="iid")
    np.testing.assert_allclose(table.sel(stat="estimate"), expected, atol=1e-12)
    assert table.sel(quantity="mean", stat="mcse") == pytest.approx(stats.sem(groups.mean(axis=1)))
    assert (table.sel(stat="lower") <= table.sel(stat="estimate")).all()
    assert (table.sel(stat="upper") > table.sel(stat="lower")).all()


@pytest.mark.slow
@TOLERANT
@pytest.mark.parametrize(
    ("n", "m", "at_least", "at_most"), [(600, 4, 0.88, 0.92), (48, 5, 0.86, 0.93)]
)
def test_intervals_cover_on_the_demand_model(n, m, at_least, at_most):
    rng, trials = RNG(0), 2000
    rates = (
        15
        * rng.gamma(20, 0.1, (n, 1, trials, 1))
        * rng.dirichlet([5.5, 3.5, 2.5, 3.5, 7.5], (n, 1, trials))
    )
    w = rng.poisson(rates, (n, m, trials, 5)) @ np.arange(1, 6)
    table = bio.estimate(independent(w[None]), ci_prob=0.9)["w"]
    parametric, stochastic = 558.5981, 380.6667
    truths = [
        95.3333,
        parametric,
        stochastic,
        parametric + stochastic,
        parametric + stochastic / m,
        0.59472,
    ]
    for quantity, truth in zip(table["quantity"].values, truths, strict=True):
        assert_coverage(hits(table, quantity, truth), trials, at_least, at_most)


@pytest.mark.slow
@TOLERANT
@pytest.mark.parametrize("rho", [-0.4, 0.9])
def test_intervals_cover_under_autocorrelation_and_are_not_much_wider_than_arviz(rho):
    rng, trials = RNG(1), 400
    w = ar1(rng, rho, (trials, 4, 1000)).transpose(1, 2, 0)[:, :, None] + rng.normal(
        size=(4, 1000, 2, trials)
    )
    table = bio.estimate(labelled(w))
    assert table.attrs["method"] == "ob1"
    assert_coverage(hits(table, "mean", 0), trials, 0.93)
    assert_coverage(hits(table, "parametric_variance", 1), trials, 0.90)
    mcse = az.mcse(labelled(w).mean("replication").to_dataset(name="w"))["w"].values
    width = table.sel(quantity="mean", stat=["lower", "upper"]).diff("stat").values
    assert np.mean(width / (2 * 1.96 * mcse)) < 1.25


def test_few_effective_draws_warn_and_take_the_wider_interval():
    rng, trials = RNG(2), 400
    w = ar1(rng, 0.98, (trials, 4, 200)).transpose(1, 2, 0)[:, :, None] + rng.normal(
        size=(4, 200, 2, trials)
    )
    with pytest.warns(bio.ConvergenceWarning):
        table = bio.estimate(labelled(w))
    assert_coverage(hits(table, "mean", 0), trials, 0.93)


@pytest.mark.slow
@TOLERANT
@pytest.mark.parametrize("method", ["iid", "ob1"])
def test_rare_events_are_covered(method):
    trials = 1000
    w = RNG(3).random((2, 500, 2, trials)) < 0.002
    table = bio.estimate(independent(w), method=method)["w"]
    assert_coverage(hits(table, "mean", 0.002), trials, 0.94)
    assert (table.sel(quantity="mean", stat="lower") >= 0).all()


@pytest.mark.parametrize("method", ["iid", "ob1", "ob2"])
def test_a_large_mean_changes_no_variance(method):
    rng = RNG(4)
    w = labelled(rng.normal(size=(4, 300, 1)) + rng.normal(size=(4, 300, 3)))
    near, far = (bio.estimate(w + shift, method=method) for shift in (0, 1e9))
    np.testing.assert_allclose(far[1:], near[1:], rtol=1e-5)
    tiny = bio.estimate(w * 1e-30, method=method)
    np.testing.assert_allclose(tiny[1:5], near[1:5] * 1e-60, rtol=1e-8)


@pytest.mark.parametrize("method", ["ob1", "ob2"])
def test_batch_methods_agree_with_the_batching_module(method):
    rng = RNG(5)
    w = ar1(rng, 0.5, (4, 500))[..., None] + rng.normal(size=(4, 500, 2))
    expected = bio.batching.interval(w.mean(axis=2).ravel(), method=method, batch_size=400)
    np.testing.assert_allclose(
        bio.estimate(labelled(w), method=method).sel(quantity="mean"), expected
    )


def test_weighted_draws_recover_the_target():
    rng = RNG(6)
    theta = rng.normal(0, 2, (1, 4000))
    log_weight = stats.norm.logpdf(theta, 1, 1) - stats.norm.logpdf(theta, 0, 2) - 1e5
    w = labelled(
        theta[..., None] + rng.normal(0, 2, (1, 4000, 3)), log_weight=(DIMS[:2], log_weight)
    )
    table = bio.estimate(w, method="iid")
    assert_near(table, [1, 1, 4, 5, 1 + 4 / 3, 0.2])
    z, a = np.exp(log_weight[0] + 1e5), w.mean("replication").values[0]
    ratio = z @ a / z.sum()
    mcse = np.std(z * (a - ratio), ddof=1) / (z.mean() * np.sqrt(4000))
    np.testing.assert_allclose(table.sel(quantity="mean")[:2], [ratio, mcse])


def noisy(shape, seed=0):
    rng = RNG(seed)
    return 3 * rng.normal(size=(*shape[:2], 1)) + rng.normal(size=shape)


def by_scenario(*constants):
    values = np.broadcast_to(np.array(constants, float), (4, 250, 2, len(constants)))
    return xr.DataArray(values, dims=(*DIMS[:3], "scenario"), name="y")


def test_an_output_that_each_scenario_fixes_is_exact_and_needs_no_warning():
    table = bio.estimate(by_scenario(0, 1, 2)).sel(quantity="mean")
    for stat in "estimate", "lower", "upper":
        assert table.sel(stat=stat).values.tolist() == [0, 1, 2]


@pytest.mark.parametrize("constants", [(0, 1), (3, 3)], ids=["an unseen event", "all alike"])
def test_other_constants_across_scenarios_are_still_queried(constants):
    with pytest.warns(bio.DegenerateDataWarning):
        bio.estimate(by_scenario(*constants))


AWKWARD = {
    "never": (np.zeros((4, 250, 2, 30), bool), bio.DegenerateDataWarning, "never seen"),
    "always": (np.ones((4, 250, 2), bool), bio.DegenerateDataWarning, "1 in every run"),
    "constant": (np.full((4, 250, 3, 30), 0.1), bio.DegenerateDataWarning, "constant"),
    "no inner noise": (
        noisy((4, 250, 1)).repeat(3, axis=2),
        bio.DegenerateDataWarning,
        "never differed",
    ),
    "one chain": (noisy((1, 500, 2)), bio.SmallSampleWarning, "one chain"),
    "one draw": (noisy((1, 1, 2)), bio.SmallSampleWarning, "only 1 draws"),
    "three draws": (noisy((1, 3, 2)), bio.SmallSampleWarning, "only 3 draws"),
    "a handful": (noisy((2, 5, 2)), bio.SmallSampleWarning, "only 10 draws"),
    "one replication": (noisy((4, 250, 1)), bio.NotEstimableWarning, "One replication"),
    "disagreement": (
        noisy((4, 250, 2)) + np.arange(4)[:, None, None] * 2,
        bio.ConvergenceWarning,
        "disagree",
    ),
    "nan": (
        np.where(noisy((4, 250, 2)) > 7, np.nan, 1),
        bio.NonFiniteWarning,
        "of the 2000 values",
    ),
}


@pytest.mark.parametrize("function", [bio.estimate, bio.summary])
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_output_gets_exactly_one_note(case, function):
    values, category, message = AWKWARD[case]
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(labelled(values))
    assert [(w.category, w.filename) for w in caught] == [(category, __file__)]
    assert message in str(caught[0].message)


@TOLERANT
def test_awkward_output_gets_honest_numbers():
    tables = {case: bio.estimate(labelled(values)) for case, (values, *_) in AWKWARD.items()}
    bound = stats.binomtest(0, 1000).proportion_ci().high
    np.testing.assert_allclose(tables["never"].sel(quantity="mean", trial=0), [0, np.nan, 0, bound])
    np.testing.assert_allclose(tables["always"].sel(quantity="mean"), [1, np.nan, 1 - bound, 1])
    np.testing.assert_array_equal(
        tables["constant"].sel(stat="estimate", trial=0), [0.1, 0, 0, 0, 0, np.nan]
    )
    one = tables["one replication"]
    assert (
        one.sel(quantity=["parametric_variance", "stochastic_variance", "parametric_share"])
        .isnull()
        .all()
    )
    assert_near(one.sel(quantity="total_variance"), 10)


def test_a_negative_parametric_variance_is_zero_with_a_width():
    x = RNG(0).normal(size=(4, 250, 1))
    w = np.concatenate([x, -x], axis=2) + noisy((4, 250, 2)) / 100
    with pytest.warns(bio.NotEstimableWarning, match="more replications"):
        table = bio.estimate(labelled(w))
    estimate, _, lower, upper = table.sel(quantity="parametric_variance").values
    assert estimate == lower == 0 < upper


def test_faults_of_the_sampler_are_reported_even_when_inner_noise_hides_them():
    def swamped(rng, rate):
        return rng.normal(rate, 100)

    draws = gamma_draws(300).drop_attrs()
    with pytest.warns(bio.ConvergenceWarning, match=r"R-hat is 1\.\d+ for 'rate'"):
        bio.simulate(swamped, draws + xr.DataArray([0, 4], dims="chain"), random_seed=shifted(1))
    diverging = xr.Dataset({"diverging": draws["rate"] > 15})
    with pytest.warns(
        bio.ConvergenceWarning, match=f"{int(diverging['diverging'].sum())} divergences"
    ):
        bio.simulate(
            swamped,
            build({"posterior": draws, "sample_stats": diverging}, {}),
            random_seed=shifted(1),
        )


def test_claiming_independence_of_correlated_draws_warns():
    w = ar1(RNG(0), 0.8, (4, 1000))[..., None] + noisy((4, 1000, 2)) / 10
    with pytest.warns(bio.ConvergenceWarning, match="too narrow"):
        bio.estimate(labelled(w), method="iid")


@pytest.mark.parametrize(
    ("result", "options", "message"),
    [
        (labelled(noisy((2, 50, 2))), {"method": "batch"}, "'auto', 'iid', 'ob1', 'ob2'"),
        (labelled(noisy((2, 50, 2))), {"var_names": "x"}, "no output 'x'"),
        (xr.DataArray(np.ones((3, 3))), {}, "'chain' and 'draw'"),
        (build({"posterior": gamma_draws()}, {}), {}, "simulate first"),
    ],
)
def test_mistakes_are_named(result, options, message):
    with pytest.raises(ValueError, match=message):
        bio.estimate(result, **options)
