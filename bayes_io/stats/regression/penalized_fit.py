"""A response surface, and its penalised least-squares fit.

On a scale (plain, log or logit) it is a sum of linear terms and of *ridges*: steps and hinges along
directions of their own, as in projection pursuit. It is fitted by Gauss-Newton steps. Each group of
terms has a penalty, which the Fellner-Schall update moves towards the restricted likelihood's peak.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.special import expit

Array = NDArray[np.float64]

#: With ridges, a step that lowers chi-squared by less than this cannot matter to any interval.
_SETTLED = 2.0
#: Keeps a system solvable when terms are collinear, as the parts of a simplex are.
_JITTER = 1e-9
#: The penalty on a ridge's parameters, which stops a step from growing sharper without end.
_RIDGE_PENALTY = 1e-4
#: Where the search for a penalty starts.
FIRST_PENALTY = 10.0
#: Intervals want less smoothing than predictions do, so the last fit has penalties this much lower.
_UNDERSMOOTH = 5.0


class Link(NamedTuple):
    """The mean is ``start + span × h(η)``, where h is the identity, exp or the logistic."""

    kind: str = "plain"
    start: float = 0.0
    span: float = 1.0

    def mean(self, eta: Array) -> Array:
        if self.kind == "plain":
            return eta
        h = expit(eta) if self.kind == "logit" else np.exp(np.minimum(eta, 30))
        return self.start + self.span * h

    def slope(self, mean: Array) -> Array | float:
        if self.kind == "plain":
            return 1.0
        h = (mean - self.start) / self.span
        return self.span * (h * (1 - h) if self.kind == "logit" else h)


def ridge(is_step: bool, u: Array) -> Array:
    return expit(u) if is_step else np.maximum(u, 0) + np.log1p(np.exp(-np.abs(u)))


@dataclass(frozen=True)
class AdditiveModel:
    scale: Link
    terms: Array
    groups: NDArray[np.intp]
    #: The terms' coefficients; then for each ridge its height, and its weights on ``axes``.
    theta: Array
    #: By group.
    penalties: Array
    #: The rows that a ridge's direction combines, the first of which is 1.
    axes: Array = field(default_factory=lambda: np.empty((0, 0)))
    #: For each ridge, whether it is a step.
    ridges: tuple[bool, ...] = ()

    def with_terms(self, parts: list[Array]) -> "AdditiveModel":
        """With more groups of terms, whose coefficients start at 0."""
        sizes, at = list(map(len, parts)), len(self.terms)
        return replace(
            self,
            terms=np.vstack([self.terms, *parts]),
            groups=np.r_[
                self.groups,
                len(self.penalties) + np.repeat(np.arange(len(parts)), np.array(sizes, int)),
            ],
            theta=np.insert(self.theta, at, np.zeros(sum(sizes))),
            penalties=np.r_[self.penalties, np.full(len(parts), FIRST_PENALTY)],
        )

    def with_axis(self, row: Array) -> "AdditiveModel":
        """With one more axis, of which the ridges so far take nothing."""
        ends = len(self.terms) + (1 + len(self.axes)) * np.arange(1, len(self.ridges) + 1)
        return replace(self, axes=np.vstack([self.axes, row]), theta=np.insert(self.theta, ends, 0))

    def last_ridge(self) -> Array:
        is_step, _, u = self._ridges(self.theta)[-1]
        return ridge(is_step, u)

    def _ridges(self, theta: Array, draws: slice = slice(None)) -> list[tuple[bool, Array, Array]]:
        if not self.ridges:
            return []
        parts = np.split(theta[..., len(self.terms) :], len(self.ridges), axis=-1)
        return [
            (x, p[..., :1], p[..., 1:] @ self.axes[:, draws])
            for x, p in zip(self.ridges, parts, strict=True)
        ]

    def eta(self, theta: Array) -> Array:
        """For one set of parameters, or a row for each of several."""
        eta = theta[..., : len(self.terms)] @ self.terms
        for is_step, height, u in self._ridges(theta):
            eta += height * ridge(is_step, u)
        return eta

    @cached_property
    def mean(self) -> Array:
        return self.scale.mean(self.eta(self.theta))

    @property
    def penalty(self) -> Array:
        """By parameter."""
        rest = np.full(len(self.theta) - len(self.terms), _RIDGE_PENALTY)
        return np.concatenate([self.penalties[self.groups], rest])

    def jacobian(self, root: Array, draws: slice = slice(None)) -> Array:
        """Of the mean times ``root``: shape (parameters, draws)."""
        factor, axes = root[draws] * self.scale.slope(self.mean[draws]), self.axes[:, draws]
        rows = np.empty((len(self.theta), len(factor)))
        np.multiply(self.terms[:, draws], factor, out=rows[: (at := len(self.terms))])
        for is_step, height, u in self._ridges(self.theta, draws):
            rows[at], rise = factor * ridge(is_step, u), expit(u)
            rise = factor * height * (rise * (1 - rise) if is_step else rise)
            rows[at + 1 : (at := at + 1 + len(axes))] = axes * rise
        return rows


class Fitted(NamedTuple):
    """A surface, with the normal equations of its last step: by fold, and about ``origin``."""

    surface: AdditiveModel
    origin: Array
    grams: Array
    scores: Array

    def means(self) -> Array:
        """From all the draws, and then without each fold: shape (1 + folds, draws).

        Each is one Newton step, which on the plain scale with no ridges is exact. What the
        penalties took away is smoothed and put back (Tukey's twicing), since no error bar would
        show that bias.
        """
        surface, gram, score = self.surface, self.grams.sum(axis=0), self.scores.sum(axis=0)
        penalty = surface.penalty / _UNDERSMOOTH
        smoothed = np.where(np.arange(len(penalty)) < len(surface.terms), penalty, 0)
        gram += np.diag(penalty + _JITTER * (np.diag(gram) + 1))
        score -= penalty * self.origin
        thetas = []
        for system, pull in [
            (gram, score),
            *zip(gram - self.grams, score - self.scores, strict=True),
        ]:
            factor = _factor(system)
            theta = self.origin + _solve(factor, pull)
            thetas.append(theta + _solve(factor, smoothed * theta))
        return surface.scale.mean(surface.eta(np.array(thetas)))


def fit(surface: AdditiveModel, y: Array, root: Array, folds: list[slice], steps: int) -> Fitted:
    """``root`` holds the square roots of the weights, which should be inverse variances."""
    damping = 0.0
    for _ in range(steps):
        origin, residual = surface.theta, root * (y - surface.mean)
        jacobians = ((surface.jacobian(root, fold), residual[fold]) for fold in folds)
        grams, scores = map(np.array, zip(*((j @ j.T, j @ r) for j, r in jacobians), strict=True))
        gram, score = grams.sum(axis=0), scores.sum(axis=0)
        surface = replace(surface, penalties=_penalties(surface, gram, score, residual))
        penalty = surface.penalty
        before = after = residual @ residual + penalty @ origin**2
        for _ in range(8):  # Levenberg and Marquardt's damping, until the step is downhill
            system = gram + np.diag(penalty + (damping + _JITTER) * (np.diag(gram) + 1))
            moved = replace(
                surface, theta=origin + _solve(_factor(system), score - penalty * origin)
            )
            if (
                trial := np.sum((root * (y - moved.mean)) ** 2) + penalty @ moved.theta**2
            ) <= before:
                surface, after, damping = moved, trial, damping / 10
                break
            damping = max(10 * damping, 1e-5)
        if surface.ridges:
            if before - after < _SETTLED * after / len(y):
                break
        elif surface.scale.kind == "plain" or _is_short(surface.eta(surface.theta - origin)):
            break
    return Fitted(surface, origin, grams, scores)


def _is_short(step: Array) -> bool:
    """Whether a log or logit scale is nearly straight over a step in η, for nearly all the draws.

    The gain in fit is no guide: towards a bound it is small however far there is to go.
    """
    return bool(np.mean(np.abs(step) > 0.15) < 0.01)


def _penalties(surface: AdditiveModel, gram: Array, score: Array, residual: Array) -> Array:
    penalties, penalty, groups = surface.penalties, surface.penalty, surface.groups
    target, squares, count = score + gram @ surface.theta, residual @ residual, len(groups)
    jitter = _JITTER * (np.diag(gram) + 1)
    for _ in range(3):
        penalty[:count] = penalties[groups]
        factor = _factor(gram + np.diag(penalty + jitter))
        theta, root = _solve(factor, target), lapack.dtrtri(factor, lower=True)[0]
        df, step = 1 - (penalty + jitter) * np.einsum("ij,ij->j", root, root), theta - surface.theta
        left = max(squares - step @ (2 * score - gram @ step), 1e-12 * squares)
        dispersion = left / max(len(residual) - df.sum(), 1)
        own_df = np.bincount(groups, df[:count], len(penalties))
        sizes = np.bincount(groups, theta[:count] ** 2, len(penalties))
        penalties = np.clip(dispersion * own_df / (sizes + 1e-12), 1e-8, 1e8)
        penalties[0] = 0
    return penalties


# LAPACK directly: these systems are small and many, so SciPy's checks would cost more than they do.
def _factor(system: Array) -> Array:
    return lapack.dpotrf(system, lower=True)[0]


def _solve(factor: Array, vector: Array) -> Array:
    return lapack.dpotrs(factor, vector, lower=True)[0]
