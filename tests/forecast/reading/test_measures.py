"""Telling demand from what stands beside it, and the periods that a user marks."""

import numpy as np
import pandas as pd
import pytest

from bayes_io.exceptions import ReadingWarning
from bayes_io.forecast.reading import read_history

NAN = np.nan
WIDE = "Item,Jan-24,Feb-24,Mar-24\n"
MONTHS = "2024-01-01,{0}\n2024-02-01,{1}\n2024-03-01,{2}\n".format
RECEIPTS = "2024-01-01,{}9,1,\n2024-01-01,{}7,,2\n2024-01-02,{}8,3,\n2024-01-02,{}5,1,\n" * 2


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (
            "date,avg_consumption,stock_issued\n" + MONTHS("9,1", "9,2", "9,3"),
            {},
            {"all": [1, 2, 3]},
        ),
        ("date,qty_available,Sold\n" + MONTHS("9,1", "9,2", "9,3"), {}, {"all": [1, 2, 3]}),
        ("date,cumulative qty,qty\n" + MONTHS("1,1", "3,2", "6,3"), {}, {"all": [1, 2, 3]}),
        ("date,Total,A,Average\n" + MONTHS("9,1,5", "9,2,5", "9,3,5"), {}, {"A": [1, 2, 3]}),
        (
            "date,A,Running,Stock\n" + MONTHS("1,4,9", "2,5,9", "3,6,9"),
            {},
            {"A": [1, 2, 3], "Running": [4, 5, 6]},
        ),
        ("time,total,bun,tart\n" + RECEIPTS.format(*[""] * 8), {}, {"bun": [2, 8], "tart": [4, 0]}),
        (
            "date,receipt no,price,bun,tart\n" + RECEIPTS.format(*[f"{n}," for n in range(8)]),
            {},
            {"bun": [2, 8], "tart": [4, 0]},
        ),
        (
            "date,A qty,A promo,B qty\n" + MONTHS("1,0,4", "2,1,5", "3,0,6"),
            {"quantity": "* QTY"},
            {"A qty": [1, 2, 3], "B qty": [4, 5, 6]},
        ),
        (
            "sku,Qty Jan-24,Cost Jan-24,Qty Feb-24,Cost Feb-24\nA,1,9,2,9",
            {"quantity": "Qty *"},
            {"A": [1, 2]},
        ),
        (
            "date,n*,nn\n" + MONTHS("1,4", "2,5", "3,6"),
            {"quantity": "n*", "item": False},
            {"all": [1, 2, 3]},
        ),
        (
            "date,A,B\nUnit,kg,kg\nSeries ID,11,12\n" + MONTHS("1,4", "2,5", "3,6"),
            {},
            {"A": [1, 2, 3], "B": [4, 5, 6]},
        ),
        ("date,item,qty\n,,pcs\n" + MONTHS("A,1", "A,2", "A,3"), {}, {"A": [1, 2, 3]}),
        (WIDE + ",pcs,pcs,pcs\nA,1,2,3\nB,4,5,6", {}, {"A": [1, 2, 3], "B": [4, 5, 6]}),
        (f"Belts\n{WIDE}A,1,2,3\n\n{WIDE}B,4,5,6", {}, {"A": [1, 2, 3], "B": [4, 5, 6]}),
        (f"Cost\n{WIDE}A,7,8,9\n\nUnits\n{WIDE}A,1,2,3", {"header_row": 6}, {"A": [1, 2, 3]}),
        ("year,month,qty\n2024.0,1.0,5\n2024.0,2.0,6", {}, {"all": [5, 6]}),
        (
            "date,Cashier,Slip,Paid,bun,tart\n"
            + RECEIPTS.format(*[f"Ann,10{n}," for n in range(8)]),
            {},
            {"bun": [2, 8], "tart": [4, 0]},
        ),
        (
            "date,Sales,A,B\n" + MONTHS("9,1,4", "9,2,5", "9,3,6"),
            {"quantity": ["B", "A"]},
            {"A": [1, 2, 3], "B": [4, 5, 6]},
        ),
        (
            "date,A,B,Both\n" + MONTHS("1,4,5", "2,5,7", "3,6,9") + "2024-04-01,1,1,2",
            {},
            {"A": [1, 2, 3, 1], "B": [4, 5, 6, 1]},
        ),
        (WIDE + "A,1,2,3", {"exclude": "2024-02"}, {"A": [1, NAN, 3]}),
        (WIDE + "A,1,2,3", {"exclude": "2024-01-31..2024-02-01"}, {"A": [NAN, NAN, 3]}),
        (
            WIDE + "A,1,2,3",
            {"exclude": ["2023-06..Jan-24", pd.Timestamp("2024-03-31")]},
            {"A": [NAN, 2, NAN]},
        ),
        ("item,P1,P2,P3,P4\nA,1,2,3,4", {"exclude": "2..3"}, {"A": [1, NAN, NAN, 4]}),
    ],
)
def test_the_demand_is_read(read, text, options, expected):
    found = read(text, **options)
    np.testing.assert_equal(dict(zip(found.items, found.demand.tolist(), strict=True)), expected)


@pytest.mark.parametrize(
    "text",
    [
        "date,item,average_demand\n" + MONTHS("A,1", "A,2", "A,3"),
        "date,item,closing balance\n" + MONTHS("A,1", "A,2", "A,3"),
        "date,item,Total\n" + MONTHS("A,1", "A,2", "A,3"),
        "date,item,Demand to date\n" + MONTHS("A,1", "A,2", "A,3"),
        "date,A,B,Revenue\n" + MONTHS("1,4,50", "2,5,70", "3,6,90"),
        WIDE + "A,1,2,3\nB,1,2,3\nTotal value (EUR),9,8,7\nC,1,2,3",
        "date,total\n" + MONTHS(1, 2, 3),
        "item,Stock Jan-24,Stock Feb-24,Stock Mar-24\nA,1,2,3",
        WIDE + "A,1,2,3\nOn hand,9,8,7\nB,1,2,3",
    ],
)
def test_another_measure_is_never_taken_in_silence(read, text):
    with pytest.warns(ReadingWarning, match="an average"):
        read(text)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (f"Units\n{WIDE}A,1,2,3\n\nCost\n{WIDE}A,7,8,9", {}, "second table starts at row 5"),
        (
            f"{WIDE}A,1,2,3\nB,1,2,3\n\nItem,Cost,Price,Mass\nA,7,8,9",
            {},
            "second table starts at row 5",
        ),
        (
            "date,A,B\n"
            + MONTHS("1,4", "2,5", "3,6")
            + "\ndate,A,B\n"
            + MONTHS("9,9", "9,9", "9,9"),
            {},
            "second table starts at row 6",
        ),
        (
            "date,qty\n" + MONTHS(1, 2, 3) + "\nmonth,cost\n" + MONTHS(9, 9, 9),
            {},
            "second table starts at row 6",
        ),
        ("Item,Measure,Jan-24,Feb-24\nA,Demand,1,2\nA,Stock,9,9", {}, "only the rows of demand"),
        (WIDE + "A,one,two,six\nB,1,2,3", {}, "'one' is not a number"),
        ("date,Q_A,Q_B\n" + MONTHS("1,4", "2,5", "3,6"), {"quantity": "X*"}, "No column matches"),
        (WIDE + "A,1,2,3", {"exclude": "2020-03..2020-05"}, "outside the history"),
        (WIDE + "A,1,2,3", {"exclude": "2024-03..2024-01"}, "ends before it begins"),
        (WIDE + "A,1,2,3", {"exclude": "2024"}, "leaves no period|must be a date"),
        ("date,qty,ok\n" + MONTHS("1,", "2,", "3,"), {"in_stock": "ok"}, "'ok' is empty"),
        (
            "date,qty\n" + MONTHS(1, 2, 3) + "\nForecast\ndate,qty\n2024-04-01,9",
            {},
            "second table starts at row 6",
        ),
        (
            "item,date,qty\nA,2024-01-01,1\nA,2024-02-01,2\nA,2024-03-01,2\n\nItem,Price\nA,9",
            {},
            "second table starts at row 6",
        ),
        ("date,item,Revenue\n" + MONTHS("A,1", "A,2", "A,3"), {}, "Name it with --quantity\\.$"),
        (WIDE + "A,1,2,3", {"exclude": "spring"}, "must be a date"),
        ("Item,ok,Jan-24,Feb-24\nA,yes,1,2", {"in_stock": "ok"}, "a row for each item and date"),
        (
            "date,qty,ok\n" + MONTHS("1,yes", "2,maybe", "3,no"),
            {"in_stock": "ok"},
            "Row 3.*'maybe'",
        ),
    ],
)
def test_the_error_says_what_is_wrong(read, text, options, message):
    with pytest.raises(ValueError, match=message) as error:
        read(text, **options)
    assert "--sum-repeats" not in str(error.value)


def test_the_pattern_that_an_error_advises_reads_the_items(read):
    text = "date,QTY_A,QTY_B,PROMO_A\n" + MONTHS("1,4,0", "2,5,1", "3,6,0")
    with pytest.raises(ValueError, match="--quantity 'QTY_\\*'"):
        read(text)
    assert read(text, quantity="QTY_*").demand.tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    "column", [[True, False, False, True], ["Yes", "N", "no", ""], [1, 0, 0, 1], [12, 0, -3, 0.5]]
)
def test_a_stock_out_is_a_lower_bound_or_unobserved(column):
    dates = pd.date_range("2024-01-01", periods=4, freq="MS")
    found = read_history(
        pd.DataFrame({"date": dates, "qty": [5, 2, 0, 4], "ok": column}), in_stock="ok"
    )
    np.testing.assert_equal(found.demand, [[5, 2, NAN, 4]])
    assert found.in_stock.tolist() == [[True, False, False, True]]


@pytest.mark.parametrize("name", ["flag", "out_of_stock"])
def test_a_column_that_means_the_opposite_gets_a_warning(read, name):
    with pytest.warns(ReadingWarning, match="If it means the opposite"):
        read(f"date,qty,{name}\n" + MONTHS("5,0", "0,1", "4,0"), in_stock=name)
