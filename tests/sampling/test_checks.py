"""``check`` and the ``FitWarning``, on synthetic data."""

import warnings

import numpy as np
import pymc as pm
import pytest
from helpers import RNG, ar1, assert_coverage, shifted
from scipy import stats

import bayes_io as bio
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
