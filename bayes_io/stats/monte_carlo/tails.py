"""Whether a series' tails are too heavy for its mean, or its variance, to have an error bar."""

import numpy as np
from numpy.typing import NDArray

from bayes_io.stats.batch_means.overlapping import root_mean_square
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.psis import fit_pareto

Array = NDArray[np.float64]

#: A tail of index k has finite moments below order 1/k, and an error bar needs twice the order.
MEAN_LIMIT, VARIANCE_LIMIT = 0.5, 0.25
#: A tail matters only if the sum of squares rests on fewer draws than this, in effect.
_FEW_DRAWS = 50
_SHORTEST_TAIL = 10


def tail_index(series: Array, design: Design) -> Array:
    """For each column, a Pareto index that its heavier tail is likely to exceed; 0 for a light one.

    It is the estimate from the largest 3√n values, less its standard error.
    """
    n, index = len(series), np.zeros(series.shape[1])
    size = int(min(n / 5, 3 * np.sqrt(n)))
    with np.errstate(all="ignore"):
        z = series - series.mean(axis=0)
        z /= root_mean_square(z)
        squares = z * z if design.weights is None else z * z * design.weights[:, None]
        few = squares.sum(axis=0) ** 2 < _FEW_DRAWS * np.einsum("ij,ij->j", squares, squares)
    for column in np.flatnonzero(few):
        ordered = np.sort(z[:, column] * (1 if design.weights is None else design.weights))
        for tail in ordered[-size - 1 :], -ordered[size::-1]:
            excess = tail[tail > tail[0] + 1e-12] - tail[0]
            # Few distinct values are a count or an event, whose error bars have their own rules.
            if len(np.unique(excess)) >= _SHORTEST_TAIL:
                k = fit_pareto(excess)[0]
                index[column] = max(index[column], k - (1 + max(k, 0)) / np.sqrt(len(excess)))
    return index
