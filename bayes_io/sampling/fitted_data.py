"""The data that draws were fitted to, whatever has been done to their model since."""

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from bayes_io.graph.labels import as_index, dims_of
from bayes_io.graph.matching import Mismatch, match, positions_of
from bayes_io.graph.new_data import NewData, data_of
from bayes_io.graph.structure import observations, sources
from bayes_io.inputs.evidence import blocks_of
from bayes_io.results.draws import Draws
from bayes_io.results.record import Record


def fitted_data(model: pm.Model, draws: Draws) -> tuple[NewData, dict[Variable, np.ndarray]]:
    """Return the ``pm.Data`` and labels to give the model, and the observed variables' values.

    What the draws do not record stays as the model has it.
    """
    observed, constant = (
        draws.carried.get(group, xr.Dataset()) for group in ("observed_data", "constant_data")
    )
    current = {rv: value.data for rv, value in observations(model).items()}
    names = set(Record(observed).observed_variables or observed or (rv.name for rv in current))
    for block in blocks_of(model):  # one that was fitted to its own data needs no variables
        if block.evidence and _agrees(model, observed.get(block.label), block.evidence.values):
            names -= set(block.covers)
    variables = [
        x
        for x in (*model.basic_RVs, *model.deterministics)
        if x.name in names and (x not in model.observed_RVs or x in current)
    ]
    containers = {x: constant[name] for name, x in data_of(model).items() if name in constant}
    stored = {x: observed[x.name] for x in variables if x.name in observed}
    predictors = set().union(*(sources(x, ()) for x in variables))
    for rv in (x for x in stored if x in current):
        is_unchanged = _agrees(model, stored[rv], current[rv])
        # PyMC may leave the pm.Data of observed values out of ``constant_data``.
        for x in set(data_of(model).values()).intersection(ancestors([model.rvs_to_values[rv]])):
            is_observed_as_is = np.array_equal(x.get_value(), current[rv])
            if x in containers or (is_unchanged and not is_observed_as_is):
                continue
            if x in predictors and not is_observed_as_is:
                raise ValueError(
                    f"The pm.Data {x.name!r} has changed since the fit, and the draws do not "
                    "record its old values. Set it back with pm.set_data."
                )
            if x.ndim == rv.ndim:  # its own values, or a stand-in of the right shape
                containers[x] = stored[rv]
    changed = [x for x, array in containers.items() if not _agrees(model, array, x.get_value())]

    new = NewData(model)
    for dim, labels in model.coords.items():
        group = next((x for x in (constant, observed, draws.dataset) if dim in x.dims), None)
        if group is None:
            continue
        index = group.get_index(dim).to_flat_index()
        # Another order is matched by label, unless data that follow the order have changed too.
        follow_order = [x for x in changed if group is not draws.dataset or "int" in x.dtype]
        if labels is None:
            new.lengths[dim] = len(index)
        elif follow_order or not _are_same_labels(index, labels):
            new.lengths[dim], new.labels[dim] = len(index), index
    with new.applied():
        new.values = {x: _laid_out(model, x, array) for x, array in containers.items()}
        values = current | {x: _laid_out(model, x, array) for x, array in stored.items()}
    return new, {x: values[x] for x in variables if x in values}


def _are_same_labels(index: pd.Index, labels: tuple[object, ...]) -> bool:
    present = as_index(labels)
    if len(index) != len(present) or not index.is_unique:
        return index.equals(present)
    return bool((positions_of(index, present) >= 0).all())


def _laid_out(model: pm.Model, variable: Variable, stored: xr.DataArray) -> np.ndarray:
    """Return stored data in the order of the model's dims and labels."""
    if not variable.ndim and stored.size == 1:
        return stored.values.reshape(()).astype(variable.dtype)
    dims = dims_of(model, variable.name, variable.ndim)
    shape = stored.transpose(*dims).shape if set(dims) == set(stored.dims) else stored.shape
    values = match(model, variable.name, stored, shape).values
    return values.astype(variable.dtype) if hasattr(variable, "get_value") else values


def _agrees(model: pm.Model, stored: xr.DataArray | None, values: np.ndarray) -> bool:
    """Whether stored data are these values, once they are matched by label."""
    if stored is None:
        return False
    try:
        matched = match(
            model,
            str(stored.name),
            stored if np.ndim(values) else stored.squeeze(),
            np.shape(values),
        )
    except Mismatch:
        return False
    return not matched.is_relabelled and np.array_equal(matched.values, values, equal_nan=True)
