"""Gaussian process regression with a linear kernel plus a Matérn 5/2 kernel.

Inputs have shape (points, p) and are standardised, as the response is. Each group of inputs has one
relevance (automatic relevance determination), which scales both its slopes and its inverse length
scale. The last input is the *index*: a linear combination of the others, with no slope of its own.
Hyperparameters are set at their posterior mode.

The priors, the undersmoothing factor, and the interaction of the slopes with the index (they may
steepen along it, as a queue's do towards saturation) are our own choices.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from bayes_io.arrays import Array, Mask, Rows
from bayes_io.stats.linalg import cholesky, inverse, solve

#: The positions of the log hyperparameters. The noise has three, for a quadratic in the rank of the
#: fitted value. The relevances of the groups of inputs come last.
_SLOPES, _INTERACTION, _AMPLITUDE, _PRECISION, _INDEX_PRECISION = range(5)
_NOISE, _RELEVANCE = slice(5, 8), slice(8, None)
#: Normal priors on them, which favour a smooth and nearly linear surface.
_CENTRES = np.log([1.0, 0.05, 0.5, 0.1, 0.05, 0.3, 1.0, 1.0])
_SPREADS, _RELEVANCE_SPREAD = np.array([2.0, 1.0, 1.5, 1.0, 1.5, 4.0, 0.7, 0.25]), 1.5
_INTERCEPT, _JITTER = 25.0, 1e-8
#: More points than this are taken as independent blocks in choosing the hyperparameters.
_BLOCK = 400
#: Intervals want less smoothing than predictions do: this factor inflates the prior variances.
_UNDERSMOOTH = 2.5
#: Points are taken in chunks that fit in a processor's cache.
_FOURIER_FEATURES, _CHUNK = 256, 256


def matern(a: Array, b: Array) -> tuple[Array, Array]:
    """Return the correlation of two sets of points, and -6/5 of its slope in the squared distance.

    This is most of an emulator's work, so it is done in place.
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
    """Each point's rank, variance floor and number of runs, from which a kernel gives its noise."""

    rank: Array
    floor: Array
    counts: Rows

    def part(self, points: slice | Mask) -> "Noise":
        return Noise(self.rank[points], self.floor[points], self.counts[points])

    def of(self, kernel: "Kernel") -> Array:
        return (self.floor + kernel.noise(self.rank)) / self.counts


@dataclass(frozen=True)
class Kernel:
    #: The group of each input but the index.
    groups: Rows
    hyperparameters: Array

    @classmethod
    def at_prior_mode(cls, groups: Rows) -> "Kernel":
        return cls(groups, np.r_[_CENTRES, np.zeros(groups.max(initial=-1) + 1)])

    @classmethod
    def rough(cls, inputs: int) -> "Kernel":
        """Return a kernel with almost no linear part, so that distant points are uncorrelated."""
        kernel = cls.at_prior_mode(np.arange(inputs))
        kernel.hyperparameters[[_SLOPES, _PRECISION]] = np.log([1e-4, 0.5])
        return kernel

    @cached_property
    def _scales(self) -> tuple[Array, Array]:
        """Each input's scale in the linear kernel, and its inverse length scale in the Matérn."""
        logs = self.hyperparameters
        slopes, precision, index_precision = np.exp(logs[[_SLOPES, _PRECISION, _INDEX_PRECISION]])
        relevance = np.exp(logs[_RELEVANCE])
        share = (relevance / np.bincount(self.groups) / max(len(relevance), 1))[self.groups]
        return np.sqrt(np.r_[slopes * share, 0]), np.sqrt(np.r_[precision * share, index_precision])

    @property
    def amplitude(self) -> float:
        return float(np.exp(self.hyperparameters[_AMPLITUDE]))

    def noise(self, rank: Array) -> Array:
        """The variance of a run, at a normal score of its fitted value."""
        return np.exp(_powers(rank) @ self.hyperparameters[_NOISE])

    def slopes(self, x: Array, y: Array, noise: Array) -> Array:
        """Return the posterior slopes under the linear kernel alone. ``x`` lacks the index."""
        scales = self._scales[0][:-1]
        factor = _noisy_factor(_INTERCEPT + (x * scales**2) @ x.T, noise)
        return scales**2 * (x.T @ solve(factor, y))

    def _linear_terms(self, x: Array) -> Array:
        """Return the scaled inputs, and their products with the index."""
        linear = (x * self._scales[0])[:, :-1]
        index = np.exp(self.hyperparameters[_INTERACTION] / 2) * x[:, -1:]
        return np.hstack([linear, linear * index])

    def __call__(self, a: Array, b: Array) -> Array:
        inverse_lengths = self._scales[1]
        correlation = matern(a * inverse_lengths, b * inverse_lengths)[0]
        linear = self._linear_terms(a) @ self._linear_terms(b).T
        return _INTERCEPT + linear + self.amplitude * correlation

    def variances(self, x: Array) -> Array:
        return _INTERCEPT + np.sum(self._linear_terms(x) ** 2, axis=1) + self.amplitude

    def undersmoothed(self) -> "Kernel":
        hyperparameters = self.hyperparameters.copy()
        hyperparameters[[_SLOPES, _INTERACTION, _AMPLITUDE]] += np.log(_UNDERSMOOTH)
        return replace(self, hyperparameters=hyperparameters)

    def paths(self, x: Array, count: int, rng: np.random.Generator) -> Array:
        """Draw prior sample paths by random Fourier features, with shape (points, count)."""
        inverse_lengths = self._scales[1]
        frequencies = rng.normal(size=(len(inverse_lengths), _FOURIER_FEATURES))
        frequencies *= np.sqrt(5 / rng.chisquare(5, _FOURIER_FEATURES))
        frequencies *= inverse_lengths[:, None]
        phases = rng.uniform(0, 2 * np.pi, _FOURIER_FEATURES)
        height_sd = np.sqrt(2 * self.amplitude / _FOURIER_FEATURES)
        heights = rng.normal(0, height_sd, (_FOURIER_FEATURES, count))
        slopes = rng.normal(size=(2 * len(self.groups), count))
        parts = [
            _cosine(z @ frequencies + phases) @ heights + self._linear_terms(z) @ slopes
            for z in chunks(x)
        ]
        return np.vstack(parts) + rng.normal(0, np.sqrt(_INTERCEPT), count)

    def optimized(self, x: Array, y: Array, noise: Noise, steps: int) -> "Kernel":
        """Return the kernel at the posterior mode of its hyperparameters, searching from these.

        From the prior mode, short-range variation may be taken for noise. So that search is also
        started from short length scales.
        """
        count = -(-len(y) // _BLOCK)
        blocks = [slice(k, None, count) for k in range(count)]
        centres = Kernel.at_prior_mode(self.groups).hyperparameters
        spreads = np.r_[_SPREADS, np.full(len(centres) - len(_SPREADS), _RELEVANCE_SPREAD)]

        def cost(hyperparameters: Array) -> tuple[float, Array]:
            kernel = replace(self, hyperparameters=hyperparameters)
            z = (hyperparameters - centres) / spreads
            parts = [kernel._negative_log_likelihood(x[b], y[b], noise.part(b)) for b in blocks]
            return z @ z / 2 + sum(v for v, _ in parts), z / spreads + sum(g for _, g in parts)

        bounds = optimize.Bounds(centres - 12, centres + 8)
        options = {"maxfun": steps, "ftol": 1e-4}
        starts = [self.hyperparameters]
        if np.array_equal(self.hyperparameters, centres):
            starts.append(centres.copy())
            starts[1][[_AMPLITUDE, _PRECISION]] = np.log([1.0, 2.0])
        search = partial(optimize.minimize, jac=True, method="L-BFGS-B", bounds=bounds)
        modes = [search(cost, start, options=options) for start in starts]
        return replace(self, hyperparameters=min(modes, key=lambda mode: mode.fun).x)

    def _negative_log_likelihood(self, x: Array, y: Array, noise: Noise) -> tuple[float, Array]:
        """The negative log marginal likelihood, and its gradient."""
        inverse_lengths, free = self._scales[1], self.noise(noise.rank) / noise.counts
        linear, scaled = self._linear_terms(x), x * inverse_lengths
        correlation, change = matern(scaled, scaled)
        covariance = _INTERCEPT + linear @ linear.T + self.amplitude * correlation
        factor = _noisy_factor(covariance, noise.of(self))
        inverted = inverse(factor)
        alpha = inverted @ y
        by_covariance = (inverted - np.outer(alpha, alpha)) / 2  # Rasmussen and Williams, eq. 5.9
        by_linear, by_interaction = np.sum(linear * (by_covariance @ linear), axis=0).reshape(2, -1)
        by_slope = by_linear + by_interaction
        change *= -5 / 6 * self.amplitude * by_covariance
        cross_terms = np.sum(scaled * (change @ scaled), axis=0)
        by_precision = 2 * (change.sum(axis=0) @ scaled**2 - cross_terms)
        gradient = [
            by_slope.sum(),
            by_interaction.sum(),
            self.amplitude * np.vdot(by_covariance, correlation),
            by_precision[:-1].sum(),
            by_precision[-1],
            *(by_covariance.diagonal() * free) @ _powers(noise.rank),
            *np.bincount(self.groups, by_slope + by_precision[:-1]),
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
        return _noisy_factor(self.kernel(self.x, self.x), self.noise)

    def mean(self, x: Array, y: Array | None = None) -> Array:
        alpha = solve(self._factor, self.y if y is None else y)
        return np.concatenate([self.kernel(part, self.x) @ alpha for part in chunks(x)])

    @cached_property
    def held_out(self) -> Array:
        """The leave-one-out prediction at each point."""
        inverted = inverse(self._factor)
        return self.y - inverted @ self.y / inverted.diagonal()

    def whitened(self, x: Array) -> Array:
        """Return A, of shape (data, points), such that the data reduce the covariance by AᵀA."""
        covariance = self.kernel(self.x, x)
        return linalg.solve_triangular(self._factor, covariance, lower=True, check_finite=False)

    def paths(self, x: Array, errors: Array, rng: np.random.Generator) -> Array:
        """Draw a posterior sample path for each column of standard normal ``errors`` in the data.

        Each is a prior path, corrected by the fit to its own error (Matheron's rule).
        """
        prior = self.kernel.paths(np.vstack([self.x, x]), errors.shape[1], rng)
        at_data, prior = np.split(prior, [len(self.x)])
        residuals = self.y[:, None] - at_data - np.sqrt(self.noise)[:, None] * errors
        return prior + self.mean(x, residuals)


def _cosine(x: Array) -> Array:
    # Single precision is ten times as fast. It is safe because the result lies in [-1, 1] and goes
    # only into random sample paths, which are never factorised.
    return np.cos(x.astype(np.float32)).astype(float)


def chunks(x: Array) -> list[Array]:
    return [x[start : start + _CHUNK] for start in range(0, len(x), _CHUNK)]


def _noisy_factor(covariance: Array, noise: Array) -> Array:
    """Add the noise and some jitter to the diagonal, in place, and return the Cholesky factor."""
    diagonal = np.einsum("ii->i", covariance)
    diagonal += noise + _JITTER * diagonal.max()
    return cholesky(covariance)
