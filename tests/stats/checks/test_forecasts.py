"""The kernels of a backtest against closed forms, and how often "best" is claimed."""

import numpy as np
import pytest
from helpers import RNG, ar1, assert_coverage
from scipy import optimize, stats

from bayes_io.stats.checks import forecasts
from bayes_io.stats.checks.scores import score
from bayes_io.stats.monte_carlo.design import Design


def normal_crps(mean, sd, real):
    z = (real - mean) / sd
    return sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)


def test_scores_are_those_that_validate_gives():
    runs, real = RNG(0).poisson(4, 500).astype(float), np.array([7.0])
    ours = forecasts.forecast_scores(runs[None], real, 0.9, RNG(1))
    theirs = score(runs[:, None], real, Design("iid", 0.9, np.zeros(500, int)))._asdict()
    for name in ours.keys() & theirs.keys():
        assert ours[name].item() == pytest.approx(theirs[name]), name


def test_the_transform_of_a_count_is_uniform():
    rng = RNG(2)
    scores = forecasts.forecast_scores(rng.poisson(1, (1000, 1000)), rng.poisson(1, 1000), 0.9, rng)
    assert stats.kstest(scores["pit"], "uniform").pvalue > 1e-4


def test_weights_minimise_the_integral_that_defines_the_crps():
    rng, grid = RNG(3), np.linspace(-9, 9, 1801)
    real = rng.normal(np.where(rng.random(60) < 0.7, -2, 2))
    normals = stats.norm([[-2], [2]], [[1], [1.5]])
    runs = np.repeat(normals.ppf((np.arange(2000) + 0.5) / 2000)[:, None], len(real), axis=1)
    weights = forecasts.stacking_weights(
        forecasts.crps(runs, real).mean(-1), forecasts.cramer_distances(runs).mean(-1)
    )
    direct = optimize.minimize_scalar(
        lambda w: np.sum(([w, 1 - w] @ normals.cdf(grid) - (grid >= real[:, None])) ** 2),
        bounds=(0, 1),
    )
    np.testing.assert_allclose(weights, [direct.x, 1 - direct.x], atol=0.005)


@pytest.mark.parametrize("kind", ["walk", "noise", "seasonal walk"])
def test_naive_forecasts_have_the_spread_of_their_errors(kind):
    noise, season = RNG(4).normal(size=40_000), 4 if kind == "seasonal walk" else 1
    past = noise if kind == "noise" else noise.reshape(-1, season).cumsum(axis=0).ravel()
    past[100] = np.nan
    runs = forecasts.naive_runs(past, 6, season, 40_000, RNG(5))
    variances, total = {
        "walk": (np.arange(1, 7), 91),
        "noise": (2, 6 + 36),
        "seasonal walk": ([1, 1, 1, 1, 2, 2], 12),
    }[kind]
    np.testing.assert_allclose(runs.mean(axis=1), np.resize(past[-season:], 6))
    np.testing.assert_allclose(runs.var(axis=1), variances, rtol=0.12)
    assert runs.sum(axis=0).var() == pytest.approx(total, rel=0.12)


def test_beyond_its_past_a_naive_forecast_widens_as_a_walk():
    runs = forecasts.naive_runs(np.array([0.0, 2, 0]), 4, 1, 40_000, RNG(6))
    np.testing.assert_allclose(runs.var(axis=1), [4, 8, 12, 16], rtol=0.06)


def test_independent_origins_get_students_interval():
    values = np.array([3.0, -1, 4, 0, 5])
    interval = forecasts.mean_over_origins(values, 6 * np.arange(5), 6)
    np.testing.assert_allclose(interval[2:], stats.ttest_1samp(values, 0).confidence_interval())


@pytest.mark.parametrize(("origins", "step"), [(5, 6), (12, 1)])
def test_equal_skill_is_seldom_told_apart(origins, step):
    """Each forecast knows one of two autocorrelated parts of the series."""
    rng, positions, claims = RNG(7), step * np.arange(origins), 0
    for _ in range(400):
        parts = ar1(rng, 0.7, (2, positions[-1] + 6))[:, positions[:, None] + np.arange(6)]
        first, second = normal_crps(parts, 1, parts.sum(axis=0)).mean(axis=-1)
        interval = forecasts.mean_over_origins(first - second, positions, 6)
        claims += interval.lower > 0 or interval.upper < 0
    assert_coverage(claims, 400, 0, 0.1)


def test_a_clearly_better_forecast_is_nearly_always_found():
    """One forecast knows a part of the series with three times the spread of the rest."""
    rng, claims = RNG(8), 0
    for _ in range(200):
        known, noise = rng.normal(0, [[[3]], [[1]]], (2, 5, 12))
        gains = normal_crps(0, 10**0.5, known + noise) - normal_crps(known, 1, known + noise)
        claims += forecasts.mean_over_origins(gains.mean(axis=1), 12 * np.arange(5), 12).lower > 0
    assert_coverage(claims, 200, 0.95)
