"""``inputs.distribution`` and ``rvs``, on synthetic data."""

import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import RNG, assert_coverage, assert_near, shifted
from scipy import stats

import bayes_io as bio
from bayes_io.stats.posteriors import cdf_table


def fitted(observed, draws=500, sampling=(), **options):
    # Small samples get a false FitWarning nearly once in 100. test_checks.py tests that rate.
    sampling = {"check_fit": len(observed) >= 2000, **dict(sampling)}
    with pm.Model():
        bio.inputs.distribution("x", observed=observed, **options)
        return bio.sample(draws=draws, chains=2, random_seed=shifted(1), **sampling)


def cdf(draws, points):
    return np.array([np.interp(points, *t) for t in np.concatenate(draws.posterior["x"].values)])


def test_with_no_family_it_is_the_bayesian_bootstrap():
    x = np.array([0, 1, 1, 4, 9, 9, 9, 30.0])
    means = fitted(x, 1500, families="empirical").posterior["x_mean"].values.ravel()
    assert stats.ks_2samp(means, RNG(0).dirichlet(np.ones(8), 20_000) @ x).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("families", ["auto", "empirical"])
def test_much_censored_data_give_kaplan_and_meiers_curve(families):
    rng = RNG(0)
    whole, limit = (
        np.where(rng.random(3000) < 0.5, 2, 8) * rng.gamma(9, 1 / 9, 3000),
        rng.exponential(15, 3000),
    )
    seen, censored, points = np.minimum(whole, limit), whole > limit, [1.5, 2, 4, 7, 10]
    censored[seen.argmax()] = False  # or an empirical distribution warns that it stops there
    curve = stats.ecdf(stats.CensoredData.right_censored(seen, censored)).cdf
    ours = cdf(fitted(seen, censored=censored, families=families), points)
    np.testing.assert_allclose(ours.mean(axis=0), curve.evaluate(points), atol=0.006)
    with warnings.catch_warnings(action="ignore"):  # SciPy has no band where the curve reaches 1
        band = curve.confidence_interval()
    greenwood = (band.high.evaluate(points) - band.low.evaluate(points)) / 3.92
    np.testing.assert_allclose(ours.std(axis=0), greenwood, rtol=0.12)


@pytest.mark.slow
def test_zeros_ties_and_timedeltas():
    minutes = RNG(0).choice([0, 5, 10, 60], 2000, p=[0.2, 0.4, 0.3, 0.1])
    draws = fitted(pd.Series(pd.to_timedelta(minutes, "min")), unit="1min")
    variates = np.array([bio.rvs(RNG(i), t, 200) for i, t in enumerate(draws.posterior["x"][0])])
    for value in 0, 5, 10, 60:
        assert np.mean(variates == value) == pytest.approx(np.mean(minutes == value), abs=0.01)
    seconds = fitted(pd.to_timedelta(minutes, "min")).posterior["x_mean"]
    assert float(seconds.mean()) == pytest.approx(60 * minutes.mean(), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_the_unit_changes_nothing(unit):
    x = RNG(0).lognormal(0, 1, 30)
    a, b = (cdf(fitted(k * x), k * np.array([0.3, 1, 20])).mean(axis=0) for k in (1, unit))
    np.testing.assert_allclose(a, b, atol=0.003)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "law"),
    [("lognormal", stats.lognorm(1)), ("gamma", stats.gamma(3)), ("weibull", stats.weibull_min(4))],
)
def test_the_true_family_gets_the_weight(family, law):
    weights = (
        fitted(law.rvs(5000, random_state=shifted(0))).posterior["x_family"].mean(("chain", "draw"))
    )
    assert weights.sel(x_families=family) > 0.9


@pytest.mark.slow
def test_little_data_leave_room_beyond_them_and_the_mean_is_covered():
    rng, hits, beyond = RNG(0), 0, []
    for _ in range(60):
        x = rng.lognormal(0, 1, 20)
        draws = fitted(x, 100)
        lower, upper = np.quantile(draws.posterior["x_mean"], [0.025, 0.975])
        hits += lower <= np.exp(0.5) <= upper
        beyond.append(1 - cdf(draws, x.max()).mean())
    assert_coverage(hits, 60, 0.9)
    assert np.mean(beyond) == pytest.approx(1 / 21, rel=0.35)


def total(rng, x, jobs):
    return bio.rvs(rng, x, jobs).sum() + 0 * bio.rvs(rng, x)


@pytest.mark.slow
def test_each_form_of_simulator_gives_the_tables_moments_and_pairs_scenarios():
    draws = fitted(RNG(0).gamma(2, 3, 50))
    table = np.concatenate(draws.posterior["x"].values)
    mean, square = (cdf_table.moment(table, k) for k in (1, 2))
    options = {"scenarios": {4: {"jobs": 4}, 5: {"jobs": 5}}, "random_seed": shifted(1)}
    vectorized = bio.vectorized(
        lambda rng, x, jobs: {"total": bio.rvs(rng, x, 5)[:, :jobs].sum(axis=1)}
    )
    results = [bio.simulate(f, draws, **options) for f in (total, bio.compiled(total), vectorized)]
    np.testing.assert_allclose(results[0].predictions["total"], results[1].predictions["total"])
    for result in results:
        estimates = result.estimates["total"].sel(scenario=4)
        assert_near(estimates.sel(quantity="mean"), 4 * mean.mean())
        assert_near(estimates.sel(quantity="stochastic_variance"), 4 * (square - mean**2).mean())
        assert (result.predictions["total"].diff("scenario") >= 0).all()


@pytest.mark.slow
def test_a_wide_input_keeps_its_credible_interval_and_counts_as_one(tmp_path):
    with pm.Model():
        bio.inputs.distribution("x", observed=RNG(0).gamma(2, 3, 300))
        pm.Normal("shift", 0, 0.25)
        draws = bio.sample(check_fit=False, random_seed=shifted(1))
    result = bio.simulate(
        lambda rng, x, shift: bio.rvs(rng, x, 60).mean() + shift, draws, random_seed=shifted(1)
    )
    bio.save(result, tmp_path / "result.nc")
    result, truth = bio.load(tmp_path / "result.nc"), draws.posterior["x_mean"]
    ends = bio.quantile(result, [0.025, 0.975], of="expectation")["output"]
    exact = np.quantile(truth + draws.posterior["shift"], [0.025, 0.975])
    assert_near(ends, exact)
    assert (ends.sel(stat="mcse") < 0.05 * np.ptp(exact)).all()
    share = float(truth.var() / (truth.var() + 0.25**2))
    shares = bio.attribute(result)["output"]
    assert shares["input"].values.tolist() == ["shift", "x", "interactions"]
    assert_near(shares, [1 - share, share, 0])
    # As many observations again remove half of its part.
    assert_near(bio.value_of_data(result, "x", 300)["output"], float(truth.var()) / 2)


@pytest.mark.slow
def test_the_familys_share_is_split_off():
    draws = fitted(RNG(3).lognormal(0, 1, 8), 2000)
    result = bio.simulate(
        lambda rng, x: np.log(x[0, -1]) + rng.normal(0, 0.1), draws, random_seed=shifted(1)
    )
    far = pd.Series(np.log(draws.posterior["x"].values[..., 0, -1]).ravel())
    family = draws.posterior["x_family"].values.argmax(axis=-1).ravel()
    shares = bio.attribute(result, inputs=["x", "x_family"])["output"]
    assert_near(
        shares.sel(input="x_family"), far.groupby(family).transform("mean").var() / far.var()
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mcmc", "importance"])
def test_any_sampler_can_draw_it(method):
    x = RNG(0).gamma(2, 3, 200)
    with pm.Model():
        bio.inputs.distribution("x", observed=x)
        options = {"check_fit": False, "random_seed": shifted(1)}
        exact = bio.sample(method="exact", **options).posterior["x_mean"].values.ravel()
        options |= {"tune": 100, "cores": 1} if method == "mcmc" else {}
        draws = bio.sample(method=method, draws=300, chains=2, **options)
    result = bio.simulate(lambda rng, x: bio.rvs(rng, x, 999).mean(), draws, random_seed=shifted(1))
    # The truth is the posterior's mean, which its upper tail puts 0.2 sd above the data's. The
    # margin does not use the reported error, which under MCMC has only a few degrees of freedom.
    for quantity, series in ("mean", exact), ("parametric_variance", (exact - exact.mean()) ** 2):
        estimate, mcse = result.estimates["output"].sel(quantity=quantity).values[:2]
        error = series.std() / np.sqrt(400)  # of 600 draws, with repeats and the runs' own noise
        assert abs(estimate - series.mean()) < 4.5 * error
        assert error / 5 < mcse < 4 * error


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning:arviz", "ignore::FutureWarning")
def test_arviz_compares_families_on_censored_data():
    whole = RNG(0).lognormal(0, 1, 300)
    seen, censored, fits = np.minimum(whole, 3), whole > 3, {}
    for family in "exponential", "lognormal", "auto":
        with pm.Model():
            block, key = (
                (bio.inputs.distribution, "families")
                if family == "auto"
                else (bio.inputs.duration, "family")
            )
            block("x", observed=seen, censored=censored, **{key: family})
            groups = {"log_likelihood": True, "posterior_predictive": True}
            fits[family] = bio.sample(draws=250, check_fit=False, random_seed=shifted(1), **groups)
    mu, sigma = fits["lognormal"].posterior["x"].values[0, 0]
    law = stats.lognorm(sigma, scale=np.exp(mu))
    expected = np.where(censored, law.logsf(seen), law.logpdf(seen))
    np.testing.assert_allclose(fits["lognormal"].log_likelihood["x_observed"][0, 0], expected)
    assert az.compare(fits).index[-1] == "exponential"
    replicated = fits["auto"].posterior_predictive["x_observed"].values
    assert np.mean(replicated == 3) == pytest.approx(censored.mean(), abs=0.02)
    plot = getattr(az, "plot_ppc_dist", None) or az.plot_ppc
    assert (
        plot(
            fits["auto"], **{"num_samples" if hasattr(az, "plot_ppc_dist") else "num_pp_samples": 5}
        )
        is not None
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observed": [1, -2, 3]}, "-2"),
        ({"observed": [1, np.nan, 3]}, "NaN"),
        ({"observed": [3, 3, 0]}, "two different"),
        ({"observed": [1, 2], "censored": [True, True]}, "not censored"),
        ({"observed": [1, 2], "censored": [True]}, "censored"),
        ({"observed": [1, 2], "families": ["normal"]}, "weibull"),
    ],
)
def test_bad_data_is_named(options, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        bio.inputs.distribution("x", **options)


def test_misuse_is_named():
    with pytest.raises(ValueError, match=r"inputs\.distribution"):
        bio.rvs(RNG(0), np.array([2.0, 3.0]))
    with pytest.warns(bio.ModelWarning, match="largest value"):
        fitted([1, 2, 9], censored=[False, False, True], families="empirical")
    with pytest.raises(ValueError, match="no prior"):
        fitted([1, 2, 9], sampling={"method": "prior"})
