"""A few summary statistics of a high-dimensional input, for regressions and diagnostics.

The inputs that need them are recognised by their labels, which every sampler and file keeps.
"""

import numpy as np
import xarray as xr

from bayes_io.results.layout import PART_OF, TABLE_ROWS, VARIATIONS
from bayes_io.stats.posteriors import cdf_table, cyclic_counts

#: The endings of the variables that such a block adds beside its own.
PARTS = {
    "values": ("_seed", "_mean", "_family"),
    "cycles": ("_seed", "_rate", "_variation", "_weekday", "_open"),
}


def wide_kind(array: xr.DataArray) -> str | None:
    """Return "values" for a ``distribution``, "cycles" for an ``arrival_process``, else None."""
    if array.ndim in (4, 5) and tuple(array.indexes.get(array.dims[-2], ())) == TABLE_ROWS:
        return "values"
    labels = array.indexes.get(array.dims[2], ()) if array.ndim == 3 else ()
    return "cycles" if tuple(labels[1:][-2:]) == VARIATIONS else None


def block_of_each_part(draws: xr.Dataset) -> dict[str, str]:
    """Map each variable that a block adds beside its own to that block."""
    by_ending = {
        f"{name}{ending}": str(name)
        for name, array in draws.items()
        for ending in PARTS.get(wide_kind(array) or "", ())
    }
    return by_ending | {str(x): a.attrs[PART_OF] for x, a in draws.items() if PART_OF in a.attrs}


def input_summaries(array: xr.DataArray, rows: np.ndarray) -> np.ndarray:
    """Reduce ``rows``, which holds some draws of ``array``, to shape (draws, columns)."""
    kind = wide_kind(array)
    if kind is None:
        return rows.reshape(len(rows), -1)
    return cdf_table.summaries(rows) if kind == "values" else cyclic_counts.summaries(rows)
