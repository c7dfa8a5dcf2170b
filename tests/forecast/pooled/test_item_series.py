"""Each item's unit and seasons, against planted effects and naive versions."""

import numpy as np
import pytest
from helpers import RNG, assert_coverage

from bayes_io.forecast.pooled.seasons import _from_other_cycles, find_season
from bayes_io.forecast.pooled.units import base_units


@pytest.mark.parametrize(
    ("demand", "units"),
    [
        ([[12, 24, 36, 12], [12, 60, 12, 12], [0, 18, 0, 0], [0, 0, 0, 0]], [12, 12, 6, 12]),
        ([[1, 2, 3, 1], [7, 0, 0, np.nan], [0.25, 1, 0.5, 2], [1, 1, 1, 5]], [1, 1, 0.25, 1]),
        ([[0.1 + 0.2, 0.1, 0.7, 0.2]], [0.1]),
    ],
)
def test_a_unit_divides_the_items_demands_and_the_commonest_step(demand, units):
    assert base_units(np.array(demand, dtype=float)).tolist() == units


def test_a_planted_week_is_found_with_its_closed_day():
    week = np.array([1, 1, 1, 1, 1.4, 1.6, 0])
    demand = RNG(0).poisson(50 * np.tile(week, 20), (20, 140)).astype(float)
    season = find_season(demand, [5, 6, 7, 12], shared=True)
    assert (season.cycle, season.shared[6]) == (7, 0)
    # A day's index has a standard error below 0.01.
    np.testing.assert_allclose(season.shared, week, atol=0.06)


def test_noise_seldom_has_a_season():
    noise = RNG(0).poisson(5, (60, 4, 70)).astype(float)
    found = sum(find_season(demand, [7], shared=True).cycle != 1 for demand in noise)
    assert_coverage(found, 60, 0, 0.05)


def test_items_get_their_own_years():
    index = 1 + 0.5 * np.sin(np.arange(60) * np.pi / 6 + np.arange(10)[:, None])
    demand = RNG(0).poisson(2000 * index[:, :48]).astype(float)
    found = find_season(demand, [12], shared=False).own_index(demand, 12)
    np.testing.assert_allclose(found[:, 48:], index[:, 48:], atol=0.12)


def test_an_index_is_the_conditional_mean_given_the_other_cycles():
    deviations, rho = RNG(0).uniform(-0.3, 0.3, 20), 0.6
    found = _from_other_cycles(deviations[None], 4, np.array([rho]), ahead=4)[0]
    for time in range(24):
        others = deviations[[t for t in range(time % 4, 20, 4) if t != time]]
        covariance = rho + (1 - rho) * np.eye(len(others))
        assert found[time] == pytest.approx(1 + rho * np.linalg.solve(covariance, others).sum())
