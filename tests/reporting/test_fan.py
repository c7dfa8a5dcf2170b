"""What a fan chart draws, against the runs and the values that it was given."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import RNG, shifted

import bayes_io as bio
from bayes_io.results.container import build

VALUES = np.array([3.0, 1, 4, 1, 5, 9, 2, 6])
MONTHS = pd.date_range("2025-09-01", periods=8, freq="MS")
HOURS = pd.date_range("2026-03-28 20:00", periods=8, freq="h", tz="Europe/Berlin")
LABELS = {
    "numbers": (pd.RangeIndex(8), np.arange(8)),
    "years": (pd.RangeIndex(2020, 2028), np.arange(2020, 2028)),
    "dates": (MONTHS, MONTHS.values),
    "periods": (MONTHS.to_period(), MONTHS.values),
    "zoned": (HOURS, HOURS.tz_convert(None).values),
}

pytestmark = pytest.mark.filterwarnings("ignore::bayes_io.RegressionWarning")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def forecast(labels):
    """The first five labels are observed, and the other three are forecast."""
    groups = {
        "posterior": xr.Dataset({"mu": (("chain", "draw"), RNG(0).normal(0, 1, (4, 250)))}),
        "observed_data": xr.Dataset({"y": ("step", VALUES[:5])}, {"step": labels[:5].to_numpy()}),
    }
    return bio.simulate(
        lambda rng, mu: {"y": rng.normal(mu + np.arange(3))},
        build(groups, {}),
        dims={"y": "step"},
        coords={"step": labels[5:]},
        replications=4,
        random_seed=shifted(1),
    )


def assert_line(ax, label, x, y):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    np.testing.assert_array_equal(line.get_xdata(), x)
    np.testing.assert_allclose(line.get_ydata(), y)


@pytest.mark.parametrize(("labels", "x"), LABELS.values(), ids=LABELS)
def test_the_history_and_actual_values_are_drawn_at_their_steps(labels, x):
    result, series = forecast(labels), pd.Series(VALUES, labels)
    for history, actual in (True, series[::-1]), (series[4::-1], series), (VALUES[:5], VALUES[5:]):
        ax = bio.plot_fan(result, history=history, actual=actual)
        assert_line(ax, "History", x[:5], VALUES[:5])
        assert_line(ax, "Actual", x[5:], VALUES[5:])
        assert_line(ax, "Mean", x[5:], result.predictions["y"].values.mean(axis=(0, 1, 2)))


def test_other_ways_to_write_the_same_times_are_matched():
    series = pd.Series(VALUES, HOURS.tz_convert("Asia/Tokyo")).drop(HOURS[6])
    ax = bio.plot_fan(forecast(HOURS), actual=series)
    assert_line(ax, "Actual", HOURS.tz_convert(None).values[5:], [9, np.nan, 6])
    assert ax.get_xlabel() == "step (Asia/Tokyo)"
    for ours, theirs in (MONTHS, MONTHS.to_period()), (MONTHS.to_period(), MONTHS):
        ax = bio.plot_fan(forecast(ours), actual=pd.Series(VALUES, theirs))
        assert_line(ax, "Actual", MONTHS.values[5:], VALUES[5:])


def test_each_band_has_its_quantiles_and_its_name_and_the_legend_hides_nothing():
    result = forecast(MONTHS)
    ax = bio.plot_fan(result, history=True, actual=VALUES[5:], ci_prob=[0.5, 0.95, 0.8])
    runs = result.predictions["y"].values.reshape(-1, 3)
    for band, level in zip(ax.collections, [0.95, 0.8, 0.5], strict=True):
        x, y = band.get_paths()[0].vertices.T
        ends = [(y[x == at].min(), y[x == at].max()) for at in np.unique(x)]
        expected = np.quantile(runs, [(1 - level) / 2, (1 + level) / 2], axis=0).T
        np.testing.assert_allclose(ends, expected, atol=0.1)
        assert band.get_label() == f"{level:.0%} prediction interval"
    assert_line(ax, "95% credible interval", MONTHS[5:], bio.summary(result)["credible_lower"])
    ax.figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert legend.y0 >= ax.bbox.y1
    assert legend.x0 >= 0


def test_coords_pick_the_scenario_and_the_element_of_the_real_values_too():
    result = bio.simulate(
        lambda rng, mu, extra: {"y": rng.normal(mu + extra + np.array([0, 10]), size=(3, 2))},
        {"mu": RNG(0).normal(0, 1, (4, 250))},
        scenarios={"now": {"extra": 0}, "later": {"extra": 100}},
        dims={"y": ("month", "shop")},
        coords={"month": MONTHS[5:], "shop": ["a", "b"]},
        random_seed=shifted(1),
    )
    real = xr.DataArray([VALUES, -VALUES], {"shop": ["b", "a"], "month": MONTHS})
    picked = {"scenario": "later", "shop": "b"}
    ax = bio.plot_fan(result, coords=picked, history=real[:, :5], actual=real)
    runs = result.predictions["y"].sel(picked).values
    assert_line(ax, "Mean", MONTHS[5:], runs.mean(axis=(0, 1, 2)))
    assert_line(ax, "History", MONTHS[:5], VALUES[:5])
    assert_line(ax, "Actual", MONTHS[5:], VALUES[5:])
    assert ax.get_ylabel() == "y[later, b]"
    with pytest.raises(ValueError, match="observed_data"):
        bio.plot_fan(result, coords=picked, history=True)


def test_a_history_with_no_labels_ends_before_steps_with_none():
    ax = bio.plot_fan(forecast(pd.Index([0, 1, 2, 3, 4, 0, 1, 2])), history=True)
    assert_line(ax, "History", np.arange(-5, 0), VALUES[:5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"actual": [1, 2]}, "2 values for 3 steps"),
        ({"actual": pd.Series(VALUES[:5], MONTHS[:5])}, "none is a step"),
        ({"actual": pd.Series([1, 2], MONTHS[[5, 5]])}, "one value for each step"),
        ({"history": pd.Series([1, 2], ["a", "b"])}, "another kind"),
        ({"history": np.ones((2, 2))}, "one series"),
        ({"ci_prob": [0.5, 80]}, "between 0 and 1"),
        ({"ci_prob": []}, "between 0 and 1"),
    ],
)
def test_what_cannot_be_drawn_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        bio.plot_fan(forecast(MONTHS), **options)


def test_dates_are_drawn_in_order():
    runs = forecast(MONTHS).predictions["y"].isel(step=[2, 0, 1])
    (line,) = (x for x in bio.plot_fan(runs).lines if x.get_label() == "Mean")
    np.testing.assert_array_equal(line.get_xdata(), MONTHS.values[5:])
    assert (np.diff(line.get_ydata()) > 0).all()
