"""Gaussian process regression: a plane, plus a Matérn 5/2 process for whatever bends.

The plane may twist, so that its slopes grow along an index, as a queue's do towards saturation.

Inputs have shape (points, p) and are standardised, as the response is. Each group of inputs has one
relevance, which sets both the size of its slopes and how fast the process varies along it. The last
input is the index, which is made from the others and has no slope of its own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize
from scipy.linalg import lapack

Array = NDArray[np.float64]

#: The first settings, on the log scale; the groups' relevances follow. The noise has three: its
#: level, and how it rises and curves with the fit.
_SLOPES, _TWIST, _BENDS, _SPEED, _INDEX_SPEED = range(5)
_NOISE, _RELEVANCE = slice(5, 8), slice(8, None)
#: Normal priors on them: the surface is probably smooth, and may hardly bend.
_CENTRES = np.log([1.0, 0.05, 0.5, 0.1, 0.05, 0.3, 1.0, 1.0])
_SPREADS, _RELEVANCE_SPREAD = np.array([2.0, 1.0, 1.5, 1.0, 1.5, 4.0, 0.7, 0.25]), 1.5
_INTERCEPT, _JITTER = 25.0, 1e-8
#: More points than this are taken as independent blocks in choosing the settings.
_BLOCK = 400
#: Intervals want less smoothing than predictions do: the factor on a relaxed kernel's variances.
_UNDERSMOOTH = 2.5
#: Points are taken in chunks that fit in a processor's cache.
_WAVES, _CHUNK = 256, 256


def _matern(a: Array, b: Array) -> tuple[Array, Array]:
    """The correlation between two sets of points, and -6/5 of its slope in their squared distance.

    It is most of an emulator's work, and so is done in place.
    """
    squared = a @ (-10 * b.T)
    squared += 5 * np.sum(a * a, axis=1)[:, None]
    squared += 5 * np.sum(b * b, axis=1)
    rise = np.sqrt(np.abs(squared, out=squared))
    fall = np.exp(-rise)
    rise += 1
    rise *= fall
    squared *= fall
    squared /= 3
    squared += rise
    return squared, rise


def _powers(rank: Array) -> Array:
    return np.column_stack([np.ones(len(rank)), rank, rank**2 - 1])


class Noise(NamedTuple):
    """What is known of each point's noise before a kernel's settings give it a size."""

    rank: Array
    least: Array
    counts: NDArray[np.intp]

    def part(self, points: slice | NDArray[np.bool_]) -> "Noise":
        return Noise(self.rank[points], self.least[points], self.counts[points])

    def of(self, kernel: "Kernel") -> Array:
        return (self.least + kernel.noise(self.rank)) / self.counts


@dataclass(frozen=True)
class Kernel:
    #: The group of each input but the index.
    groups: NDArray[np.intp]
    settings: Array

    @classmethod
    def typical(cls, groups: NDArray[np.intp]) -> "Kernel":
        return cls(groups, np.r_[_CENTRES, np.zeros(groups.max(initial=-1) + 1)])

    @classmethod
    def rough(cls, inputs: int) -> "Kernel":
        """With next to no plane, so that no draw speaks for one far from it."""
        kernel = cls.typical(np.arange(inputs))
        kernel.settings[[_SLOPES, _SPEED]] = np.log([1e-4, 0.5])
        return kernel

    @cached_property
    def _scales(self) -> tuple[Array, Array]:
        """Of each input, in the plane and in the process."""
        slopes, speed, index_speed = np.exp(self.settings[[_SLOPES, _SPEED, _INDEX_SPEED]])
        relevance = np.exp(self.settings[_RELEVANCE])
        own = (relevance / np.bincount(self.groups) / max(len(relevance), 1))[self.groups]
        return np.sqrt(np.r_[slopes * own, 0]), np.sqrt(np.r_[speed * own, index_speed])

    @property
    def bends(self) -> float:
        return float(np.exp(self.settings[_BENDS]))

    def noise(self, rank: Array) -> Array:
        """The variance of a run, at a normal score of its fitted value."""
        return np.exp(_powers(rank) @ self.settings[_NOISE])

    def slopes(self, x: Array, y: Array, noise: Array) -> Array:
        """Those of the plane alone, for inputs that lack the index."""
        scales = self._scales[0][:-1]
        factor = _factor(_INTERCEPT + (x * scales**2) @ x.T, noise)
        return scales**2 * (x.T @ lapack.dpotrs(factor, y, lower=True)[0])

    def _flat(self, x: Array) -> Array:
        """The terms of the plane, and of its twist along the index."""
        flat = (x * self._scales[0])[:, :-1]
        return np.hstack([flat, flat * (np.exp(self.settings[_TWIST] / 2) * x[:, -1:])])

    def __call__(self, a: Array, b: Array) -> Array:
        speeds = self._scales[1]
        correlation = _matern(a * speeds, b * speeds)[0]
        return _INTERCEPT + self._flat(a) @ self._flat(b).T + self.bends * correlation

    def variances(self, x: Array) -> Array:
        return _INTERCEPT + np.sum(self._flat(x) ** 2, axis=1) + self.bends

    def relaxed(self) -> "Kernel":
        settings = self.settings.copy()
        settings[[_SLOPES, _TWIST, _BENDS]] += np.log(_UNDERSMOOTH)
        return replace(self, settings=settings)

    def paths(self, x: Array, count: int, rng: np.random.Generator) -> Array:
        """Surfaces from the prior, by random Fourier features: shape (points, count)."""
        speeds = self._scales[1]
        waves = rng.normal(size=(len(speeds), _WAVES)) * np.sqrt(5 / rng.chisquare(5, _WAVES))
        waves, phases = (waves * speeds[:, None]), rng.uniform(0, 2 * np.pi, _WAVES)
        heights = rng.normal(0, np.sqrt(2 * self.bends / _WAVES), (_WAVES, count))
        slopes = rng.normal(size=(2 * len(self.groups), count))
        parts = [_cosine(z @ waves + phases) @ heights + self._flat(z) @ slopes for z in chunks(x)]
        return np.vstack(parts) + rng.normal(0, np.sqrt(_INTERCEPT), count)

    def tuned(self, x: Array, y: Array, noise: Noise, steps: int) -> "Kernel":
        """With the most probable settings, found from these.

        From typical ones waves may pass for noise, so that search starts from a wavy surface too.
        """
        blocks = -(-len(y) // _BLOCK)
        centres = Kernel.typical(self.groups).settings
        spreads = np.r_[_SPREADS, np.full(len(centres) - len(_SPREADS), _RELEVANCE_SPREAD)]

        def cost(settings: Array) -> tuple[float, Array]:
            kernel, z = replace(self, settings=settings), (settings - centres) / spreads
            parts = [
                kernel._cost(x[k::blocks], y[k::blocks], noise.part(slice(k, None, blocks)))
                for k in range(blocks)
            ]
            return z @ z / 2 + sum(v for v, _ in parts), z / spreads + sum(g for _, g in parts)

        bounds = optimize.Bounds(centres - 12, centres + 8)
        options = {"maxfun": steps, "ftol": 1e-4}
        starts = [self.settings]
        if np.array_equal(self.settings, centres):
            starts.append(centres.copy())
            starts[1][[_BENDS, _SPEED]] = np.log([1.0, 2.0])
        found = [
            optimize.minimize(
                cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
            )
            for start in starts
        ]
        return replace(self, settings=min(found, key=lambda each: each.fun).x)

    def _cost(self, x: Array, y: Array, noise: Noise) -> tuple[float, Array]:
        """The negative log marginal likelihood, and its gradient."""
        speeds, free = self._scales[1], self.noise(noise.rank) / noise.counts
        flat, scaled = self._flat(x), x * speeds
        correlation, change = _matern(scaled, scaled)
        factor = _factor(_INTERCEPT + flat @ flat.T + self.bends * correlation, noise.of(self))
        inverse = _inverse(factor)
        alpha = inverse @ y
        pull = (inverse - np.outer(alpha, alpha)) / 2  # the derivative in each covariance
        by_plane, by_twist = np.sum(flat * (pull @ flat), axis=0).reshape(2, -1)
        by_slope = by_plane + by_twist
        change *= -5 / 6 * self.bends * pull
        by_speed = 2 * (change.sum(axis=0) @ scaled**2 - np.sum(scaled * (change @ scaled), axis=0))
        gradient = [
            by_slope.sum(),
            by_twist.sum(),
            self.bends * np.vdot(pull, correlation),
            by_speed[:-1].sum(),
            by_speed[-1],
            *(pull.diagonal() * free) @ _powers(noise.rank),
            *np.bincount(self.groups, by_slope + by_speed[:-1]),
        ]
        return y @ alpha / 2 + np.log(factor.diagonal()).sum(), np.array(gradient)


@dataclass(frozen=True)
class GaussianProcess:
    """The posterior, given the response ``y`` at ``x`` with noise of variance ``noise``."""

    kernel: Kernel
    x: Array
    y: Array
    noise: Array

    @cached_property
    def _factor(self) -> Array:
        return _factor(self.kernel(self.x, self.x), self.noise)

    def _solve(self, right: Array) -> Array:
        return linalg.cho_solve((self._factor, True), right, check_finite=False)

    def mean(self, x: Array, y: Array | None = None) -> Array:
        alpha = self._solve(self.y if y is None else y)
        return np.concatenate([self.kernel(part, self.x) @ alpha for part in chunks(x)])

    @cached_property
    def held_out(self) -> Array:
        """Each point's mean, given all the others."""
        inverse = _inverse(self._factor)
        return self.y - inverse @ self.y / inverse.diagonal()

    def whitened(self, x: Array) -> Array:
        """A of shape (data, points), such that the data take AᵀA from the prior covariance."""
        return linalg.solve_triangular(
            self._factor, self.kernel(self.x, x), lower=True, check_finite=False
        )

    def paths(self, x: Array, errors: Array, rng: np.random.Generator) -> Array:
        """A surface from the posterior for each column of standard normal ``errors`` in the data.

        Each is a surface from the prior, corrected by the fit to its own error (Matheron's rule).
        """
        prior = self.kernel.paths(np.vstack([self.x, x]), errors.shape[1], rng)
        at_data, prior = np.split(prior, [len(self.x)])
        return prior + self.mean(
            x, self.y[:, None] - at_data - np.sqrt(self.noise)[:, None] * errors
        )


def _cosine(x: Array) -> Array:
    return np.cos(x.astype(np.float32)).astype(float)  # ten times as fast


def chunks(x: Array) -> list[Array]:
    return [x[start : start + _CHUNK] for start in range(0, len(x), _CHUNK)]


def _factor(covariance: Array, noise: Array) -> Array:
    diagonal = np.einsum("ii->i", covariance)
    diagonal += noise + _JITTER * diagonal.max()
    return lapack.dpotrf(covariance, lower=True)[0]


def _inverse(factor: Array) -> Array:
    half = lapack.dpotri(factor, lower=True)[0]
    return half + half.T - np.diag(half.diagonal())
