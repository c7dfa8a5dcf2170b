"""Reading a result as ``Runs``, and picking its outputs and their elements."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_io.analysis.emulated_runs import EmulatedRuns
from bayes_io.analysis.runs import Runs
from bayes_io.options import check_outputs, listing
from bayes_io.results.container import groups_of, is_container
from bayes_io.results.draws import by_chain_and_draw
from bayes_io.results.emulation import Emulation, refuse_part
from bayes_io.results.layout import LOG_WEIGHT, OUTPUT_GROUP, SAMPLE_DIMS
from bayes_io.results.record import Record

Coords = Mapping[str, Any] | None


def read_runs(
    result: Any, var_names: str | Sequence[str] | None = None, coords: Coords = None
) -> Runs:
    """Read a result, its group of outputs, or a bare DataArray of runs.

    ``var_names`` may name a setting of the scenarios, which then counts as an output.
    """
    if coords:
        return select(result, var_names, coords)
    draws = sample_stats = emulation = None
    if is_container(result) and (groups := groups_of(result)):
        if var_names is not None:
            named = [var_names] if isinstance(var_names, str) else list(var_names)
            of_runs = groups.keys() & {*OUTPUT_GROUP.values(), *Emulation._fields}
            groups |= {x: Record(result).with_settings(groups[x], named) for x in of_runs}
        emulation = Emulation.among(groups)
        found = [x for x in OUTPUT_GROUP if (x if emulation else OUTPUT_GROUP[x]) in groups]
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
    if emulation:
        return EmulatedRuns(outputs, draws, sample_stats, emulation=emulation)
    return Runs(outputs, draws, sample_stats)


def _select(outputs: xr.Dataset, var_names: str | Sequence[str] | None) -> xr.Dataset:
    available = list(outputs.data_vars)
    listed = [var_names] if isinstance(var_names, str) else var_names
    names = available if listed is None else list(listed)
    check_outputs(names, available)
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
    if lacking := [name for name, x in outputs.items() if "replication" not in x.dims]:
        raise ValueError(
            f"{listing(lacking)} has no 'replication' dimension, as the other outputs do."
        )
    return outputs.transpose(*SAMPLE_DIMS, "replication", ...)


def stored_ci_prob(result: Any, given: float | None = None) -> float:
    """Return the level that was ``given``, or else the result's own."""
    return float(result.attrs.get("ci_prob", 0.95)) if given is None else given


def select(result: Any, var_names: str | Sequence[str] | None, coords: Coords) -> Runs:
    """Read the outputs that were asked for. A dimension cut to one label keeps that label."""
    runs = read_runs(result, var_names)
    element_dims = {dim for array in runs.outputs.values() for dim in array.dims[3:]}
    own = [dim for dim in runs.outputs.dims if dim in element_dims]
    outputs = runs.outputs.assign_coords({dim: runs.outputs.get_index(dim) for dim in own})
    for dim, labels in (coords or {}).items():
        if dim not in own:
            raise ValueError(f"There is no dimension {dim!r}. There are {listing(own) or 'none'}.")
        try:
            outputs = outputs.sel({dim: labels if isinstance(labels, slice) else np.ravel(labels)})
        except KeyError:
            known = listing(outputs.get_index(dim))
            raise ValueError(f"{dim!r} has no label {labels!r}. It has {known}.") from None
        if not outputs.sizes[dim]:
            raise ValueError(f"coords leaves nothing of {dim!r}.")
    return replace(runs, outputs=outputs)


def first(runs: Runs, along: str | None = None) -> Runs:
    """Keep the first output's first element, or all its elements along one dimension."""
    name = runs.names[0]
    others = {dim: [0] for dim in runs.outputs[name].dims[3:] if dim != along}
    return replace(runs, outputs=runs.outputs[[name]].isel(others))


def one_output(
    result: Any, var_name: str | None, coords: Coords, beside: Sequence[str] = ()
) -> tuple[Runs, str]:
    """Read a single output and any ``beside`` it, which must all be finite.

    A dimension for which ``coords`` gives one label is dropped.
    """
    if var_name is None:
        names = read_runs(result).names
        others = [name for name in names if name not in beside] or names
        if len(others) > 1:
            raise ValueError(f"Pass var_name= with one of {listing(names)}.")
        var_name = others[0]
    runs = select(result, list(dict.fromkeys([var_name, *beside])), coords)
    picks = (coords or {}).items()
    single = [dim for dim, at in picks if not isinstance(at, slice) and not np.ndim(at)]
    runs = replace(runs, outputs=runs.outputs.squeeze(single))
    if broken := runs.not_finite():
        raise ValueError(f"This needs runs of {listing(broken)} with none NaN or infinite.")
    return runs, var_name


def by_scenarios(
    function: str,
    result: Any,
    var_name: str | None,
    coords: Coords,
    beside: Sequence[str] = (),
    *,
    arrays: bool = False,
) -> tuple[Runs, str]:
    """Read as ``one_output`` does, and require two or more scenarios to choose between."""
    runs, name = one_output(result, var_name, coords, beside)
    dims = runs.outputs[name].dims[3:]
    if "scenario" not in dims or runs.outputs.sizes["scenario"] < 2 or (dims[1:] and not arrays):
        pick = "" if arrays else ", and coords= to pick one element of an array"
        raise ValueError(f"{function} needs two or more scenarios{pick}.")
    return scenario_first(runs), name


def scenario_first(runs: Runs) -> Runs:
    """Put ``scenario`` before each output's other dimensions, as ``simulate`` does."""
    leading = runs.outputs[runs.names[0]].dims[:3]
    if "scenario" not in runs.outputs.dims:
        return runs
    size = {"scenario": runs.outputs.sizes["scenario"]}
    lacking = {name: x for name, x in runs.outputs.items() if "scenario" not in x.dims}
    outputs = runs.outputs.assign({name: x.expand_dims(size) for name, x in lacking.items()})
    return replace(runs, outputs=outputs.transpose(*leading, "scenario", ...))
