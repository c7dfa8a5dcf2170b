"""A test that values are missing completely at random."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, special, stats

from bayes_io.arrays import Array


def dependence(lost: Array, groups: Sequence[Array]) -> tuple[float, int]:
    """Return the p-value that ``lost`` is unrelated to any column, and the most related group.

    The statistic is the largest correlation with a column's normal scores or their size. Its null
    distribution comes from every cyclic shift of ``lost``. That keeps the autocorrelation of both
    series, so losing a stretch of a chain is no sign of dependence.
    """
    count, spectrum = len(lost), fft.rfft(lost - lost.mean())
    largest = np.zeros((len(groups), count))
    for own, group in zip(largest, groups, strict=True):
        for column in group.T[np.ptp(group, axis=0) > 0]:
            scores = special.ndtri(stats.rankdata(column) / (count + 1))
            for x in filter(np.ptp, (scores, np.abs(scores))):
                shifted = fft.irfft(spectrum * fft.rfft(x / x.std()).conj(), count)
                np.maximum(own, np.abs(shifted), out=own)
    overall = largest.max(axis=0)
    return float(np.mean(overall >= overall[0] * (1 - 1e-9))), int(largest[:, 0].argmax())
