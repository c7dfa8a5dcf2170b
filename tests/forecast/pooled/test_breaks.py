"""Unusual runs and their explanations, against dense least squares and planted effects."""

import numpy as np
import pytest
from helpers import RNG, assert_coverage

from bayes_io.forecast.pooled import interventions
from bayes_io.forecast.pooled.breaks import find_breaks
from bayes_io.forecast.pooled.interventions import Prior, Smoother, find_runs

PRIOR = Prior(over=-6, ongoing=-3)


def runs_in(values):
    values = np.atleast_2d(values)
    return find_runs(values, np.full(len(values), 1e-4), PRIOR)


def breaks_in(demand, year=12, shared=False):
    noisy = demand * np.exp(RNG(0).uniform(-0.02, 0.02, len(demand)))
    logs = np.log(noisy + 0.05)[None]
    return find_breaks(logs, noisy[None], np.array([1e-3]), PRIOR, year, shared)[0]


@pytest.mark.parametrize("model", np.flatnonzero(interventions._SWINGS[:, 0] == 0))
def test_a_runs_size_is_that_of_generalised_least_squares(model):
    rng, n, time = RNG(0), 23, np.arange(23)
    values = rng.normal(size=n).cumsum()
    covariance = np.eye(n) + interventions._WALKS[model] * np.minimum.outer(time, time)
    smoother = Smoother(values[None], np.zeros(1), np.zeros((1, 1), int), 0, PRIOR)
    for start, stop in [(0, 3), (5, 6), (4, 15), (17, n), (n - 1, n)]:
        design = np.c_[np.ones(n), (time >= start) & (time < stop)]
        weighted = np.linalg.solve(covariance, design).T
        naive = np.linalg.solve(weighted @ design, weighted @ values)[1]
        size = smoother.fit(np.array([[start]]), np.array([[stop]]))[1][model].item()
        assert size == pytest.approx(naive, rel=1e-5)


def test_a_clear_run_is_found_wherever_it_is_planted():
    rng, planted, values = RNG(0), [], np.full((300, 90), np.nan)
    for row in values:
        n = rng.integers(36, 91)
        start = 90 - n + rng.integers(6, n - 1)
        stop = 90 if rng.random() < 0.3 else min(start + rng.integers(1, n // 4), 90)
        row[-n:] = rng.normal(0, 0.05, n) + rng.normal(0, 0.01) * np.arange(n)
        planted.append((start, stop, rng.choice([-1, 1]) * rng.uniform(1, 2)))
        row[start:stop] += planted[-1][2]
    exact = [
        any(run[:2] == truth[:2] and abs(run.size - truth[2]) < 0.3 for run in runs)
        for runs, truth in zip(runs_in(values), planted, strict=True)
    ]
    assert_coverage(sum(exact), 300, 0.97, 1)


@pytest.mark.parametrize("kind", ["noise", "trend", "walk", "season"])
def test_ordinary_series_seldom_have_a_run(kind):
    rng, time = RNG(0), np.arange(48)
    values = (
        rng.normal(0, 0.1, (500, 48))
        + {
            "noise": 0,
            "trend": 0.05 * time,
            "walk": rng.normal(0, 0.1, (500, 48)).cumsum(axis=1),
            "season": 0.5 * np.sin(time * np.pi / 6 + rng.uniform(0, 7, (500, 1))),
        }[kind]
    )
    assert_coverage(sum(map(bool, runs_in(values))), 500, 0, 0.05)


def test_blanks_are_skipped():
    values = RNG(0).uniform(-0.02, 0.02, 40) + 2 * (np.arange(40) >= 30)
    values[[3, 4, 29, 33, 39]] = np.nan
    assert [run[:2] for run in runs_in(values)[0]] == [(30, 40)]


@pytest.mark.parametrize(
    ("periods", "where", "factor", "explanation"),
    [
        (48, [5, 17, 29, 41], 3, "season"),
        (48, [17], 3, "one-off"),
        (48, [47], 20, "one-off"),
        (48, [44, 45, 46, 47], 3, "shift"),
        (48, [46, 47], 0.05, "one-off"),
        (48, range(38, 48), 0, "shift"),
        (20, [9, 10], 3, "season"),
        (20, [9, 10], 0.3, "one-off"),
        (32, [9, 10, 21, 22], 0.3, "season"),
    ],
)
def test_a_planted_run_gets_its_explanation(periods, where, factor, explanation):
    demand = np.ones(periods)
    demand[list(where)] = factor
    found = breaks_in(demand)
    assert sorted(t for x in found for t in range(x.start, x.stop)) == list(where)
    for x in found:
        assert x.explanation() == explanation
        assert x.factor == pytest.approx(factor, rel=0.2)
        assert 0 <= x.seasonal <= x.seasonal + x.lasting <= 1


def test_a_slump_takes_in_its_shoulders():
    demand = np.ones(30)
    demand[12:15] = 0.6, 0.05, 0.6
    assert [(x.start, x.stop) for x in breaks_in(demand)] == [(12, 15)]


@pytest.mark.parametrize("factor", [0, 0.3, 3])
def test_the_longer_a_run_goes_on_the_likelier_it_is_to_last(factor):
    series = (np.r_[np.ones(30), np.full(n, factor)] for n in (1, 2, 4, 8, 16))
    lasting = [breaks_in(x, year=None)[0].lasting for x in series]
    assert lasting == sorted(lasting)
    assert lasting[0] < 0.3 < 0.97 < lasting[-1]


def test_a_peak_stronger_than_other_years_is_still_the_season():
    demand = np.tile(np.r_[np.ones(11), 2], 4)
    demand[-1] = 4
    (last,) = (x for x in breaks_in(demand, shared=True) if x.stop == 48)
    assert last.seasonal > 0.95
