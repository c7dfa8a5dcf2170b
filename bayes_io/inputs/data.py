"""Checks on the data that users give to the building blocks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayes_io.options import listing


def amounts(label: str, values: Any, *, positive: bool = False) -> np.ndarray:
    """``values`` as floats that are finite and not negative, or an error naming the first other."""
    if isinstance(values, Iterator):
        values = list(values)
    if np.ma.is_masked(values):
        values = np.ma.filled(values.astype(float), np.nan)
    array = np.asarray(values)
    if array.dtype.kind in "mM":
        raise TypeError(f"{label} must be numbers, not times. Divide by a unit, as in gaps / hour.")
    try:
        array = np.where(pd.isna(array), np.nan, array) if array.dtype == object else array
        array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{label} must be an array of numbers: {error}.") from None
    bad = ~np.isfinite(array) | (array <= 0 if positive else array < 0)
    rule = "positive" if positive else "not negative"
    reject(bad, array, label, f"{label} must be finite and {rule}")
    return array


def series(label: str, values: Any, *, positive: bool = False) -> np.ndarray:
    array = np.atleast_1d(amounts(label, values, positive=positive))
    if array.ndim != 1:
        raise ValueError(f"{label} must be one-dimensional, but has shape {array.shape}.")
    return array


def reject(bad: np.ndarray, values: np.ndarray, label: str, rule: str) -> None:
    """Raise an error that names the first of the values marked ``bad``, if any is."""
    if np.any(bad):
        where = tuple(np.argwhere(bad)[0])
        position = f"[{', '.join(map(str, where))}]" if where else ""
        others = f" ({np.sum(bad)} such values in all)" if np.sum(bad) > 1 else ""
        value = "NaN" if pd.isna(values[where]) else values[where]
        raise ValueError(f"{rule}, but {label}{position} is {value}{others}.")


def at_most_one(**arguments: Any) -> None:
    given = [name for name, value in arguments.items() if value is not None]
    if len(given) > 1:
        raise ValueError(f"Give the data in one form only, not as {listing(given)}.")


def only_with(needed: str, value: Any, **arguments: Any) -> None:
    given = [name for name, argument in arguments.items() if argument is not None]
    if given and value is None:
        raise ValueError(f"{listing(given)} can only be used with {needed}.")


def matching(label: str, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    try:
        return np.broadcast_to(values, shape).copy()
    except ValueError:
        raise ValueError(f"{label} has shape {values.shape}, which does not fit {shape}.") from None


def aligned(label: str, values: Any, reference: Any) -> Any:
    """Put pandas ``values`` in the order of a pandas ``reference`` with the same labels."""
    if not isinstance(values, pd.Series | pd.DataFrame) or type(values) is not type(reference):
        return values
    pairs = list(zip(values.axes, reference.axes, strict=True))
    if all(mine.equals(theirs) for mine, theirs in pairs):
        return values
    if any(not mine.is_unique or set(mine) != set(theirs) for mine, theirs in pairs):
        raise ValueError(f"{label} is labelled differently from the data it goes with.")
    return values.reindex_like(reference)


def distinct(label: str, values: Any) -> pd.Index:
    index = pd.Index(list(values), tupleize_cols=False)
    if index.empty or not index.is_unique or index.hasnans:
        raise ValueError(f"{label} must be distinct and not missing, but are {listing(index)}.")
    return index


def positions(label: str, values: Any, index: pd.Index, of: str) -> np.ndarray:
    """Where each value stands in ``index``."""
    values = pd.Index(list(values), tupleize_cols=False)
    found = index.get_indexer(values)
    reject(found < 0, values.to_numpy(), label, f"The {of} are {listing(index)}")
    return found


def is_whole(*arrays: np.ndarray) -> bool:
    return all(np.array_equal(array, np.rint(array)) for array in arrays)
