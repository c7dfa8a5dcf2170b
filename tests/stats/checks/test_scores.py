"""Scores of a simulation against real periods, against naive versions and closed forms."""

import numpy as np
import pytest
from helpers import RNG
from scipy import stats

from bayes_io.stats.checks.scores import score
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
