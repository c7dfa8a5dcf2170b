"""Labelled arguments go by label, and what could mean two things is refused."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from helpers import RNG, shifted
from scipy import stats

import bayes_io as bio
from bayes_io.graph.densities import Densities
from bayes_io.inputs import arrival_rate, demand_sizes, duration, transitions

DATES = pd.date_range("2024-01-01", periods=48, freq="h")
FORMS = {
    "dict": lambda x: x.to_dict(),
    "series": lambda x: x,
    "range": lambda x: x.sort_index().set_axis(pd.RangeIndex(1, 4))[::-1],
    "xarray": lambda x: xr.DataArray(x.rename_axis("item")),
}


def posterior_mean(define, **coords):
    with pm.Model(coords=coords):
        define()
        return bio.sample(random_seed=shifted(1)).posterior["x"].mean(("chain", "draw"))


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(3))
def test_counts_exposure_and_priors_each_go_by_their_own_labels(form, seed):
    rng = RNG(seed)

    def shuffled(*values):
        return FORMS[form](pd.Series(values, [1, 2, 3]).iloc[rng.permutation(3)])

    counts, amounts, prior = (100, 200, 300), (400, 500, 900), (shuffled(50, 10, 90), 100)
    rate = posterior_mean(
        lambda: arrival_rate(
            "x", counts=shuffled(*counts), exposure=shuffled(*amounts), prior=prior, dims="item"
        ),
        item=[1, 2, 3],
    )
    np.testing.assert_allclose(rate, [150 / 500, 210 / 600, 390 / 1000], rtol=0.01)
    chance = posterior_mean(
        lambda: transitions(
            "x", successes=shuffled(*counts), trials=shuffled(*amounts), prior=prior, dims="item"
        ),
        item=[1, 2, 3],
    )
    np.testing.assert_allclose(chance, [150 / 550, 210 / 610, 390 / 1090], rtol=0.01)
    sizes = posterior_mean(lambda: demand_sizes("x", counts=shuffled(*counts), prior=prior[0]))
    np.testing.assert_allclose(sizes, np.array([150, 210, 390]) / 750, rtol=0.01)


def test_an_ordered_categorical_keeps_its_order():
    order = ["low", "mid", "high"]
    path = pd.Series(pd.Categorical([*order, "low"] * 30, order, ordered=True))
    matrix = posterior_mean(lambda: transitions("x", sequences=path))
    assert matrix["x_from"].values.tolist() == order
    assert matrix.values[1, 2] == pytest.approx(31 / 33, abs=0.01)


@pytest.mark.parametrize(
    ("define", "message"),
    [
        (lambda: arrival_rate("x", timestamps=DATES, start=0, unit="1h"), "of one kind"),
        (lambda: arrival_rate("x", timestamps=DATES, unit="MS"), "fixed length"),
        (lambda: arrival_rate("x", timestamps=DATES, unit=1), "fixed length"),
        (lambda: arrival_rate("x", timestamps=["01/02/2024", "03/04/2024"], unit="1D"), "month"),
        (lambda: arrival_rate("x", counts={1: 5, 2: 6, 4: 7}, dims="item"), "labels"),
        (
            lambda: arrival_rate("x", counts={3: 5, 2: 6, 1: 7}, exposure=[1, 2, 3], dims="item"),
            "order",
        ),
        (lambda: demand_sizes("x", counts=pd.Series({0: 90, 1: 7, 2: 3})), "sizes"),
    ],
)
def test_what_could_mean_two_things_is_refused(define, message):
    with pm.Model(coords={"item": [1, 2, 3]}), pytest.raises(ValueError, match=message):
        define()


@pytest.mark.slow
@pytest.mark.parametrize("limit", [3, 60, 600])
@pytest.mark.parametrize(
    ("family", "law"),
    [
        ("gamma", stats.gamma(2, scale=1.5)),
        ("lognormal", stats.lognorm(1.5, scale=np.exp(2))),
        ("weibull", stats.weibull_min(2, scale=1.5)),
    ],
)
def test_a_censored_likelihood_is_right_far_in_its_tail(family, law, limit):
    with pm.Model() as model:
        duration("x", observed=[1, limit], censored=[False, True], family=family)
    point = {rv: np.array([value]) for rv, value in zip(model.free_RVs, (2.0, 1.5), strict=True)}
    expected = law.logpdf(1) + law.logsf(limit)
    assert Densities(model).likelihood(point)[0] == pytest.approx(expected, rel=1e-7)


def test_one_large_order_does_not_raise_the_mean_size():
    p = posterior_mean(lambda: demand_sizes("x", observed=[1, 2, 3, 2] * 250 + [400]))
    assert float(p @ p["x_size"]) == pytest.approx(2.4, abs=0.1)
