"""What each scenario changes, against the first."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_io.analysis import expected
from bayes_io.analysis.runs import Runs
from bayes_io.decisions.comparison import differences
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.quantiles import expectation_quantiles
from bayes_io.stats.regression.basis import Predictors
from bayes_io.stats.regression.expectations import Expectation

Array = NDArray[np.float64]

#: A change that is this small a part of an output's size is rounding.
_ROUNDING = 1e-10


def is_unchanged(runs: Runs, name: str) -> bool:
    """Whether every scenario gave the same, run for run."""
    values = runs.moments(name).mean if runs.moments_only else runs.real(name)
    values = values.reshape(*values.shape[:-1], runs.outputs.sizes["scenario"], -1)
    return bool((values == values[..., :1, :]).all())


def strength(runs: Runs, name: str, design: Design) -> float:
    """The typical change in a mean, over the spread of outcomes: a quick way to rank outputs."""
    return float(_shifts(runs, name, design).mean(axis=1).max() / _spread(runs, name, design))


def _shifts(runs: Runs, name: str, design: Design) -> Array:
    """The size of each change in a mean: shape (scenarios, elements)."""
    means = design.mean(runs.moments(name).mean).reshape(runs.outputs.sizes["scenario"], -1)
    return np.abs(means - means[0])


def _spread(runs: Runs, name: str, design: Design) -> float:
    moments = runs.moments(name)
    variance = design.mean(design.squares(moments.mean) + np.nan_to_num(moments.variance)).mean()
    return float(np.sqrt(variance)) + 1e-150


@dataclass(frozen=True)
class Changes:
    """In one output. Arrays have a row for each scenario."""

    name: str
    #: The labels of one element; empty for a single number, or for the average of the elements.
    element: dict[str, Any]
    #: The first scenario's mean, and its standard error.
    first: Array
    #: The standard deviation of an outcome, to judge a change by.
    spread: float
    #: The four stats of the change in the mean, with intervals that hold for all rows at once.
    mean: Array
    #: The credible interval of the change in the expectation, and the chance that it has the sign
    #: of the mean's. Both are NaN where the runs cannot tell noise from what the inputs do.
    credible: Array
    sure: Array

    @property
    def clear(self) -> NDArray[np.bool_]:
        """Which changes in the mean are beyond Monte Carlo error."""
        least = _ROUNDING * (abs(self.first[0]) + self.spread)
        return (self.mean[:, 2] > least) | (self.mean[:, 3] < -least)


def changes(runs: Runs, name: str, predictors: Predictors, design: Design) -> list[Changes]:
    """Of an array, also where it changes most, if that stands out: a peak may move on its own."""
    found, output = [_changes(runs, name, {}, 1, predictors, design)], runs.outputs[name]
    if (shifts := _shifts(runs, name, design).max(axis=0)).size > 1:
        where = dict(
            zip(output.dims[4:], np.unravel_index(shifts.argmax(), output.shape[4:]), strict=True)
        )
        element = {str(dim): output.get_index(dim).astype(str)[i] for dim, i in where.items()}
        one = replace(runs, outputs=runs.outputs[[name]].isel(where))
        most, average = (
            _changes(one, name, element, shifts.size, predictors, design),
            found[0].mean[:, 0],
        )
        if ((average < most.mean[:, 2]) | (most.mean[:, 3] < average)).any():
            found.append(most)
    return found


def _changes(
    runs: Runs,
    name: str,
    element: dict[str, Any],
    among: int,
    predictors: Predictors,
    design: Design,
) -> Changes:
    """The intervals of the means allow for this being the largest ``among`` so many."""
    means = expected.by_scenario(runs, runs.moments(name).mean)
    leads = [Expectation.known(x, design) for x in (means - means[:, :1]).T]
    split = not runs.moments_only
    if split := split and (runs.replications > 1 or expected.noise_free(runs, name, predictors)):
        leads = expected.leads(runs, name, 0, predictors, design)
    mean = differences(leads, replace(design, ci_prob=1 - (1 - design.ci_prob) / among))[:, 0]
    shapes = np.full((len(leads), 3), np.nan)
    for i, lead in enumerate(leads if split else ()):
        never_contradicted = expected.no_worse(runs, name, np.sign(mean[i, 0]))[i, 0]
        shapes[i] = _shape(lead, mean[i, 0], never_contradicted, design)
    first, spread = design.interval(means[:, :1])[:2, 0], _spread(runs, name, design)
    return Changes(name, element, first, spread, mean, shapes[:, :2], shapes[:, 2])


def _shape(lead: Expectation, mean: float, never_contradicted: bool, design: Design) -> Array:
    """A lead's credible ends, and the chance of its mean's sign."""
    levels, sign = np.array([1 - design.ci_prob, 1 + design.ci_prob]) / 2, np.sign(mean)
    low, high = expectation_quantiles(lead, levels, design, errors=False)[:, 0]
    if np.ptp(lead.means) <= _ROUNDING * abs(mean):
        return np.array([mean, mean, 1])
    # A lead that the regression cannot trace, such as a rare event's, has no known shape.
    if not lead.visible or lead.is_rough or not low <= mean <= high:
        return np.full(3, np.nan)
    if never_contradicted:  # and so no fit may put it on the other side
        return np.r_[sign * np.maximum(sign * np.array([low, high]), 0), 1]
    values = lead.values() if lead.members is None else lead.members
    return np.array([low, high, np.mean(design.mean((sign * values > 0) * 1.0))])
