"""The GAM on many inputs, judged by its held-out error against the true expectation."""

import numpy as np
import pytest
from helpers import RNG, assert_coverage

from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.regression.basis import Predictors
from bayes_io.stats.regression.gam import regress
from bayes_io.stats.regression.weak_effects import WeakEffects

N = 4000
FOLDS = Design("iid", 0.95, np.zeros(N, np.intp)).folds


def missed(x, mu, rng):
    y = rng.normal(mu, mu.std() / 2)
    return np.mean((regress(y, Predictors(x, FOLDS)).held_out - mu) ** 2) / mu.var()


#: Each has a third of its variance beyond the slopes, spread over all 40 inputs.
BEYOND_SLOPES = {
    "squares": lambda x: np.sum(x**2, axis=1) / 80**0.5,
    "a few pairs": lambda x: np.sum(x[:, ::2] * x[:, 1::2], axis=1) / 20**0.5,
    "all pairs": lambda x: (x[:, ::2] - x[:, 1::2]).sum(axis=1) ** 2 / 40 / 2**0.5,
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", BEYOND_SLOPES)
def test_weak_effects_of_forty_inputs_are_followed(kind):
    x = (rng := RNG(0)).normal(size=(N, 40))
    assert missed(x, x.sum(axis=1) / 20**0.5 + BEYOND_SLOPES[kind](x), rng) < 0.12


@pytest.mark.slow
def test_a_linear_function_of_skewed_shares_is_followed():
    rng = RNG(0)
    x = np.hstack([rng.dirichlet([40, 10, 3, 1, 1], N) for _ in range(5)])
    assert missed(x, x @ rng.normal(size=25), rng) < 0.02


def test_pure_noise_seldom_shows_a_pattern():
    rng = RNG(0)
    effects = WeakEffects(rng.normal(size=(20, N)), np.ones(N))
    found = [
        len(effects.predictions(np.tile(rng.normal(size=N), (11, 1)), FOLDS)) for _ in range(60)
    ]
    assert_coverage(np.count_nonzero(found), len(found), 0, 0.05)


def test_a_folds_prediction_does_not_use_its_own_residuals():
    x = (rng := RNG(0)).normal(size=(12, N))
    residuals, effects = np.tile(rng.normal(x[0] * x[1]), (11, 1)), WeakEffects(x, np.ones(N))
    before = effects.predictions(residuals, FOLDS)
    residuals[1:, FOLDS[3]] = 50
    after = effects.predictions(residuals, FOLDS)
    np.testing.assert_array_equal(before[:, FOLDS[3]], after[:, FOLDS[3]])
    assert not np.allclose(before[:, FOLDS[2]], after[:, FOLDS[2]])


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_predictions_scale_with_residuals_whose_squares_are_beyond_single_precision(unit):
    x = (rng := RNG(0)).normal(size=(10, N))
    residuals = np.tile(rng.normal(x[0] * x[1], 0.5), (1 + len(FOLDS), 1))
    effects = WeakEffects(x, np.ones(N))
    products = effects.predictions(unit * residuals, FOLDS)[1] / unit
    np.testing.assert_allclose(products, effects.predictions(residuals, FOLDS)[1], atol=1e-4)
    assert np.corrcoef(products, x[0] * x[1])[0, 1] > 0.9


def test_a_rare_event_is_not_searched_for_weak_effects(monkeypatch):
    """A few events among 120 inputs always passed the test for a pattern, at great cost."""
    monkeypatch.setattr("bayes_io.stats.regression.gam.WeakEffects", None)
    x, y = (rng := RNG(0)).normal(size=(N, 120)), np.zeros(N)
    y[rng.choice(N, 5, replace=False)] = 1
    assert np.median(regress(y, Predictors(x, FOLDS)).held_out) < 0.01
