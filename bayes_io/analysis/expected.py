"""E[output | inputs] for a result's columns, from nested runs or from an emulator."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_io.analysis.runs import Runs
from bayes_io.results.layout import DETERMINISTIC
from bayes_io.stats.emulation.emulator import emulated, features
from bayes_io.stats.emulation.links import TrainingRuns
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.moments import Moments, draw_moments
from bayes_io.stats.regression.basis import Predictors
from bayes_io.stats.regression.expectations import Expectation
from bayes_io.stats.regression.gam import regress

Array = NDArray[np.float64]

#: With one replication, this share of the variance may be left unexplained and taken for no noise.
_SLIGHT = 0.01


def expectation(
    runs: Runs, name: str, column: int, predictors: Predictors, design: Design
) -> Expectation:
    """With one replication the output must be ``noise_free``."""
    moments = runs.moments(name)[:, [column]]
    if runs.emulation:
        return Expectation.known(moments.mean[:, 0], design, runs.members(name)[..., column])
    return _from_runs(moments, predictors, design)


def leads(
    runs: Runs, name: str, base: int, predictors: Predictors, design: Design
) -> list[Expectation]:
    """Of each scenario less the ``base`` one. Run by run, those lose the noise they share."""
    values = by_scenario(runs, runs.real(name))
    values = values - values[..., [base]]
    if not runs.emulation:
        moments = draw_moments(values)
        return [_from_runs(moments[:, [i]], predictors, design) for i in range(values.shape[2])]
    x, rows = features(predictors), runs.rows_of_real_runs()
    ensembles = (emulated(x, TrainingRuns(y, rows), seed=0).expectations for y in values[:, 0].T)
    return [Expectation.known(members.mean(axis=1), design, members) for members in ensembles]


def _from_runs(moments: Moments, predictors: Predictors, design: Design) -> Expectation:
    if moments.replications == 1:
        moments = replace(moments, variance=np.zeros_like(moments.mean))
    return Expectation.of(moments, predictors, design)


def by_scenario(runs: Runs, columns: NDArray[Any]) -> Array:
    """From an output's columns on the last axis to its scenarios, averaging any elements."""
    return columns.reshape(*columns.shape[:-1], runs.outputs.sizes["scenario"], -1).mean(axis=-1)


def no_worse(runs: Runs, name: str, sign: float) -> NDArray[np.bool_]:
    """At [i, j], whether scenario i was at least as good as scenario j in every real run."""
    values = sign * by_scenario(runs, runs.real(name))
    return np.array([(values[..., [i]] >= values).all(axis=(0, 1)) for i in range(values.shape[2])])


def noise_free(runs: Runs, name: str, predictors: Predictors) -> bool:
    """Whether one replication is enough: the self-check found so, or the inputs explain it all."""
    return name in json.loads(runs.outputs.attrs.get(DETERMINISTIC, "[]")) or all(
        np.mean((y - regress(y, predictors).held_out) ** 2) <= _SLIGHT * np.var(y - y[0])
        for y in runs.moments(name).mean.T
    )
