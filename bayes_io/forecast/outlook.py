"""A catalogue's history beside its horizons: as saved with a result, in words, and drawn."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from bayes_io.arrays import Array, Rows
from bayes_io.forecast.history import History
from bayes_io.reporting.plots import drawing

#: No more of the history is drawn than this many periods.
_MOST_PERIODS = 160


@dataclass(frozen=True)
class Outlook:
    #: Shape (items, periods); and each item's horizon, in periods.
    demand: Array
    horizons: Array
    periods: pd.Index
    #: The period's name.
    period: str

    @classmethod
    def of(cls, history: History, horizons: Array) -> "Outlook":
        return cls(history.demand, horizons, history.periods, history.period)

    @classmethod
    def saved(cls, group: xr.Dataset) -> "Outlook":
        arrays = group["history"].values, group["horizon"].values
        return cls(*arrays, group.get_index("period"), group.attrs["period"])

    def span(self) -> str:
        """As in "the 3 months after March 2002"."""
        low, high, unit = self.horizons.min(), self.horizons.max(), self.period
        unit = f"{unit}s" if unit.isalpha() else f"periods of {unit}"
        if low < high:
            return f"each item's lead time, of {low:.3g} to {high:.3g} {unit},{self._start()}"
        return f"the {self.period if low == 1 else f'{low:.4g} {unit}'}{self._start()}"

    def _start(self) -> str:
        last = self.periods[-1]
        if not isinstance(last, pd.Timestamp):
            return f" after period {last}"
        day = f"{last.day} {last:%B %Y}"
        names = {
            "day": day,
            "month": f"{last:%B %Y}",
            "year": f"{last:%Y}" if last.month == 1 else "",
        }
        return f" after {names.get(self.period) or f'the one that began on {day}'}"

    def draw(
        self,
        ax: Axes,
        rows: Rows,
        table: pd.DataFrame,
        title: str,
        interval: Array | None = None,
    ) -> None:
        """The total of some ``rows`` of a forecast's table. Quantiles do not add, so only a single
        item gets its stock drawn; a total gets its prediction ``interval``.
        """
        x, demand = self.periods[-_MOST_PERIODS:], self.demand[rows, -_MOST_PERIODS:]
        total = np.where(np.isnan(demand).all(axis=0), np.nan, np.nansum(demand, axis=0))
        ax.plot(
            x, total, ".-" if len(x) < 60 else "-", color=drawing.BLACK, lw=1, ms=3, label="History"
        )
        dated = isinstance(x, pd.DatetimeIndex)
        step = x[-1] - x[-2] if len(x) > 1 else pd.Timedelta(days=30) if dated else 1
        ahead = [x[-1] + step / 2, x[-1] + step * (0.5 + np.median(self.horizons[rows]))]
        mean, stock = (
            np.sum(table[name].to_numpy()[rows] / self.horizons[rows]) for name in ("mean", "stock")
        )
        ax.axvspan(*ahead, color=drawing.SKY, alpha=0.2, lw=0, label="Horizon")
        ax.plot(ahead, [mean, mean], color=drawing.BLUE, lw=2.5, label="Forecast, on average")
        if len(rows) == 1:
            ax.plot(ahead, [stock, stock], color=drawing.RED, lw=2.5, label="What the stock covers")
        elif interval is not None and table["mean"].any():
            low, high = interval * mean / table["mean"].sum()
            ax.fill_between(
                ahead,
                low,
                high,
                color=drawing.BLUE,
                alpha=0.3,
                lw=0,
                label="90% prediction interval",
            )
        if dated:
            drawing.dates(ax)
        ax.set_ylim(bottom=0)
        drawing.label(ax, "" if dated else "Period", f"{drawing.shorten(title)}, per {self.period}")
        drawing.legend(ax)
