"""Putting labelled arguments in the model's order. Labels are matched, never positions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_io.inputs.checks import reject
from bayes_io.options import listing

Labelled = pd.Series | pd.DataFrame


def as_pandas(values: Any) -> Any:
    """Convert a dict, or a DataArray of one or two dims, to pandas. Leave anything else alone."""
    if isinstance(values, Mapping):
        if any(isinstance(value, Mapping) for value in values.values()):
            return pd.DataFrame.from_dict(dict(values), orient="index")
        return pd.Series(dict(values))
    if isinstance(values, xr.DataArray) and 0 < values.ndim < 3:
        return values.to_pandas()
    return values


def is_default(index: pd.Index) -> bool:
    """Whether this is pandas' default index 0, 1, 2 ..., which may or may not be real labels."""
    return isinstance(index, pd.RangeIndex) and index.start == 0 and index.step == 1


def order(label: str, own: pd.Index, wanted: Any) -> np.ndarray:
    """Return the position in ``own`` of each wanted label. Both have the same length.

    A default index that does not hold the wanted labels is matched by position.
    """
    wanted = flat(wanted)
    if flat(own).equals(wanted) or (is_default(own) and set(own) != set(wanted)):
        return np.arange(len(own))
    if not own.is_unique or set(own) != set(wanted):
        raise ValueError(f"{label} has the labels {listing(own)}, but needs {listing(wanted)}.")
    return flat(own).get_indexer(wanted)


def aligned(label: str, values: Any, reference: Any) -> Any:
    """``values`` in the order of the labelled ``reference``, ready to broadcast against it."""
    values, reference = as_pandas(values), as_pandas(reference)
    if not isinstance(values, Labelled) or not isinstance(reference, Labelled):
        return values
    if values.ndim < reference.ndim:  # one for each row of a table, or for each column
        fitting = [i for i, axis in enumerate(reference.axes) if set(axis) == set(values.index)]
        if len(fitting) != 1:
            raise ValueError(f"{label} must have the labels of either the table's rows or columns.")
        line = values.to_numpy()[order(label, values.index, reference.axes[fitting[0]])]
        return np.expand_dims(line, 1 - fitting[0])
    for axis, (mine, theirs) in enumerate(zip(values.axes, reference.axes, strict=True)):
        if values.shape != reference.shape or set(mine) != set(theirs):
            raise ValueError(f"{label} is labelled differently from the data it goes with.")
        values = values.take(order(label, mine, theirs), axis=axis)
    return values


def flat(values: Any) -> pd.Index:
    """Return an Index in which tuples stay single labels, and do not become a MultiIndex."""
    return pd.Index(list(values), tupleize_cols=False)


def distinct(label: str, values: Any) -> pd.Index:
    index = flat(values)
    if index.empty or not index.is_unique or index.hasnans:
        raise ValueError(f"{label} must be distinct and not missing, but are {listing(index)}.")
    return index


def positions(label: str, values: Any, index: pd.Index, of: str) -> np.ndarray:
    """Where each value stands in ``index``."""
    values = flat(values)
    found = index.get_indexer(values)
    reject(found < 0, values.to_numpy(), label, f"The {of} are {listing(index)}")
    return found


def in_their_order(seen: pd.Index, *origins: Any) -> pd.Index:
    """Sort distinct labels, following an ordered Categorical among ``origins`` if there is one."""
    for origin in origins:
        dtype: Any = getattr(origin, "dtype", None)
        is_ordered = isinstance(dtype, pd.CategoricalDtype) and dtype.ordered
        if is_ordered and set(seen) <= set(dtype.categories):
            return flat(label for label in dtype.categories if label in seen)
    return seen.unique().sort_values()
