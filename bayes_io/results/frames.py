"""Columns named as ArviZ names elements, such as ``rate[north]``, gathered into arrays."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_io.results.layout import SAMPLE_DIMS, SAMPLING_METHOD, TABLE

_ELEMENT = re.compile(r"(.*\S)\[(.+)\]")


def by_variable(columns: Sequence[str]) -> dict[str, list[str]]:
    """Group the names of columns. An array has two elements or more."""
    found: dict[str, list[str]] = {}
    for column in columns:
        found.setdefault(variable_of(column), []).append(column)
    groups: dict[str, list[str]] = {}
    for name, members in found.items():
        is_array = len(members) > 1 and name not in members
        groups |= {name: members} if is_array else {column: [column] for column in members}
    return groups


def variable_of(column: str) -> str:
    return match[1] if (match := _ELEMENT.fullmatch(column)) else column


def gathered(columns: Mapping[str, np.ndarray], dims: Sequence[str]) -> xr.Dataset:
    """Make a variable of each column or array of columns. Each column has the ``dims``."""
    variables: dict[str, Any] = {}
    for name, own in by_variable(list(columns)).items():
        if own == [name]:
            variables[name] = (dims, columns[name])
            continue
        parts = [tuple(y.strip() for y in x[len(name) + 1 : -1].split(",")) for x in own]
        axes = [list(dict.fromkeys(x)) for x in zip(*parts, strict=False)]
        if len(set(map(len, parts))) > 1 or math.prod(map(len, axes)) != len(own):
            parts = [(x[len(name) + 1 : -1],) for x in own]  # they fill no grid
            axes = [[x for (x,) in parts]]
        by_part = dict(zip(parts, own, strict=True))
        values = np.stack([columns[by_part[x]] for x in pd.MultiIndex.from_product(axes)], axis=-1)
        coords = {f"{name}_dim_{i}": as_labels(x) for i, x in enumerate(axes)}
        shape = *values.shape[:-1], *map(len, axes)
        variables[name] = xr.DataArray(values.reshape(shape), coords, [*dims, *coords])
    return xr.Dataset(variables)


def as_labels(texts: Sequence[str]) -> list[Any]:
    """Return numbers if all the texts are numbers that are written plainly, unlike "007"."""
    if not all(re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?", x) for x in texts):
        return list(texts)
    numbers: list[Any] = list(map(float, texts))
    numbers = list(map(int, numbers)) if all(x.is_integer() for x in numbers) else numbers
    return numbers if len(set(numbers)) == len(texts) else list(texts)


def draws_of_frame(frame: pd.DataFrame) -> xr.Dataset:
    """Read a row for each draw. Columns or levels named ``chain`` and ``draw`` give their order."""
    frame = frame.reset_index([x for x in frame.index.names if x in SAMPLE_DIMS])
    frame = frame.rename(columns=lambda x: {".chain": "chain", ".draw": "draw"}.get(x, str(x)))
    if not frame.columns.is_unique or not frame.columns.difference(SAMPLE_DIMS).size:
        raise ValueError("A DataFrame of draws needs a column for each input, with its own name.")
    order = [x for x in SAMPLE_DIMS if x in frame]
    frame = frame.sort_values(order, kind="stable") if order else frame
    lengths = frame["chain"].value_counts() if "chain" in frame else pd.Series([len(frame)])
    chains = len(lengths) if lengths.nunique() == 1 else 1
    columns = {k: x.to_numpy().reshape(chains, -1) for k, x in frame.items() if k not in order}
    return gathered(columns, SAMPLE_DIMS).assign_attrs({SAMPLING_METHOD: TABLE})
