"""The settings that a search may try, as points with a coordinate for each setting.

A real or ordered setting runs from 0 to 1. An unordered one is the number of its level.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_io.arrays import Array, Mask, Rows

#: Real coordinates are rounded to this many steps, so that settings print briefly.
REAL_STEPS = 10_000


@dataclass(frozen=True)
class Grid:
    #: The number of values that each setting can take.
    levels: Rows
    unordered: Mask
    #: Says which of some points obey the user's rule.
    allowed: Callable[[Array], Mask]

    def __len__(self) -> int:
        return len(self.levels)

    @cached_property
    def step(self) -> Array:
        return np.where(self.unordered, 1, 1 / np.maximum(self.levels - 1, 1))

    @cached_property
    def top(self) -> Array:
        return (self.levels - 1) * self.step

    def snap(self, points: Array) -> Array:
        """Return the nearest points on the grid."""
        return np.clip(np.rint(points / self.step), 0, self.levels - 1) * self.step

    def spread(self, uniform: Array) -> Array:
        """Map uniform numbers to points, with each value of a setting equally likely."""
        return self.snap(np.floor(uniform * self.levels) * self.step)

    def usable(self, points: Array) -> Array:
        """Return the distinct points that obey the rule, in their first order."""
        points = self.snap(points)
        points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
        return points[self.allowed(points)]

    def with_new_levels(self, others: list[Array]) -> "Grid":
        """Also forbid each level that ``others`` have, while its setting has one that they lack."""

        def allowed(points: Array) -> Mask:
            found = self.allowed(points)
            for j in np.flatnonzero(self.unordered):
                taken = {x[j] for x in others}
                found &= ~np.isin(points[:, j], list(taken)) | (len(taken) == self.levels[j])
            return found

        return replace(self, allowed=allowed)

    def without_levels_of(self, others: list[Array]) -> "Grid":
        """Also forbid the points whose unordered settings are all as in one of ``others``."""

        def allowed(points: Array) -> Mask:
            same = [(points == x)[:, self.unordered].all(axis=1) for x in others]
            return self.allowed(points) & ~np.any(same, axis=0)

        return replace(self, allowed=allowed) if others else self
