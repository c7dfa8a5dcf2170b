"""Plots of what a result says.

Where the report has the same plot, the public function reads the result and passes its summary to a
``draw_`` function, which the report calls with a summary of its own.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayes_io.aliases import accepts_aliases
from bayes_io.analysis import selection
from bayes_io.analysis.quantile import read_percentiles
from bayes_io.analysis.runs import Runs
from bayes_io.analysis.selection import Coords, stored_ci_prob
from bayes_io.options import listing
from bayes_io.reporting.plots import drawing
from bayes_io.reporting.plots.backtests import draw_forecasts
from bayes_io.reporting.plots.drawing import BLACK, BLUE, INTERVALS, MOST_ROWS, RED, SKY
from bayes_io.reporting.summary import summarize
from bayes_io.reporting.text.backtests import selected
from bayes_io.reporting.text.compact import Write
from bayes_io.reporting.text.wording import percent, rounded
from bayes_io.results.backtests import is_backtest
from bayes_io.stats.monte_carlo.quantiles import Empirical

_BINS = 50
#: The histogram leaves out this much of each tail, so that a stray run cannot squash it.
_TAIL = 0.0005


@accepts_aliases
def plot_predictive(
    result: Any,
    *,
    var_name: str | None = None,
    coords: Coords = None,
    plug_in: Any = None,
    cumulative: bool = False,
    percentiles: Sequence[float | str] = (),
    ci_prob: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot one output's distribution, with its prediction, credible and Monte Carlo intervals.

    Parameters
    ----------
    result : DataTree, InferenceData, Dataset or DataArray
        As for ``estimate``.
    var_name : str, optional
        The output. The first by default.
    coords : dict, optional
        Picks a scenario or an element, as in ``{"scenario": "lean"}``. By default the first of
        each is drawn, and named on the axis.
    plug_in : result, optional
        The same simulator run on point estimates of its inputs, to draw beside the forecast.
    cumulative : bool, default False
        Draw the chance of being at or below each value (the S-curve), in place of a histogram.
    percentiles : list, optional
        Percentiles of the outcome to mark with their values, such as ``[50, 80]`` or ``["P80"]``.
    ci_prob : float, optional
        As for ``summary``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. A new figure by default.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    summary : The three intervals and the variance split, as a readable table.
    plot_scenarios : The intervals of each scenario, side by side.
    plot_fan : The intervals of an array output over time.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> def orders(rng, rate):
    ...     return rng.poisson(rate)
    >>> rate = np.random.default_rng(1).gamma(20, 1, size=(4, 250))
    >>> result = bio.simulate(orders, {"rate": rate}, random_seed=1)
    >>> fixed = bio.simulate(orders, {"rate": [rate.mean()]}, replications=2000, random_seed=1)
    >>> bio.plot_predictive(result, plug_in=fixed).get_xlabel()
    'orders'
    """
    runs = selection.first(selection.select(result, var_name, coords))
    table, other = _summary(result, runs, ci_prob), None
    if plug_in is not None:
        output = runs.outputs[runs.names[0]]
        same = {str(dim): output[dim].values for dim in output.dims[3:]}
        other = selection.first(selection.select(plug_in, runs.names[0], same))
    levels = read_percentiles(percentiles)
    ax = draw_predictive(drawing.axes(ax), runs, table, other, cumulative)
    if levels and not np.isnan(table["mean"].iloc[0]):
        mark_percentiles(ax, runs, levels, cumulative)
    return ax


@accepts_aliases
def plot_variance(
    result: Any,
    *,
    var_names: str | Sequence[str] | None = None,
    coords: Coords = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot how each output's variance splits into a parametric and a stochastic part.

    Of more than 25 outputs, those with the largest parametric share are drawn.

    Parameters
    ----------
    result, coords, ax
        As for ``plot_predictive``.
    var_names : str or list of str, optional
        All outputs by default.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    estimate : The mean and the variance components, with their intervals.
    attribute : Each input's share of the parametric variance.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> draws = {"rate": np.random.default_rng(1).gamma(20, 1, size=(4, 250))}
    >>> result = bio.simulate(lambda rng, rate: {"orders": rng.poisson(rate)}, draws, random_seed=1)
    >>> bio.plot_variance(result).get_xlabel()
    'Share of the variance'
    """
    table = _summary(result, selection.select(result, var_names, coords), None)
    ax = drawing.axes(ax, drawing.rows_height(len(table)))
    share, title = table["parametric_share"], "Share of the variance"
    if len(share) > MOST_ROWS:
        title += f" (top {MOST_ROWS} of {len(share):,})"
        share = share.sort_values(ascending=False).head(MOST_ROWS)
    rows, part = np.arange(len(share)), share.to_numpy()
    ax.barh(rows, part, 0.7, color=BLUE, label="Parametric: unknown inputs")
    ax.barh(rows, 1 - part, 0.7, left=part, color=drawing.ORANGE, label="Stochastic: chance")
    for row in np.flatnonzero(np.isnan(part)):
        ax.text(0.5, float(row), "cannot be split", ha="center", va="center", fontsize="small")
    ax.set_xlim(0, 1)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    drawing.name_rows(ax, list(share.index))
    return drawing.finish(ax, title)


@accepts_aliases
def plot_fan(
    result: Any,
    *,
    var_name: str | None = None,
    dim: str | None = None,
    coords: Coords = None,
    ci_prob: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot an array output over time, with its credible and prediction intervals at each step.

    Given a ``backtest``, it draws one model's forecasts against what happened.

    Parameters
    ----------
    result, var_name, coords, ci_prob, ax
        As for ``plot_predictive``.
    dim : str, optional
        The dimension to run along. By default the output's last.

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
    ...     return rng.poisson(rate, size=12).cumsum()
    >>> draws = {"rate": np.random.default_rng(1).gamma(20, 1, size=(4, 250))}
    >>> result = bio.simulate(sold, draws, dims={"sold": "month"}, random_seed=1)
    >>> bio.plot_fan(result).get_xlabel()
    'month'
    """
    if is_backtest(result):
        return draw_forecasts(drawing.axes(ax), selected(result, var_name, coords, ci_prob))
    runs = selection.select(result, var_name, coords)
    if var_name is None:
        arrays = [n for n in runs.names if set(runs.outputs[n].dims[3:]) - {"scenario"}]
        runs = replace(runs, outputs=runs.outputs[arrays or runs.names])
    dims = [str(name) for name in runs.outputs[runs.names[0]].dims[3:]]
    if not dims or dim not in (None, *dims):
        raise ValueError(
            f"A fan chart runs along a dimension of an array output. {runs.names[0]!r} has "
            f"{listing(dims) or 'none'}."
        )
    dim = dim or dims[-1]
    runs = selection.first(runs, dim)
    return draw_fan(drawing.axes(ax), runs, _summary(result, runs, ci_prob), dim)


@accepts_aliases
def plot_scenarios(
    result: Any,
    *,
    var_name: str | None = None,
    coords: Coords = None,
    ci_prob: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot one output's three intervals, with a row for each scenario or element.

    The first 25 rows are drawn. Scenarios share their draws, so one may be reliably better than
    another even where their intervals overlap.

    Parameters
    ----------
    result, var_name, coords, ci_prob, ax
        As for ``plot_predictive``.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    compare : Choose between scenarios.
    plot_predictive : One output's distribution and intervals.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> def short(rng, rate, stock):
    ...     return max(rng.poisson(rate) - stock, 0)
    >>> draws = {"rate": np.random.default_rng(1).gamma(20, 1, size=(4, 250))}
    >>> scenarios = {"lean": {"stock": 15}, "safe": {"stock": 20}}
    >>> result = bio.simulate(short, draws, replications=8, scenarios=scenarios, random_seed=1)
    >>> [tick.get_text() for tick in bio.plot_scenarios(result).get_yticklabels()]
    ['lean', 'safe']
    """
    runs = selection.select(result, var_name, coords)
    name = runs.names[0]
    table = _summary(result, replace(runs, outputs=runs.outputs[[name]]), ci_prob)
    table.index = pd.Index([column[len(name) + 1 : -1] or name for column in table.index])
    return draw_scenarios(drawing.axes(ax, drawing.rows_height(len(table))), name, table)


def _summary(result: Any, runs: Runs, ci_prob: float | None) -> pd.DataFrame:
    return summarize(runs, runs.design(ci_prob=stored_ci_prob(result, ci_prob)))


def bounds(table: pd.DataFrame, kind: str) -> tuple[Any, Any, str]:
    """An interval's ends, and its legend entry, which is empty if it is unknown throughout."""
    stem = kind.lower().replace(" ", "_")
    lower, upper = table[f"{stem}_lower"].to_numpy(), table[f"{stem}_upper"].to_numpy()
    entry = f"{percent(table.attrs['ci_prob'])} {kind} interval"
    return lower, upper, entry if np.isfinite(lower + upper).any() else ""


def _bars(ax: Axes, y: Any, table: pd.DataFrame, kind: str, **style: Any) -> None:
    lower, upper, entry = bounds(table, kind)
    colour, width = INTERVALS[kind]
    ax.hlines(y, lower, upper, colors=colour, linewidth=width, label=entry, **style)


def draw_predictive(
    ax: Axes, runs: Runs, table: pd.DataFrame, plug_in: Runs | None = None, cumulative: bool = False
) -> Axes:
    """``runs``, ``table`` and ``plug_in`` hold one column."""
    drawing.label(
        ax, drawing.shorten(table.index[0]), "Cumulative chance" if cumulative else "Chance"
    )
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    if np.isnan(table["mean"].iloc[0]):
        drawing.remark(ax, "Some runs are NaN or infinite")
        return ax
    # The intervals lie below the histogram, at heights given as fractions of the axes.
    strip, top = ax.get_xaxis_transform(), 0.0
    if runs.moments_only:
        drawing.remark(ax, "The distribution needs keep='all'")
    else:
        edges = _edges(runs, _BINS * 10 if cumulative else _BINS)
        chance = _chances(runs, edges, cumulative)
        entry = "Emulated forecast" if "real_runs" in table.attrs else "Forecast"
        ax.stairs(chance, edges, fill=True, color=SKY, alpha=0.4, label=entry)
        top = 1 if cumulative else chance.max()
    for y, kind in zip((0.1, 0.15, 0.15), INTERVALS, strict=True):
        _bars(ax, y, table, kind, transform=strip)
    ax.axvline(table["mean"].iloc[0], ymin=0.12, color=BLACK, linewidth=0.8, label="Mean")
    if plug_in is not None and not runs.moments_only:
        chance, level = _chances(plug_in, edges, cumulative), table.attrs["ci_prob"]
        ax.stairs(chance, edges, color=RED, linewidth=1.5, label="Plug-in forecast")
        ends = _distribution(plug_in).quantile(np.array([1 - level, 1 + level]) / 2)
        entry = f"{percent(level)} plug-in prediction interval"
        ax.plot(
            ends, [0.05, 0.05], color=RED, linewidth=3, ls=(0, (2, 1)), transform=strip, label=entry
        )
        top = max(top, chance.max())
    ax.set_yticks([t for t in MaxNLocator(4).tick_values(0, top) if 0 <= t <= top] if top else [])
    ax.set_ylim(-0.27 * (top or 1), 1.05 * (top or 1))
    ax.spines["left"].set_bounds(0, top)
    drawing.legend(ax)
    return ax


def draw_cumulative(ax: Axes, each: dict[str, Runs], levels: Sequence[float]) -> None:
    """Draw the distribution function of one column in several scenarios, marked at ``levels``."""
    heights = np.linspace(0.002, 0.998, 250)
    for (name, runs), colour in zip(each.items(), drawing.SERIES, strict=False):
        distribution = _distribution(runs)
        ax.plot(distribution.quantile(heights), heights, color=colour, label=drawing.entry(name))
        ax.plot(distribution.quantile(np.array(levels)), levels, "o", color=colour, ms=4)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_ylabel("Chance of at most this")
    drawing.legend(ax)


def draw_curve(ax: Axes, x: Any, table: pd.DataFrame, kind: str) -> None:
    """Draw an output's rows against a numeric setting, with one kind of interval."""
    lower, upper, entry = bounds(table, kind)
    ax.fill_between(x, lower, upper, color=SKY, alpha=0.4, lw=0, label=entry)
    ax.plot(x, table["mean"].to_numpy(), ".-" if len(x) < 30 else "-", color=BLUE, label="Mean")
    ax.locator_params(axis="x", nbins=7, integer=not np.any(np.mod(x, 1)))


def _distribution(runs: Runs) -> Empirical:
    return Empirical(runs.values(runs.names[0]), runs.design().weights)


def _edges(runs: Runs, bins: int) -> np.ndarray:
    """For whole numbers, each bin holds equally many of them, or the bars would be jagged."""
    distribution = _distribution(runs)
    low, high = distribution.quantile(np.array([_TAIL, 1 - _TAIL]))
    if high - low < 1e6 and max(-low, high) < 1e15 and not (distribution.sorted % 1).any():
        step = np.ceil((high - low + 1) / bins)
        return np.arange(low - 0.5, high + step, step)
    pad = 0 if high > low else abs(low) / 20 or 0.5
    return np.linspace(low - pad, high + pad, bins)


def _chances(runs: Runs, edges: np.ndarray, cumulative: bool) -> np.ndarray:
    values, weights = runs.values(runs.names[0]).astype(float).ravel(), runs.design().weights
    each = None if weights is None else np.repeat(weights, runs.replications)
    edges = np.r_[-np.inf, edges[1:]] if cumulative else edges
    chances = np.histogram(values, edges, weights=each)[0] / values.size
    return np.cumsum(chances) if cumulative else chances


def mark_percentiles(
    ax: Axes, runs: Runs, levels: dict[str, float], cumulative: bool, write: Write = rounded
) -> None:
    """Draw a line at each percentile, labelled to the digits that its Monte Carlo error allows."""
    wanted = np.array(list(levels.values()))
    quantiles = runs.outcome_quantiles(runs.names[0], 0, wanted, runs.design(), errors=True)
    for i, (name, level) in enumerate(levels.items()):
        value, error = quantiles[i, :2]
        height = level if cumulative else ax.get_ylim()[1] * (0.92 - 0.07 * (i % 5))
        ax.plot(
            [value, value], [0, height], color=RED, linewidth=1, marker="o", markevery=[1], ms=4
        )
        text = f"{name}: {write(value, error, 2)}"
        offset, side = ((-5, 3), "right") if cumulative else ((5, -3), "left")
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}  # over the mean's line
        ax.annotate(
            text,
            (value, height),
            offset,
            textcoords="offset points",
            ha=side,
            bbox=backing if cumulative else None,
            zorder=5,
            parse_math=False,
        )


def draw_fan(ax: Axes, runs: Runs, table: pd.DataFrame, dim: str) -> Axes:
    """``runs`` and ``table`` hold one output, which varies along ``dim`` alone."""
    output = runs.outputs[runs.names[0]]
    steps = output.get_index(dim)
    ordered = steps.dtype.kind in "iufM" and steps.is_monotonic_increasing
    x = steps.to_numpy() if ordered else np.arange(len(steps))
    for kind, alpha in ("prediction", 0.35), ("credible", 0.5):
        lower, upper, entry = bounds(table, kind)
        ax.fill_between(x, lower, upper, color=INTERVALS[kind][0], alpha=alpha, lw=0, label=entry)
    ax.plot(x, table["mean"].to_numpy(), ".-" if len(x) < 30 else "-", color=BLACK, label="Mean")
    if not ordered:
        shown = slice(None, None, -(-len(x) // 12))
        names = list(map(drawing.shorten, steps[shown]))
        ax.set_xticks(x[shown], names, parse_math=False, rotation=45, ha="right")
    elif steps.dtype.kind in "iu":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    elif steps.dtype.kind == "M":
        drawing.dates(ax)
    rest = ", ".join(str(output.get_index(other)[0]) for other in output.dims[3:] if other != dim)
    return drawing.finish(
        ax, dim, drawing.shorten(f"{output.name}[{rest}]" if rest else output.name)
    )


def draw_scenarios(ax: Axes, name: str, table: pd.DataFrame) -> Axes:
    shown = table.head(MOST_ROWS)
    rows = np.arange(len(shown))
    for kind in INTERVALS:
        _bars(ax, rows, shown, kind)
    ax.plot(shown["mean"].to_numpy(), rows, "o", ms=4, color="white", mec=BLACK, label="Mean")
    drawing.name_rows(ax, list(shown.index))
    cut = f" (first {MOST_ROWS} of {len(table):,})" if len(table) > MOST_ROWS else ""
    return drawing.finish(ax, drawing.shorten(name) + cut)
