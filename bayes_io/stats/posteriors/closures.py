"""Which days were open: a two-component mixture for their totals, as in zero-inflated regression.

An open day's total is negative binomial, with a mean for its kind of day, such as its weekday. A
closed day has no arrivals, or a few strays. A kind of day is always open, never open, or open now
and then, and any day may be a holiday. All the parameters are on grids, whose priors are our own.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_io.arrays import Array, Mask, Rows

#: The chance that a kind of day opens, holidays apart, and its prior.
_CHANCES = np.r_[1, 0, np.linspace(0.05, 0.75, 6)]
_CHANCE_PRIOR = np.r_[0.93, 0.05, np.full(6, 0.02 / 6)]
_HOLIDAYS, _HOLIDAY_PRIOR = np.array([0, 0.02, 0.08]), np.array([0.5, 0.35, 0.15])
#: A closed day's mean, as a share of a typical day's, and its coefficient of variation.
_STRAYS, _STRAY_CV = np.array([1e-12, 0.003, 0.02]), 0.7
#: An open day's coefficient of variation, and the log of its mean over a typical day's. The prior
#: of the latter is standard normal.
_CVS, _LOG_MEANS = np.array([0.1, 0.2, 0.4, 0.8, 1.5]), np.arange(-5, 2.5, 0.15)
#: A total that is less likely than this on a closed day is taken as that of an open one.
_NEGLIGIBLE = -40


class Closures(NamedTuple):
    #: Posterior draws of which days were open, with shape (draws, days).
    open: Mask
    #: Each day's posterior probability of having been open.
    probability: Array
    #: The kinds of day that more probably than not open only now and then.
    occasional: Mask


def log_negative_binomial(counts: Array, means: Array, cv: Array | float) -> Array:
    """Return the log probability of Poisson counts whose mean has a Gamma factor."""
    k = np.maximum(cv, 1e-4) ** -2.0
    kernel = log_rising(k, counts) + special.xlogy(counts, means / (k + means))
    return kernel - k * np.log1p(means / k)


def log_rising(a: Array, n: Array) -> Array:
    """log(Γ(a + n) / (Γ(a) n!)), which by the beta function keeps its digits for a huge a."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(n > 0, -special.betaln(a, n) - np.log(n), 0)


def closures(totals: Array, exposure: Array, kinds: Rows, draws: int) -> Closures:
    """``exposure`` is the share of each day that was observed. A day with none is not open."""
    seen, count = exposure > 0, int(kinds.max()) + 1
    # A busy day, which neither one spike nor many days of strays can move.
    typical = np.quantile(totals[totals > 0] / exposure[totals > 0].clip(1e-6), 0.8)
    # Days that agree to about 2% share one likelihood.
    rounded = np.round(np.expm1(np.round(np.log1p(totals) * 50) / 50))
    days = np.column_stack([kinds, rounded, np.ceil(exposure * 50) / 50])[seen]
    days, where, repeats = np.unique(days, axis=0, return_inverse=True, return_counts=True)
    kind, y, scale = days[:, 0].astype(int), days[:, 1], typical * days[:, 2]

    # The axes are strays, holidays, coefficient of variation, chance of opening, mean, and day.
    open_means = np.exp(_LOG_MEANS)[:, None] * scale
    if_open = log_negative_binomial(y, open_means, _CVS[:, None, None, None])
    if_closed = log_negative_binomial(y, _STRAYS[:, None] * scale, _STRAY_CV)
    doubtful = if_closed.max(axis=0) > _NEGLIGIBLE
    chance = (1 - _HOLIDAYS)[:, None, None, None] * _CHANCES[:, None]
    with np.errstate(divide="ignore"):
        log_open, log_closed = np.log(chance), np.log1p(-chance)
    prior = np.log(_CHANCE_PRIOR)[:, None] - _LOG_MEANS**2 / 2
    shape = len(_STRAYS), len(_HOLIDAYS), len(_CVS), *prior.shape
    joint = np.broadcast_to(prior, (count, *shape)).copy()
    for i in range(count):
        sure = (kind == i) & ~doubtful
        if sure.any():
            joint[i] += if_open[..., sure] @ repeats[sure] + repeats[sure].sum() * log_open
    for i in np.flatnonzero(doubtful).tolist():
        closed = log_closed + if_closed[:, i, None, None, None, None]
        joint[kind[i]] += repeats[i] * np.logaddexp(log_open + if_open[..., i], closed)
    joint = joint.reshape(count, -1, prior.size)
    shared = special.logsumexp(joint, axis=2).sum(axis=0).reshape(shape[:3])
    shared = special.softmax(shared + np.log(_HOLIDAY_PRIOR)[:, None]).ravel()

    rng, samples = np.random.default_rng(0), max(draws, 200)
    common = rng.choice(len(shared), samples, p=shared)
    cumulative = np.cumsum(special.softmax(joint, axis=2), axis=2)
    u = rng.random((samples, count)) * (1 - 1e-9)
    picks = np.empty((samples, count), np.intp)
    for j, i in np.ndindex(picks.shape):
        picks[j, i] = np.searchsorted(cumulative[i, common[j]], u[j, i])
    stray, holiday, cv = (x[:, None] for x in np.unravel_index(common, shape[:3]))
    opening, mean = np.unravel_index(picks, prior.shape)
    day, pair = np.arange(len(days)), (holiday, 0, opening[:, kind], 0)
    log_joint_open = log_open[pair] + if_open[cv, 0, mean[:, kind], day]
    odds = log_joint_open - log_closed[pair] - if_closed[stray, day]
    chances = np.where(doubtful, special.expit(odds), 1)
    opened, probability = np.zeros((draws, len(totals)), dtype=bool), np.zeros(len(totals))
    opened[:, seen] = rng.random((draws, seen.sum())) < chances[:draws, where.ravel()]
    probability[seen] = chances.mean(axis=0)[where.ravel()]
    return Closures(opened, probability, np.mean(opening > 1, axis=0) > 0.5)
