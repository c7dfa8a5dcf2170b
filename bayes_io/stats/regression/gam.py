"""E[y | inputs]: the one regression behind credible intervals, shares, values and comparisons.

1. Screening picks the inputs that get terms of their own (``predictors``).
2. A first fit shows how the noise grows with the mean, and draws are weighted by that (``noise``).
3. If the noise shrinks towards a bound, a log or logit scale is tried too.
4. While the residuals show a pattern, a step, a hinge or interactions are added (``ridges``).

Error on held-out stretches of draws decides 3 and 4, so that correlated draws cannot flatter a fit.
"""

from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from bayes_io.stats.regression.basis import Predictors, bends, standardize, waves
from bayes_io.stats.regression.hinges import HingeSearch
from bayes_io.stats.regression.penalized_fit import AdditiveModel, Link, fit
from bayes_io.stats.regression.variance_function import bounded_scale, variances

Array = NDArray[np.float64]

#: The fall in held-out chi-squared that a change must bring, since it may be the best of many.
WORTHWHILE = 8.0
_MOST_RIDGES, _MOST_STEPS = 6, 20
#: The bends along the fit's own direction.
_CURVE = 8
_LEADING = 4
_DRAWS_FOR_WAVES, _PILOT_DRAWS = 1000, 4000


@dataclass(frozen=True)
class Regression:
    #: Fitted to all the draws, and then without each fold: shape (1 + folds, draws).
    means: Array
    #: Each draw's value in the fit that left it out.
    held_out: Array
    #: In proportion to the inverse variance of each draw's residual.
    precision: Array
    #: The fit at the penalties that would predict best, which is smoother.
    smoothest: Array
    #: The standardised inputs that matter most, a row each.
    leading: Array


_thread_pools = cache(ThreadpoolController)


def one_thread() -> AbstractContextManager[object]:
    """Threads only slow matrices this small, and would make the rounding depend on their number."""
    return _thread_pools().limit(limits=1, user_api="blas")


def regress(y: Array, predictors: Predictors) -> Regression:
    if not len(predictors) or not np.ptp(y):
        weights, folds = predictors.weights, predictors.folds
        sums = np.array([[weights[f] @ (y[f] - y[0]), weights[f].sum()] for f in folds])
        sums = np.vstack([sums.sum(axis=0), sums.sum(axis=0) - sums])
        means = y[0] + np.outer(sums[:, 0] / sums[:, 1], np.ones(len(y)))
        return Regression(
            means, _held_out(means, folds), np.ones(len(y)), means[0], np.empty((0, len(y)))
        )
    centre = y.mean()
    unit = np.abs(y - centre).max()
    unit *= np.std((y - centre) / unit)
    with one_thread():
        search = _Search((y - centre) / unit, predictors, zero=-centre / unit)
        search.choose_scale()
        search.add_ridges()
    means, smoothest = (
        np.clip(centre + unit * x, y.min(), y.max()) for x in (search.means, search.surface.mean)
    )
    held_out = _held_out(means, predictors.folds)
    return Regression(means, held_out, search.precision, smoothest, search.terms.inputs[:_LEADING])


def _held_out(means: Array, folds: list[slice]) -> Array:
    return np.concatenate([row[fold] for row, fold in zip(means[1:], folds, strict=True)])


class _Search:
    """The best surface so far for a standardised response, in whose units 0 lies at ``zero``."""

    def __init__(self, y: Array, predictors: Predictors, zero: float) -> None:
        self.y, self.zero, self.folds, self.weights = y, zero, predictors.folds, predictors.weights
        self.terms = predictors.terms(y)
        self.precision, self.root = np.ones(len(y)), np.sqrt(self.weights)
        zero_fit = AdditiveModel(
            Link(), np.ones((1, len(y))), np.zeros(1, np.intp), *np.zeros((2, 1))
        )
        self.flat = zero_fit.with_terms(self.terms.straight)
        self.surface, self.means = self._pilot(Link(), 0), np.empty(0)

    def _pilot(self, scale: Link, intercept: float) -> AdditiveModel:
        """A rough fit with no bends, enough to rank the draws."""
        step, theta = max(1, len(self.y) // _PILOT_DRAWS), np.r_[intercept, self.flat.theta[1:]]
        thin = np.ascontiguousarray(self.flat.terms[:, ::step])
        start = replace(self.flat, scale=scale, terms=thin, theta=theta)
        found = fit(start, self.y[::step], self.root[::step], [slice(None)], _MOST_STEPS)
        return replace(found.surface, terms=self.flat.terms)

    def _fitted(self, surface: AdditiveModel) -> tuple[AdditiveModel, Array]:
        found = fit(surface, self.y, self.root, self.folds, _MOST_STEPS)
        return found.surface, found.means()

    def _reweigh(self) -> Array:
        """Weigh the draws by their variance about the fit, which is returned by bin."""
        variance, binned = variances(self.y, self.surface.mean, self.surface.scale, self.weights)
        self.precision = 1 / variance
        weights, squares = self.weights / variance, (self.y - self.surface.mean) ** 2
        # So scaled, a sum of squared residuals counts as chi-squared under uneven weights too.
        self.root = np.sqrt(weights / (np.average(weights * squares, weights=self.weights) + 1e-24))
        return binned

    def _error(self, means: Array) -> float:
        held_out = np.clip(_held_out(means, self.folds), 2 * self.y.min(), 2 * self.y.max())
        return float(np.sum((self.root * (self.y - held_out)) ** 2))

    def _adopt_if_better(self, surfaces: list[AdditiveModel]) -> bool:
        fits = [(self._error(means), new, means) for new, means in map(self._fitted, surfaces)]
        fits = [found for found in fits if found[0] < self._error(self.means) - WORTHWHILE]
        if fits:
            _, self.surface, self.means = min(fits, key=lambda found: found[0])
        return bool(fits)

    def _index(self) -> Array:
        """The fit on its own scale, as one standardised row; no row, if it is flat."""
        eta = self.surface.eta(self.surface.theta)
        return (
            (eta - eta.mean())[None] / spread if (spread := eta.std()) > 1e-12 else np.empty((0, 0))
        )

    def choose_scale(self) -> None:
        plain, bounded = self.surface, bounded_scale(self.y, self._reweigh(), self.zero)
        if bounded:  # it ranks the quiet draws better, and so sets the weights for both
            self.surface = self._pilot(*bounded)
            self._reweigh()
        misfits = [np.sum((self.root * (self.y - x.mean)) ** 2) for x in (plain, self.surface)]
        # Outputs often bend along the fit's own direction: a shortfall, a queue near saturation.
        curve = [bends(x, _CURVE) for x in self._index() if len(self.terms.linear) > 1]
        parts = self.terms.bent + curve * bool(self.terms.bent)
        self.surface, self.means = self._fitted(self.surface.with_terms(parts))
        if bounded and misfits[0] < misfits[1] - WORTHWHILE / 2:
            self._adopt_if_better([self._on_same_terms(plain)])

    def _on_same_terms(self, pilot: AdditiveModel) -> AdditiveModel:
        theta = np.r_[pilot.theta, np.zeros(len(self.surface.theta) - len(pilot.theta))]
        penalties = np.r_[pilot.penalties, self.surface.penalties[len(pilot.penalties) :]]
        return replace(self.surface, scale=pilot.scale, theta=theta, penalties=penalties)

    def add_ridges(self) -> None:
        inputs, index = self.terms.inputs, self._index()
        if not len(inputs) or not len(index) or not self.terms.bent:
            return
        axes = np.vstack([np.ones(len(self.y)), index, self.terms.linear])
        scan = HingeSearch(axes, len(inputs))
        self.surface, interacts = replace(self.surface, axes=axes), len(self.y) < _DRAWS_FOR_WAVES
        while len(self.surface.ridges) < _MOST_RIDGES:
            (tried, promise), ridges = (
                scan.starts(self.surface, self.y, self.root),
                self.surface.ridges,
            )
            if promise > 3 * WORTHWHILE and not interacts and len(inputs) > 1:
                tried.append(self.surface.with_terms(waves(inputs)))
            if not self._adopt_if_better(tried):
                return
            interacts |= self.surface.ridges == ridges
            self._reweigh()
            self.surface, self.means = self._fitted(self.surface)
            if self.surface.ridges != ridges and np.ptp(row := self.surface.last_ridge()):
                # A ridge may then build on earlier ones, as "both a and b" does on two steps.
                self.surface = self.surface.with_axis(standardize(row[:, None])[:, 0])
                scan = HingeSearch(
                    self.surface.axes, len(inputs), len(self.surface.axes) - len(axes)
                )
