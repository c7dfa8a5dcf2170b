"""A Gaussian process emulator: E[y | inputs] on all the draws, from runs on a few of them.

It shares the GAM's screening, links and variance floor. A few hundred runs leave the response
surface uncertain, so the answer is an ensemble of posterior sample paths, called *members*.

Members are drawn from five cross-validated fits. So they differ in their hyperparameters too, and
every run is predicted by members that did not see it. That scheme is our own, and is calibrated in
``validation/emulation.py``.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bayes_io.arrays import Array, Rows
from bayes_io.stats.emulation.gaussian_process import Kernel
from bayes_io.stats.emulation.lack_of_fit import lacks_fit
from bayes_io.stats.emulation.links import LatentProcess, TrainingRuns
from bayes_io.stats.emulation.residual_bootstrap import ResidualBootstrap
from bayes_io.stats.linalg import one_thread
from bayes_io.stats.regression.basis import Predictors, location_and_scale, standardize
from bayes_io.stats.regression.gam import MIN_IMPROVEMENT
from bayes_io.stats.regression.penalized_fit import Link
from bayes_io.stats.regression.variance_function import suggested_link, variances

MEMBERS, _FOLDS = 40, 5
#: Up to this many inputs each has its own relevance. Beyond it, only screened ones do.
_FEW_INPUTS = 24
#: If an input's correlation with its normal scores is below this, they are a feature too.
_NEARLY_NORMAL = 0.95
#: Evaluations of the likelihood, to optimise a kernel and to optimise it again for a fold.
_STEPS, _FOLD_STEPS = 30, 8


def features(predictors: Predictors) -> Array:
    """Return the inputs, of shape (draws, p). A skewed one enters on two scales."""
    transformed = predictors.transformed
    ranks = stats.rankdata(transformed, axis=1).T
    scores = standardize(special.ndtri(ranks / (len(ranks) + 1))).T
    uneven = np.mean(transformed * scores, axis=1) < _NEARLY_NORMAL
    return np.vstack([transformed, predictors.raw[predictors.logged], scores[uneven]]).T


class Emulated(NamedTuple):
    #: Each member's expectation, and one run of it: shape (draws, members).
    expectations: Array
    outcomes: Array
    #: The out-of-fold predictive mean and variance of each real run: shape (runs, 2).
    held_out: Array


def emulate_column(x: Array, runs: TrainingRuns, seed: int) -> Emulated:
    """Fit an emulator to one column's runs. ``x`` holds the features of all the draws.

    Columns that are given the same seed get the same random errors, so their members are paired.
    """
    if not can_fit(runs.values):
        value = runs.values[0] if np.isfinite(runs.values).all() else np.nan
        same = np.full((len(x), MEMBERS), value)
        return Emulated(same, same, np.tile([value, 0 * value], (len(runs.rows), 1)))
    with one_thread():
        return Emulator.fit(x, runs).ensemble(x, runs, np.random.default_rng(seed))


def can_fit(values: Array) -> bool:
    """Return whether the runs are finite, and vary by more than rounding."""
    return bool(np.isfinite(values).all() and np.ptp(values) > 1e-13 * np.abs(values).max())


@dataclass(frozen=True)
class Emulator:
    """The emulator of a standardised output y. The raw output is ``centre + unit × y``."""

    sample: TrainingRuns
    centre: float
    unit: float
    latent: LatentProcess

    @classmethod
    def fit(cls, x: Array, runs: TrainingRuns, *, rough: bool = False) -> "Emulator":
        """Choose a link and fit. The runs must be finite and vary. A ``rough`` fit is quicker."""
        centre, unit = location_and_scale(runs.values)
        sample, x = replace(runs, values=(runs.values - centre) / unit), x[runs.draws]
        kernel, steps = Kernel.at_prior_mode(_groups(x, sample.means)), _STEPS // (1 + 2 * rough)
        latent = LatentProcess.fit(x, sample, kernel, Link(), 0.0, steps)
        if bounded := suggested_link(sample.values, _variances(sample, latent)[1], -centre / unit):
            other = LatentProcess.fit(x, sample, kernel, *bounded, steps)
            precision = 1 / _variances(sample, other)[0]
            error = precision @ (sample.values - _held_out_means(sample, latent)) ** 2
            other_error = precision @ (sample.values - _held_out_means(sample, other)) ** 2
            latent = other if other_error <= error + MIN_IMPROVEMENT else latent
        return cls(sample, centre, unit, latent)

    def ensemble(self, x: Array, runs: TrainingRuns, rng: np.random.Generator) -> Emulated:
        sample, latent = self.sample, self.latent
        etas, held_out = self._paths(x, rng)
        mean, sd = latent.link.mean(held_out.mean(axis=1)), latent.run_sd(held_out.mean(axis=1))
        error = np.minimum(latent.link.mean(held_out).std(axis=1), np.ptp(sample.values))
        held_out = np.column_stack([mean, np.hypot(sd, error)])[sample.position]
        residuals = (sample.values - held_out[:, 0]) / held_out[:, 1]
        missed = 0.0
        if lacks_fit(sample, *held_out.T):
            missed = max(1 - sample.pure_error(sd[sample.position]), 0)
        predicted_means = self.centre + self.unit * held_out[:, 0]
        bootstrap = ResidualBootstrap(runs.values, predicted_means, residuals)
        expectations = bootstrap.bounded(self.centre + self.unit * latent.link.mean(etas))
        spread = self.unit * latent.run_sd(etas)
        if missed:  # lack of fit is variation of the expectation, so members carry it as scatter
            scattered = bootstrap.perturb(expectations, np.sqrt(missed) * spread, rng)
            expectations = bootstrap.bounded(scattered)
        outcomes = expectations
        if missed < 1:
            outcomes = bootstrap.outcomes(expectations, np.sqrt(1 - missed) * spread, rng)
        predicted = np.column_stack([bootstrap.means, (self.unit * held_out[:, 1]) ** 2])
        return Emulated(expectations, outcomes, predicted)

    def _paths(self, x: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the latent sample paths, and out-of-fold predictions at the design points."""
        draws, process = self.sample.draws, self.latent.process
        # Matching the signs to the residuals keeps the errors of scenarios correlated.
        errors = rng.normal(size=(len(draws), MEMBERS))
        errors *= np.where(process.y < process.held_out, -1, 1)[:, None]
        folds, etas = np.arange(len(draws)) % _FOLDS, []
        held_out = np.empty((len(draws), MEMBERS // _FOLDS))
        for fold, own in enumerate(np.split(errors, _FOLDS, axis=1)):
            latent = self.latent.refit(kept := folds != fold, _FOLD_STEPS)
            undersmoothed = replace(latent.process, kernel=latent.process.kernel.undersmoothed())
            etas.append(latent.eta(undersmoothed.paths(latent.with_index(x), own[kept], rng)))
            out = latent.with_index(x[draws[~kept]])
            shift = latent.eta(undersmoothed.mean(out)) - etas[-1][draws[~kept]].mean(axis=1)
            held_out[~kept] = etas[-1][draws[~kept]] + shift[:, None]
        return np.hstack(etas), held_out


def _held_out_means(sample: TrainingRuns, latent: LatentProcess) -> Array:
    """Return the leave-one-out prediction of each run."""
    return latent.link.mean(latent.held_out)[sample.position]


def _variances(sample: TrainingRuns, latent: LatentProcess) -> tuple[Array, Array]:
    means = _held_out_means(sample, latent)
    return variances(sample.values, means, latent.link, np.ones(len(means)))


def _groups(x: Array, y: Array) -> Rows:
    """Assign each input to a relevance group. Screened-out inputs share group 0."""
    varying = np.flatnonzero(np.ptp(x, axis=0) > 0)
    if x.shape[1] <= _FEW_INPUTS or not len(varying):
        return np.arange(x.shape[1])
    chosen = Predictors(x, []).screen(y - y.mean(), _FEW_INPUTS)[0]
    groups = np.zeros(x.shape[1], np.intp)
    groups[varying[chosen]] = 1 + np.arange(len(chosen))
    return groups
