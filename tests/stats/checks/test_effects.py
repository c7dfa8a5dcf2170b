"""Rank tests for omitted effects, and rounding, against SciPy."""

import numpy as np
import pytest
from helpers import RNG, assert_coverage
from scipy import stats

from bayes_io.stats.checks.effects import effects, kaplan_meier, rank_scores, runs
from bayes_io.stats.checks.rounding import as_recorded, resolution


def test_without_censoring_it_is_an_analysis_of_variance_of_ranks():
    rng = RNG(0)
    labels = rng.integers(5, size=200)
    x = rng.poisson(3 + labels / 4).astype(float)
    found = effects(*rank_scores(x, x < 0, 0 * labels), {"a": labels})["a"]
    ranks = stats.rankdata(x)
    assert found.p_value == pytest.approx(
        stats.f_oneway(*(ranks[labels == i] for i in range(5)))[1]
    )


def test_censoring_that_differs_by_group_is_no_effect():
    rng, labels, small = RNG(0), np.arange(400) // 100, 0
    for _ in range(300):
        whole, limit = rng.weibull(1.5, 400), rng.exponential(0.4 * 2.0**labels)
        scores = rank_scores(np.minimum(whole, limit), whole > limit, 0 * labels)
        small += effects(*scores, {"a": labels})["a"].p_value < 0.1
    assert_coverage(small, 300, 0.06, 0.11)
    seen = stats.CensoredData.right_censored(np.minimum(whole, limit), whole > limit)
    survival = kaplan_meier(np.minimum(whole, limit), whole > limit)[1]
    np.testing.assert_allclose(survival, stats.ecdf(seen).sf.probabilities, atol=1e-12)


def test_values_that_are_sorted_within_their_groups_have_no_order():
    groups, x = np.arange(200) // 100, np.tile(np.arange(100.0), 2)
    assert not runs(x, groups)
    assert list(runs(x, 0 * groups)) == ["runs_of_20"]


@pytest.mark.parametrize("step", [1, 1 / 60, 0.1, 15, 1e-7])
def test_the_step_of_rounded_values_is_found(step):
    x = RNG(0).exponential(30, 200)
    assert resolution(x.round() * step) == pytest.approx(step)
    assert resolution(x * step) == 0
    rounded = as_recorded(x[None] * step, np.ceil(x) * step)
    np.testing.assert_allclose(rounded[0], np.maximum(x.round(), 1) * step)


def test_counts_that_come_in_packs_are_not_a_rounding():
    counts = np.arange(12.0)[None]
    np.testing.assert_array_equal(as_recorded(counts, np.array([0.0, 6, 12])), counts)
