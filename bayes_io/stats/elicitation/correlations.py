"""Rank correlations as the matrix of a Gaussian copula, and the nearest matrix that is possible."""

import numpy as np

from bayes_io.arrays import Array

#: The nearest matrix keeps its eigenvalues above this, so that it stays possible when rounded.
_LEAST_EIGENVALUE = 0.01


def from_ranks(rho: Array) -> Array:
    """Return the normal correlations that give these Spearman correlations."""
    return 2 * np.sin(np.pi * rho / 6)


def to_ranks(matrix: Array) -> Array:
    return 6 / np.pi * np.arcsin(matrix / 2)


def nearest(matrix: Array) -> Array:
    """Return the nearest correlation matrix, by Higham's (2002) alternating projections."""
    found, correction = matrix.copy(), np.zeros_like(matrix)
    for _ in range(1000):
        values, vectors = np.linalg.eigh(found - correction)
        definite = vectors * np.maximum(values, _LEAST_EIGENVALUE) @ vectors.T
        correction += definite - found
        found = definite.copy()
        np.fill_diagonal(found, 1)
        if np.abs(found - definite).max() < 1e-8:
            break
    return found
