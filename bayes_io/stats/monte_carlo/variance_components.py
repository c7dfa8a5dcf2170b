"""The variance decomposition of a two-level nested simulation (Muñoz, 2023).

With a_i and S_i² the mean and variance of draw i's m runs, and d_i the squared deviation of a_i:

========================  ======================
mean                      a_i
stochastic variance       S_i²
draw-mean variance        d_i
parametric variance       d_i − S_i²/m
total variance            d_i + S_i² (1 − 1/m)
========================  ======================

Each quantity is the mean of the series beside it, and the parametric share is a ratio of two of
them. Only deviations from the mean enter, so a large mean costs no precision.
"""

import numpy as np

from bayes_io.arrays import Array, Mask
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.moments import Moments, times_square

MEAN, PARAMETRIC, STOCHASTIC, TOTAL, DRAW_MEAN, SHARE = range(6)
_CHUNK = 2**20


def decompose(moments: Moments, design: Design, ess: Array | None = None) -> tuple[Array, Mask]:
    """Intervals of shape (quantity, stat, columns), and where σP² came out negative.

    Columns with a NaN or infinite run are NaN throughout. See ``Design.interval`` for ``ess``.
    """
    n, k = moments.mean.shape
    table, negative = np.full((6, 4, k), np.nan), np.zeros(k, dtype=bool)
    finite = np.flatnonzero(moments.finite())
    step = max(1, _CHUNK // n)
    for start in range(0, len(finite), step):
        columns = finite[start : start + step]
        part = moments if len(columns) == k else moments[:, columns]
        part_ess = None if ess is None else ess[columns]
        table[..., columns], negative[columns] = _decompose(part, design, part_ess)
    return table, negative


def _decompose(moments: Moments, design: Design, ess: Array | None) -> tuple[Array, Array]:
    moments, unit = moments.rescaled()
    a, s2, m = moments.mean, moments.variance, moments.replications
    table = np.full((6, 4, a.shape[1]), np.nan)
    d = design.squares(a)
    table[MEAN] = design.interval(a, linear=True, ess=ess)
    table[DRAW_MEAN] = table[TOTAL] = design.interval(d, ess=ess)
    negative = np.zeros(a.shape[1], dtype=bool)
    if m > 1:
        parametric = d - s2 / m
        total = parametric + s2
        for row, series in (STOCHASTIC, s2), (PARAMETRIC, parametric), (TOTAL, total):
            table[row] = design.interval(series, ess=ess)
        with np.errstate(divide="ignore", invalid="ignore"):
            share = table[PARAMETRIC, 0] / table[TOTAL, 0]
            linearised = share + (parametric - share * total) / table[TOTAL, 0]
        table[SHARE] = design.interval(linearised, ess=ess)
        table[SHARE, 0] = share
        # A negative σP² is lifted to 0. The upper ends rise with it, so that the interval keeps
        # a width, and the total stays the sum of its parts.
        negative = table[PARAMETRIC, 0] < 0
        lift = np.where(negative, -table[PARAMETRIC, 0], 0.0)
        for row, by in (PARAMETRIC, lift), (TOTAL, lift), (SHARE, np.where(negative, -share, 0.0)):
            table[row, [0, 3]] += by
    table[PARAMETRIC:] = np.maximum(table[PARAMETRIC:], 0)
    table[SHARE, [0, 2, 3]] = np.minimum(table[SHARE, [0, 2, 3]], 1)
    table[MEAN] *= unit
    table[PARAMETRIC:SHARE] = times_square(table[PARAMETRIC:SHARE], unit)
    binary = moments.binary() & (unit == 1)
    table[MEAN, 2:] = np.where(binary, np.clip(table[MEAN, 2:], 0, 1), table[MEAN, 2:])
    return table, negative


def hidden_by_noise(table: Array, moments: Moments) -> Mask:
    """Return the columns whose inner noise leaves σP² within two standard errors of 0."""
    estimate, se = table[PARAMETRIC, :2]
    hidden = (estimate / 2 <= se) & (estimate < table[STOCHASTIC, 0] / moments.replications)
    return hidden & ~np.isinf(table[TOTAL]).any(axis=0)  # no share can be taken of an overflow


def replace_parametric(table: Array, variance: Array) -> None:
    """In place, give one column's table a better σP²: an estimate, its error and its interval.

    Each interval keeps its ends, which rest on no regression, and grows to hold the new one.
    """
    total = table[TOTAL].copy()
    total[[0, 2, 3]] += variance[0] - table[PARAMETRIC, 0]
    for row, new in (PARAMETRIC, variance), (TOTAL, total), (SHARE, variance / total[0]):
        table[row] = *new[:2], max(min(table[row, 2], new[2]), 0), max(table[row, 3], new[3])
    table[SHARE, 3] = min(table[SHARE, 3], 1)


def unseen_event_bound(draws: float, ci_prob: float) -> float:
    """Clopper and Pearson's upper limit for the chance of an event seen in no run.

    It counts draws, not runs: the replications of one draw may all agree by necessity.
    """
    return float(-np.expm1(np.log((1 - ci_prob) / 2) / draws))


def apply_unseen_event_bound(table: Array, columns: Mask, bound: float) -> None:
    """In place, give columns that were always 0 or always 1 the limits that ``bound`` implies."""
    always = table[MEAN, 0, columns]
    table[:, 1, columns] = np.nan
    table[MEAN, 2, columns] = always * (1 - bound)
    table[MEAN, 3, columns] = np.maximum(always, bound)
    p = min(bound, 0.5)
    variances = table[PARAMETRIC:SHARE]
    variances[:, 3, columns] = variances[:, 0, columns] + p * (1 - p)
