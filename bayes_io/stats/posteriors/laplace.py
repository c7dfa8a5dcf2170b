"""The Laplace approximation: a log density's mode, and the normal with its curvature there.

A density here takes many points at once, with shape (points, d), so that one call gives a whole
finite difference. Widening the normal where the density has a kink is our own heuristic.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

LogDensity = Callable[[np.ndarray], np.ndarray]
_FARTHEST = 2**16


class Peak(NamedTuple):
    mode: np.ndarray
    #: The Cholesky factor of the covariance.
    root: np.ndarray

    def distance(self, x: np.ndarray) -> float:
        """Return the Mahalanobis distance from the mode."""
        return float(np.linalg.norm(np.linalg.solve(self.root, x - self.mode)))


def maximise(f: LogDensity, start: np.ndarray, known: Peak | None = None) -> np.ndarray:
    """Find a mode by BFGS. Stop early within one standard deviation of a ``known`` peak."""
    d = len(start)
    steps = 1e-5 * np.vstack([np.zeros(d), np.eye(d), -np.eye(d)])

    def negative(x: np.ndarray) -> tuple[float, np.ndarray]:
        y = f(x + steps)
        if not np.isfinite(y).all():
            return 1e100, np.zeros(d)
        return -y[0], (y[d + 1 :] - y[1 : d + 1]) / 2e-5

    def stop_if_known(x: np.ndarray) -> None:
        if known and known.distance(x) < 1:
            raise StopIteration

    with np.errstate(all="ignore"):
        return optimize.minimize(negative, start, jac=True, method="BFGS", callback=stop_if_known).x


def curvature(f: LogDensity, x: np.ndarray, h: np.ndarray) -> np.ndarray:
    """Minus the Hessian, by central differences with steps ``h``."""
    steps, rows = np.diag(h), []
    for step in steps:
        corners = [x + a * step + b * steps for a in (1, -1) for b in (1, -1)]
        y = f(np.vstack(corners)).reshape(4, -1)
        with np.errstate(invalid="ignore"):
            rows.append(y[1] + y[2] - y[0] - y[3])
    return np.array(rows) / (4 * np.outer(h, h))


def peak_at(f: LogDensity, mode: np.ndarray) -> Peak | None:
    """Return the approximation at ``mode``, or None if the Hessian is not negative definite."""
    steps = np.full(len(mode), 1e-3)
    for _ in range(2):  # the second time, with steps in proportion to the spread
        precision = curvature(f, mode, steps)
        if not (np.isfinite(precision).all() and np.linalg.eigvalsh(precision).min() > 0):
            return None
        steps = 0.05 / np.sqrt(np.diag(precision))
    values, vectors = np.linalg.eigh(precision)
    axes = vectors / np.sqrt(values)
    axes *= _reach(f, mode, axes)
    try:
        return Peak(mode, np.linalg.cholesky(axes @ axes.T))
    except np.linalg.LinAlgError:
        return None


def _reach(f: LogDensity, mode: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return how many times each axis can be stretched before the log density falls by a half.

    That is 1 for a normal. At a kink or a step the curvature is huge, and understates the spread.
    """
    steps, level = np.vstack([axes.T, -axes.T]), f(mode[None])[0] - 0.5
    reach, high = np.ones(len(steps)), np.ones(len(steps), dtype=bool)
    while high.any() and reach.max() < _FARTHEST:
        high[high] = f(mode + 2 * (reach[:, None] * steps)[high]) > level
        reach[high] *= 2
    return reach.reshape(2, -1).max(axis=0)
