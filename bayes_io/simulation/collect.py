"""Gathering finished blocks into a labelled Dataset."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_io.options import listing
from bayes_io.results.layout import MOMENTS, SAMPLE_DIMS
from bayes_io.results.names import check_output_names
from bayes_io.results.netcdf import plain_array
from bayes_io.results.record import Record
from bayes_io.simulation.outputs import Outputs
from bayes_io.simulation.parallel.blocks import Finished
from bayes_io.simulation.prepare import Prepared

#: A test of the outputs' shapes by name, which raises if the study cannot use them.
OutputCheck = Callable[[dict[str, tuple[int, ...]]], object]


class Collector:
    """Holds a simulation's outputs, and fills them from blocks that arrive in any order."""

    def __init__(self, prepared: Prepared, check: OutputCheck | None = None) -> None:
        self.prepared, self.check = prepared, check
        #: By draw and scenario.
        self.done = np.zeros((len(prepared.rows), len(prepared.job.scenarios)), dtype=bool)
        self.outputs = Outputs({})
        self.non_finite: dict[str, int] = {}
        #: By scenario's position, the first row that failed, and its error.
        self.errors: dict[int, tuple[int, str]] = {}
        self.dims: dict[str, list[str]] = {}
        self.coords: dict[str, NDArray[Any]] = {}

    def add(self, finished: Finished) -> None:
        for i, message in finished.errors.items():
            error = finished.start, message
            self.errors[i] = min(self.errors.get(i, error), error)
        rows = slice(finished.start, finished.stop)
        is_whole = len(finished.scenarios) == self.done.shape[1]
        scenarios = slice(None) if is_whole else finished.scenarios
        # Two studies that share a checkpoint may have cut their blocks differently.
        if not finished.scenarios or self.done[rows, scenarios].any():
            return
        if not self.outputs.values:
            self._allocate(finished.outputs)
        job, block = self.prepared.job, self.prepared.rows.part(finished.start, finished.stop)
        label = job.scenarios[finished.scenarios[0]][0]
        job.require_alike(finished.outputs, self.outputs, block, label, skip=3)
        for name, value in finished.outputs.values.items():
            # A simulator that returns 0 in one run and 0.5 in another must lose neither.
            kept = self.outputs.values[name]
            self.outputs.values[name] = kept = kept.astype(np.result_type(kept, value), copy=False)
            kept[rows, :, scenarios] = value
            self.non_finite[name] = self.non_finite.get(name, 0) + finished.non_finite.get(name, 0)
        self.done[rows, scenarios] = True

    def _allocate(self, first: Outputs) -> None:
        if unknown := [name for name in self.prepared.dims if name not in first.values]:
            raise ValueError(
                f"dims names {listing(unknown)}, but the outputs are {listing(first.values)}."
            )
        self.outputs.axes = first.axes
        for name, value in first.values.items():
            self._label(name, value.shape[3:])
            shape = len(self.done), value.shape[1], self.done.shape[1], *value.shape[3:]
            self.outputs.values[name] = np.zeros(shape, value.dtype)
        if clash := [name for name in first.values if name in self.coords]:
            raise ValueError(f"{listing(clash)} names both an output and a dimension. Rename one.")
        if self.check:
            self.check({name: value.shape[3:] for name, value in first.values.items()})

    def _label(self, name: str, shape: tuple[int, ...]) -> None:
        """Name and label an output's own dimensions."""
        given = self.prepared.dims.get(name) or (None,) * len(shape)
        if len(given) != len(shape):
            raise ValueError(
                f"dims gives {name!r} the dimensions {given}, but it has shape {shape}."
            )
        axes = self.outputs.axes.get(name) or [(None, None)] * len(shape)
        self.dims[name] = []
        for i, (size, named, (own, labels)) in enumerate(zip(shape, given, axes, strict=True)):
            dim = named or own or f"{name}_dim_{i}"
            check_output_names([dim], "dimension")
            default = self.prepared.coords.get(dim, np.arange(size))
            labels = plain_array(default if labels is None else labels)
            if labels.shape != (size,):
                raise ValueError(
                    f"Dimension {dim!r} has {labels.size} labels, but length {size} in the output "
                    f"{name!r}. Pass its labels in coords=, or name the dimension differently."
                )
            earlier = self.coords.setdefault(dim, labels)
            if dim in self.dims[name] or not np.array_equal(earlier, labels):
                raise ValueError(
                    f"The outputs use the name {dim!r} for two different dimensions. Rename one."
                )
            self.dims[name].append(dim)

    def dataset(self) -> xr.Dataset:
        job, draws, live = self.prepared.job, self.prepared.draws, self.prepared.live
        inner = "moment" if job.keep == "moments" else "replication"
        coords: dict[str, Any] = {dim: draws[dim].variable for dim in SAMPLE_DIMS}
        coords[inner] = list(MOMENTS) if job.keep == "moments" else np.arange(job.replications)
        if job.scenarios[0][0] is not None:
            coords["scenario"] = [name for name, _ in job.scenarios]
        variables = {}
        for name, value in self.outputs.values.items():
            if self.errors:
                value = value.astype(float)
                value[:, :, list(self.errors)] = np.nan
            value = value if "scenario" in coords else value[:, :, 0]
            if not live.all():
                value, simulated = np.full((live.size, *value.shape[1:]), np.nan), value
                value[live] = simulated
            value = value.reshape(draws.sizes["chain"], draws.sizes["draw"], *value.shape[1:])
            counts = {"replications": job.replications, "non_finite": self.non_finite[name]}
            dims = [*coords, *self.dims[name]]
            variables[name] = dims, value, counts if inner == "moment" else {}
        dataset = xr.Dataset(variables, coords | self.coords)
        Record(dataset).inputs = list(self.prepared.rows.values)
        if self.prepared.source.are_predictive:
            Record(dataset).predictive_inputs = list(self.prepared.rows.values)
        return self.prepared.warnings.store(dataset)

    def errors_by_scenario(self) -> dict[Any, str]:
        scenarios = self.prepared.job.scenarios
        return {scenarios[i][0]: message for i, (_, message) in sorted(self.errors.items())}
