"""Inputs as columns of plain numbers, in forms that simulation programs read."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_io.analysis.input_summaries import block_of_each_part, wide_kind
from bayes_io.analysis.runs import element_names
from bayes_io.arrays import Array, Rows
from bayes_io.options import listing
from bayes_io.results.layout import LOG_WEIGHT
from bayes_io.stats.posteriors import cdf_table, cyclic_counts

#: The percentiles of a distribution. They are closer in the tails, where it bends most.
PERCENTILES = (0, 0.5, 2, *range(5, 96, 5), 97, 98, 99, 99.5, 99.8, 99.95, 100)


def exported(draws: xr.Dataset, inputs: str | Sequence[str] | None) -> list[str]:
    """Name the variables that a design holds: those asked for, or all but a wide block's parts."""
    numeric = [str(k) for k, x in draws.items() if x.dtype.kind in "biuf" and k != LOG_WEIGHT]
    if inputs is None:
        whole = block_of_each_part(draws)
        names = [x for x in numeric if whole.get(x) not in draws or not wide_kind(draws[whole[x]])]
    else:
        names = np.ravel(inputs).tolist()
    if unknown := [x for x in names if x not in numeric]:
        raise ValueError(
            f"There is no input {listing(unknown)}. The draws hold {listing(numeric)}."
        )
    if not names:
        raise ValueError("The draws must hold at least one numeric input.")
    return names


def column_names(array: xr.DataArray) -> list[str]:
    name, kind = str(array.name), wide_kind(array)
    if kind is None:
        return element_names(name, array, array.dims[2:])
    if kind == "cycles":
        bins = cyclic_counts.undated(array.values[0, :1])[0].shape[1] - 2
        return element_names(name, array, array.dims[2:])[:bins]
    groups = [array.get_index(dim).astype(str) for dim in array.dims[2:-2]]
    labels = itertools.product(*groups, (f"P{x:g}" for x in PERCENTILES))
    return [f"{name}[{', '.join(x)}]" for x in labels]


def by_draw(array: xr.DataArray) -> np.ndarray:
    """Return the columns of any input but an arrival process, with a row for each draw."""
    values = array.values.reshape(-1, *array.shape[2:])
    if wide_kind(array) is None:
        return values.reshape(len(values), -1) * 1
    if values.ndim == 4 and values.shape[1] > 1 and cdf_table.is_joint(values[0]):
        raise ValueError(
            f"The columns of {array.name!r} depend on each other, which no table of percentiles "
            "can hold. Give each its own distribution, or call the program from a simulator."
        )
    return _percentiles(values.reshape(-1, *values.shape[-2:])).reshape(len(values), -1)


def _percentiles(tables: Array) -> Array:
    """Return values between which linear interpolation gives about the same distribution.

    The last is set to keep the mean of the far tail, and all are scaled to keep the whole mean.
    """
    levels = np.array(PERCENTILES) / 100
    tail = levels[-2] + (1 - levels[-2]) * (np.arange(32) + 0.5) / 32
    found = np.array([cdf_table.invert(x, np.r_[levels[:-1], tail]) for x in tables])
    found, beyond = np.split(found, [len(levels) - 1], axis=1)
    found = np.column_stack([found, 2 * beyond.mean(axis=1) - found[:, -1]])
    mean = np.trapezoid(found, levels)
    return found * (cdf_table.moment(tables, 1) / np.where(mean > 0, mean, 1))[:, None]


def arrivals_by_run(draws: Array, seeds: Rows, stream: int, weekday: Any, form: str) -> np.ndarray:
    """Draw one cycle for each run, as ``simulators.arrivals`` does: its counts, or their rates."""
    if weekday is not None and weekday not in range(7):
        raise ValueError("weekday must be a whole number from 0 (Monday) to 6 (Sunday).")
    cycles = []
    for draw, seed in zip(draws, seeds.tolist(), strict=True):
        rng = np.random.default_rng([seed, stream])
        plain, level = cyclic_counts.pick_day(rng, draw, -1 if weekday is None else int(weekday))
        rates = level * cyclic_counts.vary(rng, plain)
        cycles.append(rng.poisson(rates) if form == "counts" else rates)
    return np.array(cycles)
