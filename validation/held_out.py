"""The regression and the emulator on responses that neither was tuned on.

These responses were written after the methods were fixed. Never tune to them: if a method is
changed because of one, move it to ``responses.py`` and write a new one here.
"""

import numpy as np
from scipy import special

from validation import emulation, expectations
from validation.common import table
from validation.responses import Response, gamma, normal


def uniform(z):
    return special.ndtr(z)


def erlang_loss(x):
    """The share of calls that find all of 12 lines busy."""
    load, lost = x.prod(axis=1), 1.0
    for lines in range(1, 13):
        lost = load * lost / (lines + load * lost)
    return lost


def newsvendor(x):
    """The profit of stocking 100, for normal demand with an unknown mean and sd."""
    mean, sd = x.T
    z = (100 - mean) / sd
    unsold = sd * (z * special.ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))
    return 200 - 5 * unsold


def two_of_three(x):
    a, b, c = special.expit(1 + 0.7 * x).T
    return a * b + a * c + b * c - 2 * a * b * c


def insured_loss(rng, x, mu):
    claims = rng.poisson(x[:, 0])
    return rng.gamma(np.maximum(claims, 1), x[:, 1]) * (claims > 0)


def friedman(x):
    wave = 10 * np.sin(np.pi * x[:, 0] * x[:, 1])
    return wave + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]


def present_value(x):
    """Twenty years of a growing income, with an unknown level, growth and discount rate."""
    years = np.arange(1, 21)
    level, growth, rate = (x * [0.15, 0.015, 0.01] + [1, 0.02, 0.05]).T
    return level * np.exp(np.outer(growth - rate, years)).sum(axis=1)


def critical_path(x):
    return np.max([x[:, :3].sum(axis=1), x[:, 3:5].sum(axis=1) + 3, x[:, [0, 5, 6]].sum(axis=1)], 0)


def outbreak(x):
    """Imported cases, and an epidemic's final size, which is 0 until R0 passes 1."""
    r0, size = np.exp(0.1 + 0.25 * x[:, 0]), 1.0
    for _ in range(60):
        size = -np.expm1(-r0 * size)
    return 100 * size + 5 * np.exp(0.3 * x[:, 1])


def g_function(x):
    weights = np.array([0, 1, 4.5, 9])
    return np.prod((np.abs(4 * x - 2) + weights) / (1 + weights), axis=1)


def trucks(x):
    """A cost for each started truckload, and a price for each tonne."""
    tonnes = 25 + 6 * x[:, 0]
    return 8 * np.ceil(tonnes / 10) + tonnes * (1 + 0.1 * x[:, 1])


def parameters(shapes, means):
    return lambda z: gamma(z, np.array(shapes), np.array(means))


RESPONSES = {
    "Lost calls": Response(
        2,
        True,
        erlang_loss,
        lambda rng, x, mu: rng.binomial(200, mu) / 200,
        parameters([80, 60], [3, 3]),
    ),
    "Newsvendor's profit": Response(
        2,
        True,
        newsvendor,
        lambda rng, x, mu: 200 - 5 * np.maximum(100 - rng.normal(*x.T), 0),
        parameters([100, 15], [105, 20]),
    ),
    "Two of three working": Response(
        3, True, two_of_three, lambda rng, x, mu: rng.random(len(mu)) < mu
    ),
    "Insured loss": Response(
        2, True, lambda x: x.prod(axis=1), insured_loss, parameters([12, 10], [2, 50])
    ),
    "Friedman's function": Response(10, True, friedman, normal(2), uniform),
    "Present value": Response(3, True, present_value, lambda rng, x, mu: rng.gamma(25, mu / 25)),
    "Critical path": Response(
        7, False, critical_path, normal(1), parameters([10] * 7, [5, 4, 3, 5, 4, 3, 4])
    ),
    "Outbreak": Response(2, False, outbreak, lambda rng, x, mu: rng.gamma(6, mu / 6)),
    "Sobol' g function": Response(4, False, g_function, normal(0.3), uniform),
    "Truckloads": Response(2, False, trucks, normal(5)),
}


def run(repetitions, images):
    rng, nested, emulated = np.random.default_rng(1), [], []
    count, fewer = max(1, repetitions * 9 // 100), max(1, repetitions * 3 // 100)
    for name, response in list(RESPONSES.items())[: None if repetitions >= 100 else 1]:
        label = name + " †" * (not response.smooth)
        kinds = np.resize(expectations.KINDS, count)
        nested.append([label, *expectations.cells(response, kinds, rng)])
        emulated.append([label, *emulation.panel_cells(response, fewer, rng)])
    return "\n\n".join(
        [
            "These [responses](../../validation/held_out.py) were written after the regression and "
            "the emulator were fixed, and nothing has been tuned to them. Each is simulated "
            f"{count} times, with independent, MCMC and weighted draws in turn. † marks a step or "
            "a kink. The columns are those of [the tuning panel](expectations.md): the "
            "share of the posterior beyond each credible end (ideally 0.025), and how often a "
            "Monte Carlo interval missed with no warning (ideally 0.05), with the share of "
            "warnings in brackets.",
            table(["Response", *expectations.HEADINGS], nested),
            f"Below, each is emulated {fewer} times from {emulation.BUDGET} runs. The columns are "
            "the share of repetitions with an `EmulatorWarning`, and the shares in which an "
            "interval missed without one.",
            table(["Response", "Warned", *emulation.FIGURES], emulated),
        ]
    )
