import warnings

import numpy as np
import pytest
import xarray as xr
from helpers import RNG, assert_coverage
from scipy import signal

from bayes_io import batching
from bayes_io.exceptions import ConvergenceWarning

#: For tests of arithmetic. The rate of false alarms has a test of its own.
may_warn = pytest.mark.filterwarnings("ignore::bayes_io.ConvergenceWarning")


def started_far_off(rng, n=4000, start=100.0):
    return signal.lfilter([1], [1, -0.9], rng.normal(size=n), zi=[start])[0]


@may_warn
@pytest.mark.parametrize("start", [0, 30, 1e12])
@pytest.mark.parametrize("size", [1, 5])
def test_it_minimises_the_marginal_standard_error(size, start):
    x = started_far_off(RNG(1), 3000, start) + 1e6
    means = x.reshape(-1, size).mean(axis=1)
    scores = [means[d:].var() / len(means[d:]) for d in range(len(means) // 2 + 1)]
    assert batching.warmup(x, batch_size=size) == size * np.argmin(scores)


@pytest.mark.slow
def test_truncation_removes_the_bias_and_keeps_coverage():
    rng = RNG(2)
    with warnings.catch_warnings(record=True) as false_alarms:
        warnings.simplefilter("always")
        found = np.array(
            [batching.interval(started_far_off(rng), warmup="mser") for _ in range(400)]
        )
    assert_coverage(int(np.sum((found[:, 2] < 0) & (found[:, 3] > 0))), 400, 0.94)
    assert abs(found[:, 0].mean()) < 0.05  # 0.25 without truncation
    # In 4,000 series, 0.2% were said never to settle, and 0.7% to be short for their correlation.
    assert_coverage(sum("never settles" in str(x.message) for x in false_alarms), 400, 0, 0.005)
    assert_coverage(len(false_alarms), 400, 0, 0.015)


@may_warn
def test_every_chain_is_truncated():
    rng = RNG(3)
    x = np.array([started_far_off(rng, start=start) for start in (0, 1e4, 50)])
    found = batching.interval(xr.DataArray(x, dims=("chain", "draw")), warmup="mser")
    count = max(batching.warmup(chain) for chain in x)
    assert count > 50  # the second chain is still 50 from its mean there
    assert found.attrs["warmup"] == count
    np.testing.assert_allclose(found, batching.interval(x[:, count:].ravel()))


@may_warn
def test_a_fixed_warmup_reaches_the_users_statistic():
    x = started_far_off(RNG(4))
    xr.testing.assert_equal(
        batching.interval(x, np.max, warmup=99), batching.interval(x[99:], np.max)
    )


@pytest.mark.parametrize(
    "unsettled",
    [
        np.cumsum,
        lambda x: x + np.linspace(0, 1, len(x)),
        lambda x: x + 5 * (np.arange(len(x)) < 0.6 * len(x)),
    ],
)
def test_a_run_that_never_settles(unsettled):
    x = unsettled(RNG(5).normal(size=3000))
    with pytest.warns(ConvergenceWarning, match="never settles"):
        assert batching.warmup(x) <= 1500
    with pytest.warns(ConvergenceWarning) as caught:
        batching.interval(x, warmup="mser")
    assert len(caught) == 1


def test_a_constant_has_no_warmup():
    assert batching.warmup(np.full(200, 0.1)) == 0


def test_too_short():
    with pytest.raises(ValueError, match="at least 50"):
        batching.warmup(np.arange(30))
