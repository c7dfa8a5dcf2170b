"""Overlapping batch means (Meketon and Schmeiser, 1984), and the same for any other statistic.

Time is on axis 0 throughout, and the other axes are carried along. The statistic θ_i of each batch
is held as its deviation from θ_n, the statistic of the whole series, so that a large common level
costs no precision.
"""

import numpy as np

from bayes_io.stats.batch_means.batches import Batches, interval_batch_size
from bayes_io.stats.batch_means.critical import critical_value


def centred(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and a new array of the deviations from it: exactly zero for a constant."""
    deviations = np.subtract(x, x[0], dtype=float)
    shift = deviations.mean(axis=0)
    deviations -= shift
    return x[0] + shift, deviations


def window_means(x: np.ndarray, batches: Batches) -> np.ndarray:
    """The mean of each batch in O(n). Running sums are accurate only if ``x`` is centred."""
    sums = np.zeros((len(x) + 1, *x.shape[1:]))
    np.cumsum(x, axis=0, out=sums[1:])
    means = sums[batches.size :][batches.starts] - sums[batches.starts]
    means /= batches.size
    return means


def batch_means(x: np.ndarray, batches: Batches) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean θ_n, and each batch mean's deviation θ_i - θ_n."""
    mean, deviations = centred(x)
    return mean, window_means(deviations, batches)


def recentre(
    whole: np.ndarray, deviations: np.ndarray, method: str
) -> tuple[np.ndarray, np.ndarray]:
    """The method's centre c, and the θ_i - c."""
    if method == "ob1":
        return whole, deviations
    shift, deviations = centred(deviations)
    return whole + shift, deviations


def root_mean_square(x: np.ndarray) -> np.ndarray:
    """Return the root mean square along axis 0, even if the squares underflow or overflow."""
    with np.errstate(over="ignore", invalid="ignore"):
        squares = np.einsum("i...,i...->...", x, x)
        if np.all((squares > 1e-280) & (squares < np.inf)):
            return np.sqrt(squares / len(x))
        unit = np.maximum(np.abs(x).max(axis=0), np.finfo(float).tiny)
        return unit * np.sqrt(np.mean((x / unit) ** 2, axis=0))


def standard_error(deviations: np.ndarray, batches: Batches, method: str) -> np.ndarray:
    """Return each component's standard error √(Σ̂/n), from the deviations θ_i - c."""
    return root_mean_square(deviations) * np.sqrt(batches.variance_factor(method))


def mean_interval(
    x: np.ndarray, *, method: str, ci_prob: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """``(centre, se, critical)`` for the mean of ``x``: the interval is centre ± critical × se.

    Batches are a fifth of the series and overlap fully. A column that holds a NaN or an infinity
    gives NaN, and so do ``se`` and ``critical`` for a single observation.
    """
    batches = Batches(len(x), interval_batch_size(len(x)))
    with np.errstate(invalid="ignore", over="ignore"):
        centre, deviations = recentre(*batch_means(x, batches), method)
        if batches.number < 2:
            return centre, np.full_like(centre, np.nan), np.nan
        se = standard_error(deviations, batches, method)
    centre = np.where(np.isfinite(centre), centre, np.nan)
    return centre, se, critical_value(batches, method, ci_prob)
