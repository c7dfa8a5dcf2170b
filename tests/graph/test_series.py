"""Walks and autoregressions go on from their last values, as their closed forms say."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from helpers import RNG, assert_near, shifted

import bayes_io as bio

DAYS = pd.date_range("2026-01-01", periods=12)
PAST = np.array([3.0, 5, 4, 7, 6, 9])
INIT = {"init_dist": pm.Normal.dist(0, 10)}


def draws_of(coords=None, **values):
    """Independent draws that lie very near the given values."""
    rng, variables = RNG(0), {}
    for name, value in values.items():
        dims, value = value if isinstance(value, tuple) else ((), value)
        jitter = rng.normal(0, 1e-6, (2, 400, *np.shape(value)))
        variables[name] = ("chain", "draw", *np.ravel(dims)), value + jitter
    return xr.Dataset(variables, coords, {"draw_dependence": "independent"})


def forecast(name, draws, model, days, **options):
    options = {"coords": {"day": days}, "replications": 4, "random_seed": shifted(1)} | options
    return bio.simulate(name, draws, model=model, **options)


def assert_moments(result, name, mean, stochastic):
    table = result.estimates[name]
    assert_near(table.sel(quantity="mean"), mean)
    assert_near(table.sel(quantity="stochastic_variance"), stochastic)


def ar_moments(past, constant, slopes, sigma, steps):
    """By the recursion of the means, and of the moving-average weights."""
    means, weights = list(past), [0.0] * len(slopes) + [1.0]
    for _ in range(steps):
        means.append(constant + np.dot(slopes, means[::-1][: len(slopes)]))
        weights.append(np.dot(slopes, weights[::-1][: len(slopes)]))
    return means[len(past) :], sigma**2 * np.cumsum(np.square(weights[len(slopes) : -1]))


@pytest.mark.parametrize("size", ["dims", "steps"])
@pytest.mark.parametrize("ahead", [[1, 2, 3], [2, 6], [1, 2, 3, 4, 5, 6]], ids=str)
def test_a_latent_walk_goes_on_from_each_draws_last_level(size, ahead):
    with pm.Model(coords={"day": DAYS[:6]}) as model:
        steps = {"steps": 5} if size == "steps" else {}
        level = pm.GaussianRandomWalk("level", pm.Normal("drift"), 2, **INIT, **steps, dims="day")
        pm.Normal("y", level, 1, observed=PAST, dims="day")
    draws = draws_of({"day": DAYS[:6]}, drift=0.5, level=("day", PAST))
    draws["level"] += xr.DataArray(RNG(1).normal(0, 3, (2, 400)), dims=("chain", "draw"))
    days, ahead = DAYS[5 + np.array(ahead)], np.array(ahead)
    result = forecast("y", draws, model, days)
    assert_moments(result, "y", 9 + 0.5 * ahead, 4 * ahead + 1)
    assert_near(result.estimates["y"].sel(quantity="parametric_variance"), 9)
    assert result.predictions.indexes["day"].equals(days)
    assert model.coords["day"] == tuple(DAYS[:6])


def test_old_dates_keep_their_levels_beside_the_new_ones():
    with pm.Model(coords={"day": DAYS[:6]}) as model:
        pm.Normal(
            "y", pm.GaussianRandomWalk("level", **INIT, dims="day"), observed=PAST, dims="day"
        )
    draws = draws_of({"day": DAYS[:6]}, level=("day", PAST))
    assert_moments(forecast("y", draws, model, DAYS[3:8]), "y", [7, 6, 9, 9, 9], [1, 1, 1, 2, 3])
    assert_moments(forecast("level", draws, model, DAYS[6:8]), "level", 9, [1, 2])


@pytest.mark.parametrize("observed", [True, False])
@pytest.mark.parametrize(("constant", "slopes"), [(0, [0.8]), (2, [0.5, -0.3])])
def test_an_autoregression_matches_its_recursion(observed, constant, slopes):
    rho = [constant, *slopes] if constant else slopes
    with pm.Model(coords={"day": DAYS[:6]}) as model:
        options = {
            "constant": bool(constant),
            "dims": "day",
            "observed": PAST if observed else None,
        }
        x = pm.AR("x", pm.Normal("rho", shape=len(rho)), pm.HalfNormal("sd"), **INIT, **options)
        if not observed:
            pm.Normal("y", x, observed=PAST, dims="day")
    latent = {} if observed else {"x": ("day", PAST)}
    draws = draws_of({"day": DAYS[:6]}, rho=("lag", rho), sd=1.5, **latent)
    result = forecast("x", draws, model, DAYS[6:11])
    assert_moments(result, "x", *ar_moments(PAST, constant, slopes, 1.5, 5))
    assert result.attrs["simulator_form"] == "vectorized"


def test_each_series_of_a_panel_goes_on_from_its_own_values():
    past = np.array([PAST, -PAST])
    with pm.Model(coords={"shop": ["a", "b"], "day": DAYS[:6]}) as model:
        sd, options = pm.HalfNormal("sd", dims="shop"), {"observed": past, "dims": ("shop", "day")}
        pm.AR("ar", np.array([[0.5], [0.9]]), sd, **INIT, **options)
        pm.RandomWalk("walk", **INIT, innovation_dist=pm.Laplace.dist(1, sd), **options)
    draws = draws_of({"shop": ["b", "a"]}, sd=("shop", [2.0, 1.0]))
    result = forecast(["ar", "walk"], draws, model, DAYS[6:9])
    each = [
        ar_moments(x, 0, [rho], sd, 3) for x, rho, sd in zip(past, [0.5, 0.9], [1, 2], strict=True)
    ]
    assert_moments(result, "ar", *np.swapaxes(each, 0, 1))
    steps = np.arange(1, 4)
    assert_moments(result, "walk", past[:, -1:] + steps, np.outer([2, 8], steps))


@pytest.mark.slow
def test_a_multivariate_walk_keeps_its_correlation():
    covariance = np.array([[1.0, 0.9], [0.9, 4]])
    with pm.Model(coords={"day": DAYS[:6], "asset": ["a", "b"]}) as model:
        options = {"init_dist": pm.MvNormal.dist(np.zeros(2), np.eye(2)), "dims": ("day", "asset")}
        drift = pm.Normal("drift", dims="asset")
        walk = pm.MvGaussianRandomWalk(
            "x", drift, cov=covariance, observed=np.c_[PAST, PAST], **options
        )
        pm.Deterministic("total", walk.sum(axis=1), dims="day")
    result = forecast("total", draws_of(drift=("asset", [1.0, 0])), model, DAYS[6:8])
    assert_moments(result, "total", [19, 20], [6.8, 13.6])


LABELS = {
    "months": (
        pd.date_range("2025-01", periods=6, freq="MS"),
        ["2025-07-01", "2025-09-01"],
        [1, 3],
    ),
    "working days": (pd.bdate_range("2026-01-02", periods=6), pd.to_datetime(["2026-01-12"]), [1]),
    "periods": (pd.period_range("2025Q1", periods=6, freq="Q"), [pd.Period("2026Q4")], [2]),
    "years": ([2000, 2005, 2010, 2015, 2020, 2025], [2035], [2]),
    "uneven": ([1, 2, 3, 6, 7, 8], [9, 12], [1, 2]),
    "text": (list("abcdef"), ["h", "g"], [1, 2]),
}


def observed_walk(labels):
    with pm.Model(coords={"day": labels}) as model:
        pm.GaussianRandomWalk("y", pm.Normal("drift"), **INIT, observed=PAST, dims="day")
    return model


@pytest.mark.parametrize("kind", LABELS)
def test_steps_are_counted_on_the_calendar_of_the_fit(kind):
    old, new, steps = LABELS[kind]
    result = forecast("y", draws_of(drift=1.0), observed_walk(old), new)
    assert_moments(result, "y", 9 + np.array(steps), steps)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (DAYS[:6], pd.to_datetime(["2025-12-31"]), "follow the last"),
        (DAYS[:6], pd.to_datetime(["2026-01-07 12:00"]), "not spaced"),
        (DAYS[:6][::-1], DAYS[6:], "must rise"),
        ([1, 2, 3, 6, 7, 8], [40], "not spaced"),
        (pd.date_range("2025-07-01", periods=6, freq="MS"), DAYS[:3], "not spaced"),
        (range(6), [10**9], "too many steps"),
    ],
)
def test_labels_that_do_not_follow_are_refused(old, new, message):
    with pytest.raises(ValueError, match=f"'y' cannot be continued.*({message})"):
        forecast("y", draws_of(drift=1.0), observed_walk(old), new)


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize("days", [3, 6])
@pytest.mark.parametrize("kind", ["garch", "missing"])
def test_a_series_that_would_start_afresh_is_refused(kind, days):
    with pm.Model(coords={"day": DAYS[:6]}) as model:
        sd = pm.HalfNormal("sd")
        if kind == "garch":
            pm.GARCH11("y", sd, 0.1, 0.5, 1.0, observed=PAST, dims="day")
        else:
            observed = np.where(PAST == 4, np.nan, PAST)
            pm.GaussianRandomWalk("y", 0, sd, **INIT, observed=observed, dims="day")
    with pytest.raises(ValueError, match="cannot be continued"):
        forecast("y", draws_of(sd=1.0), model, DAYS[6 : 6 + days])


def test_a_function_is_given_the_continued_path_and_not_the_fitted_one():
    with pm.Model(coords={"day": DAYS[:6]}) as model:
        level = pm.AR("level", [0.5], **INIT, dims="day")
        pm.Normal("y", pm.Deterministic("twice", 2 * level, dims="day"), observed=PAST, dims="day")
    draws = draws_of({"day": DAYS[:6]}, level=("day", PAST), twice=("day", 2 * PAST))
    result = forecast(
        lambda rng, level, twice: {"last": level[-1], "zero": np.abs(twice - 2 * level).max()},
        *(draws, model, DAYS[6:8]),
    )
    assert_moments(result, "last", 2.25, 1.25)
    assert not result.predictions["zero"].any()
