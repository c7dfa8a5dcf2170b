"""The Pareto k diagnostic: whether a tail is too heavy for a mean or variance to be estimated.

A generalised Pareto distribution is fitted to each tail, as in Pareto-smoothed importance sampling.
The screen on dominant draws and the margin of one standard error are our own, and keep false alarms
rare.
"""

import numpy as np

from bayes_io.arrays import Array
from bayes_io.stats.batch_means.overlapping import root_mean_square
from bayes_io.stats.monte_carlo.design import Design, kish_size
from bayes_io.stats.monte_carlo.psis import fit_pareto

#: A tail of index k has finite moments below order 1/k, and an error bar needs twice the order.
MEAN_LIMIT, VARIANCE_LIMIT = 0.5, 0.25
#: A tail is fitted only if the sum of squares is dominated by fewer effective draws than this.
_FEW_DRAWS = 50
_SHORTEST_TAIL = 10


def tail_index(series: Array, design: Design) -> Array:
    """Return a lower bound on each column's Pareto k, or 0 if its tails are light.

    The bound is the estimate from the most extreme 3√n values, minus its standard error.
    """
    n, index = len(series), np.zeros(series.shape[1])
    size = int(min(n / 5, 3 * np.sqrt(n)))
    with np.errstate(all="ignore"):
        z = series - series.mean(axis=0)
        z /= root_mean_square(z)
        squares = z * z if design.weights is None else z * z * design.weights[:, None]
        few = kish_size(squares) < _FEW_DRAWS
    for column in np.flatnonzero(few):
        ordered = np.sort(z[:, column] * (1 if design.weights is None else design.weights))
        for tail in ordered[-size - 1 :], -ordered[size::-1]:
            excess = tail[tail > tail[0] + 1e-12] - tail[0]
            # Few distinct values are a count or an event, whose error bars have their own rules.
            if len(np.unique(excess)) >= _SHORTEST_TAIL:
                k = fit_pareto(excess)[0]
                index[column] = max(index[column], k - (1 + max(k, 0)) / np.sqrt(len(excess)))
    return index
