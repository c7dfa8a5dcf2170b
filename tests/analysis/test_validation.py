import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import RNG, assert_coverage, shifted
from scipy import stats

import bayes_io as bio


@pytest.fixture(scope="module")
def result():
    """Each output is normal, with a parametric sd of 3 and a stochastic sd of 4."""
    shops = pd.Index(["a", "b"])
    return bio.simulate(
        lambda rng, level, shift: {
            "total": rng.normal(level + shift, 4),
            "shops": pd.Series(rng.normal(level + np.array([0, 100]), 4), shops),
        },
        {"level": RNG(0).normal(0, 3, (4, 1000))},
        scenarios={"now": {"shift": 0}, "later": {"shift": 50}},
        replications=4,
        random_seed=shifted(1),
    )


def test_scores_match_a_normal_forecasts_closed_forms(result):
    real = np.array([-12, -3, 0.5, 4, np.nan, 7])
    table = bio.validate(result, {"total": real}, coords={"scenario": "now"})
    z = real[~np.isnan(real)] / 5
    crps = 5 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    row = table.iloc[0]
    assert (row["periods"], row["coverage"]) == (5, 0.8)
    assert row["crps"] == pytest.approx(crps.mean(), rel=0.02)
    assert row["bias"] == pytest.approx(-5 * z.mean(), abs=0.2)
    assert row["bias_sd"] == pytest.approx(np.sqrt(9 + 16 / 5), rel=0.03)
    ax = bio.plot_validation(result, {"total": real}, coords={"scenario": "now"})
    assert ax.lines[-1].get_ydata().tolist() == [-12]


def test_rows_are_the_summarys_and_labels_are_matched(result):
    real = {"total": [1, -2], "shops": pd.DataFrame({"b": [99, 103], "a": [1, 2]})}
    table = bio.validate(result, real)
    assert table.index.tolist() == bio.summary(result).index.tolist()
    assert table["observed_mean"].tolist() == [-0.5, -0.5, 1.5, 101, 1.5, 101]
    assert table["flag"].tolist() == [False, True, False, False, False, False]


@pytest.mark.slow
def test_sound_periods_are_seldom_flagged_and_too_varied_ones_are(result):
    runs, rng = result.predictions["total"].sel(scenario="now", drop=True)[:, :250], RNG(1)

    def flags(sd, count):
        periods = (rng.normal(rng.normal(0, 3), sd, 20) for _ in range(count))
        return sum(bio.validate(runs, {"total": x})["flag"].item() for x in periods)

    assert_coverage(flags(4, 100), 100, 0, 0.02)
    assert_coverage(flags(12, 30), 30, 0.95)


def test_weights_count():
    rng, dims = RNG(0), ("chain", "draw")
    level = rng.normal(0, 2, (4, 2000))
    log_weight = stats.norm.logpdf(level, 1) - stats.norm.logpdf(level, 0, 2)
    draws = xr.Dataset({"level": (dims, level), "log_weight": (dims, log_weight)})
    result = bio.simulate(lambda rng, level: rng.normal(level), draws, random_seed=shifted(1))
    row = bio.validate(result, {"output": [1.0]}).iloc[0]
    assert row["bias"] == pytest.approx(0, abs=0.06)
    assert row["crps"] == pytest.approx(np.sqrt(2) * 0.2337, rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("real", "message"),
    [
        ({"totl": [1]}, "total"),
        ({"total": [np.nan]}, "include a number"),
        ({"shops": pd.DataFrame({"c": [1]})}, "no label 'c'"),
        ({"shops": np.ones((4, 3))}, "length 2"),
    ],
)
def test_bad_periods_are_named(result, real, message):
    with pytest.raises(ValueError, match=message):
        bio.validate(result, real)


@pytest.mark.parametrize(
    "steps",
    [
        pd.Index([1, 2, 3, 4]),
        pd.Index(list("dcba")),
        pd.period_range("2026-01", periods=4, freq="M"),
        pd.date_range("2026-03-29", periods=4, freq="h", tz="Europe/Berlin"),
    ],
    ids=["numbers", "text", "periods", "zoned"],
)
def test_the_plot_shows_every_step_of_a_series(steps):
    result = bio.simulate(
        lambda rng, mu: {"y": rng.normal(mu + 10 * np.arange(4))},
        {"mu": RNG(0).normal(0, 1, (4, 100))},
        dims={"y": "step"},
        coords={"step": steps},
        random_seed=shifted(1),
    )
    ax = bio.plot_validation(result, {"y": pd.Series([0, 50, np.nan, 30], steps)[::-1]})
    inside, outside = ax.lines[-2:]
    np.testing.assert_array_equal(inside.get_ydata(), [0, np.nan, 30])
    assert outside.get_ydata().tolist() == [50]
    assert np.diff(np.insert(inside.get_xdata(), 1, outside.get_xdata())).astype(float).min() > 0
    runs = result.predictions["y"].values.reshape(-1, 4)
    if ax.patches:
        ends = [(bar.get_y(), bar.get_y() + bar.get_height()) for bar in ax.patches]
    else:
        x, y = ax.collections[0].get_paths()[0].vertices.T
        ends = [(y[x == at].min(), y[x == at].max()) for at in np.unique(x)]
    np.testing.assert_allclose(ends, np.quantile(runs, [0.025, 0.975], axis=0).T, atol=0.2)


def test_the_plot_leaves_out_no_scenario_or_element_and_counts_other_outputs(result):
    ax = bio.plot_validation(result, {"shops": [[1, 200]], "total": [0]})
    names = [tick.get_text() for tick in ax.get_xticklabels()]
    assert names == ["now, a", "now, b", "later, a", "later, b"]
    assert [line.get_xdata().tolist() for line in ax.lines] == [[0, 2], [1, 3]]
    assert ax.get_xlabel() == "scenario, shops_dim_0 (first of 2 outputs)"
