"""Successive halving, asked and told with no simulator."""

import numpy as np
import pytest
from helpers import RNG, assert_coverage, shifted
from scipy import stats

from bayes_io.stats.search.racing import Race
from bayes_io.stats.search.rounds import estimates, meets_bounds


def raced(draw, scenarios, budget, quantile=None, seed=0):
    """``draw(which, runs)`` gives runs of shape (runs, scenarios, outputs)."""
    race, runs = Race(scenarios, quantile, shifted(seed)), np.zeros(scenarios)
    for count, each in race.schedule(budget, 2):
        points = race.propose(count)
        which = points[:, 0].astype(int)
        race.update(points, draw(which, each))
        runs[which] += each
    return race, runs


def test_a_quantile_is_harrell_and_daviss_and_a_failed_point_has_no_estimates():
    values = RNG(0).lognormal(size=(25, 3, 2))
    values[4, 1, 1] = np.inf
    weights = np.diff(stats.beta(26 * 0.9, 26 * 0.1).cdf(np.arange(26) / 25))
    expected = values.mean(axis=0)
    expected[1] = np.nan
    np.testing.assert_allclose(estimates(values, None), expected)
    expected[[0, 2], 0] = weights @ np.sort(values[:, [0, 2], 0], axis=0)
    np.testing.assert_allclose(estimates(values, 0.9), expected)


def test_a_bound_is_met_when_its_chance_is_nine_tenths():
    means = np.array([[9, 9, 9], -2 * stats.norm.ppf([0.89, 0.91, 0.91]), [-9, -9, 0]])
    assert meets_bounds(means, np.full((3, 3), 2)).tolist() == [False, True, False]


@pytest.mark.parametrize("scenarios", [2, 5, 30, 500])
def test_a_schedule_starts_with_every_scenario_and_spends_nearly_all_of_the_budget(scenarios):
    race = Race(scenarios, None, 0)
    assert race.schedule(3 * scenarios - 1, 3) == []
    for budget in 3 * scenarios, 40 * scenarios + 1, 10**6:
        sizes, runs = np.transpose(race.schedule(budget, 3))
        assert sizes[0] == scenarios
        assert (np.diff(sizes) <= 0).all()
        assert runs.min() >= 3
        assert 0.9 * budget <= sizes @ runs <= budget


def test_the_objective_is_that_of_two_way_weighted_least_squares():
    rng, race, rows, means, weights = RNG(0), Race(6, None, 0), [], [], []
    precision = rng.uniform(0.2, 1, 6)
    for i, (which, runs) in enumerate([(range(6), 3), ([0, 2, 3, 5], 8), ([1, 2], 20)]):
        values = rng.normal(10 * i, 1, (runs, len(which), 1))
        race.update(np.array(which, float)[:, None], values)
        rows += [np.r_[np.eye(6)[j], np.eye(3)[i]] for j in which]
        means += list(values.mean(axis=0)[:, 0])
        weights += list(runs * precision[which])
    root = np.sqrt(weights)
    expected = np.linalg.lstsq(root[:, None] * rows, root * means)[0][:6]
    np.testing.assert_allclose(np.diff(race._two_way(precision)), np.diff(expected), atol=1e-9)


def test_errors_leave_out_the_noise_that_scenarios_share():
    rng, race = RNG(0), Race(40, None, 0)
    values = rng.normal(0, 50, (400, 1, 2)) + rng.normal(0, 2, (400, 40, 2))
    race.update(race.propose(40), values)
    means, errors = race._estimates()
    np.testing.assert_allclose(errors[0], 2 / np.sqrt(400), rtol=0.2)
    # A bounded output needs its level, and so keeps the shared noise.
    np.testing.assert_allclose(means[1], values[..., 1].mean(axis=0))
    np.testing.assert_allclose(errors[1], stats.sem(values[..., 1]), rtol=1e-3)


def test_the_best_is_found_and_gets_more_than_its_share_of_the_runs():
    """An equal split would give each 100 runs, and find the best 0.88 of the time."""
    rng, hits, shares = RNG(0), 0, []
    for seed in range(30):
        truth = rng.permutation(np.r_[0, np.linspace(0.2, 1, 19)])

        def draw(which, runs, truth=truth):
            own = rng.normal(truth[which], 1, (runs, len(which)))
            return (own + rng.normal(0, 20, (runs, 1)))[..., None]

        race, runs = raced(draw, 20, 2000, seed=seed)
        hits += race.finalists(3)[0, 0] == truth.argmin()
        shares.append(runs[truth.argmin()] / runs.mean())
    assert_coverage(hits, 30, 0.9)
    assert np.median(shares) > 2


def test_the_choice_meets_its_bound_and_has_never_failed():
    rng = RNG(0)
    truth = np.column_stack([np.arange(8), [2, 1, -1, -1, -1, 1, -1, -1]])

    def draw(which, runs):
        values = rng.normal(truth[which], 1, (runs, len(which), 2))
        values[0, which == 2] = np.nan
        return values

    race, runs = raced(draw, 8, 4000)
    assert race.finalists(1).item() == 3
    assert 2 not in race.finalists(8)
    assert runs[2] == runs.min()
    assert race.is_safe(np.array([[0.0], [1], [3]])).tolist() == [False, False, True]


def test_a_round_in_which_all_fail_is_held_against_none():
    race = Race(3, None, 0)
    race.update(race.propose(3), np.full((5, 3, 1), np.nan))
    race.update(race.propose(3), RNG(0).normal([[20], [0], [10]], 1, (5, 3, 1)))
    assert race.finalists(3)[:, 0].tolist() == [1, 2, 0]


@pytest.mark.parametrize(("quantile", "best"), [(None, 0), (0.9, 1)])
def test_a_quantile_prefers_the_steadier_scenario(quantile, best):
    rng, means, sds = RNG(0), np.array([0, 1, 3]), np.array([3, 0.5, 1])

    def draw(which, runs):
        return rng.normal(means[which], sds[which], (runs, len(which)))[..., None]

    assert raced(draw, 3, 3000, quantile)[0].finalists(1).item() == best
