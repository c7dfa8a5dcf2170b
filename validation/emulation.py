"""``emulate`` against nested runs on slow simulators, and on the panel of responses."""

import warnings
from functools import cache

import numpy as np

import bayes_io as bio
from validation.common import QUIET, table
from validation.expectations import KINDS, LEVELS, draws_of
from validation.responses import RESPONSES, UNFITTABLE
from validation.slow import CHAINS, PROBLEMS

BUDGET, OPTIONS = 200, {"self_check": False, **QUIET}
#: Draws and replications, in pairs of a smaller and a larger study.
NESTED = [(50, 20), (200, 20), (500, 2), (2000, 2)]
FIGURES = ["Lower end", "Upper end", "Mean"]


def figures(work):
    """A table for each of ``FIGURES``, and whether the emulator was warned of."""
    with warnings.catch_warnings(record=True, action="always") as seen:
        result = work()
        (ends,) = bio.quantile(result, LEVELS, of="expectation").values()
    (mean,) = result["estimates"].sel(quantity="mean").values()
    return np.vstack([ends, mean]), any(x.category is bio.EmulatorWarning for x in seen)


def nested(name, draws, replications, rng):
    problem = PROBLEMS[name]
    inputs = problem.draws(rng, draws // CHAINS)
    options = {"replications": replications, "random_seed": rng, **OPTIONS}
    return figures(lambda: bio.simulate(problem.simulator, inputs, **options))


def emulated(name, rng):
    simulator, draws = PROBLEMS[name].simulator, PROBLEMS[name].draws(rng, 4000 // CHAINS)
    return figures(lambda: bio.emulate(simulator, draws, budget=BUDGET, random_seed=rng, **OPTIONS))


def errors(studies, truth):
    """Relative RMSE and coverage of each figure."""
    tables = np.array([found for found, _ in studies])
    covered = (tables[..., 2] <= truth) & (truth <= tables[..., 3])
    return np.sqrt(np.mean((tables[..., 0] / truth - 1) ** 2, axis=0)), covered.mean(axis=0)


def runs_needed(target, sizes, rmse):
    """For every figure to be as accurate as ``target``, if its error is a power of the runs."""
    power = np.minimum(np.log(rmse[1] / rmse[0]) / np.log(sizes[1] / sizes[0]), -0.25)
    return float(f"{np.max(sizes[1] * (target / rmse[1]) ** (1 / power)):.2g}")


def against_nested(name, count, rng):
    truth = nested(name, min(1000 * count, 100_000), 2, rng)[0][:, 0]
    studies = [emulated(name, rng) for _ in range(count)]
    target, coverage = errors(studies, truth)
    warned = np.mean([warned for _, warned in studies])
    cells = [f"{error:.3f} ({share:.2f})" for error, share in zip(target, coverage, strict=True)]
    rows = [[name, f"`emulate`, warned {warned:.2f}", BUDGET, *cells, ""]]
    for pair in NESTED[:2], NESTED[2:]:
        sizes = [n * m for n, m in pair]
        rmse = [errors([nested(name, *size, rng) for _ in range(count)], truth)[0] for size in pair]
        needed = ["", f"{runs_needed(target, sizes, rmse):,.0f}"]
        for (n, m), found, last in zip(pair, rmse, needed, strict=True):
            rows.append(["", f"{n:,} × {m}", f"{n * m:,}", *(f"{x:.3f}" for x in found), last])
    return rows


@cache
def _truth(response):
    rng = np.random.default_rng(0)
    chunks = (rng.normal(size=(20_000, response.size)) for _ in range(10))
    mu = np.concatenate([response.expectation(response.inputs(z)) for z in chunks])
    return np.r_[np.quantile(mu, LEVELS), mu.mean()]


def on_response(response, kind, rng, budget=BUDGET):
    """Whether each interval covered, and whether the emulator was warned of."""

    @bio.vectorized
    def y(rng, a, b):
        x = np.column_stack([a, b])
        return response.run(rng, x, response.expectation(x))

    draws, truth = draws_of(response, kind, rng), _truth(response)
    found, warned = figures(
        lambda: bio.emulate(y, draws, budget=budget, random_seed=rng, **OPTIONS)
    )
    return (found[:, 2] <= truth) & (truth <= found[:, 3]), warned


def panel_cells(response, count, rng):
    found = [on_response(response, KINDS[i % len(KINDS)], rng) for i in range(count)]
    covered, warned = (np.array(x) for x in zip(*found, strict=True))
    misses = (~covered & ~warned[:, None]).mean(axis=0)
    return [f"{x:.2f}" for x in (warned.mean(), *misses)]


def run(repetitions, images):
    rng, full = np.random.default_rng(1), repetitions >= 100
    count, fewer = max(2, repetitions // 10), max(1, repetitions * 3 // 100)
    rows = [
        row for x in list(PROBLEMS)[: 3 if full else 1] for row in against_nested(x, count, rng)
    ]
    responses = RESPONSES | UNFITTABLE if full else {"Linear": RESPONSES["Linear"]}
    panel = [
        [name + " ‡" * (name in UNFITTABLE), *panel_cells(response, fewer, rng)]
        for name, response in responses.items()
    ]
    return "\n\n".join(
        [
            "**The emulator was tuned on these simulators and responses**, with other seeds, so "
            "these tables flatter it. [New responses](held_out.md) is the fair test.",
            f"Relative RMSE of the 95% credible ends and the mean, over {count} repetitions of "
            "three [simulators](../../validation/slow.py). `emulate` has 4,000 draws to choose "
            "from, and the coverage of its 95% Monte Carlo intervals is in brackets. "
            "The other rows are "
            "`simulate` with so many draws × replications. The last column is the runs that this "
            "way needs to match `emulate` on all three figures, from the two sizes measured. The "
            "truth is from 200,000 runs. The clinic has 15 inputs, and is run here by a recursion "
            "that gives the SimPy model's numbers exactly.",
            table(["Simulator", "Method", "Runs", *FIGURES, "Runs to match"], rows),
            f"Below, each [response](../../validation/responses.py) is emulated {fewer} times from "
            f"{BUDGET} runs, with independent, MCMC and weighted draws in turn. ‡ marks those made "
            "to be too hard. The columns are the share of repetitions with an `EmulatorWarning`, "
            "and those in which an interval missed without one.",
            table(["Response", "Warned", *FIGURES], panel),
        ]
    )
