"""One trust region: its candidates, and how it moves and shrinks.

Each round tries points in a box about the best so far. The surrogates are fitted to the points in
and near the box, and differential evolution finds their constrained minimum, which is the next
centre. Along a setting, the box shrinks while the curvature across it stands clear of the noise,
and grows when the centre moves to its edge. That rule and the constants are our own, and were tuned
on ``benchmarks/search_problems.py``.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.stats import qmc

from bayes_io.arrays import Array
from bayes_io.stats.search.grid import Grid
from bayes_io.stats.search.local_model import Box, LocalModel
from bayes_io.stats.search.surrogate import Observations

#: The ratio of curvature to noise at which the box would keep its size.
_CLEAR = 4.0
#: The least and greatest factor on a radius in one round, and that after a move to its edge.
_SHRINK, _HOLD, _EXPAND = 0.75, 0.93, 1.2
#: The standard errors by which a centre must meet a bound.
_MARGIN = 0.5
#: The weight of a broken bound against the objective, in picking the candidates of a round.
_PENALTY = 3.0
_POPULATION, _ELITE = 120, 12
_ATTEMPTS = 100


@dataclass(frozen=True)
class Region:
    """Each method keeps to the points that its argument ``grid`` allows."""

    box: Box
    #: The surrogates that chose the centre. There are none while the whole space is being covered.
    model: LocalModel | None = None
    centres: list[Array] = field(default_factory=list)

    def propose(self, count: int, grid: Grid, rng: np.random.Generator) -> Array:
        """Take the more promising half of a Latin hypercube in the box."""
        found = np.empty((0, len(grid)))
        wanted = count if self.model is None else 2 * count
        for attempt in range(_ATTEMPTS):
            cube = qmc.LatinHypercube(len(grid), seed=rng)
            uniform = cube.random(wanted * (1 if attempt < 3 else 20))
            if self.model is None:
                new = grid.spread(uniform)
            else:  # nearer and nearer to the centre, which is known to obey the rule
                box = replace(self.box, radius=self.box.radius * 0.97**attempt)
                new = box.sample(uniform, rng)
            found = grid.usable(np.vstack([found, new]))[:wanted]
            if len(found) == wanted:
                break
        if self.model is None or len(found) <= count:
            return found
        means = self.model.means(found) / self.model.units
        score = means[0] + _PENALTY * np.maximum(means[1:], 0).sum(axis=0)
        return found[np.sort(np.argsort(score)[:count])]

    def moved(
        self, model: LocalModel, seen: Observations, grid: Grid, rng: np.random.Generator
    ) -> "Region":
        """Return the region about the minimum of ``model``, which was fitted about this one."""
        best = minimum(model, seen, grid, _MARGIN, 5, rng)
        box = replace(self.box, centre=best, radius=self._radius(model, best))
        return Region(box, model, [*self.centres, best])

    def stepped_back(self, seen: Observations, grid: Grid) -> "Region":
        """Return the region about the nearest point that gave numbers, since its own gave none."""
        tried = grid.usable(seen.sound)
        nearest = tried[np.argsort(np.abs(self.box.scaled(tried)).max(axis=1))[:1]]
        return replace(self, box=replace(self.box, centre=nearest[0])) if len(nearest) else self

    def _radius(self, model: LocalModel, best: Array) -> Array:
        grid, radius = self.box.grid, self.box.radius
        steps = np.diag(radius * ~grid.unordered)
        means, covariances = model.posterior(np.vstack([best, best + steps, best - steps]))
        middle, up, down = np.split(np.eye(means.shape[1]), [1, 1 + len(grid)])
        slopes, bends = up - down, up + down - 2 * middle
        noise = np.sqrt(sum(np.abs(np.sum(x @ covariances * x, axis=-1)) for x in (slopes, bends)))
        clarity = (np.abs(means @ bends.T) / (noise + 1e-300)).max(axis=0)
        factor = np.clip(np.sqrt(_CLEAR / (clarity + 1e-9)), _SHRINK, _HOLD)
        at_edge = (np.abs(best - self.box.centre) > 0.9 * radius) & (best > 0) & (best < grid.top)
        factor[at_edge & bool(self.centres)] = _EXPAND
        ordered = np.clip(radius * factor, np.minimum(1.2 * grid.step, 0.5), 0.5)
        return np.where(grid.unordered, np.maximum(0.95 * radius, 0.25), ordered)


def minimum(
    model: LocalModel,
    seen: Observations,
    grid: Grid,
    margin: float,
    generations: int,
    rng: np.random.Generator,
) -> Array:
    """Return the best point in the model's box that meets the bounds by ``margin`` errors."""
    box, tried = model.box, grid.usable(seen.sound)
    nearest = tried[np.argsort(np.abs(box.scaled(tried)).max(axis=1))[:_ELITE]]
    elite = np.vstack([box.centre, nearest])
    new = box.sample(rng.random((_POPULATION, len(grid))), rng)
    for _ in range(generations):
        elite = grid.usable(np.vstack([elite, box.clip(new)]))
        elite = elite[model.order(elite, margin)[:_ELITE]]
        parents = elite[rng.integers(len(elite), size=(3, _POPULATION))]
        parents[0, ::2] = elite[0]
        moves = rng.uniform(0.3, 1, (_POPULATION, 1)) * (parents[1] - parents[2])
        jitter = np.maximum(0.5 * elite.std(axis=0) + 0.02 * box.radius, grid.step / 2)
        moves += rng.normal(0, jitter, moves.shape)
        new = box.switched(parents[0], rng) + moves * ~grid.unordered
    return elite[0]
