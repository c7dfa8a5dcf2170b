"""The error bars' parts, each against a case in which the answer is plain."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import RNG
from scipy import optimize

from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.moments import draw_moments
from bayes_io.stats.regression.basis import Predictors
from bayes_io.stats.regression.expectations import Expectation, expectation_quantiles
from bayes_io.stats.regression.sobol import _fieller

N = 4000
DESIGN = Design("iid", 0.95, np.zeros(N, np.intp))


def test_an_interval_reaches_towards_what_every_held_out_fit_missed_alike():
    rng = RNG(0)
    x = rng.normal(size=(N, 2))
    mu = x[:, 0] + 1.5 * (np.abs(x[:, 1]) - np.sqrt(2 / np.pi))
    moments = draw_moments(rng.normal(mu[:, None, None], 1, (N, 2, 1)))
    sound = Expectation.of(moments, Predictors(x, DESIGN.folds), DESIGN)
    no_kink = np.broadcast_to(x[:, 0], sound.fits.shape)
    biased = replace(sound, fits=no_kink, smoothest=x[:, 0], signal_share=0 * sound.signal_share)
    estimate, _, lower, upper = expectation_quantiles(biased, np.array([0.975]), DESIGN)[0]
    truth = np.quantile(mu, 0.975)
    assert estimate < truth - 0.7
    assert lower > estimate - 0.15
    assert upper == pytest.approx(truth, abs=0.2)


def test_a_ratios_margins_are_the_roots_of_fiellers_equation():
    rng = RNG(0)
    below = rng.normal(1, 15, N)
    below /= below.mean()
    above = 0.2 * below + rng.normal(0.3, 3, N)
    ratio = above.mean()
    linearised = (ratio + above - ratio * below)[:, None]
    _, se, critical = DESIGN.error(linearised)
    margins = critical * se * _fieller(linearised, below[:, None], DESIGN)[0]

    def excess(r):
        return (
            abs(np.mean(above - r * below)) - critical * np.std(above - r * below, ddof=1) / N**0.5
        )

    roots = [optimize.brentq(excess, ratio, ratio + side) for side in (-5, 5)]
    np.testing.assert_allclose(ratio + margins * [-1, 1], roots, rtol=1e-6)
