"""What each scenario changes, relative to the first."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_io.analysis.runs import Runs
from bayes_io.arrays import Array, Mask
from bayes_io.decisions.comparison import pairwise_differences
from bayes_io.decisions.pairing import noise_is_known
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.regression.expectations import Expectation, expectation_quantiles

#: A change that is this small a part of an output's size is rounding.
_ROUNDING = 1e-10
#: If more of the draws than this show no change at all, a change is told by its runs.
_FEW_TIES = 0.01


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
    """The changes in one output. Arrays have a row for each scenario."""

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
    #: Where some draws show no change at all: the shares of the runs that change as the mean does,
    #: and the other way. Elsewhere they are NaN.
    by_run: Array

    @property
    def clear(self) -> Mask:
        """Which changes in the mean are beyond Monte Carlo error."""
        least = _ROUNDING * (abs(self.first[0]) + self.spread)
        return (self.mean[:, 2] > least) | (self.mean[:, 3] < -least)


def changes(runs: Runs, name: str, design: Design, among: float = 1) -> list[Changes]:
    """Return an output's changes. For an array, add the element that changes most, if it stands
    out. The intervals allow for there being ``among`` times as many pairs of scenarios.
    """
    overall = _changes(runs, name, {}, among, design)
    if (shifts := _shifts(runs, name, design).max(axis=0)).size > 1:
        output = runs.outputs[name]
        position = np.unravel_index(shifts.argmax(), output.shape[4:])
        where = dict(zip(output.dims[4:], position, strict=True))
        element = {str(dim): label_at(output.get_index(dim), i) for dim, i in where.items()}
        one = replace(runs, outputs=runs.outputs[[name]].isel(where))
        most = _changes(one, name, element, among * shifts.size, design)
        average = overall.mean[:, 0]
        if ((average < most.mean[:, 2]) | (most.mean[:, 3] < average)).any():
            return [overall, most]
    return [overall]


def label_at(index: pd.Index, position: Any) -> Any:
    """Return a label as a plain number, or as text."""
    one = index[[position]]
    return (one if one.dtype.kind in "iuf" else one.astype(str)).tolist()[0]


def _changes(
    runs: Runs, name: str, element: dict[str, Any], among: float, design: Design
) -> Changes:
    """The intervals allow for this element being chosen as the largest ``among`` so many."""
    means = runs.by_scenario(runs.moments(name).mean)
    split = not runs.moments_only and noise_is_known(runs, name)
    versus_base = runs.differences(name, 0, design, remove_noise=split)
    simultaneous = replace(design, ci_prob=1 - (1 - design.ci_prob) / among)
    mean = pairwise_differences(versus_base, simultaneous)[:, 0]
    first, spread = design.interval(means[:, :1])[:2, 0], _spread(runs, name, design)
    least = _ROUNDING * (abs(first[0]) + spread)
    mean[mean[:, 1] <= least, 1] = 0
    shapes, by_run = np.full((len(mean), 3), np.nan), np.full((len(mean), 2), np.nan)
    for i, difference in enumerate(() if runs.moments_only else versus_base):
        real = runs.by_scenario(runs.real(name))
        steps = np.sign(mean[i, 0]) * (real[..., i] - real[..., 0])
        # An emulator's real runs are not weighted as the draws are.
        weights = design.weights if len(steps) == len(design.chain) else None
        if np.average((np.abs(steps) <= least).all(axis=1), weights=weights) > _FEW_TIES:
            by_run[i] = np.average(np.mean([steps > least, steps < -least], axis=2), 1, weights)
        if split:
            shapes[i] = _shape(difference, mean[i, 0], not (steps < -least).any(), design)
    sure = np.where(np.isnan(by_run[:, 0]), shapes[:, 2], np.nan)
    return Changes(name, element, first, spread, mean, shapes[:, :2], sure, by_run)


def _shape(difference: Expectation, mean: float, one_way: bool, design: Design) -> Array:
    """Return a difference's credible interval, and the probability that it has its mean's sign."""
    levels, sign = np.array([1 - design.ci_prob, 1 + design.ci_prob]) / 2, np.sign(mean)
    low, high = expectation_quantiles(difference, levels, design, errors=False)[:, 0]
    if np.ptp(difference.means) <= _ROUNDING * abs(mean):
        return np.array([mean, mean, 1])
    most = 1 - 1 / (design.effective_size + 2)  # Laplace's rule of succession
    known = difference.fit is None or (difference.detectable and low <= mean <= high)
    # If the regression cannot fit a difference, as for a rare event, its spread is unknown.
    if not known or difference.lacks_fit:
        return np.array([np.nan, np.nan, most if one_way else np.nan])
    if one_way:  # no run went the other way, so the expectation does not
        return np.r_[sign * np.maximum(sign * np.array([low, high]), 0), most]
    same_sign = np.mean(design.mean((sign * difference.samples() > 0) * 1.0))
    return np.array([low, high, min(same_sign, most)])
