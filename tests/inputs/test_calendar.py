"""Weekdays, trends, closed days and the reading of timestamps, on synthetic logs."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import RNG, shifted
from scipy import stats

import bayes_io as bio
from bayes_io.inputs import cycle_table
from validation.logs import PATTERNS, coming_days

MONDAY = pd.Timestamp("2026-01-05")


def log_of(rng, hourly):
    counts = rng.poisson(hourly).ravel()
    hours = np.repeat(np.arange(counts.size), counts) + rng.random(counts.sum())
    return MONDAY + pd.to_timedelta(hours, "h")


def office(weeks, by_weekday=(20,) * 5):
    hourly = np.zeros((weeks, 7, 24))
    hourly[:, : len(by_weekday), 8:18] = np.array(by_weekday)[:, None]
    return hourly


def fitted(draws=400, check_fit=False, **data):
    with pm.Model():
        bio.inputs.arrival_process("x", **data)
        options = {"chains": 1, "check_fit": check_fit, "random_seed": shifted(1)}
        return bio.sample(draws=draws, **options).posterior.isel(chain=0)


def totals(draws, weekday=None):
    rng = RNG(2)
    return np.array([len(bio.simulators.arrivals(rng, x, weekday)) for x in draws["x"].values])


def test_each_weekday_has_its_level_and_the_default_mixes_the_open_ones():
    hourly = np.array([60, 40, 40, 30, 30, 10])
    draws = fitted(timestamps=log_of(RNG(0), office(12, hourly))[700:])
    for day, rate in enumerate(hourly):  # a weekday's estimate has an sd of 3% at most
        assert totals(draws, day).mean() == pytest.approx(10 * rate, rel=0.12)
    assert not totals(draws, 6).any()
    np.testing.assert_array_equal(draws["x_open"].mean("draw"), [1] * 6 + [0])
    np.testing.assert_allclose(draws["x_weekday"].mean("draw")[:6], 10 * hourly, rtol=0.12)
    # A program that sums all but the last two entries still gets the mean arrivals of a day.
    np.testing.assert_allclose(draws["x"][:, :-2].sum("x_part"), draws["x_rate"].sum("x_bin"))
    with pytest.warns(bio.ModelWarning, match="Pass weekday="):
        mixed = totals(draws)
    assert stats.binomtest(int(np.sum(mixed > 500)), 400, 1 / 6).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "coverage_sd", "width", "width_sd"),
    [
        ("None", 0.06, 1.1, 0.17),
        ("Weekdays, from 0.75 to 1.25", 0.11, 1.1, 0.26),
        ("A trend of 1% a day", 0.1, 1.3, 0.33),
        ("Autocorrelation 0.8, sd 15%", 0.25, 2.65, 0.51),
    ],
)
def test_the_prediction_interval_covers_each_coming_day(pattern, coverage_sd, width, width_sd):
    """The usual width, and the sds from log to log, were measured on 60 or more other logs."""
    rng, logs = RNG(0), 36
    means = np.mean([coming_days(PATTERNS[pattern], rng) for _ in range(logs)], axis=0)
    assert (means[:5] > 0.86 - 4 * coverage_sd / np.sqrt(logs)).all()
    assert means[5] < width + 4 * width_sd / np.sqrt(logs)


def test_a_trend_is_carried_into_the_coming_days():
    counts = RNG(0).poisson(4000 * 1.01 ** np.arange(63))
    draws = fitted(counts=pd.Series(counts, pd.date_range(MONDAY, periods=63))[::-1])
    expected = 4000 * 1.01 ** np.arange(63, 70)
    np.testing.assert_allclose(draws["x_weekday"].mean("draw"), expected, rtol=0.025)
    undated = fitted(counts=counts)["x_rate"].mean()
    assert float(undated) == pytest.approx(expected[:6].mean(), rel=0.025)


def test_stray_calls_and_a_holiday_are_closed_days():
    hourly = office(12)
    hourly[4, 0] = 0
    strays = pd.date_range("2026-01-10 10:05", periods=3, freq="7D")
    draws = fitted(1000, timestamps=log_of(RNG(0), hourly).append(strays))
    ends = np.quantile(totals(draws), [0.025, 0.975])
    np.testing.assert_allclose(ends, stats.poisson(200).ppf([0.025, 0.975]), atol=16)
    assert totals(draws, 0).min() > 100
    assert not totals(draws, 5).any()


def test_a_day_that_seldom_opens_does_so_as_seldom_in_the_runs():
    hourly = office(12)
    hourly[[2, 5], 6, 8:18] = 20
    log, chance = log_of(RNG(0), hourly), 2.5 / 12  # Jeffreys' posterior, from 2 of 11 Sundays
    sundays = fitted(timestamps=log, cycle="7D")["x_rate"][:, 144:].sum("x_bin")
    for opened in sundays.values > 0, totals(fitted(timestamps=log), 6) > 0:
        assert stats.binomtest(int(opened.sum()), 400, chance).pvalue > 1e-4


def test_a_night_shift_is_kept_whole_by_the_start_that_the_warning_names():
    hourly = np.zeros((8, 7, 24))
    hourly[:, :5, 4:12] = 20
    log = log_of(RNG(0), hourly) + pd.Timedelta("18h")
    with pytest.warns(bio.ModelWarning, match=r'cycle_start="(1\d)h"'):
        cycle_table.from_timestamps("x", log, None, None, None)
    draws = fitted(1000, timestamps=log, cycle_start="18h")
    ends = np.quantile(totals(draws), [0.025, 0.975])
    np.testing.assert_allclose(ends, stats.poisson(160).ppf([0.025, 0.975]), atol=16)
    np.testing.assert_array_equal(draws["x_open"].mean("draw"), [1] * 5 + [0] * 2)
    assert np.flatnonzero(draws["x_rate"].mean("draw") > 1).tolist() == list(range(4, 12))
    for start in "18:00", datetime.time(18), pd.Timedelta("18h"):
        assert cycle_table.from_timestamps("x", log, None, None, start).weekday == 0


def test_a_stream_that_runs_round_the_clock_needs_no_other_start():
    hourly = np.tile(10 + 6 * np.sin(np.arange(24) * np.pi / 12 - 2.5), 100)
    assert (
        len(cycle_table.from_timestamps("x", log_of(RNG(0), hourly), None, None, None).counts)
        == 100
    )


@pytest.mark.parametrize("form", ["zone", "text", "objects"])
@pytest.mark.parametrize("first", ["2026-03-02", "2026-10-26"])
def test_the_skipped_and_the_repeated_hour_are_unobserved(first, form):
    log = pd.date_range(first, periods=14 * 144, freq="10min", tz="America/New_York")
    text = [x.isoformat() for x in log]
    log = {"zone": log, "text": text, "objects": map(datetime.datetime.fromisoformat, text)}[form]
    log = log if form == "zone" else list(log)
    table = cycle_table.from_timestamps("x", log, None, None, None).counts[:13]
    assert set(table[np.isfinite(table)]) == {6}
    assert 1 <= np.isnan(table).sum() <= 3
    with pm.Model() as model:
        bio.inputs.arrival_rate("rate", timestamps=log, unit="1h")
    np.testing.assert_allclose(model.rvs_to_values[model["rate_observed"]].data, 1 / 6)


def test_offsets_from_several_places_are_refused():
    log = [f"2026-01-{day:02}T10:00{'+01:00' if day % 2 else '-05:00'}" for day in range(1, 20)]
    with pytest.raises(ValueError, match="one place"):
        fitted(timestamps=log)
    with pytest.raises(ValueError, match="others do not"):
        fitted(timestamps=[*log, "2026-01-21T10:00"])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("step", [0.1, 0.01, 0.3])
def test_a_time_on_an_edge_falls_in_the_bin_that_starts_there(step, dtype):
    times = np.round(np.arange(300) * step, 2).astype(dtype)
    assert (cycle_table.from_timestamps("x", times, 10 * step, step, None).counts == 1).all()


def test_times_that_are_coarser_than_the_bins_are_queried():
    counts = RNG(0).poisson(48, 30)
    dates = pd.date_range(MONDAY, periods=30).repeat(counts)
    with pytest.warns(bio.ModelWarning, match="no time of day"):
        table = cycle_table.from_timestamps("x", dates, None, None, None)
    np.testing.assert_array_equal(table.counts[:, 0], counts)
    assert cycle_table.from_timestamps("x", dates, None, "1D", None).weekday == 0
    quarters = pd.date_range(MONDAY, periods=500, freq="15min")
    with pytest.warns(bio.ModelWarning, match="does not divide a bin"):
        cycle_table.from_timestamps("x", quarters, None, "20min", None)


@pytest.mark.slow
def test_rounded_times_are_no_misfit():
    def is_flagged(rng, block):
        minutes = rng.exponential(3, 500)
        stamps = (MONDAY + pd.to_timedelta(minutes.cumsum(), "min")).floor("min")
        with pm.Model():
            if block == "arrivals":
                bio.inputs.arrival_rate("x", timestamps=stamps, unit="1h")
            else:
                bio.inputs.duration("x", observed=minutes.round())
            return bio.check(bio.sample(check_fit=False, random_seed=rng))["flag"].any()

    for block in "arrivals", "duration":  # each is flagged about once in 100
        assert sum(is_flagged(RNG(seed), block) for seed in range(6)) < 3


def test_blanks_that_may_mean_none_are_queried():
    counts = RNG(0).poisson([0.3, 3, 3], (90, 3)).astype(float)
    with pytest.warns(bio.ModelWarning, match=r"fillna\(0\)"):
        cycle_table.from_counts("x", np.where(counts > 0, counts, np.nan))
    counts[::3, 0] = np.nan  # gaps among zeros, or among counts that are never near zero, are gaps
    for table in counts, counts + 50:
        np.testing.assert_array_equal(cycle_table.from_counts("x", table).counts, table)


@pytest.mark.slow
def test_what_the_process_leaves_out_is_named():
    hourly = office(10, [20] * 6)
    hourly[:, 5, 12:] = 0
    with pytest.warns(bio.FitWarning, match='cycle="7D"'):
        fitted(timestamps=log_of(RNG(0), hourly), check_fit=True)
    with pytest.warns(bio.FitWarning, match="index the table by date"):
        fitted(counts=RNG(0).poisson(np.tile([500, 400, 350, 300, 250], 8)), check_fit=True)


@pytest.mark.slow
def test_a_compiled_simulator_picks_the_same_weekdays_and_the_block_is_one_input(tmp_path):
    def volume(rng, x, day):
        return len(bio.simulators.arrivals(rng, x, weekday=day))

    with pm.Model():
        bio.inputs.arrival_process("x", timestamps=log_of(RNG(0), office(4, [30, 20, 20, 20, 10])))
        options = {"check_fit": False, "log_likelihood": True, "random_seed": shifted(1)}
        draws = bio.sample(draws=500, **options)
    assert draws.log_likelihood["x_observed"].shape == (4, 500, 20)
    options = {"scenarios": {x: {"day": x} for x in (0, 4)}, "random_seed": shifted(1)}
    plain, compiled = (bio.simulate(f, draws, **options) for f in (volume, bio.compiled(volume)))
    np.testing.assert_array_equal(plain.predictions["volume"], compiled.predictions["volume"])
    bio.save(plain, tmp_path / "result.nc")
    result = bio.load(tmp_path / "result.nc")
    with warnings.catch_warnings(action="ignore", category=bio.RegressionWarning):
        ends = bio.summary(result)[["credible_lower", "credible_upper"]].to_numpy()
        assert bio.attribute(result)["input"].values.tolist() == ["x", "interactions"]
    exact = draws.posterior["x_weekday"][..., [0, 4]].quantile([0.025, 0.975], ("chain", "draw")).T
    np.testing.assert_allclose(ends, exact, atol=5)
    gain = bio.value_of_data(result, "x", 20)["volume"].sel(stat="estimate", k=20, scenario=0)
    assert 0.25 < float(gain / draws.posterior["x_weekday"][..., 0].var()) < 0.9


def test_a_weekday_needs_dates_and_a_released_draw_gives_what_it_gave():
    released = np.array([3.0, 2, 0.2, 0.1])
    times = bio.simulators.arrivals(np.random.default_rng(1), released)
    np.testing.assert_allclose(
        times,
        [0.12840247, 0.13532146, 0.3132399, 0.55575105, 0.60944839, 1.18566257, 1.88540669],
        atol=1e-7,
    )
    with pytest.raises(ValueError, match="no weekdays"):
        bio.simulators.arrivals(RNG(0), released, weekday=1)
    with pytest.raises(ValueError, match=r"from 0 \(Monday\) to 6"):
        bio.simulators.arrivals(RNG(0), released, weekday=7)
