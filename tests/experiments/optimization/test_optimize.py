"""``optimize`` on problems whose optimum has a closed form."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from helpers import RNG, ar1, assert_coverage, assert_near, shifted
from scipy import stats

import bayes_io as bio

#: Demand is normal with mean 50 and sd 10, of which 6 is parametric. A unit costs 1, and earns 4.
DRAWS = {"mean": RNG(0).normal(50, 6, (4, 2000))}
BEST_STOCK = stats.norm.ppf(0.75, 50, 10)


@bio.vectorized
def newsvendor(rng, mean, stock):
    demand = rng.normal(mean, 8)
    return {"profit": 4 * np.minimum(demand, stock) - stock, "short": np.maximum(demand - stock, 0)}


def shortage(stock):
    z = (stock - 50) / 10
    return 10 * (stats.norm.pdf(z) - z * stats.norm.sf(z))


def profit(stock):
    return 4 * (50 - shortage(stock)) - stock


def optimize(simulator=newsvendor, draws=DRAWS, seed=1, **options):
    defaults = {"goal": "max", "var_name": "profit", "budget": 3000}
    defaults |= {} if "scenarios" in options else {"over": {"stock": (0, 120)}}
    return bio.optimize(simulator, draws, random_seed=shifted(seed), **defaults | options)


def quietly(function, *args, **options):
    with warnings.catch_warnings(action="ignore", category=bio.BayesIOWarning):
        return function(*args, **options)


@pytest.fixture(scope="module")
def result():
    return quietly(optimize, baseline={"stock": 40}, budget=10_000)


def test_the_optimum_is_found_and_the_finalists_figures_are_true(result):
    assert bio.best(result)["stock"] == pytest.approx(BEST_STOCK, abs=2.5)
    table = result.estimates["profit"].sel(quantity="mean")
    assert (np.diff(table.sel(stat="estimate")) <= 0).all()
    assert_near(table.isel(scenario=0), profit(bio.best(result)["stock"]))
    assert_near(table.sel(scenario="baseline"), profit(40))


def test_the_search_group_holds_the_runs_with_their_settings_and_draws(result):
    search = result["search"]
    stock, short = search["stock"].values, search["short"].values
    sold = np.where(short > 0, stock, np.nan)
    np.testing.assert_allclose(search["profit"].values[short > 0], 3 * sold[short > 0])
    draws = search["search_chain"].values * 2000 + search["search_draw"].values
    rounds, names = search["search_round"].values, search["search_candidate"].values
    last = [set(draws[(rounds == 24) & (names == x)]) for x in set(names[rounds == 24])]
    assert all(own == last[0] for own in last)
    assert len(last[0] & set(draws[rounds == 23])) < len(last[0]) / 4


def test_every_reader_takes_the_result_and_its_goal_after_saving(result, tmp_path):
    loaded = bio.load(bio.save(result, tmp_path / "r.nc"))
    assert loaded.attrs["format_version"] == 1
    assert bio.best(loaded) == bio.best(result)
    np.testing.assert_array_equal(loaded["search"]["profit"], result["search"]["profit"])
    choice = quietly(bio.compare, loaded)
    rough = "only rough" in " ".join(repr(bio.summary(choice)).split())
    assert rough == (np.ptp(choice["probability_best"].values[:, 2:], axis=1) == 1).all()
    assert choice.attrs["best"] == loaded.predictions["scenario"].values[0]
    assert "baseline" not in choice.attrs["tied"]
    assert quietly(bio.value_of_information, loaded, "mean").sel(stat="estimate") > 0
    page = bio.report(loaded, tmp_path / "r.html").read_text(encoding="utf-8")
    assert "highest expected value of “profit”" in page
    assert "runner-up, “stock = " in page
    assert quietly(bio.compare, loaded, goal="max", var_name="short").attrs["best"] == "baseline"


def test_the_plot_follows_the_true_change_in_profit(result):
    (ax,) = bio.plot_search(result)
    stock, change = ax.lines[0].get_xydata().T
    truth = profit(stock) - profit(bio.best(result)["stock"])
    plt.close("all")
    assert np.ptp(truth) > 0.5
    np.testing.assert_allclose(change, truth, atol=0.3 * np.ptp(truth) + 0.5)
    with pytest.raises(ValueError, match="among 'stock'"):
        bio.plot_search(result, settings="price")


@pytest.mark.slow
def test_intervals_and_ranges_cover_with_few_warnings():
    hits, within, warned = [], [], []
    for seed in range(36):
        with warnings.catch_warnings(record=True, action="always") as seen:
            found = optimize(seed=seed, budget=1000)
            bio.compare(found)
        _, _, lower, upper = found.estimates["profit"].sel(quantity="mean").values[:, 0]
        low, high = bio.best(found, ranges=True)["stock"]
        hits.append(lower <= profit(bio.best(found)["stock"]) <= upper)
        within.append(low <= BEST_STOCK <= high < low + 20)
        warned.append(bool(seen))
    assert_coverage(sum(hits), 36, 0.9)
    assert_coverage(sum(within), 36, 0.85)
    assert_coverage(sum(warned), 36, 0, 0.1)


@pytest.mark.slow
def test_a_setting_is_minimised_under_a_bound_that_truly_holds():
    options = {"goal": "min", "var_name": "stock", "subject_to": {"short": (None, 1)}}
    chosen = [quietly(bio.best, quietly(optimize, seed=seed, **options)) for seed in range(30)]
    stocks = np.array([x["stock"] for x in chosen if x])
    assert_coverage(np.sum(shortage(stocks) <= 1), 30, 0.9)
    assert np.median(stocks) < 63  # the least that meets the bound is 59.0


@pytest.mark.slow
def test_real_whole_and_unordered_settings_are_searched_together_under_a_rule():
    tried = []

    def cost(rng, mean, a, b, n, kind):
        tried.append(a + n)
        penalty = {"x": 3, "y": 0, None: 5}[kind]
        return (a - 7) ** 2 + (b - mean / 10) ** 2 + (n - 6) ** 2 + penalty + rng.normal()

    over = {"a": (0, 10), "b": (0, 10), "n": range(11), "kind": ["x", "y", None]}
    options = {"goal": "min", "var_name": None, "where": lambda a, n: a + n <= 9, "budget": 4000}
    found = bio.best(quietly(optimize, cost, over=over, **options))
    assert max(tried) <= 9
    assert (found["n"], found["kind"]) == (4, "y")
    assert (found["a"], found["b"]) == pytest.approx((5, 5), abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["min", "max"])
def test_a_quantile_leads_to_less_risk_than_the_mean_would(goal):
    sign, level = (1, 0.9) if goal == "min" else (-1, 0.1)

    @bio.vectorized
    def loss(rng, mean, x):  # the mean is least at 8, and the P90 at 8 - 1.28 * 5 / 2
        return sign * ((x - 8) ** 2 + x * (mean - 50 + rng.normal(0, 8, len(mean))) / 2)

    options = {"over": {"x": (0, 12)}, "goal": goal, "var_name": None, "budget": 20_000}
    found = quietly(optimize, loss, quantile=level, **options)
    assert bio.best(found)["x"] == pytest.approx(4.8, abs=0.7)
    assert f"P{100 * level:g} of loss" in repr(bio.summary(bio.compare(found)))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["weighted", "correlated", "few"])
def test_any_draws_stand_for_their_posterior(kind):
    if kind == "weighted":
        mean = RNG(1).normal(58, 10, (4, 2000))
        weights = stats.norm.logpdf(mean, 50, 6) - stats.norm.logpdf(mean, 58, 10)
        draws = xr.Dataset(
            {"mean": (("chain", "draw"), mean), "log_weight": (("chain", "draw"), weights)}
        )
    elif kind == "correlated":
        z = ar1(RNG(1), 0.8, (4, 2000))
        draws = {"mean": 50 + 6 * z / z.std()}
    else:
        draws = {
            "mean": RNG(1)
            .permutation(stats.norm.ppf(np.arange(0.5, 100) / 100, 50, 6))
            .reshape(4, 25)
        }
    found = quietly(optimize, draws=draws, budget=20_000)
    stock = bio.best(found)["stock"]
    assert stock == pytest.approx(BEST_STOCK, abs=2)
    assert_near(found.estimates["profit"].sel(quantity="mean")[:, 0], profit(stock))


def test_chains_that_disagree_are_warned_of_although_few_draws_are_kept():
    draws = {"mean": DRAWS["mean"] + [[0], [0], [0], [6]]}
    with pytest.warns(bio.ConvergenceWarning, match="disagree"):
        optimize(draws=draws, scenarios={x: {"stock": x} for x in (40, 55, 70)}, budget=200)


def test_scenarios_are_raced_and_clear_losers_get_few_runs():
    scenarios = {(x, "units"): {"stock": x} for x in range(7, 150, 10)}
    found = optimize(scenarios=scenarios, baseline=(7, "units"), budget=10_000)
    assert bio.best(found) == {"stock": 57}
    assert found.predictions["scenario"].values[-1] == "(7, 'units')"
    names = found["search"]["search_candidate"].values
    assert np.sum(names == "(57, 'units')") > 5 * np.sum(names == "(7, 'units')")
    assert bio.plot_search(found)[0].get_xlabel() == "Runs in the search"
    plt.close("all")


def test_the_cheapest_scenario_that_meets_a_bound_wins_the_race():
    options = {"goal": "min", "var_name": "stock", "subject_to": {"short": (None, 1)}}
    found = optimize(scenarios={x: {"stock": x} for x in range(14, 150, 10)}, **options)
    assert bio.best(found) == {"stock": 64}


@pytest.mark.slow
@pytest.mark.slow
def test_the_best_level_is_found_though_its_best_values_lie_elsewhere():
    kinds = {"a": (2, 7, 1.0), "b": (8, 3, 0.0), "c": (3, 3, 0.6)}

    @bio.vectorized
    def loss(rng, mean, x, y, kind):
        best_x, best_y, least = kinds[kind]
        return least + 0.3 * ((x - best_x) ** 2 + (y - best_y) ** 2) + rng.normal(mean / 50, 0.3)

    options = {"over": {"x": (0, 10), "y": (0, 10), "kind": list(kinds)}, "var_name": None}
    found = [quietly(optimize, loss, seed=i, goal="min", budget=1500, **options) for i in range(6)]
    assert sum(bio.best(x)["kind"] == "b" for x in found) >= 4


def test_a_best_value_at_the_end_of_its_range_is_warned_of():
    with pytest.warns(bio.SearchWarning, match="'stock' lies at an end"):
        found = optimize(over={"stock": range(10, 41)}, budget=1000)
    assert bio.best(found) == {"stock": 40}


@pytest.mark.slow
def test_bounds_that_nothing_meets_get_a_plain_answer():
    with pytest.warns(bio.SearchWarning) as seen:
        found = optimize(over={"stock": (0, 40)}, subject_to={"short": (None, 1)}, budget=1000)
    assert any("No settings were found that keep short at most 1" in str(x.message) for x in seen)
    with pytest.warns(bio.NotEstimableWarning, match="none is best"):
        assert bio.best(found) is None


def test_a_search_with_too_few_rounds_says_that_it_has_not_settled():
    with pytest.warns(bio.SearchWarning, match="not settled"):
        optimize(budget=48, self_check=False)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["raise", "nan"])
def test_candidates_that_fail_are_reported_and_the_search_goes_on(fault):
    def fragile(rng, mean, stock):
        if stock > 70:
            return {"profit": np.nan if fault == "nan" else 1 / 0}
        return {"profit": 4 * min(rng.normal(mean, 8), stock) - stock}

    with pytest.warns(bio.SearchWarning, match="candidates failed") as seen:
        found = optimize(fragile)
    assert ("ZeroDivisionError" if fault == "raise" else "was NaN") in str(seen[-1].message)
    assert bio.best(found)["stock"] == pytest.approx(BEST_STOCK, abs=6)
    search = found["search"]
    np.testing.assert_array_equal(search["search_error"] != "", search["stock"] > 70)
    np.testing.assert_array_equal(np.isnan(search["profit"]), search["stock"] > 70)


def test_a_simulator_that_always_fails_gives_its_error_early():
    calls = []

    def broken(rng, mean, stock):
        calls.append(stock)
        raise KeyError("prize")

    with pytest.raises(bio.SimulationError, match="KeyError: 'prize'"):
        optimize(broken)
    assert len(calls) < 500


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"over": None}, "either over="),
        ({"over": {"stock": (5, 1)}}, "lower first"),
        ({"over": {"stock": (1, 2, 3)}}, "as a list"),
        ({"over": {"stock": []}}, "list with values"),
        ({"over": {"stock": [len, max]}}, "List names"),
        ({"over": {"stock": [5]}}, "only one candidate"),
        ({"over": {"stok": (0, 9)}}, "Did you mean 'stok'"),
        ({"over": {f"x{i}": (0, 1) for i in range(31)}}, "at most 30 settings"),
        ({"where": lambda stock: stock < 0}, "refused nearly all"),
        ({"where": lambda price: True}, "'price', which is not in over"),
        ({"constants": {"stock": 3}}, "Both over and constants"),
        ({"baseline": {"price": 3}}, "a value for each of 'stock'"),
        ({"scenarios": {1: {"stock": 1}, 2: {"stock": 2}}, "baseline": 3}, "name one of"),
        ({"budget": 20}, r"too small for this search. Give \d+ or more"),
        ({"var_name": None}, "Pass var_name="),
        ({"var_name": "loss"}, "no output 'loss'"),
        ({"subject_to": {"late": (0, 1)}}, "no output 'late'"),
        ({"quantile": 90}, "quantile must"),
        ({"goal": "best"}, "goal must"),
    ],
)
def test_bad_input_gets_a_clear_error(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        optimize(**options)
