"""E[y | inputs] by a generalised additive model (GAM), with forward selection of extra terms.

This one regression serves credible intervals, Sobol' indices, comparisons and values of
information.

1. Screening picks the inputs that get splines and products of their own (``basis``).
2. A pilot fit estimates the variance function, which weights the draws (``variance_function``).
3. If the variance vanishes towards a bound, a log or logit link is tried too.
4. With many inputs, their weak curvature and interactions are added (``weak_effects``).
5. While the residuals show a pattern, a step, a hinge or tensor products are added (``hinges``).

Blocked cross-validation decides 3 to 5, so that correlated draws cannot cause overfitting. The
order of this search and its thresholds are our own, calibrated on ``validation/responses.py``.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_io.arrays import Array
from bayes_io.stats.linalg import one_thread
from bayes_io.stats.monte_carlo.design import kish_size
from bayes_io.stats.regression.basis import (
    Predictors,
    location_and_scale,
    spline_basis,
    standardize,
    tensor_products,
)
from bayes_io.stats.regression.hinges import HingeSearch
from bayes_io.stats.regression.penalized_fit import AdditiveModel, Link, fit
from bayes_io.stats.regression.variance_function import suggested_link, variances
from bayes_io.stats.regression.weak_effects import WeakEffects

#: The fall in held-out chi-squared that a change must bring, since it may be the best of many.
MIN_IMPROVEMENT = 8.0
_MOST_RIDGES, _MOST_STEPS = 6, 20
#: The knots of the spline in the fitted linear predictor.
_INDEX_KNOTS = 8
_LEADING = 4
_DRAWS_FOR_TENSORS, _PILOT_DRAWS = 1000, 4000


@dataclass(frozen=True)
class Regression:
    #: Fitted to all the draws, and then without each fold: shape (1 + folds, draws).
    means: Array
    folds: list[slice]
    #: Proportional to the inverse variance of each draw's residual.
    precision: Array
    #: The fit at the penalties that would predict best, which is smoother.
    smoothest: Array
    #: The standardised inputs that matter most, a row each.
    leading: Array
    #: Whether more inputs matter than can have terms of their own.
    wide: bool = False

    @cached_property
    def held_out(self) -> Array:
        """Each draw's value in the fit that left it out."""
        return _held_out(self.means, self.folds)

    def unstandardized(self, y: Array, centre: float, unit: float) -> "Regression":
        """Turn a fit to ``(y - centre) / unit`` into one that lies within the range of ``y``."""
        with np.errstate(over="ignore"):  # what overflows is beyond that range
            means = np.clip(centre + unit * self.means, y.min(), y.max())
            smoothest = np.clip(centre + unit * self.smoothest, y.min(), y.max())
        return replace(self, means=means, smoothest=smoothest)


def regress(y: Array, predictors: Predictors) -> Regression:
    """Fit the GAM to one response. Fitted values are kept within the range of ``y``."""
    weights, folds = predictors.weights, predictors.folds
    if not len(predictors) or not np.ptp(y):
        sums = np.array([[weights[f] @ (y[f] - y[0]), weights[f].sum()] for f in folds])
        sums = np.vstack([sums.sum(axis=0), sums.sum(axis=0) - sums])
        means = y[0] + np.outer(sums[:, 0] / sums[:, 1], np.ones(len(y)))
        return Regression(means, folds, np.ones(len(y)), means[0], np.empty((0, len(y))))
    centre, unit = location_and_scale(y)
    with one_thread():
        search = _ModelSearch((y - centre) / unit, predictors, zero=-centre / unit)
        search.choose_link()
        search.add_weak_effects(predictors)
        search.add_ridges()
    leading, wide = search.terms.inputs[:_LEADING], search.terms.wide
    best = Regression(search.means, folds, search.precision, search.model.mean, leading, wide)
    return best.unstandardized(y, centre, unit)


def _held_out(means: Array, folds: list[slice]) -> Array:
    return np.concatenate([row[fold] for row, fold in zip(means[1:], folds, strict=True)])


class _ModelSearch:
    """The best model so far for a standardised response. The raw response's 0 is at ``zero``."""

    def __init__(self, y: Array, predictors: Predictors, zero: float) -> None:
        self.y, self.zero, self.folds, self.weights = y, zero, predictors.folds, predictors.weights
        self.terms = predictors.terms(y)
        self.precision, self.root_weights = np.ones(len(y)), np.sqrt(self.weights)
        intercept, group = np.ones((1, len(y))), np.zeros(1, np.intp)
        zero_fit = AdditiveModel(Link(), intercept, group, theta=np.zeros(1), penalties=np.zeros(1))
        self.flat = zero_fit.with_terms(self.terms.parametric)
        self.model, self.means = self._pilot(Link(), 0), np.empty(0)

    def _pilot(self, link: Link, intercept: float) -> AdditiveModel:
        """Fit the parametric terms alone, which is enough to rank the draws."""
        step, theta = max(1, len(self.y) // _PILOT_DRAWS), np.r_[intercept, self.flat.theta[1:]]
        thin = np.ascontiguousarray(self.flat.terms[:, ::step])
        start = replace(self.flat, link=link, terms=thin, theta=theta)
        pilot = fit(start, self.y[::step], self.root_weights[::step], [slice(None)], _MOST_STEPS)
        return replace(pilot.model, terms=self.flat.terms)

    def _fitted(self, model: AdditiveModel) -> tuple[AdditiveModel, Array]:
        fitted = fit(model, self.y, self.root_weights, self.folds, _MOST_STEPS)
        return fitted.model, fitted.means()

    def _reweigh(self) -> Array:
        """Weight the draws by their inverse residual variance, and return the variance by bin."""
        variance, binned = variances(self.y, self.model.mean, self.model.link, self.weights)
        self.precision = 1 / variance
        weights, squares = self.weights / variance, (self.y - self.model.mean) ** 2
        # With this scaling the weighted sum of squares is chi-squared, for uneven weights too.
        dispersion = np.average(weights * squares, weights=self.weights) + 1e-24
        self.root_weights = np.sqrt(weights / dispersion)
        return binned

    def _misfit(self, fitted: Array) -> float:
        return float(np.sum((self.root_weights * (self.y - fitted)) ** 2))

    def _error(self, means: Array) -> float:
        held_out = np.clip(_held_out(means, self.folds), 2 * self.y.min(), 2 * self.y.max())
        return self._misfit(held_out)

    def _adopt_if_better(self, models: list[AdditiveModel]) -> bool:
        fits = [(self._error(means), new, means) for new, means in map(self._fitted, models)]
        fits = [trial for trial in fits if trial[0] < self._error(self.means) - MIN_IMPROVEMENT]
        if fits:
            _, self.model, self.means = min(fits, key=lambda trial: trial[0])
        return bool(fits)

    def _refit(self) -> None:
        """Fit again with new weights, unless a ridge function makes that fit diverge."""
        self._reweigh()
        model, means = self._fitted(self.model)
        if self._error(means) < self._error(self.means) + MIN_IMPROVEMENT:
            self.model, self.means = model, means

    def _index_curve(self) -> list[Array]:
        """Return a single-index term, for outputs like a shortfall or a queue near saturation."""
        return [spline_basis(x, _INDEX_KNOTS) for x in self._index()]

    def _index(self) -> Array:
        """Return the standardised linear predictor as one row, or no row if it is constant."""
        eta = self.model.eta(self.model.theta)
        spread = eta.std()
        return (eta - eta.mean())[None] / spread if spread > 1e-12 else np.empty((0, 0))

    def choose_link(self) -> None:
        identity, bounded = self.model, suggested_link(self.y, self._reweigh(), self.zero)
        if bounded:  # it ranks the low-variance draws better, so it sets both fits' weights
            self.model = self._pilot(*bounded)
            self._reweigh()
        identity_misfit, misfit = self._misfit(identity.mean), self._misfit(self.model.mean)
        curve = self._index_curve() if len(self.terms.linear) > 1 else []
        parts = self.terms.splines + curve if self.terms.splines else []
        self.model, self.means = self._fitted(self.model.with_terms(parts))
        if bounded and identity_misfit < misfit - MIN_IMPROVEMENT / 2:
            self._adopt_if_better([self._on_same_terms(identity)])

    def _on_same_terms(self, pilot: AdditiveModel) -> AdditiveModel:
        theta = np.r_[pilot.theta, np.zeros(len(self.model.theta) - len(pilot.theta))]
        penalties = np.r_[pilot.penalties, self.model.penalties[len(pilot.penalties) :]]
        return replace(self.model, link=pilot.link, theta=theta, penalties=penalties)

    def add_weak_effects(self, predictors: Predictors) -> None:
        inputs = predictors.many(self.y)
        if not len(inputs):
            return
        slope = self.model.link.slope(self.model.mean) + np.full(len(self.y), 1e-100)
        weights, residuals = (self.root_weights * slope) ** 2, (self.y - self.means) / slope
        # The tests average over the draws. If a few dominate, as for a rare event, the matrix of
        # pairs has low rank whatever the response, and would always seem to show a pattern.
        scores = standardize((weights * residuals[0])[:, None])
        if not scores.size or kish_size(scores[:, 0] ** 2) < len(inputs) / 2:
            return
        rows = standardize(WeakEffects(inputs, weights).predictions(residuals, self.folds).T).T
        if len(rows) and self._adopt_if_better([self.model.with_terms([rows])]):
            self._adopt_if_better([self.model.with_terms(self._index_curve())])
            self._refit()

    def add_ridges(self) -> None:
        inputs, index = self.terms.inputs, self._index()
        if not len(inputs) or not len(index) or not self.terms.splines:
            return
        axes = np.vstack([np.ones(len(self.y)), index, self.terms.linear])
        scan = HingeSearch(axes, len(inputs))
        self.model, interacts = replace(self.model, axes=axes), len(self.y) < _DRAWS_FOR_TENSORS
        while len(self.model.ridges) < _MOST_RIDGES:
            tried, best_score = scan.starts(self.model, self.y, self.root_weights)
            ridges = self.model.ridges
            if best_score > 3 * MIN_IMPROVEMENT and not interacts and len(inputs) > 1:
                tried.append(self.model.with_terms(tensor_products(inputs)))
            if not self._adopt_if_better(tried):
                return
            interacts |= self.model.ridges == ridges
            self._refit()
            if self.model.ridges != ridges and np.ptp(row := self.model.last_ridge()):
                # Later ridge functions may combine earlier ones, as "a and b" combines two steps.
                self.model = self.model.with_axis(standardize(row[:, None])[:, 0])
                scan = HingeSearch(self.model.axes, len(inputs), len(self.model.axes) - len(axes))
