"""Runs that are lost, failed or repeated, and rows that belong elsewhere."""

import numpy as np
import pandas as pd
import pytest
from helpers import RNG, ar1, assert_coverage, assert_near, gamma_draws, shifted

import bayes_io as bio
from bayes_io.stats.checks.missingness import dependence
from bayes_io.warning_log import WarningLog

SCENARIOS = {"a": {"gain": 0}, "b": {"gain": 1}, "c": {"gain": 3}}


def finished(draws, seed=1, **options):
    table = bio.design(draws, scenarios=SCENARIOS, random_seed=shifted(seed), **options)
    return table.assign(y=RNG(seed).normal(table["rate"] + table["gain"]))


def read(table, **options):
    """Return the result, and its warnings by category."""
    with WarningLog(show=()) as log:
        result = bio.from_table(table, outputs="y", **options)
    return result, {kind: message for message, kind in log}


@pytest.mark.parametrize("with_draws", [True, False])
def test_one_lost_run_is_named_and_the_rest_are_compared(with_draws):
    draws = gamma_draws(200, 4)
    table = finished(draws)
    result, said = read(table.drop(index=1300), draws=draws if with_draws else None)
    assert (
        "1 run is lost: chain 1, draw 16, replication 1, scenario 'b'" in said[bio.LostRunsWarning]
    )
    assert result.predictions["y"].shape == (4, 199, 2, 3)
    # Each draw that is kept is still beside its own runs.
    by_rate = table.groupby("rate")["y"].sum()[result.posterior["rate"].values.ravel()]
    np.testing.assert_allclose(result.predictions["y"].values.reshape(796, -1).sum(1), by_rate)
    with pytest.warns(bio.LostRunsWarning):
        choice = bio.compare(result, goal="max")
    assert_near(choice["difference"].sel(scenario="c", versus="a"), 3)


def test_failed_repeated_and_wholly_lost_draws_are_listed(tmp_path):
    draws = gamma_draws(100)
    table = finished(draws).astype({"y": object})
    again = table.loc[[0, 30]].assign(y=[99.0, 5.0])
    table.loc[[30, 60, 90], "y"] = [None, "#DIV/0!", "inf"]
    pd.concat([table[:-6], again]).to_csv(tmp_path / "runs.csv", index=False)
    result, said = read(tmp_path / "runs.csv", draws=draws)
    listed = bio.load(bio.save(result, tmp_path / "result.nc")).unused_runs
    assert listed["cause"].values.tolist() == ["failed"] * 2 + ["lost"] * 6 + ["repeated"]
    assert listed["draw"].values.tolist() == [10, 15, *[99] * 6, 0]
    assert listed["row"].values[0] == "row 62 of runs.csv"
    assert "the first of each is used" in said[bio.LostRunsWarning]
    assert result.predictions["y"][0, [0, 5], 0, 0].values.tolist() == [table["y"][0], 5.0]


def test_a_lost_file_or_scenario_leaves_the_others():
    draws = gamma_draws(100, 4)
    table = finished(draws)
    result, said = read(table[table["chain"] != 2], draws=draws)
    np.testing.assert_array_equal(result.posterior["rate"], draws["rate"][[0, 1, 3]])
    assert "600 runs are lost" in said[bio.LostRunsWarning]
    result, said = read(table.assign(y=table["y"].where(table["scenario"] != "b")), draws=draws)
    assert result.predictions["y"].sizes["draw"] == 100
    assert "The scenario 'b' has too few runs" in said[bio.LostRunsWarning]


@pytest.mark.slow
def test_a_budgets_lost_draw_is_named():
    draws = gamma_draws(500)
    table = finished(draws, budget=100)
    chain, draw = table.loc[0, ["chain", "draw"]]
    result, said = read(table.query("chain != @chain or draw != @draw"), draws=draws)
    assert f"lost: chain {chain}, draw {draw}, replication 0" in said[bio.LostRunsWarning]
    assert_near(result.estimates["y"].sel(quantity="mean"), [10, 11, 13])
    assert "real_runs" in read(table.drop(columns="seed"), draws=draws)[0].estimates.attrs
    with pytest.raises(ValueError, match="has a budget"):
        read(table)


@pytest.mark.parametrize("side", ["high", "both"])
def test_losses_that_depend_on_an_input_are_warned_of(side):
    draws = gamma_draws(300).assign(other=lambda x: x["rate"] * 0 + RNG(5).random((2, 300)))
    table = finished(draws)
    ranks = table["rate"].rank(pct=True)
    risky = ranks > 0.9 if side == "high" else abs(ranks - 0.5) > 0.45
    _, said = read(table[~(risky & (RNG(2).random(len(table)) < 0.3))], draws=draws)
    assert "depends on 'rate'" in said[bio.InformativeLossWarning]


@pytest.mark.parametrize("pattern", ["scattered", "a stretch", "one"])
def test_losses_by_chance_are_seldom_warned_of_even_in_a_slow_chain(pattern):
    rng, alarms = RNG(1), 0
    for _ in range(300):
        lost = np.roll(np.arange(400) < {"one": 1}.get(pattern, 40), rng.integers(400)) * 1.0
        lost = rng.permutation(lost) if pattern == "scattered" else lost
        alarms += dependence(lost, [ar1(rng, 0.9, (2, 400)).T])[0] <= 0.02
    assert_coverage(300 - alarms, 300, 0.98)


@pytest.mark.parametrize("form", ["%.2f", "%.4g", "%.2e", "%.0f"])
def test_rounded_inputs_still_match(form, tmp_path):
    draws = gamma_draws(100)
    finished(draws).to_csv(tmp_path / "runs.csv", index=False, float_format=form)
    result = bio.from_table(tmp_path / "runs.csv", outputs="y", draws=draws)
    np.testing.assert_array_equal(result.posterior["rate"], draws["rate"])


def test_rounding_that_leaves_no_uncertainty_is_warned_of():
    draws = gamma_draws(100) / 1000
    _, said = read(finished(draws).round(1), draws=draws)
    assert "rounds 'rate' so coarsely" in said[bio.ReadingWarning]


def test_rows_of_another_design_are_refused():
    draws, others = gamma_draws(100), gamma_draws(100, seed=9)
    table = finished(draws)
    for mixed in finished(draws, seed=2), finished(others):
        for given in draws, None:
            with pytest.raises(ValueError, match="another design"):
                read(pd.concat([table[:900], mixed[900:]]), draws=given)
    with pytest.raises(ValueError, match=r"does not belong to these draws.*Its 'rate' is"):
        read(table.round(2), draws=others)
    with pytest.raises(ValueError, match="Its seeds show other draws"):
        read(table.drop(columns="rate"), draws=-draws)
    with pytest.raises(ValueError, match="no such chain and draw"):
        read(table, draws=draws.isel(draw=slice(50)))
    table.loc[7, "rate"] += 0.37
    with pytest.raises(ValueError, match="at row 7 of the DataFrame"):
        read(table, draws=draws)
