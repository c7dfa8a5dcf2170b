"""Match stored draws or data to a model's variable, by dimension name and then by label."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayes_io.arrays import Mask, Rows
from bayes_io.graph.labels import as_index, dims_of
from bayes_io.results.layout import SAMPLE_DIMS


class Mismatch(ValueError):
    """An axis cannot be matched. The message names the variable and the dimension."""


@dataclass(frozen=True)
class Axis:
    """How the stored positions along one dimension map to the model's."""

    dim: str
    #: For each of the model's positions, the stored one that has its label; -1 if none has.
    taken: Rows
    stored_length: int
    #: Whether the labels on both sides are just 0, 1, 2 ..., and so may only be positions.
    counted: bool

    @property
    def new(self) -> Mask:
        return self.taken < 0

    @property
    def drops_some(self) -> bool:
        return len(np.unique(self.taken[~self.new])) < self.stored_length


@dataclass(frozen=True)
class Match:
    """Stored values, rearranged to fit the model's variable."""

    #: In the model's order, after any chain and draw axes. Arbitrary at new labels.
    values: np.ndarray
    axes: list[Axis]

    @property
    def new(self) -> Mask:
        """Which elements of the variable have no stored value."""
        new = np.zeros([len(axis.taken) for axis in self.axes], dtype=bool)
        for i, axis in enumerate(self.axes):
            new[(slice(None),) * i + (axis.new,)] = True
        return new

    @property
    def is_relabelled(self) -> bool:
        return any(axis.new.any() or axis.drops_some for axis in self.axes)


def match(
    model: pm.Model, name: str, stored: xr.DataArray, shape: tuple[int, ...], as_stored: str = ""
) -> Match:
    """Lay ``stored`` out as the model's variable ``name``, whose shape is now ``shape``.

    Along the dim ``as_stored``, the values stay as they are.
    """
    leading = sum(dim in SAMPLE_DIMS for dim in stored.dims)
    own, wanted = list(stored.dims[leading:]), dims_of(model, name, len(shape))
    if len(own) != len(shape):
        raise Mismatch(
            f"The draws of {name!r} have shape {stored.shape[leading:]}, and the model's variable "
            f"has {shape}"
        )
    # Dimensions go by name. Those that have other names keep their order.
    others = iter([i for i, dim in enumerate(own) if dim not in wanted or dim in own[:i]])
    order = [own.index(dim) if dim in own else next(others) for dim in wanted]
    values = stored.values.transpose(*range(leading), *(leading + i for i in order))
    declared = model.named_vars_to_dims.get(name) or wanted
    axes = []
    for i, (dim, length) in enumerate(zip(declared, shape, strict=False)):
        index = stored.indexes.get(own[order[i]])
        size = values.shape[leading + i]
        axis = _axis(name, dim or wanted[i], index, size, model.coords.get(dim), length)
        if dim != as_stored and not np.array_equal(axis.taken, np.arange(size)):
            values = values.take(np.maximum(axis.taken, 0), axis=leading + i)
        axes.append(axis)
    return Match(values, axes)


def _axis(name: str, dim: str, stored: Any, size: int, labels: Any, length: int) -> Axis:
    old = pd.RangeIndex(size) if stored is None else stored.to_flat_index()
    now = pd.RangeIndex(length) if labels is None else as_index(labels)
    counts = [_only_counts(index) for index in (old, now)]
    if old.equals(now):
        return Axis(dim, np.arange(size), size, all(counts))
    # Labels say nothing if one side has none, or has the 0, 1, 2 ... that ArviZ fills in.
    numbered = pd.api.types.is_integer_dtype(now)
    if stored is None or (labels is None and not counts[0]) or (counts[0] and not numbered):
        taken = old.argsort() if counts[0] else np.arange(size)
    elif labels is None:
        taken = old.argsort()
    elif not old.is_unique:
        raise Mismatch(
            f"The draws of {name!r} repeat labels of {dim!r}, and differ from the model's"
        )
    else:
        return Axis(dim, positions_of(old, now), size, all(counts))
    if size != length:
        raise Mismatch(
            f"The draws of {name!r} have length {size} along {dim!r}, where the model has "
            f"{length}, and there are no labels to match them by"
        )
    return Axis(dim, np.asarray(taken), size, labels is None or counts[1])


def _only_counts(index: pd.Index) -> bool:
    return pd.api.types.is_integer_dtype(index) and np.array_equal(
        np.sort(index), np.arange(len(index))
    )


def positions_of(old: pd.Index, now: pd.Index) -> Rows:
    """Return the position in ``old`` of each label in ``now``, or -1.

    ArviZ and NetCDF change the types of labels, so they are also compared as text and as dates.
    """
    forms = [(old, now), (old.map(str), now.map(str))]
    if "M" in (old.dtype.kind, now.dtype.kind):
        forms.append(tuple(pd.to_datetime(x, utc=True, errors="coerce") for x in (old, now)))
    matches = [a.get_indexer(b) for a, b in forms if a.is_unique and not b.hasnans]
    return max(matches or [old.get_indexer(now)], key=lambda taken: int((taken >= 0).sum()))
