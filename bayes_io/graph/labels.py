"""Give arrays of draws and data the dims and coords that ``pm.sample`` would."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_constants

from bayes_io.graph.evaluator import Known
from bayes_io.results.layout import SAMPLE_DIMS


def labelled(
    model: pm.Model, arrays: Mapping[Any, np.ndarray], sample_shape: tuple[int, ...] = ()
) -> xr.Dataset:
    """Return a Dataset of ``arrays``, which are keyed by variable or by name.

    With a ``sample_shape``, their first axis is split into chains and draws.
    """
    leading = SAMPLE_DIMS if sample_shape else ()
    coords = {dim: np.arange(length) for dim, length in zip(leading, sample_shape, strict=True)}
    variables = {}
    for variable, values in arrays.items():
        name = getattr(variable, "name", variable)
        shape = values.shape[1:] if sample_shape else values.shape
        dims = dims_of(model, name, len(shape))
        for dim, length in zip(dims, shape, strict=True):
            if dim not in coords:
                coords[dim] = coordinate(model.coords.get(dim), length)
        variables[name] = ((*leading, *dims), values.reshape((*sample_shape, *shape)))
    return xr.Dataset(variables, coords)


def data_groups(model: pm.Model, data: Known) -> dict[str, xr.Dataset]:
    """``observed_data`` and ``constant_data``, where the model has them."""
    groups = {
        "observed_data": {rv: np.array(value.data, ndmin=1) for rv, value in data.items()},
        "constant_data": {name: np.array(x) for name, x in find_constants(model).items()},
    }
    return {name: labelled(model, arrays) for name, arrays in groups.items() if arrays}


def dims_of(model: pm.Model, name: str, ndim: int) -> list[str]:
    given = list(model.named_vars_to_dims.get(name, ()))[:ndim]
    given += [None] * (ndim - len(given))
    # xarray cannot use one dim twice, as in a matrix over ("state", "state").
    return [
        f"{name}_dim_{axis}" if dim is None or dim in given[:axis] else dim
        for axis, dim in enumerate(given)
    ]


def coordinate(labels: Any, length: int = 0) -> np.ndarray:
    """One label for each position: a MultiIndex's tuples stay whole."""
    if labels is None:
        return np.arange(length)
    if all(isinstance(label, str) for label in labels):
        return np.array(labels, dtype=str)
    return as_index(list(labels)).to_numpy()


def as_index(labels: Any) -> pd.Index:
    """Return labels as an index of one level, in which tuples stay whole."""
    if isinstance(labels, pd.Index):
        return labels.to_flat_index()
    values = labels.values if isinstance(labels, xr.DataArray) else labels
    return pd.Index(list(values), tupleize_cols=False)
