"""E[y | inputs] on all the draws, from runs on a few of them.

It is the regression of ``regression`` with a Gaussian process for its surface: the same screening,
scales and floor on the noise. A few hundred runs leave the surface in doubt, so the answer is an
ensemble. Each *member* is a simulator that could have given these runs.

Members come from fits that each left out a fold of the draws. So they differ in the kernel's
settings too, and every run is predicted by members that never saw it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from bayes_io.stats.emulation.gaussian_process import Kernel
from bayes_io.stats.emulation.lack_of_fit import misfits
from bayes_io.stats.emulation.links import LatentProcess, TrainingRuns
from bayes_io.stats.emulation.residual_bootstrap import ResidualBootstrap
from bayes_io.stats.regression.basis import Predictors, standardize
from bayes_io.stats.regression.gam import WORTHWHILE, one_thread
from bayes_io.stats.regression.penalized_fit import Link
from bayes_io.stats.regression.variance_function import bounded_scale, variances

Array = NDArray[np.float64]

MEMBERS, _FOLDS = 40, 5
#: Up to this many inputs each has its own relevance. Of more, those that pass screening do.
_FEW_INPUTS = 24
#: An input that is less correlated than this with its normal scores enters by those as well.
_NEARLY_NORMAL = 0.95
#: Evaluations of the likelihood, in tuning a kernel and in tuning it again for a fold.
_STEPS, _FOLD_STEPS = 30, 8


def features(predictors: Predictors) -> Array:
    """Shape (draws, p). A skewed or heavy-tailed input may act on either of two scales."""
    tame = predictors.tame
    scores = standardize(special.ndtri(stats.rankdata(tame, axis=1).T / (tame.shape[1] + 1))).T
    uneven = np.mean(tame * scores, axis=1) < _NEARLY_NORMAL
    return np.vstack([tame, predictors.raw[predictors.logged], scores[uneven]]).T


class Emulated(NamedTuple):
    #: Each member's expectation, and one run of it: shape (draws, members).
    expectations: Array
    outcomes: Array
    #: For each real run, the mean and variance that were foretold for it: shape (runs, 2).
    held_out: Array


def emulated(x: Array, runs: TrainingRuns, seed: int) -> Emulated:
    """``x`` holds the features of all the draws. Columns with one seed share their runs' errors."""
    if not can_fit(runs.values):
        value = runs.values[0] if np.isfinite(runs.values).all() else np.nan
        same = np.full((len(x), MEMBERS), value)
        return Emulated(same, same, np.tile([value, 0 * value], (len(runs.rows), 1)))
    with one_thread():
        return Emulator.fit(x, runs).ensemble(x, runs, np.random.default_rng(seed))


def can_fit(values: Array) -> bool:
    return bool(np.isfinite(values).all() and np.ptp(values))


@dataclass(frozen=True)
class Emulator:
    """Of a standardised output, whose own value is ``centre + unit × y``."""

    sample: TrainingRuns
    centre: float
    unit: float
    link: LatentProcess

    @classmethod
    def fit(cls, x: Array, runs: TrainingRuns, *, rough: bool = False) -> "Emulator":
        """The runs must be finite, and vary."""
        centre = float(runs.values.mean())
        unit = float(np.abs(runs.values - centre).max())
        unit *= float(np.std((runs.values - centre) / unit))
        sample, x = replace(runs, values=(runs.values - centre) / unit), x[runs.draws]
        kernel, steps = Kernel.typical(_groups(x, sample.means)), _STEPS // (1 + 2 * rough)
        link = LatentProcess.fit(x, sample, kernel, Link(), 0.0, steps)
        if bounded := bounded_scale(sample.values, _variances(sample, link)[1], -centre / unit):
            other = LatentProcess.fit(x, sample, kernel, *bounded, steps)
            precision = 1 / _variances(sample, other)[0]
            errors = [
                precision @ (sample.values - _foretold(sample, z)) ** 2 for z in (link, other)
            ]
            link = other if errors[1] <= errors[0] + WORTHWHILE else link
        return cls(sample, centre, unit, link)

    def ensemble(self, x: Array, runs: TrainingRuns, rng: np.random.Generator) -> Emulated:
        sample, link = self.sample, self.link
        etas, unseen = self._paths(x, rng)
        mean, sd = link.scale.mean(unseen.mean(axis=1)), link.run_sd(unseen.mean(axis=1))
        doubt = np.minimum(link.scale.mean(unseen).std(axis=1), np.ptp(sample.values))
        held_out = np.column_stack([mean, np.hypot(sd, doubt)])[sample.position]
        residuals = (sample.values - held_out[:, 0]) / held_out[:, 1]
        missed = 0.0
        if misfits(sample, *held_out.T):
            missed = max(1 - sample.pure_noise(sd[sample.position]), 0)
        like = ResidualBootstrap(runs.values, self.centre + self.unit * held_out[:, 0], residuals)
        expectations = like.bounded(self.centre + self.unit * link.scale.mean(etas))
        spread = self.unit * link.run_sd(etas)
        if missed:  # what repeats share is no noise, though no surface follows it
            expectations = like.bounded(like.around(expectations, np.sqrt(missed) * spread, rng))
        outcomes = expectations
        if missed < 1:
            outcomes = like.outcomes(expectations, np.sqrt(1 - missed) * spread, rng)
        foretold = np.column_stack([like.means, (self.unit * held_out[:, 1]) ** 2])
        return Emulated(expectations, outcomes, foretold)

    def _paths(self, x: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each member's η on all the draws; and on each that was run, of those that held it out."""
        draws, process = self.sample.draws, self.link.process
        # Scenarios that erred alike in a run share that error, as their differences need.
        errors = rng.normal(size=(len(draws), MEMBERS))
        errors *= np.where(process.y < process.held_out, -1, 1)[:, None]
        folds, etas = np.arange(len(draws)) % _FOLDS, []
        unseen = np.empty((len(draws), MEMBERS // _FOLDS))
        for fold, own in enumerate(np.split(errors, _FOLDS, axis=1)):
            link = self.link.on(kept := folds != fold, _FOLD_STEPS)
            relaxed = replace(link.process, kernel=link.process.kernel.relaxed())
            etas.append(link.eta(relaxed.paths(link.located(x), own[kept], rng)))
            out = link.located(x[draws[~kept]])
            shift = link.eta(relaxed.mean(out)) - etas[-1][draws[~kept]].mean(axis=1)
            unseen[~kept] = etas[-1][draws[~kept]] + shift[:, None]
        return np.hstack(etas), unseen


def _foretold(sample: TrainingRuns, link: LatentProcess) -> Array:
    """By run."""
    return link.scale.mean(link.unseen)[sample.position]


def _variances(sample: TrainingRuns, link: LatentProcess) -> tuple[Array, Array]:
    return variances(sample.values, _foretold(sample, link), link.scale, np.ones(len(sample.rows)))


def _groups(x: Array, y: Array) -> NDArray[np.intp]:
    varying = np.flatnonzero(np.ptp(x, axis=0) > 0)
    if x.shape[1] <= _FEW_INPUTS or not len(varying):
        return np.arange(x.shape[1])
    chosen = Predictors(x, []).screen(y - y.mean(), _FEW_INPUTS)[0]
    groups = np.zeros(x.shape[1], np.intp)
    groups[varying[chosen]] = 1 + np.arange(len(chosen))
    return groups
