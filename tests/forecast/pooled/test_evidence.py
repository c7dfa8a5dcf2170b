"""The discounted sums against naive ones, and the beliefs that follow from them."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import RNG
from scipy import stats
from scipy.special import expit

from bayes_io.forecast.pooled import evidence
from bayes_io.forecast.pooled.beliefs import PRIORS, Catalogue, Updater
from bayes_io.forecast.pooled.evidence import HALF_LIVES, gather, stretch
from bayes_io.forecast.pooled.pattern import Adjusted


def gathered(counts, origin=None, horizon=3.0, ahead=(1, 1, 1)):
    """Each row's evidence, under an index of 1 in the history and then ``ahead``, repeated."""

    def adjust(demand, rows):
        index = np.tile(np.r_[np.ones(periods), ahead], (len(demand), 1))
        return Adjusted(demand, index, np.ones(demand.shape))

    items, periods = np.shape(counts)
    pattern = SimpleNamespace(adjust=adjust, ahead=len(ahead), repeat_length=len(ahead))
    origins = np.full(items, periods - 1 if origin is None else origin)
    counts = np.array(counts, dtype=float)
    return gather(counts, pattern, np.arange(items), origins, np.full(items, horizon))


def coefficients(**chance):
    """The prior means, with some of the chance's replaced."""
    priors = PRIORS | {"chance": PRIORS["chance"] | {k: (v, 0) for k, v in chance.items()}}
    return np.array([mean for equation in priors.values() for mean, _ in equation.values()])


def test_the_sums_are_naive_discounted_ones_that_ignore_the_future():
    past = np.array([0, 0, 6, 0, np.nan, 3, 9, 0, 12, 0, 0])
    found = gathered([[*past, 1000, 0]], origin=10)
    time = np.arange(11)
    weights = 0.5 ** ((10 - time) / np.array(HALF_LIVES)[:, None])
    np.testing.assert_allclose(found.hits[:, 0], weights @ (past > 0))
    np.testing.assert_allclose(found.misses[:, 0], weights @ ((past == 0) & (time > 2)))
    np.testing.assert_allclose(found.waiting[:, 0], weights @ (time < 2))
    means = weights @ np.nan_to_num(past) / (weights @ (past > 0))
    np.testing.assert_allclose(found.guesses[:5, 0], means, rtol=1e-6)
    expected = {"demands": 4, "age": 8, "observed": 10, "silence": 2, "mean_size": 7.5, "pack": 3}
    assert {name: getattr(found, name).item() for name in expected} == pytest.approx(expected)


def test_the_lines_are_weighted_least_squares():
    time = np.arange(60)
    sizes = np.rint(1000 + 20 * time + RNG(0).normal(0, 20, 60))
    for half_life, guess in zip([5, 15], gathered([sizes]).guesses[5:, 0], strict=True):
        line = np.polyfit(time, sizes, 1, w=np.sqrt(0.5 ** ((59 - time) / half_life)))
        # The middle of the horizon is period 61. The model's slope is shrunk by up to 2%.
        assert guess == pytest.approx(np.polyval(line, 61), rel=0.003)


@pytest.mark.parametrize(
    ("horizon", "exposure", "open_periods"), [(0.5, 1, 0.5), (2, 2, 1), (7.5, 12, 5)]
)
def test_a_horizon_may_be_a_fraction_or_outlast_the_index(horizon, exposure, open_periods):
    found = gathered([[1, 2, 1, 1]], horizon=horizon, ahead=(2, 0, 3))
    assert (found.exposure.item(), found.open_periods.item()) == (exposure, open_periods)


def test_blocks_change_nothing(monkeypatch):
    counts = RNG(0).poisson(1, (7, 20))
    whole = gathered(counts)
    monkeypatch.setattr(evidence, "BLOCK_CELLS", 50)
    np.testing.assert_equal(vars(gathered(counts)), vars(whole))


def test_a_busier_period_is_a_longer_poisson_process():
    rate, exposure = np.array([0.01, 0.5, 4]), np.array([3, 0.2, 2])
    chance = stats.poisson.sf(0, rate)
    stretched, factor = stretch(chance, exposure)
    np.testing.assert_allclose(stretched, stats.poisson.sf(0, rate * exposure))
    np.testing.assert_allclose(stretched * factor, chance * exposure)


def test_without_corrections_the_chance_has_a_conjugate_beta_posterior():
    found = gathered([[2, 0, 0, 2, 2, 0, 0, 0, 2, 0]])
    typical = Catalogue(chance=0.3, log_size=np.log(2), log_size_variance=1, variation=0.3)
    plain = coefficients(memory=-np.log(5), tilt=0, overdue=0, unbroken=0)
    beliefs = Updater(found, typical, np.zeros(1))(plain)
    # The prior is Beta(0.3, 0.7), and the counts are averaged over the five half-lives.
    a, b = 0.3 + found.hits.mean(), 0.7 + found.misses.mean()
    np.testing.assert_allclose(expit(beliefs.log_odds), stats.beta.mean(a, b))
    np.testing.assert_allclose(np.exp(beliefs.log_concentration), a + b)
    np.testing.assert_allclose(np.exp(beliefs.log_size), 2)


def test_beliefs_centre_on_the_truth_and_follow_each_coefficient():
    rng, shape = RNG(0), (400, 100)
    found = gathered((rng.random(shape) < 0.4) * np.rint(rng.gamma(4, 25, shape)))
    typical = Catalogue.of(found, np.zeros(400))
    assert (typical.chance, np.exp(typical.log_size)) == pytest.approx((0.4, 100), rel=0.04)
    updater = Updater(found, typical, np.zeros(400))
    beliefs = updater(coefficients(overdue=0))
    assert expit(beliefs.log_odds).mean() == pytest.approx(0.4, rel=0.07)
    assert np.exp(beliefs.log_size).mean() == pytest.approx(100, rel=0.05)
    # The truth is 1 / 4, but the noise is measured about a recent mean, which adds its own error.
    assert 0.23 < np.exp(beliefs.log_noise).mean() < 0.35
    # An equation's cached result must not outlive a change in its coefficients.
    for step in np.eye(len(coefficients())):
        fresh = Updater(found, typical, np.zeros(400))
        np.testing.assert_array_equal(*(u(coefficients() + step) for u in (updater, fresh)))
