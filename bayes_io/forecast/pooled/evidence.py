"""What an item's history says at the end of a given period, as sums with several discounts."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from bayes_io.forecast.pooled.seasons import Season
from bayes_io.forecast.pooled.units import ENOUGH_DEMANDS

Array = NDArray[np.float64]
Index = NDArray[np.intp]

#: In periods. A fitted blend of these gives the rate at which old periods are forgotten.
HALF_LIVES = (0.7, 2.5, 8.0, 30.0, 150.0)
#: Cells of the catalogue that are worked on at once.
BLOCK_CELLS = 500_000


@dataclass(frozen=True)
class Evidence:
    """The last axis is over cases, each an item at an origin. Sizes are in base units."""

    # Discounted sums, with a row for each half-life.
    hits: Array  #: periods with demand
    misses: Array  #: periods with none, since the first demand
    waiting: Array  #: periods before the first demand, when the item may not have been on sale
    sizes: Array
    log_sizes: Array

    demands: Array  #: periods with demand, undiscounted
    age: Array  #: periods observed since the first demand
    observed: Array  #: periods observed in all
    silence: Array  #: periods observed since the last demand
    streak: Array  #: periods with demand since the last one without
    mean_size: Array
    pack: Array  #: what all the sizes are multiples of, once enough have been seen
    surprises: Array  #: discounted sum of squared relative changes in size
    changes: Array  #: discounted count of those changes
    lumpiness: Array  #: squared coefficient of variation of the sizes
    line: Array  #: log size at the middle of the horizon, on a line through the recent sizes
    line_trust: Array  #: from 0 to 1, by how clearly that line slopes

    horizon: Array  #: in periods
    open_periods: Array  #: how many of them are not closed
    exposure: Array  #: the sum of their seasonal indices


def gather(counts: Array, season: Season, item: Index, origin: Index, horizon: Array) -> Evidence:
    """Evidence for each case. ``item`` must be ascending; ``origin`` is the last period known."""
    rows, position = np.unique(item, return_inverse=True)
    step = max(BLOCK_CELLS // counts.shape[1], 1)
    parts = []
    for start in range(0, len(rows), step):
        cases = slice(*np.searchsorted(position, [start, start + step]))
        block = counts[rows[start : start + step]]
        at = position[cases] - start, origin[cases]
        parts.append(_gather_block(block, season, at, horizon[cases]))
    names = (field.name for field in fields(Evidence))
    return Evidence(**{name: np.concatenate([p[name] for p in parts], axis=-1) for name in names})


def stretch(chance: Array, exposure: Array) -> tuple[Array, Array]:
    """The chance of demand in a period ``exposure`` times as busy, and the factor on its size.

    Orders are taken to arrive at random, so a sporadic item sells more often and a steady one
    sells more at a time. Expected demand is proportional to the exposure.
    """
    stretched = -np.expm1(exposure * np.log1p(-chance))
    return stretched, chance * exposure / stretched


def _discounted(values: NDArray[Any], half_life: float) -> Array:
    return lfilter([1.0], [1.0, -(0.5 ** (1 / half_life))], values.astype(float), axis=1)


def _since(event: NDArray[np.bool_], amounts: NDArray[Any]) -> Array:
    total = amounts.cumsum(axis=1, dtype=float)
    return total - np.maximum.accumulate(total * event, axis=1)


def _gather_block(
    counts: Array, season: Season, at: tuple[Index, Index], horizon: Array
) -> dict[str, Array]:
    indices = season.indices(counts)
    index = indices[:, : counts.shape[1]]
    hit, miss = counts > 0, (counts == 0) & (index > 0)
    started = np.maximum.accumulate(hit, axis=1)
    demands, age = hit.cumsum(axis=1), (hit | miss & started).cumsum(axis=1)
    frequency = np.clip(demands[:, -1:] / np.maximum(age[:, -1:], 1), 1e-6, 1 - 1e-9)
    size = np.where(hit, counts / stretch(frequency, np.where(hit, index, 1))[1], 0)
    log_size = np.log(np.where(hit, size, 1))
    series = {
        "hits": hit,
        "misses": index * (miss & started),
        "waiting": index * (miss & ~started),
        "sizes": size,
        "log_sizes": log_size,
    }
    sums = {
        name: np.array([_discounted(values, half_life)[at] for half_life in HALF_LIVES])
        for name, values in series.items()
    }
    pack = np.gcd.accumulate(np.nan_to_num(counts).astype(np.int64), axis=1)[at]
    return sums | {
        "demands": demands[at].astype(float),
        "age": age[at].astype(float),
        "observed": (hit | miss).cumsum(axis=1, dtype=float)[at],
        "silence": _since(hit, index * miss)[at],
        "streak": _since(miss, hit)[at],
        "mean_size": size.cumsum(axis=1)[at] / np.maximum(demands[at], 1),
        "pack": np.where(demands[at] >= ENOUGH_DEMANDS, pack, 1.0),
        **_variation(size, hit, hit & (demands > 1), at),
        **_trend(log_size, hit, at, horizon),
        "horizon": horizon,
        "open_periods": _ahead(indices > 0, season.cycle, at, horizon),
        "exposure": _ahead(indices, season.cycle, at, horizon),
    }


def _variation(
    size: Array, hit: NDArray[np.bool_], repeat: NDArray[np.bool_], at: tuple[Index, Index]
) -> dict[str, Array]:
    """Changes are measured from the recent level, so that a trend does not pass for noise."""
    level = _discounted(size, 3) / np.maximum(_discounted(hit, 3), 1e-300)
    before = np.roll(level, 1, axis=1)
    change = 2 * (size - before) / np.where(repeat, size + before, np.inf)
    n, total, squares = (_discounted(values, 70)[at] for values in (hit, size, size**2))
    return {
        "surprises": _discounted(change**2, 24)[at],
        "changes": _discounted(repeat, 24)[at],
        "lumpiness": np.maximum(n * squares / np.maximum(total**2, 1e-300) - 1, 0),
    }


def _trend(
    log_size: Array, hit: NDArray[np.bool_], at: tuple[Index, Index], horizon: Array
) -> dict[str, Array]:
    time = np.arange(hit.shape[1], dtype=float)
    n = np.maximum(_discounted(hit, 12)[at], 1e-300)
    t, y, tt, ty, yy = (
        _discounted(values, 12)[at] / n
        for values in (hit * time, log_size, hit * time**2, log_size * time, log_size**2)
    )
    spread = np.maximum(tt - t**2, 0.1)
    slope = (ty - t * y) / spread
    explained = slope**2 * spread
    t_squared = np.maximum(n - 3, 0) * explained / np.maximum(yy - y**2 - explained, 1e-4)
    # No line is followed further ahead than it was seen to run.
    ahead = np.minimum((horizon + 1) / 2, 2 * np.sqrt(spread))
    return {"line": y + slope * (at[1] + ahead - t), "line_trust": t_squared / (t_squared + 16)}


def _ahead(values: NDArray[Any], cycle: int, at: tuple[Index, Index], horizon: Array) -> Array:
    """Sum ``values`` over the horizon, repeating their last cycle for as long as it takes."""
    sums = np.pad(values.cumsum(axis=1, dtype=float), ((0, 0), (1, 0)))
    row, start, last = at[0], at[1] + 1, values.shape[1]
    laps = np.maximum(np.floor((start + horizon - last) / cycle) + 1, 0)
    end = start + horizon - laps * cycle
    whole = np.minimum(end.astype(int), last - 1)
    lapped = laps * (sums[row, last] - sums[row, last - cycle])
    return sums[row, whole] - sums[row, start] + (end - whole) * values[row, whole] + lapped
