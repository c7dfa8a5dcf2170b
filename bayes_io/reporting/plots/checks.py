"""Plots of a model against its data, and of a simulation against real periods."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtri

from bayes_io.aliases import accepts_aliases
from bayes_io.analysis import selection
from bayes_io.analysis.emulated_runs import EmulatedRuns
from bayes_io.analysis.selection import Coords
from bayes_io.analysis.validation import Pairs
from bayes_io.options import Seed, check_probability
from bayes_io.reporting.plots import drawing, steps
from bayes_io.reporting.plots.backtests import draw_calibration
from bayes_io.reporting.text.backtests import selected
from bayes_io.reporting.text.wording import percent
from bayes_io.results.backtests import is_backtest

_POINTS = 300


@accepts_aliases
def plot_fit(
    draws: Any,
    *,
    model: Any = None,
    var_name: str | None = None,
    ci_prob: float = 0.95,
    random_seed: Seed = 0,
    ax: Axes | None = None,
) -> Axes:
    """Plot the data's quantiles against those of the data sets that the model produces.

    A model that fits keeps the points within its band. A table of counts is drawn by row totals.
    An input from stated figures is drawn as the distribution of its draws, with those figures.

    Parameters
    ----------
    draws, model, ci_prob, random_seed
        As for ``check``.
    var_name : str, optional
        An observed variable, or a block from ``inputs``. The first by default. Of an array of
        stated figures, 25 elements are drawn, or one can be named, as in ``"weeks[design]"``.
    ax : matplotlib.axes.Axes, optional

    See Also
    --------
    check : Compare the inputs with their data.

    Examples
    --------
    >>> import pymc as pm, bayes_io as bio
    >>> with pm.Model() as model:
    ...     _ = bio.inputs.duration("repair", observed=[3, 5, 8, 1, 2])
    >>> bio.plot_fit(bio.sample(model, random_seed=1), model=model).get_ylabel()
    'repair_observed'
    """
    from bayes_io.reporting.plots.stated import draw_stated, find_stated
    from bayes_io.sampling.checks import replicated

    ci_prob = check_probability("ci_prob", ci_prob)
    if stated := find_stated(draws, model, var_name):
        return draw_stated(ax, *stated)
    if (first := next(replicated(draws, model, var_name, random_seed), None)) is None:
        raise ValueError("The model has no data that it can replicate.")
    name, source, values, sets = first
    values = np.atleast_1d(values).astype(float)
    sets = np.reshape(sets, (-1, *values.shape))
    if values.ndim > 1 and getattr(source, "observed_as", "") in ("cycles", "gaps"):
        name, axes = f"{name}, total of each row", tuple(range(1 - values.ndim, 0))
        values, sets = np.nansum(values, axis=axes), np.nansum(sets, axis=axes)
    seen = np.isfinite(values)
    ranks = np.unique(np.linspace(0, seen.sum() - 1, _POINTS).round().astype(int))
    real, simulated = np.sort(values[seen])[ranks], np.sort(sets[:, seen], axis=1)[:, ranks]
    lower, middle, upper = np.quantile(
        simulated, [(1 - ci_prob) / 2, 0.5, (1 + ci_prob) / 2], axis=0
    )
    ax = drawing.axes(ax)
    ax.fill_between(middle, lower, upper, color=drawing.SKY, alpha=0.5, lw=0, label=_band(ci_prob))
    ax.plot(middle, middle, color=drawing.BLUE)
    ax.plot(middle, real, "o", color=drawing.BLACK, markersize=3, label="Data")
    if min(lower.min(), real.min()) > 0 and middle.max() > 20 * middle.min():
        ax.set(xscale="log", yscale="log")
    return drawing.finish(ax, "Quantile under the model", name)


@accepts_aliases
def plot_validation(
    result: Any,
    observed: Any = None,
    *,
    var_name: str | None = None,
    coords: Coords = None,
    ci_prob: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot each real period against the forecast and its prediction interval.

    Every step of a series is drawn, as is every element or scenario that ``coords`` leaves.
    Given only a ``backtest``, it draws one model's calibration by step.

    Parameters
    ----------
    result, observed, coords, ci_prob
        As for ``validate``.
    var_name : str, optional
        The output. By default the first in ``observed``.
    ax : matplotlib.axes.Axes, optional

    See Also
    --------
    validate : Score a simulation against real periods.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> draws = {"rate": np.random.default_rng(1).gamma(400, 0.05, size=(4, 500))}
    >>> result = bio.simulate(lambda rng, rate: {"orders": rng.poisson(rate)}, draws, random_seed=1)
    >>> bio.plot_validation(result, {"orders": [18, 24, 21, 45]}).get_ylabel()
    'orders'
    """
    if is_backtest(result):
        return draw_calibration(drawing.axes(ax), selected(result, var_name, coords, ci_prob))
    if var_name is not None and observed is not None:
        if var_name not in observed:
            raise ValueError(f"observed has no {var_name!r}.")
        observed = {var_name: observed[var_name]}
    pairs = Pairs.of(result, observed, coords, ci_prob)
    name, *others = pairs.observed
    output = pairs.output(name)
    columns = list(itertools.islice(pairs, math.prod(output.shape[3:])))
    real = np.column_stack([values for *_, values in columns])
    # The forecast is the same whatever it is scored against, and is drawn at unobserved steps too.
    scores = pd.DataFrame([pairs.score(runs, np.zeros(1)) for _, runs, _ in columns])
    lower, upper, mean = scores[["prediction_lower", "prediction_upper", "mean"]].to_numpy().T
    ax, title, label = drawing.axes(ax), "Period", columns[0][0]
    band: dict[str, Any] = {"color": drawing.SKY, "alpha": 0.5, "label": _band(pairs.ci_prob)}
    if len(columns) == 1:
        x = steps.lay_out(ax, pd.RangeIndex(1, len(real) + 1))[:, None]
        ax.axhspan(lower[0], upper[0], lw=0, **band)
        ax.axhline(mean[0], color=drawing.BLUE, label="Forecast")
    else:
        title, label, elements = _elements(output)
        x = steps.lay_out(ax, elements)
        if steps.is_ordered(elements):
            ax.fill_between(x, lower, upper, lw=0, **band)
            ax.plot(x, mean, color=drawing.BLUE, label="Forecast")
        else:
            ax.bar(x, upper - lower, 0.8, lower, lw=0, **band)
            ax.hlines(mean, x - 0.4, x + 0.4, color=drawing.BLUE, label="Forecast")
            ax.use_sticky_edges = False
    x, outside = np.broadcast_to(x, real.shape), (real < lower) | (real > upper)
    ax.plot(x[~outside], real[~outside], "o", color=drawing.BLACK, label="Real periods")
    if outside.any():
        ax.plot(x[outside], real[outside], "X", color=drawing.RED, label="Outside the interval")
    if others:
        title += f" (first of {len(pairs.observed)} outputs)"
    return drawing.finish(ax, title, label)


def _elements(output: xr.DataArray) -> tuple[str, str, pd.Index]:
    """Return the titles of the x and y axes, and a label for each element of an array."""
    indexes = {str(dim): output.get_index(dim) for dim in output.dims[3:]}
    along = {dim: labels for dim, labels in indexes.items() if len(labels) > 1}
    fixed = ", ".join(str(labels[0]) for labels in indexes.values() if len(labels) == 1)
    elements = steps.typed(next(iter(along.values())))
    if len(along) > 1:
        combinations = itertools.product(*(labels.astype(str) for labels in along.values()))
        elements = pd.Index(list(map(", ".join, combinations)))
    name = f"{output.name}[{fixed}]" if fixed else str(output.name)
    return steps.title(", ".join(along), elements), drawing.shorten(name), elements


@accepts_aliases
def plot_emulator(
    result: Any, *, var_name: str | None = None, coords: Coords = None, ax: Axes | None = None
) -> Axes:
    """Plot each real run against the emulator's out-of-fold prediction of it.

    A sound emulator keeps about 95% of the runs within its band. If the runs that were made on one
    draw, joined by a line, agree far better than that, the band shows lack of fit, not noise.

    Parameters
    ----------
    result : DataTree or InferenceData
        From ``emulate``.
    var_name, coords, ax
        As for ``plot_predictive``.

    See Also
    --------
    emulate : The same study from a few hundred runs.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> draws = {"rate": np.random.default_rng(1).gamma(5, 8, size=(4, 250))}
    >>> result = bio.emulate(lambda rng, rate: {"orders": rng.poisson(rate)}, draws, random_seed=1)
    >>> bio.plot_emulator(result).get_ylabel()
    'Real run of orders'
    """
    runs = selection.first(selection.select(result, var_name, coords))
    if not isinstance(runs, EmulatedRuns):
        raise ValueError("This result has no emulator. Pass one from bayes_io.emulate.")
    return draw_emulator(drawing.axes(ax), runs)


def draw_emulator(ax: Axes, runs: EmulatedRuns) -> Axes:
    """``runs`` holds one emulated column."""
    name, draws = runs.names[0], runs.emulation.draw_of_each_run()
    mean, variance = runs.held_out(name)[..., 0].T
    real, order = runs.real(name).ravel(), np.argsort(mean)
    output = drawing.shorten(runs.column_names(name)[0])
    drawing.label(ax, "Emulated, with the run held out", f"Real run of {output}")
    if not np.isfinite(real).all():
        drawing.remark(ax, "Some runs are NaN or infinite")
        return ax
    margin = ndtri(0.975) * np.sqrt(uniform_filter1d(variance[order], 15))
    ends = mean[order] + np.array([[-1], [1]]) * margin
    ax.fill_between(
        mean[order], *ends, color=drawing.SKY, alpha=0.4, lw=0, label="Where 95% should lie"
    )
    ax.plot(mean[order], mean[order], color=drawing.BLUE, label="Emulator")
    repeats = [draws == draw for draw in np.flatnonzero(np.bincount(draws) > 1)]
    at, lows, highs = (
        np.array([(mean[x][0], real[x].min(), real[x].max()) for x in repeats]).reshape(-1, 3).T
    )
    ax.vlines(at, lows, highs, colors=drawing.ORANGE, linewidth=1.5, label="Runs on the same draw")
    ax.plot(mean, real, "o", color=drawing.BLACK, markersize=2.5, label="Real runs")
    drawing.legend(ax)
    return ax


def _band(ci_prob: float) -> str:
    return f"{percent(ci_prob)} prediction interval"
