"""Plots of what ``attribute``, ``value_of_data`` and ``value_of_information`` return."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bayes_io.aliases import accepts_aliases
from bayes_io.analysis.selection import Coords
from bayes_io.options import check_outputs, listing
from bayes_io.reporting.plots import drawing
from bayes_io.reporting.text.wording import improvement, percent


def _pick(table: xr.Dataset, var_name: str | None, coords: Coords) -> xr.DataArray:
    """Select one output and one of its elements, each the first by default."""
    if var_name is not None:
        check_outputs([var_name], table)
    array = table[var_name or next(iter(table))].sel(coords or {})
    at = ", ".join(str(array.get_index(dim)[0]) for dim in array.dims[2:])
    name = f"{array.name}[{at}]" if at else array.name
    return array.isel(dict.fromkeys(array.dims[2:], 0)).rename(name)


@accepts_aliases
def plot_attribution(
    shares: xr.Dataset,
    *,
    var_name: str | None = None,
    coords: Coords = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each input's share of the parametric variance, largest first.

    Parameters
    ----------
    shares : Dataset
        From ``attribute``.
    var_name, coords, ax
        As for ``plot_predictive``.

    See Also
    --------
    attribute : Each input's share of the parametric variance.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> draws = dict(zip("ab", np.random.default_rng(1).normal(size=(2, 4, 250))))
    >>> result = bio.simulate(lambda rng, a, b: rng.normal(2 * a + b), draws, random_seed=1)
    >>> len(bio.plot_attribution(bio.attribute(result)).patches)
    3
    """
    array = _pick(shares, var_name, coords)
    ax = drawing.axes(ax, drawing.rows_height(len(array)))
    draw_ranked(ax, array.assign_attrs(shares.attrs))
    return drawing.finish(ax, f"Share of the parametric variance of {array.name}")


@accepts_aliases
def plot_value_of_data(
    value: xr.Dataset, *, var_name: str | None = None, coords: Coords = None, ax: Axes | None = None
) -> Axes:
    """Draw the expected fall in parametric variance against the number of further observations.

    Parameters
    ----------
    value : Dataset
        From ``value_of_data``.
    var_name, coords, ax
        As for ``plot_predictive``.

    See Also
    --------
    value_of_data : The variance that more data would remove.

    Examples
    --------
    >>> import bayes_io as bio, pymc as pm
    >>> with pm.Model():
    ...     _ = pm.Beta("p", 1, 1)
    ...     result = bio.simulate(lambda rng, p: rng.binomial(10, p), bio.sample(random_seed=1))
    >>> bio.plot_value_of_data(bio.value_of_data(result, "p")).get_xlabel()
    'Further observations of p'
    """
    array, ax = _pick(value, var_name, coords).sortby("k"), drawing.axes(ax)
    estimate, _, lower, upper = array.values.T
    ax.fill_between(array["k"], lower, upper, color=drawing.SKY, alpha=0.4, label=_interval(value))
    ax.plot(array["k"], estimate, "o-", color=drawing.BLUE, label="Expected fall")
    ax.set_ylim(bottom=0)
    further = f"Further observations of {value.attrs['input']}"
    return drawing.finish(ax, further, f"Fall in parametric variance of {array.name}")


def plot_value_of_information(value: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """Draw what each input is worth knowing, or a curve for each against the sample's size.

    Parameters
    ----------
    value : DataArray
        From ``value_of_information``.
    ax : matplotlib.axes.Axes, optional

    See Also
    --------
    value_of_information : What an input is worth knowing before a choice.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> draws = dict(zip("ab", np.random.default_rng(1).normal(size=(2, 4, 250))))
    >>> def profit(rng, a, b, share):
    ...     return share * rng.normal(0.5 + 2 * a + b)
    >>> scenarios = {"stay": {"share": 0}, "go": {"share": 1}}
    >>> result = bio.simulate(profit, draws, scenarios=scenarios, random_seed=1)
    >>> value = bio.value_of_information(result, {"a": "a", "b": "b"}, goal="max")
    >>> bio.plot_value_of_information(value).get_xlabel()
    'Expected gain in profit'
    """
    if "input" not in value.dims:
        value = value.expand_dims(input=[value.attrs["inputs"]])
    output, curves = drawing.shorten(value.attrs["output"]), "k" in value.dims
    gain = f"Expected {improvement(value.attrs['goal'])} in {output}"
    ax = drawing.axes(ax, 4 if curves else drawing.rows_height(len(value)))
    perfect: dict[str, Any] = {"color": drawing.BLACK, "ls": "--", "label": "Knowing every input"}
    if curves:
        for one, colour in zip(value.sortby("k"), itertools.cycle(drawing.SERIES)):
            estimate, _, lower, upper = one.values.T
            ax.fill_between(one["k"], lower, upper, color=colour, alpha=0.2, lw=0)
            entry = drawing.entry(one["input"].item())
            ax.plot(one["k"], estimate, "o-", color=colour, label=entry)
        ax.axhline(value.attrs["perfect"], **perfect)
        ax.set_ylim(bottom=0)
        return drawing.finish(ax, "Further observations", gain)
    draw_ranked(ax, value)
    ax.axvline(value.attrs["perfect"], **perfect)
    return drawing.finish(ax, gain)


def draw_ranked(ax: Axes, array: xr.DataArray) -> None:
    """A bar for each input, with its error, the largest first."""
    array = array[np.argsort(-array.values[:, 0])[: drawing.MOST_ROWS]]
    (estimate, _, lower, upper), rows = array.values.T, range(len(array))
    ax.barh(rows, estimate, 0.6, color=drawing.SKY)
    ax.hlines(rows, lower, upper, colors=drawing.BLACK, label=_interval(array))
    drawing.name_rows(ax, array["input"].values.tolist())


def _interval(table: xr.Dataset | xr.DataArray) -> str:
    return f"{percent(table.attrs['ci_prob'])} Monte Carlo interval"


def plot_acceptability(
    comparison: xr.Dataset, *, coords: Coords = None, ax: Axes | None = None
) -> Axes:
    """Draw each scenario's chance of being best along an array output: its acceptability curve.

    Dots mark the frontier: the scenario that is best on average, which need not be the likeliest.

    Parameters
    ----------
    comparison : Dataset
        From ``compare``, on an array output such as net benefit over willingness to pay.
    coords : dict, optional
        Picks one element of each dim but one, if the array has several.
    ax : matplotlib.axes.Axes, optional

    See Also
    --------
    compare : Choose between scenarios.

    Examples
    --------
    >>> import numpy as np, pandas as pd, bayes_io as bio
    >>> prices = pd.Index([0, 10, 20], name="price")
    >>> def benefit(rng, effect, dose):
    ...     return pd.Series(dose * (effect * prices - 10), prices)
    >>> draws = {"effect": np.random.default_rng(1).normal(1, 0.3, size=(4, 250))}
    >>> result = bio.simulate(benefit, draws, scenarios={"no": {"dose": 0}, "yes": {"dose": 1}})
    >>> bio.plot_acceptability(bio.compare(result, goal="max")).get_xlabel()
    'price'
    """
    if not isinstance(comparison, xr.Dataset) or "best" not in comparison:
        raise TypeError("plot_acceptability takes what compare returns.")
    table = comparison.sel(coords or {})
    if table["best"].ndim != 2:
        raise ValueError(
            "plot_acceptability needs a comparison along one dim of an array output. This one has "
            f"{listing(table['best'].dims[1:])}. Pick from the others with coords=."
        )
    dim, ax = table["best"].dims[1], drawing.axes(ax)
    along, chances = table.get_index(dim), table["probability_best"].values
    x = along.to_numpy() if along.dtype.kind in "iufM" else np.arange(len(along))
    if along.dtype.kind not in "iufM":
        ax.set_xticks(x, list(map(drawing.shorten, along)), parse_math=False)
    # Of many scenarios, only the likeliest have a colour and a name.
    named = np.sort(np.argsort(-chances[:, 0].max(axis=1), kind="stable")[: len(drawing.SERIES)])
    colours, order = dict(zip(named, drawing.SERIES, strict=False)), np.argsort(x)
    for i, label in enumerate(table.get_index("scenario")):
        estimate, _, lower, upper = chances[i][:, order]
        colour, entry = colours.get(i, "0.8"), drawing.entry(label) if i in colours else None
        ax.fill_between(x[order], lower, upper, color=colour, alpha=0.25, lw=0)
        ax.plot(x[order], estimate, color=colour, label=entry)
    best, at = np.nonzero(table["best"].values)
    ax.plot(x[at], chances[best, 0, at], "o", color=drawing.BLACK, ms=3, label="Best on average")
    ax.set_ylim(-0.02, 1.02)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return drawing.finish(ax, str(dim), "Chance of being best")
