"""The likelihood of a sample's mean and standard deviation, which are not sufficient statistics.

This is Wood's (2010) synthetic likelihood. The logs of the sample's coefficient of variation and of
its mean are taken as bivariate normal, with moments from simulated samples. The scale only shifts
the second, so the moments are smooth functions of one number, the family's *spread*: a lognormal's
sigma, 1 / shape of a Weibull, or 1 / √shape of a gamma.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from bayes_io.arrays import Array
from bayes_io.stats.posteriors.families import FAMILIES

#: The log spreads that are simulated. Beyond them the scaled moments are taken as constant.
_GRID = np.linspace(-3, 1.25, 18)
#: Larger samples are not simulated. Their bias falls as 1 / n, and their error as 1 / √n.
_LARGEST = 300
_SAMPLES, _DEGREE = 1500, 6


def log_moments(family: str, a: Any, b: Any, math: Any = np, functions: Any = special) -> Any:
    """Return the logs of the spread, the coefficient of variation and the mean."""
    if family == "gamma":
        return -math.log(a) / 2, -math.log(a) / 2, math.log(a * b)
    if family == "lognormal":
        return math.log(b), (b**2 + math.log(-math.expm1(-(b**2)))) / 2, a + b**2 / 2
    first, second = functions.gammaln(1 + 1 / a), functions.gammaln(1 + 2 / a)
    return -math.log(a), math.log(math.expm1(second - 2 * first)) / 2, math.log(b) + first


def _parameters(family: str, spread: Any) -> tuple[Any, Any]:
    return {"gamma": (spread**-2, 1), "lognormal": (0, spread), "weibull": (1 / spread, 1)}[family]


@lru_cache(maxsize=64)
def _polynomials(family: str, n: int) -> Array:
    """Fit each of the five moments, scaled to suit small spreads, by a polynomial."""
    rows = []
    for spread in np.exp(_GRID):
        a, b = _parameters(family, spread)
        x = FAMILIES[family].draw(np.random.default_rng(0), a, b, (_SAMPLES, n)) + 1e-100
        _, log_cv, log_mean = log_moments(family, a, b)
        mean = x.mean(axis=1)
        errors = np.log(x.std(axis=1, ddof=1) / mean) - log_cv, (np.log(mean) - log_mean) / spread
        correlation = np.corrcoef(errors)[0, 1]
        rows.append([*np.mean(errors, 1), *np.log(np.std(errors, 1)), np.arctanh(correlation)])
    return np.polyfit(_GRID, rows, _DEGREE).T


def _plausible(family: str, n: int, log_cv: float) -> tuple[float, float]:
    """Return the log spreads within four standard deviations of giving the sample's cv.

    Further out the moments are held constant. Wide samples are so variable that a normal would
    otherwise give even a very steady sample a second mode among them.
    """
    spreads, ratio = np.linspace(_GRID[0], _GRID[-1], 500), min(_LARGEST / n, 1)
    bias, _, log_sd, *_ = (np.polyval(x, spreads) for x in _polynomials(family, min(n, _LARGEST)))
    centre = log_moments(family, *_parameters(family, np.exp(spreads)))[1] + ratio * bias
    z = np.maximum.accumulate((centre - log_cv) / np.exp(log_sd) / np.sqrt(ratio))
    low, high = spreads[(np.searchsorted(z, [-4, 4]) - np.array([1, 0])).clip(0, len(z) - 1)]
    return low, high


def conditional_normals(family: str, n: int, log_cv: float, moments: Any, math: Any = np) -> Any:
    """Return the means and sds of the sample's log cv, and of its log mean given that.

    ``moments`` is what ``log_moments`` gave.
    """
    spread, true_cv, true_mean = moments
    simulated, x = min(n, _LARGEST), math.clip(spread, *_plausible(family, n, log_cv))
    fitted = _polynomials(family, simulated)[:, 0]
    for coefficients in _polynomials(family, simulated).T[1:]:
        fitted = x * fitted + coefficients
    ratio, rho = simulated / n, math.tanh(fitted[4])
    centre, sd = true_cv + ratio * fitted[0], np.sqrt(ratio) * math.exp(fitted[2])
    own = np.sqrt(ratio) * math.exp(fitted[3] + spread)
    shift = ratio * fitted[1] * math.exp(spread) + rho * own * (log_cv - centre) / sd
    return [centre, true_mean + shift], [sd, own * math.sqrt(1 - rho**2)]
