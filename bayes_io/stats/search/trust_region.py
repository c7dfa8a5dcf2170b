"""A trust-region search with Gaussian process surrogates, in the manner of TuRBO.

A few opening rounds cover the whole space. Each later one tries points in a box about the best so
far. The surrogates are fitted to the points in and near the box, and differential evolution finds
their constrained minimum, which is the next centre. Along a setting, the box shrinks while the
curvature across it stands clear of the noise, and grows when the centre moves to its edge. That
rule and the constants are our own, and were tuned on ``benchmarks/search_problems.py``.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import stats
from scipy.stats import qmc

from bayes_io.arrays import Array, Mask
from bayes_io.stats.search.grid import Grid
from bayes_io.stats.search.local_model import Box, LocalModel
from bayes_io.stats.search.rounds import Round, estimates, meets_bounds
from bayes_io.stats.search.surrogate import Observations

_OPENING_ROUNDS, _MOST_ROUNDS = 4, 24
#: The last round's candidates get this many times the runs of the first one's.
_GROWTH = 3.0
#: The ratio of curvature to noise at which the box would keep its size.
_CLEAR = 4.0
#: The least and greatest factor on a radius in one round, and that after a move to its edge.
_SHRINK, _HOLD, _EXPAND = 0.75, 0.93, 1.2
#: The standard errors by which a bound must be met: while searching, by the choice, and by the
#: finalist that stands in if fresh runs reject the choice.
_SEARCH_MARGIN, _CHOICE_MARGIN, _RESERVE_MARGIN = 0.5, 1.7, 4.0
#: The weight of a broken bound against the objective, in picking the candidates of a round.
_PENALTY = 3.0
_POPULATION, _ELITE = 120, 12
_ATTEMPTS = 100


class TrustRegion:
    def __init__(self, grid: Grid, quantile: float | None, seed: int) -> None:
        self.grid, self.quantile, self.seed = grid, quantile, seed
        self.box = Box(grid, grid.snap(grid.top / 2), np.full(len(grid), 0.5))
        #: The rounds in which any candidate gave numbers, and the count of all rounds.
        self.rounds: list[Observations] = []
        self.count = 0
        self.centres: list[Array] = []
        self.model: LocalModel | None = None

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.count, purpose])

    def schedule(self, budget: int, fewest_runs: int) -> list[Round]:
        size = min(max(len(self.grid) + 2, 4), 14)
        count = min(budget // (size * fewest_runs), _MOST_ROUNDS)
        if count <= _OPENING_ROUNDS:
            return []
        shares = np.geomspace(1, _GROWTH, count).cumsum()
        spare = (budget // size - count * fewest_runs) * (shares / shares[-1])
        runs = fewest_runs + np.diff(spare.astype(int), prepend=0)
        return [Round(size, x) for x in sorted(runs.tolist())]

    def propose(self, count: int) -> Array:
        """Take the more promising half of a Latin hypercube in the box."""
        rng, found = self._rng(0), np.empty((0, len(self.grid)))
        wanted = count if self.model is None else 2 * count
        for attempt in range(_ATTEMPTS):
            uniform = qmc.LatinHypercube(len(self.grid), seed=rng).random(
                wanted * (1 if attempt < 3 else 20)
            )
            if self.model is None:
                new = self.grid.spread(uniform)
            else:  # nearer and nearer to the centre, which is known to obey the rule
                box = replace(self.box, radius=self.box.radius * 0.97**attempt)
                new = box.sample(uniform, rng)
            found = self.grid.usable(np.vstack([found, new]))[:wanted]
            if len(found) == wanted:
                break
        if self.model is None or len(found) <= count:
            return found
        means = self.model.means(found) / self.model.units
        score = means[0] + _PENALTY * np.maximum(means[1:], 0).sum(axis=0)
        return found[np.sort(np.argsort(score)[:count])]

    def update(self, points: Array, values: Array) -> None:
        means, self.count = estimates(values, self.quantile), self.count + 1
        if np.isnan(means).all():  # the draws or seeds may be at fault, and not the settings
            return
        labels = np.full((2, len(points)), [[self.count], [len(values)]])
        self.rounds.append(Observations(points, means, *labels))
        if self.count >= _OPENING_ROUNDS:
            self.model = LocalModel.fit(self.box, self.seen)
            best = self._minimum(self.model, _SEARCH_MARGIN, 5)
            self.box = Box(self.grid, best, self._radius(self.model, best))
            self.centres.append(best)

    @property
    def seen(self) -> Observations:
        return Observations(*map(np.concatenate, zip(*self.rounds, strict=True)))

    @cached_property
    def final_model(self) -> LocalModel:
        """The surrogates about the last centre. Ask for them only after the last round."""
        return LocalModel.fit(self.box, self.seen)

    def _minimum(self, model: LocalModel, margin: float, generations: int) -> Array:
        rng, box, seen = self._rng(1), model.box, self.seen
        tried = seen.points[~np.isnan(seen.means[:, 0])]
        nearest = tried[np.argsort(np.abs(box.scaled(tried)).max(axis=1))[:_ELITE]]
        elite = np.vstack([box.centre, nearest])
        new = box.sample(rng.random((_POPULATION, len(self.grid))), rng)
        for _ in range(generations):
            elite = model.rank(self.grid.usable(np.vstack([elite, box.clip(new)])), margin)[:_ELITE]
            parents = elite[rng.integers(len(elite), size=(3, _POPULATION))]
            parents[0, ::2] = elite[0]
            moves = rng.uniform(0.3, 1, (_POPULATION, 1)) * (parents[1] - parents[2])
            jitter = np.maximum(0.5 * elite.std(axis=0) + 0.02 * box.radius, self.grid.step / 2)
            moves += rng.normal(0, jitter, moves.shape)
            new = box.switched(parents[0], rng) + moves * ~self.grid.unordered
        return elite[0]

    def _radius(self, model: LocalModel, best: Array) -> Array:
        grid, radius = self.grid, self.box.radius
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

    def finalists(self, count: int) -> Array:
        """Return the choice, a safer point if bounds bind, and rivals by expected improvement."""
        model = self.final_model
        found = [self._minimum(model, _CHOICE_MARGIN, 15)]
        if len(model.surrogates) > 1:
            found.append(self._minimum(model, _RESERVE_MARGIN, 10))
        others = np.vstack(
            [self.near(found[0], 300), self.seen.points[~np.isnan(self.seen.means[:, 0])][-20:]]
        )
        means, errors = model.predict(others, found[0])
        z = -means[0] / (errors[0] + 1e-12 * model.units[0])
        gain = errors[0] * (z * stats.norm.cdf(z) + stats.norm.pdf(z.clip(-30, 30)))
        excess = np.maximum((means + _CHOICE_MARGIN * errors) / model.units, 0)[1:].sum(axis=0)
        return self.grid.usable(np.vstack([*found, others[np.lexsort((-gain, excess))]]))[:count]

    def is_safe(self, points: Array) -> Mask:
        return meets_bounds(*self.final_model.predict(points, self.box.centre))

    def near(self, point: Array, count: int, reach: float = 1.0) -> Array:
        """Return allowed points at all distances up to ``reach`` radii."""
        rng, box = self._rng(2), Box(self.grid, point, self.box.radius)
        offsets = reach * rng.uniform(-1, 1, (count, len(point))) * rng.random((count, 1))
        moved = box.switched(np.tile(point, (count, 1)), rng)
        return self.grid.usable(moved + offsets * box.radius * ~self.grid.unordered)
