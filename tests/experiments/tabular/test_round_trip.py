"""A design, run elsewhere and read back, against closed forms and ``simulate``."""

import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from helpers import RNG, ROOT, assert_coverage, assert_near, gamma_draws, shifted
from scipy import stats

import bayes_io as bio
from bayes_io.cli import main

SCENARIOS = {"lean": {"stock": 10}, "safe": {"stock": 14}}


def shop(rng, rate, stock):
    sold = min(rng.poisson(rate), stock)
    return {"sold": sold, "profit": 5 * sold - stock}


def run(table):
    made = [shop(np.random.default_rng(x.seed), x.rate, x.stock) for x in table.itertuples()]
    return table.join(pd.DataFrame(made))


def test_a_design_has_a_row_for_each_run_and_seeds_that_scenarios_share():
    draws = gamma_draws(2000)
    table = bio.design(draws, scenarios=SCENARIOS, replications=3, random_seed=shifted(1))
    assert list(table) == ["chain", "draw", "replication", "scenario", "seed", "rate", "stock"]
    assert len(table.drop_duplicates(["chain", "draw", "replication", "scenario"])) == 24_000
    np.testing.assert_array_equal(table["rate"], draws["rate"].values[table.chain, table.draw])
    assert (table["stock"] == table["scenario"].map({"lean": 10, "safe": 14})).all()
    lean, safe = (x["seed"].to_numpy() for _, x in table.groupby("scenario"))
    np.testing.assert_array_equal(lean, safe)
    assert len(set(lean)) == 12_000
    assert 1 <= lean.min() < lean.max() < 2**31
    # The first number of the simplest generator in use is uniform, and unrelated to the next run's.
    first = lean * 16807 % (2**31 - 1) / (2**31 - 1)
    assert stats.kstest(first, "uniform").pvalue > 1e-4
    assert stats.pearsonr(first[1:], first[:-1]).pvalue > 1e-4
    again = [bio.design(draws, replications=3, random_seed=shifted(x))["seed"] for x in (1, 2)]
    assert [np.mean(x == lean) for x in again] == [1, 0]


def test_arrays_become_labelled_columns_and_come_back_as_arrays():
    values = RNG(1).normal(size=(2, 100, 2, 3))
    coords = {"ward": ["north", "south"], "hour": [8, 9, 10]}
    draws = xr.Dataset({"load": (("chain", "draw", "ward", "hour"), values)}, coords)
    scenarios = {1: {"staff": [2, 3]}, 2: {"staff": [4, 1]}}
    table = bio.design(draws, scenarios=scenarios, constants={"rule": "fifo"})
    np.testing.assert_array_equal(table["load[south, 9]"][::4], values[..., 1, 1].ravel())
    assert table.loc[1, ["staff[0]", "staff[1]", "rule"]].tolist() == [4, 1, "fifo"]
    for hour in 8, 9:
        table[f"wait[{hour}]"] = table["staff[0]"] + RNG(hour).normal(table[f"load[north, {hour}]"])
    result = bio.from_table(table, outputs="wait")
    np.testing.assert_array_equal(result.posterior["load"], values)
    assert result.predictions["wait"].shape == (2, 100, 2, 2, 2)
    chosen = bio.best(result, goal="min", coords={"wait_dim_0": 9})
    assert chosen == {"staff": [2, 3], "rule": "fifo"}


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("with_draws", [True, False])
def test_any_order_and_any_split_into_files_gives_the_same_runs(suffix, with_draws, tmp_path):
    draws = gamma_draws(100)
    table = run(bio.design(draws, scenarios=SCENARIOS, random_seed=shifted(1)))
    mixed, files = table.sample(frac=1, random_state=RNG(2)).round(3), []
    for i, part in enumerate([mixed[:300], mixed[300:].iloc[:, ::-1]]):
        files.append(tmp_path / f"{i}.{suffix}")
        getattr(part, f"to_{suffix.replace('xlsx', 'excel')}")(files[-1], index=False)
    result = bio.from_table(files, outputs=["sold", "profit"], draws=draws if with_draws else None)
    found = result.predictions["profit"].sel(scenario=list(SCENARIOS))
    np.testing.assert_array_equal(found.values.ravel(), table["profit"])
    np.testing.assert_allclose(
        result.posterior["rate"], draws["rate"], atol=6e-4 * (not with_draws)
    )
    assert result.attrs["method"] == ("iid" if with_draws else "ob1")


@pytest.mark.parametrize("budget", [None, pytest.param(300, marks=pytest.mark.slow)])
def test_through_a_file_the_estimates_are_those_of_simulate(budget, tmp_path):
    draws, seed = gamma_draws(1000), shifted(1)
    table = bio.design(draws, scenarios=SCENARIOS, budget=budget, random_seed=seed)
    assert len(table) == 2 * (budget or 4000)
    run(table).to_csv(tmp_path / "runs.csv", index=False)
    with bio.warning_log.WarningLog(show=()):
        result = bio.from_table(tmp_path / "runs.csv", outputs="profit", draws=draws)
    direct = bio.simulate(shop, draws, scenarios=SCENARIOS, replications=20, random_seed=seed)
    assert ("real_runs" in bio.results.container.groups_of(result)) == bool(budget)
    for quantity in "mean", "parametric_variance", "stochastic_variance":
        truth = direct.estimates["profit"].sel(quantity=quantity, stat="estimate").values
        assert_near(result.estimates["profit"].sel(quantity=quantity), truth, 5)


@pytest.mark.slow
def test_a_budget_gives_error_bars_that_cover():
    """The mean of exp(a / 2) + b is exp(1 / 8), and its upper credible end is found by sampling."""
    rng, hits = RNG(1), []
    upper = np.quantile(np.exp(rng.normal(size=10**6) / 2) + rng.normal(size=10**6), 0.975)
    for _ in range(40):
        draws = dict(zip("abc", rng.normal(size=(3, 4, 500)), strict=True))
        table = bio.design(draws, budget=200, random_seed=rng)
        table["y"] = rng.normal(np.exp(table["a"] / 2) + table["b"], 0.7)
        with bio.warning_log.WarningLog(show=()):
            result = bio.from_table(table, outputs="y", draws=draws)
            end = bio.quantile(result, 0.975, of="expectation")["y"].values.ravel()
        mean = result.estimates["y"].sel(quantity="mean").values
        hits.append([mean[2] <= np.exp(1 / 8) <= mean[3], end[2] <= upper <= end[3]])
    for covered in np.sum(hits, axis=0):
        assert_coverage(covered, 40, 0.92)


def test_every_analysis_takes_the_result(tmp_path):
    draws = gamma_draws(500)
    table = run(bio.design(draws, scenarios=SCENARIOS, replications=4, random_seed=shifted(1)))
    made = bio.from_table(table, outputs="profit", draws=draws)
    result = bio.load(bio.save(made, tmp_path / "result.nc"))
    assert bio.best(result, goal="max") == {"stock": 14}
    assert bio.compare(result, goal="max").attrs["best"] == "safe"
    assert_near(bio.attribute(result)["profit"].sel(input="rate"), 1)
    assert bio.value_of_information(result, "rate", goal="max").sel(stat="estimate") > 0
    assert "safe" in bio.report(result, tmp_path / "report.html", goal="max").read_text()


def test_weighted_draws_keep_their_weights_and_are_asked_for():
    x = RNG(1).normal(0, 1.5, size=(2, 1500))
    log_weight = stats.norm.logpdf(x, 1) - stats.norm.logpdf(x, 0, 1.5)
    log_weight[0, 0] = -np.inf
    draws = {"x": x, "log_weight": log_weight}
    table = bio.design(draws, random_seed=shifted(1))
    assert len(table) == 2 * 2999
    table["y"] = RNG(2).normal(table["x"])
    result = bio.from_table(table, outputs="y", draws=draws)
    assert_near(result.estimates["y"].sel(quantity="mean"), 1)
    with pytest.raises(ValueError, match="Pass the draws that it was made from"):
        bio.from_table(table, outputs="y")


def test_percentiles_and_counts_give_what_rvs_and_arrivals_do():
    rng = RNG(1)
    with pm.Model():
        jobs = rng.lognormal(np.repeat([0, 1], 150), 0.7)
        bio.inputs.distribution("job", observed=jobs, by=np.repeat(["a", "b"], 150))
        bio.inputs.arrival_process("calls", counts=rng.poisson([20, 50, 30], size=(20, 3)))
        with bio.warning_log.WarningLog(show=()):
            draws = bio.sample(draws=100, random_seed=shifted(1))
    table = bio.design(draws, replications=5, random_seed=shifted(2))
    assert {x.partition("[")[0] for x in table.columns[5:]} == {"job", "calls"}

    row = table.filter(like="job[b, ").iloc[0]
    levels = [float(x[8:-1]) / 100 for x in row.index]
    read = np.interp(RNG(3).random(200_000), levels, row.to_numpy())
    drawn = bio.rvs(RNG(3), draws.posterior["job"].values[0, 0], 200_000, by=1)
    assert read.mean() == pytest.approx(drawn.mean(), rel=0.003)
    assert read.std() == pytest.approx(drawn.std(), rel=0.05)

    counts = table.filter(like="calls[")
    values = draws.posterior["calls"].values.reshape(400, -1).repeat(5, axis=0)
    direct = [np.histogram(bio.simulators.arrivals(rng, x), range(4))[0] for x in values]
    assert counts.shape == (2000, 3)
    assert stats.ks_2samp(counts.to_numpy()[::5], direct[::5]).pvalue.min() > 1e-4
    rates = bio.design(draws, inputs="calls", arrivals="rates").filter(like="calls[")
    np.testing.assert_allclose(rates.mean(), counts.mean(), rtol=0.05)

    table["work"] = counts.sum(axis=1) * table["job[a, P50]"]
    result = bio.from_table(table.round(2), outputs="work", draws=draws)
    with bio.warning_log.WarningLog(show=()):
        assert set(bio.attribute(result)["input"].values) == {"job", "calls", "interactions"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constants": {"seed": 1}}, "Two columns would be named 'seed'"),
        ({"constants": {"rule": len}}, "cannot hold the setting 'rule'"),
        ({"inputs": ["rat"]}, "There is no input 'rat'"),
        ({"replications": 10**6}, "too large"),
        ({"budget": 10**5}, "needs no emulator"),
        ({"arrivals": "times"}, "arrivals must be one of"),
    ],
)
def test_a_design_that_cannot_be_made_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bio.design(gamma_draws(), **options)


def test_simulate_takes_a_dataframe_of_draws():
    values = RNG(1).normal(size=(2, 200, 2))
    index = pd.MultiIndex.from_product([range(2), range(200)], names=["chain", "draw"])
    frame = pd.DataFrame(values.reshape(-1, 2), index, ["mu[a]", "mu[b]"])
    results = [
        bio.simulate(lambda rng, mu: rng.normal(mu[1]), x, random_seed=1).predictions["output"]
        for x in ({"mu": values}, frame, frame.reset_index().sample(frac=1, random_state=RNG(2)))
    ]
    np.testing.assert_array_equal(results[1:], [results[0]] * 2)
    plain = bio.simulate(lambda rng, mu: rng.normal(mu[1]), frame.reset_index(drop=True))
    assert abs(bio.summary(plain)["mean"].item()) < 0.3


@pytest.mark.parametrize("budget", [[], pytest.param(["--budget", "300"], marks=pytest.mark.slow)])
def test_the_commands_make_the_round_trip_through_javascript(budget, tmp_path, capsys):
    """The clinic's patients are Poisson, so the expected number that is turned away is known."""
    runs, done, saved = (str(tmp_path / x) for x in ("runs.csv", "done.csv", "result.nc"))
    command = ["design", str(ROOT / "models/bookings.py"), "-o", runs, "--seed", str(shifted(1))]
    assert main([*command, "--draws", "500", *budget]) == 0
    if not shutil.which("node") and not os.environ.get("CI"):
        pytest.skip("needs Node.js on the PATH")
    subprocess.run(["node", ROOT / "models/bookings.js", runs, done], check=True)
    report = ["--report", str(tmp_path / "report.html"), "--goal", "cost=min"]
    assert main(["analyze", done, "--outputs", "turned_away", "cost", "-o", saved, *report]) == 0
    assert ("emulated from" in capsys.readouterr().out) == bool(budget)

    result, booked = bio.load(saved), np.arange(200)[:, None]
    mean = (result.posterior["requests"] * result.posterior["attend"]).values.ravel()
    chances = stats.poisson.pmf(booked, mean).mean(axis=1)
    truth = chances @ np.maximum(booked - result.estimates["scenario"].values, 0)
    assert_near(result.estimates["turned_away"].sel(quantity="mean"), truth, 5)
    assert main(command) == 1
    assert "holds the draws of an earlier design" in capsys.readouterr().err
