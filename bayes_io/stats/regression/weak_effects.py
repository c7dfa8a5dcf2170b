"""Curvature and interactions that are too many, and each too weak, to get terms of their own.

The residuals are expanded in orthogonal polynomials of the inputs, so each coefficient is a plain
average, and all pairs cost one matrix product. The coefficients are denoised in three ways:

- each input's own powers, by empirical Bayes shrinkage;
- products of two inputs, in the same way, with a prior that favours inputs that interact at all;
- the same products by their principal Hessian directions (Li, 1992), keeping the eigenvalues beyond
  the edge of Wigner's semicircle. This suits a response that bends along a few sums of inputs.

Each gives one cross-fitted prediction, which the GAM takes as a term (stacked generalisation).
"""

import numpy as np
from scipy import special

from bayes_io.arrays import Array

_DEGREE = 4
#: The inputs are clipped at this many standard deviations, so that no draw dominates a power.
_CLIP = 3.5
#: Added to the inputs' correlation matrix, which is singular for the parts of a simplex.
_WHITENING_RIDGE = 0.05
#: The chance that residuals with no pattern pass any of the three tests.
_FALSE_PATTERN = 0.03


class WeakEffects:
    """Polynomials of ``inputs`` (a standardised row each), orthonormal under ``weights``."""

    def __init__(self, inputs: Array, weights: Array) -> None:
        self.weights = weights / weights.sum()
        x = self._normalize(inputs.clip(-_CLIP, _CLIP))
        values, vectors = np.linalg.eigh(x * self.weights @ x.T)
        self.whitened = vectors / np.sqrt(values + _WHITENING_RIDGE) @ vectors.T @ x
        self.powers, latest = np.empty((_DEGREE - 1, *x.shape)), [x]
        for power in self.powers:  # Stieltjes's procedure
            np.multiply(x, latest[-1], out=power)
            for lower in latest:
                power -= (power * lower @ self.weights)[:, None] * lower
            latest = [latest[-1], self._normalize(power)]

    def _normalize(self, x: Array) -> Array:
        """Centre and scale the rows in place, and return them."""
        x -= (x @ self.weights)[:, None]
        x *= 1 / np.sqrt(x * x @ self.weights + 1e-6)[:, None]
        return x

    def predictions(self, residuals: Array, folds: list[slice]) -> Array:
        """Return a cross-fitted row for each kind of effect that the residuals show.

        ``residuals`` has a row for the fit to all draws, and then for the fit without each fold.
        """
        scores = residuals * self.weights
        x, pair_terms = self.whitened, self.whitened**2 * scores[0]
        power_se = np.sqrt(self.powers**2 @ scores[0] ** 2) + 1e-30
        pair_se = np.sqrt(pair_terms @ pair_terms.T) + 1e-30
        # A fold that holds nearly all the weight cannot be predicted from the others.
        lopsided = max(self.weights[fold].sum() for fold in folds) > 0.99
        power_z, pair_z = self.powers @ scores[0] / power_se, self._pairs(scores[0]) / pair_se
        if lopsided or not _has_pattern(power_z, pair_z):
            return np.empty((0, x.shape[1]))
        predicted = np.empty((3, x.shape[1]))
        for fold, score in zip(folds, scores[1:], strict=True):
            score[fold] = 0
            share = np.sqrt(1 - self.weights[fold].sum())
            powers, pairs = self.powers @ score, self._pairs(score)
            powers *= _shrinkage(powers / (share * power_se))
            predicted[0, fold] = np.tensordot(powers, self.powers[..., fold])
            shrunk = pairs * _shrinkage(pairs / (share * pair_se))
            low_rank = _low_rank(pairs, share * np.sqrt(np.mean(pair_se**2)))
            for row, form in (1, shrunk), (2, low_rank):
                predicted[row, fold] = (form @ x[:, fold] * x[:, fold]).sum(axis=0)
        return predicted

    def _pairs(self, score: Array) -> Array:
        pairs = self.whitened * score @ self.whitened.T
        np.fill_diagonal(pairs, 0)
        return pairs


def _has_pattern(powers: Array, pairs: Array) -> bool:
    """Test z scores by their sum of squares, by the largest, and by the largest eigenvalue."""
    level = _FALSE_PATTERN / 6
    for z in powers.ravel(), pairs[np.triu_indices(len(pairs), 1)]:
        sum_limit, max_limit = special.chdtri(len(z), level), special.chdtri(1, level / len(z))
        if z @ z > sum_limit or np.max(z**2) > max_limit:
            return True
    return bool(np.abs(np.linalg.eigvalsh(pairs)).max() > 2 * np.sqrt(len(pairs)) + 1)


def _shrinkage(z: Array) -> Array:
    """Return the share of each z score in a table that is signal.

    The prior variance is a row's effect times a column's, by the method of moments. A score beyond
    the universal threshold keeps at least what the non-negative garrote leaves it.
    """
    excess = np.minimum(z**2, 2 * np.log(z.size) + 1) - (z != 0)
    rows, columns = (np.maximum(excess.mean(axis=i, keepdims=True), 0) for i in (1, 0))
    prior = rows * columns / (np.sqrt(rows.mean() * columns.mean()) + 1e-9)
    return np.maximum(prior / (1 + prior), 1 - 1.5 * np.log(z.size) / np.maximum(z**2, 1e-9))


def _low_rank(matrix: Array, se: float) -> Array:
    """Shrink the eigenvalues of a symmetric matrix whose elements have the error ``se``."""
    values, vectors = np.linalg.eigh(matrix)
    kept = np.sign(values) * np.sqrt(np.maximum(values**2 - 4 * len(matrix) * se**2, 0))
    return vectors * kept @ vectors.T
