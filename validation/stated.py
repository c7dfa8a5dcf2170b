"""Coverage of `duration(mean=, sd=, n=)`, from the summaries of synthetic samples."""

import numpy as np
from scipy import stats

from bayes_io import inputs
from bayes_io.stats.posteriors.synthetic_likelihood import log_moments
from validation.common import table
from validation.inputs import drawn

#: Each population, and the family that is fitted to it.
POPULATIONS = {
    "Gamma, shape 2": (stats.gamma(2), "gamma"),
    "Lognormal, σ = 1": (stats.lognorm(1), "lognormal"),
    "Weibull, shape 0.8": (stats.weibull_min(0.8), "weibull"),
}


def interval(law, family, n, rng):
    """Whether the 95% credible interval covers the mean, and its width over that of Student's t."""
    x = law.rvs(n, random_state=rng)
    summary = {"mean": x.mean(), "sd": x.std(ddof=1), "n": n, "family": family}
    draws = drawn(lambda _: inputs.duration("x", **summary), rng, 1000)
    means = np.exp(log_moments(family, *draws.posterior["x"].values[0].T)[2])
    lower, upper = np.quantile(means, [0.025, 0.975])
    student = 2 * stats.t.ppf(0.975, n - 1) * stats.sem(x)
    return lower <= law.mean() <= upper, (upper - lower) / student


def run(repetitions, images):
    rng, count, rows = np.random.default_rng(1), max(1, 2 * repetitions // 5), []
    for name, (law, family) in POPULATIONS.items():
        for n in 10, 200:
            hits, widths = np.array([interval(law, family, n, rng) for _ in range(count)]).T
            rows.append([name, n, f"{hits.mean():.3f}", f"{np.median(widths):.2f}"])
    opening = (
        "Coverage of the 95% credible interval for the mean, from `inputs.duration` with only a "
        f"sample's mean, sd and size, over {count} samples."
    )
    headings = ["Population", "n", "Coverage", "Median width over Student's t"]
    return f"{opening}\n\n{table(headings, rows)}"
