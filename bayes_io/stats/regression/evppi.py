"""The expected value of partial perfect information (EVPPI), or of sample information (EVSI).

This is the regression method of Strong, Oakley and Brennan. Each scenario's difference from the
best on average is regressed on what would be learnt, and the fits choose a scenario for each draw.

Two parts are our own. A choice is scored by the draw's own runs and not by the fit, so that inner
noise adds no bias, and a slightly wrong fit loses only where the choice is close. And in-sample and
out-of-fold choices, whose biases have opposite signs, are averaged.
"""

from collections.abc import Sequence

import numpy as np

from bayes_io.arrays import Array
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.regression.basis import Predictors, Projection
from bayes_io.stats.regression.expectations import Expectation, add_emulator_error
from bayes_io.stats.regression.gam import regress


def evppi(scenarios: Sequence[Expectation], sign: float, seen: Predictors, design: Design) -> Array:
    """Return the value of learning ``seen``: its estimate, standard error, lower and upper end.

    ``sign`` is 1 if a larger output is better, and -1 if a smaller one is.
    """
    projections = [Projection(x.means, seen) for x in scenarios]

    def value(values: Array, design: Design) -> Array:
        fits = sign * np.column_stack([f(y) for f, y in zip(projections, values.T, strict=True)])
        return design.mean(fits.max(axis=1)) - design.mean(fits).max()

    table = _from_draw_means(sign * np.column_stack([x.means for x in scenarios]), seen, design)
    return np.maximum(add_emulator_error(table, value, scenarios, design), 0)


def _from_draw_means(benefit: Array, seen: Predictors, design: Design) -> Array:
    """``benefit`` has shape (draws, scenarios), and larger is better."""
    if not len(seen):
        return np.zeros(4)
    benefit = benefit - benefit[:, [design.mean(benefit).argmax()]]
    fits = [regress(y, seen) for y in benefit.T]
    choices = np.argmax([[fit.means[0], fit.held_out] for fit in fits], axis=0).T
    scores = np.take_along_axis(benefit, choices, axis=1)
    estimate, se, lower, upper = design.interval(scores.mean(axis=1, keepdims=True))[:, 0]
    # The rule of three: switching may also pay in a region that no draw has reached.
    unseen = 3 * np.sqrt(design.mean(benefit**2).max()) / design.effective_size
    # Half the gap between the in-sample and out-of-fold scores counts as an error.
    gap = np.ptp(design.mean(scores)) / 2
    margin = design.t_quantile(np.inf) * gap
    below, above = np.hypot([estimate - lower, upper - estimate + unseen], margin)
    estimate, upper = max(estimate, 0), max(estimate, 0) + above
    return np.array([estimate, np.hypot(se, gap), max(estimate - below, 0), upper])
