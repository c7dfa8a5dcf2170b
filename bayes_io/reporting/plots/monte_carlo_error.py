"""Plots of Monte Carlo error: how far a figure may be from what endless simulation would give."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayes_io.aliases import accepts_aliases
from bayes_io.analysis import selection
from bayes_io.analysis.estimate import assess
from bayes_io.analysis.selection import Coords, stored_ci_prob
from bayes_io.batching import Region
from bayes_io.options import listing
from bayes_io.reporting.plots import drawing
from bayes_io.reporting.plots.drawing import BLACK, BLUE, RED, SKY
from bayes_io.reporting.text.wording import percent
from bayes_io.results.draws import read_draws
from bayes_io.results.layout import LOG_WEIGHT
from bayes_io.stats.monte_carlo.psis import effective_size, normalize
from bayes_io.warning_log import WarningLog

_STEPS = 20


@accepts_aliases
def plot_convergence(
    result: Any,
    *,
    var_name: str | None = None,
    coords: Coords = None,
    ci_prob: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot an output's mean and its Monte Carlo interval, from ever more of each chain.

    Parameters
    ----------
    result, var_name, coords, ci_prob, ax
        As for ``plot_predictive``.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    estimate : The mean and the variance components, with their intervals.
    simulate_until : Run until a precision is met.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> draws = {"rate": np.random.default_rng(1).gamma(20, 1, size=(4, 250))}
    >>> result = bio.simulate(lambda rng, rate: {"orders": rng.poisson(rate)}, draws, random_seed=1)
    >>> bio.plot_convergence(result).get_ylabel()
    'Mean of orders'
    """
    runs = selection.first(selection.select(result, var_name, coords))
    ci_prob, ax = stored_ci_prob(result, ci_prob), drawing.axes(ax)
    assess(runs, runs.design(ci_prob=ci_prob))  # for its warnings
    name, sizes = runs.names[0], runs.outputs.sizes
    lengths = np.unique(np.ceil(np.arange(1, _STEPS + 1) * sizes["draw"] / _STEPS).astype(int))
    path = np.full((len(lengths), 4), np.nan)
    for step, length in enumerate(lengths):
        head = {"draw": slice(length)}
        draws = None if runs.draws is None else runs.draws.isel(head)
        if draws is not None:  # Diagnosing every input at every step would be slow.
            draws = draws.drop_vars([key for key in draws.data_vars if key != LOG_WEIGHT])
        part = replace(runs, outputs=runs.outputs.isel(head), draws=draws, sample_stats=None)
        if part.log_weight is None or np.isfinite(part.log_weight).any():
            with WarningLog(show=()):
                estimates = assess(part, part.design(ci_prob=ci_prob))[0][name]
            path[step] = estimates.sel(quantity="mean").values.ravel()
    x, (mean, _, lower, upper) = lengths * sizes["chain"], path.T
    entry = f"{percent(ci_prob)} Monte Carlo interval"
    ax.fill_between(x, lower, upper, color=BLACK, alpha=0.15, linewidth=0, label=entry)
    ax.plot(x, mean, ".-", color=BLACK, label="Estimate")
    if np.isnan(mean[-1]):
        drawing.remark(ax, "Some runs are NaN or infinite")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    output = drawing.shorten(runs.column_names(name)[0])
    return drawing.finish(ax, "Draws used", f"Mean of {output}")


def plot_weights(draws: Any, *, ax: Axes | None = None) -> Axes:
    """Plot how much of the importance weight the heaviest draws hold.

    The nearer the curve is to the diagonal, the better the proposal.

    Parameters
    ----------
    draws : DataTree, InferenceData, Dataset or dict
        Weighted draws, or a result simulated from them.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    sample : Draw the inputs from a PyMC model.
    reweight : Update a result to another prior or more data.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> x = np.random.default_rng(1).normal(size=(4, 250))
    >>> bio.plot_weights({"x": x, "log_weight": -(x**2)}).get_ylabel()
    'Share of the weight'
    """
    dataset = read_draws(draws).dataset
    if LOG_WEIGHT not in dataset:
        raise ValueError("These draws have no weights. Only importance sampling gives them any.")
    return draw_weights(drawing.axes(ax), dataset[LOG_WEIGHT].values.ravel())


def draw_weights(ax: Axes, log_weight: np.ndarray) -> Axes:
    held = np.append(0, np.sort(normalize(log_weight))[::-1].cumsum())
    entry = f"{log_weight.size:,} draws, worth {effective_size(log_weight):,.0f} equal ones"
    ax.plot(np.linspace(0, 1, len(held)), held, color=BLUE, linewidth=2, label=entry)
    ax.plot([0, 1], [0, 1], "--", color=BLACK, linewidth=1, label="Equal weights")
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_formatter(PercentFormatter(1))
    return drawing.finish(ax, "Share of the draws, heaviest first", "Share of the weight")


def plot_region(
    region: Region, *, components: Sequence[Any] | None = None, ax: Axes | None = None
) -> Axes:
    """Plot a joint Monte Carlo region, as its shadow on two components.

    Parameters
    ----------
    region : Region
        From ``batching.region``.
    components : pair of labels, optional
        The first two by default.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    batching.region : Compute the region.

    Examples
    --------
    >>> import numpy as np, pandas as pd, bayes_io as bio
    >>> x = pd.DataFrame(np.random.default_rng(1).normal(size=(1000, 2)), columns=["cost", "wait"])
    >>> bio.plot_region(bio.batching.region(x)).get_ylabel()
    'wait'
    """
    names = region.estimate["component"].values.tolist()
    pair = names[:2] if components is None else list(components)
    if len(pair) != 2 or len(set(pair) & set(names)) != 2:
        raise ValueError(f"The plot needs two components. The region has {listing(names)}.")
    index = [names.index(name) for name in pair]
    centre, angle = region.estimate.values[index], np.linspace(0, 2 * np.pi, 200)
    factor = np.linalg.cholesky(region.covariance.values[np.ix_(index, index)])
    edge = centre[:, None] + region.critical_value * factor @ [np.cos(angle), np.sin(angle)]
    ax, entry = drawing.axes(ax), f"{percent(region.ci_prob)} Monte Carlo region"
    ax.fill(*edge, facecolor=(SKY, 0.4), edgecolor=BLUE, label=entry)
    ax.plot(*centre, "o", color=BLACK, label="Estimate")
    return drawing.finish(ax, *map(drawing.shorten, pair))


def plot_error(error: xr.Dataset, *, coords: Coords = None, ax: Axes | None = None) -> Axes:
    """Plot the distribution of an estimate's error, with its quantiles.

    Parameters
    ----------
    error : xarray.Dataset
        From ``batching.error``.
    coords : dict, optional
        Picks one of the statistic's components. By default the first is drawn.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    batching.error : Estimate the error's distribution.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> x = np.random.default_rng(1).exponential(size=10_000)
    >>> bio.plot_error(bio.batching.error(x)).get_xlabel()
    'Estimate minus true value'
    """
    dims = error["estimate"].dims
    one = error[["errors", "quantiles"]].assign_coords({d: error.get_index(d) for d in dims})
    one = one.sel(coords or {})
    one = one.isel({dim: 0 for dim in dims if dim in one.dims})
    errors, ax = one["errors"].values, drawing.axes(ax)
    if np.isfinite(errors).all():
        weights = np.full(len(errors), 1 / len(errors))
        ax.hist(errors, 40, weights=weights, color=SKY, label="Scaled batch errors")
        entry = f"Quantiles: {', '.join(map(percent, one['prob'].values))}"
        strip = ax.get_xaxis_transform()
        ax.vlines(one["quantiles"], 0, 1, RED, "dashed", transform=strip, label=entry)
    else:
        drawing.remark(ax, "Some batches are NaN or infinite")
    which = ", ".join(str(one[dim].values) for dim in dims)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    title = f"Estimate minus true value ({which})" if dims else "Estimate minus true value"
    return drawing.finish(ax, title, "Batches")
