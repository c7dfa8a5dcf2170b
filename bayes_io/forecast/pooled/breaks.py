"""Outliers (spikes) and level shifts in each item's own series.

A spike is an additive outlier, and a shift is a single change point in the mean, found by least
squares. The thresholds are our own calibrated heuristics. `excursions` does the same job for the
catalogue's average.
"""

import numpy as np

from bayes_io.arrays import Array, Mask, Rows
from bayes_io.forecast.pooled.series import divide, mean_of

#: Standard deviations by which a spike or shift must stand out: many, as every item is tested.
_CLEAR = 5.0
#: The smallest log sizes: a spike at least doubles demand, and a shift moves it by a quarter.
SPIKE, _SHIFT = np.log([2, 1.25])
#: Fewer values than this do not show what is usual.
_FEWEST = 8
#: A shift is looked for in this many last periods. Discounting takes care of older ones.
_RECENT = 120


def find_spikes(logs: Array) -> tuple[Array, Mask]:
    """Return how far each log count exceeds its row's mean and both neighbours, and the spikes.

    The variance comes from the row's other first differences, so frequent spikes are not outliers.
    """
    seen = np.isfinite(logs)
    before, after = _previous(logs), _previous(logs[:, ::-1])[:, ::-1]
    height = logs - np.fmax(np.fmax(before, after), mean_of(logs)[:, None])
    up, down = np.nan_to_num((logs - before) ** 2), np.nan_to_num((logs - after) ** 2)
    count = seen.sum(axis=1, keepdims=True)
    variance = (up.sum(axis=1, keepdims=True) - up - down) / (2 * np.maximum(count - 3, 1))
    # Small counts may all be alike by chance, so the variance is at least a Poisson's.
    variance = np.maximum(variance, np.exp(-mean_of(logs))[:, None])
    limit = np.maximum(_CLEAR * np.sqrt(variance), SPIKE)
    return np.nan_to_num(height), (height > limit) & (count >= _FEWEST)


def _previous(values: Array) -> Array:
    """Return the last observed value before each period."""
    last = np.maximum.accumulate(np.isfinite(values) * np.arange(values.shape[1]), axis=1)
    filled = np.take_along_axis(values, last, axis=1)
    return np.pad(filled[:, :-1], ((0, 0), (1, 0)), constant_values=np.nan)


def recurring(logs: Array, spikes: Mask, year: float, slack: int) -> Mask:
    """Mark the spikes that were at least half as high in another year, within ``slack`` periods."""
    repeated = np.zeros(logs.shape, dtype=bool)
    row, time = np.nonzero(spikes)
    halfway = (logs[row, time] + mean_of(logs)[row]) / 2
    years = int(logs.shape[1] / year) + 1
    for lag in (round(n * year) for n in range(-years, years + 1) if n):
        for miss in range(-slack, slack + 1):
            other = time + lag + miss
            inside = (other >= 0) & (other < logs.shape[1])
            value = np.where(inside, logs[row, other * inside], np.nan)
            repeated[row, time] |= value > halfway
    return repeated


def last_shift(demand: Array) -> tuple[Rows, Array]:
    """Return the period in which each row's level shifted and the factor, or 0 and 1 for none.

    The shift is the best single change point of the square roots. It must fit clearly better than a
    straight line, and be followed by at least two demands.
    """
    skipped = max(demand.shape[1] - _RECENT, 0)
    recent = demand[:, skipped:]
    seen, roots = np.isfinite(recent), np.sqrt(recent)
    roots = np.nan_to_num(roots - mean_of(roots)[:, None])
    time = np.where(seen, np.arange(seen.shape[1]), np.nan)
    time = np.nan_to_num(time - mean_of(time)[:, None])
    count, before = seen.sum(axis=1, keepdims=True), seen.cumsum(axis=1)
    hits_after = (recent > 0).sum(axis=1, keepdims=True) - (recent > 0).cumsum(axis=1)
    allowed = (before >= _FEWEST / 2) & (hits_after >= 2) & (count >= _FEWEST)
    step = np.nan_to_num(divide(roots.cumsum(axis=1) ** 2 * count, before * (count - before)))
    split, step = (step * allowed).argmax(axis=1), (step * allowed).max(axis=1)
    line = np.nan_to_num(divide((roots * time).sum(axis=1) ** 2, (time**2).sum(axis=1)))
    late = np.arange(seen.shape[1]) > split[:, None]
    means = [mean_of(np.where(seen & part, roots, np.nan))[:, None] for part in (late, ~late)]
    rest = np.nan_to_num(seen * (roots - np.where(late, *means)))
    # Floor the variance for rounding, and inflate it for autocorrelation, which mimics a shift.
    squares = (rest**2).sum(axis=1) + 0.01 * count[:, 0] + 1e-9
    correlation = np.clip((rest[:, 1:] * rest[:, :-1]).sum(axis=1) / squares, 0, 0.9)
    noise = squares / np.maximum(count[:, 0] - 3, 1) * (1 + correlation) / (1 - correlation)
    factor = divide(*(mean_of(np.where(part, recent, np.nan)) for part in (late, ~late)))
    large = np.abs(np.log(np.where(factor > 0, factor, 1))) > _SHIFT
    clear = large & (step - line > _CLEAR**2 * noise)
    return np.where(clear, skipped + split + 1, 0), np.where(clear, factor, 1)
