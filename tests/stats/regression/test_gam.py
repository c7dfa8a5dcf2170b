"""The regression on awkward data: it must stay finite, in range, and free of units."""

import numpy as np
import pytest
from helpers import RNG

from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.regression.basis import Predictors
from bayes_io.stats.regression.gam import regress

INPUTS = [
    lambda rng, n: rng.normal(size=n),
    lambda rng, n: rng.lognormal(0, 2, n),
    lambda rng, n: rng.standard_cauchy(n),
    lambda rng, n: rng.random(n) < 0.3,
    lambda rng, n: rng.poisson(2, n),
    lambda rng, n: np.arange(n) == 1,
    lambda rng, n: np.ones(n),
    lambda rng, n: 1e9 + rng.normal(size=n),
]
OUTPUTS = [
    lambda rng, z: z + rng.normal(size=len(z)),
    lambda rng, z: z,
    lambda rng, z: rng.normal(size=len(z)),
    lambda rng, z: rng.exponential(np.exp(2 * z)),
    lambda rng, z: -rng.poisson(np.exp(z - 2)),
    lambda rng, z: rng.random(len(z)) < 0.02,
    lambda rng, z: z > 0,
    lambda rng, z: z + rng.standard_cauchy(len(z)),
]


def predictors(x, weights=None):
    return Predictors(x, Design("iid", 0.95, np.zeros(len(x), int)).folds, weights)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(80))
def test_any_data_give_a_finite_fit_within_their_range(seed):
    rng = RNG(seed)
    n, p = rng.choice([2, 3, 9, 30, 100, 400, 1200]), rng.choice([1, 1, 2, 3, 6, 40])
    x = np.column_stack([rng.choice(INPUTS)(rng, n) for _ in range(p)]).astype(float)
    x[:, -1] = x[:, 0] if seed % 3 == 0 else x[:, -1]
    y = rng.choice(OUTPUTS)(rng, np.tanh(x[:, 0] - np.median(x[:, 0]) + x[:, -1] % 2)).astype(float)
    weights = rng.lognormal(0, rng.choice([0.5, 4]), n) if seed % 2 else np.ones(n)
    fit = regress(y, predictors(x, weights / weights.mean()))
    for values in fit.means, fit.held_out, fit.smoothest:
        assert (y.min() - 1e-9 <= values).all()
        assert (values <= y.max() + 1e-9).all()
    assert (fit.precision > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "level"), [(1e-200, 0), (1e200, 0), (-1, 0), (1, 1e8)])
def test_units_and_levels_change_nothing(unit, level):
    rng = RNG(0)
    x = rng.normal(size=(1000, 2))
    y = rng.normal(np.maximum(x[:, 0], x[:, 1]), 0.5)
    expected = regress(y, predictors(x)).means[0]
    moved = regress(unit * y + level, predictors(unit * x + level)).means[0]
    gaps = np.abs((moved - level) / unit - expected)
    # The search for a kink is not symmetric, so a mirror image agrees only within the fit's error.
    assert gaps.max() < 0.02 if unit > 0 else gaps.mean() < 0.06


@pytest.mark.slow
def test_held_out_values_know_little_of_their_own_draw():
    """The terms and penalties are chosen on all the draws, which leaves about a quarter."""
    rng = RNG(0)
    x, y = rng.normal(size=(300, 3)), rng.normal(size=(40, 300))
    fits = [regress(own, predictors(x)) for own in y]
    fitted = np.mean([fit.means[0] for fit in fits] * y)
    assert fitted > 0.01
    assert abs(np.mean([fit.held_out for fit in fits] * y)) < fitted / 2


@pytest.mark.parametrize("seed", range(5))
def test_a_response_that_only_rounding_moves_is_fitted(seed):
    rng = RNG(seed)
    x = rng.normal(size=(2000, 1))
    y = np.where(x[:, 0] > 2.5, 10 + 7e-15, 10.0)
    np.testing.assert_allclose(regress(y, predictors(x)).means, 10)
