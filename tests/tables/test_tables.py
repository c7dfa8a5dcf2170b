"""Reading and writing tables that have nothing to do with demand."""

import gzip

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook

from bayes_io.tables.account import Account
from bayes_io.tables.grid import as_text, from_rows
from bayes_io.tables.numbers import parse_numbers, to_number
from bayes_io.tables.sources import load_grids
from bayes_io.tables.writing import write_table

RUNS = pd.DataFrame({"ward": ["Süd", "North wing"], "beds": [12, 30], "wait": [0.5, 2.25]})
CODES = ["=1+1", "+A", "-5", "@x", "'=1", "007", "1E5", 'Tür, 5"', "#N/A"]
WRITERS = {
    "commas": lambda path: RUNS.to_csv(path, index=False),
    "semicolons": lambda path: RUNS.to_csv(path, index=False, sep=";", decimal=","),
    "utf-16 tabs": lambda path: RUNS.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "code page": lambda path: RUNS.to_csv(path, index=False, encoding="cp1252"),
    "aligned": lambda path: path.write_text(RUNS.to_string(index=False), "utf-8"),
    "gzip": lambda path: path.write_bytes(gzip.compress(RUNS.to_csv(index=False).encode())),
    "workbook": lambda path: RUNS.to_excel(path, index=False),
    "parquet": lambda path: RUNS.set_index("ward").to_parquet(path),
}


def load(source, **options):
    [grid] = load_grids(source, lambda row: "ward" in row, **options)
    return grid


def numbers(rows, decimal=None):
    grid = from_rows(rows)
    return parse_numbers(grid, grid.cells, "Cell {}".format, decimal, Account()).tolist()


@pytest.mark.parametrize("writer", WRITERS)
def test_the_content_tells_the_format(writer, tmp_path):
    WRITERS[writer](tmp_path / "runs.xlsx")
    grid = load(tmp_path / "runs.xlsx")
    assert grid.row(0) == list(RUNS.columns)
    assert [grid.row(n)[0] for n in (1, 2)] == list(RUNS["ward"])
    found = parse_numbers(grid, grid.cells[1:, 1:], str, None, Account())
    np.testing.assert_array_equal(found, RUNS[["beds", "wait"]])
    assert grid.guessed_encoding == ("cp1252" if writer == "code page" else None)


def test_rows_keep_the_numbers_that_a_spreadsheet_shows():
    grid = from_rows([["title"], [], ["", None], [" a\xa0", 1042.0]])
    assert (grid.rows.tolist(), grid.widths.tolist()) == ([1, 4], [1, 2])
    assert list(map(as_text, grid.row(1))) == ["a", "1042"]


@pytest.mark.parametrize(
    ("text", "decimal", "expected"),
    [
        ("1,234.5", ".", 1234.5),
        ("1.234,5", ",", 1234.5),
        ("12,34,567", ".", 1234567),
        ("1'234", ".", 1234),
        ("(2)", ".", -2),
        ("3-", ".", -3),
        ("−1e-2", ".", -0.01),
        ("1,23", ".", None),
        ("inf", ".", None),
    ],
)
def test_spellings_of_numbers(text, decimal, expected):
    assert to_number(text, decimal) == expected


def test_the_decimal_mark_is_inferred_from_other_cells_or_asked_for():
    assert numbers([["1.234", "0,5"]]) == [[1234, 0.5]]
    assert numbers([["1.234", "0.5"]]) == [[1.234, 0.5]]
    assert numbers([["5", "1.234"]], decimal=",") == [[5, 1234]]
    with pytest.raises(ValueError, match=r"Cell 1: '1\.234'.*--decimal"):
        numbers([["5", "1.234"]])
    with pytest.raises(ValueError, match=r"Cell 0: '1e16' is too large"):
        numbers([["1e16"]])


def test_what_is_not_a_table_is_refused(tmp_path):
    with pytest.raises(TypeError, match="The data must be a path or a DataFrame, not list"):
        load([1, 2])
    (tmp_path / "runs.gz").write_bytes(gzip.compress(b"a,b\n1,2\n")[:-6])
    with pytest.raises(ValueError, match="cannot be unpacked"):
        load(tmp_path / "runs.gz")
    with pytest.raises(ValueError, match="not a workbook"):
        load(tmp_path / "runs.gz", sheet=1)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx"])
def test_text_is_itself_when_read_back(suffix, tmp_path):
    write_table(pd.DataFrame({"ward": CODES, "wait": 2.5}), tmp_path / f"out.{suffix}", "Sheet")
    grid = load(tmp_path / f"out.{suffix}")
    assert [grid.values[code] for code in grid.cells[1:, 0]] == CODES


def test_no_cell_is_a_formula(tmp_path):
    table = pd.DataFrame({"item": CODES, "mean": -1.5})
    write_table(table, tmp_path / "out.xlsx", "Sheet")
    cells = load_workbook(tmp_path / "out.xlsx").active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(code, "s") for code in CODES]
    write_table(table, tmp_path / "out.csv", "Sheet")
    written = pd.read_csv(tmp_path / "out.csv", keep_default_na=False)
    assert not written["item"].str.match("[-=+@]").any()
    assert (written["mean"] == -1.5).all()
