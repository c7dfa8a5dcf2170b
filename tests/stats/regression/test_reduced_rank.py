"""The joint fit of many responses, against their true expectations and their own fits."""

import numpy as np
import pytest
from helpers import RNG

from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.regression.basis import Predictors
from bayes_io.stats.regression.gam import regress
from bayes_io.stats.regression.reduced_rank import ReducedRank

N = 4000
FOLDS = Design("iid", 0.95, np.zeros(N, np.intp)).folds


@pytest.mark.slow
@pytest.mark.parametrize("weighted", [False, True])
def test_related_responses_are_fitted_better_together_than_apart(weighted):
    x = (rng := RNG(0)).normal(size=(N, 3))
    mu = np.column_stack([x[:, 0] + x[:, 1] ** 2 / 2, np.sin(x[:, 2])]) @ rng.normal(size=(2, 40))
    weights = np.exp(0.5 * x[:, 0] - 0.125) if weighted else None
    y, predictors = rng.normal(mu, 3), Predictors(x, FOLDS, weights)
    joint, errors = ReducedRank.of(y, predictors), []
    for own, truth in zip(y.T[:12], mu.T, strict=False):
        if fit := joint.regress(own):
            fits = fit, regress(own, predictors)
            errors.append([np.mean((each.means[0] - truth) ** 2) for each in fits])
    together, apart = np.mean(errors, axis=0)
    assert len(errors) >= 9
    assert together < 0.7 * apart


def test_a_response_that_the_components_miss_is_left_to_its_own_fit():
    x = (rng := RNG(0)).normal(size=(N, 2))
    joint = ReducedRank.of(rng.normal(np.outer(x[:, 0], np.arange(1, 21))), Predictors(x, FOLDS))
    assert joint.regress(rng.normal(x[:, 0] + 0.3 * x[:, 1] ** 2)) is None
    assert joint.regress(np.ones(N)) is None


@pytest.mark.parametrize("columns", [7, 30])
def test_few_or_unrelated_responses_get_no_joint_fit(columns):
    x = (rng := RNG(0)).normal(size=(N, columns))
    assert ReducedRank.of(rng.normal(x), Predictors(x, FOLDS)) is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(12))
def test_any_responses_give_a_finite_fit_within_their_range_or_none(seed):
    rng = RNG(seed)
    n = int(rng.choice([45, 100, 400]))
    x = np.column_stack([rng.integers(2, size=n), rng.lognormal(0, 2, n)])[:, : 1 + seed % 2]
    y = [
        rng.normal(size=(n, 10)),
        np.tile(x[:, -1:], 10),
        rng.random((n, 10)) < 0.02,
        1e200 * rng.poisson(1 + x[:, :1], (n, 10)),
    ][seed % 4].astype(float)
    folds = Design("iid", 0.95, np.zeros(n, np.intp)).folds
    joint = ReducedRank.of(y, Predictors(x, folds))
    fits = [(own, joint and joint.regress(own)) for own in y.T]
    assert all(
        own.min() <= fit.means.min() <= fit.means.max() <= own.max() for own, fit in fits if fit
    )
