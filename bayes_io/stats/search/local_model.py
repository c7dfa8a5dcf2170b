"""The surrogates of all a search's outputs, about one trust region."""

from dataclasses import dataclass

import numpy as np

from bayes_io.arrays import Array, Rows
from bayes_io.stats.search.grid import Grid
from bayes_io.stats.search.surrogate import Observations, Surrogate, kernels

#: Points within this many radii inform the surrogates, up to this number.
REACH, _MOST_POINTS = 2.5, 200
#: Where candidates have failed, the chance of that is bounded like any other output.
_FAILURE_LIMIT = 0.3
#: A point must promise this many standard errors of gain to be preferred to the centre.
_CAUTION = 0.25


@dataclass(frozen=True)
class Box:
    grid: Grid
    centre: Array
    #: For an unordered setting, this is the chance that a candidate takes a random level.
    radius: Array

    def scaled(self, points: Array) -> Array:
        """Return offsets in radii. An unordered setting has a coordinate for each level."""
        levels = {j: np.arange(self.grid.levels[j]) for j in np.flatnonzero(self.grid.unordered)}
        flags = [(points[:, [j]] == x) * 1.0 - (self.centre[j] == x) for j, x in levels.items()]
        return np.hstack([((points - self.centre) / self.radius)[:, ~self.grid.unordered], *flags])

    def kernels(self, a: Array, b: Array) -> Array:
        return kernels(a, b, int(np.sum(~self.grid.unordered)))

    def sample(self, uniform: Array, rng: np.random.Generator) -> Array:
        """Map uniform numbers to the part of the box that lies within the grid."""
        grid = self.grid
        low = np.maximum(self.centre - self.radius, -grid.step / 2)
        high = np.minimum(self.centre + self.radius, grid.top + grid.step / 2)
        levels = self.switched(np.broadcast_to(self.centre, uniform.shape), rng)
        return np.where(grid.unordered, levels, low + (high - low) * uniform)

    def switched(self, points: Array, rng: np.random.Generator) -> Array:
        """Give some of the unordered settings of these points a random level."""
        changed = self.grid.unordered & (rng.random(points.shape) < self.radius)
        return np.where(changed, self.grid.spread(rng.random(points.shape)), points)

    def clip(self, points: Array) -> Array:
        inside = points.clip(self.centre - self.radius, self.centre + self.radius)
        return np.where(self.grid.unordered, points, inside)


@dataclass(frozen=True)
class LocalModel:
    box: Box
    seen: Array
    surrogates: list[Surrogate]

    @classmethod
    def fit(cls, box: Box, seen: Observations) -> "LocalModel":
        failed = np.isnan(seen.means[:, 0])
        outputs = [*seen.means.T, failed - _FAILURE_LIMIT] if failed.any() else seen.means.T
        scaled = box.scaled(seen.points)
        distance = np.abs(scaled).max(axis=1)
        order = np.argsort(distance, kind="stable")
        fewest = np.searchsorted(np.cumsum(~failed[order]), 4 * len(box.grid) + 8) + 1
        kept = order[: max(min(np.sum(distance <= REACH), _MOST_POINTS), fewest)]
        near = Observations(scaled[kept], seen.means[kept], seen.rounds[kept], seen.runs[kept])
        among = box.kernels(near.points, near.points)
        return cls(box, near.points, [Surrogate.fit(near, y[kept], among) for y in outputs])

    @property
    def units(self) -> Array:
        return np.array([[x.unit] for x in self.surrogates])

    def means(self, points: Array) -> Array:
        """Return the expected outputs, with shape (outputs, points)."""
        to_seen = self.box.kernels(self.box.scaled(points), self.seen)
        return np.array([x.mean(to_seen) for x in self.surrogates])

    def posterior(self, points: Array) -> tuple[Array, Array]:
        """Return the ``means``, and their covariance for each output."""
        scaled = self.box.scaled(points)
        to_seen, among = self.box.kernels(scaled, self.seen), self.box.kernels(scaled, scaled)
        means = np.array([x.mean(to_seen) for x in self.surrogates])
        return means, np.array([x.covariance(to_seen, among) for x in self.surrogates])

    def predict(self, points: Array, versus: Array) -> tuple[Array, Array]:
        """Return the ``means`` and their errors, with the objective relative to ``versus``."""
        means, covariances = self.posterior(np.vstack([versus, points]))
        variances = np.einsum("kii->ki", covariances).copy()
        means[0] -= means[0, 0]
        variances[0] += variances[0, 0] - 2 * covariances[0, 0]
        return means[:, 1:], np.sqrt(np.abs(variances[:, 1:]))

    def order(self, points: Array, margin: float) -> Rows:
        """Order points by how far they break the bounds, given ``margin`` standard errors to spare,
        and then by their objective.
        """
        means, errors = self.predict(points, self.box.centre)
        excess = np.maximum((means + margin * errors) / self.units, 0)[1:].sum(axis=0)
        return np.lexsort((means[0] + _CAUTION * errors[0], excess))
