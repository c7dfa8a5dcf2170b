"""Looking up the draws of inputs, their elements and their groups by name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_io.analysis.input_summaries import input_summaries, wide_kind
from bayes_io.analysis.runs import Runs
from bayes_io.arrays import Array
from bayes_io.options import listing


def groups_named(inputs: Any) -> dict[str, list[str]]:
    """Read a dict of groups of inputs, or a list of names that are each a group."""
    named = inputs if isinstance(inputs, Mapping) else {x: x for x in np.ravel(inputs).tolist()}
    return {label: np.ravel(names).tolist() for label, names in named.items()}


def is_everything(runs: Runs, names: Sequence[str]) -> bool:
    """Whether these are all the inputs that the simulator took."""
    return bool(runs.inputs()) and runs.inputs().keys() <= set(names)


def drawn(runs: Runs, label: str) -> tuple[Array, xr.DataArray]:
    """The values, a row per draw, of a variable or of ``name[label, ...]``."""
    variable, position = _located(runs.draws if runs.draws is not None else xr.Dataset(), label)
    return runs.rows(variable[(slice(None), slice(None), *position)]).astype(float), variable


def position_in(variable: xr.DataArray, label: str) -> tuple[int, ...]:
    """Return the leading indices of the part of ``variable`` that ``label`` names."""
    return _located(variable.to_dataset(), label)[1]


def _located(draws: xr.Dataset, label: str) -> tuple[xr.DataArray, tuple[int, ...]]:
    name, _, rest = (label, "", "") if label in draws else label.removesuffix("]").partition("[")
    if name not in draws:
        raise ValueError(f"There is no input {label!r}. The draws hold {listing(draws, 100)}.")
    array, position = draws[name], []
    # A vector's label may itself hold a comma.
    for axis, part in enumerate(rest.split(",", max(array.ndim - 3, 0)) if rest else (), 2):
        labels = list(array.get_index(array.dims[axis]).astype(str)) if axis < array.ndim else []
        if part.strip() not in labels:
            raise ValueError(
                f"{label!r} names no element of {name!r}. The labels are {listing(labels)}."
            )
        position.append(labels.index(part.strip()))
    return array, tuple(position)


def is_whole(values: Array, variable: xr.DataArray) -> bool:
    """Whether these are draws of the whole variable, or of one of a distribution's tables."""
    one_table = values.ndim == 3 and wide_kind(variable) == "values"
    return one_table or values.shape[1:] == variable.shape[2:]


def matrix(runs: Runs, names: Sequence[str]) -> Array:
    """Return the named inputs as a matrix with a row per draw. Wide inputs are summarised."""
    parts = []
    for name in names:
        x, variable = drawn(runs, name)
        whole = is_whole(x, variable)
        parts.append(input_summaries(variable, x) if whole else x.reshape(len(x), -1))
    return np.hstack(parts)
