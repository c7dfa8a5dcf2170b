"""Values of information and constrained choices, on problems whose answers are known."""

import warnings
from functools import cache

import numpy as np
from scipy import special, stats

import bayes_io as bio
from validation.common import QUIET, score, table
from validation.slow import independent

OPTIONS = {"self_check": False, **QUIET}
#: A new treatment's net benefit is 0.8 + Σ slope × input, with independent standard normal inputs.
SLOPES = {"a": 3.0, "b": 2.0, "c": 1.5, "d": 1.0}
LEAD, NOISE = 0.8, 3.0
SWITCH = {"old": {"new": 0}, "new": {"new": 1}}
#: The inputs that are learnt, and from how many observations with a standard deviation of 2.
QUESTIONS = [
    ("a", None),
    ("b", None),
    ("d", None),
    ("bc", None),
    ("abcd", None),
    ("a", 4),
    ("ab", 10),
]


@bio.vectorized
def benefit(rng, a, b, c, d, new):
    shared, own = rng.normal(size=(2, len(a)))
    lead = LEAD + np.array(list(SLOPES.values())) @ [a, b, c, d]
    return 10 * c + 5 * shared + new * (lead + NOISE * own)


def observe(rng, values, k):
    return rng.normal(values, 2 / np.sqrt(k))


def exact_value(names, k):
    """The unit normal loss, for the spread of what the lead would then be expected to be."""
    sd = np.sqrt(sum(SLOPES[name] ** 2 for name in names) * (1 if k is None else k / (k + 4)))
    return sd * stats.norm.pdf(LEAD / sd) - LEAD * stats.norm.sf(LEAD / sd)


def values(rng, draws):
    inputs = independent(**dict(zip(SLOPES, rng.normal(size=(4, 4, draws // 4)), strict=True)))
    result = bio.simulate(benefit, inputs, scenarios=SWITCH, random_seed=rng, **OPTIONS)
    sampled = {"observe": observe, "random_seed": rng}
    return [
        bio.value_of_information(
            result, list(names), goal="max", k=k, **sampled if k else {}
        ).values
        for names, k in QUESTIONS
    ]


#: Callers who find every line busy are lost, and at most this share may be.
LINES, MOST_LOST, LOAD = np.arange(11, 18), 0.05, stats.gamma(40, scale=9 / 40)


def erlang_loss(load, lines):
    return stats.poisson.pmf(lines, load) / special.pdtr(lines, load)


@bio.vectorized
def day(rng, load, lines):
    """200 callers each find the lines busy by Erlang's formula. A line costs 100."""
    lost = stats.binom.ppf(rng.random(len(load)), 200, erlang_loss(load, lines)) / 200
    return {"cost": np.full(len(load), 100.0 * lines), "lost": lost}


@cache
def exact_staffing():
    """The fewest lines whose mean loss will do; each one's chance of doing, and of being best."""
    loss = erlang_loss(LOAD.ppf((np.arange(100_000) + 0.5) / 100_000)[:, None], LINES)
    feasible = (loss <= MOST_LOST).mean(axis=0)
    return LINES[loss.mean(axis=0) <= MOST_LOST][0], feasible, np.diff(feasible, prepend=0)


def staffing(rng, study=bio.simulate):
    draws, scenarios = independent(load=LOAD.rvs((4, 1000), rng)), {n: {"lines": n} for n in LINES}
    result = study(day, draws, scenarios=scenarios, random_seed=rng, **OPTIONS)
    return bio.compare(result, goal="min", subject_to={"lost": (None, MOST_LOST)})


def _staffing_row(rng, count):
    with warnings.catch_warnings(record=True, action="always") as seen:
        found = [staffing(rng) for _ in range(count)]
    best, *truths = exact_staffing()
    right = np.mean([choice.attrs["best"] == best for choice in found])
    tables = np.array([[x[f"probability_{kind}"] for kind in ("feasible", "best")] for x in found])
    worst = np.abs(tables[..., 0] - truths).max(axis=(1, 2))
    covered = np.mean((tables[..., 2] <= truths) & (truths <= tables[..., 3]))
    return [
        *(f"{x:.3f}" for x in (right, worst.mean(), np.mean(worst <= 0.03), covered)),
        len(seen),
    ]


def run(repetitions, images):
    rng, count, rows = np.random.default_rng(1), max(2, repetitions // 5), []
    sizes = {4000: count, 40_000: max(2, count // 2)}
    tables = [np.array([values(rng, draws) for _ in range(n)]) for draws, n in sizes.items()]
    for i, (names, k) in enumerate(QUESTIONS):
        truth = exact_value(names, k)
        scores = [score(found[:, i], truth) for found in tables]
        cells = [f"{x:.3f}" for s in scores for x in (s.bias / truth, s.rmse / truth, s.coverage)]
        rows.append([", ".join(names), k or "exactly", f"{truth:.3f}", *cells])
    headings = [
        "Inputs",
        "k",
        "Value",
        *(f"{x}, {n:,}" for n in sizes for x in ("Bias", "RMSE", "Coverage")),
    ]
    return "\n\n".join(
        [
            "`value_of_information` on a [linear model](../../validation/information.py) with a "
            "closed form, and inner noise of 55% of the lead's parametric variance. Bias and RMSE "
            f"are relative, from {count} repetitions of 4,000 draws × 2 and {sizes[40_000]} of "
            "40,000.",
            table(headings, rows),
            f"`compare(subject_to=)` for the fewest of {LINES[0]} to {LINES[-1]} telephone lines "
            f"that lose at most {MOST_LOST:.0%} of calls, by Erlang's formula, over {count} "
            "repetitions of 4,000 draws × 2. The error is the largest among the 14 probabilities "
            "of being feasible and of being best.",
            table(
                ["Right choice", "Mean error", "Within 0.03", "Coverage", "Warnings"],
                [_staffing_row(rng, count)],
            ),
        ]
    )
