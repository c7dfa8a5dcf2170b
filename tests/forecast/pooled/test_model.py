"""Properties that any forecast should have, and the models against known answers."""

import numpy as np
import pandas as pd
import pytest
from helpers import RNG, assert_near, history, shifted

from bayes_io import quantile
from bayes_io.forecast import backtest, forecast_demand
from bayes_io.forecast.pooled.beliefs import Beliefs
from bayes_io.forecast.pooled.fitting import log_probability
from bayes_io.forecast.pooled.model import pooled_demand

pytestmark = pytest.mark.usefixtures("few_runs")


def poisson(rate, shape):
    return RNG(0).poisson(rate, shape)


def test_the_plain_model_gives_the_papers_closed_form():
    # 20 orders in 40 periods and a horizon of 60 are the paper's 20 in 10 and 15.
    demand = np.repeat([0, 1, 2, 3, 4, 5], [20, 5, 3, 2, 3, 7])
    _, result = forecast_demand(
        history(demand), horizon=60, model="plain", return_result=True, random_seed=shifted(0)
    )
    table = result.estimates["demand"].isel(item=0)
    exact = {"mean": 95.3333, "stochastic_variance": 380.6667, "parametric_variance": 558.5981}
    assert_near(table.sel(quantity=list(exact)), list(exact.values()))


@pytest.mark.slow
def test_the_fit_scores_the_distribution_that_is_simulated():
    rng, runs, totals = RNG(0), 500_000, np.arange(12.0)
    chance, size = (
        rng.beta(2, 3, runs),
        3 * rng.lognormal(-np.log(1.2) / 2, np.log(1.2) ** 0.5, runs),
    )
    constants = {
        "outcomes": np.ones((1, 1)),
        "factor": 1,
        "slots": np.array([2]),
        "noise": np.array([0.5]),
        "pack": np.ones(1),
    }
    inputs = chance[:, None], size[:, None], rng.random(runs), 0
    demand = pooled_demand(rng, *inputs, **constants)["demand"].ravel()
    beliefs = Beliefs(*np.log([2 / 3, 5, 3, 0.5, 0.2]))
    scored = np.exp(log_probability(beliefs, np.array(2), np.array(1), totals))
    np.testing.assert_allclose(scored, (demand[:, None] == totals).mean(axis=0), atol=0.004)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [0.001, 12, 1e9])
def test_a_forecast_scales_with_the_unit(unit):
    demand, columns = poisson(1.5, (8, 24)), ["mean", "q0.5", "stock"]
    one, other = (forecast_demand(history(demand * k), horizon=3)[columns] for k in (1, unit))
    np.testing.assert_allclose(other / unit, one, rtol=0.01)


@pytest.mark.slow
def test_the_order_of_rows_changes_nothing():
    months = pd.date_range("2024-01-01", periods=18, freq="MS").strftime("%Y-%m")
    table = pd.DataFrame(poisson(1, (6, 18)), pd.Index(list("abcdef"), name="item"), months)
    pd.testing.assert_frame_equal(*(forecast_demand(t, horizon=2) for t in (table, table[::-1])))


@pytest.mark.slow
def test_items_unlike_their_catalogue_keep_their_own_level():
    demand = poisson(0.3, (150, 36))
    demand[0], demand[1] = poisson(100, 36), [0] * 33 + [20, 25, 22]
    table = forecast_demand(history(demand), horizon=3)
    assert table["mean"][0] == pytest.approx(300, rel=0.1)
    assert table["stock"][1] >= 67


def test_a_season_is_carried_forward():
    rate = 20 * (1 + 0.8 * np.sin(np.arange(51) * np.pi / 6))
    table = forecast_demand(history(poisson(rate[:48], (30, 48))), horizon=3)
    assert table["mean"].mean() == pytest.approx(rate[48:].sum(), rel=0.1)


@pytest.mark.slow
def test_lead_times_may_be_fractions_and_differ_by_item():
    lead_times = np.array([0.5, 6, np.nan])
    table = forecast_demand(history(poisson(1000, (3, 36)), lead_times=lead_times), horizon=2)
    np.testing.assert_allclose(table["mean"], [500, 6000, 2000], rtol=0.1)


@pytest.mark.slow
def test_blanks_are_not_zeros():
    demand = poisson(10, (2, 24)).astype(float)
    demand[0, 12:], demand[1, 12:] = np.nan, 0
    blank, silent = forecast_demand(history(demand), horizon=3)["mean"]
    assert silent < blank / 3


@pytest.mark.slow
def test_a_backtest_cannot_see_past_its_cut():
    demand = poisson(2, (10, 20))
    changed = demand + 50 * (np.arange(20) >= 17)
    one, other = (backtest(history(d), horizon=3, origins=1) for d in (demand, changed))
    assert one["mean_stock"].equals(other["mean_stock"])
    assert (other["service_attained"] == 0).all()


def test_the_table_has_the_quantiles_of_its_result():
    levels = [0.07, 0.5, 0.95]
    catalogue = history(poisson(1e4, (3, 12)))
    table, result = forecast_demand(catalogue, horizon=2, quantiles=levels, return_result=True)
    estimates = quantile(result, levels)["demand"].sel(stat="estimate").transpose("item", ...)
    np.testing.assert_array_equal(table.filter(regex="^q"), estimates)
