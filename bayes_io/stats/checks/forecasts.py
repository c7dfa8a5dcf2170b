"""Score forecasts from rolling origins, compare them, and stack them. Runs lie on the last axis."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from bayes_io.arrays import Array


def crps(runs: Array, real: Array) -> Array:
    """Return E|X - y| - E|X - X'| / 2, as ``scores.score`` does, for many forecasts at once."""
    errors, n = np.sort(runs - real[..., None]), runs.shape[-1]
    return np.abs(errors).mean(axis=-1) - errors @ (2 * np.arange(n) + 1 - n) / n**2


def forecast_scores(
    runs: Array, real: Array, ci_prob: float, rng: np.random.Generator
) -> dict[str, Array]:
    """Score each forecast against its one real value. NaN in either gives NaN."""
    levels = [(1 - ci_prob) / 2, (1 + ci_prob) / 2]
    lower, upper = np.quantile(runs, levels, axis=-1, method="inverted_cdf")
    mean = runs.mean(axis=-1)
    below, tied = (test(runs, real[..., None]).mean(axis=-1) for test in (np.less, np.equal))
    is_missing = np.isnan(mean - real)
    return {
        "crps": crps(runs, real),
        "coverage": np.where(is_missing, np.nan, (lower <= real) & (real <= upper)),
        "width": upper - lower,
        "bias": mean - real,
        # Ties are broken at random, so that the transform is uniform for counts too.
        "pit": np.where(is_missing, np.nan, below + rng.random(real.shape) * tied),
        "mean": mean,
        "prediction_lower": lower,
        "prediction_upper": upper,
    }


def cramer_distances(runs: Array) -> Array:
    """Return the integral of (F - G)² for each pair of the forecasts along the first axis."""
    distances, centre = np.zeros((len(runs), *runs.shape[:-1])), runs[..., 0]
    for i, j in zip(*np.triu_indices(len(runs), 1), strict=True):
        pooled = crps(np.concatenate([runs[i], runs[j]], axis=-1), centre[i])
        distances[i, j] = distances[j, i] = 2 * crps(runs[[i, j]], centre[i]).sum(0) - 4 * pooled
    return distances


def stacking_weights(scores: Array, distances: Array) -> Array:
    """Minimise the mixture's CRPS, which is w'scores - w'(distances)w / 2 and convex in w."""
    count, scale = len(scores), distances.max()
    if not scale > 1e-12 * scores.max():  # one forecast, or copies of it
        return np.full(count, 1 / count)
    scores, distances = (scores - scores.min()) / scale, distances / scale
    weights = optimize.minimize(
        lambda w: (w @ scores - w @ distances @ w / 2, scores - distances @ w),
        np.full(count, 1 / count),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * count,
        constraints=optimize.LinearConstraint(np.ones(count), 1, 1),
        tol=1e-14,
    ).x
    weights = np.where(weights > 1e-9, weights, 0)
    return weights / weights.sum()


def naive_runs(
    past: Array, horizon: int, season: int, runs: int, rng: np.random.Generator
) -> Array:
    """Repeat the last season, with normal errors that have the second moments of its past errors.

    The errors of all steps are drawn together, so the total over the horizon has its right spread.
    """
    steps = np.arange(horizon)
    origins = np.arange(season, len(past) + 1)[:, None]
    filled = np.r_[past, np.full(-len(past) % season, np.nan)].reshape(-1, season)
    latest = np.maximum.accumulate(np.isfinite(filled) * np.arange(len(filled))[:, None])
    filled = np.take_along_axis(filled, latest, axis=0).ravel()
    forecasts = filled[origins - season + steps % season]
    errors = np.r_[past, np.full(horizon, np.nan)][origins + steps] - forecasts
    counts = np.isfinite(errors).sum(axis=0)
    scaled = np.nan_to_num(errors) / np.sqrt(np.maximum(counts, 1))
    noise = rng.standard_normal((2, horizon, (runs + 1) // 2))
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    paths = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T @ noise[0]
    one_step = np.sqrt(np.sum(scaled[:, 0] ** 2)) if counts[0] else np.nan
    for step in steps[counts < 2]:  # further ahead than the past can show: a random walk
        paths[step] = one_step * noise[1, step] + (paths[step - season] if step >= season else 0)
    return forecasts[-1][:, None] + np.c_[paths, -paths][:, :runs]


class Interval(NamedTuple):
    mean: float
    se: float
    lower: float
    upper: float


def mean_over_origins(values: Array, positions: Array, horizon: int) -> Interval:
    """Return a 95% t interval for the mean of one value from each origin.

    On differences of scores this is a Diebold-Mariano test. Few origins cannot estimate their own
    correlation, so it is taken as the share of the horizon that two have in common, or as that of a
    fitted AR(1) if larger. The degrees of freedom are Satterthwaite's.
    """
    n, mean = len(values), values.mean()
    if n < 2:
        return Interval(mean, np.nan, np.nan, np.nan)
    centred, gaps = values - mean, np.abs(positions[:, None] - positions)
    squares = centred @ centred
    lag_one = max(centred[1:] @ centred[:-1] / squares, 0) if squares else 0
    correlation = np.maximum(1 - gaps / horizon, lag_one ** (gaps / gaps[gaps > 0].min()))
    residual = correlation - correlation.mean(axis=0)
    se = np.sqrt(squares / np.trace(residual) * correlation.mean())
    margin = se * stats.t.ppf(0.975, np.trace(residual) ** 2 / np.sum(residual * residual.T))
    return Interval(mean, se, mean - margin, mean + margin)
