"""Variances and quantiles of every batch, without going through each batch's observations.

Like ``overlapping.batch_means``, both return θ_n and the θ_i - θ_n. The values must be finite.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayes_io.stats.batch_means.batches import Batches
from bayes_io.stats.batch_means.overlapping import centred, window_means


def batch_variances(
    x: np.ndarray, batches: Batches, *, ddof: float = 0, root: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The variance in O(n), or with ``root`` the standard deviation."""
    n, m = batches.length, batches.size
    if m <= max(ddof, 1):
        raise ValueError(f"A batch of {m} has no variance. Use a longer series or batch_size.")
    deviations = centred(x)[1]
    whole, squares = centred(deviations**2)
    parts = whole + window_means(squares, batches) - window_means(deviations, batches) ** 2
    whole, parts = whole * n / (n - ddof), np.maximum(parts, 0) * m / (m - ddof)
    if root:
        whole, parts = np.sqrt(whole), np.sqrt(parts)
    return whole, parts - whole


def batch_quantiles(
    x: np.ndarray, batches: Batches, *, q: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """NumPy's default (linear) quantiles in O(n log m). The axis of ``q``, if any, comes first."""
    whole = np.quantile(x, q, axis=0)
    if batches.number * batches.size <= 2 * batches.length:
        windows = sliding_window_view(x, batches.size, axis=0)[batches.starts]
        parts = np.moveaxis(np.quantile(windows, q, axis=-1), q.ndim, 0)
    else:
        from bayes_io.stats.batch_means.order_statistics import window_quantiles

        columns = x.reshape(len(x), -1).T
        filled = np.empty((q.size, len(columns), batches.number))
        for index, column in enumerate(columns):
            for row, level in enumerate(q.flat):
                window_quantiles(column, batches, level, filled[row, index])
        parts = np.moveaxis(filled, -1, 0).reshape(batches.number, *whole.shape)
    parts -= whole
    return whole, parts
