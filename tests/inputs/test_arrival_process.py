"""``inputs.arrival_process`` and ``simulators.arrivals``, on synthetic data."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import RNG, assert_coverage, assert_near, shifted
from scipy import stats

import bayes_io as bio

PROFILE = np.array([0, 20, 60, 90, 70, 40, 20, 0.0])


def fitted(draws=500, **data):
    with pm.Model():
        bio.inputs.arrival_process("x", **data)
        return bio.sample(draws=draws, chains=2, check_fit=False, random_seed=shifted(1))


def mean(draws, part):
    return draws.posterior[f"x_{part}"].mean(("chain", "draw")).values


def varied(rng, days, day_cv, hour_cv):
    hours = rng.gamma(hour_cv**-2, hour_cv**2, (days, len(PROFILE)))
    return rng.poisson(rng.gamma(day_cv**-2, day_cv**2, (days, 1)) * hours * PROFILE)


def by_bin(rng, x):
    return np.bincount(bio.simulators.arrivals(rng, x).astype(int), minlength=len(x) - 2)


@pytest.mark.slow
def test_simulated_days_vary_as_real_ones_do():
    counts = varied(RNG(0), 600, 0.2, 0.15)
    days = bio.simulate(
        lambda rng, x: {"bins": by_bin(rng, x)[1:-1], "closed": by_bin(rng, x)[[0, -1]].sum()},
        fitted(2000, counts=counts),
        random_seed=shifted(1),
    ).predictions
    bins, real = days["bins"].values.reshape(-1, 6), counts[:, 1:-1]
    np.testing.assert_allclose(bins.mean(axis=0), real.mean(axis=0), rtol=0.02)
    # Dirichlet shares make the two quietest bins vary about 15% too much. The ratio's sd is 0.025.
    np.testing.assert_allclose(bins.std(axis=0)[1:-1], real.std(axis=0)[1:-1], rtol=0.2)
    np.testing.assert_allclose(bins.std(axis=0), real.std(axis=0), rtol=0.15 + 4.5 * 0.025)
    assert bins.sum(axis=1).std() == pytest.approx(real.sum(axis=1).std(), rel=0.05)
    assert not days["closed"].any()


@pytest.mark.slow
def test_poisson_data_lose_the_extra_variation_and_give_a_poisson_process():
    counts = RNG(0).poisson(10 * PROFILE, (200, 8))
    draws = fitted(counts=counts)
    assert (mean(draws, "variation") < 0.02).all()
    rates = draws.posterior["x_rate"].values[..., 3].ravel()
    assert stats.kstest(rates, stats.gamma(counts[:, 3].sum(), scale=1 / 200).cdf).pvalue > 1e-4
    times = bio.simulators.arrivals(RNG(1), np.array([3000.0, 1000, 0, 0]))
    assert (np.diff(times) >= 0).all()
    assert stats.kstest(np.interp(times, [0, 1, 2], [0, 0.75, 1]), "uniform").pvalue > 1e-4


@pytest.mark.slow
def test_the_credible_interval_for_the_daily_mean_covers():
    rng, hits, widths = RNG(0), np.zeros(2), []
    for _ in range(80):
        counts = varied(rng, 10, 0.2, 0.15)
        rates = fitted(150, counts=counts).posterior["x_rate"].values
        ends = np.quantile([rates.sum(axis=-1), rates[..., 3]], [0.025, 0.975], axis=(1, 2))
        hits += (ends[0] <= [300, 90]) & (ends[1] >= [300, 90])
        errors = stats.sem([counts.sum(axis=1), counts[:, 3]], axis=1)
        widths.append((ends[1] - ends[0]) / (2 * stats.t.ppf(0.975, 9) * errors))
    for count in hits:
        assert_coverage(count, 80, 0.92)
    # Even 80 hits would not show that the intervals are too wide, so they are compared with
    # Student's t, which allows for no trend or drift. Over seeds the larger median is 1.5 ± 0.08.
    assert (np.median(widths, axis=0) < 1.9).all()


def log_of(rng, days, zone=None):
    """Three hundred arrivals an hour from nine to five, in any order."""
    times = [day + pd.to_timedelta(rng.uniform(9, 17, rng.poisson(2400)), "h") for day in days]
    return pd.Series(times[0].append(times[1:]).tz_localize(zone)).sample(
        frac=1, random_state=shifted(0)
    )


@pytest.mark.slow
@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_closed_days_and_a_log_that_starts_at_noon_are_not_zeros(zone):
    days = pd.bdate_range("2026-03-09", periods=30).delete(7)  # the clocks change on the 29th
    log = log_of(RNG(0), days, zone)
    log = log[log > pd.Timestamp("2026-03-09 12:30", tz=zone)]
    draws = fitted(timestamps=log, cycle="1D", bin="1h")
    np.testing.assert_allclose(
        mean(draws, "rate"), np.repeat([0, 300, 0], [9, 8, 7]), rtol=0.05, atol=1e-6
    )
    assert (mean(draws, "variation") < 0.05).all()
    weekly = fitted(timestamps=log, cycle="7D", bin="1D")
    np.testing.assert_allclose(mean(weekly, "rate"), [2400] * 5 + [0] * 2, rtol=0.05, atol=1e-6)


def test_a_rare_streams_empty_days_are_zeros():
    counts = RNG(0).poisson(0.3, (300, 2))
    np.testing.assert_allclose(mean(fitted(counts=counts), "rate"), counts.mean(axis=0), rtol=0.03)


def test_numbers_a_table_and_gaps_in_it():
    times = RNG(0).uniform(0, 100, 100_000)
    table = pd.DataFrame(np.bincount(times.astype(int)).reshape(-1, 2), columns=["am", "pm"])
    a, b = fitted(timestamps=times, cycle=2, bin=1), fitted(counts=table)
    np.testing.assert_array_equal(a.posterior["x"], b.posterior["x"])
    assert b.posterior["x_bin"].values.tolist() == ["am", "pm"]
    gaps = table.astype(float)
    gaps.iloc[::2, 0] = np.nan
    np.testing.assert_allclose(mean(fitted(counts=gaps), "rate"), gaps.mean(), rtol=0.02)


@pytest.mark.slow
def test_more_days_are_worth_what_a_normal_update_gives():
    counts = varied(RNG(0), 40, 0.2, 0.15)
    draws = fitted(2000, counts=counts)
    result = bio.simulate(lambda rng, x: rng.normal(x[:-2].sum(), 3), draws, random_seed=shifted(1))
    variance = float(draws.posterior["x_rate"].sum("x_bin").var())
    # This is more than half, since the posterior also allows for a trend and autocorrelation.
    removed = variance**2 / (variance + counts.sum(axis=1).var(ddof=1) / 40)
    assert_near(bio.value_of_data(result, "x", 40)["output"], removed)
    assert bio.attribute(result)["input"].values.tolist() == ["x", "interactions"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({}, "counts or as timestamps"),
        ({"counts": [[1, 2]]}, "two or more cycles"),
        ({"counts": [[1.5, 2], [1, 2]]}, "whole"),
        ({"counts": [[1, 2], [1, 2]], "bin": "1h"}, "timestamps"),
        ({"timestamps": [1.0, 2.5]}, "cycle and bin"),
        ({"timestamps": ["2026-01-01", "2026-01-03"], "bin": "7h"}, "whole number of bins"),
        ({"timestamps": ["2026-01-01", None]}, "missing"),
    ],
)
def test_bad_data_is_named(data, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        bio.inputs.arrival_process("x", **data)
