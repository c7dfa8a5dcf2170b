"""Tests of whether observations that a model takes as alike differ by hour, day or position.

Values become rank scores, and each factor gets a one-way analysis of variance: the Kruskal-Wallis
test, in the F form of Conover and Iman (1981). Censored values get Peto and Peto's (1972) scores.
"""

from collections.abc import Mapping

import numpy as np
from scipy import special

from bayes_io.arrays import Array, Mask, Rows
from bayes_io.stats.checks.predictive import Finding

#: The chance that any factor is flagged in data that are alike, split by Bonferroni's rule.
_FALSE_ALARM = 0.004
#: A factor matters if it explains more than this share of the scores' variance.
_MATERIAL = 0.005
#: The lengths of the runs of consecutive observations that are compared, while there are four.
_RUNS = 20, 100, 500


def kaplan_meier(values: Array, censored: Mask) -> tuple[Rows, Array, Array]:
    """Return each value's place among the distinct ones, and the survival and hazard at those."""
    _, where, counts = np.unique(values, return_inverse=True, return_counts=True)
    hazard = np.bincount(where, ~censored) / np.cumsum(counts[::-1])[::-1]
    return where, np.cumprod(1 - hazard, dtype=float), hazard


def rank_scores(values: Array, censored: Mask, groups: Rows) -> tuple[Array, Array]:
    """Return each value's score within its group, and that score's variance if all are alike."""
    scores, variances = np.zeros((2, len(values)))
    for rows in np.split(np.argsort(groups), np.cumsum(np.bincount(groups))[:-1]):
        where, after, hazard = kaplan_meier(values[rows], censored[rows])
        before = np.append(1, after)[:-1]
        scores[rows] = 1 - after[where] - np.where(censored[rows], 0, before[where])
        # Censoring may itself differ by hour, so a score's variance depends on its time at risk.
        at_risk = np.cumsum(after * before * hazard)[where]
        pooled = np.sum(scores[rows] ** 2) / max(len(rows), 1)
        variances[rows] = (at_risk + scores[rows] ** 2) / 2 if censored[rows].any() else pooled
    return scores, variances


def runs(scores: Array, groups: Rows) -> dict[str, Rows]:
    """Label runs of consecutive observations, of a few lengths. Sorted data have no order."""
    order = np.argsort(groups, kind="stable")
    steps = np.diff(scores[order])[np.diff(groups[order]) == 0]
    lengths = _RUNS if (steps > 0).any() and (steps < 0).any() else ()
    return {f"runs_of_{n}": np.arange(len(scores)) // n for n in lengths if len(scores) >= 4 * n}


def effects(
    scores: Array, variances: Array, factors: Mapping[str, Rows], sets: int = 1
) -> dict[str, Finding]:
    """Test each factor. A finding is the share of the variance that it explains, less chance's.

    The interval holds 95% of that statistic's values if the factor has no effect. ``sets`` is the
    number of calls that share the chance of a false alarm.
    """
    findings, n = {}, len(scores)
    for name, labels in factors.items():
        codes = np.unique(labels, return_inverse=True)[1]
        sums, spread = np.bincount(codes, scores), np.bincount(codes, variances)
        between = np.count_nonzero(spread) - 1
        if not 0 < between < n - 2:
            continue
        explained = min(np.sum(sums[spread > 0] ** 2 / spread[spread > 0]) / n, 1)
        # With no effect, the share explained has a Beta(a, b) distribution.
        a, b, chance = between / 2, (n - 1 - between) / 2, between / (n - 1)
        shares = np.r_[explained, special.betaincinv(a, b, [0.025, 0.975])]
        observed, lower, upper = (shares - chance) / (1 - chance)
        p_value = float(special.betainc(b, a, 1 - explained))
        flag = p_value < _FALSE_ALARM / len(factors) / sets and observed > _MATERIAL
        findings[name] = Finding(observed, lower, upper, p_value, bool(flag))
    return findings
