"""Credible ends of synthetic models with 15 to 100 inputs, on which nothing was tuned.

These models were written after the regression was fixed. If it is changed because of one, move that
one to ``wide_responses.py`` and write a new one here.
"""

import warnings

import numpy as np
from scipy import special

import bayes_io as bio
from validation.common import QUIET, table
from validation.expectations import CHAINS, DRAWS, LEVELS, draws_of
from validation.responses import Response, normal
from validation.wide_responses import fixed, noisy, positive, rows_of_chances


def counted(rng, x, mu):
    return rng.poisson(mu)


def churn(x):
    """Revenue over a year from customers who move among six plans, of which the last is free."""
    matrix, share, total = x.reshape(-1, 6, 6), np.full((len(x), 6), 1 / 6), 0
    for _ in range(12):
        share = np.einsum("ni,nij->nj", share, matrix)
        total = total + share @ [50, 30, 20, 10, 5, 0]
    return total


def four_paths(x):
    """Four paths of ten tasks. Each has Gumbel delays of scale 4, so its maximum is closed."""
    return 4 * special.logsumexp(x.reshape(-1, 4, 10).sum(axis=2) / 4, axis=1)


def four_paths_run(rng, x, mu):
    paths = x.reshape(-1, 4, 10).sum(axis=2)
    return np.max(paths + rng.gumbel(-4 * np.euler_gamma, 4, paths.shape), axis=1)


def epidemic(x):
    """Cases after six generations, from a 4 x 4 matrix of infections between age groups."""
    cases = np.full((len(x), 4), 5.0)
    for _ in range(6):
        cases = np.einsum("ni,nij->nj", cases, x.reshape(-1, 4, 4))
    return cases.sum(axis=1)


def market_share(x):
    """Buyers among 200 of the first five of 35 products, by a multinomial logit."""
    return 200 * special.softmax(0.5 * x, axis=1)[:, :5].sum(axis=1)


def blocked_calls(x):
    """Calls lost at twelve exchanges of ten lines, each with its own rate and holding time."""
    load, lost = x[:, :12] * x[:, 12:], 1.0
    for lines in range(1, 11):
        lost = load * lost / (lines + load * lost)
    return 20 * np.sum(x[:, :12] * lost, axis=1)


def reserve(x):
    """Unpaid claims of 15 years, from their paid amounts and 15 development factors."""
    return np.sum(x[:, :15] * (np.cumprod(1 + x[:, 15:], axis=1) - 1), axis=1)


def fault_tree(x):
    """The chance that any of 30 sets, each of three among 18 parts, fails."""
    sets = np.array([fixed(k).choice(18, 3, replace=False) for k in range(30)])
    return 1 - np.prod(1 - x[:, sets].prod(axis=2), axis=1)


def supply_chain(x):
    """Total output in an input-output model of seven sectors."""
    return np.linalg.solve(np.eye(7) - x.reshape(-1, 7, 7), np.ones((len(x), 7, 1))).sum(
        axis=(1, 2)
    )


def credit_losses(x):
    """Defaults in 32 segments, from a shared factor, their own risk and their own exposure."""
    return np.sum(
        30 * np.exp(0.2 * x[:, 1:33]) * special.ndtr(-1.8 + 0.05 * x[:, :1] + 0.3 * x[:, 33:]),
        axis=1,
    )


def wind_farm(x):
    """Power from 100 turbines, each on the S-shaped curve of its own mean wind."""
    return special.expit((x - 8) / 1.2).sum(axis=1)


def serial_line(x):
    """The throughput of 15 machines, by a soft minimum of their rates."""
    return np.mean(x**-6.0, axis=1) ** (-1 / 6)


def correlated(z):
    """Autoregressive along the inputs, as the estimates of neighbouring ages are."""
    lags = np.abs(np.subtract.outer(*[np.arange(z.shape[1])] * 2))
    return z @ np.linalg.cholesky(0.7**lags).T


def life_years(x):
    hazard = np.exp(np.linspace(-4.5, -0.5, x.shape[1]) + 0.3 * x)
    return np.exp(-hazard.cumsum(axis=1)).sum(axis=1)


RESPONSES = {
    "Customers among plans": Response(
        36, True, churn, noisy(0.15), rows_of_chances(3 + 30 * np.eye(6))
    ),
    "Four paths of tasks": Response(40, True, four_paths, four_paths_run, positive(20, 6)),
    "Epidemic by age": Response(16, True, epidemic, noisy(0.5), positive(12, 0.3)),
    "Market share": Response(
        35, True, market_share, lambda rng, x, mu: rng.binomial(200, mu / 200)
    ),
    "Twelve exchanges": Response(
        24, True, blocked_calls, counted, positive(40, [3.5] * 12 + [2] * 12)
    ),
    "Claims reserve": Response(
        30, True, reserve, noisy(0.2), positive(10, [100] * 15 + [0.08] * 15)
    ),
    "Fault tree": Response(
        18, True, fault_tree, lambda rng, x, mu: rng.binomial(100, mu) / 100, positive(8, 0.15)
    ),
    "Seven sectors": Response(49, True, supply_chain, noisy(0.1), positive(4, 0.08)),
    "Credit losses": Response(65, True, credit_losses, counted),
    "Wind farm": Response(100, True, wind_farm, normal(4), positive(20, 7)),
    "Line of machines": Response(15, True, serial_line, noisy(0.06), positive(30, 10)),
    "Life table": Response(50, True, life_years, normal(2), correlated),
}


def true_ends(response, draws):
    rng = np.random.default_rng(0)
    chunks = (rng.normal(size=(20_000, response.size)) for _ in range(draws // 20_000))
    return np.quantile([response.expectation(response.inputs(z)) for z in chunks], LEVELS)


def study(response, kind, rng):
    """Return the table of the two credible ends, and whether there was any warning."""

    @bio.vectorized
    def y(rng, a, b):
        x = np.column_stack([a, b])
        return response.run(rng, x, response.expectation(x))

    draws = draws_of(response, kind, rng)
    with warnings.catch_warnings(record=True, action="always") as seen:
        result = bio.simulate(y, draws, random_seed=rng, self_check=False, **QUIET)
        return bio.quantile(result, LEVELS, of="expectation")["y"].values, bool(seen)


def run(repetitions, images):
    rng, count, rows = np.random.default_rng(1), max(2, repetitions // 20), []
    for name, response in list(RESPONSES.items())[: None if repetitions >= 100 else 1]:
        kinds = np.resize(["independent", "MCMC"], count)
        tables, warned = zip(*(study(response, kind, rng) for kind in kinds), strict=True)
        estimate, _, lower, upper = np.moveaxis(tables, -1, 0)
        error = true_ends(response, 400 * repetitions + 20_000) - estimate
        used = np.where(error > 0, error / (upper - estimate), error / (lower - estimate))
        figures = np.mean(warned), np.mean(used <= 1), 1 / np.quantile(used, 0.95)
        rows.append([name, response.size, *(f"{x:.3f}" for x in figures[:2]), f"{figures[2]:.1f}"])
    return "\n\n".join(
        [
            "These [models](../../validation/wide.py) were written after the regression was fixed, "
            f"and nothing has been tuned to them. Each is simulated {count} times at "
            f"{CHAINS * DRAWS:,} draws × 2, with independent and MCMC draws in turn. *Coverage* is "
            "that of the 95% Monte Carlo intervals of both credible ends. *Width* is their width "
            "over that which would have covered exactly 0.95.",
            table(["Model", "Inputs", "Warned", "Coverage", "Width"], rows),
        ]
    )
