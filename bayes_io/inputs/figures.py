"""Read stated figures, which may be labelled arrays, and refuse those that cannot all hold."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_io.arrays import Array, Mask
from bayes_io.inputs import data, labels, priors


@dataclass(frozen=True)
class StatedFigures:
    """The figures of one input, by argument, each with the shape of its dims."""

    name: str
    dims: tuple[str, ...]
    values: dict[str, Array]

    @classmethod
    def read(cls, name: str, dims: priors.Dims, given: Mapping[str, Any]) -> "StatedFigures":
        """Labelled figures are matched by label, and give their labels to the dims."""
        priors.current_model()
        given = {key: x for key, x in given.items() if x is not None}
        for key, x in given.items():
            given[key] = x if isinstance(x, xr.DataArray) else labels.as_pandas(x)
        widest = max(given, key=lambda key: (np.ndim(given[key]), hasattr(given[key], "loc")))
        dims = priors.as_dims(dims) or _own_dims(name, given[widest])
        if np.ndim(given[widest]) == len(dims):
            arranged = priors.lay_out(widest, given[widest], dims)
            plain = [k for k, x in given.items() if np.ndim(x) and not hasattr(x, "loc")]
            if plain and not _in_same_order(arranged, given[widest]):
                raise ValueError(
                    f"{widest} is in another order than the model's coords, so {plain[0]} could "
                    "follow either. Give it the same labels."
                )
        values = {}
        for key, x in given.items():
            try:
                x = priors.over(key, x, dims)
                numbers = np.where(pd.isna(x), np.nan, np.asarray(x)).astype(float)
            except (TypeError, ValueError) as error:
                raise ValueError(f"{key} of {name!r} cannot be read as numbers: {error}") from None
            values[key] = data.matching(key, numbers, priors.shape_of(dims))
        return cls(name, dims, values)

    def __getitem__(self, key: str) -> Array:
        """A figure that was not stated is NaN."""
        return self.values.get(key, np.full(priors.shape_of(self.dims), np.nan))

    @property
    def elements(self) -> list[str]:
        return element_names(self.name, self.dims)

    def require(self, holds: Mask | np.bool_, rule: str, *keys: str) -> None:
        """Raise an error that names the first element at fault, with its figures ``keys``."""
        if not np.all(holds):
            faults = np.flatnonzero(~np.asarray(holds))
            stated = [key for key in keys if key in self.values]
            shown = ", ".join(f"{key} {self[key].flat[faults[0]]:g}" for key in stated)
            others = f" So do {len(faults) - 1} more." if len(faults) > 1 else ""
            raise ValueError(f"{rule}, but {self.elements[faults[0]]!r} has {shown}.{others}")

    def require_finite(self, *keys: str) -> None:
        for key in self.values.keys() & keys:
            self.require(np.isfinite(self[key]), "Every figure must be a finite number", key)

    def bounds(self) -> tuple[Array, Array]:
        """Return the two bounds, infinite where there is none."""
        low, high = (self[key] for key in BOUNDS)
        low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
        self.require(low < high, "The lower bound must be below the upper", *BOUNDS)
        alike = [np.isfinite(x) == np.isfinite(x).flat[0] for x in (low, high)]
        rule = (
            "The elements of one input must be bounded on the same sides, or go in separate calls"
        )
        self.require(alike[0] & alike[1], rule, *BOUNDS)
        return low, high


BOUNDS = "lower bound", "upper bound"


def two_ends(label: str, pair: Any, keys: tuple[str, str]) -> dict[str, Any]:
    """Split a pair, or a DataFrame of two columns, into its lower and upper ends."""
    if pair is None:
        return {}
    ends = [x for _, x in pair.items()] if isinstance(pair, pd.DataFrame) else pair
    if not pd.api.types.is_list_like(ends) or len(ends) != 2:
        raise ValueError(
            f"{label} must be a pair (lower, upper), whose parts may be arrays, or a DataFrame of "
            "those two columns."
        )
    return dict(zip(keys, ends, strict=True))


def element_names(name: str, dims: tuple[str, ...]) -> list[str]:
    """Name each element of a variable of the current model, as in ``task[design]``."""
    coords, shape = priors.current_model().coords, priors.shape_of(dims)
    axes = [map(str, coords[dim] or range(size)) for dim, size in zip(dims, shape, strict=True)]
    return [f"{name}[{', '.join(x)}]" if x else name for x in itertools.product(*axes)]


def _in_same_order(first: Any, second: Any) -> bool:
    return pd.DataFrame(np.ravel(first)).equals(pd.DataFrame(np.ravel(second)))


def _own_dims(name: str, values: Any) -> tuple[str, ...]:
    """Name the dims after the axes of the figures, where those have names that are free."""
    axes: Any = [None] * np.ndim(values)
    if isinstance(values, xr.DataArray):
        axes = values.dims
    elif isinstance(values, labels.Labelled):
        axes = [axis.name for axis in values.axes]
    taken = {name, *priors.current_model().named_vars}
    default = [f"{name}_item"] if len(axes) == 1 else [f"{name}_dim_{i}" for i in range(len(axes))]
    pairs = zip(axes, default, strict=True)
    return tuple(x if isinstance(x, str) and x not in taken else y for x, y in pairs)
