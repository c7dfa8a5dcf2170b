import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import RNG, assert_coverage, shifted
from scipy import stats

import bayes_io as bio

X = RNG(0).normal(size=103)
Y = RNG(1).normal(size=61)


def total(rng, x, y):
    return {"total": x.sum() + y.sum(), "ends": np.array([x[0], y[-1]])}


@bio.vectorized
def totals(rng, x, y):
    return {"total": x.sum(1) + y.sum(1), "ends": np.stack([x[:, 0], y[:, -1]], axis=1)}


def pick(rng, x):
    return rng.choice(x)


@pytest.mark.parametrize("simulator", [total, totals, bio.compiled(total)])
def test_is_students_interval_over_consecutive_sections(simulator, tmp_path):
    labels = {"dims": {"ends": "input"}, "coords": {"input": ["x", "y"]}}
    table = bio.section(
        simulator, {"x": X, "y": Y}, budget=17, ci_prob=0.9, check_bias=False, **labels
    )
    xs, ys = np.array_split(X, 5), np.array_split(Y, 5)
    means = [x.sum() + y.sum() for x, y in zip(xs, ys, strict=True)]
    bounds = stats.ttest_1samp(means, 0).confidence_interval(0.9)
    np.testing.assert_allclose(table["total"], [np.mean(means), stats.sem(means), *bounds])
    np.testing.assert_allclose(table["total"].attrs["section_means"], means)
    assert table["ends"].sel(stat="estimate", input="x") == pytest.approx(
        np.mean([x[0] for x in xs])
    )
    assert table.attrs["replications"] == 3
    table.to_netcdf(tmp_path / "table.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "table.nc"), table)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The sections. mean differs")
def test_covers_the_true_mean():
    rng, hits = RNG(2), 0
    for _ in range(300):
        data = {"x": rng.normal(3, size=42)}
        table = bio.section(pick, data, sections=4, budget=40, ci_prob=0.8, random_seed=rng)
        hits += table["pick"].values[2] < 3 < table["pick"].values[3]
    assert_coverage(hits, 300, 0.8, 0.8)


@pytest.mark.parametrize(
    "simulator", [lambda rng, x: rng.random(), bio.vectorized(lambda rng, x: rng.random(len(x)))]
)
def test_sections_share_no_random_numbers(simulator):
    table = bio.section(simulator, {"x": X}, budget=5, random_seed=shifted(1))
    assert len(set(table["output"].attrs["section_means"])) == 5


@pytest.mark.filterwarnings("ignore:The sections' mean differs")  # a false alarm now and then
def test_workers_and_executors_change_nothing():
    options = {"data": {"x": X[:100]}, "budget": 50, "random_seed": shifted(1)}
    expected = bio.section(lambda rng, x: rng.choice(x), **options)
    with ThreadPoolExecutor(2) as pool:
        for where in {"executor": pool}, {"workers": 2}:
            table = bio.section(lambda rng, x: rng.choice(x), **options, **where)
            xr.testing.assert_identical(table, expected)


@pytest.mark.parametrize(
    ("simulator", "data", "fit"),
    [
        (lambda rng, mu: mu, {"x": X}, lambda x: {"mu": x.mean()}),
        (lambda rng, x: x, {"x": list(X)}, {"x": np.mean}),
        (lambda rng, x: x.mean(), {"x": X}, {"x": lambda x: stats.norm(x.mean())}),
        (lambda rng, x: x[0], {"x": pd.Series(X)}, {"x": stats.norm.fit}),
        (lambda rng, x: x["a"].mean(), {"x": pd.DataFrame({"a": X, "b": "text"})}, None),
        (lambda rng, x: x.mean(), pd.DataFrame({"x": X}), None),
    ],
)
def test_forms_of_data_and_fit(simulator, data, fit):
    table = bio.section(simulator, data, fit=fit, budget=5)
    expected = [x.mean() for x in np.array_split(X, 5)]
    np.testing.assert_allclose(table["output"].attrs["section_means"], expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": {"x": X[:4]}}, r"more sections \(5\) than observations of 'x' \(4\)"),
        ({"data": {"x": [*X, np.nan]}}, "'x' hold NaN"),
        ({"data": {"x": 3}}, "constants="),
        ({"data": {"x": X, "y": Y}}, "no argument for 'y'"),
        ({"data": X}, "must be a dict"),
        ({"sections": 1}, "sections must"),
        ({"budget": 4}, "budget must"),
        ({"fit": np.mean}, "takes 'x' by name"),
        ({"fit": lambda x: x.mean()}, "must return a dict"),
        ({"fit": {"y": np.mean}}, "fit names 'y'"),
        ({"fit": {"x": lambda x: np.nan}}, "NaN for 'x' in section 0"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bio.section(pick, **{"data": {"x": X}, "budget": 10} | options)


def test_failures_name_the_section():
    with pytest.raises(bio.SimulationError, match="section 3, replication 0") as caught:
        bio.section(lambda rng, x: x[20], {"x": X}, budget=5)
    assert isinstance(caught.value.__cause__, IndexError)
    with pytest.raises(bio.SimulationError, match="between sections"):
        bio.section(lambda rng, x: x, {"x": X}, budget=5)


def test_small_sections_warn():
    with pytest.warns(bio.SmallSampleWarning, match="fewer than 10 observations of 'x'"):
        bio.section(pick, {"x": X[:49]}, budget=5)


@pytest.mark.parametrize(
    ("value", "category"), [(0, bio.DegenerateDataWarning), (np.inf, bio.NonFiniteWarning)]
)
def test_no_interval_is_made_up(value, category):
    with pytest.warns(category):
        table = bio.section(lambda rng, x: value, {"x": X}, budget=10)
    assert np.isnan(table["output"].sel(stat=["lower", "upper"])).all()


@bio.vectorized
def shortage(rng, demand, stock):
    return np.maximum(rng.poisson(demand) - stock, 0).sum(axis=1)


@pytest.mark.slow
def test_biased_sections_are_warned_of_and_the_whole_data_centre_the_interval():
    truth = 30 * (10 * stats.poisson.sf(13, 10) - 14 * stats.poisson.sf(14, 10))

    def study(seed, stock=14, **options):
        data = {"demand": RNG(seed).poisson(10, (50, 30))}
        options |= {"fit": {"demand": lambda x: x.mean(axis=0)}, "constants": {"stock": stock}}
        with warnings.catch_warnings(record=True, action="always") as caught:
            table = bio.section(shortage, data, budget=5000, random_seed=shifted(seed), **options)
        return table["shortage"], any("centre=" in str(w.message) for w in caught)

    assert_coverage(sum(study(seed)[1] for seed in range(30)), 30, 0.9)
    assert_coverage(sum(study(seed, stock=0)[1] for seed in range(30)), 30, 0, 0.02)  # linear
    tables = [study(seed, centre="whole")[0] for seed in range(60)]
    assert_coverage(sum(x[2] < truth < x[3] for x in tables), 60, 0.9)
    assert tables[0].values[0] == tables[0].attrs["whole_mean"][0]
