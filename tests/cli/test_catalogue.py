"""The two commands, and the files that they write."""

import io
import subprocess
import sys

import pandas as pd
import pytest
from helpers import RNG
from openpyxl import load_workbook

import bayes_io as bio
from bayes_io.cli import build_parser
from bayes_io.forecast.reading import read_history
from bayes_io.tables.writing import write_table

pytestmark = pytest.mark.usefixtures("few_runs")

CODES = ["=1+1", "+A", "-5", "@x", "'=1", "007", "1E5", 'Tür, 5"', "#N/A"]


def run(*words):
    args = build_parser().parse_args(map(str, words))
    args.handler(args)


@pytest.fixture
def wide(tmp_path):
    months = pd.date_range("2022-01-01", periods=24, freq="MS").strftime("%b-%y")
    demand = RNG(1).poisson(0.9, (4, 24))
    demand[0, [0, -1]] = 1
    table = pd.DataFrame(demand, pd.Index(["007", "=1+1", "A/12", "B"], name="Part"), months)
    table.to_csv(tmp_path / "wide.csv")
    return table


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx"])
def test_codes_are_themselves_when_read_back(suffix, tmp_path):
    path = tmp_path / f"out.{suffix}"
    write_table(pd.DataFrame({"item": CODES, "Jan-24": 1, "Feb-24": 2.5}), path, "Sheet")
    assert sorted(read_history(path).items) == sorted(CODES)


def test_a_log_and_a_wide_table_give_the_same_forecast(wide, tmp_path, capsys):
    log = wide.reset_index().melt("Part", var_name="Date", value_name="Qty").query("Qty > 0")
    log.iloc[::-1].to_csv(tmp_path / "log.csv", index=False, sep=";", encoding="utf-16")
    flags = ["--horizon", "3", "--service-level", "90%", "--quantiles", "0.5,0.9"]
    run(
        "forecast",
        tmp_path / "wide.csv",
        *flags,
        "-o",
        tmp_path / "a.csv",
        "--save",
        tmp_path / "a.nc",
    )
    printed = capsys.readouterr().out
    assert "2022-01 to 2023-12" in printed
    assert f"add up to {pd.read_csv(tmp_path / 'a.csv')['stock'].sum()}." in printed
    run("forecast", tmp_path / "log.csv", *flags)
    assert capsys.readouterr().out == (tmp_path / "a.csv").read_text()
    table = pd.read_csv(tmp_path / "a.csv")
    assert table["stock"].tolist() == table["q0.9"].tolist()
    assert "predictions" in bio.load(tmp_path / "a.nc")


@pytest.mark.usefixtures("wide")
def test_backtest_prints_and_writes_its_scores(tmp_path, capsys):
    run("backtest", tmp_path / "wide.csv", "--horizon", "3", "-o", tmp_path / "scores.xlsx")
    loss = pd.read_excel(tmp_path / "scores.xlsx", engine="openpyxl")["pinball_loss"]
    printed = capsys.readouterr().out
    assert f"{loss[0]:.4f}" in printed
    assert "So few forecasts were scored" in printed


@pytest.mark.usefixtures("wide")
def test_too_many_origins_are_refused_with_the_most_that_fit(tmp_path):
    with pytest.raises(ValueError, match="--origins 7 at most"):
        run("backtest", tmp_path / "wide.csv", "--horizon", "3", "--origins", "8")


@pytest.mark.usefixtures("wide")
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--horizon 3 -o wide.csv", "is the input file"),
        ("--horizon 3 --save ./wide.csv", "is the input file"),
        ("--horizon 3 -o old.csv --save old.csv", "same file"),
        ("--horizon 3 -o old.pdf", "End its name"),
        ("--horizon 3 -o old.csv --item SKU", "no column 'SKU'"),
        ("--horizon 0 -o old.csv", "not a length of time"),
        ("-o old.csv", "Give --horizon"),
    ],
)
def test_a_refusal_leaves_every_file_intact(flags, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.csv").write_text("earlier")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match=message):
        run("forecast", "wide.csv", *flags.split())
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_help_needs_nothing_heavy():
    script = (
        "import argparse, sys; from bayes_io.cli.catalogue import add_command;"
        "parser = argparse.ArgumentParser(); commands = parser.add_subparsers();"
        "add_command(commands); commands.choices['forecast'].format_help();"
        "sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.slow
def test_totals_are_printed_and_written_with_the_groups_as_text(wide, tmp_path, capsys):
    wide.assign(Family=["=A", "=A", "<b>", "<b>"]).to_csv(tmp_path / "in.csv")
    files = ["--totals", tmp_path / "totals.xlsx", "--report", tmp_path / "r.html"]
    run("forecast", tmp_path / "in.csv", "--horizon=3", "--group=family", "--model=plain", *files)
    printed, page = capsys.readouterr(), (tmp_path / "r.html").read_text()
    sheet = load_workbook(tmp_path / "totals.xlsx").active
    assert [(c.value, c.data_type) for c in sheet["A"][1:]] == [
        (g, "s") for g in ("(all)", "<b>", "=A")
    ]
    assert sheet["C2"].value == pytest.approx(pd.read_csv(io.StringIO(printed.out))["mean"].sum())
    assert "&lt;b&gt;" in page
    for text in printed.err, page:
        assert "items to be independent" in text
