"""What every search shares: its rounds, and what it concludes.

The first output of a search is minimised, and each of the others must be at most 0.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.stats import mstats

from bayes_io.arrays import Array, Mask

#: A point that meets a bound by this many standard errors does so with a chance of 0.9.
SAFE_MARGIN = 1.3


class Round(NamedTuple):
    candidates: int
    #: For each candidate.
    runs: int


class Search(Protocol):
    def schedule(self, budget: int, fewest_runs: int) -> list[Round]:
        """Divide a budget of runs into rounds."""

    def propose(self, count: int) -> Array:
        """Return up to ``count`` distinct points to try next."""

    def update(self, points: Array, values: Array) -> None:
        """Learn from runs of shape (runs, points, outputs), with NaN where one failed."""

    def finalists(self, count: int) -> Array:
        """Return up to ``count`` points that deserve fresh runs."""

    def is_safe(self, points: Array) -> Mask:
        """Say which points meet the bounds by ``SAFE_MARGIN`` standard errors."""


def meets_bounds(means: Array, errors: Array) -> Mask:
    """Apply ``SAFE_MARGIN`` to means and errors of shape (outputs, points)."""
    return np.asarray((means + SAFE_MARGIN * errors <= 0)[1:].all(axis=0))


def estimates(values: Array, quantile: float | None) -> Array:
    """Return each point's mean outputs. With ``quantile``, the first is Harrell and Davis's."""
    with np.errstate(invalid="ignore", over="ignore"):
        found = values.mean(axis=0)
    failed = ~np.isfinite(found).all(axis=1)
    if quantile is not None and not failed.all():
        found[~failed, 0] = mstats.hdquantiles(values[:, ~failed, 0], [quantile], axis=0)[0]
    found[failed] = np.nan
    return found
