"""What a result keeps of its search: every run, the surrogate's slices, and the doubts."""

import json
from typing import Any

import numpy as np
import xarray as xr

from bayes_io.exceptions import SearchWarning
from bayes_io.experiments.optimization.candidates import Ranges
from bayes_io.experiments.optimization.rounds import Made
from bayes_io.options import listing
from bayes_io.stats.search.precision import Precision
from bayes_io.warning_log import warn

_RUN = "search_run"
#: The labels of each run. No output or setting may take these names.
RESERVED = (_RUN, "search_round", "search_candidate", "search_chain", "search_draw", "search_error")


def search_group(made: list[Made]) -> xr.Dataset:
    """Lay the rounds' runs end to end, with their outputs as variables and the rest as coords."""
    parts = []
    for number, x in enumerate(made, 1):
        sizes = [x.outputs.sizes[dim] for dim in ("draw", "replication", "scenario")]
        row, _, which = np.indices(sizes).reshape(3, -1)
        errors = np.array([x.failures.get(name, "").partition("\n")[0] for name in x.candidates])
        labels = (
            np.full(len(row), number),
            np.array(list(x.candidates))[which],
            x.chain[row],
            x.draw[row],
            errors[which],
        )
        coords = {name: (_RUN, values) for name, values in zip(RESERVED[1:], labels, strict=True)}
        variables = {
            name: ((_RUN, *array.dims[4:]), array.values.reshape(-1, *array.shape[4:]))
            for name, array in x.outputs.items()
        }
        own = {dim: x.outputs[dim] for array in x.outputs.values() for dim in array.dims[4:]}
        parts.append(xr.Dataset(variables, coords | own))
    return xr.concat(parts, _RUN, join="outer")


def with_settings(group: xr.Dataset, made: list[Made], ranges: Ranges) -> xr.Dataset:
    """Add each run's settings as coords. Those that are not all numbers become text."""
    known = {label: own for x in made for label, own in x.candidates.items()}
    labels, which = np.unique(group["search_candidate"].values, return_inverse=True)
    for x in ranges.each:
        values = np.array([known[label][x.name] for label in labels], None if x.ordered else str)
        name = f"{x.name}_setting" if x.name in group.variables else x.name
        group = group.assign_coords({name: (_RUN, values[which])})
    return group


def slices_group(ranges: Ranges, precision: Precision, sign: float) -> xr.Dataset:
    """Hold the surrogate along each setting. ``sign`` is 1 if the objective is to be large."""
    rows = []
    for x, step, line in zip(ranges.each, ranges.grid.step, precision.slices, strict=True):
        for at, difference, error, feasible in zip(*line, strict=True):
            value = x.value(level := round(at / step))
            position = float(value if x.ordered else level)
            rows.append((x.name, str(value), position, -sign * difference, error, feasible))
    names = "setting", "label", "value", "difference", "mcse", "feasible"
    columns = zip(names, zip(*rows, strict=True), strict=True)
    return xr.Dataset({name: ("point", np.array(values)) for name, values in columns})


def as_good(ranges: Ranges, precision: Precision) -> str:
    """Return, as JSON, each setting's range or levels among the points that were about as good."""
    found: dict[str, Any] = {}
    levels = np.rint(precision.as_good / ranges.grid.step).astype(int)
    for x, column in zip(ranges.each, levels.T, strict=True):
        values = [x.value(level) for level in np.unique(column).tolist()]
        found[x.name] = {"range": [values[0], values[-1]]} if x.ordered else {"levels": values}
    return json.dumps(found)


def warn_of_search(ranges: Ranges, precision: Precision) -> None:
    warn(
        "The best value of {names} lies at an end of its range, and the objective still improves "
        "that way. Widen the range, unless that end is a real limit.",
        SearchWarning,
        [x.name for x, pressing in zip(ranges.each, precision.at_end, strict=True) if pressing],
    )
    if not precision.settled:
        warn(
            "The search had not settled: its last rounds were still finding better settings. The "
            "figures of the finalists are sound, but better ones may exist. Raise the budget, or "
            "narrow the ranges about the best.",
            SearchWarning,
        )


def warn_of_failures(failures: dict[Any, str]) -> None:
    if failures:
        name, cause = next(iter(failures.items()))
        warn(
            f"{len(failures)} of the candidates failed or gave NaN, and the search went on without "
            f"them. If they should have worked, it may have missed the best. The group 'search' "
            f"lists them. The first was {listing([name])}. {cause.partition(chr(10))[0]}",
            SearchWarning,
        )
