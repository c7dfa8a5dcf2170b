import arviz as az
import numpy as np
import pytest
import xarray as xr
from helpers import RNG, ar1, assert_coverage, gamma_draws, shifted
from scipy import special, stats

import bayes_io as bio

DIMS = ("chain", "draw", "replication", "trial")
TOLERANT = pytest.mark.filterwarnings("ignore::bayes_io.BayesIOWarning")


def covered(table, truth):
    return ((truth >= table.sel(stat="lower").T) & (truth <= table.sel(stat="upper").T)).values


@TOLERANT
@pytest.mark.parametrize("weighted", [False, True])
def test_outcome_quantiles_equal_numpys(weighted):
    rng = RNG(0)
    w, levels = rng.integers(0, 50, (2, 50, 3)), [0.01, 0.07, 0.5, 0.99]
    weights = rng.random((2, 50)) if weighted else np.ones((2, 50))
    runs = xr.DataArray(
        w, dims=DIMS[:3], coords={"log_weight": (DIMS[:2], np.log(weights))} if weighted else {}
    )
    expected = np.quantile(w.ravel(), levels, method="inverted_cdf", weights=np.repeat(weights, 3))
    table = bio.quantile(runs, levels)
    assert table.dims == ("quantile", "stat")
    np.testing.assert_array_equal(table.sel(stat="estimate"), expected)


@pytest.mark.slow
@TOLERANT
@pytest.mark.parametrize(
    ("rho", "method", "counts"), [(0, "iid", False), (0.8, "ob1", False), (0.8, "ob2", True)]
)
def test_outcome_intervals_cover(rho, method, counts):
    rng, trials, levels = RNG(1), 400, np.array([0.5, 0.95])
    w = 4 * ar1(rng, rho, (trials, 4, 400)).transpose(1, 2, 0)[:, :, None] + rng.normal(
        0, 3, (4, 400, 2, trials)
    )
    w, truth = (
        (np.round(w), np.round(5 * special.ndtri(levels)))
        if counts
        else (w, 5 * special.ndtri(levels))
    )
    runs = xr.Dataset({"w": (DIMS, w)}, attrs={"draw_dependence": "independent"})
    for hits in covered(bio.quantile(runs, levels, method=method)["w"], truth).sum(axis=0):
        assert_coverage(hits, trials, 0.94, 1 if counts else 0.97)


def test_a_quantile_beyond_the_runs_has_no_upper_end():
    result = bio.simulate(lambda rng, rate: rng.normal(rate), gamma_draws(), random_seed=shifted(1))
    with pytest.warns(bio.NotEstimableWarning, match="beyond"):
        table = bio.quantile(result, 0.999)["output"]
    assert table.sel(stat="upper").isnull().all()
    assert table.sel(stat="lower").notnull().all()


def test_an_interval_of_no_width_is_explained():
    result = bio.simulate(
        lambda rng, rate: rng.random() < rate / 100, gamma_draws(), random_seed=shifted(1)
    )
    with pytest.warns(bio.DegenerateDataWarning, match="discrete"):
        assert (bio.quantile(result, 0.5)["output"] == 0).all()


EXPECTATIONS = {
    "count": (lambda rng, rate: rng.poisson(rate), lambda rate: rate),
    "event": (lambda rng, rate: rng.poisson(rate) > 11, lambda rate: stats.poisson.sf(11, rate)),
    "skewed": (lambda rng, rate: rng.exponential(np.exp(rate / 4)), lambda rate: np.exp(rate / 4)),
    "shortfall": (
        lambda rng, rate: np.maximum(rng.poisson(rate) - 8, 0),
        lambda rate: rate * stats.poisson.sf(7, rate) - 8 * stats.poisson.sf(8, rate),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", EXPECTATIONS)
def test_expectation_intervals_cover_at_two_replications(case):
    simulator, expectation = EXPECTATIONS[case]
    levels, trials = [0.05, 0.95], 40
    truth = expectation(stats.gamma(20, scale=0.5).ppf(levels))
    tables = []
    for seed in range(trials):
        result = bio.simulate(
            bio.vectorized(simulator), gamma_draws(1000, seed=seed), random_seed=shifted(seed)
        )
        tables.append(bio.quantile(result, levels, of="expectation")["output"])
    tables = xr.concat(tables, "trial")
    assert_coverage(covered(tables.transpose("quantile", ...), truth).sum(), 2 * trials, 0.93)
    assert (
        tables.sel(stat="mcse").mean("trial") < 2 * tables.sel(stat="estimate").std("trial")
    ).all()


def test_without_parameters_the_means_are_shrunk_and_heavy_noise_warns():
    rng = RNG(0)
    mu, noise = rng.normal(size=(4, 2000, 1)), rng.normal(size=(4, 2000, 2))
    table = bio.quantile(xr.DataArray(mu + noise, dims=DIMS[:3]), 0.95, of="expectation")
    assert table.sel(stat="estimate").item() == pytest.approx(1.645, abs=0.08)
    for runs in mu + 3 * noise, mu + noise > 0:
        with pytest.warns(bio.SmallSampleWarning, match="more replications"):
            bio.quantile(xr.DataArray(runs, dims=DIMS[:3]), 0.95, of="expectation")


def test_summary_agrees_with_estimate_quantile_and_arviz():
    def shops(rng, rate, scale):
        return {"sales": rng.normal(rate * scale, size=2), "cost": rng.normal(rate)}

    options = {
        "dims": {"sales": "shop"},
        "coords": {"shop": ["n", "s"]},
        "ci_prob": 0.8,
        "random_seed": shifted(1),
    }
    result = bio.simulate(
        shops, gamma_draws(300), scenarios={"a": {"scale": 1}, "b": {"scale": 2}}, **options
    )
    table = bio.summary(result)
    assert table.index.tolist() == [
        "sales[a, n]",
        "sales[a, s]",
        "sales[b, n]",
        "sales[b, s]",
        "cost[a]",
        "cost[b]",
    ]
    row, at = table.loc["sales[b, n]"], {"scenario": "b", "shop": "n"}
    estimates = bio.estimate(result, ci_prob=0.8)["sales"].sel(at)
    np.testing.assert_allclose(row.iloc[:4], estimates.sel(quantity="mean"))
    np.testing.assert_allclose(
        row[["parametric_share", "mcse_parametric_share"]], estimates[-1, :2]
    )
    for kind, of in ("credible", "expectation"), ("prediction", "outcome"):
        ends = bio.quantile(result, [0.1, 0.9], of=of)["sales"].sel(at).sel(stat="estimate")
        np.testing.assert_allclose(row[[f"{kind}_lower", f"{kind}_upper"]], ends)
    means = result.predictions["sales"].sel(at).mean("replication").to_dataset()
    assert row["ess"] == pytest.approx(az.ess(means, method="mean")["sales"].item())
    assert row["r_hat"] == pytest.approx(az.rhat(means)["sales"].item(), abs=1e-3)
