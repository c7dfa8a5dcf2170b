"""The scenarios in order of merit, by their means or by a quantile of their outcomes."""

import numpy as np

from bayes_io.analysis.runs import Runs
from bayes_io.arrays import Array, Mask, Rows
from bayes_io.decisions.goal import Goal
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.ensemble_error import add_ensemble_error
from bayes_io.stats.monte_carlo.quantiles import Empirical


def ranking(runs: Runs, name: str, goal: Goal, met: Mask, design: Design) -> Rows:
    """Return the scenarios' positions, best first. Any that have not ``met`` the bounds go last."""
    return np.lexsort((-goal.sign * merits(runs, name, goal, design), ~met))


def merits(runs: Runs, name: str, goal: Goal, design: Design) -> Array:
    """Return each scenario's mean, or its quantile if the goal is one."""
    if goal.quantile is None:
        return runs.by_scenario(design.mean(runs.moments(name).mean))
    return _quantiles(runs.by_scenario(runs.values(name)), goal.quantile, design)


def quantile_differences(runs: Runs, name: str, level: float, joint: Design) -> Array:
    """Return each pair's difference in a quantile, with shape (scenario, versus, stat).

    The error is a block jackknife's, which keeps the pairing of the runs. An emulator's members,
    each with one run on every draw, add the spread of their own differences.
    """
    values = runs.by_scenario(runs.values(name))

    def differences(rows: Rows | slice, design: Design) -> Array:
        return np.subtract.outer(found := _quantiles(values[rows], level, design), found)

    estimate = differences(slice(None), joint)
    se, critical = joint.jackknife(lambda _, rows: differences(rows, joint.subset(rows)))
    se = np.broadcast_to(se, estimate.shape)
    table = np.stack([estimate, se, estimate - critical * se, estimate + critical * se], axis=-1)
    if not runs.members(name).size:
        return table
    each = np.array([_quantiles(values[:, [i]], level, joint) for i in range(values.shape[1])])
    return add_ensemble_error(table, each[:, :, None] - each[:, None] - estimate, joint)


def _quantiles(values: Array, level: float, design: Design) -> Array:
    by_scenario = np.moveaxis(values, 2, 0)
    return np.array([Empirical(x, design.weights).quantile(level) for x in by_scenario])
