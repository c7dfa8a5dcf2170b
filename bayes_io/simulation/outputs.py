"""Checking what a simulator returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_io.options import listing

#: An axis's dimension name and labels, either of which may be unknown.
Axis = tuple[str | None, NDArray[Any] | None]

_SCALARS = frozenset([float, int, bool, np.float64, np.int64, np.bool_])


class OutputError(Exception):
    """The simulator returned something unusable. The message completes "The simulator ..."."""


@dataclass
class Outputs:
    """Values by output name, and the axes of those that came as pandas or xarray objects."""

    values: dict[str, Any]
    axes: dict[str, list[Axis]] = field(default_factory=dict)


def read_outputs(returned: Any, default_name: str) -> Outputs:
    """Copy a return value into numbers and arrays, since a simulator may reuse its buffers."""
    if type(returned) in _SCALARS:
        return Outputs({default_name: returned})
    try:
        values = dict(returned) if isinstance(returned, Mapping) else {default_name: returned}
        outputs = Outputs(values)
        for name, value in outputs.values.items():
            if type(value) not in _SCALARS:
                outputs.values[name] = _numbers(name, value)
                if axes := _axes(value):
                    outputs.axes[name] = axes
    except OutputError:
        raise
    except Exception as error:
        raise OutputError(f"returned what bayes_io could not read: {error!r:.200}") from error
    if not outputs.values:
        raise OutputError("returned an empty dict")
    return outputs


def _numbers(name: str, value: Any) -> NDArray[Any]:
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        array = np.array(value)
        if array.dtype == object and all(hasattr(item, "__float__") for item in array.flat):
            array = array.astype(float)
    except (ValueError, TypeError):
        array = np.array(None)
    if array.dtype.kind not in "biuf" or not array.size:
        hint = " Is a return statement missing?" if value is None else ""
        raise OutputError(
            f"returned {value!r:.80} for {name!r}.{hint} It must return a number, a bool, a "
            "non-empty rectangular array of them, or a flat dict of these"
        )
    return array


def _axes(value: Any) -> list[Axis]:
    """Return the axes of a pandas or xarray object, without making a worker import either."""
    if hasattr(value, "dims") and hasattr(value, "coords"):
        return [(dim, value[dim].values if dim in value.coords else None) for dim in value.dims]
    return [(_dim_of(index), np.asarray(index)) for index in getattr(value, "axes", [])]


def _dim_of(index: Any) -> str | None:
    """A MultiIndex is one dimension, named after its levels and labelled by tuples."""
    return None if None in index.names else "_".join(map(str, index.names))


def check_alike(outputs: Outputs, earlier: Outputs, *, skip: int = 0) -> None:
    """Raise unless names, shapes (after ``skip`` leading axes) and labels are the same."""
    if outputs.values.keys() != earlier.values.keys():
        raise OutputError(
            f"returned the outputs {listing(outputs.values)}, but {listing(earlier.values)} in "
            "another run. Every run must return the same names"
        )
    for name, value in outputs.values.items():
        shape = getattr(value, "shape", ())[skip:]
        expected = getattr(earlier.values[name], "shape", ())[skip:]
        if shape != expected:
            raise OutputError(
                f"changed the shape of {name!r} from {expected} to {shape}. Every run must return "
                "the same shape: pad the output, or return a summary of it"
            )
    if outputs.axes or earlier.axes:
        for name in outputs.values:
            if _labels(outputs, name) != _labels(earlier, name):
                raise OutputError(
                    f"changed the labels of {name!r}, or their order. Every run must return the "
                    "same labels: reindex the output"
                )


def _labels(outputs: Outputs, name: str) -> list[Any]:
    axes = outputs.axes.get(name, [])
    return [(dim, None if labels is None else _as_text(labels)) for dim, labels in axes]


def _as_text(labels: NDArray[Any]) -> list[str]:
    return list(map(str, labels)) if labels.dtype == object else labels.astype(str).tolist()
