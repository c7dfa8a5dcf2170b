"""Put a prior, in any form that users may give it, into the current model with named dims."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.basic import Variable
from pytensor.tensor.random.op import RandomVariable

from bayes_io.inputs.data import amounts, matching
from bayes_io.inputs.distributions import ImproperGamma
from bayes_io.inputs.labels import Labelled, aligned, as_pandas, order
from bayes_io.options import listing

Dims = str | Sequence[str] | None


def current_model() -> pm.Model:
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        raise TypeError("Inputs are variables of a model: add them inside `with pm.Model():`.")
    return model


def as_dims(dims: Dims) -> tuple[str, ...]:
    return () if dims is None else (dims,) if isinstance(dims, str) else tuple(dims)


def add_dim(dim: str, labels: Any) -> None:
    model, labels = current_model(), list(labels)
    if model.coords.get(dim) is not None and list(model.coords[dim]) != labels:
        raise ValueError(
            f"The model's dim {dim!r} has the labels {listing(model.coords[dim])}, but this input "
            f"needs {listing(labels)}."
        )
    if dim not in model.coords:
        model.add_coord(dim, labels)


def lay_out(label: str, values: Any, dims: tuple[str, ...]) -> Any:
    """Match the last axes of ``values`` to ``dims``, adding to the model the dims it lacks.

    An axis that is named after a dim moves to its place. A labelled axis gives its labels to a new
    dim, and is put in the order of an existing one.
    """
    if isinstance(values, xr.DataArray) and set(dims) <= set(values.dims):
        values = values.transpose(..., *dims)
    values = as_pandas(values)
    is_table = isinstance(values, pd.DataFrame)
    if is_table and dims and values.index.name == dims[-1] != values.columns.name:
        values = values.T
    model, shape = current_model(), np.shape(values)
    if len(shape) < len(dims):
        raise ValueError(f"{label} has shape {shape}, too few axes for the dims {listing(dims)}.")
    for axis, dim in enumerate(dims, len(shape) - len(dims)):
        own = values.axes[axis] if isinstance(values, Labelled) else None
        if isinstance(values, xr.DataArray):
            own = values.get_index(values.dims[axis])
        if dim not in model.coords:
            add_dim(dim, range(shape[axis]) if own is None else own)
        elif shape_of((dim,)) != (shape[axis],):
            raise ValueError(
                f"{label} has length {shape[axis]} along {dim!r}, where the model has "
                f"{shape_of((dim,))[0]}."
            )
        elif own is not None:
            wanted = range(len(own)) if model.coords[dim] is None else model.coords[dim]
            if model.coords[dim] is not None or set(own) == set(wanted):
                taken = (*[slice(None)] * axis, order(f"{label}, along {dim!r},", own, wanted))
                values = values.iloc[taken] if isinstance(values, Labelled) else values[taken]
    return values


def over(label: str, values: Any, dims: tuple[str, ...]) -> Any:
    """Arrange an argument labelled by some of ``dims``, such as a prior, so that it broadcasts."""
    if not dims or not isinstance(as_pandas(values), Labelled | xr.DataArray):
        return values
    if isinstance(values, xr.DataArray) and set(values.dims) <= set(dims):
        own = tuple(dim for dim in dims if dim in values.dims)
    elif isinstance(values := as_pandas(values), pd.Series):
        coords = current_model().coords
        fitting = [dim for dim in dims if set(coords.get(dim) or ()) == set(values.index)]
        own = (values.index.name if values.index.name in dims else (fitting or dims)[-1],)
    else:
        return lay_out(label, values, dims[-values.ndim :])
    missing = tuple(axis for axis, dim in enumerate(dims) if dim not in own)
    return np.expand_dims(np.asarray(lay_out(label, values, own)), missing)


def counts_with(
    label: str, counts: Any, other: str, amount: Any, dims: tuple[str, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Counts, and the exposure or trials behind each, both in the model's order."""
    arranged, given = lay_out(label, counts, dims), as_pandas(counts)
    if isinstance(arranged, Labelled) and isinstance(as_pandas(amount), Labelled):
        if isinstance(amount, pd.DataFrame | xr.DataArray):
            amount = lay_out(other, amount, dims[-np.ndim(amount) :])
        amount = aligned(other, amount, arranged)
    elif isinstance(as_pandas(amount), Labelled | xr.DataArray):
        amount = over(other, amount, dims)
    elif np.ndim(amount) and np.ptp(amounts(other, amount)) and not np.array_equal(given, arranged):
        raise ValueError(
            f"{label} is in another order than the model's coords, so {other} could follow either. "
            "Give it the same labels, as a Series or DataFrame."
        )
    values = amounts(label, arranged)
    return values, matching(other, amounts(other, amount), values.shape)


def shape_of(dims: tuple[str, ...]) -> tuple[int, ...]:
    model = current_model()
    if missing := [dim for dim in dims if dim not in model.coords]:
        raise ValueError(f"The model has no dim {listing(missing)}. Give it in pm.Model(coords=).")
    lengths = (model.dim_lengths[dim] for dim in dims)
    return tuple(int(x.get_value() if hasattr(x, "get_value") else x.eval()) for x in lengths)


def last_length(values: Any) -> int:
    """Return the length of the last axis of an array or a PyMC variable, or 0 if it is unknown."""
    shape = values.type.shape if isinstance(values, Variable) else np.shape(values)
    return (shape[-1] or 0) if shape else 0


def pair(prior: Any, meaning: str, dims: tuple[str, ...], *, positive: bool) -> list[np.ndarray]:
    """Return a prior's two parameters, each broadcast over ``dims``."""
    if not isinstance(prior, tuple | list) or len(prior) != 2:
        raise TypeError(
            f"prior must be a pair {meaning} or a PyMC distribution made with .dist(), "
            f"not {prior!r}."
        )
    parts = [amounts("prior", over("prior", x, dims), positive=positive) for x in prior]
    return [matching("prior", x, shape_of(dims)) for x in parts]


def own_prior(name: str, prior: Variable, dims: tuple[str, ...]) -> Variable:
    """Add a ``.dist()`` as a free variable, or an expression of the model as a Deterministic."""
    model, shape = current_model(), shape_of(dims)
    op = prior.owner.op if prior.owner else None
    lengths = zip(prior.type.shape[::-1], shape[::-1], strict=False)
    if prior.ndim > len(shape) or any(given not in (None, 1, needed) for given, needed in lengths):
        raise ValueError(f"The prior of {name!r} has shape {prior.type.shape}, not {shape}.")
    if isinstance(op, RandomVariable | SymbolicRandomVariable) and prior not in model.basic_RVs:
        resized = change_dist_size(prior, shape[: len(shape) - op.ndim_supp])
        return model.register_rv(resized, name, dims=dims or None)
    expression = prior if prior.type.shape == shape else pt.broadcast_to(prior, shape)
    return pm.Deterministic(name, expression, dims=dims or None)


def rate_prior(
    name: str, prior: Any, dims: tuple[str, ...], events: Any, exposure: Any
) -> Variable:
    """Add a rate with a Gamma(shape, rate) prior, by default Jeffreys' Gamma(0, 0), or any other.

    ``events`` and ``exposure`` are the data's totals, which show whether the posterior is proper.
    """
    if isinstance(prior, Variable):
        return own_prior(name, prior, dims)
    a, b = pair((0, 0) if prior is None else prior, "(shape, rate)", dims, positive=False)
    if np.all(a > 0) and np.all(b > 0):
        return pm.Gamma(name, a, b, dims=dims or None)
    for lacking, cause in ((a + events <= 0, "events"), (b + exposure <= 0, "elapsed time")):
        if np.any(lacking):
            where = f" at position {np.argwhere(lacking)[0].tolist()}" if dims else ""
            raise ValueError(
                f"The posterior of {name!r} is improper: its prior is improper, and the data have "
                f"no {cause}{where}. Give a proper prior, such as prior=(shape, rate), which is "
                "worth `shape` events in `rate` units of time."
            )
    return ImproperGamma(name, a, b, (a + events) / (b + exposure), dims=dims or None)


def simplex_prior(name: str, prior: Any, dims: tuple[str, ...]) -> Variable:
    """Probabilities along the last dim, from Dirichlet concentrations or any other prior."""
    if isinstance(prior, Variable):
        if not prior.ndim:
            raise ValueError(f"The prior of {name!r} must give a vector, as a Dirichlet does.")
        return own_prior(name, prior, dims)
    concentration = amounts("prior", over("prior", prior, dims), positive=True)
    concentration = matching("prior", concentration, shape_of(dims))
    if concentration.shape[-1] == 1:
        # One category is certain, but its unconstrained scale has no coordinate for MCMC to move.
        return pm.Deterministic(name, pt.as_tensor(np.ones(concentration.shape)), dims=dims)
    return pm.Dirichlet(name, concentration, dims=dims)
