"""Empirical Bayes: the coefficients under which the history's own forecasts were most probable.

The objective is a weighted log score of rolling-origin forecasts, plus the log prior. The weights
and the limits on the number of cases are our own calibrated heuristics.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import betaln, expit, ndtr

from bayes_io.arrays import Array, Rows
from bayes_io.forecast.pooled.beliefs import PRIORS, Beliefs, Catalogue, Updater, slots
from bayes_io.forecast.pooled.evidence import gather
from bayes_io.forecast.pooled.pattern import Pattern

#: More past forecasts than this change the coefficients too little to be worth their time.
_MAX_CASES = 20_000
#: Items share their shocks, so no number of cases counts as more than this many independent ones.
_MAX_INFORMATION = 3000
#: The weight of a past forecast halves over this part of the history.
_RECENCY = 0.4
_STEP = 1e-5
_MEAN, _SD = np.array([prior for equation in PRIORS.values() for prior in equation.values()]).T


def fit(
    counts: Array, pattern: Pattern, catalogue: Catalogue, log_unit: Array, horizon: Array
) -> Array:
    """Return the posterior mode of the coefficients, in the order of `PRIORS`."""
    item, origin, ahead, total = _past_cases(counts, horizon)
    if not len(item):
        return _MEAN
    evidence = gather(counts, pattern, item, origin, ahead)
    updater, n, pack = Updater(evidence, catalogue, log_unit[item]), slots(evidence), evidence.pack
    weights = 0.5 ** ((origin.max() - origin) / (_RECENCY * counts.shape[1]))
    # Horizons overlap, so the weights sum to the number of disjoint ones at most.
    separate = min((1 / ahead).sum(), len(np.unique(item)) * counts.shape[1] / ahead.mean())
    weights *= 1 / (1 / separate + 1 / _MAX_INFORMATION) / weights.sum()
    return _maximize(updater, partial(log_probability, slots=n, pack=pack, total=total), weights)


def _past_cases(counts: Array, horizon: Array) -> tuple[Rows, Rows, Array, Array]:
    """Sample past forecasts with an observed outcome: items, origins, horizons and totals."""
    periods = counts.shape[1]
    rng = np.random.default_rng(0)  # Fixed, so that a history always gets the same fit.
    cells = np.sort(rng.choice(counts.size, min(counts.size, 5 * _MAX_CASES), replace=False))
    item, origin = np.divmod(cells, periods)
    ahead = np.rint(horizon[item]).clip(1, max(periods // 3, 1)).astype(int)
    sold = counts > 0
    first = np.where(sold.any(axis=1), sold.argmax(axis=1), periods)
    usable = np.flatnonzero((origin >= first[item]) & (origin + ahead < periods))
    usable = np.sort(rng.permutation(usable)[:_MAX_CASES])
    item, origin, ahead = item[usable], origin[usable], ahead[usable]
    windows = zip(item, origin + 1, ahead, strict=True)
    total = np.array([counts[i, start : start + length].sum() for i, start, length in windows])
    seen = np.isfinite(total)
    return item[seen], origin[seen], ahead[seen].astype(float), total[seen]


def log_probability(beliefs: Beliefs, slots: Array, pack: Array, total: Array) -> Array:
    """Return the log probability of a horizon's total demand, under the simulator's distribution.

    The number of slots with demand is beta-binomial. The terms for none and for one are exact, and
    the term for two or more is a lognormal with matched moments.
    """
    n = np.maximum(slots, 1)
    chance, concentration = expit(beliefs.log_odds), np.exp(beliefs.log_concentration)
    a, b = chance * concentration, expit(-beliefs.log_odds) * concentration
    none = np.exp(betaln(a, b + n) - betaln(a, b))
    one = none * n * a / (b + (n - 1))
    more = np.maximum(1 - none - one, 1e-12)
    mean = n * chance
    square = mean * (1 - chance) * (concentration + n) / (concentration + 1) + mean**2
    count = np.clip((mean - one) / more, 2, np.maximum(n, 2))
    count_noise = np.clip((square - one) / more / count**2 - 1, 0, 2)

    # Score the interval that rounds to the total. Widen it for large totals, to keep precision.
    amount = np.maximum(total, pack)
    half = np.maximum(pack / 2, 0.003 * amount)
    low = np.log(np.where(amount < 1.5 * pack, 1e-300, amount - half))
    high = np.log(amount + half)
    noise, uncertainty = np.exp(beliefs.log_noise), np.log1p(np.exp(beliefs.log_uncertainty))

    def cell(log_mean: Array, squared_cv: Array) -> Array:
        variance = np.log1p(squared_cv) + uncertainty
        centre, sd = log_mean - variance / 2, np.sqrt(variance)
        return ndtr((centre - low) / sd) - ndtr((centre - high) / sd)

    some = one * cell(beliefs.log_size, noise)
    some += more * cell(beliefs.log_size + np.log(count), noise / count + count_noise)
    # The floors keep one freak order, or one typing error, from steering the fit.
    return np.log(np.where(total > 0, some + 1e-5 * half / amount, none + 1e-6)) * (slots > 0)


def _maximize(updater: Updater, score: Callable[[Beliefs], Array], weights: Array) -> Array:
    """Find the posterior mode by the BHHH method, with a line search.

    That is Newton's method with the outer product of the cases' gradients as the curvature. A
    case's score depends on the coefficients only through its five beliefs, so the chain rule needs
    just five more evaluations of the costly ``score``.
    """

    def objective(theta: Array) -> float:
        return float(weights @ score(updater(theta)) - 0.5 * (((theta - _MEAN) / _SD) ** 2).sum())

    theta, value = _MEAN, objective(_MEAN)
    for _ in range(20):
        beliefs = updater(theta)
        base, nudged = score(beliefs), np.array(beliefs) + _STEP * np.eye(5)[..., None]
        slopes = np.array([score(Beliefs(*each)) - base for each in nudged]) / _STEP
        moves = (np.subtract(updater(theta + _STEP * e), beliefs) for e in np.eye(len(theta)))
        gradients = np.array([(move * slopes).sum(axis=0) for move in moves]) / _STEP
        curvature = (gradients * weights) @ gradients.T + np.diag(_SD**-2.0)
        step = np.linalg.solve(curvature, gradients @ weights - (theta - _MEAN) / _SD**2)
        trials = (theta + length * step for length in (1, 0.5, 0.25, 0.1, 0.03))
        better = next(((t, v) for t in trials if (v := objective(t)) > value), None)
        if better is None:
            break
        gain, (theta, value) = better[1] - value, better
        if gain < 0.2:
            break
    return theta
