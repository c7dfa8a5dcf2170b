"""Checks of the arguments that the input functions share."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_io.options import listing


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
