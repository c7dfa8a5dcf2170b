"""``emulate`` from its runs to its files. ``make reproduce`` measures its accuracy."""

import logging
import re
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from helpers import RNG, assert_coverage, assert_near, gamma_draws, load_model, shifted
from scipy import stats

import bayes_io as bio
from bayes_io.results.container import groups_of
from bayes_io.simulation import progress

SCENARIOS = {"stay": {"share": 0.2}, "go": {"share": 1.0}}


def normals(seed=0):
    a, b = RNG(seed).normal(size=(2, 4, 500))
    dims = ("chain", "draw")
    return xr.Dataset({"a": (dims, a), "b": (dims, b)}, attrs={"draw_dependence": "independent"})


def profit(rng, a, b, share):
    """Its expectation is share × N(1, 5), and its noise has variance share²."""
    return {"profit": share * rng.normal(1 + 2 * a + b), "orders": rng.poisson(np.exp(2 + b / 3))}


def orders(rng, rate):
    return rng.poisson(10 * rate)


@pytest.fixture(scope="module")
def result():
    return bio.emulate(profit, normals(), scenarios=SCENARIOS, random_seed=shifted(1))


def test_every_table_agrees_with_the_closed_form(result):
    go, z = {"scenario": "go"}, stats.norm.ppf([0.025, 0.975])
    assert_near(bio.estimate(result)["profit"].sel(go), [1, 5, 1, 6, 5, 5 / 6])
    for of, variance in ("expectation", 5), ("outcome", 6):
        ends = bio.quantile(result, [0.025, 0.975], of=of)["profit"].sel(go)
        assert_near(ends, 1 + z * np.sqrt(variance))
        assert (ends.sel(stat="mcse") < 0.35).all()
    assert_near(bio.attribute(result, var_names="profit")["profit"].sel(go), [0.8, 0.2, 0])
    seen = bio.value_of_data(
        result, "a", 1, observe=lambda rng, a, k: rng.normal(a), var_names="profit"
    )
    assert_near(seen["profit"].sel(go), 4 / 2)
    choice = bio.compare(result, goal="max", var_name="profit")
    assert_near(choice["difference"].sel(scenario="go", versus="stay"), 0.8)
    assert_near(choice["probability_best"].sel(go), stats.norm.cdf(1 / np.sqrt(5)))


@pytest.mark.slow
def test_the_summary_holds_the_same_figures_as_the_other_tables(result):
    row = bio.summary(result).loc["orders[go]"]
    for of, kind in ("expectation", "credible"), ("outcome", "prediction"):
        ends = bio.quantile(result, [0.025, 0.975], of=of)["orders"].sel(
            scenario="go", stat="estimate"
        )
        np.testing.assert_allclose(row[[f"{kind}_lower", f"{kind}_upper"]], ends)
    assert row["prediction_upper"] % 1 == 0
    assert "Emulated from 196 runs" in repr(bio.summary(result))


@pytest.mark.slow
def test_error_bars_are_those_of_the_real_runs_and_not_of_the_draws():
    """With next to no parametric variance, the mean is known only as 196 runs know it."""
    with pytest.warns(bio.EmulatorWarning, match="noise"):  # about seven studies in ten
        results = [
            bio.emulate(lambda rng, a: rng.normal(a / 100), normals(), random_seed=shifted(seed))
            for seed in range(9)
        ]
    mcse = [x["estimates"]["output"].sel(quantity="mean", stat="mcse") for x in results]
    assert 0.8 < np.median(mcse) * np.sqrt(196) < 1.6


@pytest.mark.slow
@pytest.mark.parametrize(("budget", "replications", "self_check"), [(60, 1, True), (90, 3, False)])
def test_the_budget_counts_every_call(budget, replications, self_check):
    calls = []

    def counted(rng, rate):
        calls.append(rate)
        return orders(rng, rate)

    options = {"replications": replications, "self_check": self_check, "random_seed": shifted(1)}
    bio.emulate(counted, gamma_draws(200), budget=budget, **options)
    assert len(calls) == budget


@pytest.mark.slow
def test_a_budget_beyond_the_draws_goes_on_replications():
    result = bio.emulate(orders, gamma_draws(20), budget=400, random_seed=shifted(1))
    counts = pd.Series(
        result["real_runs"]["of_draw"] + 20 * result["real_runs"]["of_chain"]
    ).value_counts()
    assert 360 <= counts.sum() <= 396
    assert counts.min() >= 8


@pytest.mark.slow
def test_real_runs_are_those_that_simulate_makes_and_are_kept_apart(result):
    assert "predictions" not in groups_of(result)
    real = groups_of(result)["real_runs"]
    nested = bio.simulate(profit, normals(), scenarios=SCENARIOS, random_seed=shifted(1))[
        "predictions"
    ]
    where = {dim: real[f"of_{dim}"].variable for dim in ("chain", "draw", "replication")}
    for name in "profit", "orders":
        np.testing.assert_array_equal(real[name], nested[name].sel(where))
        assert real[name].dtype == nested[name].dtype


@pytest.mark.slow
@pytest.mark.parametrize("group", ["real_runs", "emulated_outcomes", "emulated_expectations"])
def test_no_group_passes_for_a_sample(result, group):
    for part in result[group], result[group]["profit"]:
        with pytest.raises(ValueError, match="whole result"):
            bio.summary(part)


def test_what_needs_real_runs_on_every_draw_says_so(result):
    with pytest.raises(ValueError, match="not emulate"):
        bio.plan(result, budget=1000, var_name="profit", coords={"scenario": "go"})
    with pytest.raises(ValueError, match="not emulate"):
        bio.batching.region(result)


@pytest.mark.slow
def test_it_is_saved_whole_as_format_2(result, tmp_path):
    path = bio.save(result, tmp_path / "result.nc")
    assert bio.load(path).attrs == result.attrs
    assert result.attrs["format_version"] == 2
    for opened in bio.load(path), az.from_netcdf(path):
        for name, group in groups_of(result).items():
            xr.testing.assert_equal(groups_of(opened)[name], group)
        pd.testing.assert_frame_equal(bio.summary(opened), bio.summary(result))


@pytest.mark.slow
def test_plots_and_the_report_show_it(result, tmp_path):
    ax = bio.plot_emulator(result, var_name="profit", coords={"scenario": "go"})
    predicted, real = ax.lines[-1].get_data()
    np.testing.assert_array_equal(real, result["real_runs"]["profit"].sel(scenario="go"))
    assert np.std(real - predicted) == pytest.approx(1, abs=0.2)
    for plot in bio.plot_predictive, bio.plot_scenarios, bio.plot_variance, bio.plot_convergence:
        assert plot(result).has_data()
    plt.close("all")
    page = bio.report(result, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "196 real runs" in page
    assert "had not seen" in page


@pytest.mark.slow
def test_weights_are_followed_and_draws_without_any_are_never_run():
    a = RNG(0).normal(0, 2, size=(4, 1000))
    weight = np.where(a < -5, -np.inf, stats.norm.logpdf(a, 1) - stats.norm.logpdf(a, 0, 2))

    def level(rng, a):
        assert a >= -5
        return rng.normal(a, 0.5)

    draws = xr.Dataset({"a": (("chain", "draw"), a), "log_weight": (("chain", "draw"), weight)})
    result = bio.emulate(level, draws, budget=100, random_seed=shifted(1))
    assert_near(bio.quantile(result, [0.025, 0.975], of="expectation")["level"], [-0.96, 2.96])
    with pytest.raises(ValueError, match="emulated"):
        bio.resample(result)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["vectorized", "compiled", "by name"])
def test_every_form_of_simulator(form):
    with pm.Model() as model:
        pm.Poisson("orders", 10 * pm.Gamma("rate", 20, 2))
    simulator = "orders" if form == "by name" else getattr(bio, form)(orders)
    options = {"model": model} if form == "by name" else {}
    result = bio.emulate(simulator, gamma_draws(1000), budget=80, random_seed=shifted(1), **options)
    assert_near(result["estimates"]["orders"][:3], [100, 500, 100])


@pytest.mark.slow
def test_labelled_arrays_and_odd_outputs():
    def week(rng, rate):
        sold = pd.Series(
            rng.poisson(rate * np.array([5, 10])), pd.Index(["mon", "tue"], name="day")
        )
        return {"sold": sold, "fixed": 7, "never": False, "broken": np.nan if rate > 12 else 1.0}

    with pytest.warns(bio.NonFiniteWarning, match=r"of the 56 values of 'broken'"):
        result = bio.emulate(week, gamma_draws(500), budget=60, random_seed=shifted(1))
    with pytest.warns(bio.BayesIOWarning):
        table = bio.summary(result)
    assert table["mean"].values == pytest.approx([50, 100, 7, 0, np.nan], rel=0.08, nan_ok=True)
    assert table.loc["fixed", ["credible_lower", "prediction_upper"]].tolist() == [7, 7]
    assert table.loc["never", "monte_carlo_upper"] > 3 / 56
    ax = bio.plot_predictive(result, var_name="sold", coords={"day": "tue"})
    assert ax.lines[0].get_xdata()[0] == pytest.approx(table.loc["sold[tue]", "mean"])
    plt.close("all")


@pytest.mark.slow
def test_a_deterministic_simulator_is_interpolated():
    result = bio.emulate(
        lambda rng, a, b: np.exp(a / 2) + b, normals(), budget=100, random_seed=shifted(1)
    )
    exact = np.exp(normals()["a"] / 2) + normals()["b"]
    members = result["emulated_expectations"]["output"]
    errors = np.abs(members.mean("emulator_member") - exact)
    assert errors.median() < 0.005
    assert (errors > 3 * members.std("emulator_member")).mean() < 0.03
    assert result["estimates"]["output"].sel(quantity="stochastic_variance", stat="estimate") == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
def test_workers_and_interruptions_change_nothing(tmp_path):
    draws, options, calls = gamma_draws(200), {"budget": 60, "self_check": False}, []

    def fragile(rng, rate):
        calls.append(rate)
        if len(calls) == 45:
            raise KeyboardInterrupt
        return {"orders": orders(rng, rate)}

    with pytest.raises(KeyboardInterrupt):
        bio.emulate(fragile, draws, checkpoint=tmp_path, random_seed=shifted(1), **options)
    resumed = bio.emulate(fragile, draws, checkpoint=tmp_path, **options)
    assert resumed.attrs["random_seed"] == shifted(1)
    with ThreadPoolExecutor(2) as threads:
        for where in {}, {"workers": 2}, {"executor": threads}:
            again = bio.emulate(orders, draws, random_seed=shifted(1), **where, **options)
            pd.testing.assert_frame_equal(bio.summary(again), bio.summary(resumed))
    with pytest.raises(bio.CheckpointError, match="the draws"):
        bio.emulate(fragile, gamma_draws(200, seed=1), checkpoint=tmp_path, **options)


def test_a_failed_run_is_named_by_its_own_draw():
    draws = gamma_draws(200)

    def fails(rng, rate):
        return 1 / int(rate < 12)

    with pytest.raises(bio.SimulationError) as caught:
        bio.emulate(fails, draws, budget=60, random_seed=shifted(1))
    chain, draw = (
        int(str(caught.value).split(f"{x}=")[1].split(",")[0]) for x in ("chain", "draw")
    )
    assert draws["rate"][chain, draw] >= 12


@pytest.mark.parametrize(
    ("draws", "options", "message"),
    [
        (200, {"budget": 10}, "at least 30"),
        (5, {}, "20 draws"),
        (200, {"replications": 20}, "fewer"),
    ],
)
def test_too_little_to_fit_is_refused_before_any_run(draws, options, message):
    with pytest.raises(ValueError, match=message):
        bio.emulate(lambda rng, rate: 1 / 0, gamma_draws(draws), **options)


def test_simulate_says_once_that_it_will_take_long(monkeypatch, caplog):
    """By a clock that each run advances, so that nothing here depends on the machine's speed."""
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    def timed(rng, rate, first, later):
        now[0] += later if now[0] else first
        said.append(len(caplog.records))
        return rng.poisson(rate)

    with caplog.at_level(logging.WARNING, "bayes_io"):
        for first, later, notices in (1000, 0.1, 0), (9, 9, 1):
            now[0], said = 0.0, []
            constants = {"first": first, "later": later}
            bio.simulate(timed, gamma_draws(500), constants=constants, random_seed=shifted(1))
            assert said[6] == said[-1] == notices
    (message,) = caplog.messages
    assert all(words in message for words in ("about 5 hours", "emulate", "workers"))
    assert progress._duration(700) == "12 minutes"


@pytest.mark.slow
def test_the_clinics_recursion_gives_the_simpy_models_numbers():
    from validation.slow import clinic

    study = load_model("clinic")
    inputs = {stage: (np.log(median), sigma) for stage, (median, sigma) in study.STAGES.items()}
    inputs |= {"rate": 0.17, "trauma": 0.12, "needs_treatment": 0.6}
    for seed in range(5):
        day = study.simulator(RNG(seed), **inputs, staff=study.STAFF)
        assert clinic(RNG(seed), **inputs) == pytest.approx(day["minutes_in_clinic"])


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.0, 3.0])
def test_the_budget_that_a_warning_names_is_enough(noise):
    """A noisy study may not warn at all, and may need its advice followed more than once."""
    draws = {"x": RNG(0).normal(size=(4, 500, 20))}

    def wide(rng, x):
        return rng.normal(x.mean() * 20**0.5, noise) + np.sin(2 * x[0]) * (not noise)

    def named(budget, seed):
        with warnings.catch_warnings(record=True, action="always") as caught:
            bio.emulate(wide, draws, budget=budget, random_seed=shifted(seed))
        said = " ".join(str(x.message) for x in caught if x.category is bio.EmulatorWarning)
        return said and int(re.search(r"A budget of about ([\d,]+)", said)[1].replace(",", ""))

    budgets = [60, next(filter(None, (named(60, seed) for seed in range(12))))]
    while larger := named(budgets[-1], 20 + len(budgets)):
        budgets.append(larger)
        assert len(budgets) <= (6 if noise else 3)
    assert (np.diff(budgets) > 0).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_io.EmulatorWarning")  # the noise dwarfs the input
def test_a_difference_of_quantiles_is_covered():
    def cost(rng, a, shift, noise):
        return shift + 0.3 * a + noise * rng.normal()

    scenarios = {"wide": {"shift": 0, "noise": 2}, "narrow": {"shift": 0.5, "noise": 1}}
    truth = 0.5 + stats.norm.ppf(0.9) * (np.hypot(0.3, 1) - np.hypot(0.3, 2))
    hits = 0
    for seed in range(30):
        runs = bio.emulate(
            cost, normals(seed), scenarios=scenarios, budget=200, random_seed=shifted(seed)
        )
        table = bio.compare(runs, goal="min", quantile=0.9)["difference"]
        lower, upper = table.sel(scenario="narrow", versus="wide").values[2:]
        hits += lower <= truth <= upper
    assert_coverage(hits, 30, 0.9)
