"""Overdispersed counts by cycle and bin: a doubly stochastic Poisson (Cox) process.

A cycle's level is its expected total times a Gamma factor with coefficient of variation
``cycle_cv``. The level is divided among the bins by Dirichlet shares, in which a typical bin's
share has about the coefficient of variation ``bin_cv``. Given these, the counts are Poisson. So a
cycle's total is negative binomial, its split is Dirichlet-multinomial, and the likelihood factors
into the two. Counts have shape (cycles, bins), and NaN is unobserved.

A *plain* draw is the rates followed by the two coefficients. A *dated* draw has, between the two,
each weekday's level and its chance of being open, a 1 if the weekdays clearly differ, and then
minus the sum of those. That negative number tells the two layouts apart, and keeps the sum of all
but the last two entries right.
"""

import numpy as np

from bayes_io.arrays import Array, Mask
from bayes_io.stats.posteriors.closures import log_negative_binomial, log_rising

#: Stands for a coefficient of 0 in formulas that divide by it.
_LEAST_CV = 1e-4
_STRETCHES = 6
#: Where a dated draw's levels and chances begin, and where its other two entries are.
_LEVELS, _CHANCES, _DIFFER, _MARKER = -18, -11, -4, -3


def dated(draws: Array, levels: Array, chances: Array, differ: bool) -> Array:
    """Add to plain draws the level and the chance of being open of each weekday."""
    own = np.column_stack([levels, chances, np.full(len(draws), differ)])
    return np.column_stack([draws[:, :-2], own, -own.sum(axis=1), draws[:, -2:]])


def undated(draws: Array) -> tuple[Array, Array]:
    """Return plain draws, and the weekdays' levels, of which plain draws have none."""
    if draws[0, _MARKER] >= 0:
        return draws, draws[:, :0]
    return np.hstack([draws[:, :_LEVELS], draws[:, -2:]]), draws[:, _LEVELS:_CHANCES]


def weekdays_differ(draw: Array) -> bool:
    return draw.ndim == 1 and len(draw) > -_LEVELS and draw[_MARKER] < 0 and draw[_DIFFER] == 1


def pick_day(rng: np.random.Generator, draw: Array, weekday: int) -> tuple[Array, float]:
    """Return a plain draw and a day's level: 0 if it is closed. Numba compiles this too.

    A negative ``weekday`` picks an open day. Any choice takes one uniform number.
    """
    if draw[_MARKER] >= 0:
        if weekday >= 0:
            raise ValueError(
                "This arrival_process has no weekdays. They need a daily cycle, and timestamps or "
                "a table indexed by date that span a week or more."
            )
        return draw.copy(), 1.0
    plain = np.concatenate((draw[:_LEVELS], draw[-2:]))
    chances, u = draw[_CHANCES:_DIFFER], rng.random()
    if weekday >= 0:
        return plain, draw[_LEVELS + weekday] * (u < chances[weekday])
    cumulative = np.cumsum(chances)
    return plain, draw[_LEVELS + np.searchsorted(cumulative, u * cumulative[-1], side="right")]


def concentration(shares: Array, cv: Array) -> Array:
    """Return the Dirichlet concentration at which a typical share varies by about ``cv``."""
    return 1 / (np.maximum(cv, _LEAST_CV) ** 2 * np.sum(shares**2, axis=-1))


def log_split(y: Array, seen: Mask, alpha: Array) -> Array:
    """Return the Dirichlet-multinomial log probability of the observed bins, given their total."""
    return log_rising(alpha, y).sum(axis=-1) - log_rising(seen @ alpha, y.sum(axis=-1))


def log_likelihood(draws: Array, levels: Array, counts: Array) -> Array:
    """Return the log likelihood of each whole cycle, with shape (draws, cycles).

    The draws are plain, and ``levels`` multiplies their rates in each cycle.
    """
    seen, y = np.isfinite(counts), np.nan_to_num(counts)

    def one(draw: Array, level: Array) -> Array:
        rates, (cycle_cv, bin_cv) = draw[:-2], draw[-2:]
        shares = rates / rates.sum()
        split = log_split(y, seen, concentration(shares, bin_cv) * shares)
        return log_negative_binomial(y.sum(axis=1), level * (seen @ rates), cycle_cv) + split

    return np.array([one(draw, level) for draw, level in zip(draws, levels, strict=True)])


def vary(rng: np.random.Generator, draw: Array) -> Array:
    """Draw one cycle's rates, given a plain draw. Numba compiles this too."""
    rates, cycle_cv, bin_cv = draw[:-2], draw[-2], draw[-1]
    total = rates.sum()
    if total == 0:
        return rates.copy()
    level = total * (rng.gamma(cycle_cv**-2.0, cycle_cv**2) if cycle_cv > 0 else 1.0)
    shares = rates / total
    if bin_cv > 0:
        worth = 1 / (bin_cv**2 * np.sum(shares**2))
        for i in range(len(shares)):
            if shares[i] > 0:
                shares[i] = rng.standard_gamma(worth * shares[i]) + 1e-300
    return level * shares / shares.sum()


def replicate(rng: np.random.Generator, draws: Array, levels: Array) -> np.ndarray:
    """Counts of shape (draws, cycles, bins): ``vary`` and Poisson noise, for many at once.

    The draws are plain, and ``levels`` multiplies their rates in each cycle.
    """
    rates = draws[:, None, :-2]
    total = rates.sum(axis=-1, keepdims=True)
    k = np.maximum(draws[:, None, -2:-1], _LEAST_CV) ** -2.0
    alpha = concentration(rates / total, draws[:, -1:])[..., None] * rates / total
    shares = rng.gamma(alpha, size=(*levels.shape, rates.shape[-1])) + 1e-300 * (alpha > 0)
    level = total * levels[..., None] * rng.gamma(k, 1 / k, size=(*levels.shape, 1))
    return rng.poisson(level * shares / shares.sum(axis=-1, keepdims=True))


def stretches(draws: Array) -> Mask:
    """Group adjacent bins into a few equally busy stretches: a mask of shape (bins, stretches)."""
    mean = undated(draws)[0][:, :-2].mean(axis=0)
    position = _STRETCHES * (np.cumsum(mean) - mean / 2) / mean.sum()
    stretch = np.floor(position).clip(0, _STRETCHES - 1)
    return stretch[:, None] == np.unique(stretch)


def summaries(draws: Array) -> Array:
    """The expected arrivals in each stretch, the two extra variances, and the weekdays' levels."""
    plain, levels = undated(draws)
    parts = plain[:, :-2] @ stretches(draws), plain[:, -2:] ** 2, levels[:, levels.any(axis=0)]
    return np.column_stack(parts)
