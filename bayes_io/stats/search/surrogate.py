"""A Gaussian process for runs that share their random numbers within each round.

A candidate's mean is its expected output, plus an effect of its round that varies smoothly with the
settings, plus independent noise (Pearce, Poloczek and Branke, 2022). Each part is a sum of fixed
kernels, whose variances the Fellner-Schall update moves to their restricted likelihood estimates.

Points are in units of the trust region, about its centre.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayes_io.arrays import Array, Rows
from bayes_io.stats.emulation.gaussian_process import matern
from bayes_io.stats.linalg import cholesky, inverse, solve

_ITERATIONS = 8
#: The prior variances of the intercept, and of a value that is missing.
_INTERCEPT, _MISSING = 1e4, 1e8
_JITTER = 1e-5
#: Values further from their round's median than this many typical distances are drawn in.
_OUTLYING = 4.0
#: A weak prior on each variance: its weight in observations, and its value for the expected output
#: and for noise. It keeps the surface from going flat, which would halt the search.
_PRIOR_WEIGHT, _PRIOR_SURFACE, _PRIOR_NOISE = 0.02, 1.0, 0.001


def kernels(a: Array, b: Array, ordered: int) -> Array:
    """Return slopes, squares, products, a curve in each coordinate, and a joint Matérn kernel.

    The coordinates after the ``ordered`` ones mark levels. Their effects do not fade as the region
    shrinks, so they have a kernel of their own.
    """
    count, levels = a.shape[1], a[:, ordered:] @ b[:, ordered:].T
    linear, squares = a @ b.T / count, a**2 @ b.T**2 / count
    curves = sum(np.exp(-((x[:, None] - y) ** 2)) for x, y in zip(a.T, b.T, strict=True))
    joint = matern(a / np.sqrt(count), b / np.sqrt(count))[0]
    return np.array([linear, squares, linear**2 - squares / count, levels, curves / count, joint])


class Observations(NamedTuple):
    points: Array
    #: Shape (points, outputs).
    means: Array
    rounds: Rows
    #: The number of runs behind each mean.
    runs: Rows

    @property
    def sound(self) -> Array:
        """The points that did not fail."""
        return self.points[~np.isnan(self.means[:, 0])]


@dataclass(frozen=True)
class Surrogate:
    """The posterior of one expected output."""

    #: The variance of each of the ``kernels``.
    variances: Array
    factor: Array
    weights: Array
    centre: float
    unit: float

    @classmethod
    def fit(cls, seen: Observations, y: Array, own: Array) -> "Surrogate":
        """Fit ``y``, which may hold NaN. ``own`` is the ``kernels`` among the points."""
        known = np.isfinite(y)
        z = np.zeros(len(y))
        z[known], centre, unit = _standardized(y[known], seen.rounds[known], seen.points[known])
        per_run, count = seen.runs.mean() / seen.runs, len(own)
        same = np.equal.outer(seen.rounds, seen.rounds) * per_run
        noise = [same, same * own[0], same * own[-1], np.diag(per_run), 0 * same, 0 * same]
        parts = np.concatenate([own, noise])
        fixed = _INTERCEPT + np.diag(np.where(known, _JITTER, _MISSING))
        prior = np.repeat([_PRIOR_SURFACE, _PRIOR_NOISE], [count, len(noise)])
        variances = np.full(len(parts), 0.3)
        variances[count] = max(z.var(), 0.3)
        for step in range(_ITERATIONS):
            inverted = inverse(cholesky(fixed + np.tensordot(variances, parts, 1)))
            alpha = inverted @ z
            sizes = variances**2 * (parts @ alpha @ alpha)
            df = variances * np.tensordot(parts, inverted)
            if step == _ITERATIONS // 2 - 1:  # noise may grow with the distance from the best value
                fitted = np.tensordot(variances[:count], own, 1) @ alpha
                fitted -= np.median(fitted[np.argsort(np.sum(seen.points**2, axis=1))[:5]])
                parts[-2:] = same * np.outer(fitted, fitted), np.diag(per_run * fitted**2)
            variances = (sizes + _PRIOR_WEIGHT * prior) / (np.maximum(df, 0) + _PRIOR_WEIGHT)
        factor = cholesky(fixed + np.tensordot(variances, parts, 1))
        return cls(variances[: len(own)], factor, solve(factor, z), centre, unit)

    def _covariance(self, between: Array) -> Array:
        return _INTERCEPT + np.tensordot(self.variances, between, 1)

    def mean(self, to_seen: Array) -> Array:
        """Predict from the ``kernels`` between new points and the observed ones."""
        return self.centre + self.unit * self._covariance(to_seen) @ self.weights

    def covariance(self, to_seen: Array, among: Array) -> Array:
        """Return the posterior covariance of new points, given their ``kernels`` too."""
        with_seen = self._covariance(to_seen).T
        reduced = linalg.solve_triangular(self.factor, with_seen, lower=True, check_finite=False)
        return self.unit**2 * (self._covariance(among) - reduced.T @ reduced)


def _standardized(y: Array, rounds: Rows, points: Array) -> tuple[Array, float, float]:
    """Return y in units of its spread within rounds, with outliers drawn in; its centre and unit.

    Settings far from the best can give values so bad that they would spoil the fit. Large values
    near the centre set the unit, so that a rare loss still counts in full.
    """
    level = np.empty(len(y))
    for label in np.unique(rounds):
        level[rounds == label] = np.median(y[rounds == label])
    within, centre = y - level, float(np.median(y))
    near = np.argsort(np.sum(points**2, axis=1))[: max(len(y) // 3, 2)]
    typical = max(np.median(np.abs(within)), within[near].std(), 1e-3 * y.std())
    unit = float(typical or 1e-9 * abs(centre) or 1e-9)
    beyond = np.maximum(np.abs(within) / unit - _OUTLYING, 0)
    return (y - centre) / unit - np.sign(within) * (beyond - np.log1p(beyond)), centre, unit
