"""The panel likelihood against the closed form for two states."""

import numpy as np
import pytest
from helpers import RNG
from scipy import linalg, optimize

from bayes_io.stats.posteriors.ctmc import Panel

STARTS, ENDS, GAPS = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1]), np.array([0.5, 1, 2, 4])
PANEL = Panel(~np.eye(2, dtype=bool), STARTS, GAPS)


def closed_form(rates):
    moved = rates[STARTS] / rates.sum() * -np.expm1(-rates.sum() * GAPS)
    return np.log(np.where(STARTS == ENDS, 1 - moved, moved))


def test_the_likelihood_and_the_transition_probabilities():
    rates = np.array([[0.3, 0.8], [2, 0.01], [np.inf, 1]])
    expected = [closed_form(rates[0]), closed_form(rates[1]), np.full(4, -np.inf)]
    np.testing.assert_allclose(PANEL.log_likelihood(rates, ENDS), expected)
    np.testing.assert_allclose(PANEL.rows(rates[0])[range(4), ENDS], np.exp(expected[0]))


def test_the_gradient_of_a_weighted_sum():
    rates, weights = np.array([0.3, 0.8]), np.array([1, 2, 0.5, -1])
    expected = optimize.approx_fprime(rates, lambda x: weights @ closed_form(x))
    np.testing.assert_allclose(PANEL.gradient(rates, ENDS, weights), expected, rtol=1e-5)


@pytest.mark.parametrize("exact", [[2], [0], [1, 2], [0, 1, 2]])
def test_exact_entries_have_the_density_of_a_first_passage(exact):
    """The chance of first entering by time t, from a chain that stops there, has this slope."""
    rng, moves, timed = RNG(0), ~np.eye(3, dtype=bool), np.isin(range(3), exact)
    starts, ends = np.divmod(np.arange(9), 3)
    panel, rates = Panel(moves, starts, rng.uniform(0.5, 2, 9), timed), rng.uniform(0.2, 1, 6)

    def naive(rates):
        q = panel.generator(rates)
        entries = q * (moves & timed)
        stopped = np.block([[q - entries, entries], [np.zeros((3, 6))]])
        found = []
        for i, j, t in zip(starts, ends, panel.gaps, strict=True):
            before, after = (linalg.expm(stopped * (t + h))[i] for h in (-1e-5, 1e-5))
            entered = timed[j] and i != j
            found.append((after - before)[3 + j] / 2e-5 if entered else (after + before)[j] / 2)
        return np.array(found)

    possible = naive(rates) > 1e-9
    ours = np.exp(panel.log_likelihood(rates[None], ends)[0])
    np.testing.assert_allclose(ours, naive(rates), atol=1e-7)
    slope = optimize.approx_fprime(rates, lambda x: np.log(naive(x)[possible]).sum(), 1e-4)
    np.testing.assert_allclose(panel.gradient(rates, ends, possible * 1.0), slope, atol=0.02)
