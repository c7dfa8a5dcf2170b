"""From a few real runs to the groups of an emulated result."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from bayes_io.analysis.runs import Runs
from bayes_io.arrays import Rows
from bayes_io.results.emulation import MEMBER, OF_RUN, RUN, Emulation
from bayes_io.results.layout import MOMENTS, SAMPLE_DIMS
from bayes_io.stats.emulation.emulator import MEMBERS, emulate_column, features
from bayes_io.stats.emulation.links import TrainingRuns

LEAST_BUDGET = 30
#: No output of an emulated result may take these names.
RESERVED = (MEMBER, RUN, *OF_RUN)
#: For each emulated value: an expectation and an outcome, and a working copy of both.
_BYTES = 32


def training_runs(arrays: Iterable[xr.DataArray], rows: Rows) -> list[TrainingRuns]:
    """Split variables of real runs into their columns. ``rows`` has each run's live draw."""
    return [
        TrainingRuns(y, rows)
        for x in arrays
        for y in x.values.reshape(len(rows), -1).T.astype(float)
    ]


def check_room(real: xr.Dataset, draws: int, free: int) -> None:
    """Refuse outputs whose emulation on so many draws will not fit in the ``free`` bytes."""
    size = sum(x[0].size for x in real.values()) * draws * MEMBERS * _BYTES
    if size > free:
        raise MemoryError(
            f"Emulating these outputs on every draw needs {size / 1e9:,.1f} GB, and "
            f"{free / 1e9:,.1f} GB of memory is free. Give fewer draws, or smaller outputs."
        )


def emulation_of(real: xr.Dataset, rows: Rows, inputs_only: Runs, seed: int) -> Emulation:
    draws, x = inputs_only.outputs, features(inputs_only.predictors)
    shape = (draws.sizes["chain"], draws.sizes["draw"], MEMBERS)
    expectations, outcomes, checks = {}, {}, {}
    for name, array in real.data_vars.items():
        samples, dims = training_runs([array], rows), array.dims[1:]
        both = np.full((2, shape[0] * shape[1], MEMBERS, len(samples)), np.nan)
        check = np.empty((len(array), 2, len(samples)))
        for i, sample in enumerate(samples):
            found = emulate_column(x, sample, seed)
            both[0, inputs_only.live, :, i], both[1, inputs_only.live, :, i], check[..., i] = found
        expectations[name], outcomes[name] = (
            ((*SAMPLE_DIMS, MEMBER, *dims), z.reshape(*shape, *array.shape[1:])) for z in both
        )
        checks[name] = ((RUN, "moment", *dims), check.reshape(len(array), 2, *array.shape[1:]))
    by_draw = dict(real.drop_vars(OF_RUN).coords) | {
        dim: draws[dim].variable for dim in SAMPLE_DIMS
    }
    by_draw[MEMBER] = xr.Variable(MEMBER, np.arange(MEMBERS))
    return Emulation(
        xr.Dataset(expectations, by_draw),
        xr.Dataset(outcomes, by_draw),
        real,
        xr.Dataset(checks, dict(real.coords) | {"moment": list(MOMENTS)}),
    )
