"""The regression's smoothing bias, estimated from the residuals of neighbouring draws.

A smooth fit rounds off a kink. That bias is too small for the replications to detect, and is the
same in every cross-validated fit. But nearby draws share it, while their noise is independent.
Averaging over random Voronoi cells, against a permutation baseline, is our own heuristic.
"""

import numpy as np
from scipy.spatial import KDTree

from bayes_io.arrays import Array
from bayes_io.stats.monte_carlo.moments import safe_unit
from bayes_io.stats.regression.basis import standardize

#: The number of sets of landmarks, and the size of each in units of √draws.
_PARTITIONS, _LANDMARKS = 4, 8
#: Copies of the residuals, shuffled within bands of the fit, show what noise alone would leave.
_SHUFFLES, _BANDS = 8, 4


def local_means(residual: Array, fitted: Array, inputs: Array, precision: Array) -> Array:
    """Return the mean residual of each draw's neighbours, then the same with residuals permuted.

    The shape is (1 + permutations, draws). ``inputs`` has a standardised row for each input. Two
    draws are neighbours if they have the same nearest landmark, in any of a few random sets of
    landmarks.
    """
    n, unit, rng = len(residual), safe_unit(residual), np.random.default_rng(0)
    axes = np.vstack([inputs, standardize(fitted[:, None]).T])
    copies = np.tile(residual / unit * np.sqrt(precision), (1 + _SHUFFLES, 1))
    for band in np.array_split(np.argsort(fitted), _BANDS):
        copies[1:, band] = rng.permuted(copies[1:, band], axis=1)
    rows = np.vstack([precision, copies * np.sqrt(precision)])
    sums = -_PARTITIONS * rows  # no draw is its own neighbour
    for _ in range(_PARTITIONS):
        landmarks = rng.choice(n, min(n, _LANDMARKS * int(np.sqrt(n))), replace=False)
        cells = KDTree(axes.T[landmarks]).query(axes.T)[1]
        sums += np.array([np.bincount(cells, row)[cells] for row in rows])
    return sums[1:] / (np.maximum(sums[0], 0) + precision) * unit
