"""Forecasts of synthetic catalogues, whose true distributions are known."""

import numpy as np
import pandas as pd
import pytest
from helpers import RNG, assert_coverage, shifted

import bayes_io as bio
from bayes_io.forecast import backtest, forecast_demand

pytestmark = pytest.mark.usefixtures("few_runs")


def wide(demand):
    months = pd.date_range("2020-01-01", periods=demand.shape[1], freq="MS").strftime("%Y-%m")
    items = pd.Index([f"p{i:03}" for i in range(len(demand))], name="item")
    return pd.DataFrame(demand, items, months)


def catalogue(items, periods):
    rng = RNG(0)
    chance, size = rng.beta(2, 4, (items, 1)), rng.gamma(2, 3, (items, 1))
    return (rng.random((items, periods)) < chance) * (1.0 + rng.poisson(size, (items, periods)))


@pytest.mark.slow
def test_stock_meets_its_service_level_without_excess():
    demand = catalogue(400, 39) * 0.25
    table = forecast_demand(wide(demand[:, :36]), horizon=3, service_level=0.9)
    future = demand[:, 36:].sum(axis=1)
    assert_coverage((future <= table["stock"]).sum(), 400, 0.9)
    assert_coverage((future < table["stock"]).sum(), 400, 0, 0.9)
    assert table["mean"].mean() == pytest.approx(3 * demand.mean(), rel=0.1)


@pytest.mark.slow
def test_awkward_items_get_a_finite_forecast_and_a_note(tmp_path):
    demand = catalogue(40, 24)
    demand[:3] = 0
    demand[1, 5], demand[2, -2:] = 4, 3
    table, result = forecast_demand(wide(demand), horizon=3, return_result=True)
    assert np.isfinite(table.select_dtypes("number")).all(axis=None)
    for note, expected in zip(table["note"], ["no demand", "one demand", "new item"], strict=False):
        assert expected in note
    assert bio.load(bio.save(result, tmp_path / "r.nc")).predictions.sizes["item"] == 40


@pytest.mark.slow
def test_pooling_beats_the_bootstrap_on_short_histories():
    loss = backtest(wide(catalogue(300, 14)), horizon=2).set_index("method")["pinball_loss"]
    assert loss["pooled"] < loss["bootstrap"]


def test_the_plain_model_forecasts_a_long_historys_mean():
    # With this many orders in the horizon, the Monte Carlo error of a mean is under 1%.
    rng = RNG(0)
    demand = (rng.random((3, 400)) < 0.5) * (1.0 + rng.poisson(6, (3, 400)))
    table = forecast_demand(wide(demand), horizon=40, model="plain", random_seed=shifted(1))
    np.testing.assert_allclose(table["mean"], 40 * demand.mean(axis=1), rtol=0.05)
