"""Overdispersed counts by cycle and bin: a doubly stochastic Poisson (Cox) process.

A cycle's level is its mean total times a Gamma factor with coefficient of variation ``cycle_cv``.
The level is divided among the bins by Dirichlet shares, in which a typical bin's share has about
the coefficient of variation ``bin_cv``. Given these, the counts are Poisson. So a cycle's total is
negative binomial, its split is Dirichlet-multinomial, and the likelihood factors into the two.

The posterior is approximate. That of each coefficient is found on a grid, under a spike-and-slab
prior, with the rates integrated out by Laplace's method. Given the coefficients, the rates are
Gamma, with counts discounted for the overdispersion as in quasi-likelihood. This approximation, the
prior's scale and the rule for closed days are our own heuristics.

Counts have shape (cycles, bins), and NaN is unobserved. A draw is the rates followed by the two
coefficients.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

#: Half of a coefficient's prior is at 0, so that Poisson data give a Poisson process. The rest is
#: half-Cauchy with this scale, which is typical of service systems.
_PRIOR_SCALE = 0.2
_CV = np.r_[0, np.geomspace(1e-3, 2, 200)]
_SLAB = _CV[1:] / (1 + (_CV[1:] / _PRIOR_SCALE) ** 2)
_LOG_PRIOR = np.log(np.r_[1, _SLAB / _SLAB.sum()])
#: Stands for a coefficient of 0 in formulas that divide by it.
_LEAST_CV = 1e-4
#: A period with no arrivals counts as closed or unobserved if a zero is less likely than this.
IMPLAUSIBLE = 0.01
_STRETCHES = 6


class CyclicCountsPosterior:
    """The posterior of the rates and the two coefficients, with the latter as CDFs on the grid."""

    def __init__(self, counts: np.ndarray) -> None:
        seen, y = np.isfinite(counts), np.nan_to_num(counts)
        totals, profile = y.sum(axis=1), y.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        for _ in range(50):  # iterative proportional fitting, which allows for the gaps
            profile /= profile.sum()
            levels = totals / np.maximum(seen @ profile, 1e-300)
            profile = y.sum(axis=0) / np.maximum(levels @ seen, 1e-300)
        profile /= profile.sum()
        covered = seen @ profile
        kept = covered > 0
        y, seen, totals, levels, covered = (x[kept] for x in (y, seen, totals, levels, covered))
        self.mean = totals.sum() / covered.sum()

        concentration = _concentration(profile, _CV)
        discount = (1 + concentration[:, None]) / (np.maximum(totals, 1) + concentration[:, None])
        split = np.array([_log_split(y, seen, c * profile).sum() for c in concentration])
        split -= (np.count_nonzero(profile) - 1) / 2 * np.log(discount @ totals)
        self.bin_cv = np.cumsum(special.softmax(split + _LOG_PRIOR))
        # A bin with no arrivals gets Jeffreys' half count, which fades if the other bins are busy.
        unseen = (profile == 0) & seen.any(axis=0)
        half = 0.5 * np.exp(-totals.sum() / np.count_nonzero(profile))
        self.shape = discount @ y + half * unseen
        self.exposure = np.maximum((discount * levels) @ seen, half * self.mean + 1e-300)

        # In a partly observed cycle, variation in the bins' shares adds to that of the total.
        typical = concentration[np.searchsorted(self.bin_cv, 0.5)]
        extra = np.maximum(1 - covered, 0) / covered / (1 + typical)
        variance, means = _CV[:, None] ** 2 + extra, self.mean * covered
        self.information = np.sum(means / (1 + means * variance), axis=1)
        total = _log_total(totals, means, np.sqrt(variance)).sum(axis=1)
        total -= np.log(self.information) / 2
        self.cycle_cv = np.cumsum(special.softmax(total + _LOG_PRIOR))

    def draw(self, rngs: Sequence[np.random.Generator]) -> list[np.ndarray]:
        return [np.array([self._one(rng) for rng in rngs])]

    def _one(self, rng: np.random.Generator) -> np.ndarray:
        i, j = (np.searchsorted(x, rng.random() * x[-1]) for x in (self.cycle_cv, self.bin_cv))
        level = self.mean * rng.gamma(self.information[i]) / self.information[i]
        shares = (rng.gamma(self.shape[j]) + 1e-300 * (self.shape[j] > 0)) / self.exposure[j]
        return np.r_[level * shares / shares.sum(), _CV[i], _CV[j]]


def _concentration(shares: np.ndarray, cv: np.ndarray) -> np.ndarray:
    """Return the Dirichlet concentration at which a typical share varies by about ``cv``."""
    return 1 / (np.maximum(cv, _LEAST_CV) ** 2 * np.sum(shares**2, axis=-1))


def _log_rising(a: np.ndarray, n: np.ndarray) -> np.ndarray:
    """log(Γ(a + n) / (Γ(a) n!)), which by the beta function keeps its digits for a huge a."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(n > 0, -special.betaln(a, n) - np.log(n), 0)


def _log_total(totals: np.ndarray, means: np.ndarray, cv: np.ndarray) -> np.ndarray:
    """Return the negative binomial log probability of each total."""
    k = np.maximum(cv, _LEAST_CV) ** -2.0
    kernel = _log_rising(k, totals) + special.xlogy(totals, means / (k + means))
    return kernel - k * np.log1p(means / k)


def _log_split(y: np.ndarray, seen: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Return the Dirichlet-multinomial log probability of the observed bins, given their total."""
    return _log_rising(alpha, y).sum(axis=-1) - _log_rising(seen @ alpha, y.sum(axis=-1))


def log_likelihood(draws: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the log likelihood of each whole cycle, with shape (draws, cycles)."""
    seen, y = np.isfinite(counts), np.nan_to_num(counts)

    def one(rates: np.ndarray, cycle_cv: np.ndarray, bin_cv: np.ndarray) -> np.ndarray:
        shares = rates / rates.sum()
        split = _log_split(y, seen, _concentration(shares, bin_cv) * shares)
        return _log_total(y.sum(axis=1), seen @ rates, cycle_cv) + split

    return np.array([one(draw[:-2], *draw[-2:]) for draw in draws])


def vary(rng: np.random.Generator, draw: np.ndarray) -> np.ndarray:
    """Draw one cycle's rates, given a posterior draw. Numba compiles this too."""
    rates, cycle_cv, bin_cv = draw[:-2], draw[-2], draw[-1]
    total = rates.sum()
    level = total * (rng.gamma(cycle_cv**-2.0, cycle_cv**2) if cycle_cv > 0 else 1.0)
    shares = rates / total
    if bin_cv > 0:
        concentration = 1 / (bin_cv**2 * np.sum(shares**2))
        for i in range(len(shares)):
            if shares[i] > 0:
                shares[i] = rng.standard_gamma(concentration * shares[i]) + 1e-300
    return level * shares / shares.sum()


def replicate(rng: np.random.Generator, draws: np.ndarray, cycles: int) -> np.ndarray:
    """Counts of shape (draws, cycles, bins): ``vary`` and Poisson noise, for many at once."""
    rates = draws[:, None, :-2]
    total, k = (
        rates.sum(axis=-1, keepdims=True),
        np.maximum(draws[:, None, -2:-1], _LEAST_CV) ** -2.0,
    )
    alpha = _concentration(rates / total, draws[:, -1:])[..., None] * rates / total
    shares = rng.gamma(alpha, size=(len(draws), cycles, rates.shape[-1])) + 1e-300 * (alpha > 0)
    level = total * rng.gamma(k, 1 / k, size=(len(draws), cycles, 1))
    return rng.poisson(level * shares / shares.sum(axis=-1, keepdims=True))


def stretches(draws: np.ndarray) -> np.ndarray:
    """Group adjacent bins into a few equally busy stretches: a mask of shape (bins, stretches)."""
    mean = draws[:, :-2].mean(axis=0)
    position = _STRETCHES * (np.cumsum(mean) - mean / 2) / mean.sum()
    stretch = np.floor(position).clip(0, _STRETCHES - 1)
    return stretch[:, None] == np.unique(stretch)


def summaries(draws: np.ndarray) -> np.ndarray:
    """The expected arrivals in each stretch, and the two extra variances."""
    return np.column_stack([draws[:, :-2] @ stretches(draws), draws[:, -2:] ** 2])


def without_closures(counts: np.ndarray, days: int = 1) -> np.ndarray:
    """Mark as NaN each empty day for which the same day of other cycles makes a zero implausible.

    ``days`` is the number of days in a cycle.
    """
    by_day = counts.reshape(len(counts), days, -1).copy()
    for day, totals in enumerate(np.nansum(by_day, axis=2).T):
        if (busy := totals[totals > 0]).size:
            cv = np.sqrt(max(busy.var() - busy.mean(), 0)) / busy.mean()
            if _log_total(np.zeros(()), busy.mean(), cv) < np.log(IMPLAUSIBLE):
                by_day[totals == 0, day] = np.nan
    return by_day.reshape(counts.shape)
