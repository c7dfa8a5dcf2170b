import numpy as np
import pytest
from helpers import RNG

from bayes_io.stats.linalg import cholesky, inverse, solve
from bayes_io.stats.search.surrogate import kernels


def test_factors_solutions_and_inverses_are_numpys():
    x = RNG(0).normal(size=(6, 30))
    matrix, right = x @ x.T, x[:, :2]
    factor = cholesky(matrix)
    np.testing.assert_allclose(factor, np.linalg.cholesky(matrix), atol=1e-12)
    np.testing.assert_allclose(solve(factor, right), np.linalg.solve(matrix, right), atol=1e-12)
    np.testing.assert_allclose(inverse(factor), np.linalg.inv(matrix), atol=1e-12)


def test_a_singular_matrix_is_factored_with_a_little_jitter():
    factor = cholesky(matrix := np.ones((4, 4)))
    np.testing.assert_allclose(factor @ factor.T, matrix, atol=1e-6)
    assert (factor.diagonal() > 0).all()


@pytest.mark.parametrize("off_diagonal", [1.01, np.nan, np.inf])
def test_any_other_failure_raises_with_a_remedy(off_diagonal):
    with pytest.raises(np.linalg.LinAlgError, match="Rescale"):
        cholesky(np.array([[1, off_diagonal], [off_diagonal, 1]]))


def test_the_searchs_kernels_are_positive_semidefinite_to_double_precision():
    """Rounding to single precision left eigenvalues near -1e-7, which large variances magnify."""
    points = RNG(0).uniform(-1, 1, (80, 1))
    each = kernels(points, points, ordered=1)
    np.testing.assert_allclose(each[4], np.exp(-((points - points.T) ** 2)), rtol=1e-14)
    assert np.linalg.eigvalsh(each).min() > -1e-12
