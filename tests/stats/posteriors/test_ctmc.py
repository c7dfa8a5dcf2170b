"""The panel likelihood against the closed form for two states."""

import numpy as np
from scipy import optimize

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
