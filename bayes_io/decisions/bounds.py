"""Bounds that a scenario's expected outputs must meet."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_io.analysis.runs import Runs
from bayes_io.arrays import Array, Mask
from bayes_io.stats.monte_carlo.design import Design

SubjectTo = Mapping[str, tuple[float | None, float | None]]


@dataclass(frozen=True)
class Bound:
    """The range in which every element of an output must lie."""

    name: str
    low: float
    high: float

    def __str__(self) -> str:
        if self.low == -np.inf:
            return f"{self.name} at most {self.high:,g}"
        if self.high == np.inf:
            return f"{self.name} at least {self.low:,g}"
        return f"{self.name} from {self.low:,g} to {self.high:,g}"

    def excess(self, values: Array) -> Array:
        """How far values lie outside; negative inside. A value on a bound meets it."""
        ends = np.array([self.low, self.high])
        rounding = 1e-12 * np.abs(ends[np.isfinite(ends)]).max()
        return np.maximum(self.low - values, values - self.high) - rounding


def read_bounds(subject_to: Any) -> list[Bound]:
    if subject_to is None:
        return []
    example = "as in subject_to={'wait': (None, 5)}"
    if not isinstance(subject_to, Mapping):
        raise TypeError(f"subject_to must be a dict from outputs to their bounds, {example}.")
    bounds = []
    for name, pair in subject_to.items():
        if np.shape(pair) != (2,) or not all(isinstance(x, numbers.Real | None) for x in pair):
            raise ValueError(f"The bounds of {name!r} must be a pair (low, high), {example}.")
        low, high = pair
        low = -np.inf if low is None else float(low)
        high = np.inf if high is None else float(high)
        if not low <= high or not np.isfinite([low, high]).any():
            raise ValueError(
                f"The bounds of {name!r} are {tuple(pair)}. Give the lower first, and at least "
                f"one of the two, {example}."
            )
        bounds.append(Bound(name, low, high))
    return bounds


@dataclass(frozen=True)
class Feasibility:
    """Whether each scenario's overall means meet the bounds."""

    met: Mask
    #: Whether a mean lies within its Monte Carlo error of a bound.
    unsure: Mask

    @classmethod
    def of(cls, runs: Runs, bounds: list[Bound], design: Design) -> "Feasibility":
        count = runs.outputs.sizes["scenario"]
        met, surely, possibly = np.ones((3, count), bool)
        for bound in bounds:
            table, _ = runs.decomposition(bound.name, design)
            mean, _, lower, upper = table[0].reshape(4, count, -1)
            met &= (bound.excess(mean) <= 0).all(axis=1)
            surely &= (bound.excess(np.hstack([lower, upper])) <= 0).all(axis=1)
            possibly &= ((lower <= bound.high) & (upper >= bound.low)).all(axis=1)
        return cls(met, (possibly | met) & ~surely)
