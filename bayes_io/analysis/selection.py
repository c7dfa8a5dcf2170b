"""Picking outputs, and their elements, from a result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_io.analysis.runs import Runs, read_runs
from bayes_io.options import listing

Coords = Mapping[str, Any] | None


def select(result: Any, var_names: str | Sequence[str] | None, coords: Coords) -> Runs:
    """The outputs asked for. A dimension that is cut to one label keeps that label."""
    runs = read_runs(result, var_names)
    own = [
        dim for dim in runs.outputs.dims if any(dim in a.dims[3:] for a in runs.outputs.values())
    ]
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
    """The first output's first element, or all its elements along one dimension."""
    name = runs.names[0]
    others = {dim: [0] for dim in runs.outputs[name].dims[3:] if dim != along}
    return replace(runs, outputs=runs.outputs[[name]].isel(others))


def one_output(
    result: Any, var_name: str | None, coords: Coords, beside: Sequence[str] = ()
) -> tuple[Runs, str]:
    """The runs of a single output and any ``beside`` it, all finite, less the dimensions that
    ``coords`` gives one label.
    """
    if var_name is None:
        names = read_runs(result).names
        others = [name for name in names if name not in beside] or names
        if len(others) > 1:
            raise ValueError(f"Pass var_name= with one of {listing(names)}.")
        var_name = others[0]
    runs = select(result, list(dict.fromkeys([var_name, *beside])), coords)
    single = [
        dim for dim, at in (coords or {}).items() if not isinstance(at, slice) and not np.ndim(at)
    ]
    runs = replace(runs, outputs=runs.outputs.squeeze(single))
    if broken := runs.not_finite():
        raise ValueError(f"This needs runs of {listing(broken)} with none NaN or infinite.")
    return runs, var_name


def by_scenarios(
    function: str, result: Any, var_name: str | None, coords: Coords, beside: Sequence[str] = ()
) -> tuple[Runs, str]:
    """As ``one_output``, for a choice between scenarios."""
    runs, name = one_output(result, var_name, coords, beside)
    if runs.outputs[name].dims[3:] != ("scenario",) or runs.outputs.sizes["scenario"] < 2:
        raise ValueError(
            f"{function} needs two or more scenarios, and coords= to pick one element of an array."
        )
    return scenario_first(runs), name


def scenario_first(runs: Runs) -> Runs:
    """With ``scenario`` before each output's other dimensions, as ``simulate`` has it."""
    leading = runs.outputs[runs.names[0]].dims[:3]
    if "scenario" not in runs.outputs.dims:
        return runs
    size = {"scenario": runs.outputs.sizes["scenario"]}
    lacking = {name: x for name, x in runs.outputs.items() if "scenario" not in x.dims}
    outputs = runs.outputs.assign({name: x.expand_dims(size) for name, x in lacking.items()})
    return replace(runs, outputs=outputs.transpose(*leading, "scenario", ...))
