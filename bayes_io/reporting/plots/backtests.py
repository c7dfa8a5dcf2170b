"""Plots of a backtest. Each shows the model that scored best among those it is given."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayes_io.reporting.plots import drawing
from bayes_io.reporting.plots.drawing import BLACK, BLUE, RED, SKY
from bayes_io.reporting.text.wording import percent
from bayes_io.results.backtests import BASELINES


def _leader(result: xr.Dataset) -> xr.Dataset:
    names = result["model"].values.tolist()
    scores = result["crps"].sel(model=[x for x in names if x not in BASELINES] or names)
    means = scores.mean(set(scores.dims) - {"model"}).fillna(np.inf)
    return result.sel(model=means["model"].values[means.values.argmin()])


def draw_forecasts(ax: Axes, result: xr.Dataset) -> Axes:
    """Draw each origin's forecast over what happened, for the first group of a panel."""
    scores = _leader(result).isel(group=0, missing_dims="ignore")
    times, steps = scores["time"].values, scores["step"].values
    times = times if times.dtype.kind in "iufM" else np.arange(len(times))
    stops = np.atleast_1d(scores["train_size"])
    history = scores["history"].isel(origin=0, step=0, missing_dims="ignore").values
    shown = slice(max(stops.min() - max(2 * steps.max(), 12), 0), stops.max() + steps.max())
    ax.plot(times[shown], history[shown], color=BLACK, lw=1, label="What happened", zorder=3)
    for i, stop in enumerate(stops):
        one, at = scores.isel(origin=i), times[stop - 1 + steps]
        ends = one["prediction_lower"].values, one["prediction_upper"].values
        band = f"{percent(result.attrs['ci_prob'])} prediction interval"
        labels = ["", "", ""] if i else [band, drawing.entry(one["model"].item()), "Outside it"]
        ax.fill_between(at, *ends, color=SKY, alpha=0.45, lw=0, label=labels[0])
        is_known = np.pad(np.isfinite(ends[0]), 1)
        alone = is_known[1:-1] & ~is_known[:-2] & ~is_known[2:]  # a band needs two steps
        ax.vlines(at[alone], ends[0][alone], ends[1][alone], color=SKY, alpha=0.45, lw=4)
        ax.plot(at, one["mean"], ".-", color=BLUE, markersize=3, label=labels[1])
        missed = one["observed"].where(one["coverage"] == 0)
        ax.plot(at, missed, "X", color=RED, markersize=5, label=labels[2], zorder=4)
    if times.dtype.kind == "M":
        drawing.dates(ax)
    group = f", {scores['group'].item()}" if "group" in scores.coords else ""
    return drawing.finish(ax, "Time", drawing.shorten(result.attrs["var_name"] + group))


def draw_calibration(ax: Axes, result: xr.Dataset) -> Axes:
    """Draw the probability integral transform of each real value, by step."""
    pit, level = _leader(result)["pit"].transpose("step", ...), result.attrs["ci_prob"]
    steps, values = pit["step"].values, pit.values.reshape(len(pit), -1)
    band = f"Where {percent(level)} should lie, evenly"
    ax.axhspan((1 - level) / 2, (1 + level) / 2, color=SKY, alpha=0.3, lw=0, label=band)
    at = steps[:, None] + np.linspace(-0.2, 0.2, values.shape[1] + 2)[1:-1]
    name = drawing.entry(pit["model"].item())
    ax.plot(at.ravel(), values.ravel(), "o", color=BLUE, markersize=3.5, alpha=0.7, label=name)
    ax.set_ylim(-0.03, 1.03)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return drawing.finish(ax, "Steps ahead", "Forecast below the real value")
