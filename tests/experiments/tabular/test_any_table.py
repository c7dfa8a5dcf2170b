"""Tables that no design made, and files as people save them."""

import numpy as np
import pandas as pd
import pytest
from helpers import RNG, ar1, assert_coverage, assert_near

import bayes_io as bio
from bayes_io.tables import parts
from bayes_io.warning_log import WarningLog


def analysis(count=1000, seed=1):
    """A synthetic sensitivity analysis, in which 'new' gains 0.5 + 2a + b."""
    a, b = RNG(seed).normal(size=(2, count))
    frame = pd.DataFrame({"sim": np.arange(count) + 1, "a": a, "b": b})
    return frame.assign(net_usual=b, net_new=0.5 + 2 * a + 2 * b)


def test_a_sensitivity_analysis_gives_shares_and_the_value_of_information():
    wide = analysis(4000)
    long = pd.wide_to_long(wide, "net", "sim", "strategy", "_", r"\w+").reset_index()
    result = bio.from_table(long, outputs="net", inputs=["a", "b"], scenario="strategy")
    other = bio.from_table(wide, outputs="net_{scenario}", inputs=["a", "b"])
    assert result.predictions["net"].equals(other.predictions["net"])
    assert bio.summary(result)["credible_upper"].iloc[0] == pytest.approx(1.96, abs=0.2)
    assert_near(bio.attribute(result)["net"].sel(scenario="new", input=["a", "b"]), 0.5)
    assert_near(bio.value_of_information(result, "a", goal="max"), 0.5727)


def test_rows_with_the_same_inputs_are_replications():
    rng = RNG(1)
    table = pd.DataFrame({"mu": rng.normal(0, 2, 1000).repeat(4), "model": ["x"] * 4000})
    table.loc[table.index // 4 % 3 == 0, "model"] = "y"
    table["out"] = rng.normal(table["mu"], 3)
    mixed = table.sample(frac=1, random_state=rng)
    result = bio.from_table(mixed, outputs="out", inputs=["mu", "model"])
    assert result.predictions["out"].shape == (1, 1000, 4)
    split = result.estimates["out"].sel(quantity=["parametric_variance", "stochastic_variance"])
    assert_near(split, [4, 9])
    assert result.posterior["model"].sel(model_dim_0="y").sum() == 334


def test_a_draw_that_a_sampler_repeated_keeps_its_weight():
    x = np.repeat(values := RNG(1).normal(size=900), 1 + 2 * (values > 0.5))
    with WarningLog(show=()):
        result = bio.from_table(pd.DataFrame({"x": x, "y": 2 * x}), outputs="y", inputs="x")
    assert result.estimates["y"].values[0, 0] == pytest.approx(2 * x.mean())


@pytest.mark.slow
def test_the_rows_of_a_slow_chain_get_error_bars_that_cover():
    rng, hits = RNG(1), 0
    for _ in range(150):
        table = pd.DataFrame({"x": ar1(rng, 0.9, 1000).repeat(2)})
        with WarningLog(show=()):
            result = bio.from_table(table.assign(y=rng.normal(table.x)), outputs="y", inputs="x")
        hits += result.estimates["y"].values[0, 2] <= 0 <= result.estimates["y"].values[0, 3]
    assert_coverage(hits, 150, 0.94)


def test_noise_is_not_taken_for_the_inputs_doing():
    table = analysis().assign(y=lambda x: RNG(2).normal(x["a"]))
    result = bio.from_table(table, outputs="y", inputs="a")
    with pytest.warns(bio.NotEstimableWarning, match="deterministic=True"):
        assert np.isnan(bio.summary(result)["credible_lower"].item())
    told = bio.from_table(table, outputs="y", inputs="a", deterministic=True)
    assert bio.summary(told)["parametric_share"].item() == 1
    twice = pd.concat([table, table])
    with pytest.warns(bio.ReadingWarning, match="does not use each row's seed"):
        bio.from_table(twice, outputs="y", inputs="a")
    with pytest.raises(ValueError, match="not deterministic"):
        bio.from_table(twice.assign(y=np.arange(2000)), outputs="y", inputs="a", deterministic=True)


def test_guesses_and_a_sorted_table_are_warned_of():
    table = analysis().drop(columns="net_usual")
    with pytest.warns(bio.ReadingWarning, match="The columns 'a', 'b' are taken as the inputs"):
        bio.from_table(table, outputs="net_new")
    with WarningLog(show=()) as log:
        bio.from_table(table.sort_values("a"), outputs="net_new", inputs=["a", "b"])
    assert any("sorted by 'a'" in message for message, _ in log)


def test_several_columns_name_a_scenario_and_a_run_listed_twice_counts_once():
    grid = pd.MultiIndex.from_product([RNG(1).normal(size=200), [0, 1], [5, 9], [20, 40]])
    table = grid.to_frame(index=False, name=["mu", "replication", "s", "S"])
    table["cost"] = RNG(2).normal(table["mu"] + table["s"] - table["S"])
    with pytest.warns(bio.LostRunsWarning, match="8 runs are repeated"):
        result = bio.from_table(
            [table, table[:8]], outputs="cost", inputs="mu", scenario=["s", "S"]
        )
    assert result.predictions["cost"].shape == (1, 200, 2, 4)
    assert bio.best(result, goal="min") == {"s": 5, "S": 40}


def plain(table, **options):
    return table.to_csv(index=False, **options)


def with_formats(table):
    cells = {"Cost (£/day)": lambda x: f"£{x:,.2f}", "share": lambda x: f"{100 * x:.1f}%"}
    return plain(table.assign(**{k: table[k].map(show) for k, show in cells.items()}))


FORMS = {
    "plain": plain,
    "semicolons": lambda x: plain(x, sep=";", decimal=","),
    "title": lambda x: f"Results of the study\nOutput,share\n\n{plain(x)}\nExported by hand\n",
    "units": lambda x: plain(x).replace("\n", "\nper hour,name,GBP,part\n", 1),
    "joined": lambda x: plain(x[:150]) + plain(x[150:]),
    "row names of R": lambda x: x.to_csv(sep="\t", index_label=False),
    "names of R": lambda x: plain(x.rename(columns={"Cost (£/day)": "Cost....day."})),
    "formats": with_formats,
    "blank lines": lambda x: plain(x, lineterminator="\r\r\n"),
    "aligned": lambda x: x.rename(columns={"Cost (£/day)": "Cost(£/day)"}).to_string(index=False),
}


def saved_table():
    rng = RNG(1)
    table = pd.DataFrame(
        {"rate": rng.gamma(9, 1, 80).round(5).repeat(4), "plan": ["007", "08"] * 160}
    )
    outputs = {
        "Cost (£/day)": rng.normal(2000, 600, 320).round(2),
        "share": rng.random(320).round(3),
    }
    return table.assign(**outputs)


def read(path, **options):
    names = {"outputs": ["Cost (£/day)", "share"], "inputs": "rate", "scenario": "plan"}
    return bio.from_table(path, **names | options)


@pytest.mark.filterwarnings("ignore::bayes_io.ConvergenceWarning")
@pytest.mark.parametrize("block", [2**20, 400])
@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them_give_the_same_runs(form, block, tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "_BLOCK", block)
    table, encoding = saved_table(), {"plain": "utf-16", "title": "cp1252"}.get(form, "utf-8-sig")
    (tmp_path / "runs.csv").write_bytes(FORMS[form](table).encode(encoding))
    found = read(tmp_path / "runs.csv").predictions
    assert found["scenario"].values.tolist() == ["007", "08"]
    np.testing.assert_allclose(found["Cost (£_day)"].values.ravel(), table["Cost (£/day)"])
    np.testing.assert_allclose(found["share"].values.ravel(), table["share"])


@pytest.mark.filterwarnings("ignore::bayes_io.ConvergenceWarning")
def test_a_row_of_averages_is_no_run(tmp_path):
    table = saved_table().reset_index()
    (tmp_path / "runs.csv").write_text(plain(table) + "Average,9.1,007,2000,0.5\n", "utf-8")
    with pytest.warns(bio.ReadingWarning, match="row 322 of runs.csv"):
        assert read(tmp_path / "runs.csv").predictions["share"].size == 320


@pytest.mark.parametrize("block", [2**20, 400])
@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("9.5,007,12 min,0.5", r"Row 322 of runs.csv, column 'Cost \(£/day\)': '12 min'"),
        ("9.5,007,1,200,0.5", "Row 322 of runs.csv has more fields"),
        ('9.5,007,"1,5",0.5', "decimal mark"),
    ],
)
def test_a_cell_that_cannot_be_read_is_named(last, message, block, tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "_BLOCK", block)
    (tmp_path / "runs.csv").write_text(f"{plain(saved_table())}{last}\n", "utf-8")
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "runs.csv")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outputs": "cots"}, "no column 'cots' in the DataFrame. Its columns seem to be 'rate'"),
        ({"inputs": "rat"}, "no column 'rat' to take as an input"),
        ({"inputs": ["rate", "share"], "outputs": "Cost (£/day)"}, "the same inputs"),
        ({"outputs": "plan_{scenario}"}, "no column"),
        ({"draws": {"rate": np.ones((2, 40))}}, "'chain' and 'draw'"),
        ({"separator": ";"}, "Unknown option 'separator'"),
    ],
)
def test_a_table_that_does_not_fit_the_call_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read(saved_table(), **options)


@pytest.mark.filterwarnings("ignore::bayes_io.ConvergenceWarning")
def test_labels_that_look_alike_are_one_scenario_and_a_guessed_encoding_is_told(tmp_path):
    table = saved_table().assign(plan=["Dépistage tôt", "b", "De\u0301pistage\xa0tôt", "b"] * 80)
    assert read(table).predictions["scenario"].values.tolist() == ["Dépistage tôt", "b"]
    table.assign(plan=["é", "b"] * 160).to_csv(tmp_path / "runs.csv", encoding="cp1252")
    with pytest.warns(bio.ReadingWarning, match="guessed to be 'cp1252'"):
        read(tmp_path / "runs.csv")
    with pytest.raises(ValueError, match="names no scenario"):
        read(table.assign(plan=None))
