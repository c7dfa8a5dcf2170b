"""A quantile of a sliding window, compiled.

The windows' quantiles lie in a narrow band of values. Only the observations inside the band are
sorted; those below it are counted, and those above it ignored. A Fenwick tree over the sorted ones
counts which are in the window, and finds the k-th in O(log m). Two heaps would have the same order
of cost, but touch every observation and miss the cache once a window holds millions.
"""

import numpy as np
from numba import njit

from bayes_io.stats.batch_means.batches import Batches

_BELOW, _ABOVE = -1, -2


def window_quantiles(x: np.ndarray, batches: Batches, q: float, out: np.ndarray) -> None:
    """Write the ``q`` quantile of each batch of the finite, one-dimensional ``x`` to ``out``."""
    m, d = batches.size, batches.offset
    position = q * (m - 1)
    first, last = int(np.floor(position)), int(np.ceil(position))
    # Stretches of a few windows keep the sort at O(log m) an observation.
    step = max(4 * m, 2**14) // d + 1
    for start in range(0, len(out), step):
        part = out[start : start + step]
        stretch = np.require(x[start * d : (start + len(part) - 1) * d + m], float, ["C", "W"])
        low, high = _band(stretch, m, q, first, last)
        ranks = np.where(stretch < low, np.int32(_BELOW), np.int32(_ABOVE))
        inside = np.flatnonzero((stretch >= low) & (stretch <= high))
        inside = inside[np.argsort(stretch[inside])]
        ranks[inside] = np.arange(len(inside))
        _slide(ranks, stretch[inside], m, d, first, position - first, part)


def _band(x: np.ndarray, m: int, q: float, first: int, last: int) -> tuple[float, float]:
    """Values between which every window's order statistics ``first`` and ``last`` lie."""
    sample = np.concatenate([[-np.inf], np.sort(x[:: len(x) // 4096 + 1]), [np.inf]])
    effective = min(m, len(sample))
    margin = 5 * np.sqrt(q * (1 - q) / effective) + 2 / effective
    while True:
        levels = np.clip([q - margin, q + margin], 0, 1)
        low, high = sample[np.rint(levels * (len(sample) - 1)).astype(int)]
        if _encloses(x, m, low, high, first, last):
            return low, high
        margin *= 3


@njit(cache=True, nogil=True)
def _encloses(x: np.ndarray, m: int, low: float, high: float, first: int, last: int) -> bool:
    """Whether every window's order statistics ``first`` and ``last`` lie in [low, high]."""
    below = above = 0
    for i in range(len(x)):
        below += x[i] < low
        above += x[i] > high
        if i >= m:
            below -= x[i - m] < low
            above -= x[i - m] > high
        if below > first or above >= m - last:
            return False
    return True


@njit(cache=True, nogil=True)
def _slide(
    ranks: np.ndarray, values: np.ndarray, m: int, d: int, k: int, fraction: float, out: np.ndarray
) -> None:
    """Write to ``out`` the order statistic ``k + fraction`` of every ``d``-th window of ``m``.

    ``ranks`` holds each observation's position in the sorted ``values``, or ``_BELOW`` or
    ``_ABOVE``.
    """
    size = 1
    while size < len(values):
        size *= 2
    tree = np.zeros(size + 1, np.int32)
    below, done, due = 0, 0, m - 1
    value, stale = 0.0, True
    for i in range(len(ranks)):
        entering, leaving = ranks[i], ranks[i - m] if i >= m else _ABOVE
        if entering != leaving:
            below += int(entering == _BELOW) - int(leaving == _BELOW)
            _add(tree, entering, 1)
            _add(tree, leaving, -1)
            stale = True
        if i == due:
            if stale:
                value, stale = values[_select(tree, k - below)], False
                if fraction > 0:
                    value += fraction * (values[_select(tree, k + 1 - below)] - value)
            out[done] = value
            done, due = done + 1, due + d


@njit(inline="always")
def _add(tree: np.ndarray, rank: int, change: int) -> None:
    node = rank + 1
    while 0 < node < len(tree):
        tree[node] += change
        node += node & -node


@njit(inline="always")
def _select(tree: np.ndarray, k: int) -> int:
    """The rank of the window's ``k``-th smallest value in the band, counting from 0."""
    rank, step = 0, len(tree) // 2
    while step:
        count = tree[rank + step]
        if count <= k:
            rank, k = rank + step, k - count
        step //= 2
    return rank
