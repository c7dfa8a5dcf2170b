"""One fit for many responses that move together: reduced-rank regression (Izenman, 1975).

The responses are projected on a common basis, and the projection's singular vectors combine them
into a few components with little noise. Each component gets a GAM, and each response is then a
weighted least-squares combination of those fits. A response whose residuals still show a pattern
is left to a GAM of its own.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from bayes_io.arrays import Array
from bayes_io.stats.linalg import cholesky, one_thread, solve
from bayes_io.stats.regression.basis import (
    Predictors,
    location_and_scale,
    spline_basis,
    standardize,
)
from bayes_io.stats.regression.gam import Regression, regress
from bayes_io.stats.regression.penalized_fit import Link
from bayes_io.stats.regression.variance_function import variances

#: Fewer responses than this gain too little from a joint fit.
FEWEST_RESPONSES = 8
_MOST_COMPONENTS = 12
_KNOTS = 10
_DRAWS_PER_INPUT = 20
#: The chance that a response which the components do describe is sent to its own GAM.
_FALSE_MISFIT = 0.02
#: A misfit below this share of a response's variance is less than a GAM's own would be.
_NEGLIGIBLE = 0.002


@dataclass(frozen=True)
class ReducedRank:
    predictors: Predictors
    #: A row of ones and the components' fits, with shape (1 + folds, 1 + components, draws).
    fits: Array
    #: The same at the penalties that would predict best, with shape (1 + components, draws).
    smoothest: Array
    first: Regression
    #: The orthonormal basis in which a response's residuals must show no pattern, and its squares.
    probes: tuple[Array, Array]

    @classmethod
    def of(cls, responses: Array, predictors: Predictors) -> "ReducedRank | None":
        """Fit finite ``responses`` of shape (draws, columns), or return None if that cannot pay."""
        draws, columns = responses.shape
        if columns < FEWEST_RESPONSES or not 0 < len(predictors) * _DRAWS_PER_INPUT < draws:
            return None
        y = standardize(responses)
        if y.shape[1] < FEWEST_RESPONSES:
            return None
        with one_thread():
            root = np.sqrt(predictors.weights)
            rows = [np.ones((1, len(y))), predictors.raw, predictors.transformed**2]
            for _ in range(2):  # the second pass has the terms that suit the first one's components
                basis = _orthonormal(np.vstack(rows) * root)
                components = _components(y * root[:, None], basis) / root
                if not len(components):
                    return None
                terms = predictors.terms(standardize(components[:1].T)[:, 0])
                rows += [*terms.parametric[2:], *terms.splines]
            first = regress(components[0], predictors)
            if not np.ptp(first.means, axis=1).all():
                return None
            fits = [np.vstack([first.means, first.smoothest])]
            for component in components[1:]:
                curve = _curve_along(first.means, component, predictors)
                rest = regress(component - curve[0], predictors)
                fits.append(np.vstack([curve + rest.means, curve[0] + rest.smoothest]))
        stacked = np.stack([np.ones_like(fits[0]), *fits], axis=1)
        probes = basis[1:] / root
        return cls(predictors, stacked[:-1], stacked[-1], first, (probes, probes**2))

    def regress(self, response: Array) -> Regression | None:
        """Fit one response by the components, or return None if they do not describe it."""
        if not np.ptp(response):
            return None
        (centre, unit), weights = location_and_scale(response), self.predictors.weights
        y = (response - centre) / unit
        first = _least_squares(self.fits[0], y, weights)
        precision = 1 / variances(y, first @ self.fits[0], Link(), weights)[0]
        means, terms = np.empty((len(self.fits), len(y))), np.empty((len(first) + 1, len(y)))
        for k, fold in reversed(list(enumerate([slice(0), *self.predictors.folds]))):
            # Tukey's one degree of freedom for non-additivity lets each response bend its own way.
            terms[:-1], terms[-1] = self.fits[k], (first @ self.fits[k]) ** 2
            loadings = _least_squares(terms, y, weights * precision, fold)
            means[k] = loadings @ terms
        smoothest = loadings @ np.vstack([self.smoothest, (first @ self.smoothest) ** 2])
        residual = y - means[0]
        allowed = _NEGLIGIBLE * len(y) / max(np.mean(residual**2), 1e-12)
        if self._has_pattern(residual * weights * precision, allowed):
            return None
        fit = replace(self.first, means=means, precision=precision, smoothest=smoothest)
        return fit.unstandardized(response, centre, unit)

    def _has_pattern(self, scores: Array, allowed: float) -> bool:
        """Apply score tests with sandwich variances, to the largest and to the sum of squares.

        ``allowed`` is the part of chi-squared that may be real misfit.
        """
        scores = scores / np.abs(scores).max(initial=1e-300)
        chi2 = (self.probes[0] @ scores) ** 2 / (self.probes[1] @ scores**2 + 1e-30)
        level = _FALSE_MISFIT / 2
        max_limit = special.chdtri(1, level / len(chi2))
        sum_limit = special.chdtri(len(chi2), level)
        return bool(chi2.max() - allowed > max_limit or chi2.sum() - allowed > sum_limit)


def _orthonormal(rows: Array) -> Array:
    """Orthonormalise rows in turn. One that earlier rows span becomes nearly 0."""
    gram = rows @ rows.T
    factor = linalg.cholesky(gram + np.diag(1e-8 * gram.diagonal()), lower=True)
    basis = linalg.solve_triangular(factor, rows, lower=True)
    return basis[np.einsum("ij,ij->i", basis, basis) > 0.5]


def _components(y: Array, basis: Array) -> Array:
    """Return the leading combinations of the columns, a row each, or none if too many are needed.

    They are those that stand out from noise, and any more that nearly all the columns need.
    """
    (terms, _), columns = basis[1:].shape, y.shape[1]
    projected = basis @ y
    # Residuals count by their leverage, so that uneven noise does not pass for signal.
    leverage = np.einsum("ij,ij->j", basis, basis)
    noise = np.sqrt(np.maximum(leverage @ (y - basis.T @ projected) ** 2 / len(basis), 1e-6))
    _, values, vectors = np.linalg.svd(projected[1:] / noise, full_matrices=False)
    most = min(_MOST_COMPONENTS, columns // 2, len(values))
    parts = (values[:, None] * vectors) ** 2
    left = parts.sum(axis=0) - np.cumsum(parts[:most], axis=0)
    described = np.mean(left < special.chdtri(terms, _FALSE_MISFIT), axis=1)
    # The largest singular value of pure noise is near the sum of the roots of its two sizes.
    clear = np.sum(values > np.sqrt(terms) + np.sqrt(columns) + 1)
    rank = min(max(clear, 1 + np.sum(described < 0.95)), most) if described[-1] > 0.5 else 0
    components = vectors[:rank] / noise @ y.T
    return components / np.sqrt(np.mean(components**2, axis=1, keepdims=True))


def _curve_along(fits: Array, y: Array, predictors: Predictors) -> Array:
    """Smooth y along each row of ``fits``: all the draws for the first, and then without a fold.

    Responses that are all curves in one index, such as profits at many stocks, need nothing more.
    """
    curves, omitted = np.empty_like(fits), [slice(0), *predictors.folds]
    for curve, index, fold in zip(curves, standardize(fits.T).T, omitted, strict=True):
        terms = np.vstack([np.ones(len(y)), index, spline_basis(index, _KNOTS)])
        curve[:] = _least_squares(terms, y, predictors.weights, fold) @ terms
    return curves


def _least_squares(terms: Array, y: Array, weights: Array, omitted: slice = slice(0)) -> Array:
    """Return the coefficients of ``terms``, of which the first is a row of ones."""
    weighted = terms * weights
    weighted[:, omitted] = 0
    gram = weighted @ terms.T
    gram.flat[:: len(gram) + 1] += 1e-10 * gram[0, 0]
    return solve(cholesky(gram), weighted @ y)
