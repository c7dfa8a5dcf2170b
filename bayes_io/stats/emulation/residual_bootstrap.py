"""Synthetic runs by a local residual bootstrap, with the skew and the bounds of the real ones.

Residuals are resampled from runs with a similar predicted mean. The width of that neighbourhood,
and the rules that detect bounds and whole numbers, are our own heuristics.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_io.arrays import Array

#: An extreme value that this share of the runs has is a bound.
_AT_BOUND = 0.05
#: A residual is borrowed from within this share of the runs, to either side in order of means.
_NEARBY = 0.1


@dataclass(frozen=True)
class ResidualBootstrap:
    """The real runs, their out-of-fold predicted means, and their standardised residuals."""

    values: Array
    means: Array
    residuals: Array

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        """The range of synthetic values.

        An end is a value at which runs pile up, or a 0 or 1 that they never pass. Otherwise it is a
        full range beyond the runs, which only stops a log link from overflowing.
        """
        low, high, reach = self.values.min(), self.values.max(), np.ptp(self.values)
        lows = [low - reach, *(x for x in (0, low) if self._stops_at(x) and x <= low)]
        highs = [high + reach, *(x for x in (0, high) if self._stops_at(x) and x >= high)]
        if low >= 0 and high <= 1:
            highs.append(1)
        return max(lows), min(highs)

    def _stops_at(self, value: float) -> bool:
        return value == 0 or np.mean(self.values == value) >= _AT_BOUND

    def bounded(self, x: Array) -> Array:
        return np.clip(x, *self._bounds)

    def perturb(self, means: Array, sd: Array, rng: np.random.Generator) -> Array:
        """Add residuals to means of shape (draws, members). Each member has its own resample."""
        order, n = np.argsort(self.means), len(self.means)
        residuals = self.residuals[order] - self.residuals.mean()
        resamples = np.sort(rng.integers(n, size=(n, means.shape[1])), axis=0)
        places = np.searchsorted(self.means[order], means) / n
        places = np.abs(places + rng.uniform(-_NEARBY, _NEARBY, means.shape))
        picks = np.minimum(n * (1 - np.abs(1 - places)), n - 1).astype(np.intp)
        return means + sd * residuals[np.take_along_axis(resamples, picks, axis=0)]

    def outcomes(self, means: Array, sd: Array, rng: np.random.Generator) -> Array:
        distinct = np.unique(self.values)
        if len(distinct) == 2:  # a two-valued output is determined by its mean
            low, high = distinct
            return np.where(rng.uniform(low, high, means.shape) < means, high, low)
        outcomes = self.bounded(self.perturb(means, sd, rng))
        return outcomes if (distinct % 1).any() else np.rint(outcomes)
