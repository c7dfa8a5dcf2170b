"""Draws from other tools."""

import numpy as np
import pytest
from helpers import RNG, ar1, assert_near, shifted

import bayes_io as bio


@pytest.mark.slow
def test_draws_of_a_vector_are_not_read_as_many_chains():
    p = RNG(0).dirichlet([10, 30, 60], size=1000)
    with pytest.raises(ValueError, match="1000 chains of 3 draws"):
        bio.simulate(lambda rng, p: p, {"p": p})
    # Beside a scalar, the layout is plain.
    draws = {"p": p, "n": RNG(1).gamma(100, size=1000)}
    with pytest.warns(bio.SmallSampleWarning, match="chain"):
        table = bio.estimate(
            bio.simulate(lambda rng, p, n: rng.poisson(n * p), draws, random_seed=shifted(1))
        )
    assert_near(table["output"].sel(quantity="mean"), [10, 30, 60])


def test_copies_of_a_few_points_are_no_large_sample():
    draws = {"a": RNG(2).choice(RNG(3).normal(size=4), size=(4, 250))}
    with pytest.warns(bio.ConvergenceWarning, match="distinct"):
        bio.simulate(lambda rng, a: rng.normal(a), draws, random_seed=shifted(1))


@pytest.mark.slow
@pytest.mark.parametrize(
    "a",
    [RNG(0).poisson(3, (4, 500)), np.repeat(ar1(RNG(0), 0.3, (4, 500)), 2, axis=1)],
    ids=["discrete", "rejected moves"],
)
def test_honest_repeats_are_quiet(a):
    result = bio.simulate(lambda rng, a: rng.normal(a), {"a": a}, random_seed=shifted(1))
    assert "distinct" not in result.estimates.attrs.get("notes", "")
