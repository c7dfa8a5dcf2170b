"""The steps of a series as an x axis, and real values placed along it."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayes_io.options import listing
from bayes_io.reporting.plots import drawing


def typed(labels: pd.Index, zone: Any = None) -> pd.Index:
    """Recognise times, including the periods and zoned times that a result holds as text.

    The text has lost its zone, so it takes ``zone`` or else its first offset from UTC.
    """
    if labels.inferred_type == "date":
        return pd.DatetimeIndex(labels)
    if labels.inferred_type == "period":
        labels = labels.map(str)
    if labels.inferred_type == "string" and labels.str.match(r"\d{4}(-\d\d|Q\d)").all():
        with suppress(ValueError):
            if labels.str.contains(r":\d\d(?:\.\d+)?[-+]\d\d:\d\d$").all():
                times = pd.to_datetime(labels, utc=True, format="ISO8601")
                return times.tz_convert(zone or pd.Timestamp(labels[0]).tz)
            periods = pd.PeriodIndex(list(map(pd.Period, labels)))
            if list(map(str, periods)) == list(labels):
                return periods
    return pd.Index(labels.tolist(), tupleize_cols=False)


def lay_out(ax: Axes, steps: pd.Index) -> np.ndarray:
    """Give the x axis ticks that suit these steps, and return the position of each."""
    times = steps.to_timestamp() if isinstance(steps, pd.PeriodIndex) else steps
    if not is_ordered(times):
        x, shown = np.arange(len(steps)), slice(None, None, -(-len(steps) // 12))
        names = list(map(drawing.shorten, steps[shown]))
        ax.set_xticks(x[shown], names, parse_math=False, rotation=45, ha="right")
        return x
    if isinstance(times, pd.DatetimeIndex):
        drawing.dates(ax, times.tz)
        times = times.tz_convert(None) if times.tz else times
    elif times.dtype.kind in "iu":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return times.to_numpy()


def title(dim: str, steps: pd.Index) -> str:
    return f"{dim} ({steps.tz})" if getattr(steps, "tz", None) else dim


def is_ordered(steps: pd.Index) -> bool:
    """Whether the steps are numbers, dates or periods that increase."""
    is_scale = steps.dtype.kind in "iufM" or isinstance(steps, pd.PeriodIndex)
    return is_scale and steps.is_monotonic_increasing


def place_history(history: pd.Series, steps: pd.Index) -> pd.Series:
    """Label a history as the steps are. Where either has no labels, it ends just before them."""
    goes_on_counting = steps.dtype.kind in "iuf" and steps[0] > 1
    if _is_numbered(history.index) and not goes_on_counting:
        return history.set_axis(preceding(steps, len(history)))
    if _is_numbered(steps) and history.index.dtype.kind not in "iuf":
        return history.set_axis(preceding(steps, len(history)))
    return history.set_axis(_comparable("history", history.index, steps))


def preceding(steps: pd.Index, count: int) -> pd.Index:
    """Return the labels of the ``count`` steps before the first."""
    back = range(-count, 0)
    if not is_ordered(steps):
        return pd.Index(back)
    spacing: Any = 1
    if isinstance(steps, pd.DatetimeIndex):
        if len(steps) == 1:
            raise ValueError("One date gives no spacing. Pass history as a Series with its dates.")
        spacing = pd.DatetimeIndex(steps, freq="infer").freq or steps[1] - steps[0]
    elif len(steps) > 1:
        spacing = steps[1] - steps[0]
    return pd.Index([steps[0] + i * spacing for i in back])


def match_actual(actual: pd.Series, steps: pd.Index) -> np.ndarray:
    """Return the actual value at each step, or NaN. Where either has no labels, go by position."""
    labels = actual.index
    has_no_labels = _is_numbered(labels) or (_is_numbered(steps) and labels.dtype.kind not in "iuf")
    if has_no_labels and len(actual) == len(steps):
        return actual.to_numpy()
    labels = _comparable("actual", labels, steps)
    if not labels.isin(steps).any():
        raise ValueError(
            f"actual has the labels {listing(labels, 3)}, and none is a step of the forecast: "
            f"{listing(steps, 3)}."
        )
    return actual.set_axis(labels).reindex(steps).to_numpy()


def _is_numbered(labels: pd.Index) -> bool:
    """Whether these are 0, 1, 2 and so on, which pandas and ArviZ give in place of no labels."""
    return labels.dtype.kind in "iu" and labels.equals(pd.RangeIndex(len(labels)))


def _comparable(option: str, labels: pd.Index, steps: pd.Index) -> pd.Index:
    """Return labels as the steps' own kind. A time with no zone is read as local time."""
    if isinstance(labels, pd.PeriodIndex) and isinstance(steps, pd.DatetimeIndex):
        how = "end" if steps.is_month_end.all() else "start"
        labels = labels.to_timestamp(how=how).floor("D" if how == "end" else "s")
    if isinstance(labels, pd.DatetimeIndex) and isinstance(steps, pd.PeriodIndex):
        labels = labels.tz_localize(None).to_period(steps.freq)
    if isinstance(labels, pd.DatetimeIndex) and isinstance(steps, pd.DatetimeIndex):
        labels = (labels.tz_convert if labels.tz and steps.tz else labels.tz_localize)(steps.tz)
    elif labels.dtype != steps.dtype and not {labels.dtype.kind, steps.dtype.kind} <= set("iuf"):
        raise ValueError(
            f"{option} has the labels {listing(labels, 3)}, which are of another kind than the "
            f"forecast's: {listing(steps, 3)}. Give it labels like those."
        )
    if labels.has_duplicates:
        repeated = listing(labels[labels.duplicated()].unique(), 3)
        raise ValueError(f"{option} needs one value for each step, and has more at {repeated}.")
    return labels
