"""Score the predictive distribution of a nested simulation against real periods.

The scores are the coverage of the prediction interval, the bias, and the continuous ranked
probability score (CRPS). The flag is our own heuristic: a z test of the mean and a test of each
side of the spread, all on normal scores.
"""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.quantiles import Empirical

#: A sound simulation is flagged about this often, by each test, and half as often as too wide.
_FALSE_ALARM = 0.01


class Scores(NamedTuple):
    periods: int
    observed_mean: float = np.nan
    mean: float = np.nan
    prediction_lower: float = np.nan
    prediction_upper: float = np.nan
    coverage: float = np.nan
    bias: float = np.nan
    bias_sd: float = np.nan
    crps: float = np.nan
    flag: bool = False


def score(runs: np.ndarray, real: np.ndarray, design: Design) -> Scores:
    """Score ``runs``, of shape (draws, replications), against the value of each real period."""
    if not len(real) or not np.isfinite(runs).all():
        return Scores(len(real), real.mean() if len(real) else np.nan)
    empirical = Empirical(runs, design.weights)
    lower, upper = empirical.quantile(np.array([1 - design.ci_prob, 1 + design.ci_prob]) / 2)
    x = empirical.sorted
    steps = np.arange(1.0, len(x) + 1) if empirical.cumulative is None else empirical.cumulative
    below = np.r_[0, steps / steps[-1]]
    weights = np.diff(below)
    mean = weights @ x
    # CRPS = E|X - y| - E|X - X'| / 2, both from the sorted runs.
    partial, at = np.r_[0, np.cumsum(weights * (x - mean))], np.searchsorted(x, real)
    distance = (real - mean) * (2 * below[at] - 1) - 2 * partial[at]
    crps = distance.mean() - weights * (x - mean) @ (below[1:] + below[:-1] - 1)

    def normal_scores(values: np.ndarray, within_ties: np.ndarray | float = 0.5) -> np.ndarray:
        low, high = (below[np.searchsorted(x, values, side)] for side in ("left", "right"))
        ranks = low + within_ties * (high - low)
        return special.ndtri(np.clip(ranks, 0.5 / len(x), 1 - 0.5 / len(x)))

    # Ties would look like too little spread, so they are broken at random (Dunn and Smyth, 1996).
    rng = np.random.default_rng(0)
    untied = (normal_scores(values, rng.random(values.shape)) for values in (runs, real))
    return Scores(
        len(real),
        real.mean(),
        mean,
        lower,
        upper,
        float(np.mean((lower <= real) & (real <= upper))),
        mean - real.mean(),
        np.sqrt(_variance_of_mean(runs, len(real), design)),
        crps,
        _is_implausible(normal_scores(runs), normal_scores(real), design)
        or _is_too_wide(next(untied), next(untied), design),
    )


def _variance_of_mean(runs: np.ndarray, periods: int, design: Design) -> float:
    """Return the predictive variance of the mean of so many periods.

    Real periods share the true inputs, so the parametric part does not average out.
    """
    means = runs.mean(axis=1, keepdims=True)
    between, m = design.mean(design.squares(means))[0], runs.shape[1]
    if m == 1:  # all of it may be parametric
        return between
    within = design.mean(runs.var(axis=1, ddof=1, keepdims=True))[0]
    return max(between - within / m, 0) + within / periods


def _is_too_wide(runs: np.ndarray, real: np.ndarray, design: Design) -> bool:
    """Test whether the real periods' normal scores vary less than the runs of one draw do.

    The variance within a draw is itself uncertain. The ratio of the two is taken as Gamma, with
    a spread that adds that of the draws' variances to the chi-squared one (Satterthwaite, 1946).
    """
    n, m = len(real), runs.shape[1]
    if min(n, m) < 2:
        return False
    variances = runs.var(axis=1, ddof=1, keepdims=True)
    within, square = (design.mean(x)[0] for x in (variances, variances**2))
    if not within > 0:
        return False
    spread = max(square / within**2 * (m - 1) / (m + 1), 1) * (n + 1) / (n - 1) - 1
    ratio = real.var(ddof=1) / within
    return bool(special.gammainc(1 / spread, ratio / spread) < _FALSE_ALARM / 2)


def _is_implausible(runs: np.ndarray, real: np.ndarray, design: Design) -> bool:
    """Test whether the real periods' normal scores have the wrong mean or too wide a spread."""
    n, centre = len(real), design.mean(runs.mean(axis=1, keepdims=True))[0]
    limit = special.ndtri(1 - _FALSE_ALARM / 2) * np.sqrt(_variance_of_mean(runs, n, design))
    spread = n > 1 and stats.chi2.sf(n * real.var(), n - 1) < _FALSE_ALARM
    return bool(abs(real.mean() - centre) > limit + 1e-9 or spread)
