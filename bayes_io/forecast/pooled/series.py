"""Small operations on arrays of shape (items, periods), in which NaN is a missing value."""

import numpy as np

from bayes_io.arrays import Array

#: No extrapolated line, and no value whose logarithm is taken, falls below this share of its level.
FLOOR = 0.05


def divide(top: Array, bottom: Array) -> Array:
    """Divide, giving NaN where ``bottom`` is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan)


def mean_of(values: Array) -> Array:
    """Return the mean over the periods, ignoring NaN. It is NaN if all of them are missing."""
    return divide(np.nansum(values, axis=-1), np.isfinite(values).sum(axis=-1))


def moving_average(values: Array, width: int) -> Array:
    """Return the centred moving average. Near the ends the window stops, and keeps its width."""
    periods = values.shape[1]
    width = min(width, periods)
    start = np.clip(np.arange(periods) - width // 2, 0, periods - width)

    def window(terms: Array) -> Array:
        sums = np.pad(terms.cumsum(axis=1), ((0, 0), (1, 0)))
        return sums[:, start + width] - sums[:, start]

    return divide(window(np.nan_to_num(values)), window(np.isfinite(values).astype(float)))


def swings(values: Array, width: int) -> Array:
    """Return each period's relative deviation from the moving average, which we call its swing."""
    return divide(values, moving_average(values, width)) - 1


def on_sale(demand: Array) -> Array:
    """Return the demand, with NaN in the periods before each item's first demand."""
    return np.where(np.maximum.accumulate(demand > 0, axis=1), demand, np.nan)


def feasts_move(year: float) -> bool:
    """Whether periods are shorter than four weeks, so that a holiday may move between them."""
    return year > 13


def apart_in_year(s: Array, t: Array, year: float) -> Array:
    """Return the matrix of circular distances between the times of year of ``s`` and ``t``.

    Distances are whole periods. A year of 52.18 weeks has 52, and now and then a leap week.
    """
    first, second = (times - np.rint(np.floor(times / year) * year) for times in (s, t))
    apart = np.abs(first[:, None] - second) % (year // 1)
    return np.minimum(apart, year // 1 - apart)
