"""Posterior predictive checks: statistics of the data, beside those of replicated data sets.

Data have their observations, in order, along the first axis. NaN is unobserved. Some statistics
are of residuals, standardised by the replicates' own mean and spread for each element, so that they
suit regressions and uneven exposures too. The rule for a flag is our own heuristic.
"""

from typing import NamedTuple

import numpy as np

from bayes_io.stats.monte_carlo.quantiles import Empirical

MARGINAL = ("mean", "sd", "lower_tail", "upper_tail", "zeros")
SHAPE = ("shape",)
DISPERSION = ("dispersion", "row_dispersion")
ORDER = ("serial_correlation", "drift")
STATISTICS = (*MARGINAL, *SHAPE, *DISPERSION, *ORDER)

#: A correct model's data fall beyond all of these once in 400, on each side of each statistic.
REPLICATES = 400
#: Large data get fewer replicates, and then fewer rows, to keep to this many values.
_MOST_VALUES, _FEWEST_REPLICATES = 4_000_000, 50
#: The least difference that matters: a tenth of the data's sd, or of a share or correlation.
_MATERIAL = 0.1
#: The shape is a mean over all quantiles, so half of that matters.
_SHAPE_UNIT = 0.5
#: These are tested one-sided, as fitting shrinks residuals and correlates them negatively.
_ONLY_HIGH = (*DISPERSION, *SHAPE, "serial_correlation")
#: Residuals are cut off here for correlations, which one outlier would otherwise decide.
_OUTLIER = 3
_FEWEST = 4


class Finding(NamedTuple):
    observed: float
    lower: float
    upper: float
    p_value: float
    flag: bool


def replicates_for(size: int) -> int:
    """Return the number of replicates: fewer for large data, where chance differences are small."""
    return int(np.clip(_MOST_VALUES // max(size, 1), _FEWEST_REPLICATES, REPLICATES))


def rows_for(shape: tuple[int, ...]) -> np.ndarray:
    """Return the rows to check: all, or of large data a hundred evenly spaced runs of them."""
    length = _MOST_VALUES // _FEWEST_REPLICATES // max(int(np.prod(shape[1:])), 1) // 100
    if shape[0] <= 100 * max(length, 1):
        return np.arange(shape[0])
    return (np.arange(100)[:, None] * shape[0] // 100 + np.arange(max(length, 1))).ravel()


def statistics(data: np.ndarray, replicated: np.ndarray) -> dict[str, np.ndarray]:
    """Return each statistic that applies, as an array: first for the data, then each replicate."""
    data = np.atleast_1d(data).astype(float)
    rows = np.isfinite(data).reshape(len(data), -1).any(axis=1)
    sets = np.concatenate([data[None], replicated.reshape(-1, *data.shape)])
    sets = sets.reshape(len(sets), len(data), -1)[:, rows]
    seen = np.isfinite(sets[0])
    flat = sets[:, seen]
    found = {"mean": flat.mean(axis=1)}
    if flat.shape[1] < _FEWEST:
        return found
    found["sd"] = flat.std(axis=1)
    ordered = np.sort(flat, axis=1)
    for name, level in ("lower_tail", 0.05), ("upper_tail", 0.99):
        found[name] = ordered[:, int(level * flat.shape[1])]
    found["zeros"] = (flat == 0).mean(axis=1)
    if len(seen) < 2:
        return found

    # Standardise by data and replicates together, so that the two stay exchangeable.
    spread = sets.std(axis=0)
    usable = seen & (spread > 0)
    z = np.where(usable, (sets - sets.mean(axis=0)) / np.where(usable, spread, 1), 0)
    z -= usable * z.sum(axis=1, keepdims=True) / np.maximum(usable.sum(axis=0), 1)
    found["dispersion"] = np.sqrt(np.sum(z**2, axis=(1, 2)) / seen.sum())
    if usable.any():
        found["shape"] = _shape(z[:, usable])
    by_row = z.sum(axis=2) / np.sqrt(seen.sum(axis=1))
    if seen.shape[1] > 1:
        found["row_dispersion"] = by_row.std(axis=1)
    steps = np.diff(flat[0])
    if len(seen) >= _FEWEST and (steps > 0).any() and (steps < 0).any():  # not if sorted
        by_row = np.clip(by_row, -_OUTLIER, _OUTLIER)
        by_row -= by_row.mean(axis=1, keepdims=True)
        by_row /= np.maximum(np.linalg.norm(by_row, axis=1, keepdims=True), 1e-300)
        time = np.linspace(-1, 1, len(seen))
        found["serial_correlation"] = np.sum(by_row[:, 1:] * by_row[:, :-1], axis=1)
        found["drift"] = by_row @ time / np.linalg.norm(time)
    return found


def _shape(z: np.ndarray) -> np.ndarray:
    """Return the Wasserstein distance of each set's standardised values from a typical set's.

    Like Shapiro and Wilk's test, it ignores location and scale.
    """
    ordered = np.sort(z, axis=1)
    ordered /= np.maximum(ordered.std(axis=1, keepdims=True), 1e-300)
    return np.abs(ordered - ordered.mean(axis=0)).mean(axis=1)


def compare(data: np.ndarray, replicated: np.ndarray, ci_prob: float = 0.95) -> dict[str, Finding]:
    """Flag each statistic that is beyond all its replicates, and far from their median."""
    with np.errstate(invalid="ignore", over="ignore"):
        found = statistics(data, replicated)
        levels = [(1 - ci_prob) / 2, 0.5, (1 + ci_prob) / 2]
        ends = {name: Empirical(row[1:]).quantile(levels) for name, row in found.items()}
    sd = found["sd"][0] if "sd" in found else 0
    findings = {}
    for name, (lower, middle, upper) in ends.items():
        own, others = found[name][0], found[name][1:]
        above, below = np.sum(others >= own), np.sum(others <= own)
        extreme = above if name in _ONLY_HIGH else min(above, below)
        p_value = min(1, (1 if name in _ONLY_HIGH else 2) * (extreme + 1) / (len(others) + 1))
        units = dict.fromkeys(MARGINAL, sd) | dict.fromkeys(DISPERSION, middle)
        unit = (units | {"zeros": 1, "shape": _SHAPE_UNIT}).get(name, 1)
        flag = extreme == 0 and abs(own - middle) > _MATERIAL * unit
        findings[name] = Finding(own, lower, upper, p_value, bool(flag))
    return findings


def censor(
    rng: np.random.Generator, replicated: np.ndarray, values: np.ndarray, censored: np.ndarray
) -> np.ndarray:
    """Censor replicated durations as the real ones were censored.

    A censored observation keeps its limit. One that ended had a limit somewhere beyond it, which is
    drawn from the Kaplan-Meier estimate of the limits: the conditional bootstrap.
    """
    if not censored.any():
        return replicated
    limits, counts = np.unique(values[censored], return_counts=True)
    ended = np.sort(values[~censored])
    at_risk = np.cumsum(counts[::-1])[::-1] + len(ended) - np.searchsorted(ended, limits, "right")
    survival = np.cumprod(1 - counts / at_risk)
    reached = np.r_[1, survival][np.searchsorted(limits, values)]
    drawn = np.searchsorted(-survival, -reached * rng.random(replicated.shape))
    return np.minimum(replicated, np.where(censored, values, np.r_[limits, np.inf][drawn]))
