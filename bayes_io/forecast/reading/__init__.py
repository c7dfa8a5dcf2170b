"""Reading demand as planners save it.

A source becomes a grid of cells (`bayes_io.tables`), a table with a header (`headers`), columns
with roles (`layouts`), items, times and quantities (`records`), and at last a History (`assembly`).
Every guess is a heuristic of ours, which an option overrides.
"""

import dataclasses
import logging
from typing import Any

import numpy as np
import pandas as pd

from bayes_io.exceptions import ReadingWarning
from bayes_io.files import PathLike
from bayes_io.forecast.history import History
from bayes_io.forecast.reading.assembly import Assembly
from bayes_io.forecast.reading.columns import NoTableError
from bayes_io.forecast.reading.headers import find_table, looks_like_header
from bayes_io.forecast.reading.layouts import find_layout
from bayes_io.forecast.reading.options import Options
from bayes_io.forecast.reading.records import extract
from bayes_io.forecast.reading.rows import check_one_table
from bayes_io.forecast.reading.span import find_excluded
from bayes_io.options import listing
from bayes_io.tables.grid import Grid
from bayes_io.tables.sources import load_grids
from bayes_io.warning_log import warn

__all__ = ["read_history"]


def read_history(source: PathLike | pd.DataFrame | pd.Series | History, **options: Any) -> History:
    """Read an order log, a long table or a wide table into demand by item and period.

    Every option overrides a guess. Where the data is ambiguous, the error names the command-line
    flag that settles it: ``--date-format`` is ``date_format`` here, and so on.

    Parameters
    ----------
    source : path, DataFrame, Series or History
        A file of delimited or space-aligned text, a workbook or a Parquet file. A DataFrame's
        index counts as a column. A History is returned as it is, but for ``exclude``.
    item : str, list of str or False, optional
        The column of item codes, several that together identify an item, or False for one item.
    date : str, optional
        The column of dates.
    quantity : str or list of str, optional
        The column of quantities. A list, or a pattern such as ``"QTY_*"``, picks one for each item
        or each period.
    sheet : str or int, optional
        The sheet's name, or its position counted from 1.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    date_format : str, optional
        A ``strptime`` pattern, for dates that are not recognised.
    period : str, optional
        ``"day"``, ``"week"``, ``"month"``, ``"quarter"``, ``"year"`` or a multiple such as
        ``"2w"``: what to add dated demand up to, or how long numbered periods are.
    start, end : str, int or date, optional
        The first and last date of the history, both included.
    exclude : str or list of str, optional
        Periods to treat as unobserved, such as ``"2020-03..2020-05"`` or ``"2020-04"``.
    in_stock : str, optional
        A long table's column of true and false, or of the stock on hand. Where it is false or
        not above 0, sales are taken as a lower bound on demand.
    lead_time : str, optional
        The column of lead times: numbers, or spans such as ``30d``.
    lead_time_unit : {"periods", "days", "weeks", "months"}, optional
        The unit of those numbers. By default, the one in the heading, or else periods.
    group : str, optional
        The column that puts each item in a group, whose total is to be forecast too.
    blank : {"unobserved", "zero"}, default "unobserved"
        What an empty cell means.
    sum_repeats : bool, default False
        Add up an item that a wide table lists more than once.
    count_rows : bool, default False
        Count each row of a log as one unit.
    layout : {"long", "wide", "transposed"}, optional
        One column of quantities, one per period, or one per item.
    header_row : int, optional
        The header's row, counted from 1.
    delimiter, decimal, encoding : str, optional
        The field separator, the decimal mark and the text encoding.

    Returns
    -------
    History
        Print it to see what was understood.

    See Also
    --------
    bayes_io.forecast.forecast_demand : Forecast the demand, and the stock that would meet it.
    bayes_io.forecast.backtest : Score the forecasts on the end of the history.

    Examples
    --------
    >>> import pandas as pd
    >>> from bayes_io.forecast.reading import read_history
    >>> rows = [("007", "Jan-24", 2), ("A/12", "Feb-24", 5), ("007", "Apr-24", 1)]
    >>> log = pd.DataFrame(rows, columns=["Part", "Month", "Qty"])
    >>> history = read_history(log)
    >>> history.items, history.period
    (('007', 'A/12'), 'month')
    >>> history.demand
    array([[2., 0., 0., 1.],
           [0., 5., 0., 0.]])
    """
    known = [field.name for field in dataclasses.fields(Options)]
    if unknown := [name for name in options if name not in known]:
        raise TypeError(f"Unknown option {listing(unknown)}. Reading takes {listing(known)}.")
    chosen = Options(**{name: value for name, value in options.items() if value is not None})
    if isinstance(source, History):
        if chosen != Options(exclude=chosen.exclude):
            raise ValueError(
                "A History has already been read, so it takes no reading options but exclude."
            )
        excluded, fact = find_excluded(source.periods, source.period_days, chosen)
        if not excluded.any():
            return source
        demand = np.where(excluded, np.nan, source.demand)
        account = source.account | {"Excluded": fact}
        return dataclasses.replace(source, demand=demand, account=account)
    if isinstance(source, pd.Series):
        source = source.to_frame("quantity" if source.name is None else source.name)
    grids = load_grids(source, looks_like_header, chosen.sheet, chosen.delimiter, chosen.encoding)
    table = find_table(_choose_sheet(grids, chosen), chosen)
    check_one_table(table)
    layout = find_layout(table)
    history = Assembly(table, layout, extract(table, layout)).history()
    logging.getLogger("bayes_io").info("Read the demand:\n%s", history.describe())
    for message in table.account.warnings:
        warn(message, ReadingWarning)
    return history


def _choose_sheet(grids: list[Grid], options: Options) -> Grid:
    grids = [grid for grid in grids if len(grid.rows)] or grids[:1]
    if not grids:
        raise ValueError("The workbook has no sheet of cells.")
    candidates = grids if len(grids) == 1 else [grid for grid in grids if _has_table(grid, options)]
    if len(candidates) == 1:
        return candidates[0]
    sheets = listing(grid.facts["Sheet"] for grid in candidates or grids)
    cause = "Several sheets look" if candidates else "No sheet looks"
    raise ValueError(f"{cause} like a history of demand. Choose one of {sheets} with --sheet.")


def _has_table(grid: Grid, options: Options) -> bool:
    try:
        find_layout(find_table(grid, options))
    except ValueError as error:  # Any other error is raised once the sheet is chosen.
        return not isinstance(error, NoTableError)
    return True
