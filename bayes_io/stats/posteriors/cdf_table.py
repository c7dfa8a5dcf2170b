"""A piecewise linear distribution function, as a table of values and cumulative probabilities.

A table has shape (2, knots). The distribution is uniform between knots, and a repeated value is an
atom. Draws of a distribution have shape (draws, 2, knots).

Groups, or the columns of a joint distribution, have a table each, along an axis before those two.
Such a table begins with a knot of no probability at minus its number, counted from 1, which tells
that axis from one of draws. Joint columns have the same probabilities, and values in the order of
their records, so that inverting them all at one uniform number gives a record.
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
    """Return each table's quantiles at its own row of ``u``."""
    return np.array([invert(table, row) for table, row in zip(tables, u, strict=True)])


def numbered(tables: np.ndarray) -> np.ndarray:
    """Number the tables of groups or columns in their first knot, in place, and return them."""
    tables[..., 0, 0] = -1 - np.arange(tables.shape[-3])
    return tables


def is_numbered(tables: np.ndarray) -> bool:
    """Whether tables of shape (any, 2, knots) are one draw's groups or columns. Numba takes it."""
    return tables[0, 0, 0] == -1 and tables[-1, 0, 0] == -len(tables)


def is_joint(tables: np.ndarray) -> bool:
    """Whether numbered tables are joint columns, and not groups. Numba compiles this too."""
    return (tables[-1, 1] == tables[0, 1]).all()


def moment(tables: np.ndarray, order: int) -> np.ndarray:
    """Return each table's raw moment, E[X^order]."""
    low, high = tables[..., 0, :-1], tables[..., 0, 1:]
    within = sum(low**k * high ** (order - k) for k in range(order + 1)) / (order + 1)
    return np.sum(np.diff(tables[..., 1, :]) * within, axis=-1)


def landmarks(tables: np.ndarray) -> np.ndarray:
    """Return five quantiles of a typical draw: their medians over a subsample of the tables."""
    some = tables[:: max(1, len(tables) // 100)]
    return np.median([invert(table, _LEVELS) for table in some], axis=0)


def summaries(tables: np.ndarray) -> np.ndarray:
    """Return the mean, the root mean square and the CDF at the landmarks: shape (draws, 7).

    Regressions of an output on a whole distribution use these as predictors. Groups and columns
    give the first two of each, and joint columns the means of some products. The choice is our own.
    """
    moments = [moment(tables, 1), np.sqrt(moment(tables, 2))]
    if tables.ndim == 4 and is_joint(tables[0]):
        i, j = np.triu_indices(min(tables.shape[1], 5), 1)
        weighted = tables[:, :, 0, 1:] * np.sqrt(np.diff(tables[:, :, 1]))
        moments.append(np.sqrt(weighted @ weighted.swapaxes(1, 2))[:, i, j])
    if tables[0, ..., 0, 0].min() < 0:
        return np.column_stack(moments)
    points = landmarks(tables)
    return np.column_stack([*moments, [np.interp(points, x, p) for x, p in tables]])
