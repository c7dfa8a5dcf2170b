"""Responses whose expectation is known: smooth, kinked, skewed and wide.

Each takes independent standard normal inputs z, of shape (draws, p). The simulator sees them
through ``inputs``, the first as ``a`` and the others as ``b``.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import signal, special, stats


class Response(NamedTuple):
    size: int
    smooth: bool
    #: Of the inputs; and one run for each row, of (rng, inputs, their expectation).
    expectation: Callable
    run: Callable
    inputs: Callable = lambda z: z


def gamma(z, shape, mean):
    """Wilson and Hilferty's transformation of a normal, which is close to a gamma."""
    return mean * (1 - 1 / (9 * shape) + z / (3 * np.sqrt(shape))) ** 3


def normal(sd):
    return lambda rng, x, mu: rng.normal(mu, sd)


CUSTOMERS = 200


@cache
def _queue_curve():
    """The mean wait at service rate 1, from the chain of the number that arrivals find."""
    loads, waits = np.geomspace(0.1, 5, 200), []
    for load in loads:
        p, total, a = np.eye(CUSTOMERS + 1)[0], 0.0, load / (1 + load)
        for _ in range(CUSTOMERS):
            total += p @ np.arange(CUSTOMERS + 1)
            p = signal.lfilter([a], [1, a - 1], np.r_[0, p[:-1]][::-1])[::-1].copy()
            p[0] = 1 - p[1:].sum()
        waits.append(total / CUSTOMERS)
    return np.log(loads), np.log(waits)


def queue_mean(x):
    return np.exp(np.interp(np.log(x[:, 0] / x[:, 1]), *_queue_curve())) / x[:, 1]


def queue(rng, x, mu):
    now, total = np.zeros((2, len(x)))
    for _ in range(CUSTOMERS):
        total += now
        now = np.maximum(now + rng.exponential(1 / x[:, 1]) - rng.exponential(1 / x[:, 0]), 0)
    return total / CUSTOMERS


def rates(z):
    return gamma(z, 50, np.array([0.8, 1]))


def demand(z):
    return gamma(z, np.array([20, 40]), np.array([2, 15]))


def shortage(x):
    mean = x.prod(axis=1)
    return mean * special.pdtrc(29, mean) - 30 * special.pdtrc(30, mean)


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


RESPONSES = {
    "Linear": Response(2, True, lambda x: 3 * x[:, 0] + x[:, 1], normal(4)),
    "Counts": Response(
        2, True, lambda x: x.prod(axis=1), lambda rng, x, mu: rng.poisson(mu), demand
    ),
    "M/M/1 wait": Response(2, True, queue_mean, queue, rates),
    "Inventory shortage": Response(
        2,
        True,
        shortage,
        lambda rng, x, mu: np.maximum(rng.poisson(x.prod(axis=1)) - 30, 0),
        demand,
    ),
    "Skewed cost": Response(
        2, True, lambda x: np.exp(0.7 * (x[:, 0] - x[:, 1])), lambda rng, x, mu: rng.exponential(mu)
    ),
    "Product": Response(2, True, lambda x: (1 + x[:, 0]) * x[:, 1], normal(1.5)),
    "Service level": Response(
        2,
        True,
        lambda x: special.ndtr(1 + 0.6 * x[:, 0] - 0.4 * x[:, 1]),
        lambda rng, x, mu: rng.binomial(20, mu) / 20,
    ),
    "Rare event": Response(
        2,
        True,
        lambda x: special.expit(-3.5 + 0.8 * x[:, 0] + 0.5 * x[:, 1]),
        lambda rng, x, mu: rng.random(len(mu)) < mu,
    ),
    "Ishigami": Response(
        3, True, ishigami, normal(3), lambda z: np.pi * (2 * stats.norm.cdf(z) - 1)
    ),
    "300 idle inputs": Response(
        302, True, lambda x: np.exp(0.5 * x[:, 0]) + 0.4 * x[:, 1], normal(1)
    ),
    "Sum of 50 inputs": Response(
        50, True, lambda x: 0.5 * x[:, 0] + 0.15 * x.sum(axis=1), normal(1)
    ),
    "Threshold": Response(2, False, lambda x: 10.0 * (x.sum(axis=1) > 1) + x[:, 0], normal(5)),
    "Capped wait": Response(
        2,
        False,
        lambda x: 1 / (1 - np.minimum(x[:, 0] / x[:, 1], 0.98)) / x[:, 1],
        lambda rng, x, mu: rng.gamma(4, mu / 4),
        rates,
    ),
    "Bottleneck": Response(3, False, lambda x: (10 + x * [1.5, 1, 1]).min(axis=1), normal(1)),
    "Two conditions": Response(
        2, False, lambda x: 4.0 * (x > 0).all(axis=1) + 0.5 * x[:, 1], normal(2)
    ),
    "Maximum of 30": Response(30, False, lambda x: x.max(axis=1), normal(0.3)),
}


def _scrambled(x):
    return stats.norm.ppf((1e4 * x[:, 1]) % 1)


#: What a few hundred runs cannot follow.
UNFITTABLE = {
    "Fast waves": Response(
        2, False, lambda x: np.sin(9 * x[:, 0]) * np.cos(7 * x[:, 1]), normal(0.2)
    ),
    "Slope and scatter": Response(2, False, lambda x: x[:, 0] + _scrambled(x), normal(0.3)),
    "Chessboard": Response(4, False, lambda x: np.floor(2 * x).sum(axis=1) % 2, normal(0.1)),
    "Sum of 300 inputs": Response(300, True, lambda x: x.sum(axis=1) / 17, normal(0.5)),
}
