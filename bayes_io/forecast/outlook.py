"""A catalogue's history and horizons, described in words and plotted with the forecast."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_io.arrays import Array, Rows
from bayes_io.reporting.plots import drawing

#: No more of the history is drawn than this many periods.
_MOST_PERIODS = 160


@dataclass(frozen=True)
class Outlook:
    """What a report needs of a history.

    ``demand`` has the shape (items, periods), and ``horizons`` is in periods. ``periods`` and
    ``period`` are as in `History`.
    """

    demand: Array
    horizons: Array
    periods: pd.Index
    period: str

    def span(self) -> str:
        """Describe the horizon, as in "the 3 months after March 2002"."""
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
        year = f"{last:%Y}" if last.month == 1 else ""
        names = {"day": day, "month": f"{last:%B %Y}", "year": year}
        return f" after {names.get(self.period) or f'the one that began on {day}'}"

    def draw(
        self, ax: Axes, rows: Rows, table: pd.DataFrame, title: str, interval: Array | None = None
    ) -> None:
        """Plot the history and the forecast per period, summed over some ``rows`` of the table.

        Quantiles cannot be added, so the stock is drawn only for a single item. A total gets its
        prediction ``interval`` instead.
        """
        x, demand = self.periods[-_MOST_PERIODS:], self.demand[rows, -_MOST_PERIODS:]
        total = np.where(np.isnan(demand).all(axis=0), np.nan, np.nansum(demand, axis=0))
        style = ".-" if len(x) < 60 else "-"
        ax.plot(x, total, style, color=drawing.BLACK, lw=1, ms=3, label="History")
        dated = isinstance(x, pd.DatetimeIndex)
        step = x[-1] - x[-2] if len(x) > 1 else pd.Timedelta(days=30) if dated else 1
        ahead = [x[-1] + step / 2, x[-1] + step * (0.5 + np.median(self.horizons[rows]))]
        mean, stock = (1 / self.horizons[rows]) @ table[["mean", "stock"]].to_numpy()[rows]
        ax.axvspan(*ahead, color=drawing.SKY, alpha=0.2, lw=0, label="Horizon")
        ax.plot(ahead, [mean, mean], color=drawing.BLUE, lw=2.5, label="Forecast, on average")
        if len(rows) == 1:
            ax.plot(ahead, [stock, stock], color=drawing.RED, lw=2.5, label="What the stock covers")
        elif interval is not None and table["mean"].any():
            low, high = interval * mean / table["mean"].sum()
            label = "90% prediction interval"
            ax.fill_between(ahead, low, high, color=drawing.BLUE, alpha=0.3, lw=0, label=label)
        if dated:
            drawing.dates(ax)
        ax.set_ylim(bottom=0)
        drawing.label(ax, "" if dated else "Period", f"{drawing.shorten(title)}, per {self.period}")
        drawing.legend(ax)
