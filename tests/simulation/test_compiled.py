import numba
import numpy as np
import pytest
import xarray as xr
from helpers import gamma_draws

import bayes_io as bio
from bayes_io.results.container import groups_of


@numba.njit
def doubled(x):
    return 2 * x


def mixed(rng, rate, mix, weights, scale=3):
    if rate > 12:
        return {"grid": np.ones((2, 2)) * rng.random(), "count": 0, "total": rng.normal()}
    total = doubled((mix * weights).sum()) * scale + rng.normal()
    return {"count": rng.integers(0, 10), "total": total, "grid": rng.random((2, 2)).T.copy()}


def built_up(rng, rate, mix, weights):
    outputs = {"a": rng.random() * rate}
    outputs["b"] = rng.random() + weights[0]
    return outputs


@pytest.mark.parametrize("function", [mixed, built_up])
def test_compiled_runs_equal_plain_runs(function):
    draws = gamma_draws().assign(
        mix=(("chain", "draw", "k"), np.random.default_rng(0).random((2, 50, 3)))
    )
    options = {"constants": {"weights": [1.0, 2.0, 3.0]}, "replications": 3, "random_seed": 2}
    plain = groups_of(bio.simulate(function, draws, **options))["predictions"]
    simulator = bio.compiled(function)
    for workers, block_size in (1, None), (2, 1), (3, 50):
        result = bio.simulate(simulator, draws, workers=workers, block_size=block_size, **options)
        xr.testing.assert_allclose(groups_of(result)["predictions"], plain, rtol=1e-13)


def test_an_index_out_of_range_is_an_error_not_a_number():
    with pytest.raises(bio.SimulationError, match="IndexError"):
        bio.simulate(bio.compiled(lambda rng, rate: np.zeros(12)[int(rate)]), gamma_draws())


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda rng, rate: np.random.poisson(rate), "random numbers from its first argument"),
        (lambda rng, rate: gamma_draws(), "Numba cannot compile"),
    ],
)
def test_what_cannot_be_compiled_says_so(function, message):
    with pytest.raises(TypeError, match=message):
        bio.simulate(bio.compiled(function), gamma_draws())
