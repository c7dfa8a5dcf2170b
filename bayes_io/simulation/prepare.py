"""Checking a simulator against its draws, and making the job. No run is made here."""

import functools
import sys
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
from bayes_io.results.layout import FORECAST_DATA, LOG_WEIGHT
from bayes_io.results.names import check_netcdf_names, check_output_names
from bayes_io.results.record import Record, storable
from bayes_io.simulation.arguments import (
    Scenario,
    drawn_arguments,
    lacks_arguments,
    merge_scenarios,
)
from bayes_io.simulation.forms import Compiled, Vectorized
from bayes_io.simulation.job import Binding, Block, Job, ReplayCall
from bayes_io.stats.monte_carlo.psis import normalize
from bayes_io.warning_log import WarningLog, warn


@dataclass(frozen=True)
class Prepared:
    """A checked simulation that is ready to run."""

    job: Job
    #: The draws as the result will hold them, with the groups that go beside them.
    source: Draws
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
    data: Any = None,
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
    live = np.ones(draws.sizes["chain"] * draws.sizes["draw"], dtype=bool)
    if LOG_WEIGHT in draws:
        normalize(draws[LOG_WEIGHT].values)
        live = np.isfinite(draws[LOG_WEIGHT].values).ravel()

    log = WarningLog(show=())
    carried = {name: x for name, x in source.carried.items() if name != FORECAST_DATA}
    forecast, is_function = None, callable(simulator)
    if is_function and not uses_model(simulator, model, data, source, merged):
        taken = drawn_arguments(simulator, source.names, merged)
        rows = _rows(draws, {key: draws[key].values for key in taken}, live)
        form = _form_of(simulator)
    else:
        from bayes_io.graph.bambi_model import is_bambi
        from bayes_io.simulation.bambi_binding import bind_bambi
        from bayes_io.simulation.binding import bind

        with log:
            if is_bambi(model):
                described = _name_of(simulator), _form_of(simulator)
                bound = bind_bambi(simulator, model, source, merged, data, *described)
            else:
                bound = bind(simulator, model, source, merged, data, coords or {})
            _warn_of_unused_coords(coords or {}, bound, known_dims)
        simulator, forecast, merged = bound.function, bound.forecast, bound.scenarios
        rows = _rows(draws, bound.values, live)
        form = bound.try_out(rows, merged[0][1])
        form = _form_of(simulator) if forecast else form
        # The model's dimensions may have changed since the draws were made.
        own = {dim for given in bound.dims.values() for dim in given}
        known_coords = {dim: x for dim, x in known_coords.items() if dim not in own} | bound.coords
        known_dims = bound.dims | known_dims
        check_netcdf_names([*bound.data.variables, *bound.data.dims], "pm.Data or dimension")
        carried |= {FORECAST_DATA: bound.data} if bound.data else {}
    name = _name_of(simulator) if is_function else ", ".join(simulator.names)
    with log:
        _warn_of_draws(name, source, list(rows.values), is_function)
    if form == "vectorized" and not rows.values and not forecast:
        raise ValueError(
            "A vectorized simulator learns the number of runs from the first axis of its drawn "
            "parameters, and this one takes none. Give it one, or remove @vectorized."
        )

    repeated = {"constants": constants, "scenarios": scenarios, "model": model}
    repeated |= {"data": data, "coords": coords} if model or not is_function or forecast else {}
    options = "".join(f", {key}={key}" for key, value in repeated.items() if value is not None)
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
        forecast=forecast,
    )
    job.check_size(1, 1)
    settings = list(dict.fromkeys(key for own in (scenarios or {}).values() for key in own))
    return Prepared(
        job,
        replace(source, carried=carried),
        draws,
        rows,
        live,
        block_size,
        known_dims,
        known_coords | {dim: _one_each(x) for dim, x in (coords or {}).items()},
        log,
        settings,
    )


def _warn_of_unused_coords(
    coords: Mapping[str, Any], bound: Binding, dims: Mapping[str, tuple[str | None, ...]]
) -> None:
    """A misspelt dim would leave the model at its fitted rows."""
    known = {*bound.coords, *(dim for given in dims.values() for dim in given)}
    if unused := [x for x in coords if x not in known and "_dim_" not in str(x)]:
        warn(
            f"coords names {listing(unused)}, but the model's dims are {listing(bound.coords)}, so "
            "it changes nothing in the model. If it labels an output, name it in dims= too.",
            ModelWarning,
        )


def _one_each(labels: Any) -> Any:
    """Keep each tuple in a list of labels whole, as in a MultiIndex."""
    has_tuples = isinstance(labels, list) and any(isinstance(x, tuple) for x in labels)
    return np.fromiter(labels, object) if has_tuples else labels


def uses_model(
    function: Any, model: Any, data: Any, source: Draws, scenarios: list[Scenario]
) -> bool:
    """The model of an enclosing ``with`` block counts only if the function cannot do without."""
    if model is not None or data is not None:
        return True
    pymc = sys.modules.get("pymc")
    is_enclosed = pymc is not None and pymc.Model.get_context(error_if_none=False) is not None
    return is_enclosed and lacks_arguments(function, source.names, scenarios)


def _warn_of_draws(simulator: str, source: Draws, taken: list[str], is_function: bool) -> None:
    if not taken and is_function:
        warn(
            f"The simulator {simulator!r} takes none of the drawn variables, so its intervals "
            f"leave out all uncertainty about its inputs. Name its arguments after them: the draws "
            f"offer {listing(source.names, 30)}.",
            ModelWarning,
        )
    if taken and source.are_predictive:
        axis = ""
        if count := source.dataset.sizes.get("replication"):
            axis = f" Each run is also given all {count} replications of its draw, on a first axis."
        warn(
            f"{listing(taken, 5)} holds predictive draws, whose noise cannot be told from what is "
            "not known about the inputs. So the split of the variance, the credible interval, the "
            f"chances of being best and the value of information are withheld.{axis} Pass the "
            "posterior and the model instead, as in simulate(function, posterior, model=model).",
            ModelWarning,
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
