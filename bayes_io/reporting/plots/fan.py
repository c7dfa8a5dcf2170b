"""The fan chart: an array output over time, with what came before it and what then happened."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from bayes_io.aliases import accepts_aliases
from bayes_io.analysis import selection
from bayes_io.analysis.runs import Runs
from bayes_io.analysis.selection import Coords, stored_ci_prob
from bayes_io.options import check_probability, listing
from bayes_io.reporting.plots import drawing, steps
from bayes_io.reporting.plots.backtests import draw_forecasts
from bayes_io.reporting.plots.drawing import BLACK, BLUE, INTERVALS, RED, SKY
from bayes_io.reporting.plots.outputs import bounds
from bayes_io.reporting.summary import summarize
from bayes_io.reporting.text.backtests import selected
from bayes_io.results.backtests import is_backtest
from bayes_io.results.container import groups_of, is_container
from bayes_io.warning_log import WarningLog


@accepts_aliases
def plot_fan(
    result: Any,
    *,
    var_name: str | None = None,
    dim: str | None = None,
    coords: Coords = None,
    history: Any = None,
    actual: Any = None,
    ci_prob: float | Sequence[float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot an array output over time, with its credible and prediction intervals at each step.

    Given a ``backtest``, it draws one model's forecasts against what happened.

    Parameters
    ----------
    result, var_name, coords, ax
        As for ``plot_predictive``.
    dim : str, optional
        The dimension to run along. By default the output's last that has several steps.
    history : Series, DataArray, array or True, optional
        Earlier values, drawn at their labels or, if they have none, just before the first step.
        True takes the variable of the output's name from the result's ``observed_data``.
    actual : Series, DataArray or array, optional
        What really happened. Its labels are matched to the steps, and others are left out. With no
        labels it needs a value, or NaN, for each step.
    ci_prob : float or list of float, optional
        As for ``summary``. A list such as ``[0.5, 0.8, 0.95]`` gives a prediction interval for each
        level, and the credible interval of the highest as dashed lines.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_predictive : One output's distribution and intervals.
    plot_scenarios : The intervals of each scenario, side by side.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> def sold(rng, rate):
    ...     return rng.poisson(rate, size=12)
    >>> draws = {"rate": np.random.default_rng(1).gamma(20, 1, size=(4, 250))}
    >>> result = bio.simulate(sold, draws, dims={"sold": "month"}, random_seed=1)
    >>> bio.plot_fan(result, history=[18, 24, 21], ci_prob=[0.5, 0.95]).get_xlabel()
    'month'
    """
    if is_backtest(result):
        if isinstance(ci_prob, Sequence) or any(x is not None for x in (dim, history, actual)):
            raise ValueError("A backtest is drawn at its own level, against its own history.")
        return draw_forecasts(drawing.axes(ax), selected(result, var_name, coords, ci_prob))
    runs = selection.select(result, var_name, coords)
    if var_name is None:
        arrays = [n for n in runs.names if set(runs.outputs[n].dims[3:]) - {"scenario"}]
        runs = replace(runs, outputs=runs.outputs[arrays or runs.names])
    name = runs.names[0]
    dims = [str(x) for x in runs.outputs[name].dims[3:]]
    if not dims or dim not in (None, *dims):
        raise ValueError(
            f"A fan chart runs along a dimension of an array output. {name!r} has "
            f"{listing(dims) or 'none'}."
        )
    dim = dim or ([x for x in dims if x != "scenario" and runs.outputs.sizes[x] > 1] or dims)[-1]
    runs = selection.first(runs, dim)
    labels = steps.typed(runs.outputs.get_index(dim))
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        runs = replace(runs, outputs=runs.outputs.isel({dim: labels.argsort()}))
    output = runs.outputs[name]
    zones = (getattr(getattr(x, "index", None), "tz", None) for x in (history, actual))
    future = steps.typed(output.get_index(dim), next(filter(None, zones), None))
    if isinstance(history, bool):
        history = _observed(result, name) if history else None
    if history is not None:
        past = _series("history", history, output, dim)
        if isinstance(history, pd.Series | xr.DataArray):
            history = steps.place_history(past, future)
        else:
            history = past.set_axis(steps.preceding(future, len(past)))
    if actual is not None:
        real = _series("actual", actual, output, dim)
        if not isinstance(actual, pd.Series | xr.DataArray) and len(real) != len(future):
            raise ValueError(f"actual has {len(real)} values for {len(future)} steps of {dim!r}.")
        actual = steps.match_actual(real, future)
    given = [stored_ci_prob(result)] if ci_prob is None else np.ravel(ci_prob).tolist()
    levels = sorted({check_probability("ci_prob", x) for x in given or [ci_prob]}, reverse=True)
    with WarningLog():  # so that the levels do not each repeat a warning
        tables = [
            summarize(runs, runs.design(ci_prob=x), with_credible=x == levels[0]) for x in levels
        ]
    return draw_fan(drawing.axes(ax), runs, tables, dim, future, history, actual)


def _observed(result: Any, name: str) -> xr.DataArray:
    observed: Any = groups_of(result).get("observed_data", {}) if is_container(result) else {}
    if name not in observed:
        raise ValueError(
            f"history=True needs {name!r} in the result's observed_data, which has "
            f"{listing(observed)}. Pass the earlier values themselves as history."
        )
    return observed[name]


def _series(option: str, given: Any, output: xr.DataArray, dim: str) -> pd.Series:
    """Read real values, at the labels that ``output`` has along its other dimensions."""
    labels = given.index if isinstance(given, pd.Series) else None
    if isinstance(given, xr.DataArray):
        for other in set(given.dims) & set(output.dims[3:]) - {dim}:
            if (label := output.get_index(other)[0]) not in given.get_index(other):
                raise ValueError(f"{option} has no label {label!r} along {other!r}.")
            given = given.sel({other: label})
        labels = given.get_index(given.dims[0]) if given.dims else None
    if np.ndim(given) != 1 or not len(given):
        raise ValueError(f"{option} must be one series of values, not of shape {np.shape(given)}.")
    values = pd.Series(np.asarray(given)).astype("Float64").to_numpy(float, na_value=np.nan)
    return pd.Series(values, None if labels is None else steps.typed(labels))


def draw_fan(
    ax: Axes,
    runs: Runs,
    tables: Sequence[pd.DataFrame],
    dim: str,
    future: pd.Index | None = None,
    history: pd.Series | None = None,
    actual: np.ndarray | None = None,
) -> Axes:
    """``runs`` holds one output, which varies along ``dim`` alone.

    ``tables`` has its summary at each level, from the highest down. ``future`` labels the steps.
    """
    output = runs.outputs[runs.names[0]]
    every = future = steps.typed(output.get_index(dim)) if future is None else future
    if history is None:
        x = steps.lay_out(ax, future)
    else:
        every = history.index.append(future).unique()
        every = every.sort_values() if steps.is_ordered(future) else every
        positions = steps.lay_out(ax, every)
        x, past = positions[every.get_indexer(future)], every.isin(history.index)
        style: dict[str, Any] = {"color": "0.4", "linewidth": 1, "zorder": 1.5, "label": "History"}
        ax.plot(positions[past], history.reindex(every[past]), _line(len(every)), **style)
    _bands(ax, x, tables)
    mean_style: dict[str, Any] = {
        "lw": 1.5 if history is None else 1,
        "color": BLACK,
        "label": "Mean",
    }
    ax.plot(x, tables[0]["mean"].to_numpy(), _line(len(every)), **mean_style)
    if actual is not None:
        ax.plot(x, actual, "o", color=RED, ms=3.5, mec="white", mew=0.3, label="Actual")
    rest = ", ".join(str(output.get_index(other)[0]) for other in output.dims[3:] if other != dim)
    drawing.label(
        ax,
        steps.title(dim, future),
        drawing.shorten(f"{output.name}[{rest}]" if rest else output.name),
    )
    drawing.legend(ax, 2 if len(ax.get_legend_handles_labels()[0]) <= 4 else 3)
    return ax


def _line(points: int) -> str:
    return ".-" if points < 30 else "-"


def _bands(ax: Axes, x: np.ndarray, tables: Sequence[pd.DataFrame]) -> None:
    edge: dict[str, Any] = {"lw": 0 if len(x) > 1 else 6}  # one step has no width to fill
    if len(tables) == 1:
        for kind, alpha in ("prediction", 0.35), ("credible", 0.5):
            *ends, entry = bounds(tables[0], kind)
            ax.fill_between(x, *ends, color=INTERVALS[kind][0], alpha=alpha, label=entry, **edge)
        return
    # Opaque tints match their swatches in the legend, as stacked transparent bands would not.
    for table, strength in zip(tables, np.linspace(0.25, 0.9, len(tables)), strict=True):
        lower, upper, entry = bounds(table, "prediction")
        tint = 1 - strength * (1 - np.array(to_rgb(SKY)))
        ax.fill_between(x, lower, upper, color=tint, label=entry, **edge)
    lower, upper, entry = bounds(tables[0], "credible")
    ax.plot(x, lower, "--", color=BLUE, linewidth=0.9, label=entry)
    ax.plot(x, upper, "--", color=BLUE, linewidth=0.9)
