"""Plots of what ``attribute`` and ``value_of_data`` return."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayes_io.analysis.selection import Coords
from bayes_io.options import listing
from bayes_io.reporting import drawing


def _pick(table: xr.Dataset, var_name: str | None, coords: Coords) -> xr.DataArray:
    """One output, by default the first; and of it one element, by default the first."""
    if var_name is not None and var_name not in table:
        raise ValueError(f"There is no output {var_name!r}. The outputs are {listing(table)}.")
    array = table[var_name or next(iter(table))].sel(coords or {})
    at = ", ".join(str(array.get_index(dim)[0]) for dim in array.dims[2:])
    return array.isel(dict.fromkeys(array.dims[2:], 0)).rename(
        f"{array.name}[{at}]" if at else array.name
    )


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

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> draws = dict(zip("ab", np.random.default_rng(1).normal(size=(2, 4, 250))))
    >>> result = bio.simulate(lambda rng, a, b: rng.normal(2 * a + b), draws, random_seed=1)
    >>> len(bio.plot_attribution(bio.attribute(result)).patches)
    3
    """
    array = _pick(shares, var_name, coords)
    array = array[np.argsort(-array.values[:, 0])[: drawing.MOST_ROWS]]
    (estimate, _, lower, upper), rows = array.values.T, range(len(array))
    ax = drawing.axes(ax, drawing.rows_height(len(array)))
    ax.barh(rows, estimate, 0.6, color=drawing.SKY)
    ax.hlines(rows, lower, upper, colors=drawing.BLACK, label=_interval(shares))
    drawing.name_rows(ax, array["input"].values.tolist())
    drawing.label(ax, f"Share of the parametric variance of {array.name}")
    drawing.legend(ax)
    return ax


def plot_value_of_data(
    value: xr.Dataset,
    *,
    var_name: str | None = None,
    coords: Coords = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the expected fall in parametric variance against the number of further observations.

    Parameters
    ----------
    value : Dataset
        From ``value_of_data``.
    var_name, coords, ax
        As for ``plot_predictive``.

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
    drawing.label(
        ax,
        f"Further observations of {value.attrs['input']}",
        f"Fall in parametric variance of {array.name}",
    )
    drawing.legend(ax)
    return ax


def _interval(table: xr.Dataset) -> str:
    return f"{drawing.percent(table.attrs['ci_prob'])} Monte Carlo interval"
