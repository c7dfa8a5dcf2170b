"""A term that depends on other rows never starts afresh in silence."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from helpers import RNG

import bayes_io as bio
from bayes_io.results.container import build

DAYS = pd.date_range("2026-01-01", periods=11)
X = np.array([3.0, 5, 4, 7, 6, 9, 2, 8, 1, 5, 3])
FRAME = pd.DataFrame({"x": X}, DAYS)
#: Each term as the model writes it, and as NumPy does.
CAUSAL = {
    "cumulative sum": (pt.cumsum, np.cumsum),
    "position": (lambda x: x * pt.arange(x.shape[0]), lambda x: x * np.arange(len(x))),
    "carry-over": (
        lambda x: x + 0.5 * pt.concatenate([[0.0], x[:-1]]),
        lambda x: x + 0.5 * np.r_[0, x[:-1]],
    ),
}
GLOBAL = {"centred": lambda x: x - x.mean(), "scaled": lambda x: x / x.max()}


def fitted(term):
    with pm.Model(coords={"day": DAYS[:8]}) as model:
        x = pm.Data("x", X[:8], dims="day")
        mean = pm.Deterministic("level", pm.Normal("slope") * term(x), dims="day")
        pm.Normal("y", mean, 1, observed=X[:8], dims="day")
        pm.Deterministic("to_date", mean.cumsum(), dims="day")
    slope = ("chain", "draw"), RNG(0).normal(1, 1e-9, (2, 200))
    return model, xr.Dataset({"slope": slope}, attrs={"draw_dependence": "independent"})


@pytest.mark.parametrize("name", ["y", "level"])
@pytest.mark.parametrize("term", [*(x for x, _ in CAUSAL.values()), *GLOBAL.values()])
def test_new_rows_alone_are_warned_of(term, name):
    model, draws = fitted(term)
    with pytest.warns(bio.ModelWarning, match="'level' depends on the other rows.*afresh"):
        bio.simulate(name, draws, model=model, data=FRAME[8:])


@pytest.mark.parametrize(("term", "exact"), CAUSAL.values())
def test_the_remedy_is_right_and_quiet(term, exact):
    model, draws = fitted(term)
    result = bio.simulate("level", draws, model=model, data=FRAME)
    np.testing.assert_allclose(result.predictions["level"][0, 0, 0], exact(X), rtol=1e-6)


@pytest.mark.parametrize("rows", [FRAME, FRAME[:8] + 1])
@pytest.mark.parametrize("term", GLOBAL.values())
def test_a_statistic_of_all_rows_is_warned_of_with_the_old_rows_too(term, rows):
    model, draws = fitted(term)
    with pytest.warns(bio.ModelWarning, match="change what its parameters mean"):
        bio.simulate("y", draws, model=model, data=rows)


def test_a_total_that_is_no_part_of_the_likelihood_starts_at_the_new_rows():
    model, draws = fitted(pt.sqrt)
    result = bio.simulate("to_date", draws, model=model, data=FRAME[8:])
    exact = np.sqrt(X[8:]).cumsum()
    np.testing.assert_allclose(result.predictions["to_date"][0, 0, 0], exact, rtol=1e-6)


def test_a_local_linear_trend_needs_its_past():
    with pm.Model(coords={"day": DAYS[:8]}) as model:
        slope = pm.GaussianRandomWalk("slope", 0, 1e-6, init_dist=pm.Normal.dist(), dims="day")
        pm.Normal("y", slope.cumsum(), 1e-6, observed=X[:8], dims="day")
    values = ("chain", "draw", "day"), RNG(0).normal(X[:8], 1e-6, (2, 200, 8))
    draws = xr.Dataset({"slope": values}, {"day": DAYS[:8]}, {"draw_dependence": "independent"})
    with pytest.raises(ValueError, match="fitted rows followed by the new"):
        bio.simulate("y", draws, model=model, coords={"day": DAYS[8:]})
    forecast = bio.simulate("y", draws, model=model, coords={"day": DAYS}).predictions["y"]
    np.testing.assert_allclose(forecast[0, 0, 0, 8:], X[:8].sum() + X[7] * np.arange(1, 4), 1e-4)


def test_a_custom_distribution_that_accumulates_is_refused():
    def walk(drift, size):
        return pm.Normal.dist(drift, size=size).cumsum()

    with pm.Model(coords={"day": DAYS[:8]}) as model:
        pm.CustomDist("y", pm.Normal("slope"), dist=walk, observed=X[:8], dims="day")
    with pytest.raises(ValueError, match="cannot be continued"):
        bio.simulate("y", fitted(pt.sqrt)[1], model=model, coords={"day": DAYS[8:]})


def test_rows_that_set_data_has_replaced_are_warned_of_too():
    model, posterior = fitted(pt.cumsum)
    observed = xr.Dataset({"y": ("day", X[:8])}, {"day": DAYS[:8]})
    draws = build({"posterior": posterior, "observed_data": observed}, {})
    pm.set_data({"x": X[8:]}, model, coords={"day": DAYS[8:]})
    with pytest.warns(bio.ModelWarning, match="start afresh"):
        bio.simulate("y", draws, model=model)
