import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import RNG, ar1, assert_coverage
from scipy import optimize, stats

from bayes_io import batching
from bayes_io.exceptions import (
    ConvergenceWarning,
    DegenerateDataWarning,
    NonFiniteWarning,
    SmallSampleWarning,
)

X = RNG(0).normal(size=(600, 2)) + np.array([5, 10])
FRAME = pd.DataFrame(X, columns=["cost", "orders"])
#: Mostly true at first, and mostly false overall.
TURNING = pd.Series(np.arange(600) % 4 < np.repeat([3, 1, 1], 200))


def cvar(x):
    return x[x >= np.quantile(x, 0.9)].mean()


def root(x):
    return optimize.brentq(lambda theta: np.tanh(x - theta).sum(), -5, 5, xtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statistic", "truth", "options"),
    [
        (np.mean, 0, {}),
        (np.mean, 0, {"method": "ob2", "batch_size": 100, "offset": 300}),
        (np.var, 1, {"method": "ob2"}),
        (batching.Quantile(0.9), stats.norm.ppf(0.9), {}),
        (cvar, stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1, {"offset": 200}),
        (root, 0, {"offset": 0.2}),
    ],
)
def test_coverage_on_a_correlated_series(statistic, truth, options):
    rng = RNG(1)
    found = np.array(
        [batching.interval(ar1(rng, 0.7, 4000), statistic, **options) for _ in range(400)]
    )
    assert_coverage(int(np.sum((found[:, 2] < truth) & (truth < found[:, 3]))), 400, 0.94, 0.96)


@pytest.mark.parametrize("method", ["ob1", "ob2"])
def test_tiling_batches_give_the_classical_batch_means_interval(method):
    found = batching.interval(X[:, 0], method=method, batch_size=60, offset=60, ci_prob=0.9)
    classical = stats.ttest_1samp(X[:, 0].reshape(10, 60).mean(axis=1), 0).confidence_interval(0.9)
    np.testing.assert_allclose(found.sel(stat=["lower", "upper"]), classical)


@pytest.mark.parametrize("method", ["ob1", "ob2"])
def test_a_ratio_follows_the_definition(method):
    def ratio(x):
        return x[:, 0].sum() / x[:, 1].sum()

    parts = np.array([ratio(X[i : i + 120]) for i in range(481)])
    centre, kappa = (ratio(X), 0.8) if method == "ob1" else (parts.mean(), 0.7713)
    mcse = np.sqrt(120 / kappa * np.mean((parts - centre) ** 2) / 600)
    found = batching.interval(X, ratio, method=method, offset=1)
    assert found.sel(stat="estimate") == pytest.approx(centre)
    assert found.sel(stat="mcse") == pytest.approx(mcse, rel=1e-4)


@pytest.mark.parametrize(("offset", "least", "most"), [(None, 400, 501), (1, 4002, 4002)])
def test_calls_are_bounded_unless_the_offset_is_given(offset, least, most):
    calls = []
    x = RNG(2).normal(size=5000)
    batching.interval(x, lambda batch: calls.append(1) or batch.mean(), offset=offset)
    assert least <= len(calls) <= most
    assert batching.interval(x).attrs["offset"] == 1


def test_a_statistic_may_sort_its_batch():
    def middle(batch):
        batch.sort()
        return batch[len(batch) // 2]

    x = X[:505, 0].copy()
    np.testing.assert_allclose(batching.interval(x, middle), batching.interval(x, np.median))
    np.testing.assert_array_equal(x, X[:505, 0])


@pytest.mark.slow
def test_curves_get_a_band_with_their_labels():
    curves = xr.DataArray(X, dims=("run", "day"), coords={"day": [7, 14]}, name="stock")
    band = batching.interval(curves, batching.Quantile([0.2, 0.5]))
    assert (band.name, band.dims) == ("stock", ("stat", "quantile", "day"))
    alone = batching.interval(X[:, 1], batching.Quantile(0.2))
    np.testing.assert_allclose(band.sel(quantile=0.2, day=14), alone)
    for statistic in (lambda x: np.quantile(x, 0.2, axis=0), lambda x: x.quantile(0.2, "run")):
        np.testing.assert_allclose(
            batching.interval(curves, statistic, offset=1).sel(day=14), alone
        )


@pytest.mark.parametrize("statistic", [np.mean, stats.skew, lambda x: x.max() - x.min()])
def test_columns_keep_their_names(statistic):
    found = batching.interval(FRAME, statistic, offset=20)
    alone = batching.interval(FRAME["orders"], statistic, offset=20)
    np.testing.assert_allclose(found.sel(column="orders"), alone)
    assert alone.name == "orders"


def test_two_statistics_of_two_columns_do_not_take_the_columns_names():
    found = batching.interval(FRAME, lambda x: [x.cost.mean(), x.cost.std()], offset=60)
    assert found.dims == ("stat", "dim_0")
    named = batching.interval(FRAME, lambda x: {"a": x.cost.mean(), "b": x.cost.std()}, offset=60)
    np.testing.assert_array_equal(named.sel(statistic=["a", "b"]), found)


def test_chains_are_laid_end_to_end():
    chains = xr.DataArray(X.reshape(3, 200, 2), dims=("chain", "draw", "site"))
    chains = chains.assign_coords(chain=range(3), draw=range(200), site=["a", "b"])
    shuffled = chains.stack(sample=("chain", "draw"))[:, RNG(3).permutation(600)]
    for x in (chains, chains.transpose("site", "draw", "chain"), shuffled):
        np.testing.assert_allclose(batching.interval(x).sel(site="b"), batching.interval(X[:, 1]))
    table = batching.interval(xr.Dataset({"rate": chains}))
    np.testing.assert_allclose(table.sel(column="rate[b]"), batching.interval(X[:, 1]))


def test_lists_booleans_and_nullable_integers():
    events = X[:, 0] > 5
    expected = batching.interval(events.astype(float))
    for x in (events, events.tolist(), pd.Series(events).astype("Int64"), events.astype("uint8")):
        np.testing.assert_allclose(batching.interval(x), expected)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([1.0, 2.0, 3.0], {}, "too short"),
        ([], {}, "shape"),
        (3.0, {}, "shape"),
        (np.append(X[:, 0], np.nan), {}, "NaN or infinite at 1 of 601.*position 600"),
        (FRAME.assign(orders=np.inf), {}, "in 'orders'"),
        (np.ma.masked_greater(X, 12), {}, "NaN"),
        (pd.Series([1, None] * 50, dtype="Int64"), {}, "NaN"),
        (X, {"batch_size": 601}, "shorter than the series"),
        (X, {"batch_size": 2.5}, "whole number"),
        (X, {"offset": 0}, "at least 1"),
        (X, {"offset": 500}, "only one batch"),
        (X, {"method": "iid"}, "'ob1', 'ob2'"),
        (X, {"ci_prob": 95}, "between 0 and 1"),
        (X, {"warmup": 600}, "leaves nothing"),
        (X, {"warmup": "welch"}, "'mser'"),
        (X, {"statistic": np.var, "batch_size": 1}, "no variance"),
        (X[:, 0], {"statistic": lambda x: x[x > 6]}, "same for every batch"),
        (TURNING, {"statistic": lambda x: x.value_counts()}, "same for every batch"),
        (xr.Dataset({"log_weight": ("draw", X[:, 0])}), {}, "weighted"),
        (xr.Dataset({"a": ("day", X[:, 0]), "b": ("run", X[:, 1])}), {}, "first dim"),
        (xr.DataArray(X, dims=("day", "stat")), {}, "Rename"),
    ],
)
def test_bad_values(x, options, message):
    with pytest.raises(ValueError, match=message):
        batching.interval(x, **options)


@pytest.mark.parametrize(
    ("x", "statistic", "message"),
    [
        (FRAME.assign(site="north"), np.mean, "'site' holds"),
        (X + 1j, np.mean, "real numbers"),
        (X, "mean", "must be a function"),
        (X, lambda x: None, "must return a real number"),
        (xr.DataTree(), np.mean, "one variable"),
    ],
)
def test_bad_types(x, statistic, message):
    with pytest.raises(TypeError, match=message):
        batching.interval(x, statistic)


@pytest.mark.parametrize("q", [0, 90, np.nan, [], [[0.5]]])
def test_bad_quantile_levels(q):
    with pytest.raises(ValueError, match="between 0 and 1"):
        batching.Quantile(q)


def test_a_failing_statistic_names_its_batch():
    with pytest.raises(IndexError, match="observations 0 to 119"):
        batching.interval(X[:, 0], lambda x: x[300])


@pytest.mark.parametrize(
    ("x", "statistic", "category", "message"),
    [
        (np.full(100, 0.1), np.mean, DegenerateDataWarning, "batches agree"),
        (np.full(100, 0.1), lambda x: x.mean(), DegenerateDataWarning, "batches agree"),
        (X[:, 0].round(), np.median, DegenerateDataWarning, "discrete"),
        (FRAME.assign(orders=2), np.mean, DegenerateDataWarning, "at 'orders',"),
        (X[:, 0], batching.Quantile([0.5, 0.999]), SmallSampleWarning, "0.999.*at least 1000"),
        (X[:12, 0], np.mean, SmallSampleWarning, "too short"),
        (X[:, 0].cumsum(), np.mean, ConvergenceWarning, "drifts"),
        (X.T.ravel(), np.mean, ConvergenceWarning, "chains disagree"),
    ],
)
def test_doubtful_data_gets_one_warning(x, statistic, category, message):
    with pytest.warns(category, match=message) as caught:
        batching.interval(x, statistic)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_statistic_undefined_on_a_batch_has_no_interval():
    with pytest.warns(NonFiniteWarning, match="larger batch_size"):
        found = batching.interval(X[:, 0], lambda x: 1.0 if X[0, 0] in x else np.inf)
    np.testing.assert_array_equal(found, [1, np.nan, np.nan, np.nan])
