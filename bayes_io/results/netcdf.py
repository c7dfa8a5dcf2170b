"""Saving and loading. A file is plain NetCDF-4 with a group per ArviZ group."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_io.files import PathLike, atomic_write
from bayes_io.results.backtests import is_backtest
from bayes_io.results.container import Container, build, groups_of, is_container
from bayes_io.results.emulation import format_of
from bayes_io.results.layout import FORMAT_VERSION
from bayes_io.results.names import check_netcdf_names
from bayes_io.version import __version__

#: NetCDF lists coords with spaces between them, so those with a space in their names go here.
_SPACED = "coords_with_spaces"


def save(result: Container, path: PathLike) -> Path:
    """Write a result, or draws, to a NetCDF file.

    The file appears only once it is complete, so a failure leaves an earlier one intact. Either
    generation of ArviZ opens it with ``az.from_netcdf``. The file is put together in memory first.

    Parameters
    ----------
    result : DataTree or InferenceData, or the Dataset from ``backtest``
    path : str or Path

    Returns
    -------
    Path

    See Also
    --------
    load : Read a saved result.
    report : Write a result as an HTML page.

    Examples
    --------
    >>> import tempfile, bayes_io as bio
    >>> draws = {"rate": [[1.0, 2.0, 3.0] * 40, [3.0, 1.0, 2.0] * 40]}
    >>> result = bio.simulate(lambda rng, rate: rng.poisson(rate), draws, random_seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bio.save(result, f"{folder}/result.nc").name
    'result.nc'
    """
    groups = groups_of(result) if is_container(result) else {}
    if not groups and not is_backtest(result):
        raise TypeError(
            f"save takes what simulate or sample returns, not {type(result).__name__}. "
            "Save a single Dataset with its own .to_netcdf()."
        )
    check_netcdf_names(groups, "group")
    attrs = {"bayes_io_version": __version__, **result.attrs, "format_version": format_of(groups)}
    tree = {"/": (xr.Dataset() if groups else result).assign_attrs(attrs), **groups}
    # HDF5 cannot recover from a failed write, and crashes the process. So it writes to memory.
    with atomic_write(path) as partial, io.BytesIO() as image:
        stored = xr.DataTree.from_dict({name: _storable(data) for name, data in tree.items()})
        stored.to_netcdf(image, engine="h5netcdf")  # type: ignore[call-overload]
        partial.write_bytes(image.getvalue())
    return Path(path)


def load(path: PathLike) -> Container:
    """Read a file that ``save`` or ArviZ wrote, wholly into memory.

    Parameters
    ----------
    path : str or Path

    Returns
    -------
    DataTree or InferenceData
        The installed ArviZ's container, whichever one wrote the file. A backtest is a Dataset.

    See Also
    --------
    save : Write a result to a NetCDF file.

    Examples
    --------
    >>> import tempfile, bayes_io as bio
    >>> draws = {"rate": [[1.0, 2.0, 3.0] * 40, [3.0, 1.0, 2.0] * 40]}
    >>> result = bio.simulate(lambda rng, rate: rng.poisson(rate), draws, random_seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bio.load(bio.save(result, f"{folder}/result.nc")).attrs["random_seed"]
    1
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        with xr.open_datatree(file, engine="h5netcdf") as tree:
            tree.load()
    except PermissionError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(
            f"{path} is not a NetCDF-4 file, or is damaged ({error}). "
            "Give a file that bayes_io.save wrote."
        ) from error
    attrs = _native(tree.attrs)
    version = attrs.get("format_version", FORMAT_VERSION)
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and bayes_io {__version__} reads up to "
            f"{FORMAT_VERSION}. Upgrade bayes_io to open it."
        )
    if is_backtest(root := tree.to_dataset()):
        return root.assign_attrs(attrs)
    groups = groups_of(tree)
    if not groups:
        raise ValueError(f"{path} holds no ArviZ groups. Open it with xarray.open_dataset.")
    for dataset in groups.values():
        dataset.attrs = _native(dataset.attrs)
    for name, group in groups.items():
        groups[name] = group.set_coords(json.loads(group.attrs.pop(_SPACED, "[]")))
    return build(groups, attrs)


def _native(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {key: x.item() if isinstance(x, np.generic) else x for key, x in attrs.items()}


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """Recast what NetCDF lacks a type for, rather than fail after a long simulation."""
    check_netcdf_names([*dataset.variables, *dataset.dims], "variable or dimension")
    stacked = [dim for dim in dataset.dims if isinstance(dataset.indexes.get(dim), pd.MultiIndex)]
    dataset = dataset.reset_index(stacked).drop_encoding().copy()
    for name, variable in list(dataset.variables.items()):
        values = variable.values
        is_text = values.dtype == object and pd.api.types.infer_dtype(values, False) == "string"
        if not isinstance(variable.dtype, np.dtype) or (variable.dtype == object and not is_text):
            dataset[name] = (variable.dims, plain_array(variable.values), variable.attrs)
    if spaced := [x for x in dataset.coords if x not in dataset.dims and len(str(x).split()) > 1]:
        dataset = dataset.drop_indexes(spaced, errors="ignore").reset_coords(spaced)
        dataset.attrs[_SPACED] = json.dumps(spaced)
    holders: list[Any] = [dataset, *dataset.variables.values()]
    for holder in holders:
        holder.attrs = {str(key): _attribute(value) for key, value in holder.attrs.items()}
    return dataset


def plain_array(values: Any) -> np.ndarray:
    """Labels as numbers or times where they all are such, and otherwise as text."""
    values = np.asarray(values)
    if values.dtype != object:
        return values
    inferred = np.asarray(pd.Series(values.ravel()).infer_objects())
    if inferred.dtype == object:
        inferred = np.array([str(value) for value in values.ravel()], dtype=str)
    return inferred.reshape(values.shape)


def _attribute(value: Any) -> Any:
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return int(value)
    if isinstance(value, list | tuple) and value and all(isinstance(item, str) for item in value):
        return list(value)
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.empty(0, dtype=object)
    if array.dtype.kind in "iuf" and array.ndim <= 1 and 0 < array.size <= 4096:
        return value
    return json.dumps(value, default=lambda x: x.tolist() if hasattr(x, "tolist") else str(x))
