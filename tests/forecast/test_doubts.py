"""Slumps, stock-outs and ends in synthetic Poisson demand, and the flags that settle them."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from helpers import RNG, assert_coverage, history
from scipy import stats

import bayes_io as bio
from bayes_io.cli import main
from bayes_io.forecast import backtest, forecast_demand, read_history
from bayes_io.forecast.history import DAYS
from bayes_io.forecast.lost_sales import with_lost_sales
from bayes_io.forecast.open_questions import open_questions
from bayes_io.forecast.pooled.model import PooledModel

pytestmark = pytest.mark.usefixtures("few_runs")


def long_table(sales, frequency="MS", **columns):
    dates = pd.date_range("2022-01-01", periods=sales.shape[1], freq=frequency)
    index = pd.MultiIndex.from_product([range(len(sales)), dates], names=["item", "date"])
    columns = {name: x.ravel() for name, x in (columns | {"qty": sales}).items()}
    return pd.DataFrame(columns, index).reset_index()


def slumped(depth):
    return long_table(RNG(0).poisson(np.where(np.arange(20) // 2 == 4, depth, 1) * 100, (20, 20)))


@pytest.mark.slow
@pytest.mark.parametrize("depth", [0, 0.1, 0.4])
def test_a_slump_seen_once_may_or_may_not_return(depth):
    table = forecast_demand(slumped(depth), horizon=2, quantiles=[0.1, 0.5])
    assert stats.poisson.cdf(table["stock"], 200).mean() > 0.85
    assert table["stock"].mean() < 260
    assert table["q0.5"].mean() == pytest.approx(200, rel=0.08)
    assert table["q0.1"].mean() < 200 * (depth + 0.25)
    assert table["note"].str.contains("dip seen only once").all()


@pytest.mark.slow
def test_the_flag_that_the_terminal_and_the_report_name_settles_the_doubt(tmp_path, capsys):
    file, output, report, saved = (str(tmp_path / x) for x in ("d.csv", "o.csv", "r.html", "r.nc"))
    slumped(0.1).to_csv(file, index=False)
    command = ["forecast", file, "--horizon", "2", "-o", output, "--report", report]
    assert main([*command, "--save", saved]) == 0
    (flag,) = re.findall(r"(?m)^In doubt: .* give (.*)\.$", capsys.readouterr().out)
    assert flag == "--exclude 2022-09..2022-10"
    for page in tmp_path / "r.html", bio.report(bio.load(saved), tmp_path / "again.html"):
        assert flag in page.read_text(encoding="utf-8")
    assert main([*command, *shlex.split(flag)]) == 0
    assert "In doubt" not in capsys.readouterr().out
    assert pd.read_csv(output)["mean"].mean() == pytest.approx(200, rel=0.06)


@pytest.mark.slow
def test_a_stronger_december_is_not_a_new_level():
    rate = np.tile(np.r_[np.ones(11), 2], 4) * np.r_[np.ones(47), 2]
    table = forecast_demand(long_table(RNG(0).poisson(100 * rate, (20, 48))), horizon=3)
    assert table["mean"].mean() == pytest.approx(300, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("left", [0, 0.05])
def test_three_low_weeks_may_be_a_stock_out(left):
    rate = np.full((20, 60), 36.0)
    rate[0, -3:] *= left
    table = forecast_demand(history(RNG(0).poisson(rate), 7), horizon=3, quantiles=[0.02, 0.5])
    assert table["q0.5"][0] == pytest.approx(108, rel=0.25)
    assert table["q0.02"][0] < 30 < 108 < table["stock"][0]
    assert "possible stock-out" in table["note"][0]
    assert "'p0'" in table.attrs["doubts"][0]
    assert "--in-stock" in table.attrs["doubts"][0]


@pytest.mark.slow
def test_an_items_stock_falls_to_nothing_as_its_silence_lengthens():
    rate = np.full((20, 36), 75)
    for row, silence in enumerate([2, 6, 12]):
        rate[row, -silence:] = 0
    table = forecast_demand(history(RNG(0).poisson(rate), DAYS["month"]), horizon=3)
    assert table["mean"][0] > table["mean"][1] > table["mean"][2]
    assert table["stock"][0] > 200
    assert table["stock"][2] == 0
    assert "sales stopped 2 periods ago" in table["note"][0]
    assert "probably discontinued" in table["note"][2]


@pytest.mark.slow
def test_a_small_catalogue_with_no_break_is_seldom_in_doubt():
    rng, doubted = RNG(0), 0
    for _ in range(60):
        demand = history(rng.poisson(rng.lognormal(2, 1.5, (10, 1)), (10, 30)), DAYS["month"])
        fitted = PooledModel(demand.demand, np.full(10, 3.0), demand.period_days)
        doubted += bool(open_questions(demand, fitted))
    assert_coverage(doubted, 60, 0, 0.1)


@pytest.mark.slow
def test_a_shift_is_followed_across_excluded_last_periods():
    sales = RNG(0).poisson(50 + 100 * (np.arange(30) >= 22), (20, 30))
    table = forecast_demand(long_table(sales), horizon=1, exclude="2024-05..2024-06")
    assert table["q0.5"].mean() == pytest.approx(150, rel=0.1)


@pytest.mark.slow
def test_any_history_with_breaks_and_blanks_gets_a_proper_model():
    rng = RNG(0)
    for _ in range(60):
        items, periods = rng.choice([1, 3, 20]), rng.integers(1, 70)
        rate = rng.lognormal(2, 2, (items, 1)) * np.ones(periods)
        for factor in rng.choice([0, 0.2, 5, 1000, np.nan], 3):
            start, rows = rng.integers(periods), rng.choice([1, items])
            rate[:rows, start : start + rng.choice([1, 4, periods])] *= factor
        sales = np.where(np.isnan(rate), np.nan, rng.poisson(np.nan_to_num(rate)))
        days = rng.choice([None, 1, 7, DAYS["month"], DAYS["quarter"]])
        demand = with_lost_sales(sales, rng.random(sales.shape) < 0.9)
        fitted = PooledModel(demand, np.full(items, 3.0), days)
        assert np.isfinite([fitted.alpha, fitted.log_size, fitted.factor]).all()
        assert ((fitted.doubt >= 0) & (fitted.doubt <= 1)).all()
        assert len(open_questions(history(sales, days), fitted)) <= 3


def test_lost_sales_restore_the_mean_and_spread_of_demand():
    rng = RNG(0)
    demand, stock = 6 * rng.poisson(20, (40, 100)), 6 * rng.integers(12, 32, (40, 100))
    sales, in_stock = np.minimum(demand, stock).astype(float), demand < stock
    found = with_lost_sales(sales, in_stock)
    assert sales.mean() < 0.93 * demand.mean()
    assert found.mean() == pytest.approx(demand.mean(), rel=0.02)
    assert found.std() == pytest.approx(demand.std(), rel=0.12)
    assert (found[in_stock] == sales[in_stock]).all()
    assert (found >= sales).all()
    assert not (found % 6).any()


@pytest.mark.slow
@pytest.mark.parametrize("model", ["pooled", "plain"])
def test_the_stock_on_hand_corrects_a_forecast_from_sales(model):
    rng = RNG(0)
    stock = rng.integers(0, 50, (30, 60))
    sales = np.minimum(rng.poisson(20, stock.shape), stock)
    table = long_table(sales, "W", on_hand=stock - sales)
    naive, corrected = (
        forecast_demand(table, horizon=3, model=model, in_stock=column)["mean"].mean()
        for column in (None, "on_hand")
    )
    assert naive < 52
    assert corrected == pytest.approx(60, rel=0.08)


@pytest.mark.slow
def test_a_backtest_scores_only_periods_that_were_in_stock_and_not_excluded():
    sales, in_stock = RNG(0).poisson(20, (10, 24)), np.ones((10, 24), dtype=bool)
    in_stock[:3, -1] = False
    table = long_table(sales, in_stock=in_stock)
    assert backtest(table, horizon=2, in_stock="in_stock")["forecasts"][0] == 17
    assert backtest(read_history(table), horizon=2, exclude="2023-09")["forecasts"][0] == 10
