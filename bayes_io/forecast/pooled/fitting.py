"""Empirical Bayes: the coefficients under which the history's own forecasts were most probable."""

from collections.abc import Callable

import numpy as np
from scipy.special import betaln, expit, ndtr

from bayes_io.arrays import Array
from bayes_io.forecast.pooled.beliefs import PRIORS, Beliefs, Catalogue, Updater, slots
from bayes_io.forecast.pooled.evidence import Index, gather
from bayes_io.forecast.pooled.pattern import Pattern

#: More past forecasts than this change the coefficients too little to be worth their time.
_MAX_CASES = 20_000
#: Items share their shocks, so no number of cases counts as more than this many independent ones.
_MAX_INFORMATION = 3000
#: The weight of a past forecast halves over this part of the history.
_RECENCY = 0.4
_STEP = 1e-5


def fit(
    counts: Array, pattern: Pattern, catalogue: Catalogue, log_unit: Array, horizon: Array
) -> Array:
    mean, sd = np.array([prior for equation in PRIORS.values() for prior in equation.values()]).T
    item, origin, ahead, total = _past_cases(counts, horizon)
    if not len(item):
        return mean
    evidence = gather(counts, pattern, item, origin, ahead)
    updater, n = Updater(evidence, catalogue, log_unit[item]), slots(evidence)
    weights = 0.5 ** ((origin.max() - origin) / (_RECENCY * counts.shape[1]))
    # Horizons overlap: an item's history holds only so many separate ones.
    separate = min((1 / ahead).sum(), len(np.unique(item)) * counts.shape[1] / ahead.mean())
    weights *= 1 / (1 / separate + 1 / _MAX_INFORMATION) / weights.sum()
    return _maximize(
        lambda theta: np.array(updater(theta)),
        lambda beliefs: log_probability(Beliefs(*beliefs), n, evidence.pack, total),
        weights,
        mean,
        sd,
    )


def _past_cases(counts: Array, horizon: Array) -> tuple[Index, Index, Array, Array]:
    """Items, origins, horizons and the demand that followed, where all of it was observed."""
    _items, periods = counts.shape
    rng = np.random.default_rng(0)  # Part of the fit's definition: a history has one fit.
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
    """Of a horizon's total demand, as the simulator makes it.

    No slot or one slot with demand are exact; two or more are matched by their moments.
    """
    n = np.maximum(slots, 1)
    chance, certainty = expit(beliefs.log_odds), np.exp(beliefs.log_certainty)
    a, b = chance * certainty, expit(-beliefs.log_odds) * certainty
    none = np.exp(betaln(a, b + n) - betaln(a, b))
    one = none * n * a / (b + (n - 1))
    more = np.maximum(1 - none - one, 1e-12)
    mean = n * chance
    square = mean * (1 - chance) * (certainty + n) / (certainty + 1) + mean**2
    count = np.clip((mean - one) / more, 2, np.maximum(n, 2))
    count_noise = np.clip((square - one) / more / count**2 - 1, 0, 2)

    # A total stands for all that rounds to it; a wider cell keeps large totals' digits.
    amount = np.maximum(total, pack)
    half = np.maximum(pack / 2, 0.003 * amount)
    low = np.log(np.where(amount < 1.5 * pack, 1e-300, amount - half))
    high = np.log(amount + half)
    noise, doubt = np.exp(beliefs.log_noise), np.log1p(np.exp(beliefs.log_doubt))

    def cell(log_mean: Array, squared_cv: Array) -> Array:
        variance = np.log1p(squared_cv) + doubt
        centre, sd = log_mean - variance / 2, np.sqrt(variance)
        return ndtr((centre - low) / sd) - ndtr((centre - high) / sd)

    some = one * cell(beliefs.log_size, noise)
    some += more * cell(beliefs.log_size + np.log(count), noise / count + count_noise)
    # The floors keep one freak order, or one typing error, from steering the fit.
    return np.log(np.where(total > 0, some + 1e-5 * half / amount, none + 1e-6)) * (slots > 0)


def _maximize(
    beliefs_at: Callable[[Array], Array],
    score: Callable[[Array], Array],
    weights: Array,
    mean: Array,
    sd: Array,
) -> Array:
    """The posterior mode, by Newton steps whose curvature is the outer product of the gradients.

    A case's score depends on the coefficients through five beliefs, so the chain rule needs only
    five evaluations of the costly part.
    """

    def objective(theta: Array) -> float:
        return float(weights @ score(beliefs_at(theta)) - 0.5 * (((theta - mean) / sd) ** 2).sum())

    theta, value = mean, objective(mean)
    for _ in range(20):
        beliefs = beliefs_at(theta)
        base = score(beliefs)
        slopes = np.array([score(beliefs + _STEP * e[:, None]) - base for e in np.eye(5)]) / _STEP
        moves = (beliefs_at(theta + _STEP * e) - beliefs for e in np.eye(len(theta)))
        gradients = np.array([(move * slopes).sum(axis=0) for move in moves]) / _STEP
        curvature = (gradients * weights) @ gradients.T + np.diag(sd**-2.0)
        step = np.linalg.solve(curvature, gradients @ weights - (theta - mean) / sd**2)
        trials = (theta + length * step for length in (1, 0.5, 0.25, 0.1, 0.03))
        better = next(((t, v) for t in trials if (v := objective(t)) > value), None)
        if better is None:
            break
        gain, (theta, value) = better[1] - value, better
        if gain < 0.2:
            break
    return theta
