"""New values for a model's ``pm.Data`` and new labels for its dims, for the length of one call.

Whatever has labels is matched by them. Arrays, and pandas's default index, go by position.
"""

import difflib
import threading
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors, toposort

from bayes_io.exceptions import ModelWarning
from bayes_io.graph.labels import as_index, dims_of
from bayes_io.graph.matching import positions_of
from bayes_io.graph.operations import kind
from bayes_io.graph.structure import shape_of, sources
from bayes_io.options import listing
from bayes_io.warning_log import warn

#: Held while a model has other data, so that two threads never see each other's.
_changing = threading.RLock()


def data_of(model: pm.Model) -> dict[str, Variable]:
    return {x.name: x for x in model.data_vars if hasattr(x, "get_value")}


def observed_containers(model: pm.Model) -> set[Variable]:
    return set(ancestors([model.rvs_to_values[rv] for rv in model.observed_RVs]))


@dataclass
class NewData:
    model: pm.Model
    values: dict[Variable, np.ndarray] = field(default_factory=dict)
    #: The dims that change, and the labels of those that have any.
    lengths: dict[str, int] = field(default_factory=dict)
    labels: dict[str, pd.Index] = field(default_factory=dict)
    #: The data that were filled with arbitrary values, since only their shapes matter.
    placeholders: set[Variable] = field(default_factory=set)

    #: The lengths of the dims that have other labels, but as many as before.
    only_relabelled: dict[str, int] = field(default_factory=dict)
    #: The new shape of each observed variable that has a dim which changes.
    observed_shapes: dict[Variable, tuple[int, ...]] = field(default_factory=dict)
    _dims: dict[Variable, list[str]] = field(default_factory=dict)

    def dims_of(self, variable: Variable) -> list[str]:
        if variable not in self._dims:
            self._dims[variable] = _dims(self.model, variable)
        return self._dims[variable]

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Give the model these data, and put its own back afterwards."""
        model, values = self.model, dict(self.values)
        for dim in self.lengths.keys() & model.dim_lengths.keys():
            if hasattr(model.dim_lengths[dim], "set_value"):
                values[model.dim_lengths[dim]] = np.int64(self.lengths[dim])
        with _changing, ExitStack() as restore:
            restore.callback(model.coords.update, dict(model.coords))
            for dim in self.lengths.keys() & model.coords.keys():
                model.coords[dim] = tuple(self.labels[dim]) if dim in self.labels else None
            for variable, value in values.items():
                restore.callback(variable.set_value, variable.get_value(borrow=True), borrow=True)
                variable.set_value(value)
            yield

    @classmethod
    def read(
        cls,
        model: pm.Model,
        data: Any,
        coords: Mapping[str, Any],
        outputs: list[Variable],
        in_every_scenario: Collection[str],
    ) -> "NewData":
        """Check ``data`` and ``coords``, and complete them for all that the ``outputs`` need."""
        new = cls(model)
        for dim in coords.keys() & model.dim_lengths.keys():
            new._relabel(dim, as_index(coords[dim]))
        given = {
            variable: new._laid_out(variable, value)
            for variable, value in _by_variable(model, data).items()
        }
        for variable, array in given.items():
            new._take_labels(variable, array, coords)
        for variable, array in given.items():
            new.values[variable] = new._arranged(variable, array)
            if isinstance(data, pd.DataFrame):
                _warn_of_other_scale(variable, new.values[variable])
        if new.lengths:
            used = set(outputs).union(*(sources(x, ()) for x in outputs))
            for variable in data_of(model).values():
                if variable not in given:
                    new._follow(
                        variable, variable in used and variable.name not in in_every_scenario
                    )
        for rv in model.observed_RVs:
            if new.lengths.keys() & (dims := dims_of(model, rv.name, rv.ndim)):
                pairs = zip(dims, _observed_shape(model, rv), strict=True)
                new.observed_shapes[rv] = tuple(new.lengths.get(*pair) for pair in pairs)
        return new

    def constant(self, name: str, value: Any) -> Any:
        """Match a scenario's value to the model by its labels. Call it while ``applied``."""
        if (variable := data_of(self.model).get(name)) is None:
            return self._reordered(value)
        if not np.ndim(value):
            self._arranged(variable, xr.DataArray(value))
            return value
        array = self._laid_out(variable, value)
        arranged, shape = self._arranged(variable, array), variable.get_value().shape
        if arranged.shape != shape:
            raise ValueError(
                f"The constant {name!r} has shape {arranged.shape}, and the model's pm.Data has "
                f"{shape}. To resize it, pass it in data=."
            )
        return arranged if array.indexes or np.asarray(value).dtype.kind in "OU" else value

    def codes(self, variable: Variable) -> dict[str, int]:
        """Return the position of each label that a ``pm.Data`` of positions may be given."""
        dims = reversed(_indexed_dims(self.model, variable))
        each = (labels for labels in map(self._present, dims) if labels is not None)
        return {x: i for labels in each for i, x in enumerate(labels) if isinstance(x, str)}

    def _laid_out(self, variable: Variable, value: Any) -> xr.DataArray:
        """Where the model does not name an axis, the labels of any of its dims give the order."""
        dims = self.dims_of(variable)
        has_dims = all(dim in self.model.coords for dim in dims)
        return _labelled(variable, value if has_dims else self._reordered(value), dims)

    def _reordered(self, value: Any) -> Any:
        """Put a function's own pandas or xarray constant in the order of the model's arrays."""
        known = {dim: self._present(dim) for dim in (*self.model.coords, *self.labels)}
        if isinstance(value, xr.DataArray):
            axes = list(value.indexes.items())
        elif isinstance(value, pd.Series | pd.DataFrame):
            axes = [(index.name, index) for index in value.axes]
        else:
            return value
        for axis, (name, index) in enumerate(axes):
            candidates = [known[name]] if name in known else list(known.values())
            orders = (_permutation(index, labels) for labels in candidates)
            order = next((x for x in orders if x is not None), None)
            if order is not None and not _is_default(index):
                is_array = isinstance(value, xr.DataArray)
                value = value.isel({name: order}) if is_array else value.take(order, axis=axis)
        return value

    def _present(self, dim: str) -> pd.Index | None:
        labels = self.labels.get(dim, self.model.coords.get(dim))
        return None if labels is None else as_index(labels)

    def _relabel(self, dim: str, labels: pd.Index) -> None:
        if not len(labels):
            raise ValueError(f"There are no new labels of {dim!r}. Give at least one.")
        if not labels.equals(self._present(dim)):
            self.lengths[dim], self.labels[dim] = len(labels), labels
            if len(self.model.coords.get(dim) or ()) == len(labels):
                self.only_relabelled[dim] = len(labels)

    def _take_labels(
        self, variable: Variable, array: xr.DataArray, coords: Collection[str]
    ) -> None:
        """Let a value set the labels, or the length, of each dim that nothing has set yet."""
        for dim, length, old_length in zip(
            map(str, array.dims), array.shape, variable.get_value().shape, strict=False
        ):
            present, index = self._present(dim), array.indexes.get(dim)
            if dim in self.labels or (dim in coords and dim in self.model.coords):
                continue
            if index is not None and _permutation(index, present) is None:
                self._relabel(dim, index)
            elif length == old_length:
                continue
            elif present is None:
                self.lengths.setdefault(dim, length)
            else:  # new rows, which must not take the labels of old ones
                first = present.max() + 1 if present.dtype.kind in "iu" else 0
                self._relabel(dim, pd.RangeIndex(first, first + length))

    def _arranged(self, variable: Variable, array: xr.DataArray) -> np.ndarray:
        """Return a value in the order, shape and type that the model needs."""
        name, values, dims = variable.name, array.values, self.dims_of(variable)
        for axis, dim in enumerate(map(str, array.dims)):
            index, labels = array.indexes.get(dim), self._present(dim)
            if index is not None and labels is not None and not index.equals(labels):
                taken = positions_of(index, labels) if index.is_unique else np.full(len(labels), -1)
                if (taken < 0).any():
                    raise ValueError(
                        f"{name!r} needs one value for each label of {dim!r}, and has none or "
                        f"several for {listing(labels[taken < 0], 5)}. Its labels are "
                        f"{listing(index, 5)}. To match by position, pass a plain array."
                    )
                values = values.take(taken, axis=axis)
            if values.shape[axis] != self.lengths.get(dim, values.shape[axis]) or (
                labels is not None and values.shape[axis] != len(labels)
            ):
                raise ValueError(
                    f"{name!r} has length {values.shape[axis]} along {dim!r}, which has "
                    f"{self.lengths[dim] if labels is None else len(labels)}. Give new rows in "
                    "data=, all of one length, and their labels in coords=."
                )
        if not values.ndim:
            old_lengths = zip(dims, variable.get_value().shape, strict=True)
            values = np.full([self.lengths.get(dim, old) for dim, old in old_lengths], values)
        return self._numbers(variable, values)

    def _numbers(self, variable: Variable, values: np.ndarray) -> np.ndarray:
        """Convert to the type of a ``pm.Data``. The labels of groups become their positions."""
        name = variable.name
        if values.dtype.kind in "OU" and isinstance(values.flat[0], str):
            dims = [x for x in _indexed_dims(self.model, variable) if self._present(x) is not None]
            for dim in dims:
                codes = positions_of(as_index(self._present(dim)), pd.Index(values.ravel()))
                if (codes >= 0).all():
                    return codes.reshape(values.shape).astype(variable.dtype)
            raise ValueError(
                f"{name!r} holds text, such as {values.flat[-1]!r}. A pm.Data takes numbers, or "
                f"labels of a dim that it indexes: {listing(dims)}. List a new group in coords=."
            )
        if pd.isna(values).any():
            raise ValueError(f"{name!r} holds NaN or missing values. Fill them, or drop the rows.")
        numbers = np.asarray(values, variable.dtype)
        if numbers.dtype.kind != "f" and (numbers != values).any():
            raise ValueError(
                f"The model's pm.Data {name!r} holds whole numbers, and would round "
                f"{values[numbers != values][0]}. Create it from a float."
            )
        if numbers.min() < 0 <= variable.get_value().min() and _indexed_dims(self.model, variable):
            raise ValueError(
                f"{name!r} holds the position {numbers.min()}, which pandas gives to an unknown "
                "label. List the new group in coords=, and pass the labels themselves."
            )
        return numbers

    def _follow(self, variable: Variable, is_needed: bool) -> None:
        """Bring data that were not given into line with the dims that have changed."""
        name, values, dims = variable.name, variable.get_value(), self.dims_of(variable)
        for axis, dim in enumerate(dims):
            old = self.model.coords.get(dim)
            if dim not in self.lengths or (old is None and self.lengths[dim] == values.shape[axis]):
                continue
            taken = np.full(self.lengths[dim], -1)
            if old is not None and dim in self.labels and as_index(old).is_unique:
                taken = positions_of(as_index(old), self.labels[dim])
            if (taken < 0).any() and is_needed:
                raise ValueError(
                    f"{dim!r} has new labels or a new length, and the pm.Data {name!r} has no "
                    f"values for them. Add {name!r} to data=."
                )
            if (taken < 0).any():
                self.placeholders.add(variable)
            self.values[variable] = values = values.take(np.maximum(taken, 0), axis=axis)
        for dim in _indexed_dims(self.model, variable) if is_needed else ():
            old = self.model.coords.get(dim)
            if (
                dim in self.labels
                and old is not None
                and not self.labels[dim][: len(old)].equals(as_index(old))
            ):
                raise ValueError(
                    f"The pm.Data {name!r} holds positions along {dim!r}, whose labels have moved. "
                    f"Add {name!r} to data=, or keep the old labels first in coords=."
                )


def _is_default(index: pd.Index) -> bool:
    return (
        index.name is None
        and index.dtype.kind in "iu"
        and np.array_equal(index, np.arange(len(index)))
    )


def _permutation(index: pd.Index, labels: pd.Index | None) -> np.ndarray | None:
    """Return the position in ``index`` of each label, if the two differ only in their order."""
    if labels is None or len(index) != len(labels) or not index.is_unique:
        return None
    taken = positions_of(index.to_flat_index(), labels)
    return taken if np.array_equal(np.sort(taken), np.arange(len(taken))) else None


def _by_variable(model: pm.Model, data: Any) -> dict[Variable, Any]:
    """Return the values that ``data`` has for the model. A DataFrame may have other columns too."""
    known = data_of(model)
    if isinstance(data, xr.Dataset):
        data = dict(data.data_vars)
    if isinstance(data, pd.DataFrame):
        frame, data = data, {}
        # The observed values play no part in a forecast, and are often blank.
        observed = observed_containers(model)
        for name, variable in known.items():
            columns = model.coords.get(_dims(model, variable)[-1]) if variable.ndim == 2 else None
            # A column that is named after one of its dims holds the labels.
            keys = [x for x in _dims(model, variable) if x in frame and x not in known]
            rows = frame.set_index(keys) if keys else frame
            if name in frame and not (variable in observed and frame[name].isna().any()):
                data[name] = rows[name]
            elif columns and set(columns) <= set(rows):
                data[name] = rows[list(columns)]
            elif variable not in observed:
                _warn_of_near_miss(name, [name, *(columns or ())], frame.columns.difference(known))
        if not data:
            raise ValueError(
                f"No column of data names a pm.Data. The model has {listing(known)}, and the "
                f"columns are {listing(frame)}. If there are only new dates, pass them in coords=."
            )
    if not isinstance(data, Mapping | None):
        raise TypeError(f"data must be a dict or a DataFrame, not {type(data).__name__}.")
    if unknown := [name for name in data or () if name not in known]:
        raise ValueError(
            f"data names {listing(unknown)}, which is no pm.Data of the model. It has "
            f"{listing(known)}. Build the model with each predictor in a pm.Data."
        )
    return {known[name]: value for name, value in (data or {}).items()}


def _warn_of_near_miss(name: str, wanted: list[Any], columns: pd.Index) -> None:
    spellings = {str(x).casefold(): x for x in columns if x not in wanted}
    for label in (x for x in wanted if x not in columns):
        for close in difflib.get_close_matches(str(label).casefold(), spellings, 1, cutoff=0.8):
            warn(
                f"data has no column {label!r}, so the pm.Data {name!r} is not set. If the column "
                f"{spellings[close]!r} is meant, rename it. If not, drop it.",
                ModelWarning,
            )


def _warn_of_other_scale(variable: Variable, values: np.ndarray) -> None:
    """A pm.Data that was centred before the fit often shares its name with the raw column."""
    fitted = variable.get_value()
    if fitted.dtype.kind != "f" or not fitted.ndim or len(fitted) < 3:
        return
    spread = fitted.std(axis=0)
    is_centred = np.abs(fitted.mean(axis=0)) < 1e-6 * spread
    limit = np.maximum(3 * spread, np.abs(fitted).max(axis=0))
    if fitted.shape[1:] == values.shape[1:] and np.any(
        is_centred & (np.abs(values) > limit).all(0)
    ):
        warn(
            f"The pm.Data {variable.name!r} was centred, and all its new values lie far from the "
            "fitted ones. If the column is raw, centre and scale it as for the fit. If not, pass "
            "data as a dict.",
            ModelWarning,
        )


def _labelled(variable: Variable, value: Any, dims: list[str]) -> xr.DataArray:
    """Lay a value along the dims of its ``pm.Data``, with whatever labels it has."""
    if isinstance(value, pd.Series | pd.DataFrame):
        if not variable.ndim and value.ndim == 1 and value.nunique() == 1:
            return xr.DataArray(value.iloc[0])
        if value.ndim == 1 and value.index.nlevels == variable.ndim > 1:
            value = value.to_xarray()
    indexes: list[Any] = list(getattr(value, "axes", []))
    if isinstance(value, xr.DataArray):
        indexes = [value.indexes.get(dim) for dim in value.dims]
    values = np.asarray(value)
    if not values.ndim:
        return xr.DataArray(values)
    if values.ndim != variable.ndim or not values.size:
        raise ValueError(
            f"{variable.name!r} has shape {values.shape}, and the model's pm.Data has "
            f"{variable.get_value().shape}. It needs as many axes, and none may be empty."
        )
    names = list(getattr(value, "dims", None) or [x.name for x in indexes]) or dims
    others = iter([dim for dim in dims if dim not in names])
    names = [name if name in dims else next(others) for name in names]
    coords = {
        dim: index.to_flat_index().rename(dim)
        for dim, index in zip(names, indexes, strict=False)
        if index is not None and not _is_default(index)
    }
    return xr.DataArray(values, coords, names).transpose(*dims)


def _dims(model: pm.Model, data: Variable) -> list[str]:
    """Name the axes of a ``pm.Data``. One with no dim takes that of the data that it explains."""
    dims, shape = dims_of(model, data.name, data.ndim), data.get_value().shape
    for rv in model.observed_RVs if not set(dims) <= model.dim_lengths.keys() else ():
        if data in ancestors([rv, model.rvs_to_values[rv]]):
            lengths = dict(
                zip(dims_of(model, rv.name, rv.ndim), _observed_shape(model, rv), strict=True)
            )
            for axis, dim in enumerate(dims):
                alike = [
                    x for x, length in lengths.items() if length == shape[axis] and x not in dims
                ]
                if alike and dim.startswith(f"{data.name}_dim_"):
                    dims[axis] = alike[0]
    return dims


def _observed_shape(model: pm.Model, rv: Variable) -> tuple[int, ...]:
    value = model.rvs_to_values[rv]
    return value.get_value().shape if hasattr(value, "get_value") else shape_of(model, rv)


def _indexed_dims(model: pm.Model, data: Variable) -> list[str]:
    """Name the dims of the variables in which a ``pm.Data`` holds positions, as in effect[data]."""
    dims: list[str] = []
    for node in toposort([*model.basic_RVs, *model.deterministics]) if "int" in data.dtype else ():
        if "Subtensor" in kind(node.op) and any(
            data in {x, *sources(x, model.basic_RVs)} for x in node.inputs[1:]
        ):
            stops = [*model.basic_RVs, *model.deterministics]
            indexed = node.inputs[0]
            for x in [indexed] if indexed in stops else sources(indexed, stops):
                dims += model.named_vars_to_dims.get(x.name, ())
    return sorted(set(filter(None, dims)))
