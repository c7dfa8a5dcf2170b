"""Where a series leaves its course: for one period (a spike) or for good (a shift)."""

import numpy as np

from bayes_io.arrays import Array, Mask, Rows
from bayes_io.forecast.pooled.series import divide, mean_of

#: Standard deviations by which a spike or a shift stands out. A catalogue holds many chances.
_CLEAR = 5.0
#: In the logarithm: a spike at least doubles demand, and a shift moves it by a quarter.
_SPIKE, _SHIFT = np.log([2, 1.25])
#: Fewer values than this do not show what is usual.
_FEWEST = 8
#: A shift is looked for in this many last periods. The discounts see to older ones.
_RECENT = 120


def find_spikes(logs: Array) -> tuple[Array, Mask]:
    """How far each log count exceeds its row's mean and both neighbours, and if that is clear.

    The yardstick is the row's other changes, so that spikes which recur are no outliers.
    """
    seen = np.isfinite(logs)
    before, after = _previous(logs), _previous(logs[:, ::-1])[:, ::-1]
    height = logs - np.fmax(np.fmax(before, after), mean_of(logs)[:, None])
    up, down = np.nan_to_num((logs - before) ** 2), np.nan_to_num((logs - after) ** 2)
    count = seen.sum(axis=1, keepdims=True)
    variance = (up.sum(axis=1, keepdims=True) - up - down) / (2 * np.maximum(count - 3, 1))
    # Small counts may all be alike by chance, so the variance is at least a Poisson's.
    variance = np.maximum(variance, np.exp(-mean_of(logs))[:, None])
    limit = np.maximum(_CLEAR * np.sqrt(variance), _SPIKE)
    return np.nan_to_num(height), (height > limit) & (count >= _FEWEST)


def _previous(values: Array) -> Array:
    last = np.maximum.accumulate(np.isfinite(values) * np.arange(values.shape[1]), axis=1)
    filled = np.take_along_axis(values, last, axis=1)
    return np.pad(filled[:, :-1], ((0, 0), (1, 0)), constant_values=np.nan)


def recurring(logs: Array, spikes: Mask, year: float, slack: int) -> Mask:
    """The spikes whose time in another year, give or take ``slack``, was at least half as high."""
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
    """The period in which each row's level moved, and the factor; or 0 and 1.

    It is the best single change point of the square roots, if it fits clearly better than a
    straight line and has lasted two periods.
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
    # Counts cannot be steadier than their rounding; and a level that wanders makes steps by chance.
    squares = (rest**2).sum(axis=1) + 0.01 * count[:, 0] + 1e-9
    memory = np.clip((rest[:, 1:] * rest[:, :-1]).sum(axis=1) / squares, 0, 0.9)
    noise = squares / np.maximum(count[:, 0] - 3, 1) * (1 + memory) / (1 - memory)
    factor = divide(
        mean_of(np.where(late, recent, np.nan)), mean_of(np.where(late, np.nan, recent))
    )
    clear = (step - line > _CLEAR**2 * noise) & (
        np.abs(np.log(np.where(factor > 0, factor, 1))) > _SHIFT
    )
    return np.where(clear, skipped + split + 1, 0), np.where(clear, factor, 1)
