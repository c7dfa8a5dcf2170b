"""A function whose arguments are a model's variables, against the closed forms of a newsvendor.

Demand is N(mu - 4 × (price - 5), 10²), and mu is N(100, 5²). All of it is synthetic.
"""

import re

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from helpers import RNG, assert_near, shifted
from scipy import stats

import bayes_io as bio
from bayes_io.results.container import build, groups_of

COST, SD, PRIOR_SD = 3, 10, 5
STOCKS = np.array([90, 97, 106])
SCENARIOS = {int(x): {"stock": float(x)} for x in STOCKS}


def posterior(draws=500):
    mu = RNG(0).normal(100, PRIOR_SD, (4, draws))
    return xr.Dataset({"mu": (("chain", "draw"), mu)}, attrs={"draw_dependence": "independent"})


@pytest.fixture(scope="module")
def model():
    with pm.Model() as model:
        price, stock = pm.Data("price", 5.0), pm.Data("stock", 100.0)
        demand = pm.Normal("demand", pm.Normal("mu", 100, 50) - 4 * (price - 5), SD, observed=98.0)
        pm.Deterministic("inside", price * pm.math.minimum(demand, stock) - COST * stock)
    return model


def make_profit():
    def profit(rng, demand, price, stock):
        return price * np.minimum(demand, stock) - COST * stock

    return profit


FORMS = {"plain": lambda f: f, "vectorized": bio.vectorized, "compiled": bio.compiled}
each_form = pytest.mark.parametrize(
    "form", ["plain", "vectorized", pytest.param("compiled", marks=pytest.mark.slow)]
)


def simulate(model, simulator=None, draws=None, **options):
    options = {"scenarios": SCENARIOS, "random_seed": shifted(1)} | options
    draws = posterior() if draws is None else draws
    return bio.simulate(simulator or make_profit(), draws, model=model, **options)


def profit_given(mu, stock, price=5):
    """The mean and variance of the profit, from those of a normal's shortfall below the stock."""
    z = (stock - mu) / SD
    first = SD * (z * stats.norm.cdf(z) + stats.norm.pdf(z))
    second = SD**2 * ((z**2 + 1) * stats.norm.cdf(z) + z * stats.norm.pdf(z))
    return (price - COST) * stock - price * first, price**2 * (second - first**2)


MU = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000, 100, PRIOR_SD)[:, None]
EXPECTED, NOISE = profit_given(MU, STOCKS)


@pytest.mark.parametrize(
    "form", ["plain", "vectorized", "inside", pytest.param("compiled", marks=pytest.mark.slow)]
)
def test_the_split_the_chances_and_the_evpi_match_their_closed_forms(model, form):
    simulator = "inside" if form == "inside" else FORMS[form](make_profit())
    result = simulate(model, simulator, replications=6)
    (estimates,) = groups_of(result)["estimates"].values()
    assert_near(estimates.sel(quantity="mean"), EXPECTED.mean(axis=0))
    assert_near(estimates.sel(quantity="parametric_variance"), EXPECTED.var(axis=0))
    assert_near(estimates.sel(quantity="stochastic_variance"), NOISE.mean(axis=0))
    choice = bio.compare(result, goal="max")
    assert_near(choice["probability_best"], np.bincount(EXPECTED.argmax(axis=1)) / len(MU))
    assert_near(
        choice["value_of_information"], EXPECTED.max(axis=1).mean() - EXPECTED.mean(axis=0).max()
    )


@each_form
def test_scenarios_set_data_or_settings_and_share_random_numbers(model, form):
    def sold(rng, demand, extra):
        return demand + extra

    scenarios = {"now": {"extra": 0}, "dear": {"price": 7, "extra": 0}, "more": {"extra": 1}}
    result = simulate(model, FORMS[form](sold), posterior(50), scenarios=scenarios)
    runs = result.predictions["sold"].values
    np.testing.assert_allclose(
        runs - runs[..., :1], np.broadcast_to([0, -8, 1], runs.shape), atol=1e-9
    )
    assert len(np.unique(runs[..., 0])) == runs[..., 0].size
    assert groups_of(result)["predictions_constant_data"]["price"].values.tolist() == [5, 7, 5]


def test_counts_stay_in_step_across_scenarios_and_apart_from_the_functions_own_noise():
    with pm.Model() as counts:
        pm.Poisson("n", pm.Normal("mu") * pm.Data("scale", 1.0))
    draws = posterior(200) * 0 + 100 + posterior(200) / 1000
    scenarios = {"a": {}, "b": {"scale": 1.02}}
    runs = simulate(
        counts, lambda rng, n: {"n": n, "own": rng.poisson(100)}, draws, scenarios=scenarios
    ).predictions
    n, own = (runs[x].values.reshape(-1, 2) for x in ("n", "own"))
    assert np.isin(n[:, 1] - n[:, 0], [1, 2, 3]).all()
    assert abs(np.corrcoef(n[:, 0], own[:, 0])[0, 1]) < 0.12


@pytest.mark.filterwarnings("ignore::bayes_io.NotEstimableWarning")
def test_one_replication_of_a_function_that_ignores_rng_is_not_taken_to_have_no_noise(model):
    result = simulate(model, lambda rng, demand: demand > 60, scenarios=None, replications=1)
    assert "noise_free" not in result.predictions.attrs


def test_blocks_workers_and_checkpoints_change_nothing_and_other_data_are_noticed(model, tmp_path):
    options = {"draws": posterior(30), "checkpoint": tmp_path}
    expected = simulate(model, draws=posterior(30), block_size=14).predictions["profit"]
    for workers in 2, None:
        xr.testing.assert_equal(
            simulate(model, workers=workers, **options).predictions["profit"], expected
        )
    with pytest.raises(bio.CheckpointError, match="the model or its data"):
        simulate(model, data={"price": 6}, **options)


@pytest.mark.parametrize("form", ["plain", "vectorized"])
def test_an_error_shows_the_runs_variables_and_replays(model, form):
    limit = [125]

    def fragile(rng, demand):
        if np.any(demand > limit[0]):
            raise RuntimeError(f"too many: {np.max(demand):.6f}")
        return demand

    simulator, draws, data = FORMS[form](fragile), posterior(100), {"price": 4}
    with pytest.raises(bio.SimulationError, match=r"Parameters: .*mu=") as caught:
        simulate(model, simulator, draws, scenarios=None, data=data)
    names = {"bayes_io": bio, "simulator": simulator, "draws": draws, "model": model, "data": data}
    with pytest.raises(RuntimeError, match=re.search(r"too many: [\d.]+\d", str(caught.value))[0]):
        eval(re.search(r"bayes_io.replay\(.*", str(caught.value))[0], names)


def test_an_error_does_not_list_every_parameter():
    draws = {f"x{i}": np.ones((2, 3, 40, 40)) for i in range(50)}
    with pytest.raises(bio.SimulationError, match="and 42 more") as caught:
        bio.simulate(lambda rng, **_: 1 / 0, draws)
    assert len(str(caught.value)) < 1800


@pytest.mark.slow
def test_a_search_sets_the_models_data_and_the_functions_settings(model):
    over = {"price": (4, 29), "stock": range(20, 120)}
    result = bio.optimize(
        make_profit(),
        posterior(),
        model=model,
        over=over,
        goal="max",
        budget=4000,
        random_seed=shifted(1),
    )

    def expected(price, stock):
        return profit_given(MU[::50] - 4 * (price - 5), stock, price)[0].mean()

    most = max(
        expected(price, stock) for price in np.arange(12, 20, 0.25) for stock in range(50, 90)
    )
    assert expected(**bio.best(result)) > 0.98 * most


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_io.EmulatorWarning")
def test_an_emulator_counts_the_models_noise_as_stochastic(model):
    result = bio.emulate(
        make_profit(),
        posterior(),
        model=model,
        data={"stock": 97},
        budget=400,
        random_seed=shifted(1),
    )
    assert_near(result.estimates["profit"].sel(quantity="mean"), EXPECTED[:, 1].mean())
    assert_near(result.estimates["profit"].sel(quantity="stochastic_variance"), NOISE[:, 1].mean())


def test_the_enclosing_model_is_used_only_when_an_argument_needs_it(model):
    with model:
        assert "predictions_constant_data" in groups_of(simulate(None))
        alone = simulate(None, lambda rng, mu, price=1: price * rng.normal(mu), scenarios=None)
    assert_near(alone.estimates["output"].sel(quantity="mean"), 100)


def test_a_stored_deterministic_follows_new_data_and_is_otherwise_an_input():
    with pm.Model() as model:
        pm.Normal("y", pm.Deterministic("mean", pm.Normal("b") * pm.Data("x", 1.0)), observed=4.0)
    draws = bio.sample(model, draws=200, random_seed=shifted(1))

    def error(rng, mean):
        return rng.normal(mean)

    same = simulate(model, error, draws, scenarios=None)
    xr.testing.assert_identical(
        same.predictions["error"],
        bio.simulate(error, draws, random_seed=shifted(1)).predictions["error"],
    )
    moved = simulate(model, error, draws, scenarios=None, data={"x": 10})
    assert_near(moved.estimates["error"].sel(quantity="mean"), 20)


def test_a_forecast_that_the_draws_hold_is_warned_of():
    with pm.Model() as model:
        mu = pm.Normal("mu")
        pm.Normal("y", mu, observed=1.0)
        pm.Normal("future", mu)
    draws = bio.sample(model, draws=200, random_seed=shifted(1))
    with pytest.warns(bio.ModelWarning, match="'future' is taken from the draws"):
        simulate(model, lambda rng, future: rng.normal(future), draws, scenarios=None)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda rng, demnd: 0, {}, "Did you mean 'demand'"),
        (lambda demand, price: 0, {}, "first argument"),
        (lambda rng, demand: 0, {"constants": {"prize": 1}}, "Did you mean 'price'"),
        (lambda rng, demand: 0, {"constants": {"stock": 1}}, "'stock' must name a pm.Data that"),
    ],
)
def test_mistakes_are_named(model, function, options, message):
    with pytest.raises(ValueError, match=message):
        simulate(model, function, scenarios=None, **options)


@pytest.mark.parametrize("source", ["pymc", "ours"])
def test_predictive_draws_run_with_a_warning_and_no_split(model, source, tmp_path):
    if source == "pymc":
        demand = (posterior() + RNG(1).normal(0, SD, (4, 500))).rename(mu="demand")
        draws = build({"posterior": posterior(), "predictions": demand}, {})
    else:
        draws = simulate(model, "demand", scenarios=None)

    def profit(rng, demand, stock):
        return 5 * np.minimum(demand, stock).mean() - COST * stock

    with pytest.warns(bio.ModelWarning, match="model=model") as seen:
        result = simulate(None, profit, draws, group="predictions")
    assert ("2 replications" in str(seen[0].message)) == (source == "ours")
    result = bio.load(bio.save(result, tmp_path / "result.nc"))
    assert_near(result.estimates["profit"].sel(quantity="mean"), EXPECTED.mean(axis=0))
    with pytest.warns(bio.ModelWarning, match="withheld"):
        table, choice = bio.summary(result), bio.compare(result, goal="max")
    withheld = ["parametric_share", "parametric_variance", "stochastic_variance", "credible_lower"]
    assert table[withheld].isna().all(axis=None)
    assert table[["prediction_lower", "total_variance"]].notna().all(axis=None)
    assert choice.attrs["best"] == 97
    for name in "probability_best", "expected_regret", "value_of_information":
        assert choice[name].isnull().all()
    assert "nan" not in str(bio.summary(choice)).lower()
    assert "EVPI" not in str(bio.summary(choice))
    page = bio.report(result, tmp_path / "report.html", goal="max").read_text("utf-8")
    assert page.count(">withheld<") >= 2 * len(STOCKS)
    assert "too few runs" not in page


@pytest.mark.filterwarnings("ignore::bayes_io.SmallSampleWarning")
def test_arithmetic_on_the_predictions_can_be_summarised_and_compared(model):
    result = simulate(model, "demand", scenarios=None, replications=6)
    stock = xr.DataArray(STOCKS, {"scenario": STOCKS})
    profit = (5 * np.minimum(result.predictions["demand"], stock) - COST * stock).rename("profit")
    table = bio.summary(profit)
    assert isinstance(table, pd.DataFrame)
    assert np.all(np.abs(table["mean"] - EXPECTED.mean(axis=0)) < 5 * table["mcse_mean"])
    assert bio.compare(profit, goal="max").attrs["best"] == 97
