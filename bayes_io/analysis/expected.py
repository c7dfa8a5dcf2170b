"""E[output | inputs] for a result's columns, from nested runs or from an emulator."""

import numpy as np
from numpy.typing import NDArray

from bayes_io.analysis.runs import Runs
from bayes_io.stats.emulator import emulated, features
from bayes_io.stats.expectations import Expectation
from bayes_io.stats.intervals import Design
from bayes_io.stats.links import Sample
from bayes_io.stats.moments import draw_moments
from bayes_io.stats.predictors import Predictors


def expectation(
    runs: Runs, name: str, column: int, predictors: Predictors, design: Design
) -> Expectation:
    moments = runs.moments(name)[:, [column]]
    if runs.emulation:
        return Expectation.known(moments.mean[:, 0], design, runs.members(name)[..., column])
    return Expectation.of(moments, predictors, design)


def leads(
    runs: Runs, name: str, base: int, predictors: Predictors, design: Design
) -> list[Expectation]:
    """Of each column less the ``base`` one. Run by run, those are free of the noise they share."""
    values = runs.real(name)
    values = values - values[..., [base]]
    if not runs.emulation:
        moments = draw_moments(values)
        return [Expectation.of(moments[:, [i]], predictors, design) for i in range(values.shape[2])]
    x, rows = features(predictors), runs.rows_of_real_runs()
    ensembles = (emulated(x, Sample(y, rows), seed=0).expectations for y in values[:, 0].T)
    return [Expectation.known(members.mean(axis=1), design, members) for members in ensembles]


def no_worse(runs: Runs, name: str, sign: float) -> NDArray[np.bool_]:
    """At [i, j], whether column i was at least as good as column j in every real run."""
    values = sign * runs.real(name)
    return np.array([(values[..., [i]] >= values).all(axis=(0, 1)) for i in range(values.shape[2])])
