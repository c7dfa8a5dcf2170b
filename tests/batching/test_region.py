import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import RNG, ar1, assert_coverage
from scipy import stats

from bayes_io import batching

X = RNG(0).normal(size=(600, 3)) @ np.triu(np.ones((3, 3)))
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])


@pytest.mark.slow
def test_three_quantiles_of_a_correlated_series_are_covered():
    rng, q = RNG(1), [0.25, 0.5, 0.75]
    hits = 0
    for _ in range(400):
        x = ar1(rng, 0.6, 5000)
        hits += stats.norm.ppf(q) in batching.region(x, batching.Quantile(q))
    assert_coverage(hits, 400, 0.94, 0.96)


@pytest.mark.parametrize("method", ["ob1", "ob2"])
def test_tiling_batches_give_hotellings_test(method):
    found = batching.region(X, method=method, batch_size=60, offset=60)
    means = X.reshape(10, 60, 3).mean(axis=1)
    # On the region's own scale, so that about half of the points are inside.
    points = RNG(2).multivariate_normal(means.mean(axis=0), 0.6 * np.cov(means.T), size=1000)
    gap = points - means.mean(axis=0)
    squared = 10 * np.sum(gap @ np.linalg.inv(np.cov(means.T)) * gap, axis=1)
    accepted = stats.f.sf(squared * 7 / 27, 3, 7) >= 0.05
    assert 0.1 < accepted.mean() < 0.9
    np.testing.assert_array_equal(found.contains(points), accepted)


@pytest.mark.slow
@pytest.mark.parametrize("units", [[1, 1, 1], [1e6, 1, 1e-4]])
def test_axes_volume_and_bounds_describe_the_points_held(units):
    found = batching.region(X * units)
    centre, axes = found.estimate.values, found.axes.values
    assert found.contains(centre + 0.999 * axes).all()
    assert not found.contains(centre - 1.001 * axes).any()
    lengths = np.linalg.norm(axes, axis=1)
    assert (np.diff(lengths) < 0).all()
    assert found.volume == pytest.approx(4 / 3 * np.pi * lengths.prod())
    lower, upper = found.bounds.sel(stat=["lower", "upper"]).values
    held = found.contains(RNG(3).uniform(lower, upper, size=(200_000, 3)))
    assert held.mean() * np.prod(upper - lower) == pytest.approx(found.volume, rel=0.03)


def test_in_one_dimension_it_is_the_interval():
    found, interval = batching.region(X[:, 0]), batching.interval(X[:, 0])
    np.testing.assert_allclose(found.bounds.squeeze(), interval)
    assert found.volume == pytest.approx(float(interval[3] - interval[2]))
    assert float(interval[0]) in found


@pytest.mark.slow
def test_points_are_matched_by_label():
    found = batching.region(FRAME - FRAME.mean() + np.array([0, 10, 20]))
    point = {"c": 20, "a": 0, "b": 10}
    assert point in found
    assert pd.Series(point) in found
    assert xr.DataArray(pd.Series(point)) in found
    assert found.contains(pd.DataFrame([point, {**point, "a": 1}])).tolist() == [True, False]
    assert [20, 0, 10] not in found
    assert "95% Monte Carlo region" in repr(found)


@pytest.mark.parametrize(
    ("point", "message"),
    [(0, "3 coordinates"), ({"a": 0}, "labelled 'a'"), ([0, 0, np.nan], "NaN")],
)
def test_bad_points(point, message):
    with pytest.raises(ValueError, match=message):
        batching.region(FRAME).contains(point)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (FRAME.assign(total=FRAME.a + FRAME.b), {}, "singular.* 'a', 'b', 'total' is tied"),
        (FRAME.assign(c=1.1), {}, "singular.* 'c'"),
        (X, {"batch_size": 200, "offset": 200}, "3 components from 3 batches is singular"),
        (X, {"statistic": lambda x: [x.mean(), np.nan]}, "NaN"),
        (FRAME, {"var_names": ["a"]}, "outputs of a result"),
    ],
)
def test_no_region(x, options, message):
    with pytest.raises(ValueError, match=message):
        batching.region(x, **options)
