import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import RNG, ar1, assert_coverage
from scipy import signal, stats

from bayes_io import batching
from bayes_io.exceptions import SmallSampleWarning


def test_the_error_of_a_correlated_mean_is_normal_with_the_long_run_variance():
    n = 400_000
    x = signal.lfilter([1], [1, -0.5], RNG(1).normal(size=n))
    found, sd = batching.error(x, probs=[0.1, 0.8]), 2 / np.sqrt(n)
    assert found.attrs["batch_size"] == 632
    # The relative standard error of an overlapping batch means sd is √(m / 3n).
    assert found["sd"] == pytest.approx(sd, rel=4 * np.sqrt(632 / (3 * n)))
    np.testing.assert_allclose(found["quantiles"], sd * stats.norm.ppf([0.1, 0.8]), rtol=0.15)


def test_a_bias_that_falls_as_one_over_n():
    # np.var of n standard normal values has bias -1/n. Each column is one repetition.
    n, m = 400, 20
    found = batching.error(RNG(2).normal(size=(n, 2500)), np.var)
    assert found["first_order_bias"].mean() == pytest.approx(-1 / n, rel=0.05)
    assert found["bias"].mean() == pytest.approx(-1 / n * np.sqrt(n / m) * (1 - m / n), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ob1", "ob2"])
def test_everything_is_read_off_the_scaled_batch_errors(method):
    x = pd.DataFrame(RNG(3).exponential(size=(400, 2)), columns=["a", "b"])
    parts = np.array([x[i : i + 20].median() for i in range(0, 381, 3)])
    centre = x.median().to_numpy() if method == "ob1" else parts.mean(axis=0)
    errors = np.sqrt(20 / 400) * (parts - centre)
    found = batching.error(x, np.median, method=method, offset=3, probs=0.8)
    np.testing.assert_allclose(found["estimate"], centre)
    np.testing.assert_allclose(found["errors"].sel(batch=6, column="b"), errors[2, 1])
    np.testing.assert_allclose(found["quantiles"].sel(prob=0.8), np.quantile(errors, 0.8, axis=0))
    np.testing.assert_allclose(found["covariance"], np.cov(errors.T, ddof=0))
    np.testing.assert_allclose(found["sd"] ** 2, np.diag(found["covariance"]))
    assert ("bias" in found) == (method == "ob1")


def test_the_quantiles_of_the_statistic_and_of_its_error_stay_apart():
    found = batching.error(RNG(4).normal(size=900), batching.Quantile([0.5, 0.9]))
    assert found["quantiles"].dims == ("prob", "quantile")


@pytest.mark.parametrize(
    ("options", "message"),
    [({"statistic": batching.Quantile(0.99)}, "reach the 0.99"), ({"batch_size": 0.2}, "a tenth")],
)
def test_batches_of_the_wrong_size(options, message):
    with pytest.warns(SmallSampleWarning, match=message):
        batching.error(RNG(5).normal(size=900), **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_io.ConvergenceWarning")  # its rate is tested below
def test_batches_grow_with_the_series_memory():
    # Each sd is 5% low on average and varies by 13%, so the margin is 4 standard errors.
    rng, n, rho = RNG(6), 100_000, 0.995
    sds = [float(batching.error(ar1(rng, rho, n))["sd"]) for _ in range(60)]
    assert np.mean(sds) == pytest.approx(np.sqrt((1 + rho) / (1 - rho) / n), rel=0.12)


@pytest.mark.parametrize(("rho", "rates"), [(0.99, (0.9, 1)), (0.9, (0, 0.02)), (0, (0, 0.01))])
def test_a_run_that_is_short_for_its_memory_is_warned_of(rho, rates):
    rng = RNG(7)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(40):  # worth 50, 526 and all of its observations
            batching.interval(ar1(rng, rho, 10_000 if rho else 60))
    assert_coverage(len(caught), 40, *rates)
