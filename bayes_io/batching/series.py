"""Read a NumPy, pandas or xarray series, and keep its labels."""

import itertools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_io.options import listing
from bayes_io.results.container import is_container
from bayes_io.results.layout import LOG_WEIGHT, SAMPLE_DIMS

#: Dims of a matrix over the flattened components of a statistic.
MATRIX_DIMS = ("component", "other_component")


@dataclass(frozen=True)
class Labels:
    """The dims and coords of one observation, or of one value of a statistic."""

    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    coords: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, value: Any) -> "Labels":
        if isinstance(value, xr.DataArray):
            coords = {key: coord.variable for key, coord in value.coords.items() if coord.ndim}
            return cls(value.dims, value.shape, coords)
        if isinstance(value, pd.Series | pd.DataFrame):
            defaults = ("row", "column")[-value.ndim :]
            axes = {
                axis.name or default: np.asarray(axis.to_flat_index())
                for axis, default in zip(value.axes, defaults, strict=True)
            }
            if len(axes) == value.ndim:
                return cls(tuple(axes), value.shape, axes)
        shape = np.shape(value)
        return cls(tuple(f"dim_{axis}" for axis in range(len(shape))), shape)

    def after(self, leading: "Labels") -> "Labels":
        """Prepend the dims of ``leading``."""
        if taken := set(self.dims) & set(leading.dims):
            raise ValueError(f"The result needs the dim {listing(taken)}. Rename it in x.")
        coords = {**self.coords, **leading.coords}
        return Labels(leading.dims + self.dims, leading.shape + self.shape, coords)

    def along(self, dim: str, coord: Any) -> "Labels":
        """Prepend one dim with these labels."""
        return self.after(Labels((dim,), (len(coord),), {dim: np.asarray(coord)}))

    def array(self, values: np.ndarray) -> xr.DataArray:
        return xr.DataArray(values, dims=self.dims, coords=self.coords)

    def flat(self) -> np.ndarray:
        """One label for each component, in C order."""
        template = self.array(np.broadcast_to(0.0, self.shape))
        axes = [template[dim].to_numpy() for dim in self.dims]
        if len(axes) == 1:
            return axes[0]
        return np.array([", ".join(map(str, key)) or "0" for key in itertools.product(*axes)])


@dataclass(frozen=True)
class Series:
    """Observations on axis 0, with any chains end to end."""

    #: An array, or the pandas or xarray object that the user's own statistic expects.
    native: Any
    values: np.ndarray
    labels: Labels
    chains: int = 1

    def by_chain(self) -> np.ndarray:
        """The values as (draw, chain, ...)."""
        return self.values.reshape(self.chains, -1, *self.labels.shape).swapaxes(0, 1)

    def without_first(self, count: int) -> "Series":
        """Drop the start of every chain."""
        draws = len(self.values) // self.chains
        if count >= draws:
            raise ValueError(f"warmup={count} leaves nothing of a run of {draws} observations.")
        kept = np.arange(len(self.values)) % draws >= count
        return replace(self, native=select(self.native, kept), values=self.values[kept])


def select(native: Any, key: Any) -> Any:
    """Index by position."""
    return native.iloc[key] if isinstance(native, pd.Series | pd.DataFrame) else native[key]


def read(x: Any) -> Series:
    if is_container(x):
        raise TypeError(
            "x is a whole ArviZ container. Pass one variable, such as x['posterior']['rate']. For "
            "a result's outputs use bayes_io.estimate(x, method='ob1') or batching.region(x)."
        )
    chains = 1
    if isinstance(x, xr.Dataset):
        x, chains = _table(x)
    elif isinstance(x, Mapping):
        x = pd.DataFrame(x)
    elif isinstance(x, xr.DataArray):
        x, chains = _end_to_end(x)
    elif not isinstance(x, pd.Series | pd.DataFrame):
        x = x.astype(float).filled(np.nan) if np.ma.is_masked(x) else np.asarray(x)
    if x.ndim == 0 or x.size == 0:
        raise ValueError(f"x must be a series with time on axis 0, but its shape is {x.shape}.")
    series = Series(x, _numbers(x), Labels.of(select(x, 0)), chains)
    _check_finite(series)
    return series


def _end_to_end(x: xr.DataArray) -> tuple[xr.DataArray, int]:
    """Put time first, as the dim ``sample`` if it is made of chains."""
    if "sample" in x.dims and set(SAMPLE_DIMS) <= set(x.coords):
        # Stacked by az.extract, which puts the samples last and may shuffle them.
        x = x.sortby(list(SAMPLE_DIMS)).transpose("sample", ...)
        lengths = np.unique(x["chain"], return_counts=True)[1]
        return x, len(lengths) if np.ptp(lengths) == 0 else 1
    if set(SAMPLE_DIMS) <= set(x.dims):
        stacked = x.stack(sample=SAMPLE_DIMS, create_index=False)
        return stacked.transpose("sample", ...), x.sizes["chain"]
    return x.transpose("draw", ...) if "draw" in x.dims else x, 1


def _table(x: xr.Dataset) -> tuple[pd.DataFrame, int]:
    """A column for each element of each variable, named as ``az.summary`` names its rows."""
    if LOG_WEIGHT in x:
        raise ValueError(
            "These draws are weighted, and batching would ignore the weights. Pass the whole "
            "result to bayes_io.estimate or batching.region."
        )
    arrays = {name: _end_to_end(array) for name, array in x.data_vars.items()}
    first_dims = {array.dims[:1] for array, _ in arrays.values()}
    if len(first_dims) != 1 or () in first_dims:
        raise ValueError("The variables of x must all have time as their first dim.")
    tables = []
    for name, (array, chains) in arrays.items():  # noqa: B007 (all have the same chains)
        keys = Labels.of(array[0]).flat()
        columns = [f"{name}[{key}]" for key in keys] if array.ndim > 1 else [name]
        tables.append(pd.DataFrame(array.to_numpy().reshape(len(array), -1), columns=columns))
    return pd.concat(tables, axis=1), chains


def _numbers(x: Any) -> np.ndarray:
    kinds = x.dtypes.items() if isinstance(x, pd.DataFrame) else [("x", x.dtype)]
    for name, dtype in kinds:
        if dtype.kind not in "biuf":
            raise TypeError(f"Batching needs real numbers, but {name!r} holds {dtype}. Convert it.")
    if isinstance(x, pd.Series | pd.DataFrame):
        return x.astype(float).to_numpy()
    return np.asarray(x, dtype=float)


def _check_finite(series: Series) -> None:
    finite = np.isfinite(series.values).reshape(len(series.values), -1)
    if finite.all():
        return
    broken = series.labels.flat()[~finite.all(axis=0)]
    where = f" in {listing(broken)}" if finite.shape[1] > 1 else ""
    raise ValueError(
        f"x is NaN or infinite{where} at {np.sum(~finite.all(axis=1))} of {len(finite)} "
        f"observations, first at position {finite.all(axis=1).argmin()}. Find the cause, or drop "
        "those observations if they are missing at random."
    )
