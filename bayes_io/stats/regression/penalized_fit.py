"""An additive model with a link function, and its penalised least-squares fit.

The linear predictor is a sum of basis terms and of *ridge functions*: smooth steps and hinges along
fitted directions, as in projection pursuit regression. It is fitted by Gauss-Newton iterations with
Levenberg-Marquardt damping. Each group of terms has a smoothing penalty, which the Fellner-Schall
update moves towards its restricted maximum likelihood (REML) estimate.

The undersmoothing factor and the convergence limits are our own, calibrated on the responses in
``validation/responses.py``.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import expit

from bayes_io.arrays import Array, Rows
from bayes_io.stats.linalg import cholesky, solve

#: With ridge functions, an iteration that lowers chi-squared by less than this ends the fit.
_CONVERGED = 2.0
#: Keeps a system solvable when terms are collinear, as the parts of a simplex are.
_JITTER = 1e-9
#: The penalty on a ridge's parameters, which stops a threshold from sharpening without end.
_RIDGE_PENALTY = 1e-4
#: Where the search for a penalty starts.
FIRST_PENALTY = 10.0
#: Intervals want less smoothing than predictions do, so the last fit has penalties this much lower.
_UNDERSMOOTH = 5.0


class Link(NamedTuple):
    """An inverse link. The mean is ``start + span × h(η)``, for h the identity, exp or logistic."""

    kind: str = "identity"
    start: float = 0.0
    span: float = 1.0

    def mean(self, eta: Array) -> Array:
        if self.kind == "identity":
            return eta
        h = expit(eta) if self.kind == "logit" else np.exp(np.minimum(eta, 30))
        return self.start + self.span * h

    def slope(self, mean: Array) -> Array | float:
        if self.kind == "identity":
            return 1.0
        h = (mean - self.start) / self.span
        return self.span * (h * (1 - h) if self.kind == "logit" else h)


def ridge(is_step: bool, u: Array) -> Array:
    """Evaluate a smooth step (the logistic function) or a smooth hinge (softplus)."""
    return expit(u) if is_step else np.maximum(u, 0) + np.log1p(np.exp(-np.abs(u)))


@dataclass(frozen=True)
class AdditiveModel:
    link: Link
    terms: Array
    groups: Rows
    #: The terms' coefficients; then for each ridge its height, and its weights on ``axes``.
    theta: Array
    #: One for each group of terms.
    penalties: Array
    #: The variables that a ridge function's direction combines. The first is a row of ones.
    axes: Array = field(default_factory=lambda: np.empty((0, 0)))
    #: For each ridge function, whether it is a smooth step (True) or a smooth hinge (False).
    ridges: tuple[bool, ...] = ()

    def with_terms(self, parts: list[Array]) -> "AdditiveModel":
        """Add groups of terms, whose coefficients start at 0."""
        sizes, at = list(map(len, parts)), len(self.terms)
        new_groups = len(self.penalties) + np.repeat(np.arange(len(parts)), np.array(sizes, int))
        return replace(
            self,
            terms=np.vstack([self.terms, *parts]),
            groups=np.r_[self.groups, new_groups],
            theta=np.insert(self.theta, at, np.zeros(sum(sizes))),
            penalties=np.r_[self.penalties, np.full(len(parts), FIRST_PENALTY)],
        )

    def with_axis(self, row: Array) -> "AdditiveModel":
        """Add a variable for directions, with a weight of 0 in the existing ridge functions."""
        ends = len(self.terms) + (1 + len(self.axes)) * np.arange(1, len(self.ridges) + 1)
        return replace(self, axes=np.vstack([self.axes, row]), theta=np.insert(self.theta, ends, 0))

    def last_ridge(self) -> Array:
        is_step, _, u = self._ridges(self.theta)[-1]
        return ridge(is_step, u)

    def _ridges(self, theta: Array, draws: slice = slice(None)) -> list[tuple[bool, Array, Array]]:
        if not self.ridges:
            return []
        parts = np.split(theta[..., len(self.terms) :], len(self.ridges), axis=-1)
        axes = self.axes[:, draws]
        return [(x, p[..., :1], p[..., 1:] @ axes) for x, p in zip(self.ridges, parts, strict=True)]

    def eta(self, theta: Array) -> Array:
        """Return the linear predictor for one set of parameters, or a row for each of several."""
        eta = theta[..., : len(self.terms)] @ self.terms
        for is_step, height, u in self._ridges(theta):
            eta += height * ridge(is_step, u)
        return eta

    @cached_property
    def mean(self) -> Array:
        return self.link.mean(self.eta(self.theta))

    @property
    def penalty(self) -> Array:
        """The penalty on each parameter."""
        rest = np.full(len(self.theta) - len(self.terms), _RIDGE_PENALTY)
        return np.concatenate([self.penalties[self.groups], rest])

    def jacobian(self, root_weights: Array, draws: slice = slice(None)) -> Array:
        """Return the Jacobian of the weighted mean, with shape (parameters, draws)."""
        factor, axes = root_weights[draws] * self.link.slope(self.mean[draws]), self.axes[:, draws]
        rows = np.empty((len(self.theta), len(factor)))
        np.multiply(self.terms[:, draws], factor, out=rows[: (at := len(self.terms))])
        for is_step, height, u in self._ridges(self.theta, draws):
            rows[at], rise = factor * ridge(is_step, u), expit(u)
            rise = factor * height * (rise * (1 - rise) if is_step else rise)
            rows[at + 1 : (at := at + 1 + len(axes))] = axes * rise
        return rows


class Fitted(NamedTuple):
    """A fitted model, with each fold's normal equations, linearised about ``origin``."""

    model: AdditiveModel
    origin: Array
    grams: Array
    scores: Array

    def means(self) -> Array:
        """Return fitted means from all draws, and then without each fold: shape (1 + folds, draws).

        Each is one Newton step, which is exact for the identity link with no ridge functions. The
        residuals are smoothed once more and added back (Tukey's twicing), since no error bar would
        show the bias of smoothing.
        """
        model, gram, score = self.model, self.grams.sum(axis=0), self.scores.sum(axis=0)
        penalty = model.penalty / _UNDERSMOOTH
        smoothed = np.where(np.arange(len(penalty)) < len(model.terms), penalty, 0)
        gram += np.diag(penalty + _JITTER * (np.diag(gram) + 1))
        score -= penalty * self.origin
        thetas = []
        without_each_fold = zip(gram - self.grams, score - self.scores, strict=True)
        for system, gradient in [(gram, score), *without_each_fold]:
            factor = cholesky(system)
            theta = self.origin + solve(factor, gradient)
            thetas.append(theta + solve(factor, smoothed * theta))
        return model.link.mean(model.eta(np.array(thetas)))


def fit(
    model: AdditiveModel, y: Array, root_weights: Array, folds: list[slice], steps: int
) -> Fitted:
    """Fit ``model`` to ``y``. The weights should be inverse variances."""
    damping = 0.0
    for _ in range(steps):
        origin, residual = model.theta, root_weights * (y - model.mean)
        jacobians = ((model.jacobian(root_weights, fold), residual[fold]) for fold in folds)
        grams, scores = map(np.array, zip(*((j @ j.T, j @ r) for j, r in jacobians), strict=True))
        gram, score = grams.sum(axis=0), scores.sum(axis=0)
        model = replace(model, penalties=_penalties(model, gram, score, residual))
        penalty = model.penalty
        before = after = residual @ residual + penalty @ origin**2
        for _ in range(8):  # Levenberg and Marquardt's damping, until the objective falls
            system = gram + np.diag(penalty + (damping + _JITTER) * (np.diag(gram) + 1))
            moved = replace(model, theta=origin + solve(cholesky(system), score - penalty * origin))
            trial = np.sum((root_weights * (y - moved.mean)) ** 2) + penalty @ moved.theta**2
            if trial <= before:
                model, after, damping = moved, trial, damping / 10
                break
            damping = max(10 * damping, 1e-5)
        if model.ridges:
            if before - after < _CONVERGED * after / len(y):
                break
        elif model.link.kind == "identity" or _is_short(model.eta(model.theta - origin)):
            break
    return Fitted(model, origin, grams, scores)


def _is_short(step: Array) -> bool:
    """Return whether the link is nearly linear over a step in η, for nearly all the draws.

    The fall in the objective cannot show convergence, because near a bound it is always small.
    """
    return bool(np.mean(np.abs(step) > 0.15) < 0.01)


def _penalties(model: AdditiveModel, gram: Array, score: Array, residual: Array) -> Array:
    """Apply three Fellner-Schall updates to the smoothing penalties."""
    penalties, penalty, groups = model.penalties, model.penalty, model.groups
    target, squares, count = score + gram @ model.theta, residual @ residual, len(groups)
    jitter = _JITTER * (np.diag(gram) + 1)
    for _ in range(3):
        penalty[:count] = penalties[groups]
        factor = cholesky(gram + np.diag(penalty + jitter))
        theta, inverse_factor = solve(factor, target), lapack.dtrtri(factor, lower=True)[0]
        df = 1 - (penalty + jitter) * np.einsum("ij,ij->j", inverse_factor, inverse_factor)
        step = theta - model.theta
        left = max(squares - step @ (2 * score - gram @ step), 1e-12 * squares)
        dispersion = left / max(len(residual) - df.sum(), 1)
        own_df = np.bincount(groups, df[:count], len(penalties))
        sizes = np.bincount(groups, theta[:count] ** 2, len(penalties))
        penalties = np.clip(dispersion * own_df / (sizes + 1e-12), 1e-8, 1e8)
        penalties[0] = 0
    return penalties
