"""Where the batches of a series lie, and what that implies for their variance.

A series of ``length`` n is covered by batches of ``size`` m whose starts are ``offset`` d apart.
OB-I (``"ob1"``) centres the batch statistics on the statistic of the whole series, and OB-II
(``"ob2"``) on their own average.
"""

import math
from typing import NamedTuple

METHODS = ("ob1", "ob2")


def interval_batch_size(length: int) -> int:
    """Return a fifth of the series. Large batches reach the nominal coverage soonest."""
    return max(1, length // 5)


def error_batch_size(length: int, tau: float) -> int:
    """Return √n or, if it is larger, twice (n (τ² - 1))^⅓, for an autocorrelation time τ.

    That cube root is the order of batch size that minimises the mean squared error of a batch means
    variance. Doubling it, because short batches understate the error, and capping it at a tenth of
    the series are our own heuristics.
    """
    for_correlation = int(2 * (length * (tau**2 - 1)) ** (1 / 3))
    return max(math.isqrt(length), min(for_correlation, length // 10))


class Batches(NamedTuple):
    """The layout of the batches. Observations after the last whole batch are in none."""

    length: int
    size: int
    offset: int = 1

    @property
    def number(self) -> int:
        return (self.length - self.size) // self.offset + 1

    @property
    def starts(self) -> slice:
        return slice(0, self.length - self.size + 1, self.offset)

    def overlap_sums(self) -> tuple[float, float]:
        """Over all ordered pairs of batches, the sum of the fraction shared, and of its square.

        Batches k apart share (m - kd)/m of their observations, and b - k pairs are k apart. The
        sums over k are done in closed form, in exact integers.
        """
        m, d, b = self.size, self.offset, self.number
        k0 = min(b - 1, m // d)
        k1 = k0 * (k0 + 1) // 2
        k2 = k1 * (2 * k0 + 1) // 3
        pairs, by_lag, by_lag_squared = b * k0 - k1, b * k1 - k2, b * k2 - k1**2
        first = m * pairs - d * by_lag
        second = m * m * pairs - 2 * m * d * by_lag + d * d * by_lag_squared
        return b + 2 * first / m, b + 2 * second / m**2

    def centre_variance(self, method: str) -> float:
        """Return Var(centre) / Var(one batch's mean) for white noise, which is 1 - κ."""
        if method == "ob1":
            return self.size / self.length
        return self.overlap_sums()[0] / self.number**2

    def variance_factor(self, method: str) -> float:
        """Return the factor from the batches' mean squared deviation to the estimate's variance.

        That variance is Σ̂/n, where Σ̂ estimates the long-run variance. The factor makes Σ̂
        unbiased for white noise, whatever the layout.
        """
        return self.size / (self.length * (1 - self.centre_variance(method)))
