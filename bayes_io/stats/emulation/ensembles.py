"""The variance components and outcome quantiles of an emulated result, with the emulator's error.

``members`` holds each ensemble member's expected output, and ``outcomes`` one synthetic run of it.
Both have shape (draws, members, ...).
"""

import numpy as np

from bayes_io.arrays import Array
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.ensemble_error import add_ensemble_error
from bayes_io.stats.monte_carlo.quantiles import Empirical
from bayes_io.stats.monte_carlo.variance_components import PARAMETRIC, SHARE


def widen_decomposition(table: Array, members: Array, outcomes: Array, design: Design) -> Array:
    """Add the emulator's error to a table from ``variance_components.decompose``."""
    parametric = design.mean(design.squares(members))
    stochastic = design.mean((outcomes - members) ** 2)
    total = parametric + stochastic
    with np.errstate(invalid="ignore"):
        each = [design.mean(members), parametric, stochastic, total, parametric, parametric / total]
    shifts = np.stack(each, axis=1) - table[:, 0]
    table = add_ensemble_error(table.swapaxes(1, 2), shifts, design).swapaxes(1, 2)
    table[0, 2:] = table[0, 2:].clip(outcomes.min(axis=(0, 1)), outcomes.max(axis=(0, 1)))
    table[PARAMETRIC:] = np.maximum(table[PARAMETRIC:], 0)
    table[SHARE, [0, 2, 3]] = np.minimum(table[SHARE, [0, 2, 3]], 1)
    return table


def widen_quantiles(table: Array, outcomes: Array, levels: Array, design: Design) -> Array:
    """Add the emulator's error to one column's table from ``quantiles.outcome_quantiles``."""
    each = np.array([Empirical(x, design.weights).quantile(levels) for x in outcomes.T])
    return add_ensemble_error(table, each - each.mean(axis=0), design)
