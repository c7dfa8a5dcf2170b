"""Adding an emulator's error to a Monte Carlo interval.

An emulator is an ensemble of plausible response surfaces, its *members*. A figure is computed on
their mean, and again on each member. The spread of the members' figures is the emulator's error,
which is added in quadrature.

The correction of the estimate is our own heuristic, calibrated in ``validation/emulation.py``. The
mean surface is smoother than the truth and the members are rougher, so the estimate is moved half
way from the one towards the others.
"""

import numpy as np

from bayes_io.arrays import Array
from bayes_io.stats.batch_means.overlapping import root_mean_square
from bayes_io.stats.monte_carlo.design import Design


def add_ensemble_error(table: Array, shifts: Array, design: Design) -> Array:
    """Widen a table whose last axis is estimate, standard error, lower end and upper end.

    ``shifts`` has a row for each member: its figure minus the estimate.
    """
    estimate, se, lower, upper = np.moveaxis(table, -1, 0)
    correction = shifts.mean(axis=0) / 2
    error = root_mean_square(shifts - correction) * np.sqrt(len(shifts) / (len(shifts) - 1))
    margin = design.t_quantile(len(shifts) - 1) * error
    below, above = np.hypot([estimate - lower, upper - estimate], margin)
    estimate = estimate + correction
    return np.stack([estimate, np.hypot(se, error), estimate - below, estimate + above], axis=-1)
