"""A catalogue's demand by period: what every form of file is read into."""

import math
import numbers
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

DAYS = {"day": 1.0, "week": 7.0, "month": 30.4375, "quarter": 91.3125, "year": 365.25}

_UNITS = {
    **{spelling: unit for unit in DAYS for spelling in (unit, unit + "s", unit[0])},
    **dict.fromkeys(["wk", "wks"], "week"),
    **dict.fromkeys(["mo", "mos", "mth", "mths"], "month"),
    **dict.fromkeys(["yr", "yrs"], "year"),
    **dict.fromkeys(["", "p", "period", "periods"], "period"),
}


def parse_span(span: float | str) -> tuple[float, str]:
    """Split ``"6w"`` into ``(6.0, "week")``. The unit of a bare number is ``"period"``."""
    count, unit = math.nan, "period"
    if isinstance(span, str):
        match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*([a-z]*)", span.strip().lower())
        if match and match[2] in _UNITS:
            count, unit = float(match[1]), _UNITS[match[2]]
    elif isinstance(span, numbers.Real) and not isinstance(span, bool):
        count = float(span)
    if not 0 < count < math.inf:
        raise ValueError(
            f"{span!r} is not a length of time. Give a positive number of periods, "
            "or a span such as '30d', '6w' or '3 months'."
        )
    return count, unit


@dataclass(frozen=True, eq=False)
class History:
    """Demand per item and period, with an account of how it was read.

    `read_history` makes one, and `forecast_demand` and `backtest` take one in place of a file.

    Attributes
    ----------
    items : tuple of str
        Distinct codes in natural order (``A2`` before ``A10``), whatever the order of the rows.
    periods : pandas.Index
        Ascending and evenly spaced: each period's first day, or integers if there are no dates.
    demand : ndarray, shape (items, periods)
        Never negative. NaN is unobserved, and 0 is a period observed to have no demand. An order
        log cannot show when an item was introduced, so its zeros run from the first period.
    orders : ndarray of int, shape (items,)
        Order lines seen; in a table by period, periods with demand. It depends on the form of
        the file, so it is for display and no forecast should use it.
    period : str
        The period's name, such as ``"month"`` or ``"2 weeks"``; ``"period"`` if unknown.
    period_days : float or None
        Its average length in days, or None if the file does not say.
    lead_times : ndarray, shape (items,), or None
        In periods, possibly fractional. NaN where an item has none.
    notes : tuple of str
        For each item, what was noticed in reading it, or ``""``.
    account : dict of str to str
        What was understood: layout, columns, period, span, rows used and set aside.
    groups : tuple of str, or None
        Each item's group, if a column of them was named.
    in_stock : ndarray of bool, shape (items, periods), or None
        False where the item ran out, so that ``demand`` is only a lower bound.
    """

    items: tuple[str, ...]
    periods: pd.Index
    demand: np.ndarray
    orders: np.ndarray
    period: str = "period"
    period_days: float | None = None
    lead_times: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    account: dict[str, str] = field(default_factory=dict)
    groups: tuple[str, ...] | None = None
    in_stock: np.ndarray | None = None

    def __post_init__(self) -> None:
        if self.demand.shape != (len(self.items), len(self.periods)):
            raise ValueError("demand must have a row per item and a column per period.")
        if self.groups is not None and len(self.groups) != len(self.items):
            raise ValueError("groups must have a name for each item.")
        if self.in_stock is not None and self.in_stock.shape != self.demand.shape:
            raise ValueError("in_stock must have the shape of demand.")
        if not self.notes:
            object.__setattr__(self, "notes", ("",) * len(self.items))

    def __repr__(self) -> str:
        return self.describe() or f"History({len(self.items)} items, {len(self.periods)} periods)"

    def describe(self) -> str:
        """Return the account of how the data was read, as aligned lines of text."""
        width = max(map(len, self.account), default=0)
        return "\n".join(f"{key:<{width}}  {value}" for key, value in self.account.items())

    def label(self, position: int) -> str:
        """Return a period's name as ``exclude`` takes it, such as ``"2024-03"``."""
        start = self.periods[position]
        if not isinstance(start, pd.Timestamp):
            return str(start)
        is_by_month = (self.period_days or 0) >= DAYS["month"] and start.day == 1
        return str(start.date())[: 7 if is_by_month else 10]

    def to_periods(self, horizon: float | str) -> float:
        """Turn a number of periods, or a span such as ``"30d"``, into a number of periods."""
        return span_in_periods(horizon, self.period_days)


def span_in_periods(span: float | str, period_days: float | None) -> float:
    count, unit = parse_span(span)
    if unit == "period":
        return count
    if period_days is None:
        raise ValueError(
            f"The data has no dates, so {span!r} cannot be turned into periods. Give a number of "
            "periods, or say how long one is, as in --period month (period='month')."
        )
    return round(count * DAYS[unit] / period_days, 12)
