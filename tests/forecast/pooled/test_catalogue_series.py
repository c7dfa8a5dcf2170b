"""The catalogue's average series and its structural model."""

import numpy as np
import pytest
from helpers import RNG
from scipy import stats

from bayes_io.forecast.pooled import structural
from bayes_io.forecast.pooled.averaging import average, shared_fractions
from bayes_io.forecast.pooled.series import apart_in_year
from bayes_io.forecast.pooled.structural import SEASON, StructuralModel

TIMES = np.arange(-47.0, 1)


def test_the_average_recovers_the_time_factor_despite_blanks_and_a_launch():
    factor = RNG(0).uniform(0.5, 2, 40)
    demand = np.outer(np.arange(1, 21), factor)
    demand[3, 10:20], demand[5, :25], demand[7, 30:] = np.nan, 0, 0
    series, groups = average(demand)
    np.testing.assert_allclose(series / series.mean(), factor / factor.mean(), rtol=1e-4)
    np.testing.assert_allclose(groups[0], series, rtol=1e-4)


def test_only_movement_that_the_items_share_counts():
    rng = RNG(0)
    shared = np.linspace(1, 3, 400) * rng.lognormal(0, 0.3, 400)
    assert (shared_fractions(*average(rng.poisson(20 * shared, (32, 400)) * 1.0)) > 0.95).all()
    # The fast fraction is a ratio of variances with about 400 degrees of freedom, less 1.5.
    assert shared_fractions(*average(rng.poisson(20, (32, 400)) * 1.0))[1] == 0


def test_distances_go_round_the_year():
    s, t = np.arange(-30.0, 0), np.arange(5.0)
    naive = [[min((a - b) % 12, (b - a) % 12) for b in t] for a in s]
    np.testing.assert_array_equal(apart_in_year(s, t, 12), naive)


@pytest.fixture(scope="module")
def model():
    times = TIMES[-30:]
    logs = RNG(0).normal(0, 0.1, 30) + (times % 12 == 3) + (times > -4) / 2
    return StructuralModel(times, logs, 12, shared=True)


def test_every_component_is_a_covariance(model):
    times = np.arange(-29.0, 13)
    for matrix in model.covariances(times, times):
        np.testing.assert_allclose(matrix, matrix.T, atol=1e-12)
        assert np.linalg.eigvalsh(matrix).min() > -1e-3 * matrix.max() - 1e-12
    # The second is a random walk from time 0, whose covariance is proportional to min(s, t).
    ahead = np.arange(1.0, 6)
    walk = model.covariances(ahead, ahead)[1]
    np.testing.assert_allclose(walk / walk[0, 0], np.minimum.outer(ahead, ahead))


def test_the_log_posterior_is_a_normal_likelihood_with_normal_priors(model):
    mean, sd = structural._PRIOR_MEAN, structural._PRIOR_SD

    def density(theta):
        matrix = np.tensordot(model.variances(theta), model.components, 1)
        likelihood = stats.multivariate_normal.logpdf(model.centred, cov=matrix)
        return likelihood + stats.norm.logpdf(theta, mean, sd).sum()

    change = model.log_posterior(mean + 1) - model.log_posterior(mean)
    assert change == pytest.approx(density(mean + 1) - density(mean), abs=0.1)
    assert model.score >= max(map(model.log_posterior, [mean, mean + 1]))


def test_the_structural_model_is_the_normal_that_its_covariances_state(model):
    logs, ahead = model.values, np.arange(1.0, 4)
    everything, variances = np.r_[model.times, ahead], model.variances(model.mode)
    joint = np.tensordot(variances, model.covariances(everything, everything), 1)
    gain = np.linalg.solve(joint[:30, :30], joint[:30, 30:]).T
    mean = model.parts([variances], ahead).sum(axis=(0, 1))
    np.testing.assert_allclose(mean, logs.mean() + gain @ (logs - logs.mean()), atol=1e-3)
    errors = model.errors([variances], ahead, np.ones(3), RNG(1), 40_000)[0]
    expected = joint[30:, 30:] - gain @ joint[:30, 30:]
    # On the scale of correlations, 20,000 antithetic pairs give standard errors of at most 0.01.
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    np.testing.assert_allclose(np.cov(errors.T) / scale, expected / scale, atol=0.05)


def test_a_planted_season_is_recovered_and_preferred():
    def season(times):
        return 0.5 * np.sin(times * np.pi / 6)

    logs, ahead = 2 + season(TIMES) + RNG(0).normal(0, 0.02, 48), np.arange(1.0, 13)
    seasonal, plain = (StructuralModel(TIMES, logs, year, shared=True) for year in (12, None))
    assert seasonal.score > plain.score + 3
    parts = seasonal.parts([seasonal.variances(seasonal.mode)], ahead)[:, 0]
    np.testing.assert_allclose(parts[SEASON], season(ahead), atol=0.1)
    np.testing.assert_allclose(parts.sum(axis=0), 2 + season(ahead), atol=0.15)
