from functools import partial

import hypothesis
import numpy as np
import pytest
from helpers import RNG, shifted
from hypothesis import given, settings
from hypothesis import strategies as st

from bayes_io import batching
from bayes_io.batching.statistic import recognise
from bayes_io.stats.batch_means.batches import Batches
from bayes_io.stats.batch_means.overlapping import mean_interval

SHAPES = {
    "smooth": lambda rng, size: rng.normal(size=size),
    "ties": lambda rng, size: rng.integers(0, 4, size).astype(float),
    "mostly zero": lambda rng, size: rng.exponential(size=size) * (rng.random(size) < 0.1),
    "walk": lambda rng, size: rng.normal(size=size).cumsum(axis=0),
    "sorted": lambda rng, size: -np.sort(rng.normal(size=size), axis=0),
    "constant": lambda rng, size: np.full(size, 0.1),
}


def assert_equals_naive(x, statistic, m, d):
    whole, deviations = recognise(statistic)[0](x, Batches(len(x), m, d))
    naive = statistic if isinstance(statistic, batching.Quantile) else partial(statistic, axis=0)
    parts = [naive(x[i : i + m]) for i in range(0, len(x) - m + 1, d)]
    np.testing.assert_allclose(whole, naive(x), atol=1e-12)
    # The root of a variance that rounds to 1e-16 is 1e-8.
    np.testing.assert_allclose(
        whole + deviations, parts, atol=1e-6 if statistic is np.std else 1e-9
    )


@pytest.mark.slow
@hypothesis.seed(shifted(0))
@settings(max_examples=300, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**32),
    kind=st.sampled_from(list(SHAPES)),
    m=st.integers(2, 120),
    extra=st.integers(1, 150),
    d=st.sampled_from([1, 1, 2, 7, 50]),
    shape=st.sampled_from([(), (2,), (2, 3)]),
    statistic=st.sampled_from([np.mean, np.var, np.std, np.median, partial(np.var, ddof=1)])
    | st.floats(0.001, 0.999).map(batching.Quantile)
    | st.just(batching.Quantile([0.9, 0.25])),
)
def test_fast_paths_equal_batch_by_batch(seed, kind, m, extra, d, shape, statistic):
    x = SHAPES[kind](RNG(seed), (m + extra, *shape))
    assert_equals_naive(x, statistic, m, d)


@pytest.mark.slow
@pytest.mark.parametrize("kind", SHAPES)
@pytest.mark.parametrize(("m", "d"), [(150, 37), (9000, 211)])
def test_quantiles_of_a_series_longer_than_one_stretch(kind, m, d):
    x = SHAPES[kind](RNG(1), 50_000)
    x.flags.writeable = False
    assert_equals_naive(x, batching.Quantile([0.01, 0.5, 0.93]), m, d)


@pytest.mark.parametrize("statistic", [np.mean, np.var, np.median])
def test_a_large_level_changes_nothing(statistic):
    x = RNG(2).normal(size=20_000)
    plain, moved = (batching.interval(x + level, statistic) for level in (0, 1e9))
    np.testing.assert_allclose(moved.sel(stat="mcse"), plain.sel(stat="mcse"), rtol=1e-4)


@pytest.mark.parametrize("method", ["ob1", "ob2"])
def test_the_core_of_estimate_is_the_public_interval(method):
    x = RNG(3).normal(size=(203, 3))
    public = batching.interval(x[:, 0], method=method, ci_prob=0.8)
    x[7, 1], x[9, 2] = np.nan, np.inf
    centre, se, t = mean_interval(x, method=method, ci_prob=0.8)
    np.testing.assert_allclose(public, [centre[0], se[0], *(centre[0] + np.array([-t, t]) * se[0])])
    assert np.isnan([centre[1:], se[1:]]).all()


def test_options_without_a_fast_path_are_not_ignored():
    x = RNG(4).normal(size=100)
    found = batching.interval(x, partial(np.quantile, q=0.3, method="lower"))
    assert found.sel(stat="estimate") == np.quantile(x, 0.3, method="lower")
