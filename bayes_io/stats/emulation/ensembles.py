"""Adding an emulator's error to a table that was made from its mean surface.

Any figure is worked out again on each member of the ensemble. The mean surface is smoother than the
truth, and the members, whose fits are relaxed, are rougher. So the estimate is taken half way from
the one to the others, and their spread about it is the emulator's error.
Members have shape (draws, members, ...).
"""

import numpy as np
from numpy.typing import NDArray

from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.variance_components import PARAMETRIC, SHARE
from bayes_io.stats.regression.basis import Predictors

Array = NDArray[np.float64]


def correction(shifts: Array) -> Array:
    return shifts.mean(axis=0) / 2


def widened(table: Array, shifts: Array, design: Design) -> Array:
    """``table`` has its four stats on the last axis, and ``shifts`` a row for each member: how far
    its figure lies from the estimate.
    """
    estimate, se, lower, upper = np.moveaxis(table, -1, 0)
    centre = correction(shifts)
    error = np.sqrt(np.sum((shifts - centre) ** 2, axis=0) / (len(shifts) - 1))
    below, above = np.hypot(
        [estimate - lower, upper - estimate], design.t_quantile(len(shifts) - 1) * error
    )
    estimate = estimate + centre
    return np.stack([estimate, np.hypot(se, error), estimate - below, estimate + above], axis=-1)


def decomposition(table: Array, members: Array, outcomes: Array, design: Design) -> Array:
    """``table`` is as ``nested.decompose`` gives it."""
    parametric, stochastic = (
        design.mean(x) for x in (design.squares(members), (outcomes - members) ** 2)
    )
    total = parametric + stochastic
    with np.errstate(invalid="ignore"):
        each = [design.mean(members), parametric, stochastic, total, parametric, parametric / total]
    shifts = np.stack(each, axis=1) - table[:, 0]
    table = widened(table.swapaxes(1, 2), shifts, design).swapaxes(1, 2)
    table[0, 2:] = table[0, 2:].clip(outcomes.min(axis=(0, 1)), outcomes.max(axis=(0, 1)))
    table[PARAMETRIC:] = np.maximum(table[PARAMETRIC:], 0)
    table[SHARE, [0, 2, 3]] = np.minimum(table[SHARE, [0, 2, 3]], 1)
    return table


def smoothed(members: Array, predictors: Predictors) -> Array:
    """One column's mean surface and then its members, each fitted by least squares to the terms
    that suit the first. It is cruder than ``regress``, but only their differences are used.
    """
    y = np.column_stack([mean := members.mean(axis=1), members])
    rows = np.ones((1, len(y)))
    if len(predictors) and np.ptp(mean):
        terms = predictors.terms((mean - mean.mean()) / mean.std())
        rows = np.vstack([rows, *terms.straight, *terms.bent])
    weighted, centre = rows * predictors.weights, mean.mean()
    return centre + rows.T @ np.linalg.lstsq(weighted @ rows.T, weighted @ (y - centre), 1e-10)[0]


def explained(members: Array, predictors: Predictors, design: Design) -> Array:
    """The variance that the predictors explain, of the mean surface and then of each member."""
    return design.mean(design.squares(smoothed(members, predictors)))
