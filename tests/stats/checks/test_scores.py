"""Scores of a simulation against real periods, against naive versions and closed forms."""

import numpy as np
import pytest
from helpers import RNG, assert_coverage
from scipy import stats

from bayes_io.stats.checks.scores import _is_too_wide, score
from bayes_io.stats.monte_carlo.design import Design


def design(draws, weights=None):
    return Design("iid", 0.9, np.zeros(draws, dtype=int), weights)


@pytest.mark.parametrize("weighted", [False, True])
def test_the_crps_and_bias_are_those_of_a_double_sum(weighted):
    rng = RNG(0)
    runs, real = rng.poisson(6, (30, 3)).astype(float), np.array([-1, 4, 6, 6.5, 40])
    weights = 30 * rng.dirichlet(np.ones(30)) if weighted else np.ones(30)
    scores = score(runs, real, design(30, weights if weighted else None))
    x, p = runs.ravel(), np.repeat(weights, 3) / 90
    crps = np.mean(np.abs(real[:, None] - x) @ p) - p @ np.abs(x[:, None] - x) @ p / 2
    assert scores.crps == pytest.approx(crps)
    assert scores.bias == pytest.approx(p @ x - real.mean())


@pytest.mark.parametrize(("shift", "stretch", "flag"), [(0, 1, False), (4, 1, True), (0, 4, True)])
def test_real_periods_share_their_inputs(shift, stretch, flag):
    rng = RNG(0)
    runs = rng.normal(size=(5000, 1)) + rng.normal(0, 2, (5000, 8))
    real = shift + stretch * stats.norm(0, 2).ppf((np.arange(20) + 0.5) / 20)
    scores = score(runs, real, design(5000))
    assert scores.bias_sd == pytest.approx(np.sqrt(1 + 4 / 20), rel=0.06)
    assert scores.prediction_upper == pytest.approx(stats.norm(0, 5**0.5).ppf(0.95), abs=0.15)
    assert scores.flag is flag


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, x, size: rng.normal(3 * x, 1, size),
        lambda rng, x, size: rng.normal(0, np.exp(0.4 * x), size),
        lambda rng, x, size: rng.random(size) < 0.05 + 0 * x,
    ],
    ids=["uncertain mean", "uncertain spread", "rare event"],
)
def test_a_right_forecast_is_seldom_too_wide(draw):
    rng = RNG(0)
    runs = draw(rng, rng.normal(size=(3000, 1)), (3000, 2)).astype(float)
    real = draw(rng, rng.normal(size=(150, 1)), (150, 20)).astype(float)
    untied = rng.random(runs.shape), rng.random(real.shape)
    order = np.sort((runs + 1e-9 * untied[0]).ravel())
    scores = [
        stats.norm.ppf((np.searchsorted(order, x + 1e-9 * u) + 0.5) / 6001)
        for x, u in zip((runs, real), untied, strict=True)
    ]
    alarms = sum(_is_too_wide(scores[0], own, design(3000)) for own in scores[1])
    assert_coverage(150 - alarms, 150, 0.98)


def test_a_forecast_that_is_three_times_too_wide_is_flagged_and_a_run_of_zeros_is_not():
    runs, levels = RNG(0).normal(size=(2000, 2)), (np.arange(20) + 0.5) / 20
    assert score(runs, stats.norm.ppf(levels) / 3, design(2000)).flag
    assert not score((runs > 2).astype(float), np.zeros(20), design(2000)).flag
