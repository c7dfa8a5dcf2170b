import numpy as np
import pytest
from helpers import RNG
from scipy import stats

from bayes_io.stats.monte_carlo import inversion


def parameters(name, rng, size):
    wide, chance = 10 ** rng.uniform(-3, 6, size), rng.beta(0.5, 0.5, size).clip(1e-4, 1 - 1e-4)
    return {"poisson": [wide], "binom": [np.floor(wide), chance], "nbinom": [wide, chance]}[name]


@pytest.mark.parametrize(
    ("name", "quantile"),
    [
        ("poisson", inversion.poisson),
        ("binom", inversion.binomial),
        ("nbinom", inversion.negative_binomial),
    ],
)
def test_each_count_is_the_least_whose_cdf_reaches_its_level(name, quantile):
    rng = RNG(0)
    given, u = parameters(name, rng, (50, 40)), rng.beta(0.4, 0.4, (50, 40)).clip(1e-9, 1 - 1e-9)
    counts, cdf = quantile(u, *given), getattr(stats, name)(*given).cdf
    assert (cdf(counts) >= u - 1e-11).all()
    assert (cdf(counts - 1) < u + 1e-11).all()


def test_certain_counts():
    u = np.array([1e-12, 0.5, 1 - 1e-12])
    assert not inversion.poisson(u, 0.0).any()
    assert not inversion.negative_binomial(u, 3.0, 1.0).any()
    assert inversion.binomial(u, 7.0, np.array([0, 1, 1.0])).tolist() == [0, 7, 7]
