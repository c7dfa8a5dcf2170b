"""Convert the user's data to arrays, and check them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayes_io.inputs import labels, times
from bayes_io.inputs.checks import reject


def amounts(
    label: str, values: Any, *, positive: bool = False, missing: bool = False
) -> np.ndarray:
    """Return ``values`` as finite, non-negative floats, or raise an error naming a bad one.

    ``positive`` also refuses zero, and ``missing`` allows NaN.
    """
    if isinstance(values, Iterator):
        values = list(values)
    if np.ma.is_masked(values):
        values = np.ma.filled(values.astype(float), np.nan)
    array = np.asarray(labels.as_pandas(values))
    if array.dtype.kind in "mM":
        raise TypeError(f"{label} must be numbers, not times. Divide by a unit, as in gaps / hour.")
    try:
        array = np.where(pd.isna(array), np.nan, array) if array.dtype == object else array
        array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{label} must be an array of numbers: {error}.") from None
    bad = ~np.isfinite(array) | (array <= 0 if positive else array < 0)
    bad &= ~(missing & np.isnan(array))
    rule = "positive" if positive else "not negative"
    reject(bad, array, label, f"{label} must be finite and {rule}")
    return array


def series(label: str, values: Any) -> np.ndarray:
    array = np.atleast_1d(amounts(label, values))
    if array.ndim != 1:
        raise ValueError(f"{label} must be one-dimensional, but has shape {array.shape}.")
    return array


def matching(label: str, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    try:
        return np.broadcast_to(values, shape).copy()
    except ValueError:
        raise ValueError(f"{label} has shape {values.shape}, which does not fit {shape}.") from None


def is_whole(*arrays: np.ndarray) -> bool:
    return all(np.array_equal(array, np.rint(array)) for array in arrays)


def durations(
    observed: Any,
    censored: Any,
    unit: Any = None,
    default_unit: str | None = None,
    label: str = "observed",
) -> tuple[np.ndarray, np.ndarray]:
    """Return the values, with timedeltas converted to numbers, and their censoring flags."""
    observed = labels.as_pandas(list(observed) if isinstance(observed, Iterator) else observed)
    flags = None if censored is None else labels.aligned("censored", censored, observed)
    inferred = pd.api.types.infer_dtype(observed) if np.ndim(observed) == 1 else ""
    if default_unit and inferred.startswith("timedelta"):
        step = times.length("unit", default_unit if unit is None else unit)
        observed = pd.to_timedelta(observed) / step
    elif unit is not None:
        raise ValueError("unit is for timedeltas. Numbers are in their own unit.")
    values = series(label, observed)
    flags = np.zeros(values.shape) if flags is None else series("censored", flags)
    if flags.shape != values.shape:
        raise ValueError(f"There are {values.size} durations, but {flags.size} flags in censored.")
    reject((flags != 0) & (flags != 1), flags, "censored", "censored must be True or False")
    return values, flags == 1
