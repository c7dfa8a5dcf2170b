"""A simulation's outputs against real periods that it has not seen."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_io.analysis.diagnostics import diagnose
from bayes_io.analysis.output_warnings import warn_if_not_finite
from bayes_io.analysis.runs import Runs
from bayes_io.analysis.selection import Coords, select, stored_ci_prob
from bayes_io.options import check_probability, listing
from bayes_io.stats.checks.scores import Scores, score


def validate(
    result: Any, observed: Any, *, coords: Coords = None, ci_prob: float | None = None
) -> pd.DataFrame:
    """Score a simulation against what really happened in periods that it was not fitted to.

    Parameters
    ----------
    result : DataTree, InferenceData, Dataset or DataArray
        From ``simulate``, with ``keep="all"``. A run must stand for one period.
    observed : dict, DataFrame or Dataset
        From an output's name to its real values, with periods along the first axis. The labels of
        a DataFrame or DataArray are matched to the output's. NaN is unobserved.
    coords : dict, optional
        Picks the scenario that was in force, as in ``{"scenario": 8}``, or some elements.
    ci_prob : float, optional
        The level of the prediction interval. By default the result's own.

    Returns
    -------
    DataFrame
        Indexed as ``summary`` is, with these columns:

        - ``periods``, ``observed_mean`` and the forecast's ``mean``.
        - ``prediction_lower``, ``prediction_upper``, and the ``coverage``: the share of the periods
          within them.
        - ``bias``, the forecast less the observed mean, and the ``bias_sd`` that chance and not
          knowing the inputs would give it.
        - ``crps``, the continuous ranked probability score, in the output's units. Lower is better.
        - ``flag``: True if the periods lie too much to one side, too far apart or too close
          together to be chance.

    See Also
    --------
    check : Compare the inputs with their data.
    plot_validation : Plot the predictions against what was observed.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> draws = {"rate": np.random.default_rng(1).gamma(400, 0.05, size=(4, 500))}
    >>> result = bio.simulate(lambda rng, rate: {"orders": rng.poisson(rate)}, draws, random_seed=1)
    >>> bio.validate(result, {"orders": [18, 24, 21, 45]})["coverage"].item()
    0.75
    """
    pairs = Pairs.of(result, observed, coords, ci_prob)
    warn_if_not_finite(pairs.runs)
    diagnose(pairs.runs, pairs.runs.design())
    rows = {label: pairs.score(values, real) for label, values, real in pairs}
    table = pd.DataFrame(list(rows.values()), list(rows), list(Scores._fields))
    table.attrs = {"ci_prob": pairs.ci_prob}
    return table


@dataclass(frozen=True)
class Pairs:
    """Each simulated column's label, runs of shape (draws, replications) and real values."""

    runs: Runs
    observed: dict[str, Any]
    ci_prob: float

    @classmethod
    def of(cls, result: Any, observed: Any, coords: Coords, ci_prob: float | None) -> "Pairs":
        if isinstance(observed, pd.Series | xr.DataArray) and observed.name is not None:
            observed = {observed.name: observed}
        if not isinstance(observed, Mapping | pd.DataFrame):
            raise TypeError("observed must be a dict from each output's name to its real values.")
        runs = select(result, list(observed), coords)
        level = stored_ci_prob(result, ci_prob)
        return cls(runs, dict(observed.items()), check_probability("ci_prob", level))

    def __iter__(self) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        for name, given in self.observed.items():
            output, real = _matched(self.runs.outputs[name], given)
            runs = replace(self.runs, outputs=output.to_dataset())
            values = runs.values(name)
            for i, label in enumerate(runs.column_names(name)):
                yield label, values[..., i].astype(float), real[:, i]

    def output(self, name: str) -> xr.DataArray:
        """Return the runs of those elements of an output that were observed."""
        return _matched(self.runs.outputs[name], self.observed[name])[0]

    def score(self, values: np.ndarray, real: np.ndarray) -> Scores:
        return score(values, real[~np.isnan(real)], self.runs.design(ci_prob=self.ci_prob))


def _matched(output: xr.DataArray, given: Any) -> tuple[xr.DataArray, np.ndarray]:
    """The elements of the output that were observed, and their values: (periods, columns)."""
    name = output.name
    if isinstance(given, xr.DataArray):
        periods = [dim for dim in given.dims if dim not in output.dims[3:]]
        real = given.stack(period_=periods) if periods else given.expand_dims("period_")
    else:
        dims = [dim for dim in output.dims[3:] if dim != "scenario"]
        values = np.asarray(
            pd.DataFrame(given).astype(float) if hasattr(given, "iloc") else given, float
        )
        if isinstance(given, pd.Series):
            values = values[:, 0]
        wide = [dim for dim in dims if output.sizes[dim] > 1]
        dims = dims if values.ndim > len(dims) else wide
        if values.ndim - len(dims) not in (0, 1):
            raise ValueError(
                f"The real values of {name!r} have shape {values.shape}. Give periods along the "
                f"first axis, and then {listing(dims) if dims else 'no other'}."
            )
        real = xr.DataArray(
            values if values.ndim > len(dims) else values[None], dims=["period_", *dims]
        )
        if dims and isinstance(given, pd.Series | pd.DataFrame):
            own = given.axes[-1]
            if not isinstance(own, pd.RangeIndex) or set(own) <= set(output.get_index(dims[-1])):
                real = real.assign_coords({dims[-1]: own.to_numpy()})
    for dim in real.dims:
        if dim in real.indexes and dim != "period_":
            if output.get_index(dim).inferred_type == "string":  # as periods and zoned times are
                real = real.assign_coords({dim: list(map(str, real.indexes[dim]))})
            if unknown := set(real.indexes[dim]) - set(output.get_index(dim)):
                raise ValueError(f"{name!r} has no label {listing(unknown)} along {dim!r}.")
            output = output.isel({dim: output.get_index(dim).isin(real.indexes[dim])})
            real = real.sel({dim: output[dim]})
        elif dim != "period_" and real.sizes[dim] != output.sizes[dim]:
            raise ValueError(
                f"{name!r} has length {output.sizes[dim]} along {dim!r}, and its real values "
                f"{real.sizes[dim]}."
            )
    # Real values go with every scenario; with every element of an array they would be a mistake.
    lacking = {dim: output.sizes[dim] for dim in output.dims[3:] if dim not in real.dims}
    if wrong := [dim for dim, size in lacking.items() if size > 1 and dim != "scenario"]:
        raise ValueError(f"The real values of {name!r} lack the dimension {listing(wrong)}.")
    table = real.expand_dims(lacking).transpose("period_", *output.dims[3:]).values.astype(float)
    if np.isinf(table).any() or np.isnan(table).all():
        raise ValueError(f"The real values of {name!r} must include a number, and none infinite.")
    return output, table.reshape(len(table), -1)
