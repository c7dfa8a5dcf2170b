"""Per-draw means and variances, which are all that the variance decomposition needs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_io.arrays import Array, Mask
from bayes_io.stats.batch_means.overlapping import root_mean_square

_CHUNK = 2**17
#: Within this power of 2 on either side of 1, even the skewness of a variance can be computed.
_SAFE_EXPONENT = 100


def safe_unit(x: NDArray[Any]) -> Array:
    """Return 1 for each column, or its size if powers of it could overflow or underflow.

    That size is a power of 2, so dividing by it rounds nothing.
    """
    exponent = np.frexp(root_mean_square(np.asarray(x, float)))[1] - 1
    return np.ldexp(1.0, np.where(np.abs(exponent) > _SAFE_EXPONENT, exponent, 0))


def times_square(variance: Array, unit: Array | float) -> Array:
    """Convert a variance from ``unit``. Beyond the range of a float it is 0 or infinite."""
    with np.errstate(over="ignore"):
        return variance * unit * unit


@dataclass(frozen=True)
class Moments:
    """Mean and variance over each draw's replications, each of shape (draws, columns).

    The variance is NaN when there is one replication. An emulator's means have no inner noise, so
    they count as infinitely many replications.
    """

    mean: Array
    #: The variance of the runs divided by ``unit``, which is 1 unless they are huge or tiny.
    scaled_variance: Array
    replications: float
    unit: Array | float = 1.0

    def __getitem__(self, index: Any) -> "Moments":
        unit = np.broadcast_to(self.unit, self.mean.shape)[index] if np.ndim(self.unit) else 1.0
        return Moments(self.mean[index], self.scaled_variance[index], self.replications, unit)

    @property
    def variance(self) -> Array:
        if np.ndim(self.unit):
            return times_square(self.scaled_variance, self.unit)
        return self.scaled_variance

    def rescaled(self) -> tuple["Moments", Array]:
        """Return the moments of the runs divided by each column's ``safe_unit``, and that unit."""
        unit = safe_unit(self.mean)
        if np.all(unit == 1) and not np.ndim(self.unit):
            return self, unit
        variance = times_square(self.scaled_variance, self.unit / unit)
        return Moments(self.mean / unit, variance, self.replications), unit

    def finite(self) -> Mask:
        """Which columns had only finite runs."""
        finite = np.all(np.isfinite(self.mean), axis=0)
        return finite & (self.replications == 1 or np.isfinite(self.scaled_variance).all(axis=0))

    def repeatable(self) -> Mask:
        """Which columns never differed between the replications of a draw."""
        return ~np.any(self.scaled_variance > 0, axis=0)

    def constant(self) -> Mask:
        """Which columns had the same finite value in every run."""
        return (self.mean == self.mean[0]).all(axis=0) & self.repeatable() & self.finite()

    def binary(self) -> Mask:
        """Which columns held only 0 and 1: those whose squares average to their mean."""
        a, m = self.mean, self.replications
        binary = (a.min(axis=0) >= 0) & (a.max(axis=0) <= 1)
        if binary.any():
            a, spread = a[:, binary], self.variance[:, binary] * (1 - 1 / m) if m > 1 else 0
            binary[binary] = (np.abs(spread - a * (1 - a)) <= 1e-12 * a).all(axis=0)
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
    if np.any((unit := safe_unit(mean)) != 1):
        with np.errstate(over="ignore"):
            return Moments(mean, draw_moments(values / unit).variance, m, unit)
    return Moments(mean, variance, m)
