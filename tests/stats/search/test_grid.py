"""The grid of settings, against a list of all its points."""

import itertools

import numpy as np
import pytest
from helpers import RNG
from scipy.spatial.distance import cdist

from bayes_io.stats.search.grid import Grid
from bayes_io.stats.search.local_model import Box

#: Five ordered values, three unordered ones, and two ordered ones.
POINTS = np.array(list(itertools.product([0, 0.25, 0.5, 0.75, 1], [0, 1, 2], [0, 1])))
GRID = Grid(np.array([5, 3, 2]), np.array([False, True, False]), lambda x: x[:, 0] <= 0.75)


def test_snapping_finds_the_nearest_point():
    points = RNG(0).uniform(-1, 3, (500, 3))
    np.testing.assert_array_equal(GRID.snap(points), POINTS[cdist(points, POINTS).argmin(axis=1)])
    np.testing.assert_array_equal(GRID.top, POINTS.max(axis=0))


def test_even_uniform_numbers_reach_every_point_equally_often():
    uniform = np.array(list(itertools.product((np.arange(30) + 0.5) / 30, repeat=3)))
    points, counts = np.unique(GRID.spread(uniform), axis=0, return_counts=True)
    np.testing.assert_array_equal(points, POINTS)
    assert set(counts) == {30**3 // len(POINTS)}


def test_usable_points_are_distinct_and_allowed_and_keep_their_order():
    points = POINTS[RNG(0).integers(len(POINTS), size=60)]
    expected = [x for x in dict.fromkeys(map(tuple, points)) if x[0] <= 0.75]
    assert list(map(tuple, GRID.usable(points + 0.01))) == expected


def test_levels_are_forbidden_together_or_one_by_one():
    grid = Grid(np.array([2, 3, 2]), np.array([False, True, True]), lambda x: x[:, 0] == 0)
    points = np.array(list(itertools.product([0.0, 1], [0, 1, 2], [0, 1])))
    others = [np.array([1.0, 0, 0]), np.array([1.0, 1, 1])]
    left = grid.without_levels_of(others).usable(points)
    assert left.tolist() == [[0, 0, 1], [0, 1, 0], [0, 2, 0], [0, 2, 1]]
    # The last setting has no level that the others lack, so it stays free.
    assert grid.with_new_levels(others).usable(points).tolist() == [[0, 2, 0], [0, 2, 1]]


def test_a_box_gives_the_values_within_it_equal_chances_even_at_an_end():
    rng, box = RNG(0), Box(GRID, np.array([0.0, 2, 0]), np.array([0.625, 0.3, 0.1]))
    points = GRID.snap(box.sample(rng.random((20_000, 3)), rng))
    values, counts = np.unique(points[:, 0], return_counts=True)
    assert values.tolist() == [0, 0.25, 0.5]
    assert counts / 20_000 == pytest.approx(1 / 3, abs=0.015)
    # Three in ten take a random level, which may be the centre's.
    shares = np.bincount(points[:, 1].astype(int)) / 20_000
    assert shares == pytest.approx([0.1, 0.1, 0.8], abs=0.015)
    assert not points[:, 2].any()
