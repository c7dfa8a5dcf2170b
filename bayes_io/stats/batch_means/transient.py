"""Whether a run has reached its steady state, and when. Time is on axis 0.

The truncation point comes from the marginal standard error rule, MSER (White, 1997), and the
autocorrelation time from the initial positive sequence estimator (Geyer, 1992). The checks on
whether a run has settled, and their thresholds, are our own heuristics.
"""

import numpy as np
from scipy import special

from bayes_io.stats.batch_means.overlapping import centred, root_mean_square

_MOST_BLOCKS = 10_000


def _block_means(x: np.ndarray, size: int) -> np.ndarray:
    blocks = len(x) // size
    return x[: blocks * size].reshape(blocks, size, -1).mean(axis=1)


def mser(x: np.ndarray, size: int) -> tuple[int, bool]:
    """How many observations to drop, at most half, and whether that was enough.

    MSER drops the leading blocks whose removal minimises the naive squared standard error of the
    remaining blocks' mean. With several columns, the one that settles last decides.
    """
    # Measured from the end of the run, the sums lose nothing to a large initial transient.
    means = _block_means(x - x[-1], size)[::-1]
    kept = np.arange(1.0, len(means) + 1)[:, None]
    squares = np.cumsum(means**2, axis=0) - np.cumsum(means, axis=0) ** 2 / kept
    score = (np.maximum(squares, 0) / kept**2)[::-1]
    half = len(means) // 2
    # A few blocks can agree by chance. So a later minimum counts only if a quarter of the run
    # remains after it, and it is lower by more than the noise in a variance.
    later = score[: half + half // 2 + 1].min(axis=0)
    settled = np.all(later >= score[: half + 1].min(axis=0) * (1 - 4 / np.sqrt(len(means))))
    return int(score[: half + 1].argmin(axis=0).max()) * size, bool(settled)


def has_trend(x: np.ndarray) -> bool:
    """Whether the means of twentieths of the run rise or fall, by a t test at the 0.1% level.

    MSER alone misses a steady drift that is no larger than the noise.
    """
    means = centred(_block_means(x - x[0], len(x) // 20))[1]
    time = centred(np.arange(len(means)))[1]
    explained = (time @ means) ** 2 / (time @ time)
    limit = special.betainccinv(0.5, len(means) / 2 - 1, 0.001 / means.shape[1])
    return bool(np.any(explained > limit * np.sum(means**2, axis=0)))


def has_slow_drift(x: np.ndarray) -> bool:
    """Whether most of some column's variance lies between twentieths of the run.

    That is so for a trend, a random walk, and a stationary series worth fewer than about 25
    independent observations. Below 100 observations it could be chance, and is not reported.
    """
    if len(x) < 100:
        return False
    deviations = centred(x.reshape(len(x), -1))[1]
    variance = np.einsum("ij,ij->j", deviations, deviations) / len(x)
    return bool(np.any(_block_means(deviations, len(x) // 20).var(axis=0) > variance / 2))


def correlation_time(x: np.ndarray) -> float:
    """Return the integrated autocorrelation time, n / ESS, of the column where it is largest.

    It is Geyer's initial positive sequence estimator, on block means if the series is long. A
    column counts only if its lag-1 autocorrelation is significant at 0.1%. If none is, the result
    is 1.
    """
    deviations = centred(x.reshape(len(x), -1))[1]
    unit, size = root_mean_square(deviations), max(1, len(x) // _MOST_BLOCKS)
    means = _block_means(deviations, size)[:, unit > 0] / unit[unit > 0]
    n = len(means)
    neighbours = np.sum(means[1:] * means[:-1], axis=0) / (np.sum(means**2, axis=0) + 1e-300)
    means = means[:, neighbours * np.sqrt(n) > -special.ndtri(0.001 / deviations.shape[1])]
    covariances = np.fft.irfft(np.abs(np.fft.rfft(means, 2 * n, axis=0)) ** 2, axis=0)[:n] / n
    pairs = covariances[0:-1:2] + covariances[1::2]
    times = 2 * np.sum(pairs * np.cumprod(pairs > 0, axis=0), axis=0) - covariances[0]
    return float(np.max(size * times, initial=1))
