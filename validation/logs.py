"""Logs with weekdays, trends, groups and joint columns: coverage, and how often `sample` warns."""

import numpy as np
import pandas as pd
import pymc as pm
from scipy import signal

import bayes_io as bio
from bayes_io import inputs
from validation.common import QUIET, table
from validation.inputs import drawn, warns

HOURLY = np.array([10, 16, 22, 20, 14, 17, 15, 9.0])
WEEK = np.array([1.25, 1.1, 0.9, 1.0, 0.75])
#: Each pattern's factor on the working days 0, 1, 2 ...
PATTERNS = {
    "None": lambda rng, t: np.ones(len(t)),
    "Weekdays, from 0.75 to 1.25": lambda rng, t: WEEK[t % 5],
    "A trend of 1% a day": lambda rng, t: 1.01**t,
    "Autocorrelation 0.8, sd 15%": lambda rng, t: np.exp(
        signal.lfilter([0.09], [1, -0.8], rng.normal(size=len(t) + 30))[30:]
    ),
}
#: The mean service time in each hour, in hours.
SERVICE = np.array([0.07, 0.09, 0.13, 0.14, 0.11, 0.12, 0.09, 0.07])


def coming_days(pattern, rng, days=30, dated=True):
    """The 90% prediction interval's coverage of each of the next five days, and its width."""
    levels = 4 * HOURLY * pattern(rng, np.arange(days + 5))[:, None]
    counts = rng.poisson(levels[:days] * rng.gamma(400, 1 / 400, (days, 1)))
    later = rng.poisson(levels[days:].sum(axis=1) * rng.gamma(400, 1 / 400, (200, 5)))
    counts = pd.DataFrame(counts, pd.bdate_range("2026-01-05", periods=days) if dated else None)
    draws = drawn(lambda _: inputs.arrival_process("x", counts=counts), rng, check_fit=False)
    weekdays = [(days + i) % 5 if dated else None for i in range(5)]
    runs = [
        [len(bio.simulators.arrivals(rng, x, day)) for day in weekdays]
        for x in draws.posterior["x"].values[0]
    ]
    lower, upper = np.quantile(runs, [0.05, 0.95], axis=0)
    needed = np.ptp(np.quantile(later, [0.05, 0.95], axis=0), axis=0)
    return *np.mean((lower <= later) & (later <= upper), axis=0), np.mean((upper - lower) / needed)


def service_log(rng, means=SERVICE, days=20):
    """When each customer came, and their gamma service time."""
    counts = rng.poisson(HOURLY, (days, len(HOURLY))).ravel()
    day, hour = np.divmod(np.repeat(np.arange(counts.size), counts), len(HOURLY))
    when = pd.bdate_range("2026-01-05 08:00", periods=days, normalize=False)[day]
    when = when + pd.to_timedelta(hour + rng.random(len(hour)), "h")
    return pd.DataFrame({"time": when, "hours": rng.gamma(1.5, means[hour] / 1.5)})


@bio.compiled
def mean_wait(rng, x):
    times = bio.simulators.poisson_arrivals(rng, HOURLY, 1.0)
    return bio.simulators.queue_waits(times, bio.rvs(rng, x, by=times.astype(np.int64)), 3).mean()


def true_wait(rng, days):
    def day():
        times = bio.simulators.poisson_arrivals(rng, HOURLY)
        work = rng.gamma(1.5, SERVICE[times.astype(int)] / 1.5)
        return bio.simulators.queue_waits(times, work, 3).mean()

    return np.mean([day() for _ in range(days)])


def wait_interval(rng):
    log = service_log(rng)
    with pm.Model():
        inputs.distribution("x", observed=log["hours"], by=log["time"].dt.hour)
        draws = bio.sample(draws=250, check_fit=False, random_seed=rng)
    result = bio.simulate(mean_wait, draws, replications=20, random_seed=rng, **QUIET)
    return bio.summary(result)[["credible_lower", "credible_upper"]].to_numpy()[0]


def service(rng, means, by=False, times=False, limits=None):
    log = service_log(rng, means)
    seen = log["hours"] if limits is None else np.minimum(log["hours"], limits(rng, log))
    return inputs.distribution(
        "x",
        observed=seen,
        censored=seen < log["hours"],
        by=log["time"].dt.hour if by else None,
        times=log["time"] if times else None,
    )


def shorter_at_noon(rng, log):
    return rng.exponential(np.where(log["time"].dt.hour == 12, 0.1, 1))


def dated_days(rng, pattern):
    levels = PATTERNS[pattern](rng, np.arange(30))[:, None] * rng.gamma(100, 0.01, (30, 1))
    counts = pd.DataFrame(rng.poisson(levels * HOURLY), pd.bdate_range("2026-01-05", periods=30))
    return inputs.arrival_process("x", counts=counts)


ALIKE = np.full(len(HOURLY), 0.1)
OMITTED = {
    "Service by hour, with neither option": lambda rng: service(rng, SERVICE),
    "The same with `times`": lambda rng: service(rng, SERVICE, times=True),
}
SOUND = {
    "Service by hour, with `by`": lambda rng: service(rng, SERVICE, by=True),
    "The same with `times` too": lambda rng: service(rng, SERVICE, by=True, times=True),
    "Service that is alike": lambda rng: service(rng, ALIKE),
    "The same with `times`, censored more at noon": lambda rng: service(
        rng, ALIKE, times=True, limits=shorter_at_noon
    ),
    **{
        f"Dated days: {x[0].lower()}{x[1:]}": lambda rng, x=x: dated_days(rng, x)
        for x in list(PATTERNS)[1:]
    },
}


def small_group(rng):
    """For the mean of five values beside four groups of 60: coverage and width, pooled and not."""
    means = rng.lognormal(0, 0.3, 5)
    groups = np.repeat(np.arange(5), [5, 60, 60, 60, 60])
    x, found = means[groups] * rng.weibull(1.5, len(groups)) / 0.9027, []
    for options in {"observed": x, "by": groups}, {"observed": x[:5]}:
        draws = drawn(lambda _, o=options: inputs.distribution("x", **o), rng, check_fit=False)
        own = draws.posterior["x_mean"].values.reshape(400, -1)[:, 0]
        lower, upper = np.quantile(own, [0.025, 0.975])
        found += [lower <= means[0] <= upper, (upper - lower) / means[0]]
    return found


def joint_product(rng, n):
    """Whether the credible interval covers the mean product of two dependent columns."""
    size = rng.gamma(4, 0.5, n)
    frame = pd.DataFrame({"size": size, "time": size * rng.gamma(9, 1 / 9, n)})
    draws = drawn(lambda _: inputs.distribution("x", observed=frame), rng, check_fit=False)
    tables = draws.posterior["x"].values[0]
    products = np.sum(tables[:, :, 0, 1:].prod(axis=1) * np.diff(tables[:, 0, 1]), axis=1)
    lower, upper = np.quantile(products, [0.025, 0.975])
    return lower <= 5 <= upper


def run(repetitions, images):
    rng, count = np.random.default_rng(1), max(1, repetitions // 5)

    def mean(function, digits=2):
        means = np.mean([function() for _ in range(count)], axis=0)
        return [f"{x:.{digits}f}" for x in np.atleast_1d(means)]

    days = [
        [name, label, *mean(lambda p=pattern, d=dated: coming_days(p, rng, dated=d))]
        for name, pattern in PATTERNS.items()
        for label, dated in (("Yes", True), ("No", False))
        if dated or "Weekdays" not in name
    ]
    truth = true_wait(rng, 200 * repetitions)
    (covered,) = mean(lambda: np.searchsorted(wait_interval(rng), truth) == 1)
    pooled, width, alone, alone_width = mean(lambda: small_group(rng))
    joint = [mean(lambda n=n: joint_product(rng, n))[0] for n in (20, 100, 2000)]
    rows = [[x, *mean(lambda f=f: warns(f, rng), 3)] for x, f in (OMITTED | SOUND).items()]
    parts = [
        f"Each figure is from {count} synthetic logs. First, the coverage of the 90% prediction "
        "interval on each of the five days after 30 working days, which have about 490 arrivals "
        "and vary by 5% more than Poisson days. With dates, each day is asked for by `weekday`. "
        "The width is over that which would do if the day's level were known.",
        table(["Pattern", "Dates", "Day 1", "2", "3", "4", "5", "Width"], days),
        "The 95% credible intervals of `inputs.distribution`:",
        table(
            ["For", "Coverage"],
            [
                [
                    "The mean wait at three servers, from 20 days of service times `by` hour",
                    covered,
                ],
                [f"The mean of five values beside four groups of 60 (width {width} means)", pooled],
                [f"The same five values alone (width {alone_width} means)", alone],
                [
                    "The mean product of two columns, from 20, 100 and 2,000 records",
                    ", ".join(joint),
                ],
            ],
        ),
        "The share of logs on which `sample` gives a `FitWarning`. Only the first two leave an "
        "effect out.",
        table(["Log", "Warned"], rows),
    ]
    return "\n\n".join(parts)
