"""Small operations on rows of periods, in which NaN is a period that does not count."""

import numpy as np

from bayes_io.arrays import Array


def divide(top: Array, bottom: Array) -> Array:
    """NaN where ``bottom`` is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan)


def mean_of(values: Array) -> Array:
    """Over the periods; NaN where none counts."""
    return divide(np.nansum(values, axis=-1), np.isfinite(values).sum(axis=-1))


def moving_average(values: Array, width: int) -> Array:
    """Centred, but for the ends, where the window stops moving and keeps its width."""
    periods = values.shape[1]
    width = min(width, periods)
    start = np.clip(np.arange(periods) - width // 2, 0, periods - width)

    def window(terms: Array) -> Array:
        sums = np.pad(terms.cumsum(axis=1), ((0, 0), (1, 0)))
        return sums[:, start + width] - sums[:, start]

    return divide(window(np.nan_to_num(values)), window(np.isfinite(values).astype(float)))


def swings(values: Array, width: int) -> Array:
    """Each period's relative departure from the moving average."""
    return divide(values, moving_average(values, width)) - 1


def on_sale(demand: Array) -> Array:
    """The demand, with NaN before an item's first."""
    return np.where(np.maximum.accumulate(demand > 0, axis=1), demand, np.nan)
