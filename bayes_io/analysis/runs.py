"""Reading a result into the arrays that ``stats`` works on.

Arrays have one row per draw, with the chains laid end to end and draws of weight zero left out.
An output's scenario and other dimensions are flattened into columns; ``label`` undoes that.
"""

import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayes_io.analysis.input_summaries import input_summaries
from bayes_io.options import check_option, check_probability, listing
from bayes_io.results.container import groups_of, is_container
from bayes_io.results.draws import by_chain_and_draw, run_labels
from bayes_io.results.emulation import MEMBER, OF_RUN, Emulation, refuse_part, selected
from bayes_io.results.layout import (
    DEPENDENCE,
    INDEPENDENT,
    LOG_WEIGHT,
    OUTPUT_GROUP,
    SAMPLE_DIMS,
    SCRAMBLES,
)
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.moments import Moments, draw_moments
from bayes_io.stats.monte_carlo.psis import normalize
from bayes_io.stats.regression.basis import Predictors

Array = NDArray[np.float64]

METHODS = ("auto", "iid", "ob1", "ob2")


@dataclass(frozen=True)
class Runs:
    """A simulation's outputs, with dims (chain, draw, replication or moment, ...), and context."""

    outputs: xr.Dataset
    draws: xr.Dataset | None = None
    sample_stats: xr.Dataset | None = None
    #: If it is there, ``outputs`` holds made-up runs: one of each member, as its replications.
    emulation: Emulation | None = None

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self.outputs.data_vars]

    @property
    def moments_only(self) -> bool:
        return "replication" not in self.outputs.dims

    @property
    def replications(self) -> int:
        if self.moments_only:
            return int(self.outputs[self.names[0]].attrs["replications"])
        return self.outputs.sizes["replication"]

    @property
    def dependence(self) -> str | None:
        """``INDEPENDENT``, ``SCRAMBLES``, or None for draws that may be correlated."""
        return (self.outputs if self.draws is None else self.draws).attrs.get(DEPENDENCE)

    @cached_property
    def log_weight(self) -> Array | None:
        """Of all draws, those of weight zero too."""
        for source in self.draws, self.outputs:
            if source is not None and LOG_WEIGHT in source.variables:
                return source[LOG_WEIGHT].transpose(*SAMPLE_DIMS).values.ravel()
        return None

    @cached_property
    def live(self) -> NDArray[np.bool_] | slice:
        return slice(None) if self.log_weight is None else normalize(self.log_weight) > 0

    def rows(self, array: xr.DataArray) -> NDArray[Any]:
        """The values of an array with dims (chain, draw, ...), a row per draw."""
        return array.values.reshape(-1, *array.shape[2:])[self.live]

    def design(self, method: str = "auto", ci_prob: float = 0.95) -> Design:
        check_option("method", method, METHODS)
        if method == "auto":
            method = {INDEPENDENT: "iid", SCRAMBLES: SCRAMBLES}.get(self.dependence or "", "ob1")
        chain = np.repeat(np.arange(self.outputs.sizes["chain"]), self.outputs.sizes["draw"])[
            self.live
        ]
        weights = (
            None if self.log_weight is None else normalize(self.log_weight)[self.live] * len(chain)
        )
        return Design(method, check_probability("ci_prob", ci_prob), chain, weights)

    def values(self, name: str) -> NDArray[Any]:
        """Every run of an output: shape (draws, replications, columns)."""
        if self.moments_only:
            raise ValueError(
                "This needs every run, and the result holds only each draw's mean and variance. "
                "Simulate with keep='all'."
            )
        values = self.rows(self.outputs[name])
        return values.reshape(*values.shape[:2], -1)

    def real(self, name: str) -> NDArray[Any]:
        """As ``values``, but never made up. Of an emulated result it has a row for each run."""
        return (
            self.emulation.real(self.outputs[name])[:, None]
            if self.emulation
            else self.values(name)
        )

    def members(self, name: str) -> Array:
        """An emulator's expectations: shape (draws, members, columns)."""
        assert self.emulation
        group = self.emulation.emulated_expectations
        members = self.rows(
            selected(group, self.outputs[name]).transpose(*SAMPLE_DIMS, MEMBER, ...)
        )
        return members.reshape(*members.shape[:2], -1)

    def rows_of_real_runs(self) -> NDArray[np.intp]:
        assert self.emulation
        chain, draw = (
            pd.Index(run_labels(self.outputs, dim)).get_indexer(self.emulation.real_runs[label])
            for dim, label in zip(SAMPLE_DIMS, OF_RUN, strict=False)
        )
        if min(chain.min(), draw.min()) < 0:
            raise ValueError("This needs every draw that the emulator ran. Pass the whole result.")
        places = np.arange(self.outputs.sizes["chain"] * self.outputs.sizes["draw"])[self.live]
        return np.searchsorted(places, chain * self.outputs.sizes["draw"] + draw)

    def refuse_emulated(self, function: str) -> None:
        if self.emulation:
            raise ValueError(
                f"{function} needs real runs on every draw: use simulate, not emulate."
            )

    @cached_property
    def _moments(self) -> dict[str, Moments]:
        return {}

    def moments(self, name: str) -> Moments:
        if name not in self._moments:
            if self.moments_only:
                stored = self.rows(self.outputs[name])
                stored = stored.reshape(len(stored), 2, -1)
                self._moments[name] = Moments(stored[:, 0], stored[:, 1], self.replications)
            elif self.emulation:
                members = self.members(name)
                noise = np.mean((self.values(name) - members) ** 2, axis=1)
                self._moments[name] = Moments(draw_moments(members).mean, noise, np.inf)
            else:
                self._moments[name] = draw_moments(self.values(name))
        return self._moments[name]

    def not_finite(self) -> list[str]:
        """The outputs with a run that is NaN or infinite."""
        return [name for name in self.names if not self.moments(name).finite().all()]

    def inputs(self) -> dict[str, xr.DataArray]:
        """The numeric drawn variables that the simulator took; all of them, if that is unknown."""
        if self.draws is None:
            return {}
        names = (
            json.loads(self.outputs.attrs["inputs"])
            if "inputs" in self.outputs.attrs
            else self.draws
        )
        return {
            str(name): self.draws[name]
            for name in names
            if name in self.draws and name != LOG_WEIGHT and self.draws[name].dtype.kind in "biuf"
        }

    def predictors(self, design: Design) -> Predictors:
        """The finite elements of all inputs, or summaries of wide ones, ready for regression."""
        columns = [input_summaries(array, self.rows(array)) for array in self.inputs().values()]
        matrix = np.hstack([np.empty((len(design.chain), 0)), *columns])
        return Predictors(matrix[:, np.isfinite(matrix).all(axis=0)], design.folds, design.weights)

    def label(
        self, name: str, table: NDArray[Any], leading: Mapping[str, Sequence[Any]]
    ) -> xr.DataArray:
        """Label a table of shape (*leading, columns) with an output's own dims and coords."""
        output = self.outputs[name]
        dims = output.dims[3:]
        own = {key: c.variable for key, c in output.coords.items() if set(c.dims) <= set(dims)}
        return xr.DataArray(
            table.reshape(*table.shape[:-1], *output.shape[3:]),
            dims=(*leading, *dims),
            coords={**own, **{dim: list(labels) for dim, labels in leading.items()}},
            name=name,
        )

    def column_names(self, name: str) -> list[str]:
        """A name for each column, such as ``demand[north, 3]``, in ArviZ's manner."""
        output = self.outputs[name]
        if output.ndim == 3:
            return [name]
        labels = [output.get_index(dim).astype(str) for dim in output.dims[3:]]
        return [f"{name}[{', '.join(parts)}]" for parts in itertools.product(*labels)]


def read_runs(result: Any, var_names: str | Sequence[str] | None = None) -> Runs:
    """Read a result, its group of outputs, or a bare DataArray of runs."""
    draws = sample_stats = emulation = None
    if is_container(result) and (groups := groups_of(result)):
        emulation = Emulation.among(groups)
        found = [
            group
            for group, outputs in OUTPUT_GROUP.items()
            if (group if emulation else outputs) in groups
        ]
        if not found:
            raise ValueError(
                f"These are draws, with the groups {listing(groups)}, and hold no simulated "
                "outputs. Pass them to bayes_io.simulate first."
            )
        outputs = emulation.as_runs() if emulation else groups[OUTPUT_GROUP[found[0]]]
        draws = groups.get(found[0])
        sample_stats = groups.get("sample_stats") if found[0] != "prior" else None
    elif isinstance(result, xr.DataTree):
        outputs = result.to_dataset()
    elif isinstance(result, xr.Dataset):
        outputs = result
    elif isinstance(result, xr.DataArray):
        outputs = result.to_dataset(name="output" if result.name is None else str(result.name))
    else:
        raise TypeError(
            "Expected what bayes_io.simulate returns, or an xarray DataArray with dims "
            f"(chain, draw, replication), not {type(result).__name__}."
        )
    refuse_part(outputs)
    if LOG_WEIGHT in outputs.data_vars:
        outputs = outputs.set_coords(LOG_WEIGHT)
    outputs = _with_inner_dim(by_chain_and_draw(_select(outputs, var_names)))
    if draws is not None:
        draws = by_chain_and_draw(draws)
        if not all(draws.indexes[dim].equals(outputs.indexes[dim]) for dim in SAMPLE_DIMS):
            draws = draws.sel({dim: outputs.indexes[dim] for dim in SAMPLE_DIMS})
    return Runs(outputs, draws, sample_stats, emulation)


def _select(outputs: xr.Dataset, var_names: str | Sequence[str] | None) -> xr.Dataset:
    available = list(outputs.data_vars)
    names = (
        available
        if var_names is None
        else [var_names]
        if isinstance(var_names, str)
        else list(var_names)
    )
    if unknown := [name for name in names if name not in available]:
        raise ValueError(
            f"There is no output {listing(unknown)}. The outputs are {listing(available, 100)}."
        )
    if not names:
        raise ValueError("There are no outputs to work on.")
    for name in names:
        if outputs[name].dtype.kind not in "biuf" or not outputs[name].size:
            raise ValueError(
                f"The output {name!r} must hold numbers or booleans, and at least one."
            )
    return outputs if var_names is None else outputs[names]


def _with_inner_dim(outputs: xr.Dataset) -> xr.Dataset:
    if "moment" in outputs.dims and "replication" not in outputs.dims:
        if any("replications" not in array.attrs for array in outputs.data_vars.values()):
            raise ValueError("Per-draw moments need a 'replications' attribute on each output.")
        return outputs.sel(moment=["mean", "variance"]).transpose(*SAMPLE_DIMS, "moment", ...)
    if "replication" not in outputs.dims:
        outputs = outputs.drop_vars("replication", errors="ignore").expand_dims("replication")
    if lacking := [
        name for name, array in outputs.data_vars.items() if "replication" not in array.dims
    ]:
        raise ValueError(
            f"{listing(lacking)} has no 'replication' dimension, as the other outputs do."
        )
    return outputs.transpose(*SAMPLE_DIMS, "replication", ...)
