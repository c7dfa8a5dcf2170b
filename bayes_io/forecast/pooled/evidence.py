"""What an item's history says at the end of a given period, as sums with several discounts."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from bayes_io.arrays import Array, Mask, Rows
from bayes_io.forecast.pooled.pattern import Pattern
from bayes_io.forecast.pooled.units import ENOUGH_DEMANDS

Index = Rows

#: In periods: of the discounted means, of the straight lines, and of the errors that judge both.
HALF_LIVES, _LINES, _ERRORS = (0.7, 2.5, 8.0, 30.0, 150.0), (5.0, 15.0), 24.0
#: Cells of the catalogue that are worked on at once.
BLOCK_CELLS = 500_000


@dataclass(frozen=True)
class Evidence:
    """The last axis is over cases, each an item at an origin. Sizes are in base units."""

    # Discounted counts of periods, with a row for each half-life.
    hits: Array  #: with demand
    misses: Array  #: with none, since the first demand
    waiting: Array  #: before the first demand, when the item may not have been on sale

    # Rival guesses at the size: a row for each discounted mean, and then for each line.
    guesses: Array
    support: Array  #: the discounted count of the demands behind each
    errors: Array  #: the discounted sum of its squared relative errors, one demand ahead

    surprises: Array  #: the same sum for a recent mean, with spikes at their full size
    changes: Array  #: the discounted count of the terms in those sums
    demands: Array  #: periods with demand, undiscounted
    age: Array  #: periods observed since the first demand
    observed: Array  #: periods observed in all
    silence: Array  #: periods observed since the last demand
    mean_size: Array
    pack: Array  #: what all the sizes are multiples of, once enough have been seen

    horizon: Array  #: in periods
    open_periods: Array  #: how many of them are not closed
    exposure: Array  #: the sum of their indices


def gather(counts: Array, pattern: Pattern, item: Index, origin: Index, horizon: Array) -> Evidence:
    """Evidence for each case. ``item`` must be ascending; ``origin`` is the last period known."""
    rows, position = np.unique(item, return_inverse=True)
    step = max(BLOCK_CELLS // (counts.shape[1] + pattern.ahead), 1)
    parts = []
    for start in range(0, len(rows), step):
        cases = slice(*np.searchsorted(position, [start, start + step]))
        block = counts[rows[start : start + step]]
        at = position[cases] - start, origin[cases]
        parts.append(_gather_block(block, pattern, at, horizon[cases]))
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


def _gather_block(
    counts: Array, pattern: Pattern, at: tuple[Index, Index], horizon: Array
) -> dict[str, Array]:
    adjusted = pattern.adjust(counts)
    index = adjusted.index[:, : counts.shape[1]] * adjusted.level
    hit, miss = counts > 0, (counts == 0) & (index > 0)
    started = np.maximum.accumulate(hit, axis=1)
    demands, age = hit.cumsum(axis=1), (hit | miss & started).cumsum(axis=1)
    periods = {
        "hits": hit,
        "misses": index * (miss & started),
        "waiting": index * (miss & ~started),
    }
    frequency = demands[:, -1] / np.maximum(demands[:, -1] + periods["misses"].sum(axis=1), 1)
    _, factor = stretch(frequency.clip(1e-6, 1 - 1e-9)[:, None], np.where(index > 0, index, 1))
    size, raw = (np.where(hit, amounts / factor, 0) for amounts in (adjusted.demand, counts))
    mean_size, repeat = size.cumsum(axis=1) / np.maximum(demands, 1), hit & (demands > 1)

    def errors(sizes: Array, guesses: Array) -> Array:
        before = np.roll(guesses, 1, axis=1)
        relative = 2 * (sizes - before) / np.where(repeat, sizes + before, np.inf)
        return _discounted(relative**2, _ERRORS)[at]

    rivals = []
    for half_life in HALF_LIVES:
        n, mean = _mean(size, hit, mean_size, half_life)
        rivals.append((mean[at], n[at], errors(size, mean)))
    for half_life in _LINES:
        n, mean = _mean(size, hit, mean_size, half_life)
        following, ahead = _line(size, hit, n, mean, half_life, at, horizon)
        rivals.append((ahead, n[at], errors(size, following)))
    guesses, support, past_errors = np.transpose(rivals, (1, 0, 2))

    silent = (index * miss).cumsum(axis=1)
    pack = np.gcd.accumulate(np.nan_to_num(counts).astype(np.int64), axis=1)[at]
    return {
        **{
            k: np.array([_discounted(x, life)[at] for life in HALF_LIVES])
            for k, x in periods.items()
        },
        "guesses": np.maximum(guesses, 1e-9),
        "support": support,
        "errors": past_errors,
        "surprises": errors(raw, _mean(size, hit, mean_size, 3)[1]),
        "changes": _discounted(repeat, _ERRORS)[at],
        "demands": demands[at].astype(float),
        "age": age[at].astype(float),
        "observed": (hit | miss).cumsum(axis=1, dtype=float)[at],
        "silence": (silent - np.maximum.accumulate(silent * hit, axis=1))[at],
        "mean_size": mean_size[at],
        "pack": np.where(demands[at] >= ENOUGH_DEMANDS, pack, 1.0),
        "horizon": horizon,
        "open_periods": _ahead(adjusted.index > 0, pattern.lap, at, horizon),
        # A shift after the origin was not known there.
        "exposure": _ahead(adjusted.index, pattern.lap, at, horizon) * adjusted.level[at],
    }


def _mean(size: Array, hit: Mask, overall: Array, half_life: float) -> tuple[Array, Array]:
    """A trace of the ``overall`` mean stands in where all else has been forgotten."""
    n = _discounted(hit, half_life) + 1e-9
    return n, (_discounted(size, half_life) + 1e-9 * overall) / n


def _line(
    size: Array,
    hit: Mask,
    n: Array,
    mean: Array,
    half_life: float,
    at: tuple[Index, Index],
    horizon: Array,
) -> tuple[Array, Array]:
    """By discounted least squares: the size in each next period, and amid each case's horizon."""
    time = np.arange(hit.shape[1], dtype=float)
    t, tt, ty = (_discounted(x, half_life) / n for x in (hit * time, hit * time**2, size * time))
    spread = np.maximum(tt - t**2, 0)
    slope = (ty - t * mean) / (spread + 1) * (n > 2)
    # No line is followed further ahead than it was seen to run, or down to nothing.
    ahead = np.minimum((horizon + 1) / 2, 2 * np.sqrt(spread[at]))
    following = np.maximum(mean + slope * (time + 1 - t), mean / 20)
    return following, np.maximum(mean[at] + slope[at] * (at[1] + ahead - t[at]), mean[at] / 20)


def _ahead(values: NDArray[Any], cycle: int, at: tuple[Index, Index], horizon: Array) -> Array:
    """Sum ``values`` over the horizon, repeating their last cycle for as long as it takes."""
    sums = np.pad(values.cumsum(axis=1, dtype=float), ((0, 0), (1, 0)))
    row, start, last = at[0], at[1] + 1, values.shape[1]
    laps = np.maximum(np.floor((start + horizon - last) / cycle) + 1, 0)
    end = start + horizon - laps * cycle
    whole = np.minimum(end.astype(int), last - 1)
    lapped = laps * (sums[row, last] - sums[row, last - cycle])
    return sums[row, whole] - sums[row, start] + (end - whole) * values[row, whole] + lapped
