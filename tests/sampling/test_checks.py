"""``check`` and the ``FitWarning``, on synthetic data."""

import warnings

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from helpers import RNG, ar1, assert_coverage, shifted
from pandas.testing import assert_frame_equal
from scipy import stats

import bayes_io as bio
from bayes_io.graph.labels import data_groups, labelled
from bayes_io.graph.structure import observations
from bayes_io.inputs.evidence import blocks_of
from bayes_io.results.container import build
from bayes_io.sampling.predictive import FittedModel
from validation.inputs import MISFITS, SOUND, warns


@pytest.mark.slow
@pytest.mark.parametrize("case", MISFITS)
def test_a_misfit_is_warned_of(case):
    assert_coverage(sum(warns(MISFITS[case], RNG(seed)) for seed in range(13)), 13, 0.99)


@pytest.mark.slow
def test_sound_blocks_are_quiet():
    alarms = [warns(lambda rng, f=f: f(rng, 30), RNG(i)) for f in SOUND.values() for i in range(8)]
    assert_coverage(len(alarms) - sum(alarms), len(alarms), 0.97)


@pytest.mark.slow
def test_the_warning_names_input_and_remedy_and_travels_to_the_head_of_the_report(tmp_path):
    with pm.Model() as model:
        bio.inputs.duration("service", observed=RNG(0).exponential(1, 2000), family="lognormal")
    message = r"'service' does not fit.*inputs\.distribution"
    with pytest.warns(bio.FitWarning, match=message):
        draws = bio.sample(model, var_names=["service"], random_seed=shifted(1))
    with pytest.warns(bio.FitWarning, match=message):
        result = bio.simulate(
            lambda rng, service: rng.lognormal(*service, 999).mean(), draws, random_seed=shifted(1)
        )
    bio.save(result, tmp_path / "result.nc")
    with pytest.warns(bio.FitWarning, match=message):
        bio.summary(bio.load(tmp_path / "result.nc"))
    with warnings.catch_warnings(action="ignore"):
        bio.report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("does not fit its data") < page.index("<img")
    quiet = bio.sample(model, check_fit=False, random_seed=shifted(1))
    np.testing.assert_array_equal(quiet.posterior["service"], draws.posterior["service"])


X = np.linspace(-1, 1, 300)
RESIDUALS = {
    None: lambda rng: rng.normal(size=300),
    "serial_correlation": lambda rng: ar1(rng, 0.6, 300),
    "upper_tail": lambda rng: rng.normal(size=300) + 30 * (rng.permutation(300) < 9),
    "drift": lambda rng: rng.normal(size=300) + X,
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", RESIDUALS)
def test_a_regression_written_by_hand_is_checked(fault):
    def flags(rng):
        x = rng.normal(size=300)
        with pm.Model() as model:
            mu = pm.Normal("a", 0, 9) + pm.Normal("b", 0, 9) * x
            pm.Normal("y", mu, pm.HalfNormal("sd", 9), observed=3 * x + RESIDUALS[fault](rng))
        draws = bio.sample(model, random_seed=rng)
        return bio.check(draws, model=model, random_seed=rng).loc["y", "flag"]

    if fault:
        assert flags(RNG(0))[fault]
    else:  # about one sound data set in 100 is flagged, so only two in a row show a fault
        assert not (flags(RNG(0)).any() and flags(RNG(1)).any())


@pytest.mark.parametrize("method", ["exact", "importance"])
def test_the_interval_is_the_predictive_distributions(method):
    y = np.r_[np.zeros(20, int), RNG(0).poisson(6, 30)]
    with pm.Model() as model:
        pm.Poisson("y", pm.Gamma("rate", 2, 1), observed=y)
    draws = bio.sample(model, method=method, random_seed=shifted(1))
    table = bio.check(draws, model=model, ci_prob=0.8, random_seed=shifted(2)).loc["y"]
    ends = stats.nbinom(2 + y.sum(), 51 / 101).ppf([0.1, 0.9]) / 50
    ours = table.loc["mean", ["lower", "upper"]].astype(float)
    np.testing.assert_allclose(ours, ends, atol=4.5 * 0.035)  # the error of 400 replicates
    assert table.loc["zeros", "observed"] == np.mean(y == 0)
    assert table.loc["zeros", "flag"]
    points = bio.plot_fit(draws, model=model).lines[-1]
    np.testing.assert_array_equal(points.get_ydata(), np.sort(y))
    with pytest.raises(ValueError, match="among 'y'"):
        bio.check(draws, model=model, var_names="z")


def test_two_humps_are_not_a_normals_shape():
    rng = RNG(0)
    with pm.Model():
        y = rng.normal(np.tile([-1, 1], 100), 0.3)
        pm.Normal("y", pm.Normal("mu", 0, 10), y.std(), observed=rng.permutation(y))
        assert bio.check(bio.sample(draws=100, random_seed=rng)).loc[("y", "shape"), "flag"]


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gamma", "lognormal", "weibull"])
@pytest.mark.parametrize("cv", [0.02, 0.001])
def test_the_default_prior_does_not_widen_steady_times(family, cv):
    def law(a, b):
        named = {"gamma": stats.gamma, "weibull": stats.weibull_min}.get(family)
        return named(a, scale=b) if named else stats.lognorm(b, scale=np.exp(a))

    truth = {"gamma": (cv**-2, 60 * cv**2), "lognormal": (4, cv), "weibull": (1.28 / cv, 60)}
    x = law(*truth[family]).ppf((np.arange(12) + 0.5) / 12)
    with pm.Model():
        bio.inputs.duration("x", observed=x, family=family)
        draws = bio.sample(draws=250, check_fit=False, random_seed=shifted(1)).posterior
    fitted = law(*np.median(draws["x"], axis=(0, 1)))
    assert fitted.std() == pytest.approx(x.std(ddof=1), rel=0.2)


def regression(x, y, labels=None):
    """A model with its data in containers, and draws near its truth that record those data."""
    with pm.Model(coords={"row": labels, "shop": ["a", "b"]} if labels else None) as model:
        rows, shops = ("row", "shop") if labels else (None, None)
        price, sales = pm.Data("price", x, dims=rows), pm.Data("sales", y, dims=rows)
        shop = pm.Data("shop_of", np.arange(len(x)) % 2, dims=rows)
        mu = pm.Normal("level", 0, 20, shape=None if labels else 2, dims=shops)[shop] - 4 * price
        pm.Normal("y", pm.Deterministic("mu", mu, dims=rows), 1, observed=sales, dims=rows)
    level = RNG(1).normal([20, 10], 0.1, (200, 2))
    arrays = {"level": level, "mu": level[:, np.arange(len(x)) % 2] - 4 * x}
    groups = data_groups(model, observations(model))
    return model, build({"posterior": labelled(model, arrays, (1, 200)), **groups}, {})


def sales(sd=1):
    x = RNG(0).uniform(2, 3, 60)
    return x, np.tile([20, 10], 30) - 4 * x + sd * RNG(2).normal(size=60)


@pytest.mark.parametrize("labels", [None, list(range(100, 160))])
@pytest.mark.parametrize("length", [60, 7])
def test_the_fitted_data_are_checked_after_set_data(labels, length):
    x, y = sales()
    model, draws = regression(x, y, labels)
    expected = bio.check(draws, model=model)
    assert not expected.loc["y", "flag"][["mean", "sd"]].any()
    new = {"price": x[:length] + 1, "sales": np.zeros(length), "shop_of": np.ones(length, int)}
    if labels:
        model.set_dim("shop", 3, ["new", "b", "a"])
    pm.set_data(new, model, coords={"row": range(length)} if labels else None)
    coords = dict(model.coords)
    assert_frame_equal(bio.check(draws, model=model), expected)
    np.testing.assert_array_equal(
        bio.plot_fit(draws, model=model).lines[-1].get_ydata(), np.sort(y)
    )
    np.testing.assert_array_equal(model["price"].get_value(), new["price"])
    assert model.coords == coords


def test_a_misfit_is_still_flagged_from_a_result_at_new_data():
    x, y = sales(sd=3)
    model, draws = regression(x, y)
    pm.set_data({"price": x[:4], "sales": y[:4], "shop_of": [0, 1, 0, 1]}, model)
    result = bio.simulate("y", draws, model=model, random_seed=shifted(1))
    table = bio.check(result, model=model).loc["y"]
    assert table.loc["mean", "observed"] == pytest.approx(y.mean())
    assert table.loc["dispersion", "flag"]


@pytest.mark.parametrize("length", [60, 30])
def test_changed_data_that_the_draws_do_not_record_are_named(length):
    x, y = sales()
    model, draws = regression(x, y)
    assert_frame_equal(bio.check(draws.posterior, model=model), bio.check(draws, model=model))
    pm.set_data({"price": x[:length] + 1, "shop_of": np.arange(length) % 2}, model)
    with pytest.raises(ValueError, match=r"pm\.Data 'price'"):
        bio.check(draws.posterior, model=model)


def test_the_fitted_values_are_checked_whatever_is_observed():
    with pm.Model() as generative:
        pm.Poisson("y", pm.Gamma("rate", 2, 1), shape=50)
    y = RNG(0).poisson(6, 50)
    fitted = pm.observe(generative, {"y": y})
    draws = bio.sample(fitted, draws=100, random_seed=shifted(1))
    expected = bio.check(draws, model=fitted)
    assert not expected.loc[("y", "mean"), "flag"]
    for other in {"y": y + 9}, {"y": y, "rate": 1.0}:
        assert_frame_equal(bio.check(draws, model=pm.observe(generative, other)), expected)
    assert_frame_equal(bio.check(draws, model=generative), expected)


def test_a_block_is_judged_by_the_data_that_replaced_its_own():
    sound = RNG(0).permutation(stats.expon(scale=5).ppf((np.arange(200) + 0.5) / 200))
    steady = RNG(1).uniform(0.9, 1.1, 200)

    def replaced(first, second):
        with pm.Model() as model:
            bio.inputs.duration("t", observed=first, family="exponential")
        return model, pm.observe(model, {"t_rate_observed": second})

    options = {"draws": 100, "random_seed": shifted(1)}
    original, model = replaced(steady, sound)
    with warnings.catch_warnings(record=True, action="always") as caught:
        draws = bio.sample(model, log_likelihood=True, posterior_predictive=True, **options)
    assert not any("standard deviation" in str(x.message) for x in caught)
    np.testing.assert_array_equal(draws.observed_data["t_rate_observed"], sound)
    expected = stats.expon.logpdf(sound, scale=1 / draws.posterior["t_rate"].values[..., None])
    np.testing.assert_allclose(draws.log_likelihood["t_rate_observed"], expected)
    for either in original, model:
        table = bio.check(draws, model=either).loc["t_rate_observed"]
        assert table.loc["mean", "observed"] == pytest.approx(sound.mean())
        assert not table["flag"][["mean", "sd"]].any()
    with pytest.warns(bio.FitWarning, match="'t' does not fit"):
        bio.sample(replaced(sound, steady)[1], **options)


def test_a_block_keeps_its_fitted_data_when_others_are_observed_later():
    counts = RNG(0).poisson(4, 50)
    with pm.Model() as model:
        bio.inputs.arrival_rate("x", counts=counts)
    draws = bio.sample(model, draws=100, check_fit=False, random_seed=shifted(1))
    later = pm.observe(model, {"x_observed": counts + 9})
    assert_frame_equal(bio.check(draws, model=later), bio.check(draws, model=model))


def test_replaced_censored_data_are_left_out():
    times = RNG(0).exponential(3, 60)
    with pm.Model() as model:
        bio.inputs.duration("t", observed=times, censored=times > 2, family="exponential")
    model = pm.observe(model, {"t_rate_observed": times[times <= 2] / 2})
    draws = bio.sample(model, draws=100, random_seed=shifted(1))
    with pytest.warns(bio.ModelWarning, match="'t' is left out"):
        assert bio.check(draws, model=model).empty


def test_an_unrecorded_container_is_refused_only_if_it_is_a_predictor():
    y = RNG(0).lognormal(size=40)
    with pm.Model() as logged:
        pm.Normal("y", pm.Normal("mu"), observed=pm.math.log(pm.Data("series", y)))
    with pm.Model() as lagged:
        series = pm.Data("series", y)
        pm.Normal("y", pm.Normal("mu") * series[:-1], observed=series[1:])
    draws = {}
    for model in logged, lagged:
        observed = data_groups(model, observations(model))["observed_data"]
        posterior = labelled(model, {"mu": np.zeros(50)}, (1, 50))
        draws[model] = build({"posterior": posterior, "observed_data": observed}, {})
        expected = bio.check(draws[model], model=model)
        pm.set_data({"series": y[:5] if model is logged else y + 1}, model)
        if model is logged:
            assert_frame_equal(bio.check(draws[model], model=model), expected)
    with pytest.raises(ValueError, match="'series' has changed since the fit"):
        bio.check(draws[lagged], model=lagged)


@pytest.mark.slow
@pytest.mark.parametrize("case", SOUND)
def test_a_block_with_its_own_data_is_not_stale(case):
    with pm.Model() as model:
        SOUND[case](RNG(0), 30)
    fit = FittedModel(model, xr.Dataset(coords={"chain": [0], "draw": [0]}))
    assert not any(map(fit.is_stale, blocks_of(model)))
