"""``summary`` of a decision function's table holds that table's own figures."""

import pickle

import numpy as np
import pytest
import xarray as xr
from helpers import RNG, shifted

import bayes_io as bio

STATS = ["estimate", "mcse", "lower", "upper"]


def observe(rng, x, k):
    return rng.normal(x, k**-0.5)


@pytest.fixture(scope="module")
def result():
    def simulator(rng, a, b, share):
        gain = rng.normal(0.5 + 2 * a + b)
        return {"net<b>": share * gain, "load": rng.normal([share + a, share + b], 0.5) / 10}

    a, b = RNG(0).normal(size=(2, 2, 500))
    dims, attrs = ("chain", "draw"), {"draw_dependence": "independent"}
    draws = xr.Dataset({"a": (dims, a), "b": (dims, b)}, attrs=attrs)
    scenarios = {"low": {"share": 1}, "mid": {"share": 2}, "high": {"share": 4}}
    return bio.simulate(simulator, draws, scenarios=scenarios, random_seed=shifted(1))


def stats_of(row, name):
    return row[[name, f"mcse_{name}", f"{name}_lower", f"{name}_upper"]].to_numpy(float)


@pytest.mark.slow
def test_a_comparison_has_a_row_for_each_scenario_and_names_the_best(result):
    choice = bio.compare(result, goal="max", subject_to={"load": (None, 0.3)})
    table = bio.summary(choice)
    assert table["feasible"].to_dict() == {"low": True, "mid": True, "high": False}
    row = table.loc["low"]
    expected = choice["difference"].sel(scenario="low", versus="mid", stat=STATS)
    np.testing.assert_array_equal(stats_of(row, "difference"), expected)
    for name in "probability_best", "probability_feasible", "expected_regret":
        np.testing.assert_array_equal(stats_of(row, name), choice[name].sel(scenario="low"))
    text = repr(table)
    assert "“mid” has the highest expected net<b> of those that keep load at most 0.3" in text
    assert max(map(len, text.splitlines())) <= 100
    assert "net<b>" not in table._repr_html_()
    assert repr(pickle.loads(pickle.dumps(table))) == text
    table["mine"] = 1
    assert "mine" in repr(table)


def test_a_comparison_that_nothing_meets_says_so(result):
    with pytest.warns(bio.NotEstimableWarning):
        choice = bio.compare(result, goal="max", subject_to={"load": (None, -1)})
    assert "No scenario is expected to keep load at most -1" in repr(bio.summary(choice))
    assert "difference" not in bio.summary(choice)


def test_tables_of_outputs_are_labelled_by_element(result):
    shares = bio.attribute(result)
    table = bio.summary(shares, var_name="load")
    assert len(table) == 3 * 2 * 3
    expected = shares["load"].sel(scenario="mid", input="b")[:, 1]
    np.testing.assert_array_equal(stats_of(table.loc["load[mid, 1]", "b"], "share"), expected)
    assert f"{expected[0].item():.0%}" in repr(table)

    value = bio.value_of_data(result, "a", [1, 4], observe=observe, var_names="net<b>")
    row = bio.summary(value).loc["net<b>[high]", 4]
    expected = value["net<b>"].sel(scenario="high", k=4)
    np.testing.assert_array_equal(stats_of(row, "variance_removed"), expected)
    assert "observations of a" in repr(bio.summary(value))

    median = bio.quantile(result.predictions["net<b>"], 0.5)
    assert bio.summary(median)["estimate"].tolist() == median.values[0, 0].tolist()
    with pytest.raises(ValueError, match="no output 'x'"):
        bio.summary(shares, var_names="x")
    with pytest.raises(ValueError, match="ci_prob"):
        bio.summary(shares, ci_prob=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("inputs", ["a", {"a": "a", "b": "b"}])
@pytest.mark.parametrize("k", [None, 2, [1, 4]])
def test_values_of_information_of_every_shape(result, inputs, k):
    value = bio.value_of_information(
        result, inputs, goal="max", var_name="net<b>", k=k, observe=k and observe
    )
    table = bio.summary(value)
    assert table["value"].tolist() == value.sel(stat="estimate").values.ravel().tolist()
    assert table.index.names == (["input"] if k is None else ["input", "k"])
    assert ("EVPPI" if k is None else "EVSI") in repr(table)


def test_information_about_a_cost_is_worth_a_reduction(result):
    value = bio.value_of_information(result, "a", goal="min", var_name="net<b>")
    assert "expected reduction in net<b>" in repr(bio.summary(value))


def test_a_plan_is_one_row(result):
    plan = bio.plan(result, budget=9000, var_name="net<b>", coords={"scenario": "low"})
    assert bio.summary(plan).to_dict("records") == [plan]
    assert "9,000" in repr(bio.summary(plan))
