"""What blanks, returns and gaps mean, and what stops the reading."""

import datetime

import numpy as np
import pandas as pd
import pytest
from helpers import RNG, assert_coverage
from openpyxl import Workbook

from bayes_io.exceptions import ReadingWarning
from bayes_io.forecast.reading import read_history
from bayes_io.tables import limits

NAN = np.nan
WIDE = "item,Jan-24,Feb-24,Mar-24\n"
LONG = "item,date,qty\n"


def daily(first, last):
    return "".join(f"A,{day:%Y-%m-%d},1\n" for day in pd.date_range(first, last))


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (WIDE + "A,,0,2\nB,1,n/a,\nC,,,", {}, [[NAN, 0, 2], [1, NAN, NAN], [NAN] * 3]),
        (WIDE + "A,,1,\nB,1,,", {"blank": "zero"}, [[0, 1], [1, 0]]),
        (WIDE + "A,1,0,\nB,0,2,", {}, [[1, 0], [0, 2]]),
        (WIDE + "A,-,2,-", {}, [[0, 2, 0]]),
        (WIDE + "A,2,-,0", {}, [[2, NAN, 0]]),
        (WIDE + 'A,"1,234",1 500,1e3\nB,(2),3-,\'4', {}, [[1234, 1500, 1000], [0, 0, 4]]),
        ("item;Jan-24;Feb-24\nA;1.234;0,5", {}, [[1234, 0.5]]),
        ("item;Jan-24;Feb-24\nA;1.234;5", {"decimal": ","}, [[1234, 5]]),
        ("sep=;\nitem;Jan-24;Feb-24\nA;1;5", {}, [[1, 5]]),
        (WIDE + "A,1,2,3\nA,1,0,0", {"sum_repeats": True}, [[2, 2, 3]]),
        (WIDE + "A,1,2,3\n" + WIDE + "B,1,0,0", {}, [[1, 2, 3], [1, 0, 0]]),
        ("item,Jan,Feb,Mar\nA,1,2,3", {}, [[1, 2, 3]]),
        ("item,Jan-24,Feb-24,Mar-24,Q1 2024,2024\nA,1,2,3,6,6", {}, [[1, 2, 3]]),
        (
            "sku,Qty Jan-24,Cost Jan-24,Qty Feb-24,Cost Feb-24\nA,1,9,2,9",
            {"quantity": "qty"},
            [[1, 2]],
        ),
        (
            "item  Jan 2024  Feb 2024  Mar 2024\nA            0                   3",
            {},
            [[0, NAN, 3]],
        ),
        ("date qty\n2024-01-01 2,5\n2024-01-03 1", {}, [[2.5, 0, 1]]),
        ("A,2024-01-01,2\nB,2024-01-02,1\nA,2024-01-03,1", {}, [[2, 0, 1], [0, 1, 0]]),
        ("when,what,n\n2024-01-01,A,2\n2024-01-02,B,1", {}, [[2, 0], [0, 1]]),
        ("date,customer,qty,price\n2024-01-01,X,2,1.5\n2024-01-02,Y,1,1.5", {}, [[2, 1]]),
        ("month,1001,1002\n2024-01,1,2\n2024-02,3,4", {}, [[1, 3], [2, 4]]),
        ("id,date,value\n7,2024-01-03,2\n8,2024-01-04,1\n7,2024-01-04,1", {}, [[2, 1], [0, 1]]),
        ("Part,Current stock,latest,last -1\nA,9,1,2", {}, [[2, 1]]),
        (LONG + "A,15/11/23,2\nA,15/12/23,1\nA,15/01/24,1", {}, [[2, 1, 1]]),
        (
            "Part No  Date        Qty\nA 1      2024-01-01    2\nA 2      2024-01-01    1",
            {},
            [[2], [1]],
        ),
        ("period,P1,P2\n1,1,2\n2,3,4", {}, [[1, 3], [2, 4]]),
        (LONG + "A,01/02/2024,1\nA,01/03/2024,2", {"dayfirst": True}, [[1, 2]]),
        (LONG + "A,01/02/2024,1\nA,01/04/2024,2", {"dayfirst": False}, [[1, 0, 2]]),
        (LONG + "A,240130,1\nA,240201,2", {"date_format": "%y%m%d"}, [[1, 0, 2]]),
        # A table that writes its zeros: B is new, and C falls silent.
        (LONG + "A,1,0\nA,2,1\nA,3,0\nB,3,2\nC,1,4", {}, [[0, 1, 0], [NAN, NAN, 2], [4, 0, 0]]),
        (LONG + "A,2024-01-01,1\nA,2024-01-02,1", {"end": "2024-01-04"}, [[1, 1, 0, 0]]),
        (WIDE + "A,1,2,3", {"start": "2024-02", "end": "Feb-24"}, [[2]]),
        (LONG + daily("2024-01-20", "2024-04-09"), {"period": "month"}, [[29, 31]]),
        (LONG + daily("2024-01-01", "2024-01-16"), {"period": "week"}, [[7, 7]]),
        ("item,2024-01-05,2024-01-08,2024-01-09\nA,1,2,3", {}, [[1, 0, 0, 2, 3]]),
    ],
)
def test_demand(read, text, options, expected):
    np.testing.assert_array_equal(read(text, **options).demand, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (WIDE, "no rows"),
        (WIDE + "A,,,", "no quantities"),
        (WIDE + "A,1,2,3\n\nB,1,x,3", "Row 4, column 'Feb-24': 'x' is not a number"),
        (WIDE + "A,1,inf,3", "Row 2, column 'Feb-24'"),
        (WIDE + "A,1,1,200,3", "Row 2 has 5 fields"),
        (WIDE + '"A,1,2,3\nB,1,2,3', "Row 2 has a quotation mark"),
        (WIDE + "A,1,2,3\nA,1,2,3", "Rows 2 and 3 .*--sum-repeats"),
        (WIDE + "A,1,2,3\n,4,0,3\nB,1,1,1", "Row 3, column 'item'"),
        (WIDE + "A,-1,-2,0", "negative"),
        ("item,Jan-24,Jan-24,Feb-24\nA,1,2,3", "Columns 2 and 3"),
        ("item,Jan-01,Jan-02,Jan-03\nA,1,2,3", "day with no year"),
        ("item,W51,W52,W1,W2\nA,1,2,3,4", "Add the year"),
        ("item;Jan-24;Feb-24\nA;1.234;5", "Row 2.*--decimal"),
        ("item;Jan-24;Feb-24\nA;1.5;2,5", "Row 2.*--decimal"),
        (LONG + "A,01/01/2024,1\nA,01/02/2024,1\nA,01/03/2024,1", "Row 3.*--dayfirst"),
        (LONG + "A,31/01/2024,1\nA,01/31/2024,1", "Row 2.*day first.*Row 3.*month first"),
        (LONG + "A,24-01-05,1\nA,24-01-17,1", "year first or last"),
        (LONG + "A,2024-01-01,1\nA,2024-02-30,1", "Row 3, column 'date'"),
        (LONG + "A,2024-01-01,1\nA,2024-01-02,1\nA,soon,1", "Row 4, column 'date'"),
        (LONG + ",2024-01-01,1\n,2024-01-02,1", "item is missing"),
        (LONG + daily("2024-01-01", "2024-01-09") + "A,2042-01-05,1", "Row 11.*--end 2024-01-09"),
        (LONG + "A,1900-01-01,1\n" + daily("2024-01-01", "2024-01-09"), "Row 2.*--start"),
        (LONG + "A,2024-01-01,1\nA,2024-02-01,1\nA,2024-03-01,1\nA,13/01/2024,1", "swapped"),
        ("item,order date,ship date,qty\nA,2024-01-01,2024-01-03,1", "--date"),
        ("item,date,qty ordered,qty shipped\nA,2024-01-01,2,1", "--quantity"),
        ("item,date,price\nA,2024-01-01,2.5", "--quantity"),
        ("foo,bar,date,qty\nA,X,2024-01-01,2\nB,X,2024-01-01,2", "--item"),
        ("when,widget,n\n2024-01-03,1001,2\n2024-01-03,1002,1", "--quantity"),
        ("1 7 19970101 2 29.33\n1 7 19970118 2 29.73\n2 8 19970118 1 14.96", "--quantity"),
        ("item,colour\nA,red", "--date"),
        ("<html><table></table></html>", "HTML"),
        (b"PK\x03\x04 cut short", "workbook"),
        (b"PAR1 cut short", "damaged"),
        ((WIDE + "Tür,1,2,3\nÖl,1,2,3\n").encode() + b"\xe9,1,2,3", "Row 4 is not valid utf-8"),
    ],
)
def test_errors_name_the_cause(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        (WIDE + "A,1,,2\nB,3,,1\nC,1,1,1", "--blank zero", [[1, NAN, 2], [3, NAN, 1], [1, 1, 1]]),
        ("item,Jan-24,Feb-24,Apr-24\nA,1,2,3", "skips '2024-03'", [[1, 2, NAN, 3]]),
        (LONG + "A,1,0\nA,2,1\nA,2,1\nA,3,0", "added up", [[0, 2, 0]]),
        (LONG + "A,1,1\nA,,5\nA,2,1", "no date in row 3", [[1, 1]]),
        ("item,Jan-24,Feb-24,Mra-24\nA,1,2,3", "'Mra-24' is not read", [[1, 2]]),
        (WIDE + "A,1,0,3\nB,1", "cut short", [[1, 0, 3], [1, NAN, NAN]]),
        (WIDE + "Total,0,1,0\nZ,5,5,5", "kept as an item", [[0, 1, 0], [5, 5, 5]]),
    ],
)
def test_doubtful_readings_warn(read, text, message, expected):
    with pytest.warns(ReadingWarning, match=message):
        np.testing.assert_array_equal(read(text).demand, expected)


def test_an_unfinished_last_period_is_pointed_out(read):
    rows = "".join(f"A{n},1,1,1,{int(n < 3)}\n" for n in range(30))
    text = "item,Jan-24,Feb-24,Mar-24,Apr-24\n" + rows
    with pytest.warns(ReadingWarning, match="--end 2024-03"):
        read(text)
    assert read(text, end="2024-03").demand.shape == (30, 3)


def test_returns_are_netted_within_a_period_and_counted(read):
    history = read(LONG + "A,1,5\nA,1,-2\nA,2,-4\nA,3,1\nB,3,1")
    np.testing.assert_array_equal(history.demand, [[3, 0, 1], [0, 0, 1]])
    assert history.notes == ("2 returns netted", "")
    assert history.account["Returns"].startswith("2 negative quantities (6 units)")
    assert list(history.orders) == [2, 1]


def test_codes_keep_their_case_and_lose_their_padding(read):
    history = read(LONG + 'a10,1,1\nA10 ,1,2\n\xa0A10,2,3\nA9,2,1\n"=""007""",1,1')
    assert history.items == ("007", "A9", "A10", "a10")
    assert history.notes[2:] == ("kept apart from 'a10'", "kept apart from 'A10'")


def test_several_columns_can_name_an_item(read):
    history = read("site,sku,Jan-24,Feb-24\nN,A,1,2\nS,A,3,4", item=["SKU", "site"])
    assert history.items == ("A / N", "A / S")


@pytest.mark.parametrize(
    ("code", "encoding"), [("Tür-é", "cp1252"), ("Фильтр масляный двигателя", "cp1251")]
)
def test_legacy_code_pages(read, code, encoding):
    data = f"{WIDE}{code},1,2,3".encode(encoding)
    with pytest.warns(ReadingWarning, match="--encoding"):
        assert read(data).items == (code,)
    assert read(data, encoding=encoding).items == (code,)


def test_lead_times(read):
    text = "item,{},Jan-24,Feb-24\nA,2,1,1\nB,1 year,1,1\nC,,1,1\nD,0,1,1"
    for heading, two in [("LT", 2), ("Lead time (days)", 2 * 12 / 365.25)]:
        history = read(text.format(heading), lead_time=heading)
        np.testing.assert_allclose(history.lead_times, [two, 12, NAN, NAN])
    with pytest.raises(ValueError, match="Row 2, column 'LT'"):
        read("item,LT,Jan-24,Feb-24\nA,-2,1,1", lead_time="LT")


def test_horizons(read):
    monthly, numbered = read(WIDE + "A,1,2,3"), "item,1,2,3\nA,4,0,1"
    assert [monthly.to_periods(span) for span in (2, "2.5", "3 months", "1y")] == [2, 2.5, 3, 12]
    assert monthly.to_periods("30d") == pytest.approx(30 * 12 / 365.25)
    assert read(numbered, period="week").to_periods("21d") == 3
    with pytest.raises(ValueError, match="--period"):
        read(numbered).to_periods("30d")
    for span in (0, -1, "soon", "3 parsecs", NAN, True):
        with pytest.raises(ValueError, match="not a length of time"):
            monthly.to_periods(span)


def test_a_workbook_keeps_dates_and_whole_codes(tmp_path):
    book = Workbook()
    book.active.append(["Part", datetime.date(2024, 1, 1), datetime.datetime(2024, 2, 1)])
    book.active.append([21029627, "2", 3])
    book.save(tmp_path / "book.xlsx")
    history = read_history(tmp_path / "book.xlsx")
    assert (history.items, history.demand.tolist()) == (("21029627",), [[2, 3]])
    book.active["XFD1000000"] = 1
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(ValueError, match="too large"):
        read_history(tmp_path / "book.xlsx")


@pytest.mark.parametrize("unit", ["bytes", "cells", "items", "item-periods"])
def test_size_limits(read, monkeypatch, unit):
    monkeypatch.setitem(limits.LIMITS, unit, 1)
    with pytest.raises(ValueError, match=f"{unit}, and the limit is 1"):
        read(WIDE + "A,1,2,3\nB,1,2,3")


def monthly(demand):
    months = pd.date_range("2021-01-01", periods=demand.shape[1], freq="MS").strftime("%Y-%m")
    return pd.DataFrame(demand, columns=months).rename(index="p{}".format).rename_axis("item")


def test_units_are_preferred_to_money_and_a_doubtful_choice_is_told(read):
    rows = "".join(f"A,2024-0{i}-01,{i},{i * 9.5}\n" for i in range(1, 5))
    assert read(f"ITEM,DATE,QUANTITYORDERED,SALES\n{rows}").demand.tolist() == [[1, 2, 3, 4]]
    with pytest.warns(ReadingWarning, match="may be money.*'Bottles'"):
        read(f"Item,Date,Bottles,Sales\n{rows}")
    assert read(f"Item,Date,Bottles,Sales\n{rows}", quantity="Sales").demand[0, 0] == 9.5


def test_calendar_columns_are_not_items(read):
    rows = "".join(f"2024-01-0{i},{i},7,2024,1,276,{i}\n" for i in range(1, 6))
    assert read(f"date,X1,X2,Year,Month,Hour,Enum Value\n{rows}").items == ("X1", "X2")


@pytest.mark.parametrize("items", [1, 30])
@pytest.mark.parametrize(("column", "flag"), [(-1, "--end 2023-05"), (0, "--start 2021-02")])
def test_a_part_of_a_period_at_either_end_is_noticed(items, column, flag):
    demand = RNG(0).poisson(2000, (items, 30))
    demand[:, column] //= 2
    with pytest.warns(ReadingWarning, match=flag):
        read_history(monthly(demand))


@pytest.mark.slow
def test_sound_ends_are_seldom_doubted(recwarn):
    rng, months = RNG(0), np.arange(36)
    shapes = [
        1,
        0.93**months,
        1.1**months,
        1 - 0.7 * (months % 12 == 11),
        1 + np.sin(months / 2) / 2,
    ]
    for i in range(100):
        level = 100 * rng.gamma(3, 1 / 3, 36) ** (i % 3 / 2) * shapes[i % 5]
        read_history(monthly(rng.poisson(level, (1 + i % 4 * 10, 36))))
    assert_coverage(len(recwarn), 100, 0, 0.03)


def test_a_blank_year_is_noticed_even_beside_zeros():
    demand = np.tile([0.0, 2], (3, 18))
    demand[0, :14] = demand[1, 10:21] = NAN
    read_history(monthly(demand))
    demand[1, 21] = NAN
    with pytest.warns(ReadingWarning, match="whole year.*1 item.*--blank zero"):
        read_history(monthly(demand))


def test_a_log_with_a_row_for_each_unit(read):
    log = (
        "Date,Item\n2024-03-13,Tea\n2024-03-13,Tea\n2024-03-13,Pie\n2024-03-14,Tea\nPrinted today\n"
    )
    with pytest.raises(ValueError, match="--count-rows"):
        read(log)
    assert read(log, count_rows=True).demand.tolist() == [[1, 0], [2, 1]]


def test_years_above_weeks_may_have_a_title_among_them_and_figures_are_no_years(read):
    weeks = ",,Week 51,Week 52,Week 1,Week 2\nx,A,1,2,3,4\n"
    stacked = read(f"Maker,Code,DEMAND,2022,2023,\n{weeks}")
    assert stacked.items == ("A",)
    assert (stacked.demand.tolist(), str(stacked.periods[0].date())) == (
        [[1, 2, 3, 4]],
        "2022-12-19",
    )
    backwards = read(",2023,2022,DEMAND\nCode,Week 1,Week 52,Week 51\nA,3,2,1\n")
    assert backwards.demand.tolist() == [[1, 2, 3]]
    budget = read(",Budget,,2024,,\nCode,Nov,Dec,Jan,Feb,Mar\nA,9,9,1,2,3\n")
    assert budget.demand.tolist() == [[1, 2, 3]]
    stray = read("250,52,2000,7.3,\nCode,Week 1,Week 2,Week 3,Week 4\nA,1,2,3,4\n")
    assert stray.demand.tolist() == [[1, 2, 3, 4]]


def test_the_column_that_tells_rows_apart_is_offered_first(read):
    rows = [f"{store},2024-0{i}-01,{i % 2},{i}.5" for store in (1, 2) for i in range(1, 7)]
    with pytest.raises(ValueError, match="may be 'Store', 'Flag'"):
        read("\n".join(["Store,Date,Flag,Weekly_Sales", *rows]))


def test_a_unique_id_is_the_item_and_a_no_break_space_splits_none(read):
    assert read("id,item_id,d_1,d_2,d_3\nT_N1,T,1,2,3\nT_N2,T,4,5,6\n").items == ("T_N1", "T_N2")
    assert read(LONG + "Fan belt,2024-01-01,1\nFan\xa0belt,2024-02-01,2\n").items == ("Fan belt",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0110,1,2022,5,100\n0110,1,2022,4,400\n0112,1,2022,1,500\n", "no header"),
        ("# x\n@relation demo\n@attribute name string\n@data\nT1:1,2,3\n", "TSF or ARFF"),
    ],
)
def test_what_is_no_table_with_a_header_says_so(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
