import numpy as np
import pytest
from helpers import RNG
from scipy import stats

from bayes_io.batching import critical_value
from bayes_io.stats.batch_means import critical
from bayes_io.stats.batch_means.batches import Batches

# Batch fraction: OB-I at 90% and 95%, OB-II's κ, OB-II at 90% and 95%. Computed independently, by
# Imhof's integral on a grid of 600 points.
REFERENCE = {
    0.05: (1.699, 2.045, 0.948, 1.726, 2.077),
    0.10: (1.760, 2.140, 0.893, 1.818, 2.210),
    0.20: (1.893, 2.347, 0.771, 2.025, 2.507),
    0.25: (1.960, 2.450, 0.704, 2.134, 2.659),
    0.50: (2.175, 2.784, 0.334, 2.441, 3.052),
}


def averaging_matrix(n, m, d):
    return np.array([(np.arange(n) >= i) & (np.arange(n) < i + m) for i in range(0, n - m + 1, d)])


def hotelling(b, dim, level):
    return np.sqrt((b - 1) * dim / (b - dim) * stats.f.ppf(level, dim, b - dim))


@pytest.mark.parametrize("n", [None, 600])
@pytest.mark.parametrize("fraction", REFERENCE)
def test_reference_values(fraction, n):
    found = [
        critical_value(level, method=method, batch_size=fraction, n=n)
        for method in ("ob1", "ob2")
        for level in (0.9, 0.95)
    ]
    found.insert(2, 1 - Batches(600, round(600 * fraction)).centre_variance("ob2"))
    np.testing.assert_allclose(found, REFERENCE[fraction], rtol=0.002)


@pytest.mark.parametrize("method", ["ob1", "ob2"])
@pytest.mark.parametrize(("b", "dim"), [(2, 1), (7, 1), (1000, 1), (5, 2), (5, 4), (30, 10)])
def test_tiling_batches_give_student_and_hotelling(b, dim, method):
    found = critical_value(0.9, method=method, batch_size=1 / b, offset=1 / b, dim=dim, n=7 * b)
    expected = stats.t.ppf(0.95, b - 1) if dim == 1 else hotelling(b, dim, 0.9)
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("alpha", [0.99, 0.5, 0.05, 1e-6])
@pytest.mark.parametrize("b", [2, 5, 60])
def test_the_general_integral_gives_student(b, alpha):
    spectrum = critical._spectrum(Batches(3 * b, 3, 3), "ob1", 1)
    assert critical._integrated(*spectrum, alpha) == pytest.approx(stats.t.isf(alpha / 2, b - 1))


@pytest.mark.slow
def test_the_general_simulation_gives_hotelling():
    spectrum = critical._spectrum(Batches(30, 3, 3), "ob1", 3)
    assert critical._simulated(*spectrum, 0.05, 3) == pytest.approx(hotelling(10, 3, 0.95), 0.005)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ob1", "ob2"])
@pytest.mark.parametrize(
    ("n", "m", "d", "dim"),
    [(11, 2, 1, 1), (40, 30, 1, 1), (43, 8, 3, 1), (43, 5, 9, 1), (43, 10, 10, 1), (40, 12, 2, 3)],
)
def test_white_noise_is_covered_at_the_level(n, m, d, dim, method):
    rows = averaging_matrix(n, m, d) / m
    centre = np.full(n, 1 / n) if method == "ob1" else rows.mean(axis=0)
    noise = RNG(1).normal(size=(60_000, n, dim))
    deviations, error = (rows - centre) @ noise, centre @ noise
    sigma = deviations.swapaxes(1, 2) @ deviations / np.sum((rows - centre) ** 2)
    squared = n * np.einsum("ri,rij,rj->r", error, np.linalg.inv(sigma), error)
    t = critical_value(0.9, method=method, batch_size=m, offset=d, dim=dim, n=n)
    assert abs(np.mean(squared <= t**2) - 0.9) < 4 * np.sqrt(0.9 * 0.1 / len(noise))


def test_overlap_sums_equal_the_matrix():
    rng = RNG(2)
    for m, d in rng.integers(1, 30, size=(100, 2)).tolist():
        rows = averaging_matrix(60, m, d).astype(float)
        shared = rows @ rows.T / m
        np.testing.assert_allclose(
            Batches(60, m, d).overlap_sums(), [shared.sum(), np.sum(shared**2)]
        )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ob1", "ob2"])
@pytest.mark.parametrize("dim", [1, 4])
def test_the_shortcut_for_small_batches_agrees_with_the_long_way(dim, method):
    batches = Batches(800, 10)
    assert critical._degrees_of_freedom(batches, method) > 75 + 10 * dim
    spectrum = critical._spectrum(batches, method, 100)
    long_way = (
        critical._integrated(*spectrum, 0.05)
        if dim == 1
        else critical._simulated(*spectrum, 0.05, dim)
    )
    assert critical.critical_value(batches, method, 0.95, dim) == pytest.approx(long_way, 0.003)


def test_tiny_batches_give_the_normal_quantile():
    assert critical_value(batch_size=1e-6) == pytest.approx(stats.norm.ppf(0.975), 1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ci_prob": 95}, "between 0 and 1"),
        ({"method": "ob3"}, "'ob1', 'ob2'"),
        ({"batch_size": 100}, "Give n"),
        ({"offset": 10}, "Give n"),
        ({"offset": 0.2, "dim": 5}, "singular"),
        ({"batch_size": 0.6, "offset": 0.6}, "only one batch"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        critical_value(**options)
