"""A distribution as a table of shape (2, knots): values, and the probability up to each.

Between knots it is uniform, and a value that is repeated is an atom. Draws of a distribution are
tables of shape (draws, 2, knots).
"""

import numpy as np

#: Where the distribution function is read for a summary.
_LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


def invert(table: np.ndarray, u: np.ndarray | float) -> np.ndarray:
    """One table's quantiles, for 0 <= u < 1. Numba compiles this too."""
    x, p = table[0], table[1]
    j = np.searchsorted(p, u, side="right")
    return x[j - 1] + (x[j] - x[j - 1]) * ((u - p[j - 1]) / (p[j] - p[j - 1]))


def invert_each(tables: np.ndarray, u: np.ndarray) -> np.ndarray:
    """``u`` has a row for each table."""
    return np.array([invert(table, row) for table, row in zip(tables, u, strict=True)])


def moment(tables: np.ndarray, order: int) -> np.ndarray:
    low, high = tables[..., 0, :-1], tables[..., 0, 1:]
    within = sum(low**k * high ** (order - k) for k in range(order + 1)) / (order + 1)
    return np.sum(np.diff(tables[..., 1, :]) * within, axis=-1)


def landmarks(tables: np.ndarray) -> np.ndarray:
    """A few values that divide the draws' typical distribution."""
    some = tables[:: max(1, len(tables) // 100)]
    return np.median([invert(table, _LEVELS) for table in some], axis=0)


def summaries(tables: np.ndarray) -> np.ndarray:
    """The mean, the root mean square and a few probabilities: shape (draws, 7).

    An expectation is linear in the distribution, so these say most of what a simulator can see.
    """
    points = landmarks(tables)
    below = [np.interp(points, x, p) for x, p in tables]
    return np.column_stack([moment(tables, 1), np.sqrt(moment(tables, 2)), below])
