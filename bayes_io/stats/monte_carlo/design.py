"""One interval routine for the mean of a per-draw series.

Every quantity that the library reports is, to first order, the mean of a series with one value per
draw. How the draws were made then decides the interval: Student's t for independent draws,
overlapping batch means for MCMC, the ratio estimator for importance weights, and t over the
scrambles for quasi-Monte Carlo. Hall's transformation corrects for skewness; the threshold at which
a mean gets it is our own.

A series has shape (draws, columns), with the chains laid end to end. An interval has shape (4,
columns): estimate, Monte Carlo standard error, lower end, upper end.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from bayes_io.arrays import Array, Rows
from bayes_io.stats.batch_means.overlapping import mean_interval, root_mean_square
from bayes_io.stats.monte_carlo.moments import safe_unit

#: An overlapping batch holds a fifth of the series, so a shorter series has none.
MIN_CORRELATED_DRAWS = 5
#: Hall's coefficient beyond which a symmetric interval visibly undercovers, as for rare events.
_STRONG_SKEW = 0.05
#: Ten folds are long enough to be nearly independent, and enough for a usable t quantile.
_FOLDS = 10


def kish_size(weights: NDArray[Any]) -> Array:
    """Return Kish's effective sample size, (Σw)² / Σw², along the first axis."""
    return weights.sum(axis=0) ** 2 / np.einsum("i...,i...->...", weights, weights)


@dataclass(frozen=True)
class Design:
    """How a set of draws was made, as far as intervals depend on it.

    Attributes
    ----------
    method : {"iid", "ob1", "ob2", "scrambles"}
    ci_prob : float
    chain : array of int
        The chain of each draw, counted from 0.
    weights : array or None
        Positive importance weights with mean 1.
    """

    method: str
    ci_prob: float
    chain: Rows
    weights: Array | None = None

    @property
    def effective_size(self) -> float:
        """The number of draws, reduced for unequal weights but not for correlation."""
        n = len(self.chain)
        return n if self.weights is None else float(kish_size(self.weights))

    def mean(self, series: Array) -> Array:
        """The weighted mean, taken about the first value so that a constant stays exact."""
        return series[0] + np.average(series - series[0], axis=0, weights=self.weights)

    def squares(self, series: Array) -> Array:
        """Squared deviations, scaled so that their mean is an unbiased variance."""
        n = self.effective_size
        return (series - self.mean(series)) ** 2 * (n / (n - 1) if n > 1 else np.nan)

    def dominant_draws(self, series: Array) -> Array:
        """Return the effective number of draws behind each column's sum of squares."""
        z = self._influence(series)[1]
        with np.errstate(invalid="ignore", divide="ignore"):
            return kish_size((z / root_mean_square(z)) ** 2)

    def t_quantile(self, df: float) -> float:
        return float(stdtrit(df, (1 + self.ci_prob) / 2))

    def error(self, series: Array) -> tuple[Array, Array, float]:
        """The estimate, its standard error and the critical value."""
        return self._error(*self._influence(series))

    def subset(self, rows: Rows) -> "Design":
        """The design of some of the draws."""
        weights = None if self.weights is None else self.weights[rows] / self.weights[rows].mean()
        return replace(self, chain=self.chain[rows], weights=weights)

    @cached_property
    def folds(self) -> list[slice]:
        """Return folds that are nearly independent: contiguous blocks, or whole scrambles."""
        n = len(self.chain)
        edges = np.flatnonzero(np.diff(self.chain, prepend=-1, append=-1))
        if self.method != "scrambles" or len(edges) < 3:
            edges = np.unique(np.arange(_FOLDS + 1) * n // _FOLDS)
        return [slice(*ends) for ends in itertools.pairwise(edges.tolist())]

    def jackknife(self, statistic: Callable[[int, Rows], Array]) -> tuple[Array | float, float]:
        """Return the block jackknife's standard error and critical value for any statistic.

        ``statistic`` gets the number of a fold and the rows that remain without it, so the error
        includes any autocorrelation. Both results are NaN if there are too few draws.
        """
        n, count = len(self.chain), len(self.folds)
        if n < _FOLDS or (self.method == "scrambles" and not np.ptp(self.chain)):
            return np.nan, np.nan
        remaining = (np.r_[: fold.start, fold.stop : n] for fold in self.folds)
        others = np.array([statistic(k, rows) for k, rows in enumerate(remaining)])
        se = np.sqrt(count - 1) * root_mean_square(others - others.mean(axis=0))
        return se, self.t_quantile(count - 1)

    def interval(self, series: Array, *, linear: bool = False, ess: Array | None = None) -> Array:
        """The interval for each column's mean, corrected for skewness.

        ``linear`` marks the mean of an output, as opposed to a variance. With batches or weights
        it keeps the published symmetric interval, unless the series is strongly skewed.
        ``ess`` (NaN for none) sets a floor: the interval from that effective sample size.
        """
        if np.any((unit := safe_unit(series)) != 1):
            return unit * self.interval(series / unit, linear=linear, ess=ess)
        n = len(series)
        mean, z = self._influence(series)
        centre, se, critical = self._error(mean, z)
        independent = self.method == "iid"
        variance = n * se**2 if independent else np.einsum("ij,ij->j", z, z) / max(n - 1, 1)
        if ess is not None:
            floor = np.sqrt(variance / ess)
            wide = ndtri((1 + self.ci_prob) / 2) * floor
            se = np.where(wide > critical * se, wide / critical, se)
        below = above = critical * se
        if self.method != "scrambles":
            with np.errstate(divide="ignore", invalid="ignore"):
                size = np.fmin(n, variance / se**2)
            a = _hall_coefficient(z, size, variance * (n - 1) / n)
            hall = se * _hall_inverse(critical, a), -se * _hall_inverse(-critical, a)
            if linear and (not independent or self.weights is not None):
                plain = _hall_coefficient(series - series.mean(axis=0), n, series.var(axis=0))
                strong = np.abs(plain) > _STRONG_SKEW
                below, above = (np.where(strong, np.fmax(side, below), below) for side in hall)
            else:
                below, above = hall
        return np.stack([centre, se, centre - below, centre + above])

    def _influence(self, series: Array) -> tuple[Array, Array]:
        """Return the mean and its influence values, whose plain average is the mean's error."""
        z = np.subtract(series, series[0], dtype=float)
        shift = np.average(z, axis=0, weights=self.weights)
        z -= shift
        return series[0] + shift, z if self.weights is None else z * self.weights[:, None]

    def _error(self, mean: Array, z: Array) -> tuple[Array, Array, float]:
        n = len(z)
        if self.method in ("ob1", "ob2"):
            if n < MIN_CORRELATED_DRAWS:
                return mean, np.full_like(mean, np.nan), np.nan
            shift, se, critical = mean_interval(z, method=self.method, ci_prob=self.ci_prob)
            return mean + shift if self.method == "ob2" else mean, se, critical
        if self.method == "scrambles":
            starts = np.flatnonzero(np.diff(self.chain, prepend=-1))
            z = np.add.reduceat(z, starts, axis=0) * len(starts) / n
            n = len(starts)
        if n < 2:
            return mean, np.full_like(mean, np.nan), np.nan
        return mean, root_mean_square(z) / np.sqrt(n - 1), self.t_quantile(n - 1)


def _hall_coefficient(z: Array, n: float | Array, variance: Array) -> Array:
    """Skewness / (3 √n) of centred columns; 0 where they do not vary."""
    with np.errstate(all="ignore"):
        a = np.einsum("ij,ij,ij->j", z, z, z) / len(z) / variance**1.5 / (3 * np.sqrt(n))
    return np.where(np.isfinite(a), a, 0.0)


def _hall_inverse(x: float, a: Array) -> Array:
    """Invert Hall's (1992) transformation t + a t² + a² t³/3 + a/2, stably as a goes to 0."""
    y = x - a / 2
    c = np.cbrt(1 + 3 * a * y)
    return 3 * y / (c * c + c + 1)
