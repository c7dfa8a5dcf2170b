"""What each scenario changes, against the first."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayes_io.analysis import expected
from bayes_io.analysis.runs import Runs
from bayes_io.decisions.comparison import differences
from bayes_io.stats.expectations import Expectation
from bayes_io.stats.intervals import Design
from bayes_io.stats.predictors import Predictors
from bayes_io.stats.quantiles import expectation_quantiles

Array = NDArray[np.float64]


def is_unchanged(runs: Runs, name: str) -> bool:
    """Whether every scenario gave the same, run for run."""
    values = runs.moments(name).mean if runs.moments_only else runs.real(name)
    values = values.reshape(*values.shape[:-1], runs.outputs.sizes["scenario"], -1)
    return bool((values == values[..., :1, :]).all())


def strength(runs: Runs, name: str, design: Design) -> float:
    """The largest change in a mean, over the spread of outcomes: a quick way to rank outputs."""
    means = design.mean(runs.moments(name).mean).reshape(runs.outputs.sizes["scenario"], -1)
    return float(np.abs(means - means[0]).mean(axis=1).max() / _spread(runs, name, design))


def _spread(runs: Runs, name: str, design: Design) -> float:
    moments = runs.moments(name)
    variance = design.mean(design.squares(moments.mean) + np.nan_to_num(moments.variance)).mean()
    return float(np.sqrt(variance)) + 1e-150


@dataclass(frozen=True)
class Changes:
    """In one output, or the average of its elements. Arrays have a row for each scenario."""

    name: str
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

    @classmethod
    def of(cls, runs: Runs, name: str, predictors: Predictors, design: Design) -> "Changes":
        means = expected.by_scenario(runs, runs.moments(name).mean)
        split = not runs.moments_only and (
            runs.replications > 1 or expected.noise_free(runs, name, predictors)
        )
        leads = [Expectation.known(x, design) for x in (means - means[:, :1]).T]
        leads = expected.leads(runs, name, 0, predictors, design) if split else leads
        mean, tail = differences(leads, design)[:, 0], (1 - design.ci_prob) / 2
        levels = np.array([tail, 1 - tail])
        credible = [expectation_quantiles(x, levels, design, errors=False)[:, 0] for x in leads]
        sure = []
        for i, (lead, sign) in enumerate(zip(leads, np.sign(mean[:, 0]), strict=True)):
            values = lead.values() if lead.members is None else lead.members
            # What no run contradicts, no fit may.
            if split and expected.no_worse(runs, name, sign)[i, 0]:
                values, credible[i] = (
                    sign * np.ones(len(values)),
                    sign * np.maximum(sign * credible[i], 0),
                )
            sure.append(np.mean(design.mean((sign * values > 0) * 1.0)))
        # A lead that the regression cannot trace, such as a rare event's, has no known shape.
        traced = [split and x.visible and not x.is_rough for x in leads]
        inside = [
            low <= x <= high or low == high
            for x, (low, high) in zip(mean[:, 0], credible, strict=True)
        ]
        known = np.where(np.logical_and(traced, inside), 1, np.nan)
        first = np.array(design.interval(means[:, :1])[:2, 0])
        return cls(
            name,
            first,
            _spread(runs, name, design),
            mean,
            np.array(credible) * known[:, None],
            np.array(sure) * known,
        )

    @property
    def clear(self) -> NDArray[np.bool_]:
        """Which changes in the mean are beyond Monte Carlo error."""
        return (self.mean[:, 2] > 0) | (self.mean[:, 3] < 0)
