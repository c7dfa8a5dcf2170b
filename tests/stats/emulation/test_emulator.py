"""The emulator against textbook formulas, known truths and awkward data."""

import numpy as np
import pytest
from helpers import RNG, assert_coverage
from scipy import optimize, special

from bayes_io.stats.emulation.active_design import Criterion, Schedule, select_greedily
from bayes_io.stats.emulation.emulator import emulate_column, features
from bayes_io.stats.emulation.gaussian_process import GaussianProcess, Kernel, Noise
from bayes_io.stats.emulation.links import TrainingRuns
from bayes_io.stats.regression.basis import Predictors
from validation import emulation
from validation.responses import RESPONSES, UNFITTABLE


@pytest.fixture
def process():
    rng = RNG(0)
    kernel = Kernel.at_prior_mode(np.array([0, 1, 1]))
    kernel = Kernel(
        kernel.groups, kernel.hyperparameters + rng.normal(0, 0.5, len(kernel.hyperparameters))
    )
    return GaussianProcess(
        kernel, rng.normal(size=(25, 4)), rng.normal(size=25), rng.uniform(0.1, 1, 25)
    )


def covariance(process, x):
    kernel, shared = process.kernel, process.kernel(process.x, x)
    data = kernel(process.x, process.x) + np.diag(process.noise)
    return kernel(x, x) - shared.T @ np.linalg.solve(data, shared)


def test_the_gradient_is_that_of_the_likelihood(process):
    noise, kernel = (
        Noise(RNG(1).normal(size=25), process.noise, np.arange(25) % 2 + 1),
        process.kernel,
    )

    def cost(hyperparameters):
        return Kernel(kernel.groups, hyperparameters)._negative_log_likelihood(
            process.x, process.y, noise
        )

    numeric = optimize.approx_fprime(kernel.hyperparameters, lambda x: cost(x)[0], 1e-6)
    np.testing.assert_allclose(cost(kernel.hyperparameters)[1], numeric, atol=1e-4)


def test_held_out_means_are_those_of_refitting(process):
    others = GaussianProcess(process.kernel, process.x[1:], process.y[1:], process.noise[1:])
    assert process.held_out[0] == pytest.approx(others.mean(process.x[:1])[0], abs=1e-5)


def test_paths_have_the_posteriors_mean_and_covariance(process):
    rng, x = RNG(1), RNG(2).normal(size=(4, 4))
    paths = np.hstack([process.paths(x, rng.normal(size=(25, 100)), rng) for _ in range(200)])
    np.testing.assert_allclose(paths.mean(axis=1), process.mean(x), atol=0.02)
    np.testing.assert_allclose(np.cov(paths), covariance(process, x), atol=0.02)


def test_each_draw_placed_is_the_best_by_brute_force(process):
    x, target = RNG(2).normal(size=(30, 4)), np.full((1, 30), 1 / 30)
    chosen = select_greedily(
        [Criterion(process, x, np.full(30, 0.2), target, np.ones(1))], np.ones(30, bool), 4
    )

    def left(rows):
        points, noise = np.vstack([process.x, x[rows]]), np.r_[process.noise, [0.2] * len(rows)]
        return covariance(GaussianProcess(process.kernel, points, 0 * noise, noise), x).mean()

    for i, row in enumerate(chosen):
        others = set(range(30)) - set(chosen[:i])
        assert row == min(others, key=lambda other: left([*chosen[:i], other]))


def test_a_schedule_keeps_within_the_budget_and_the_draws():
    for runs, available in RNG(0).integers([26, 30], [30_000, 5000], (2000, 2)):
        plan = Schedule.of(int(runs), 1, int(available))
        assert 0.9 * runs <= (plan.draws + plan.repeated) * plan.replications <= runs
        assert 5 <= plan.repeated < plan.first < plan.draws <= available


OUTPUTS = [
    lambda rng, z: z,
    lambda rng, z: 1e-150 * rng.normal(z),
    lambda rng, z: 1e9 + rng.exponential(np.exp(2 * z)),
    lambda rng, z: -rng.poisson(np.exp(z - 2)),
    lambda rng, z: np.arange(len(z)) == 3,
    lambda rng, z: z > 0,
    lambda rng, z: rng.binomial(3, special.expit(3 * z)) / 3,
    lambda rng, z: z + rng.standard_cauchy(len(z)),
]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(32))
def test_any_runs_give_finite_values_of_their_own_kind(seed):
    rng = RNG(seed)
    z, kinds = (
        rng.normal(size=300),
        [rng.standard_cauchy(300), rng.random(300) < 0.01, np.ones(300)],
    )
    inputs = np.column_stack([z, *kinds, z, rng.lognormal(0, 2, (300, 30))])[
        :, : [0, 1, 5, 35][seed // 8]
    ]
    rows = np.r_[: rng.choice([20, 80]), :5]
    y = OUTPUTS[seed % 8](rng, z[rows]).astype(float)
    found = emulate_column(features(Predictors(inputs, [])), TrainingRuns(y, rows), seed)
    assert all(np.isfinite(part).all() for part in found)
    assert (found.outcomes % 1).any() <= (y % 1).any()
    for sign in 1, -1:
        assert (sign * y).min() < 0 or min((sign * x).min() for x in found[:2]) >= 0


@pytest.mark.slow
def test_two_queues_in_series_are_covered_from_200_runs():
    """The truth is from 320,000 nested runs."""
    rng, truth = RNG(0), np.array([2.408, 14.8, 5.157])
    studies = [emulation.emulated("Two queues in series", rng) for _ in range(22)]
    rmse, coverage = emulation.errors(studies, truth)
    assert (rmse < [0.06, 0.12, 0.05]).all()
    assert_coverage(round(22 * coverage.sum()), 66, 0.95)
    assert_coverage(sum(not warned for _, warned in studies), 22, 0.95)


@pytest.mark.slow
def test_skewed_and_kinked_responses_are_covered_with_no_warning():
    """At most two of these 36 studies may get a warning."""
    rng, names = RNG(0), ["Inventory shortage", "Product", "Service level", "Threshold"]
    found = [
        [emulation.on_response(RESPONSES[name], kind, rng) for kind in emulation.KINDS * 3]
        for name in names
    ]
    for studies in found:
        assert_coverage(np.sum([covered for covered, _ in studies]), 27, 0.93)
    assert sum(warned for studies in found for _, warned in studies) <= 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Fast waves", "Slope and scatter", "Chessboard"])
def test_what_cannot_be_fitted_is_warned_of(name):
    assert emulation.on_response(UNFITTABLE[name], "independent", RNG(0))[1]
