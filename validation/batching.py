"""Coverage of batch intervals and regions, and accuracy of the estimated error.

Run as ``python validation/batching.py``. The design follows section 6 of Jeon, Chu, Pasupathy and
Shashaani (arXiv 2311.04159). Each repetition is one column of the array that batching is given.
"""

import math
import warnings

import numpy as np
from scipy import signal, stats

import bayes_io as bio
from bayes_io import batching

LENGTHS = (500, 1000, 2000, 5000)
#: Each variant's method, and whether its batches overlap fully or not at all.
VARIANTS = {
    "FOB-I": ("ob1", True),
    "NOB-I": ("ob1", False),
    "FOB-II": ("ob2", True),
    "NOB-II": ("ob2", False),
}
#: OB-II gives no bias, and the same sd as OB-I.
ASSESSED = [
    *(
        (figure, name)
        for figure in ("bias", "first_order_bias", "sd")
        for name in ("FOB-I", "NOB-I")
    ),
    *(("quantiles", name) for name in VARIANTS),
]
HEADINGS = {"first_order_bias": "first-order bias", "quantiles": "0.8 quantile"}
WARMUP_DAYS = 1000
#: Repetitions of the side experiment that gives the true error, for each one of the main.
SIDE = 10


def gamma(rng, n, runs):
    return rng.gamma(2, size=(n, runs))


def inventory(rng, n, runs):
    days = WARMUP_DAYS + n
    costs = [
        bio.simulators.ss_inventory(rng, 100.0, 6.0, 1000.0, 2000.0, days) for _ in range(runs)
    ]
    return np.array(costs).T[WARMUP_DAYS:]


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def options(name, size):
    method, overlap = VARIANTS[name]
    return {"method": method, "batch_size": size, "offset": 1 if overlap else size}


def coverage_cells(x, statistic, truth):
    for name in VARIANTS:
        found = batching.interval(x, statistic, **options(name, len(x) // 5))
        lower, upper = found.sel(stat=["lower", "upper"]).values
        covered = np.mean((lower <= truth) & (truth <= upper))
        yield f"{covered:.3f}, {number(np.mean(upper - lower) / 2)}"


def rmse_cells(x, statistic, true):
    found = {
        name: batching.error(x, statistic, probs=0.8, **options(name, math.isqrt(len(x))))
        for name in VARIANTS
    }
    for figure, name in ASSESSED:
        miss = found[name][figure].values - true[figure.removeprefix("first_order_")]
        yield number(np.sqrt(np.mean(miss**2)))


def number(value):
    return f"{value:.3g}"


def study(rng, title, generate, statistic, truth, repetitions):
    coverage, rmse = [], []
    for n in LENGTHS:
        side = (generate(rng, n, repetitions) for _ in range(SIDE))
        estimates = [x.mean(axis=0) if statistic is np.mean else statistic(x) for x in side]
        errors = np.concatenate(estimates) - truth
        true = {"bias": errors.mean(), "sd": errors.std(), "quantiles": np.quantile(errors, 0.8)}
        x = generate(rng, n, repetitions)
        coverage.append([n, *coverage_cells(x, statistic, truth)])
        rmse.append([n, ", ".join(map(number, true.values())), *rmse_cells(x, statistic, true)])
    headings = [f"{HEADINGS.get(figure, figure)}, {name}" for figure, name in ASSESSED]
    return [
        f"## {title}",
        f"The true value is {truth:.5g}. Coverage and mean half-width of the 95% interval:",
        table(["n", *VARIANTS], coverage),
        "RMSE of the error's estimated bias, sd and 0.8 quantile:",
        table(["n", "True bias, sd, 0.8 quantile", *headings], rmse),
    ]


def region_study(rng, repetitions, rho=0.8, q=(0.25, 0.5, 0.9)):
    rows, truth = [], stats.norm.ppf(q)
    for n in LENGTHS:
        noise = rng.normal(size=(repetitions, n + 200))
        runs = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise)[:, 200:]
        row = [n]
        for name in VARIANTS:
            settings = options(name, n // 5)
            held = [truth in batching.region(x, batching.Quantile(q), **settings) for x in runs]
            row.append(f"{np.mean(held):.3f}")
        rows.append(row)
    return [
        "## Three quantiles of an AR(1) series",
        f"Coverage of the 95% region on the quantiles at {q}, with autocorrelation {rho}:",
        table(["n", *VARIANTS], rows),
    ]


def run(repetitions=1000):
    """The tables, in Markdown."""
    rng = np.random.default_rng(1)
    long_run = inventory(rng, 20_000 * repetitions, 1)
    mean, high = long_run.mean(), np.quantile(long_run, 0.9)
    tail = stats.gamma.ppf(0.99, 2)
    problems = [
        ("0.99 quantile of independent Gamma(2) data", gamma, batching.Quantile(0.99), tail),
        ("Mean daily cost of the (s, S) inventory", inventory, np.mean, mean),
        ("0.9 quantile of that daily cost", inventory, batching.Quantile(0.9), high),
    ]
    parts = [
        f"Each cell has {repetitions:,} repetitions. FOB batches overlap fully and NOB batches not "
        "at all; they hold n/5 observations for an interval or region, and √n for the error. The "
        f"true error comes from {SIDE * repetitions:,} further runs, and the inventory's true "
        f"values from one run of {len(long_run):,} days. Batches of √n are too short to reach the "
        "0.99 quantile at every n here, which `error` warns of."
    ]
    with warnings.catch_warnings():
        # Every repetition counts, whether or not a user would have been warned off it.
        warnings.simplefilter("ignore", bio.BayesIOWarning)
        for problem in problems:
            parts += study(rng, *problem, repetitions)
        parts += region_study(rng, repetitions)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print(run())
