"""Fit a two-parameter family to an estimate's mean, median, standard error or interval.

A mean and a standard error are matched by the method of moments. Other figures are matched by least
squares, which is exact if there are two. If there are more, the centre is kept first, then the
standard error, and then the interval's ends.

Every family is on its standard range: the real line, above 0, or from 0 to 1.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from bayes_io.arrays import Array


class Figures(NamedTuple):
    """What was stated of one quantity. NaN is not stated."""

    mean: float
    median: float
    se: float
    lower: float
    upper: float


class Family(NamedTuple):
    #: The number of its ends that are bounded.
    sides: int
    #: These two convert between (mean, sd) and the parameters (a, b).
    from_moments: Callable[..., Any]
    moments: Callable[..., Any]
    #: These two take (x or a level, a, b).
    cdf: Callable[..., Any]
    quantile: Callable[..., Any]


def _lognormal(mean: Any, sd: Any) -> tuple[Any, Any]:
    variance = np.log1p((sd / mean) ** 2)
    return np.log(mean) - variance / 2, np.sqrt(variance)


def _beta(mean: Any, sd: Any) -> tuple[Any, Any]:
    size = mean * (1 - mean) / sd**2 - 1
    return mean * size, (1 - mean) * size


FAMILIES = {
    "normal": Family(
        0,
        lambda mean, sd: (mean, sd),
        lambda mu, sigma: (mu, sigma),
        lambda x, mu, sigma: special.ndtr((x - mu) / sigma),
        lambda p, mu, sigma: mu + sigma * special.ndtri(p),
    ),
    "gamma": Family(
        1,
        lambda mean, sd: ((mean / sd) ** 2, sd**2 / mean),
        lambda shape, scale: (shape * scale, np.sqrt(shape) * scale),
        lambda x, shape, scale: special.gammainc(shape, x / scale),
        lambda p, shape, scale: scale * special.gammaincinv(shape, p),
    ),
    "lognormal": Family(
        1,
        _lognormal,
        lambda mu, s: (mean := np.exp(mu + s**2 / 2), mean * np.sqrt(np.expm1(s**2))),
        lambda x, mu, sigma: special.ndtr((np.log(x) - mu) / sigma),
        lambda p, mu, sigma: np.exp(mu + sigma * special.ndtri(p)),
    ),
    "beta": Family(
        2,
        _beta,
        lambda a, b: (a / (a + b), np.sqrt(a * b / (a + b + 1)) / (a + b)),
        lambda x, a, b: special.betainc(a, b, x),
        lambda p, a, b: special.betaincinv(a, b, p),
    ),
}
#: How much a miss counts in each figure, in units of the standard deviation.
_WEIGHTS = np.array([100, 100, 10, 1, 1])


def implied(family: Family, a: float, b: float, prob: float) -> Figures:
    """Return the figures that these parameters give, with a central interval of ``prob``."""
    mean, sd = family.moments(a, b)
    lower, median, upper = family.quantile(np.array([1 - prob, 1, 1 + prob]) / 2, a, b)
    return Figures(mean, median, sd, lower, upper)


def fit(family: Family, stated: Figures, prob: float) -> tuple[float, float]:
    """Return the parameters. The figures must lie in the family's range, and fix a spread."""
    given, levels = np.isfinite(stated), np.array([0.5, 0.5, 0.5, (1 - prob) / 2, (1 + prob) / 2])
    if given[[0, 2]].all() and given.sum() == 2:
        return family.from_moments(stated.mean, stated.se)
    centres = [stated.mean, stated.median, (stated.lower + stated.upper) / 2]
    centre = next(x for x in centres if np.isfinite(x))
    sd = stated.se if given[2] else (stated.upper - stated.lower) / (2 * special.ndtri(levels[4]))
    # The steps are in units of about one standard deviation, on a scale that has no bounds.
    unit = min(sd / [1, centre, centre * (1 - centre)][family.sides], 1 if family.sides else np.inf)

    def parameters(steps: Array) -> tuple[float, float]:
        spread = unit * np.exp(steps[1])
        if not family.sides:
            return centre + unit * steps[0], spread
        if family.sides == 1:
            mean = centre * np.exp(unit * steps[0])
            return family.from_moments(mean, mean * spread)
        logit = special.logit(centre) + unit * steps[0]
        return (1 + np.exp(logit)) / spread**2, (1 + np.exp(-logit)) / spread**2

    def misses(steps: Array) -> Array:
        a, b = parameters(steps)
        found = implied(family, a, b, prob)
        errors = (np.array(found) - stated) / sd
        probits = special.ndtri(levels) - special.ndtri(family.cdf(np.array(stated), a, b))
        if given.sum() == 2:  # the probit scale keeps the digits of a quantile near a bound
            errors = np.where([0, 1, 0, 1, 1] & np.isfinite(probits), probits, errors)
        return np.nan_to_num(_WEIGHTS * errors, nan=1e9).clip(-1e9, 1e9)[given]

    best = None
    with np.errstate(all="ignore"):
        for start in (0, 0), (0, 1), (1, 2), (-1, 1), (0, -1):
            found = optimize.least_squares(misses, start, method="lm", xtol=1e-12, ftol=1e-12)
            best = found if best is None or found.cost < best.cost else best
            if best.cost < 1e-3:
                break
        assert best is not None
        return parameters(best.x)


def gaps(stated: Figures, found: Figures) -> Array:
    """Return each figure's miss as a share of a 95% interval's width, or 0 if it is not stated."""
    width = np.fmin(stated.upper - stated.lower, 4 * stated.se)
    misses = np.abs(np.array(found) - stated) * [1, 1, 2, 1, 1] / width
    return np.where(np.isfinite(stated), np.nan_to_num(misses, nan=np.inf), 0)
