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


def one_output(result: Any, var_name: str | None, coords: Coords) -> tuple[Runs, str]:
    """The runs of a single, finite output, less the dimensions that ``coords`` gives one label."""
    runs = select(result, var_name, coords)
    if len(runs.names) > 1:
        raise ValueError(f"Pass var_name= with one of {listing(runs.names)}.")
    single = [
        dim for dim, at in (coords or {}).items() if not isinstance(at, slice) and not np.ndim(at)
    ]
    runs, name = replace(runs, outputs=runs.outputs.squeeze(single)), runs.names[0]
    if runs.replications < 2 or not runs.moments(name).finite().all():
        raise ValueError(f"This needs two or more replications of {name!r}, none NaN or infinite.")
    return runs, name
