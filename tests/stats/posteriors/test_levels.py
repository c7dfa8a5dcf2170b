"""The level of a series of counts against dense normal algebra, and the mixture of closed days."""

import numpy as np
import pytest
from helpers import RNG
from scipy import linalg, stats

from bayes_io.stats.posteriors import levels
from bayes_io.stats.posteriors.closures import closures


def test_with_one_point_on_the_grid_it_is_a_gaussian_process(monkeypatch):
    """A grid of one point fixes the drift at sd 2 and correlation 0.8, in units of the noise."""
    monkeypatch.setattr(levels, "_DRIFTS", [(1, 0.8)])
    monkeypatch.setattr(levels, "_DRIFT", levels._Effect(1, 1, np.array([1e-6, 2, 1e6])))
    monkeypatch.setattr(levels, "_TREND", levels._Effect(0, 1, levels._TREND.ratios))
    monkeypatch.setattr(levels, "CV_LOG_PRIOR", np.where(levels.CV > 0, -1e9, 0))
    rng, exposure = RNG(0), np.r_[np.ones(10), 0, 0, np.ones(8)]
    y = exposure * np.round(1e6 + 2e3 * rng.normal(size=20))
    posterior = levels.LevelPosterior(y, exposure, 0 * y, 3)
    drawn = np.hstack([posterior.past([rng] * 4000)[0], posterior.future([rng] * 4000)[0]]) / 1e3

    prior, seen = 1e6 + 4 * linalg.toeplitz(0.8 ** np.arange(23)), np.flatnonzero(exposure)
    gain = linalg.solve(prior[np.ix_(seen, seen)] + np.eye(18), prior[seen]).T
    mean, covariance = 1e3 + gain @ (y[seen] / 1e3 - 1e3), prior - gain @ prior[seen]
    sd = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose((drawn.mean(axis=0) - mean) / sd, 0, atol=4.5 / np.sqrt(4000))
    np.testing.assert_allclose(drawn.std(axis=0), sd, rtol=0.055)
    assert np.cov(drawn[:, -2:].T)[0, 1] == pytest.approx(covariance[-1, -2], rel=0.12)


def test_with_no_effects_it_is_the_conjugate_gamma(monkeypatch):
    for name in "_TREND", "_DRIFT":
        monkeypatch.setattr(levels, name, getattr(levels, name)._replace(chance=0))
    monkeypatch.setattr(levels, "CV_LOG_PRIOR", np.where(levels.CV > 0, -1e9, 0))
    y = np.array([0, 2, 0, 1, 1.0])
    drawn = levels.LevelPosterior(y, np.ones(5), 0 * y, 1).future([RNG(0)] * 2000)[0]
    assert stats.kstest(drawn[:, 0], stats.gamma(4, scale=1 / 5).cdf).pvalue > 1e-4


def test_the_chance_that_an_empty_day_was_closed_rises_smoothly_with_the_usual_count():
    def closed(mean):
        totals = np.r_[0, stats.poisson(mean).ppf((np.arange(40) + 0.5) / 40)]
        return 1 - closures(totals, np.ones(41), np.zeros(41, int), 1).probability[0]

    chances = [closed(mean) for mean in (0.5, 2, 5, 8, 30)]
    assert (np.diff(chances) > -0.03).all()
    assert chances[0] < 0.1 < chances[2] < 0.9 < chances[-1]


def test_a_quiet_weekday_is_open_and_one_with_strays_is_not():
    totals = np.tile([200, 210, 190, 205, 195, 30, 0.0], 8)
    totals[[6, 20]] = 1, 2
    found = closures(totals, np.ones(56), np.arange(56) % 7, 4)
    np.testing.assert_allclose(found.probability, totals > 2, atol=0.05)
