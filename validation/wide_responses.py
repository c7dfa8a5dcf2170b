"""Synthetic models with 15 to 100 inputs, on which the regression's wide terms were tuned."""

import numpy as np
from scipy import special

from validation.responses import Response, gamma, normal


def fixed(seed):
    """A generator for a model's own constants."""
    return np.random.default_rng(seed)


def noisy(cv):
    return lambda rng, x, mu: rng.gamma(cv**-2, mu * cv**2)


def positive(shape, means):
    return lambda z: np.maximum(gamma(z, shape, np.asarray(means)), 1e-9)


def rows_of_chances(counts):
    """Each row of a transition matrix is nearly Dirichlet, with these counts plus one."""
    shapes = np.ravel(counts) + 1.0

    def inputs(z):
        g = np.maximum(gamma(z, shapes, shapes), 1e-4).reshape(len(z), *np.shape(counts))
        return (g / g.sum(axis=-1, keepdims=True)).reshape(z.shape)

    return inputs


def cohort(x):
    """Discounted quality-adjusted years over 20 cycles. The last state is worth nothing."""
    states = round(x.shape[1] ** 0.5)
    matrix, share, total = x.reshape(-1, states, states), np.eye(states)[[0] * len(x)], 0
    for year in range(20):
        share = np.einsum("ni,nij->nj", share, matrix)
        total = total + share @ np.linspace(1, 0, states) ** 0.7 * 0.97**year
    return total


def progression(states):
    steps = np.subtract.outer(*[np.arange(states)] * 2)
    counts = np.rint(45 * np.where(steps > 0, 0.15, 0.33) ** np.abs(steps))
    counts[-1] = 60 * np.eye(states)[-1]
    return Response(states**2, True, cohort, normal(0.6), rows_of_chances(counts))


def project(tasks, abreast, sd):
    """Stages of tasks, each of which waits for two of the stage before."""
    rng = fixed(tasks)
    before = rng.integers(abreast, size=(tasks // abreast, abreast))

    def finish(x):
        done = np.zeros((len(x), abreast))
        for stage, other in zip(np.split(x, len(before), axis=1), before, strict=True):
            done = np.maximum(done, done[:, other]) + stage
        return done.max(axis=1)

    return Response(tasks, False, finish, normal(sd), positive(25, rng.uniform(6, 10, tasks)))


def revenue(x):
    return np.sum(x[:, ::2] * x[:, 1::2], axis=1)


def network_delay(x):
    """Ten M/M/1 stations, with loads capped at 0.95."""
    return np.sum(1 / x[:, 10:] / (1 - np.minimum(x[:, :10] / x[:, 10:], 0.95)), axis=1)


def shortfall(x):
    """The expected unmet demand over all items, each with a stock of 11 and an sd of 1.5."""
    z = (x - 11) / 1.5
    return 1.5 * np.sum(z * special.ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi), axis=1)


def reliability(x):
    """Pairs of redundant parts in series."""
    fails = special.expit(-1.7 + 0.5 * x)
    return np.prod(1 - fails[:, ::2] * fails[:, 1::2], axis=1)


def growth(x):
    return np.exp(x @ (0.25 / np.sqrt(1 + np.arange(x.shape[1]))))


def two_stages(x):
    """The slower of two lines, times a yield."""
    a, b, c = (part.sum(axis=1) / np.sqrt(part.shape[1]) for part in np.split(x, 3, axis=1))
    return (10 - np.logaddexp(2 * a, 2 * b) / 2) * special.expit(2 + 0.4 * c)


RESPONSES = {
    "Cohort, 5 states": progression(5),
    "Cohort, 9 states": progression(9),
    "Project, 30 tasks": project(30, 3, 3),
    "Project, 80 tasks": project(80, 5, 5),
    "Price times quantity": Response(60, True, revenue, normal(3), positive(5, 1)),
    "Ten stations": Response(
        20, True, network_delay, noisy(0.15), positive(100, [0.6] * 10 + [1] * 10)
    ),
    "Shortfall of 50 items": Response(50, True, shortfall, normal(6), positive(25, 10)),
    "Redundant pairs": Response(
        24, True, reliability, lambda rng, x, mu: rng.binomial(40, mu) / 40
    ),
    "Compound growth": Response(100, True, growth, noisy(0.5)),
    "Two lines and a yield": Response(45, True, two_stages, normal(0.8)),
    "Noisy sum of 100": Response(100, True, lambda x: x.sum(axis=1) / 10, normal(3)),
    "Seldom yes": Response(
        20,
        True,
        lambda x: special.expit(x.sum(axis=1) / 5 - 3),
        lambda rng, x, mu: rng.random(len(mu)) < mu,
    ),
    "Very noisy cost": Response(30, True, lambda x: np.exp(0.06 * x.sum(axis=1)), noisy(2**0.5)),
}
