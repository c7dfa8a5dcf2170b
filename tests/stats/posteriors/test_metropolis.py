"""The Metropolis chains against distributions that SciPy knows."""

import numpy as np
import pytest
from helpers import RNG
from scipy import stats

from bayes_io.stats.posteriors import metropolis
from bayes_io.stats.posteriors.rejection import Unsuitable


def test_skewed_and_correlated_coordinates_get_their_distributions():
    shapes, mixing = np.tile([1.0, 2, 20], 4), np.eye(12) + 0.8 * np.eye(12, k=1)

    def log_density(points):
        logs = points @ mixing
        return np.sum(shapes * logs - np.exp(logs), axis=1)

    points = metropolis.draw(log_density, np.zeros(12), 3999, RNG(0))
    assert points.shape == (3999, 12)
    for values, shape in zip(np.exp(points @ mixing)[::10].T, shapes, strict=True):
        assert stats.kstest(values, stats.gamma(shape).cdf).pvalue > 1e-5


def test_chains_that_do_not_mix_are_refused():
    def ring(points):
        return -1e5 * (np.linalg.norm(points, axis=1) - 1) ** 2

    with pytest.raises(Unsuitable):
        metropolis.draw(ring, np.array([0.5, 0.5]), 400, RNG(0))
