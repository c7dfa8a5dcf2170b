"""Cholesky factors for the many small systems that the regressions solve.

LAPACK is called directly, because SciPy's wrappers take longer than the factorisation at this size.
"""

from contextlib import AbstractContextManager
from functools import cache

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from bayes_io.arrays import Array

#: Shares of each diagonal element that are added in turn, if rounding has spoilt a matrix.
_JITTERS = (0, 1e-10, 1e-8, 1e-6)

_thread_pools = cache(ThreadpoolController)


def one_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread. More would be slower here, and would change the rounding."""
    return _thread_pools().limit(limits=1, user_api="blas")


def cholesky(matrix: Array) -> Array:
    """Return the lower Cholesky factor of a symmetric, positive definite matrix."""
    for jitter in _JITTERS:
        padded = matrix + np.diag(jitter * matrix.diagonal()) if jitter else matrix
        factor, status = lapack.dpotrf(padded, lower=True)
        # Some builds of LAPACK report success for a matrix that holds NaN.
        if status == 0 and np.isfinite(factor.trace()):
            return factor
    raise np.linalg.LinAlgError(
        "A covariance matrix is not positive definite, so the model cannot be fitted. This happens "
        "when values span too many orders of magnitude. Rescale them, or use their logarithms."
    )


def solve(factor: Array, right: Array) -> Array:
    """Solve A x = ``right``, given the Cholesky factor of A."""
    return lapack.dpotrs(factor, right, lower=True)[0]


def inverse(factor: Array) -> Array:
    """Invert a matrix, given its Cholesky factor."""
    lower = lapack.dpotri(factor, lower=True)[0]
    return lower + lower.T - np.diag(lower.diagonal())
