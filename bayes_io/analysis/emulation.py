"""From a few real runs to the groups of an emulated result."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import spatial

from bayes_io.analysis.assemble import assemble
from bayes_io.analysis.runs import Runs
from bayes_io.arrays import Rows
from bayes_io.exceptions import EmulatorWarning
from bayes_io.results.container import Container
from bayes_io.results.draws import Draws
from bayes_io.results.emulation import MEMBER, OF_RUN, REAL_RUNS, RUN, Emulation
from bayes_io.results.layout import DEPENDENCE, INDEPENDENT, LOG_WEIGHT, MOMENTS, SAMPLE_DIMS
from bayes_io.results.record import Record
from bayes_io.stats.emulation.emulator import MEMBERS, emulate_column, features
from bayes_io.stats.emulation.links import TrainingRuns
from bayes_io.warning_log import WarningLog, on_failure

LEAST_BUDGET = 30
#: No output of an emulated result may take these names.
RESERVED = (MEMBER, RUN, *OF_RUN)
#: For each emulated value: an expectation and an outcome, and a working copy of both.
_BYTES = 32


def training_runs(arrays: Iterable[xr.DataArray], rows: Rows) -> list[TrainingRuns]:
    """Split variables of real runs into their columns. ``rows`` has each run's live draw."""
    tables = (x.values.reshape(len(rows), -1).T.astype(float) for x in arrays)
    return [TrainingRuns(y, rows) for columns in tables for y in columns]


def check_room(values_per_run: int, draws: int, free: int) -> None:
    """Refuse outputs whose emulation on so many draws will not fit in the ``free`` bytes."""
    size = values_per_run * draws * MEMBERS * _BYTES
    if size > free:
        raise MemoryError(
            f"Emulating these outputs on every draw needs {size / 1e9:,.1f} GB, and "
            f"{free / 1e9:,.1f} GB of memory is free. Give fewer draws, or smaller outputs."
        )


def emulated_result(
    source: Draws, real: xr.Dataset, rows: Rows, seed: int, attrs: Mapping[str, Any]
) -> Container:
    """Fit the emulators, and assemble the result. ``real`` has the outputs' record and warnings."""
    inputs_only = Runs.of_inputs(source, Record(real).inputs or [])
    consequence = (
        "The result has only the first run on each draw that was run, weighted by the share of the "
        f"posterior that lies nearest to that draw. The group {REAL_RUNS!r} has every run. Rescale "
        "outputs that are huge or tiny, or use simulate."
    )
    with WarningLog(show=()) as log, on_failure("The emulator", consequence, EmulatorWarning):
        emulation = _emulation_of(real.drop_attrs(), rows, inputs_only, seed)
        emulation.emulated_outcomes.attrs |= real.attrs
    if not log.entries:
        return assemble(source, emulation, attrs)
    return _weighted_runs(source, log.store(real), rows, inputs_only, attrs)


def _weighted_runs(
    source: Draws, real: xr.Dataset, rows: Rows, inputs_only: Runs, attrs: Mapping[str, Any]
) -> Container:
    """Weight the runs by nearest neighbours (Loog, 2012), since their draws were not random."""
    rows, first_runs = np.unique(rows, return_index=True)
    x = np.vstack([inputs_only.predictors.transformed, np.zeros(inputs_only.predictors.size)]).T
    nearest = spatial.KDTree(x[rows]).query(x)[1]
    shares = np.bincount(nearest, inputs_only.predictors.weights, len(rows))
    places = np.arange(source.size)[inputs_only.live][rows]
    draws = source.sample(places).dataset.assign_attrs({DEPENDENCE: INDEPENDENT})
    with np.errstate(divide="ignore"):
        draws[LOG_WEIGHT] = SAMPLE_DIMS, np.log(shares)[None]
    outputs = real.isel({RUN: first_runs}).drop_vars(OF_RUN).rename({RUN: "draw"})
    outputs = outputs.expand_dims(chain=[0], replication=[0]).assign_coords(draw=draws["draw"])
    carried = source.sample(places).carried | {REAL_RUNS: real.drop_attrs()}
    outputs = outputs.transpose(*SAMPLE_DIMS, "replication", ...)
    return assemble(Draws(draws, "proposal", carried), outputs, {**attrs, "replications": 1})


def _emulation_of(real: xr.Dataset, rows: Rows, inputs_only: Runs, seed: int) -> Emulation:
    draws, x = inputs_only.outputs, features(inputs_only.predictors)
    shape = (draws.sizes["chain"], draws.sizes["draw"], MEMBERS)
    expectations, outcomes, checks = {}, {}, {}
    for name, array in real.data_vars.items():
        samples, dims = training_runs([array], rows), array.dims[1:]
        both = np.full((2, shape[0] * shape[1], MEMBERS, len(samples)), np.nan)
        check = np.empty((len(array), 2, len(samples)))
        for i, sample in enumerate(samples):
            expected, synthetic, check[..., i] = emulate_column(x, sample, seed)
            both[0, inputs_only.live, :, i], both[1, inputs_only.live, :, i] = expected, synthetic
        expectations[name], outcomes[name] = (
            ((*SAMPLE_DIMS, MEMBER, *dims), z.reshape(*shape, *array.shape[1:])) for z in both
        )
        checks[name] = ((RUN, "moment", *dims), check.reshape(len(array), 2, *array.shape[1:]))
    by_draw: dict[Any, Any] = dict(real.drop_vars(OF_RUN).coords)
    by_draw |= {dim: draws[dim].variable for dim in SAMPLE_DIMS}
    by_draw[MEMBER] = xr.Variable(MEMBER, np.arange(MEMBERS))
    return Emulation(
        xr.Dataset(expectations, by_draw),
        xr.Dataset(outcomes, by_draw),
        real,
        xr.Dataset(checks, dict(real.coords) | {"moment": list(MOMENTS)}),
    )
