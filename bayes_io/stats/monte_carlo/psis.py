"""Importance weights, and Pareto-smoothed importance sampling (PSIS; Vehtari et al., 2024).

Functions take log weights, log(prior × likelihood / proposal) up to a constant, in an array of any
shape. Minus infinity is a weight of zero. The limits on the effective sample size, overall and in a
tail, are our own.

ArviZ's two generations disagree on the sign of their input and on equal weights, so the Pareto fit
is made here and tested against both.
"""

import numpy as np
from scipy.special import exprel, softmax

from bayes_io.arrays import Array
from bayes_io.exceptions import WeightsWarning
from bayes_io.stats.monte_carlo.design import kish_size
from bayes_io.warning_log import warn

#: Above this tail index no practical number of draws gives a reliable error bar.
PARETO_K_LIMIT = 0.7
_FEWEST_IN_TAIL = 15


def normalize(log_weight: Array) -> Array:
    """Weights that sum to one."""
    if np.isnan(log_weight).any() or np.isposinf(log_weight).any():
        raise ValueError(
            "Some log weights are NaN or +inf. Check the model's and proposal's densities."
        )
    if np.isneginf(log_weight).all():
        raise ValueError(
            "All importance weights are zero: no draw lies where the posterior has density. "
            "Use a proposal that covers the posterior, or method='mcmc'."
        )
    return softmax(np.asarray(log_weight, dtype=float))


def effective_size(log_weight: Array) -> float:
    """Kish's effective sample size."""
    return float(kish_size(normalize(log_weight).ravel()))


def fit_pareto(excess: Array) -> tuple[float, float]:
    """Shape and scale of sorted, positive excesses, by Zhang and Stephens (2009)."""
    n = len(excess)
    points = 30 + int(np.sqrt(n))
    spread = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    grid = 1 / excess[-1] + spread / (3 * excess[int(n / 4 + 0.5) - 1])
    grid = grid[grid != 0]
    shapes = np.log1p(-np.outer(grid, excess)).mean(axis=1)
    theta = softmax(n * (np.log(-grid / shapes) - shapes - 1)) @ grid
    shape = np.log1p(-theta * excess).mean()
    return float(shape), float(-shape / theta)


def pareto_smooth(log_weight: Array) -> tuple[Array, float]:
    """Replace the largest weights by a fitted Pareto tail's quantiles; also return its index k.

    k is NaN, and the weights are unchanged, where there is no tail to fit: under 25 draws, or
    the largest weights are equal.
    """
    weights = normalize(log_weight).ravel()
    size = int(np.ceil(min(weights.size / 5, 3 * np.sqrt(weights.size))))
    if size < 5:
        return log_weight, np.nan
    largest = np.argsort(weights)[-size - 1 :]
    cutoff, top = weights[largest[0]], weights[largest[-1]]
    # Differences at the level of rounding error, or of underflow, do not count as a tail.
    tail = largest[weights[largest] > cutoff * (1 + 1e-8) + 1e-200]
    if len(tail) < 5:
        return log_weight, np.nan
    k, scale = fit_pareto(weights[tail] - cutoff)
    # Ten pseudo-observations at 0.5 steady a short tail, as Vehtari et al. (2024) advise.
    k = (len(tail) * k + 5) / (len(tail) + 10)
    depth = -np.log1p(-(np.arange(len(tail)) + 0.5) / len(tail))
    fitted = np.minimum(cutoff + scale * depth * exprel(k * depth), top)
    smoothed = np.array(log_weight, dtype=float)
    smoothed.flat[tail] = np.log(fitted / top) + np.max(log_weight)
    return smoothed, k


def check_weights(log_weight: Array, pareto_k: float | None = None) -> dict[str, float]:
    """Return the weights' diagnostics, and warn if they cannot be trusted.

    Smoothing hides a heavy tail, so for smoothed weights pass the ``pareto_k`` of the raw ones.
    """
    n, ess = log_weight.size, effective_size(log_weight)
    k = pareto_smooth(log_weight)[1] if pareto_k is None else pareto_k
    # Pareto k ignores scale, so it can be large for weights that hardly differ.
    if ess < min(100, n / 4) or (k > PARETO_K_LIMIT and ess < 0.9 * n):
        message = (
            f"The intervals cannot be trusted: {n} weighted draws are worth {ess:.1f} equal ones "
            f"(Pareto k = {k:.2f}; it should be below {PARETO_K_LIMIT}). Use a proposal closer to "
            "the posterior, many more draws, or method='mcmc'."
        )
        warn(message, WeightsWarning)
    return {"weights_ess": ess, "pareto_k": k}


def tails_are_sampled(values: Array, weights: Array, levels: Array) -> bool:
    """Return whether the tail beyond each weighted quantile holds enough effective draws."""
    order = np.argsort(values)
    ordered = weights[order] / weights.sum()
    for level in levels:
        share, inwards = min(level, 1 - level), ordered if level < 0.5 else ordered[::-1]
        tail = inwards[: np.searchsorted(np.cumsum(inwards), share) + 1]
        # Even equal weights leave only share × n draws there, so ask for a part of that.
        if kish_size(tail) < min(_FEWEST_IN_TAIL, share * len(values) / 4):
            return False
    return True
