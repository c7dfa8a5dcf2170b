"""The groups of an emulated result, which keep real runs and emulated values apart."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_io.arrays import Array, Rows
from bayes_io.results.layout import FORMAT_VERSION, PLAIN_FORMAT

#: The dimensions that run over an ensemble's members, and over the runs that were really made.
MEMBER, RUN = "emulator_member", "real_run"
#: Coordinates of each real run, as ``replay`` takes them.
OF_RUN = ("of_chain", "of_draw", "of_replication")
#: The one group that a result keeps if its emulator fails.
REAL_RUNS = "real_runs"


class Emulation(NamedTuple):
    """Each field is a group of the result, with a variable for each output."""

    #: Dims (chain, draw, member, ...): each member's E[output | inputs], and a synthetic run.
    emulated_expectations: xr.Dataset
    emulated_outcomes: xr.Dataset
    #: Dims (run, ...).
    real_runs: xr.Dataset
    #: Dims (run, moment, ...): each run's out-of-fold predictive mean and variance.
    emulator_check: xr.Dataset

    @classmethod
    def among(cls, groups: Mapping[str, xr.Dataset]) -> "Emulation | None":
        if format_of(groups) == PLAIN_FORMAT:
            return None
        if lost := [name for name in cls._fields if name not in groups]:
            raise ValueError(f"This emulated result has lost its group {lost[0]!r}.")
        return cls(*(groups[name] for name in cls._fields))

    def as_runs(self) -> xr.Dataset:
        return self.emulated_outcomes.rename({MEMBER: "replication"})

    def real(self, output: xr.DataArray) -> Array:
        """The real runs of an output, or of a selection from it: shape (runs, columns)."""
        array = selected(self.real_runs, output)
        return array.values.reshape(len(array), -1).astype(float)

    def held_out(self, output: xr.DataArray) -> Array:
        """Return each run's out-of-fold mean and variance: shape (runs, 2, columns)."""
        array = selected(self.emulator_check, output)
        return array.values.reshape(len(array), 2, -1)

    @property
    def runs_made(self) -> int:
        return self.real_runs.sizes[RUN]

    @property
    def draws_run(self) -> int:
        return int(self.draw_of_each_run().max()) + 1

    def draw_of_each_run(self) -> Rows:
        """Equal numbers for runs that were made on the same draw."""
        pairs = np.column_stack([self.real_runs[name] for name in OF_RUN[:2]])
        return np.unique(pairs, axis=0, return_inverse=True)[1].ravel()


def selected(group: xr.Dataset, output: xr.DataArray) -> xr.DataArray:
    """Select from a group's variable the labels that ``output`` still has."""
    array = group[output.name]
    for dim in array.dims:
        if dim in output.coords and not np.array_equal(array[dim], output[dim]):
            array = array.drop_duplicates(dim).sel({dim: output[dim].values})
    return array


def refuse_part(data: Any) -> None:
    """Refuse a lone emulated group, which would pass for real runs and get wrong intervals."""
    if MEMBER in data.dims or RUN in data.dims:
        raise ValueError(
            "This is one group of an emulated result, which says nothing valid on its own. Pass "
            "the whole result, and pick outputs with var_names=."
        )


def format_of(groups: Mapping[str, xr.Dataset]) -> int:
    return FORMAT_VERSION if set(Emulation._fields) & set(groups) - {REAL_RUNS} else PLAIN_FORMAT
