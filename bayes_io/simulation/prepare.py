"""Checking a simulator against its draws, and making the job. No run is made here."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import xarray as xr

from bayes_io.arrays import Mask, Rows
from bayes_io.exceptions import ModelWarning
from bayes_io.options import check_count, check_option, listing
from bayes_io.results.draws import Draws, run_labels
from bayes_io.results.layout import LOG_WEIGHT
from bayes_io.results.names import check_netcdf_names, check_output_names
from bayes_io.results.record import Record, storable
from bayes_io.simulation.arguments import drawn_arguments, merge_scenarios
from bayes_io.simulation.forms import Compiled, Vectorized
from bayes_io.simulation.job import Block, Job, ReplayCall
from bayes_io.stats.monte_carlo.psis import normalize
from bayes_io.warning_log import WarningLog, warn


@dataclass(frozen=True)
class Prepared:
    """A checked simulation that is ready to run."""

    job: Job
    draws: xr.Dataset
    #: The draws to run, chains end to end: all but those with a weight of zero.
    rows: Block
    live: Mask
    block_size: int | None
    dims: dict[str, tuple[str | None, ...]]
    coords: dict[str, Any]
    warnings: WarningLog
    #: The constants that scenarios set, as opposed to the shared ones.
    settings: list[str]

    @property
    def runs(self) -> int:
        return len(self.rows) * self.job.replications * len(self.job.scenarios)

    def with_job(self, **changes: Any) -> "Prepared":
        return replace(self, job=replace(self.job, **changes))

    def with_replay(self, **changes: Any) -> "Prepared":
        return self.with_job(replay=replace(self.job.replay, **changes))

    def only(self, rows: Rows, replications: int) -> "Prepared":
        """Select some draws, laid out as one chain. Their runs keep their random streams."""
        draws = xr.Dataset(coords={"chain": [0], "draw": np.arange(len(rows))})
        part = replace(self, draws=draws, rows=self.rows.take(rows), live=np.ones(len(rows), bool))
        part = part.with_job(replications=replications, draws=len(rows))
        return part.with_replay(is_partial=True)

    def attrs(self) -> dict[str, Any]:
        """Return the settings that a result records, so that its simulation can be repeated."""
        job = self.job
        attrs: dict[str, Any] = {"simulator": job.name, "simulator_form": job.form}
        attrs |= {"replications": job.replications, "keep": job.keep}
        record = Record(attrs)
        if job.scenarios[0][0] is None:
            record.constants = storable(job.scenarios[0][1])
        else:
            record.scenarios, record.settings = storable(dict(job.scenarios)), self.settings
        return attrs | ({"block_size": self.block_size} if self.block_size else {})


def prepare(
    simulator: Any,
    source: Draws,
    *,
    replications: int,
    constants: Mapping[str, Any] | None = None,
    scenarios: Mapping[Any, Mapping[str, Any]] | None = None,
    model: Any = None,
    keep: str = "all",
    block_size: int | None = None,
    dims: Mapping[str, str | Sequence[str]] | None = None,
    coords: Mapping[str, Any] | None = None,
) -> Prepared:
    """Check the arguments, which are those of ``simulate``. The runner gives the job its seed."""
    draws = source.dataset
    replications = check_count("replications", replications)
    check_option("keep", keep, ("all", "moments"))
    block_size = None if block_size is None else check_count("block_size", block_size)
    for group in draws, *source.carried.values():
        check_netcdf_names([*group.variables, *group.dims], "variable or dimension")
    merged = merge_scenarios(constants, scenarios)
    known_dims: dict[str, tuple[str | None, ...]] = {
        name: (given,) if isinstance(given, str) else tuple(given)
        for name, given in (dims or {}).items()
    }
    check_output_names({dim for given in known_dims.values() for dim in given}, "dimension")
    known_coords = {str(dim): draws[dim].values for dim in draws.indexes}
    offered = [str(name) for name in draws.data_vars if name != LOG_WEIGHT]
    live = np.ones(draws.sizes["chain"] * draws.sizes["draw"], dtype=bool)
    if LOG_WEIGHT in draws:
        normalize(draws[LOG_WEIGHT].values)
        live = np.isfinite(draws[LOG_WEIGHT].values).ravel()

    log = WarningLog(show=())
    if callable(simulator):
        if model is not None:
            raise ValueError(
                "model= is for simulating a model's variables by name, not a function."
            )
        name, form = _name_of(simulator), _form_of(simulator)
        taken = drawn_arguments(simulator, offered, merged)
        rows = _rows(draws, {key: draws[key].values for key in taken}, live)
        if not taken:
            message = (
                f"The simulator {name!r} takes none of the drawn variables, so its intervals leave "
                f"out all uncertainty about its inputs. Name its arguments after them: the draws "
                f"offer {listing(offered, 30)}."
            )
            with log:
                warn(message, ModelWarning)
    else:
        from bayes_io.simulation.model_variables import ModelBinding

        with log:
            bound = ModelBinding(simulator, model, source, merged)
        simulator = bound.simulator
        name, rows = ", ".join(simulator.names), _rows(draws, bound.values, live)
        form = simulator.choose_form(rows, merged[0][1])
        # The model's dimensions may have changed since the draws were made.
        own = {dim for given in bound.dims.values() for dim in given}
        known_coords = {dim: x for dim, x in known_coords.items() if dim not in own} | bound.coords
        known_dims = bound.dims | known_dims
    if form == "vectorized" and not rows.values:
        raise ValueError(
            "A vectorized simulator learns the number of runs from the first axis of its drawn "
            "parameters, and this one takes none. Give it one, or remove @vectorized."
        )

    repeated = {"constants": constants, "scenarios": scenarios, "model": model}
    options = "".join(f", {key}={key}" for key, value in repeated.items() if value)
    if source.chosen_group:
        options += f", group={source.chosen_group!r}"
    if form == "vectorized" and block_size:
        options += f", block_size={block_size}"
    job = Job(
        simulator,
        form,
        name,
        merged,
        replications,
        0,
        keep,
        live.size,
        free_memory(),
        ReplayCall(options),
    )
    job.check_size(1, 1)
    settings = list(dict.fromkeys(key for own in (scenarios or {}).values() for key in own))
    return Prepared(
        job,
        draws,
        rows,
        live,
        block_size,
        known_dims,
        known_coords | dict(coords or {}),
        log,
        settings,
    )


def _unwrap(simulator: Any) -> Any:
    return _unwrap(simulator.func) if isinstance(simulator, functools.partial) else simulator


def _name_of(simulator: Any) -> str:
    simulator = _unwrap(simulator)
    if isinstance(simulator, Vectorized):
        return _name_of(simulator.function)
    name = getattr(simulator, "__name__", type(simulator).__name__)
    return "output" if name == "<lambda>" else name


def _form_of(simulator: Any) -> str:
    if isinstance(_unwrap(simulator), Vectorized):
        return "vectorized"
    return "compiled" if isinstance(simulator, Compiled) else "plain"


def _rows(draws: xr.Dataset, arrays: Mapping[str, Any], live: Mask) -> Block:
    chain, draw = np.meshgrid(run_labels(draws, "chain"), run_labels(draws, "draw"), indexing="ij")
    chosen = slice(None) if live.all() else live
    values = {name: x.reshape(live.size, *x.shape[2:])[chosen] for name, x in arrays.items()}
    rows = Block(0, chain.ravel()[chosen], draw.ravel()[chosen], values)
    for name, value in values.items():
        if value.dtype.kind == "f" and np.isnan(value.min(initial=0)):
            row = np.argwhere(np.isnan(value))[0, 0]
            raise ValueError(
                f"The draws of {name!r} hold NaN, first at chain {rows.chain[row]}, draw "
                f"{rows.draw[row]}. Chains of unequal length are padded so: cut them to one length."
            )
    return rows


def free_memory() -> int:
    """Return 80% of the bytes that are free on this machine, or in this container."""
    free = psutil.virtual_memory().available
    for file in "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes":
        try:
            free = min(free, int(Path(file).read_text()) - psutil.Process().memory_info().rss)
        except (OSError, ValueError):
            continue
    return int(0.8 * free)
