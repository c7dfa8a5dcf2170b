"""Coverage of the inputs that learn their form, and how often the fit warning fires."""

import warnings

import numpy as np
import pymc as pm
from scipy import signal, stats

import bayes_io as bio
from bayes_io import inputs
from bayes_io.stats.posteriors.cdf_table import invert_each
from validation.common import QUIET, table

SIZES = (20, 100, 1000)
PROFILE = np.array([5, 20, 60, 90, 70, 40, 20, 5])
#: Synthetic populations, each as a million values.
POPULATIONS = {
    "Lognormal, σ = 1": lambda rng: rng.lognormal(0, 1, 10**6),
    "Exponential": lambda rng: rng.exponential(1, 10**6),
    "Bimodal": lambda rng: rng.lognormal(np.where(rng.random(10**6) < 0.7, 0, 2), 0.3),
}


def lasting(family, values, limits=np.inf):
    seen = np.minimum(values, limits)
    return inputs.duration("x", observed=seen, censored=values > limits, family=family)


def busy_days(rng, days):
    factors = rng.gamma(25, 0.04, (days, 1)) * rng.gamma(50, 0.02, (days, len(PROFILE)))
    return rng.poisson(factors * PROFILE)


def wandering(rng, n):
    return np.exp(signal.lfilter([0.7], [1, -0.7], rng.normal(size=n)))


#: Blocks with n observations that they do describe.
SOUND = {
    "`arrival_rate`, gaps": lambda rng, n: inputs.arrival_rate(
        "x", interarrivals=rng.exponential(1, n)
    ),
    "`arrival_rate`, counts": lambda rng, n: inputs.arrival_rate("x", counts=rng.poisson(4, n)),
    "`arrival_rate`, by hour": lambda rng, n: inputs.arrival_rate(
        "x", counts=rng.poisson(PROFILE, (n, 8)), dims="hour"
    ),
    "`arrival_process`": lambda rng, n: inputs.arrival_process("x", counts=busy_days(rng, n)),
    "`demand_sizes`": lambda rng, n: inputs.demand_sizes("x", observed=rng.geometric(0.4, n)),
    "`transitions`": lambda rng, n: inputs.transitions(
        "x", successes=rng.binomial(9, 0.3, (n, 2)), trials=9
    ),
    "`duration`, exponential": lambda rng, n: lasting("exponential", rng.exponential(2, n)),
    "`duration`, gamma": lambda rng, n: lasting("gamma", rng.gamma(2, 3, n)),
    "`duration`, lognormal": lambda rng, n: lasting("lognormal", rng.lognormal(0, 1, n)),
    "`duration`, censored Weibull": lambda rng, n: lasting(
        "weibull", rng.weibull(1.5, n), rng.exponential(2, n)
    ),
    "`duration`, mostly censored and rounded": lambda rng, n: lasting(
        "exponential", rng.exponential(300, n).round(), rng.exponential(100, n).round() + 1
    ),
    "`distribution`": lambda rng, n: inputs.distribution("x", observed=rng.lognormal(0, 1, n)),
}
MISFITS = {
    "2,000 exponential times as lognormal": lambda rng: lasting(
        "lognormal", rng.exponential(1, 2000)
    ),
    "300 lognormal times as exponential": lambda rng: lasting(
        "exponential", rng.lognormal(0, 1.3, 300)
    ),
    "30 counts near 100 whose rate varies by 32%, as Poisson": lambda rng: inputs.arrival_rate(
        "x", counts=rng.poisson(100 * rng.gamma(10, 0.1, 30))
    ),
    "10 days whose level varies by 20%, as hourly Poisson": lambda rng: inputs.arrival_rate(
        "x", counts=busy_days(rng, 10), dims="hour"
    ),
    "300 serially correlated times as a `distribution`": lambda rng: inputs.distribution(
        "x", observed=wandering(rng, 300)
    ),
    "40 days with busy Mondays and no dates, as an `arrival_process`": lambda rng: (
        inputs.arrival_process(
            "x", counts=rng.poisson(np.tile([1.4, 1.1, 1, 0.9, 0.8], 8)[:, None] * PROFILE)
        )
    ),
}


def drawn(define, rng, draws=400, **options):
    with pm.Model():
        define(rng)
        return bio.sample(draws=draws, chains=1, random_seed=rng, **options)


def warns(define, rng):
    with warnings.catch_warnings(record=True, action="always") as caught:
        drawn(define, rng)
    return any(issubclass(w.category, bio.FitWarning) for w in caught)


def coverage(population, n, repetitions, rng):
    """Of the mean and of the 0.9 quantile; and the mean's width over that of Student's t."""
    truth, rows = [population.mean(), np.quantile(population, 0.9)], []
    for _ in range(repetitions):
        x = rng.choice(population, n)
        draws = drawn(
            lambda _, x=x: inputs.distribution("x", observed=x), rng, 1000, check_fit=False
        )
        high = invert_each(draws.posterior["x"].values[0], np.full(1000, 0.9))
        lower, upper = np.quantile([draws.posterior["x_mean"][0], high], [0.025, 0.975], axis=1)
        student = 2 * stats.t.ppf(0.975, n - 1) * stats.sem(x)
        rows.append([*(lower <= truth) & (truth <= upper), (upper - lower)[0] / student])
    return np.mean(rows, axis=0)


def coverage_table(populations, repetitions, rng):
    rows = [
        [name, f"{n:,}", *(f"{x:.3f}" for x in coverage(values, n, repetitions, rng))]
        for name, values in populations.items()
        for n in SIZES
    ]
    return table(["Population", "n", "Mean", "0.9 quantile", "Width over Student's t"], rows)


def daily_volumes(define, rng):
    @bio.vectorized
    def poisson(rng, x):
        return rng.poisson(x.sum(axis=1))

    draws = drawn(define, rng, 1000, check_fit=False)
    cyclic = "x_variation" in draws.posterior
    day = (lambda rng, x: len(bio.simulators.arrivals(rng, x))) if cyclic else poisson
    runs = bio.simulate(day, draws, random_seed=rng, **QUIET).predictions
    return np.quantile(next(iter(runs.values())), [0.025, 0.975])


def volume_row(make, days, repetitions, rng):
    rows = []
    for _ in range(repetitions):
        counts, later = make(rng, days), make(rng, 200).sum(axis=1)
        ends = [
            daily_volumes(lambda _, x=counts: inputs.arrival_process("x", counts=x), rng),
            daily_volumes(lambda _, x=counts: inputs.arrival_rate("x", counts=x, dims="hour"), rng),
        ]
        held = [np.mean((lower <= later) & (later <= upper)) for lower, upper in ends]
        rows.append([*held, np.ptp(ends[0]) / np.ptp(ends[1])])
    return [f"{x:.3f}" for x in np.mean(rows, axis=0)]


def run(repetitions, images):
    rng, count = np.random.default_rng(1), max(1, repetitions // 5)

    def rate(define):
        return f"{np.mean([warns(define, rng) for _ in range(count)]):.3f}"

    populations = {name: make(rng) for name, make in POPULATIONS.items()}
    days = {
        "Poisson": (lambda rng, days: rng.poisson(PROFILE, (days, 8)), 30),
        "Level varies by 20%, hours by 14%": (busy_days, 10),
    }
    parts = [
        f"Coverage of `inputs.distribution`'s 95% credible intervals, over {2 * count} samples "
        "from each synthetic population. The bimodal one is 70% near 1 and 30% near 7.",
        coverage_table(populations, 2 * count, rng),
        f"Coverage of the 95% prediction interval for a day's arrivals, over {count} histories of "
        "about 300 arrivals a day.",
        table(
            ["Days", "Fitted to", "`arrival_process`", "`arrival_rate`", "Ratio of widths"],
            [[name, n, *volume_row(make, n, count, rng)] for name, (make, n) in days.items()],
        ),
        f"The share of {count} data sets on which `sample` gives a `FitWarning`.",
        table(["Misfit", "Warned"], [[name, rate(define)] for name, define in MISFITS.items()]),
        table(
            ["Block that fits", "n = 30", "n = 3,000"],
            [
                [name, *(rate(lambda rng, f=define, n=n: f(rng, n)) for n in (30, 3000))]
                for name, define in SOUND.items()
            ],
        ),
    ]
    return "\n\n".join(parts)
