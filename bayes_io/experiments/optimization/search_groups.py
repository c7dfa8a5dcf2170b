"""What a result keeps of its search: every run, the surrogate's slices, and the doubts."""

import math
from typing import Any

import numpy as np
import xarray as xr

from bayes_io.exceptions import SearchWarning
from bayes_io.experiments.optimization.candidates import Listed, Ranges
from bayes_io.experiments.optimization.rounds import FinishedRound
from bayes_io.options import listing
from bayes_io.results.names import usable_name
from bayes_io.stats.search.precision import Precision
from bayes_io.warning_log import warn

_RUN = "search_run"
#: The labels of each run. No output or setting may take these names.
RESERVED = (_RUN, "search_round", "search_candidate", "search_chain", "search_draw", "search_error")


def search_group(rounds: list[FinishedRound], candidates: Ranges | Listed) -> xr.Dataset:
    """Lay the rounds' runs end to end, with their outputs as variables and the rest as coords."""
    group = xr.concat(list(map(_outputs_by_run, rounds)), _RUN, join="outer")
    places = []
    tried: list[tuple[FinishedRound, Any]] = []
    for finished in rounds:
        sizes = [finished.outputs.sizes[dim] for dim in ("draw", "replication", "scenario")]
        row, _, which = np.indices(sizes).reshape(3, -1)
        places.append([len(tried) + which, finished.chain[row], finished.draw[row]])
        tried += [(finished, label) for label in finished.candidates]
    candidate, chain, draw = np.hstack(places)

    def by_run(values: Any) -> xr.Variable:
        """Runs share each text, since a copy for every run would outweigh all the numbers."""
        array = np.asarray(values)
        array = array.astype(object) if array.dtype.kind == "U" else array
        return xr.Variable(_RUN, array[candidate], fastpath=True)

    coords = {
        "search_round": by_run([i for i, x in enumerate(rounds, 1) for _ in x.candidates]),
        "search_candidate": by_run([label for _, label in tried]),
        "search_chain": xr.Variable(_RUN, chain),
        "search_draw": xr.Variable(_RUN, draw),
        "search_error": by_run([x.errors.get(label, "").partition("\n")[0] for x, label in tried]),
    }
    for setting in candidates.each if isinstance(candidates, Ranges) else ():
        name = usable_name(setting.name)
        while name in (*group.variables, _RUN, *coords):
            name += "_setting"
        values = [x.candidates[label][setting.name] for x, label in tried]
        coords[name] = by_run(values if setting.ordered else list(map(str, values)))
    return group.assign_coords(coords)


def _outputs_by_run(finished: FinishedRound) -> xr.Dataset:
    outputs = finished.outputs
    runs = math.prod(outputs.sizes[dim] for dim in ("draw", "replication", "scenario"))
    variables = {
        name: ((_RUN, *x.dims[4:]), x.values.reshape(runs, *x.shape[4:]))
        for name, x in outputs.items()
    }
    coords = {dim: outputs[dim] for x in outputs.values() for dim in x.dims[4:]}
    return xr.Dataset(variables, coords | {"search_round": (_RUN, np.empty(runs, np.int8))})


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


def as_good(ranges: Ranges, precision: Precision) -> dict[str, Any]:
    """Return each setting's range or levels among the points that were about as good."""
    by_setting: dict[str, Any] = {}
    levels = np.rint(precision.as_good / ranges.grid.step).astype(int)
    for x, column in zip(ranges.each, levels.T, strict=True):
        values = [x.value(level) for level in np.unique(column).tolist()]
        by_setting[x.name] = {"range": [values[0], values[-1]]} if x.ordered else {"levels": values}
    return by_setting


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
            f"lists them. The first was {listing([name])}. {cause}",
            SearchWarning,
        )
