"""The trust-region search, asked and told with no simulator, on surfaces with a known optimum."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers import RNG, shifted
from scipy import optimize

from bayes_io.stats.search.grid import REAL_STEPS, Grid
from bayes_io.stats.search.local_model import Box
from bayes_io.stats.search.precision import assess
from bayes_io.stats.search.trust_region import TrustRegions

REAL = REAL_STEPS + 1
OPTIMUM = np.array([0.3, 0.7])


def grid_of(*levels, unordered=(), allowed=lambda x: np.ones(len(x), bool)):
    return Grid(np.array(levels), np.isin(range(len(levels)), unordered), allowed)


def bowl(points):
    x, y = (points[..., :2] - OPTIMUM).T
    return 10 * (x * x + x * y + 2 * y * y)


def searched(truth, grid, budget=2000, sd=0.1, quantile=None):
    """Each run has noise of its own, and ten times as much that its round's points share."""
    rng, search = RNG(0), TrustRegions(grid, quantile, shifted(0))
    for count, runs in search.schedule(budget, 2):
        points = search.propose(count)
        assert 0 < len(np.unique(points, axis=0)) == len(points) <= count
        assert grid.allowed(points).all()
        np.testing.assert_array_equal(points, grid.snap(points))
        means = np.atleast_2d(truth(points)).T
        values = means + (sd(points) if callable(sd) else sd) * rng.normal(
            size=(runs, *means.shape)
        )
        if not callable(sd):
            values[..., 0] += rng.normal(0, 10 * sd, (runs, 1))
        search.update(points, values)
    return search


def winner(search):
    return search.finalists(3)[0]


@pytest.fixture(scope="module")
def on_the_bowl():
    return searched(bowl, grid_of(REAL, REAL))


@pytest.mark.parametrize("settings", [1, 5, 30])
def test_a_schedule_keeps_to_the_budget_and_gives_later_rounds_more_runs(settings):
    search = TrustRegions(grid_of(*[REAL] * settings), None, 0)
    assert search.schedule(30, 2) == []
    for budget in 200, 2001, 10**6:
        sizes, runs = np.transpose(search.schedule(budget, 2))
        assert budget - sizes[0] < sizes @ runs <= budget
        assert runs[0] >= 2
        assert (np.diff(runs) >= 0).all()


def test_the_minimum_of_a_quadratic_is_found(on_the_bowl):
    np.testing.assert_allclose(winner(on_the_bowl), OPTIMUM, atol=0.06)
    assert (on_the_bowl.regions[0].box.radius < 0.25).all()


def test_slices_follow_the_truth_and_only_good_points_are_called_as_good(on_the_bowl):
    best = winner(on_the_bowl)
    precision = assess(on_the_bowl, best, 0.9999)
    for j, (coordinates, difference, error, feasible) in enumerate(precision.slices):
        points = np.where(np.arange(2) == j, coordinates[:, None], best)
        assert (np.abs(difference - bowl(points) + bowl(best)) <= 4.5 * error + 1e-3).all()
        assert np.median(error) < 0.1
        assert feasible.all()
    assert (precision.as_good.min(axis=0) <= OPTIMUM).all()
    assert (precision.as_good.max(axis=0) >= OPTIMUM).all()
    assert bowl(precision.as_good).max() < 0.5
    assert precision.settled
    assert not precision.at_end.any()


def test_a_region_proposes_the_better_half_of_its_box():
    search, rng = searched(bowl, grid_of(REAL, REAL), budget=48), RNG(0)
    (region,) = search.regions
    anywhere = region.box.sample(rng.random((2000, 2)), rng)
    proposed = region.propose(50, search.grid, rng)
    assert bowl(proposed).mean() < 0.75 * bowl(anywhere).mean()


def test_the_same_seed_and_answers_give_the_same_points():
    first, second = (searched(bowl, grid_of(REAL, REAL), budget=64) for _ in range(2))
    np.testing.assert_array_equal(first.seen.points, second.seen.points)
    np.testing.assert_array_equal(first.finalists(3), second.finalists(3))


def test_an_optimum_beyond_the_range_is_reported_at_its_end():
    search = searched(lambda x: 10 * (x[:, 0] - 0.4) ** 2 - 3 * x[:, 1], grid_of(REAL, 21))
    best = winner(search)
    np.testing.assert_allclose(best, [0.4, 1], atol=0.04)
    assert assess(search, best, 0.95).at_end.tolist() == [False, True]


def test_whole_settings_under_a_rule_agree_with_brute_force():
    grid = grid_of(8, 8, allowed=lambda x: x[:, 0] >= x[:, 1])
    points = np.array(list(itertools.combinations_with_replacement(range(8), 2)))[:, ::-1] / 7
    np.testing.assert_allclose(winner(searched(bowl, grid)), points[bowl(points).argmin()])


def test_a_bound_that_binds_is_met_at_nearly_the_cost_that_scipy_finds():
    def excess(points):
        return 5 * (1.3 - points.sum(axis=-1))

    search = searched(lambda x: [bowl(x), excess(x)], grid_of(REAL, REAL))
    exact = optimize.minimize(
        bowl, [1, 1], constraints={"type": "ineq", "fun": lambda x: -excess(x)}
    )
    choice, reserve = search.finalists(3)[:2]
    assert bowl(choice) == pytest.approx(exact.fun, rel=0.1)
    assert excess(choice) < 0.02
    assert excess(reserve) < 0
    assert search.is_safe(np.array([exact.x + 0.03, exact.x - 0.03])).tolist() == [True, False]


def test_the_best_level_is_found_when_each_has_its_own_optimum():
    def cost(points):
        level = points[:, 1].astype(int)
        return 10 * (points[:, 0] - np.array([0.2, 0.8, 0.5])[level]) ** 2 + np.r_[1, 0, 2][level]

    best = winner(searched(cost, grid_of(REAL, 3, unordered=[1])))
    np.testing.assert_allclose(best, [0.8, 1], atol=0.05)


def test_settings_that_fail_do_not_hide_an_optimum_elsewhere():
    search = searched(lambda x: np.where(x[:, 0] > 0.6, np.nan, bowl(x)), grid_of(REAL, REAL))
    np.testing.assert_allclose(winner(search), OPTIMUM, atol=0.06)


def test_a_region_that_has_stepped_among_failing_settings_comes_back():
    rng, search = RNG(0), TrustRegions(grid_of(REAL, REAL), None, shifted(0))
    for index in range(16):
        if index == 6:
            box = Box(search.grid, OPTIMUM, np.full(2, 0.1))
            search.regions = [replace(search.regions[0], box=box)]
        points = search.propose(6)
        means = np.where(points[:, 0] < 0.5, np.nan, bowl(points))
        search.update(points, rng.normal(means, 0.1, (10, len(points)))[..., None])
    assert search.regions[0].box.centre[0] > 0.4


def test_a_round_in_which_all_fail_is_held_against_none():
    search = TrustRegions(grid_of(REAL, REAL), None, shifted(0))
    failed = search.propose(4)
    search.update(failed, np.full((2, 4, 1), np.nan))
    points = search.propose(4)
    search.update(points, np.ones((2, 4, 1)))
    assert not np.array_equal(points, failed)
    np.testing.assert_array_equal(search.seen.points, points)


def test_a_quantile_moves_the_optimum_towards_less_noise():
    """The 0.9 quantile is 4 (x - 0.7)² + 1.28 × 2x, which is least at 0.38."""
    search = searched(
        lambda x: 4 * (x[:, 0] - 0.7) ** 2, grid_of(REAL), 40_000, lambda x: 2 * x, quantile=0.9
    )
    assert winner(search).item() == pytest.approx(0.38, abs=0.1)
