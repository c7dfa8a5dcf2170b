"""The search's Gaussian process, against textbook formulas and known surfaces."""

import itertools

import numpy as np
import pytest
from helpers import RNG, assert_coverage
from scipy import special
from scipy.spatial.distance import cdist

from bayes_io.stats.search.grid import Grid
from bayes_io.stats.search.local_model import Box, LocalModel
from bayes_io.stats.search.surrogate import Observations, Surrogate, kernels

ROUNDS = np.repeat(np.arange(10), 6)
GRID = Grid(np.array([101, 101]), np.zeros(2, bool), lambda x: np.ones(len(x), bool))
BOX = Box(GRID, np.full(2, 0.5), np.full(2, 0.5))


def naive_kernels(a, b, ordered):
    count, distance = a.shape[1], np.sqrt(5) * cdist(a, b) / np.sqrt(a.shape[1])
    pairs = list(itertools.product(range(count), repeat=2))

    def products(x):
        return np.column_stack([x[:, i] * x[:, j] * (i != j) for i, j in pairs]) / count

    return np.array(
        [
            a @ b.T / count,
            (a**2) @ (b**2).T / count,
            products(a) @ products(b).T,
            a[:, ordered:] @ b[:, ordered:].T,
            np.exp(-((a[:, None] - b) ** 2)).mean(axis=-1),
            # The general Matérn kernel, at a smoothness of 5/2.
            2**-1.5
            / special.gamma(2.5)
            * (distance + 1e-9) ** 2.5
            * special.kv(2.5, distance + 1e-9),
        ]
    )


def bowl(points):
    return (points[:, 0] - 0.3) ** 2 + 2 * (points[:, 1] + 0.2) ** 2 + points.prod(axis=1)


def fitted(points, y):
    seen = Observations(points, y[:, None], ROUNDS, np.full(len(y), 10))
    return Surrogate.fit(seen, y, kernels(points, points, 2))


def test_the_kernels_are_those_of_their_features():
    a, b = RNG(0).normal(size=(7, 4)), RNG(1).normal(size=(5, 4))
    np.testing.assert_allclose(kernels(a, b, 3), naive_kernels(a, b, 3), atol=1e-6)


def test_predictions_are_those_of_a_dense_gaussian_process():
    """The surrogate's variances and its covariance of the data are taken as given."""
    rng = RNG(0)
    points, new = rng.uniform(-1, 1, (60, 2)), rng.uniform(-1, 1, (8, 2))
    y = 7 + np.sin(3 * points[:, 0]) + rng.uniform(-0.3, 0.3, 60)  # bounded, so none is an outlier
    surrogate = fitted(points, y)

    def prior(a, b):
        between = np.tensordot(surrogate.variances, naive_kernels(a, b, 2), 1)
        return surrogate.unit**2 * (1e4 + between)

    total = surrogate.unit**2 * surrogate.factor @ surrogate.factor.T
    noise = total - prior(points, points)
    assert np.abs(noise[ROUNDS[:, None] != ROUNDS]).max() < 1e-5
    assert np.linalg.eigvalsh(noise).min() > 0
    gain = prior(new, points) @ np.linalg.inv(total)
    to_seen, among = kernels(new, points, 2), kernels(new, new, 2)
    mean = np.median(y) + gain @ (y - np.median(y))
    np.testing.assert_allclose(surrogate.mean(to_seen), mean, atol=1e-3)
    covariance = prior(new, new) - gain @ prior(points, new)
    np.testing.assert_allclose(surrogate.covariance(to_seen, among), covariance, atol=1e-4)


@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (1e9, 1e6), (0, 1e-9)])
def test_a_quadratic_is_found_beneath_large_effects_of_the_rounds(offset, scale):
    rng = RNG(0)
    points, new = rng.uniform(-1, 1, (60, 2)), rng.uniform(-0.8, 0.8, (20, 2))
    y = bowl(points) + rng.normal(0, 5, 10)[ROUNDS] + rng.normal(0, 0.02, 60)
    y[[3, 40]] = np.nan
    means = fitted(points, offset + scale * y).mean(kernels(new, points, 2))
    assert np.std((means - offset) / scale - bowl(new)) < 0.15 * bowl(new).std()


def test_one_wild_value_far_away_does_not_spoil_the_fit():
    rng = RNG(0)
    points, new = rng.uniform(-1, 1, (60, 2)), rng.uniform(-0.5, 0.5, (20, 2))
    points[0] = 2.5
    y = bowl(points) + rng.normal(0, 0.02, 60)
    y[0] = 1000
    means = fitted(points, y).mean(kernels(new, points, 2))
    assert np.std(means - bowl(new)) < 0.3 * bowl(new).std()


def test_a_constant_output_is_predicted_as_that_constant():
    points = RNG(0).uniform(-1, 1, (60, 2))
    np.testing.assert_allclose(fitted(points, np.full(60, 3.0)).mean(kernels(points, points, 2)), 3)


def test_errors_of_a_difference_cover_and_are_near_those_of_least_squares():
    rng, hits, ratios = RNG(0), 0, []
    pair = np.array([[0.8, 0.3], [0.5, 0.5]])

    def features(points):
        x, y = points.T
        return np.column_stack([x, y, x * x, y * y, x * y])

    for _ in range(60):
        points = rng.random((60, 2))
        y = bowl(2 * points - 1) + rng.normal(0, 1, 10)[ROUNDS] + rng.normal(0, 0.2, 60)
        model = LocalModel.fit(BOX, Observations(points, y[:, None], ROUNDS, np.full(60, 10)))
        difference, error = (x.item() for x in model.predict(pair[:1], pair[1]))
        hits += abs(difference - bowl(2 * pair - 1) @ [1, -1]) <= 1.96 * error
        design = np.hstack([features(points), np.eye(10)[ROUNDS]])
        contrast = np.r_[[1, -1] @ features(pair), np.zeros(10)]
        ratios.append(error / (0.2 * np.linalg.norm(contrast @ np.linalg.pinv(design))))
    assert_coverage(hits, 60, 0.95)
    # Least squares is told that the surface is quadratic, and the surrogate is not.
    assert 0.8 < np.median(ratios) < 2.5
