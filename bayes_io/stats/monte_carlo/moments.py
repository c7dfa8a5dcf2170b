"""Per-draw means and variances, which are all that the variance decomposition needs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_io.arrays import Array, Mask

_CHUNK = 2**17


@dataclass(frozen=True)
class Moments:
    """Mean and variance over each draw's replications, each of shape (draws, columns).

    The variance is NaN when there is one replication. An emulator's means have no inner noise, so
    they count as infinitely many replications.
    """

    mean: Array
    variance: Array
    replications: float

    def __getitem__(self, index: Any) -> "Moments":
        return Moments(self.mean[index], self.variance[index], self.replications)

    def finite(self) -> Mask:
        """Which columns had only finite runs."""
        finite = np.all(np.isfinite(self.mean), axis=0)
        return finite if self.replications == 1 else finite & np.isfinite(self.variance).all(axis=0)

    def repeatable(self) -> Mask:
        """Which columns never differed between the replications of a draw."""
        return ~np.any(self.variance > 0, axis=0)

    def constant(self) -> Mask:
        """Which columns had the same finite value in every run."""
        return (self.mean == self.mean[0]).all(axis=0) & self.repeatable() & self.finite()

    def binary(self) -> Mask:
        """Which columns held only 0 and 1: those whose squares average to their mean."""
        a, m = self.mean, self.replications
        binary = (a.min(axis=0) >= 0) & (a.max(axis=0) <= 1)
        if binary.any():
            spread = self.variance * (1 - 1 / m) if m > 1 else 0
            binary &= (np.abs(spread - a * (1 - a)) <= 1e-12 * a).all(axis=0)
        return binary


def draw_moments(values: NDArray[Any]) -> Moments:
    """Reduce runs of shape (draws, replications, columns), a few draws at a time."""
    n, m, k = values.shape
    mean, variance = np.empty((n, k)), np.full((n, k), np.nan)
    step = max(1, _CHUNK // max(m * k, 1))
    with np.errstate(invalid="ignore", over="ignore"):
        for start in range(0, n, step):
            rows = slice(start, start + step)
            # NumPy sums slowly along a short inner axis, so few replications go outermost.
            x = values[rows].transpose(1, 0, 2).astype(float, order="C" if m < 32 else "K")
            first = x[0].copy()
            x -= first
            shift = x.mean(axis=0)
            mean[rows] = first + shift
            if m > 1:
                x -= shift
                variance[rows] = np.einsum("jik,jik->ik", x, x) / (m - 1)
    return Moments(mean, variance, m)
