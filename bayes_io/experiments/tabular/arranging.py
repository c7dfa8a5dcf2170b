"""Laying a table's usable runs out as a nested simulation, or as an emulator's real runs."""

import numpy as np
import xarray as xr

from bayes_io.analysis.emulation import RESERVED, check_room
from bayes_io.analysis.runs import Runs
from bayes_io.arrays import Rows
from bayes_io.decisions.pairing import noise_is_known
from bayes_io.exceptions import ReadingWarning
from bayes_io.experiments.tabular.design import RUN_LABELS
from bayes_io.experiments.tabular.losses import Tally
from bayes_io.options import listing
from bayes_io.results.draws import Draws
from bayes_io.results.emulation import OF_RUN, RUN
from bayes_io.results.frames import gathered
from bayes_io.results.layout import DEPENDENCE, SAMPLE_DIMS, SCRAMBLES
from bayes_io.results.names import check_output_names
from bayes_io.results.record import Record
from bayes_io.simulation.prepare import free_memory
from bayes_io.stats.emulation.active_design import FEWEST_DRAWS
from bayes_io.warning_log import warn

#: The draws on which a regression judges whether an output has noise.
_JUDGED = 2000


def nested(tally: Tally, deterministic: bool | None) -> tuple[Draws, xr.Dataset, int]:
    """Return the draws that are kept, their outputs, and the number of runs in those."""
    matched, rows = tally.matched, _by_draw(tally)
    source, kept = matched.source, tally.draw[rows[:, 0]]
    shape = tuple(source.dataset.sizes[dim] for dim in SAMPLE_DIMS)
    live = np.arange(np.prod(shape))[matched.runs.live]
    chains = 1 if matched.labels is None else len(np.unique(matched.labels[kept, 0]))
    if np.isin(live, kept).all() and len(kept) <= np.prod(shape) and chains == shape[0]:
        runs = np.full((np.prod(shape), *rows.shape[1:], tally.scenarios.sum()), -1)
        runs[kept] = tally.run[rows][..., tally.scenarios]
    else:
        shape, even = (chains, len(kept) // chains), len(kept) // chains * chains
        source = _selected(source, kept[:even].reshape(shape))
        runs = tally.run[rows[:even]][..., tally.scenarios]
    outputs = _outputs(tally, runs.reshape(*shape, *runs.shape[1:]), RUN_LABELS)
    coords = {dim: source.dataset[dim].variable for dim in SAMPLE_DIMS}
    outputs = outputs.assign_coords(coords | {"replication": np.arange(rows.shape[1])})
    Record(outputs).inputs = matched.inputs
    judged = Runs(outputs, source.dataset)
    if matched.labels is None:
        _warn_if_sorted(judged)
    if rows.shape[1] > 1:
        alike = [x for x in judged.names if judged.moments(x).repeatable().all()]
    else:
        alike = judged.names if deterministic is not None else _explained(judged)
    _record_noise_free(outputs, alike, deterministic, repeated=rows.shape[1] > 1)
    return source, outputs, int(np.sum(runs >= 0))


def _by_draw(tally: Tally) -> Rows:
    """Return rows of the tally, with shape (draws, replications), by the commonest number of those.

    Where only the inputs tell the draws apart, a set of rows may be several equal draws, as a
    Metropolis sampler makes. It is split, so that it keeps its weight.
    """
    rows, labelled = tally.complete, tally.matched.labels is not None
    _, starts, sizes = np.unique(tally.draw[rows], return_index=True, return_counts=True)
    size = max(int(np.bincount(sizes).argmax()), min(int(sizes.max()), 2) * labelled)
    used = np.minimum(sizes // size, 1 if labelled else sizes) * size
    within = np.arange(len(rows)) - np.repeat(starts, sizes)
    return rows[within < np.repeat(used, sizes)].reshape(-1, size)


def _selected(source: Draws, rows: Rows) -> Draws:
    """Lay out some of the draws anew, with ``rows`` of shape (chains, draws)."""
    at = np.divmod(rows, source.dataset.sizes["draw"])
    where = {dim: xr.Variable(("c", "d"), x) for dim, x in zip(SAMPLE_DIMS, at, strict=True)}
    coords = {dim: np.arange(size) for dim, size in zip(SAMPLE_DIMS, rows.shape, strict=True)}

    def pick(group: xr.Dataset) -> xr.Dataset:
        if not set(SAMPLE_DIMS) <= set(group.dims):
            return group
        if not group:
            return xr.Dataset(coords=coords, attrs=group.attrs)
        picked = group.drop_vars(SAMPLE_DIMS, errors="ignore").isel(where, missing_dims="ignore")
        return picked.rename(c="chain", d="draw").assign_coords(coords)

    data = pick(source.dataset)
    data.attrs = {k: x for k, x in data.attrs.items() if k != DEPENDENCE or x != SCRAMBLES}
    return Draws(data, source.group, {name: pick(x) for name, x in source.carried.items()})


def _outputs(tally: Tally, runs: Rows, dims: tuple[str, ...]) -> xr.Dataset:
    """Take the outputs of ``runs``, whose last axis is the scenarios. -1 gives NaN."""
    table = tally.matched.table
    columns = {name: np.r_[x, np.nan][runs] for name, x in table.outputs.items()}
    outputs = gathered(columns, (*dims, "scenario"))
    if table.scenarios == [None]:
        return outputs.isel(scenario=0)
    return outputs.assign_coords(scenario=np.array(table.scenarios)[tally.scenarios])


def _explained(runs: Runs) -> list[str]:
    assert runs.draws is not None
    step = -(-runs.outputs.sizes["chain"] * runs.outputs.sizes["draw"] // _JUDGED)
    some = Runs(*(x.isel(draw=slice(None, None, step)) for x in (runs.outputs, runs.draws)))
    enough = some.predictors and len(some.design().chain) >= FEWEST_DRAWS
    return [x for x in runs.names if enough and noise_is_known(some, x)]


def _record_noise_free(
    outputs: xr.Dataset, alike: list[str], deterministic: bool | None, *, repeated: bool
) -> None:
    """Record the outputs that are ``alike`` whenever the inputs are."""
    names = list(outputs)
    if deterministic and (noisy := [x for x in names if x not in alike]):
        raise ValueError(
            f"The output {listing(noisy)} differs between runs with the same inputs, so it is not "
            "deterministic. Leave that option out, or name all the inputs."
        )
    if deterministic is None and repeated and alike == names:
        warn(
            "No output differed between the replications of a draw. If the program has random "
            "numbers, it does not use each row's seed, and its noise is missing from every figure. "
            "If it has none, pass deterministic=True or --deterministic.",
            ReadingWarning,
        )
    if alike and deterministic is not False:
        Record(outputs).noise_free = alike


def _warn_if_sorted(runs: Runs) -> None:
    columns = {name: runs.rows(x) for name, x in runs.inputs().items() if x.ndim == 2}
    columns |= {name: runs.moments(name).mean[:, 0] for name in runs.names}
    steps = {name: np.sign(np.diff(x)) for name, x in columns.items()}
    warn(
        "The table is sorted by {names}, which makes its draws look like a chain that has not "
        "settled, with wide error bars. Restore its first order; or shuffle the rows, if the draws "
        "are independent.",
        ReadingWarning,
        [name for name, x in steps.items() if abs(x.sum()) == np.abs(x).sum() >= FEWEST_DRAWS],
    )


def emulated(tally: Tally, deterministic: bool | None) -> tuple[xr.Dataset, Rows, int]:
    """Return the real runs, each one's position among the live draws, and the number of runs."""
    matched, rows, inputs_only = tally.matched, tally.complete, tally.matched.runs
    assert matched.labels is not None
    live = np.arange(len(matched.labels))[inputs_only.live]
    rows = rows[np.isin(tally.draw[rows], live)]
    draw, runs = tally.draw[rows], tally.run[rows][:, tally.scenarios]
    if (made := len(np.unique(draw))) < FEWEST_DRAWS:
        raise ValueError(
            f"An emulator needs runs on {FEWEST_DRAWS} draws or more, and the table has them on "
            f"{made}. Make more of the design's runs."
        )
    labels = zip(OF_RUN, (*matched.labels[draw].T, tally.replication[rows]), strict=True)
    real = _outputs(tally, runs, (RUN,))
    check_output_names(real, reserved=RESERVED)
    real = real.assign_coords({name: (RUN, x) for name, x in labels})
    check_room(sum(x[0].size for x in real.values()), len(matched.labels), free_memory())
    again, names = np.flatnonzero(np.diff(draw) == 0), list(map(str, real))
    alike = [x for x in names if (real[x].values[again] == real[x].values[again + 1]).all()]
    Record(real).inputs = matched.inputs
    shown_alike = alike if len(again) or deterministic else []
    _record_noise_free(real, shown_alike, deterministic, repeated=True)
    return real, np.searchsorted(live, draw), runs.size
