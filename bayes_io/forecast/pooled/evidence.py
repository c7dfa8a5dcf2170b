"""Summary statistics of an item's history up to a forecast origin.

Most are exponentially discounted sums, at several half-lives. They give simple exponential
smoothing of the occurrence and the size of demand, and local linear trends by discounted least
squares. The half-lives are our own choice.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from bayes_io.arrays import Array, Mask, Rows
from bayes_io.forecast.pooled.pattern import BLOCK_CELLS, Pattern
from bayes_io.forecast.pooled.series import FLOOR
from bayes_io.forecast.pooled.units import ENOUGH_DEMANDS

#: For each case, the row of its item and the last period that is known.
Cases = tuple[Rows, Rows]

#: Half-lives in periods: of the discounted means, of the straight lines, and of their errors.
HALF_LIVES, _LINES, _ERRORS = (0.7, 2.5, 8.0, 30.0, 150.0), (5.0, 15.0), 24.0


@dataclass(frozen=True)
class Evidence:
    """The statistics of each case, which is an item at a forecast origin.

    The last axis is over the cases. Sizes are in base units, with the index divided out.
    """

    # Discounted counts of periods, with a row for each half-life.
    hits: Array  #: with demand
    misses: Array  #: with none, since the first demand
    waiting: Array  #: before the first demand, when the item may not have been on sale

    # Competing estimates of the size: a row for each discounted mean, and then for each line.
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


def gather(counts: Array, pattern: Pattern, item: Rows, origin: Rows, horizon: Array) -> Evidence:
    """Return each case's evidence. ``item`` is ascending; ``origin`` is the last period known."""
    rows, position = np.unique(item, return_inverse=True)
    step = max(BLOCK_CELLS // (counts.shape[1] + pattern.ahead), 1)
    parts = []
    for start in range(0, len(rows), step):
        cases = slice(*np.searchsorted(position, [start, start + step]))
        block, at = rows[start : start + step], (position[cases] - start, origin[cases])
        parts.append(_gather_block(counts[block], block, pattern, at, horizon[cases]))
    return Evidence(**{name: np.hstack([part[name] for part in parts]) for name in parts[0]})


def stretch(chance: Array, exposure: Array) -> tuple[Array, Array]:
    """Return the chance of demand in a period ``exposure`` times as busy, and the factor on size.

    Orders are taken to be a Poisson process, so a sporadic item sells more often and a steady one
    sells more at a time. Expected demand is proportional to the exposure.
    """
    stretched = -np.expm1(exposure * np.log1p(-chance))
    return stretched, chance * exposure / stretched


def _discounted(values: NDArray[Any], half_life: float) -> Array:
    return lfilter([1.0], [1.0, -(0.5 ** (1 / half_life))], values.astype(float), axis=1)


def _gather_block(
    counts: Array, rows: Rows, pattern: Pattern, at: Cases, horizon: Array
) -> dict[str, Any]:
    adjusted = pattern.adjust(counts, rows)
    index = adjusted.index[:, : counts.shape[1]] * adjusted.level
    hit, miss = counts > 0, (counts == 0) & (index > 0)
    started = np.maximum.accumulate(hit, axis=1)
    demands, age = hit.cumsum(axis=1), (hit | miss & started).cumsum(axis=1)
    misses = index * (miss & started)
    frequency = demands[:, -1] / np.maximum(demands[:, -1] + misses.sum(axis=1), 1)
    _, factor = stretch(frequency.clip(1e-6, 1 - 1e-9)[:, None], np.where(index > 0, index, 1))
    size, raw = (np.where(hit, amounts / factor, 0) for amounts in (adjusted.demand, counts))
    mean_size, repeat = size.cumsum(axis=1) / np.maximum(demands, 1), hit & (demands > 1)

    def errors(sizes: Array, guesses: Array) -> Array:
        before = np.roll(guesses, 1, axis=1)
        relative = 2 * (sizes - before) / np.where(repeat, sizes + before, np.inf)
        return _discounted(relative**2, _ERRORS)[at]

    def by_half_life(values: NDArray[Any]) -> Array:
        return np.array([_discounted(values, half_life)[at] for half_life in HALF_LIVES])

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
        "hits": by_half_life(hit),
        "misses": by_half_life(misses),
        "waiting": by_half_life(index * (miss & ~started)),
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
        "open_periods": _ahead(adjusted.index > 0, pattern.repeat_length, at, horizon),
        # A shift after the origin was not known there.
        "exposure": _ahead(adjusted.index, pattern.repeat_length, at, horizon) * adjusted.level[at],
    }


def _mean(size: Array, hit: Mask, overall: Array, half_life: float) -> tuple[Array, Array]:
    """Return the discounted count and mean of the sizes. With no recent size, use ``overall``."""
    n = _discounted(hit, half_life) + 1e-9
    return n, (_discounted(size, half_life) + 1e-9 * overall) / n


def _line(
    size: Array, hit: Mask, n: Array, mean: Array, half_life: float, at: Cases, horizon: Array
) -> tuple[Array, Array]:
    """Fit a line by discounted least squares.

    Returns its forecast of each next period, and of the middle of each case's horizon.
    """
    time = np.arange(hit.shape[1], dtype=float)
    t, tt, ty = (_discounted(x, half_life) / n for x in (hit * time, hit * time**2, size * time))
    spread = np.maximum(tt - t**2, 0)
    slope = (ty - t * mean) / (spread + 1) * (n > 2)
    # Extrapolate no further than the span of the data that the line was fitted to.
    ahead = np.minimum((horizon + 1) / 2, 2 * np.sqrt(spread[at]))
    following = np.maximum(mean + slope * (time + 1 - t), FLOOR * mean)
    return following, np.maximum(mean[at] + slope[at] * (at[1] + ahead - t[at]), FLOOR * mean[at])


def _ahead(values: NDArray[Any], cycle: int, at: Cases, horizon: Array) -> Array:
    """Sum ``values`` over the horizon, repeating their last cycle for as long as it takes."""
    sums = np.pad(values.cumsum(axis=1, dtype=float), ((0, 0), (1, 0)))
    row, start, last = at[0], at[1] + 1, values.shape[1]
    laps = np.maximum(np.floor((start + horizon - last) / cycle) + 1, 0)
    end = start + horizon - laps * cycle
    whole = np.minimum(end.astype(int), last - 1)
    lapped = laps * (sums[row, last] - sums[row, last - cycle])
    return sums[row, whole] - sums[row, start] + (end - whole) * values[row, whole] + lapped
