"""One synthetic catalogue, saved in many ways, must be read as the array it was made from."""

import gzip

import hypothesis
import numpy as np
import pandas as pd
import pytest
from helpers import RNG, shifted
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bayes_io.forecast.reading import read_history

ITEMS = ["1E5", "007", "A/12", "NA", "Tür 9"]
MONTHS = pd.date_range("1998-07-01", periods=20, freq="MS")
DEMAND = RNG(0).poisson(0.8, (5, 20)).astype(float)
DEMAND[0, [0, -1]] = 1234, 2.5
DEMAND[1, :4] = DEMAND[2, -6:] = 0


def wide(headings=None, demand=DEMAND):
    headings = MONTHS.strftime("%b-%y") if headings is None else headings
    return pd.DataFrame(demand, pd.Index(ITEMS, name="Part"), headings)


def long(dates=MONTHS, demand=DEMAND):
    columns = {"unique_id": np.repeat(ITEMS, 20), "ds": np.tile(dates, 5), "y": demand.ravel()}
    return pd.DataFrame(columns)


def log(demand=DEMAND):
    rows = long(demand=demand).query("y > 0")
    rows = pd.concat([rows.assign(y=rows.y - 0.5), rows.assign(y=0.5)])
    rows = rows.sample(frac=1, random_state=shifted(0)).set_axis(
        ["StockCode", "InvoiceDate", "QTY"], axis=1
    )
    return rows.assign(InvoiceNo=range(len(rows)), UnitPrice=7.65, Description="Big red hose")


def described():
    table = wide().reset_index()
    table.insert(1, "Description", ["Oil filter", "Total Quartz 5W30", "Nut", "", "Big red hose"])
    return table.assign(Total=DEMAND.sum(axis=1), Price=3.5)


def check(source, demand=DEMAND, dated=True, **options):
    history = read_history(source, **options)
    assert history.items == tuple(ITEMS)
    np.testing.assert_array_equal(history.demand, demand)
    if dated:
        assert list(history.periods) == list(MONTHS)
        assert history.period == "month"
    return history


FRAMES = {
    "wide": lambda: wide().reset_index(),
    "newest first": lambda: wide().iloc[::-1, ::-1].reset_index(),
    "described": described,
    "dates as headings": lambda: wide(MONTHS).reset_index(),
    "long": long,
    "long without zeros": lambda: long().query("y > 0"),
    "log": log,
    "transposed": lambda: wide(MONTHS).T.rename_axis("Month").reset_index(),
    "year and month": lambda: (
        long(MONTHS.month).rename(columns={"ds": "Month"}).assign(Year=np.tile(MONTHS.year, 5))
    ),
}
WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "csv with index": lambda table, path: table.to_csv(path),
    "utf-16 tabs": lambda table, path: table.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "semicolons": lambda table, path: table.to_csv(
        path, index=False, sep=";", decimal=",", encoding="utf-8-sig", lineterminator="\r\n"
    ),
    "titled": lambda table, path: path.write_text(
        f"Demand by part\nPrinted:,2024-03-01\n\n{table.to_csv(index=False)}\nEnd of report\n",
        "utf-8",
    ),
    "aligned": lambda table, path: path.write_text(
        f"Spare parts report\n\n{table.to_string(index=False)}\n", "utf-8"
    ),
    "gzip": lambda table, path: path.write_bytes(gzip.compress(table.to_csv(index=False).encode())),
    "xlsx": lambda table, path: table.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": lambda table, path: table.rename(columns=str).to_parquet(path),
}


@pytest.mark.slow
@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("frame", FRAMES)
def test_every_layout_in_every_format(frame, writer, tmp_path):
    path = tmp_path / ("demand.xlsx" if writer == "xlsx" else "demand.dat")
    WRITERS[writer](FRAMES[frame](), path)
    check(path)


@pytest.mark.parametrize("frame", FRAMES)
def test_every_layout_as_a_frame(frame):
    check(FRAMES[frame]())


def test_frames_with_labels_in_the_index():
    check(wide())
    check(wide(MONTHS).T)
    check(wide(MONTHS.to_period("M")))
    check(long(MONTHS.tz_localize("Asia/Tokyo")).set_index(["unique_id", "ds"]))
    check(long().pivot(index="unique_id", columns="ds", values=["y"]))
    check(long().astype({"unique_id": "category", "y": "Float64"}))


PATTERNS = ["%b-%y", "%B %Y", "%b%y", "%Y%m%d", "%Y-%m", "%Y%m", "%m/%Y", "%YM%m", "%d-%b-%y"]
PATTERNS += ["%b %d, %Y", "%Y/%m/%d", "%Y-%m-%dT00:00:00+02:00", "%a, %d %b %Y", "%d%b%Y:00:00:00"]
ENDS = MONTHS + pd.offsets.MonthEnd()
DATES = [MONTHS.strftime(pattern).str.upper() for pattern in PATTERNS]
DATES += [ENDS.strftime(pattern) for pattern in ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y 1:30 PM"]]
DATES += [(MONTHS - pd.Timestamp("1899-12-30")).days, MONTHS + pd.offsets.BMonthEnd()]


@pytest.mark.slow
@pytest.mark.parametrize("dates", DATES, ids=lambda dates: str(dates[0]))
def test_spellings_of_dates(dates):
    check(wide(dates))
    check(long(dates))


@pytest.mark.parametrize(
    ("labels", "period"),
    [
        (list(range(1, 21)), "period"),
        ([f"P{n}" for n in range(1, 21)], "period"),
        ([f"Week {n}" for n in range(1, 21)], "week"),
        ([f"last -{n}" for n in range(19, 0, -1)] + ["latest"], "period"),
        ([f"M-{n}" for n in range(20, 0, -1)], "month"),
        (list(range(2001, 2021)), "year"),
        (pd.date_range("2020-11-02", periods=20, freq="7D").strftime("%G-W%V"), "week"),
        (pd.date_range("2020-11-02", periods=20, freq="7D").strftime("%G%V"), "week"),
        (pd.date_range("2020-11-01", periods=20, freq="7D"), "week"),
        (pd.date_range("2020-11-01", periods=20, freq="14D"), "2 weeks"),
        (pd.date_range("2020-11-01", periods=20), "day"),
        (pd.period_range("2019Q3", periods=20, freq="Q").astype(str), "quarter"),
        (pd.date_range("2019-03-31", periods=20, freq="QE"), "quarter"),
    ],
    ids=lambda value: value if isinstance(value, str) else str(value[0]),
)
def test_other_periods(labels, period):
    for table in (wide(labels).iloc[:, ::-1], long(labels), long(labels).query("y > 0")):
        assert check(table, dated=False).period == period


def test_years_above_months(tmp_path):
    years = ["" if n and month.month > 1 else str(month.year) for n, month in enumerate(MONTHS)]
    path = tmp_path / "demand.csv"
    path.write_text(f",{','.join(years)}\n{wide(MONTHS.strftime('%b')).to_csv()}", "utf-8")
    check(path)


def test_a_row_per_item_and_year():
    rows = long().assign(
        Year=lambda rows: rows.ds.dt.year, month=lambda rows: rows.ds.dt.strftime("%b")
    )
    check(rows.pivot(index=["unique_id", "Year"], columns="month", values="y").reset_index())


@pytest.mark.parametrize("label", ["Total", "GRAND TOTAL", "Gesamt", ""])
def test_total_rows_are_set_aside(label):
    table = wide()
    table.loc[label] = table.sum()
    assert "total" in check(table).account["Rows set aside"]
    check(pd.concat([long(), pd.DataFrame({"unique_id": [label], "y": [DEMAND.sum()]})]))


def test_subtotals_and_totals_by_period():
    top, bottom = wide().iloc[:2], wide().iloc[2:]
    parts = [top, top.sum().to_frame("Brakes Total").T, bottom, bottom.sum().to_frame("Subtotal").T]
    check(pd.concat(parts))
    check(wide(MONTHS).T.assign(Total=DEMAND.sum(axis=0)))
    totals = pd.DataFrame({"unique_id": "Total", "ds": MONTHS, "y": DEMAND.sum(axis=0)})
    check(pd.concat([totals, long()]))


def test_only_the_sheet_with_demand_is_read(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"CV^2": [1.5, 0.8], "Interval": [1.3, 1.2]}).to_excel(
            book, sheet_name="About"
        )
        wide().map("{:g}".format).to_excel(book, sheet_name="Data")
    assert check(path).account["Sheet"] == "Data"
    with pd.ExcelWriter(path, mode="a") as book:
        (2 * wide()).to_excel(book, sheet_name="Plan")
    with pytest.raises(ValueError, match="'Data', 'Plan' with --sheet"):
        read_history(path)
    check(path, sheet="data")
    check(path, 2 * DEMAND, sheet=3)


@pytest.mark.slow
@hypothesis.seed(shifted(0))
@settings(max_examples=25, deadline=None, database=None)
@given(arrays(float, (5, 20), elements=st.sampled_from([0, 0, 0, 1, 3, 0.75, 1e9])))
def test_any_catalogue_is_the_same_in_each_layout(demand):
    demand[:, 7] = demand[0, [0, -1]] = 1  # a log shows only the items and span that have demand
    for table in (wide(demand=demand), long(demand=demand), log(demand)):
        check(table, demand)
