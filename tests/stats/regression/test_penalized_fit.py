"""The additive model's fit against finite differences, SciPy and textbook formulas."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import RNG
from scipy import optimize, special

from bayes_io.stats.regression import penalized_fit
from bayes_io.stats.regression.penalized_fit import AdditiveModel, Link, fit

N = 600
FOLDS = [slice(start, start + 200) for start in range(0, N, 200)]
LINKS = [Link(), Link("log", -1, 2), Link("logit", -1, 3)]


def model_of(*groups, link=LINKS[0]):
    intercept = AdditiveModel(link, np.ones((1, N)), np.zeros(1, np.intp), *np.zeros((2, 1)))
    return intercept.with_terms(list(groups))


@pytest.mark.parametrize("link", LINKS, ids=lambda link: link.kind)
def test_the_jacobian_is_that_of_the_mean(link):
    rng = RNG(0)
    x, root = rng.normal(size=(2, N)), rng.uniform(0.5, 2, N)
    axes, theta = np.vstack([np.ones(N), x]), rng.normal(0, 0.3, 3 + 2 * 4)
    model = replace(model_of(x, link=link), axes=axes, ridges=(True, False), theta=theta)
    numeric = optimize.approx_fprime(theta, lambda t: root * replace(model, theta=t).mean, 1e-7)
    np.testing.assert_allclose(model.jacobian(root), numeric.T, rtol=1e-4, atol=1e-4)


def test_new_terms_and_axes_leave_the_mean_as_it_was():
    rng = RNG(0)
    x = rng.normal(size=(3, N))
    axes = np.vstack([np.ones(N), x[0]])
    model = replace(model_of(x[:1]), axes=axes, ridges=(True, False), theta=rng.normal(size=8))
    np.testing.assert_allclose(
        model.with_terms([x[1:]]).with_axis(x[2]).mean, model.mean, atol=1e-12
    )


def test_each_folds_means_are_a_twiced_ridge_regression_without_it():
    rng = RNG(0)
    x, root = rng.normal(size=(4, N)), rng.uniform(0.5, 2, N)
    y = 1 + 0.2 * x[0] + rng.normal(size=N) / root
    found = fit(model_of(x), y, root, FOLDS, 20)
    terms, penalty = found.model.terms, np.diag(found.model.penalty / penalized_fit._UNDERSMOOTH)
    for means, fold in zip(found.means(), [slice(0), *FOLDS], strict=True):
        weights = root**2
        weights[fold] = 0
        hat = terms.T @ np.linalg.solve(terms * weights @ terms.T + penalty, terms * weights)
        np.testing.assert_allclose(means, hat @ y + hat @ (y - hat @ y), atol=1e-6)


def test_the_penalty_converges_to_its_reml_estimate():
    rng = RNG(0)
    x = rng.normal(size=(20, N))
    y, model = rng.normal(0, 0.3, 20) @ x + rng.normal(size=N), model_of(x)
    for _ in range(10):
        model = fit(model, y, np.ones(N), FOLDS, 1).model

    def reml(log_penalty):
        system = model.terms @ model.terms.T + np.diag(np.r_[0, np.full(20, np.exp(log_penalty))])
        squares = y @ y - (score := model.terms @ y) @ np.linalg.solve(system, score)
        return (N - 1) * np.log(squares) + np.linalg.slogdet(system)[1] - 20 * log_penalty

    best = optimize.minimize_scalar(reml, bounds=(-5, 10)).x
    assert np.log(model.penalties[1]) == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize("link", LINKS[1:], ids=lambda link: link.kind)
def test_a_link_is_fitted_as_scipy_fits_it(link):
    rng = RNG(0)
    x = rng.uniform(-2, 2, (1, N))
    y = link.mean(0.3 + 0.8 * x[0]) + rng.normal(0, 0.05, N)
    # A fit stops once its step is short, so it starts from a pilot fit, as in ``gam``.
    pilot = fit(model_of(x, link=link), y, np.full(N, 20.0), FOLDS, 20).model
    ours = fit(pilot, y, np.full(N, 20.0), FOLDS, 20).means()[0]
    theta = optimize.least_squares(lambda t: link.mean(t[0] + t[1] * x[0]) - y, [0, 0]).x
    np.testing.assert_allclose(ours, link.mean(theta[0] + theta[1] * x[0]), atol=0.005)


def test_a_step_finds_its_place_and_height():
    rng = RNG(0)
    x = rng.uniform(-2, 2, N)
    y = 2 * special.expit(8 * (x - 0.5)) + rng.normal(0, 0.05, N)
    axes, theta = np.vstack([np.ones(N), x]), np.array([0.0, 1, 0, 4])
    start = replace(model_of(), axes=axes, ridges=(True,), theta=theta)
    _, height, offset, slope = fit(start, y, np.full(N, 20.0), FOLDS, 50).model.theta
    assert (height, -offset / slope) == pytest.approx((2, 0.5), abs=0.04)
