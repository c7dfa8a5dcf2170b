"""Many inputs, many related outputs, and a variance that inner noise hides."""

import warnings

import numpy as np
import pytest
from helpers import RNG, assert_coverage, shifted
from scipy import special

import bayes_io as bio
from validation import wide
from validation.wide_responses import RESPONSES


def simulate(simulator, draws, seed=1, **options):
    return bio.simulate(bio.vectorized(simulator), draws, random_seed=shifted(seed), **options)


@pytest.mark.slow
def test_credible_ends_of_wide_models_cover_with_no_warning_and_are_not_too_wide():
    rng, hits, warned, margins = RNG(0), [], [], []
    for name in "Cohort, 5 states", "Project, 30 tasks", "Shortfall of 50 items":
        truth = wide.true_ends(RESPONSES[name], 100_000)
        for kind in ["independent", "MCMC", "weighted"] * 3:
            table, warning = wide.study(RESPONSES[name], kind, rng)
            hits += list((table[:, 2] <= truth) & (truth <= table[:, 3]))
            margins += list((table[:, 3] - table[:, 2]) / np.ptp(truth))
            warned.append(warning)
    assert_coverage(sum(hits), len(hits), 0.92)
    assert_coverage(sum(warned), len(warned), 0, 0.03)
    # With no inner noise at all, independent draws would give 0.043.
    assert np.median(margins) < 0.11


@pytest.mark.slow
def test_a_wide_response_that_no_regression_follows_is_still_warned_of():
    def chessboard(rng, x):
        return rng.normal(x.sum(axis=1) / 5 + 3 * (np.floor(2 * x[:, :4]).sum(axis=1) % 2), 2)

    with pytest.warns(bio.RegressionWarning, match="misses"):
        bio.summary(simulate(chessboard, {"x": RNG(0).normal(size=(4, 1000, 20))}))


@pytest.mark.slow
def test_related_outputs_get_their_credible_ends_even_where_one_goes_its_own_way():
    x, slopes = RNG(0).normal(size=(4, 1000, 3)), np.linspace(0.2, 0.5, 40)

    def expected(x):
        mu = 20 * np.exp(np.outer(x[:, 0], slopes) + 0.1 * x[:, [1]])
        mu[:, 7] = 20 + 15 * (x[:, 2] > 0.5) + 2 * x[:, 1]
        mu[:, 9] = 0
        return mu

    result = simulate(lambda rng, x: rng.poisson(expected(x)), {"x": x})
    with pytest.warns(bio.DegenerateDataWarning, match=r"output\[9\]"):
        ends = bio.summary(result)[["credible_lower", "credible_upper"]].values.T
    exact = np.quantile(expected(x.reshape(-1, 3)), [0.025, 0.975], axis=0)
    np.testing.assert_allclose(ends, exact, rtol=0.08)


@pytest.mark.slow
def test_a_rare_events_parametric_variance_is_near_the_truth_and_its_parts_add_up():
    def chance(x):
        return special.expit(-6 + x)

    rng, tables = RNG(0), []
    truth = chance(special.ndtri((np.arange(10**5) + 0.5) / 10**5)).var()
    for seed in range(36):
        draws = {"x": rng.normal(size=(4, 1000))}
        with warnings.catch_warnings(action="ignore", category=bio.BayesIOWarning):
            result = simulate(lambda rng, x: rng.random(len(x)) < chance(x), draws, seed)
        tables.append(result.estimates["output"].values)
    _, parametric, stochastic, total, _, share = np.moveaxis(tables, 1, 0)
    assert_coverage(np.sum(np.abs(np.log(parametric[:, 0] / truth + 1e-9)) < np.log(5)), 36, 0.85)
    assert_coverage(np.sum((parametric[:, 2] <= truth) & (truth <= parametric[:, 3])), 36, 0.85)
    np.testing.assert_allclose(parametric[:, 0] + stochastic[:, 0], total[:, 0])
    np.testing.assert_allclose(share[:, 0], parametric[:, 0] / total[:, 0])
