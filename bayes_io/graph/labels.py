"""Give arrays of draws and data the dims and coords that ``pm.sample`` would."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Variable

from bayes_io.results.layout import SAMPLE_DIMS


def labelled(
    model: pm.Model, arrays: Mapping[Variable, np.ndarray], sample_shape: tuple[int, ...] = ()
) -> xr.Dataset:
    """With a ``sample_shape``, the first axis of each array is split into chain and draw."""
    leading = SAMPLE_DIMS if sample_shape else ()
    coords = {dim: np.arange(length) for dim, length in zip(leading, sample_shape, strict=True)}
    variables = {}
    for variable, values in arrays.items():
        shape = values.shape[1:] if sample_shape else values.shape
        dims = _dims(model, variable.name, len(shape))
        for dim, length in zip(dims, shape, strict=True):
            if dim not in coords:
                coords[dim] = _coordinate(model.coords.get(dim), length)
        variables[variable.name] = ((*leading, *dims), values.reshape((*sample_shape, *shape)))
    return xr.Dataset(variables, coords)


def _dims(model: pm.Model, name: str, ndim: int) -> list[str]:
    given = list(model.named_vars_to_dims.get(name, ()))
    given += [None] * (ndim - len(given))
    # xarray cannot use one dim twice, as in a matrix over ("state", "state").
    return [
        f"{name}_dim_{axis}" if dim is None or dim in given[:axis] else dim
        for axis, dim in enumerate(given)
    ]


def _coordinate(labels: Any, length: int) -> np.ndarray:
    if labels is None:
        return np.arange(length)
    if all(isinstance(label, str) for label in labels):
        return np.array(labels, dtype=str)
    return pd.Index(list(labels), tupleize_cols=False).to_numpy()
