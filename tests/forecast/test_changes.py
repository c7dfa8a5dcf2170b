"""Seasons, shifts, trends and spikes in synthetic Poisson demand, whose true rates are known."""

import numpy as np
import pytest
from helpers import RNG, assert_coverage, history
from scipy import stats

from bayes_io.forecast import forecast_demand
from bayes_io.forecast.history import DAYS
from bayes_io.forecast.notes import item_notes
from bayes_io.forecast.pooled.model import PooledModel
from bayes_io.forecast.pooled.pattern import Pattern

pytestmark = pytest.mark.usefixtures("few_runs")

MONTHS, WEEKS, DATES = np.arange(39), np.arange(98), np.arange(1090)
WEEKDAYS = np.array([1, 1, 1, 1, 1.3, 1.8, 0])[DATES % 7]


def forecast(rate, horizon, period="month", items=1, seen=1):
    """The table, and each item's true mean. ``seen`` multiplies the history alone."""
    rate = np.broadcast_to(rate, (items, np.shape(rate)[-1]))
    demand = RNG(0).poisson(rate[:, :-horizon] * seen)
    table = forecast_demand(history(demand, DAYS[period]), horizon=horizon)
    return table, rate[:, -horizon:].sum(axis=1)


def but_the_first(others, first):
    return np.vstack([first, np.broadcast_to(others, (29, len(first)))])


FOLLOWED = {
    "a weekly peak seen once": (20 + 50 * (WEEKS % 52 >= 42) * (WEEKS % 52 < 46), 4, "week", 30),
    "a peak that sparse items show together": (
        0.3 + 0.9 * (MONTHS[:17] % 12 == 3),
        3,
        "month",
        400,
    ),
    "a smooth season after 15 months": (20 + 10 * np.sin(MONTHS[:18] * np.pi / 6), 3, "month", 30),
    "a yearly peak in days": (WEEKDAYS * (20 + 60 * (DATES % 365 >= 332)), 28, "day", 1),
    "a step up": (100 + 200 * (MONTHS >= 32), 3, "month", 1),
    "a step down": (300 - 200 * (MONTHS >= 28), 3, "month", 1),
    "a step that sparse items show together": (0.4 + 0.8 * (MONTHS >= 32), 3, "month", 300),
    "a decline": (990 - 23.5 * MONTHS, 3, "month", 1),
    "the catalogue's decline": (210 - 5 * MONTHS, 3, "month", 30),
    "the catalogue's growth": (20 * 1.05**MONTHS, 3, "month", 30),
}

# Where the mean is not within 15% of the truth on nearly every seed, these are the bounds on its
# ratio to the truth. The comments give that ratio's mean and standard deviation over 6 to 28 seeds.
MEAN_RATIOS = {
    "a yearly peak in days": (0.9, 1.2),
    # The forecast is high here, with a long upper tail: 1.17 ± 0.13.
    "a peak that sparse items show together": (0.8, 1.9),
    "a weekly peak seen once": (0.82, 1.12),  # 0.97 ± 0.03
    "a smooth season after 15 months": (0.8, 1.1),  # 0.95 ± 0.03
    "a step up": (0.85, 1.3),  # 1.05 ± 0.05
    "a step down": (0.8, 1.22),  # 1.00 ± 0.05
    "a step that sparse items show together": (0.87, 1.2),  # 1.03 ± 0.03
}
# The most stock, relative to what the true rates need. These two average 1.54 and 1.21.
STOCK_RATIOS = {"a yearly peak in days": 2.4, "a peak that sparse items show together": 2.0}


@pytest.mark.slow
@pytest.mark.parametrize("case", FOLLOWED)
def test_the_forecast_follows(case):
    table, truth = forecast(*FOLLOWED[case])
    ratio = table["mean"].sum() / truth.sum()
    low, high = MEAN_RATIOS.get(case, (0.85, 1.15))
    assert low < ratio < high
    # Any one history may understate the level, so the service allows for the error bounded above.
    # After a step down it also rests on one item's estimated variance, and is 0.93 ± 0.05.
    service = stats.poisson.cdf(table["stock"], truth * min(ratio, 1)).mean()
    assert service >= (0.7 if case == "a step down" else 0.9)
    assert table["stock"].sum() < STOCK_RATIOS.get(case, 1.6) * stats.poisson.ppf(0.95, truth).sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("others", "first", "note"),
    [
        (100, 100 + 200 * (MONTHS >= 32), "level shifted 4 periods ago"),
        (100, 100 + 300 * (MONTHS % 12 == 1), ""),
        (100, 990 - 23.5 * MONTHS, ""),
    ],
)
def test_an_item_may_go_its_own_way(others, first, note):
    table, truth = forecast(but_the_first(others, first), 3, items=30)
    np.testing.assert_allclose(table["mean"], truth, rtol=0.2)
    assert table["note"][0] == note


@pytest.mark.slow
@pytest.mark.parametrize(("items", "ago"), [(1, 1), (1, 11), (30, 1), (30, 11)])
def test_a_spike_widens_the_forecast_and_is_noted(items, ago):
    rate, spike = np.full(39, 100), 1 + 49 * (np.arange(36) == 36 - ago)
    table, _ = forecast(rate, 3, items=items, seen=spike)
    # One item's median has a standard error of up to 4.5%.
    np.testing.assert_allclose(table["q0.5"], 300, rtol=0.2 if items == 1 else 0.12)
    assert table["stock"].between(stats.poisson.ppf(0.995, 300), 550).all()
    assert table["note"].str.contains(f"spike {ago} period").all()


def test_one_items_peak_seen_once_is_covered_and_noted():
    table, truth = forecast(100 + 300 * (MONTHS[:24] % 12 >= 10), 2)
    assert table["q0.5"].item() == pytest.approx(truth.item(), rel=0.3)  # its ratio is 0.97 ± 0.07
    assert table["stock"].item() > 1.2 * truth.item()
    assert "peak seen only once" in table["note"].item()


def test_a_peak_that_the_stock_would_not_meet_is_noted():
    demand = RNG(0).poisson(100 + 300 * (MONTHS[:22] >= 10) * (MONTHS[:22] < 12))
    [note] = item_notes(history(demand, DAYS["month"]), *np.array([[2.0], [200], [250]]), [""])
    assert note.startswith("peak not covered")


def test_a_slump_that_did_not_return_is_not_a_season():
    slump = 1 - 0.7 * (np.arange(36) // 3 == 8)
    table, truth = forecast(np.full(39, 50), 3, items=30, seen=slump)
    assert table["mean"].sum() == pytest.approx(truth.sum(), rel=0.08)


@pytest.mark.slow
def test_a_dip_that_has_come_back_is_expected_again():
    table, truth = forecast(50 - 35 * (MONTHS[:35] % 12 >= 8), 3, items=30)
    assert 0.92 < table["mean"].sum() / truth.sum() < 1.2
    assert not table["note"].str.contains("dip").any()
    assert not any("recurs" in line for line in table.attrs["doubts"])


@pytest.mark.slow
@pytest.mark.parametrize("period", ["month", "week"])
def test_steady_and_lumpy_items_seldom_get_such_notes(period):
    rng, shape = RNG(0), (1000, {"month": 22, "week": 94}[period])
    rates = rng.lognormal(1, 1.5, (1000, 1)) * rng.lognormal(0, rng.random((1000, 1)), shape)
    demand = rng.poisson(rates).astype(float)
    modelled = PooledModel(demand, np.full(1000, 3.0), DAYS[period]).notes
    notes = item_notes(history(demand, DAYS[period]), *np.full((3, 1000), 3.0), modelled)
    noted = sum(any(word in note for word in ("spike", "shifted", "peak", "dip")) for note in notes)
    assert_coverage(noted, 1000, 0, 0.05)


@pytest.mark.slow
def test_with_no_shared_season_the_dates_change_nothing():
    def seasonless(demand):
        patterns = (Pattern(demand, days, 3) for days in (30.4375, None))
        return not any(
            p.common.year or any(p.breaks) or p.season.cycle > 1 or p.week.cycle > 1
            for p in patterns
        )

    # Now and then noise looks like a season or a break, so take the first catalogue without.
    demand = next(filter(seasonless, RNG(0).poisson(2, (12, 20, 30)).astype(float)))
    dated, undated = (forecast_demand(history(demand, days), horizon=3) for days in (30.4375, None))
    assert dated.equals(undated)
