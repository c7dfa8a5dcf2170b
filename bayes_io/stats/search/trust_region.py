"""A search by trust regions with Gaussian process surrogates, in the manner of TuRBO.

A few opening rounds cover the whole space, and the later ones are spent in a region about the best
point. The best values of the other settings may depend on an unordered one. So if there are any of
those, up to three regions with different levels race each other, and all learn from all the runs.
"""

from functools import cached_property

import numpy as np
from scipy import stats

from bayes_io.arrays import Array, Mask
from bayes_io.stats.search.grid import Grid
from bayes_io.stats.search.local_model import Box, LocalModel
from bayes_io.stats.search.region import Region, minimum
from bayes_io.stats.search.rounds import Round, estimates, meets_bounds
from bayes_io.stats.search.surrogate import Observations

_OPENING_ROUNDS, _MOST_ROUNDS = 4, 24
#: The last round's candidates get this many times the runs of the first one's.
_GROWTH = 3.0
#: The standard errors by which a bound must be met: by the choice, and by the finalist that stands
#: in if fresh runs reject the choice.
_CHOICE_MARGIN, _RESERVE_MARGIN = 1.7, 4.0
_REGIONS = 3
#: The rounds after which the regions are compared, and the most that go on from each.
_HEATS = {10: 3, 13: 2, 16: 2, 19: 2, 22: 2}
#: A region that trails by this many standard errors is given up, and its levels with it.
_BEATEN = 3.0


class TrustRegions:
    def __init__(self, grid: Grid, quantile: float | None, seed: int) -> None:
        #: The points that may still be tried.
        self.grid = grid
        self.quantile, self.seed = quantile, seed
        #: The leader is the first.
        self.regions = [Region(Box(grid, grid.snap(grid.top / 2), np.full(len(grid), 0.5)))]
        #: The rounds in which any candidate gave numbers, and the count of all rounds.
        self.rounds: list[Observations] = []
        self.count = 0

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.count, purpose])

    def _grid_of(self, region: Region) -> Grid:
        return self.grid.without_levels_of([x.box.centre for x in self.regions if x is not region])

    @property
    def _races(self) -> bool:
        return bool(self.grid.unordered.any() and not self.grid.unordered.all())

    @property
    def seen(self) -> Observations:
        return Observations(*map(np.concatenate, zip(*self.rounds, strict=True)))

    def schedule(self, budget: int, fewest_runs: int) -> list[Round]:
        size = min(max(len(self.grid) + 2, 4), 14) + (_REGIONS - 1) * self._races
        count = min(budget // (size * fewest_runs), _MOST_ROUNDS)
        if count <= _OPENING_ROUNDS:
            return []
        shares = np.geomspace(1, _GROWTH, count).cumsum()
        spare = (budget // size - count * fewest_runs) * (shares / shares[-1])
        runs = fewest_runs + np.diff(spare.astype(int), prepend=0)
        return [Round(size, x) for x in sorted(runs.tolist())]

    def propose(self, count: int) -> Array:
        rng, shares = self._rng(0), np.bincount(np.arange(count) % len(self.regions))
        found = [
            region.propose(share, self._grid_of(region), rng)
            for region, share in zip(self.regions, shares.tolist(), strict=True)
        ]
        return self.grid.usable(np.vstack(found))

    def update(self, points: Array, values: Array) -> None:
        means, self.count = estimates(values, self.quantile), self.count + 1
        if np.isnan(means).all():  # the draws or seeds may be at fault, and not the settings
            self.regions = [
                x.stepped_back(self.seen, self._grid_of(x)) if x.model else x for x in self.regions
            ]
            return
        labels = np.full((2, len(points)), [[self.count], [len(values)]])
        self.rounds.append(Observations(points, means, *labels))
        if self.count < _OPENING_ROUNDS:
            return
        seen, rng = self.seen, self._rng(1)
        if (whole := self.regions[0]).model is None:
            model, self.regions = LocalModel.fit(whole.box, seen), []
            for _ in range(_REGIONS if self._races else 1):
                # The regions start from as many different levels as they can.
                free = self._grid_of(whole)
                grids = free.with_new_levels([x.box.centre for x in self.regions]), free
                for grid in [x for x in grids if len(x.usable(seen.sound))][:1]:
                    self.regions.append(whole.moved(model, seen, grid, rng))
            return
        for i, region in enumerate(self.regions):
            model = LocalModel.fit(region.box, seen)
            self.regions[i] = region.moved(model, seen, self._grid_of(region), rng)
        if self.count in _HEATS:
            self._race(_HEATS[self.count])

    def _race(self, most: int) -> None:
        """Put the regions in order, and give up those that are beaten.

        Their centres are compared in one model, to which each region's points are moved as if its
        box were the first one's.
        """
        if len(self.regions) == 1:
            return
        seen, first, unordered = self.seen, self.regions[0].box, self.grid.unordered
        centres = np.array([np.where(unordered, x.box.centre, first.centre) for x in self.regions])
        points = seen.points.copy()
        for region in self.regions[1:]:
            box = region.box
            own = (points == box.centre)[:, unordered].all(axis=1)
            moved = first.centre + (points[own] - box.centre) * first.radius / box.radius
            points[own] = np.where(unordered, points[own], moved)
        model = LocalModel.fit(first, seen._replace(points=points))
        order = model.order(centres, 0)
        means, errors = model.predict(centres, centres[order[0]])
        alive = np.all(means <= _BEATEN * errors, axis=0)
        alive |= ~alive[order[0]]  # while none meets the bounds, any may come to
        beaten = [self.regions[i].box.centre for i in order if not alive[i]]
        self.grid = self.grid.without_levels_of(beaten)
        self.regions = [self.regions[i] for i in order if alive[i]][:most]

    @cached_property
    def _final(self) -> list[tuple[Region, LocalModel]]:
        """The regions that are left, and surrogates about them. Ask only after the last round."""
        self._race(2)
        return [(x, LocalModel.fit(x.box, self.seen)) for x in self.regions]

    def finalists(self, count: int) -> Array:
        """Return the choice, a safer point if bounds bind, the other regions' choices, and rivals
        by expected improvement.
        """
        seen, rng = self.seen, self._rng(1)
        found = [
            minimum(model, seen, self._grid_of(region), _CHOICE_MARGIN, 15, rng)
            for region, model in self._final
        ]
        leader, model = self._final[0]
        if len(model.surrogates) > 1:
            found.insert(1, minimum(model, seen, self._grid_of(leader), _RESERVE_MARGIN, 10, rng))
        others = np.vstack([self.near(model.box, found[0], 300), seen.sound[-20:]])
        means, errors = model.predict(others, found[0])
        z = -means[0] / (errors[0] + 1e-12 * model.units[0])
        gain = errors[0] * (z * stats.norm.cdf(z) + stats.norm.pdf(z.clip(-30, 30)))
        excess = np.maximum((means + _CHOICE_MARGIN * errors) / model.units, 0)[1:].sum(axis=0)
        return self.grid.usable(np.vstack([*found, others[np.lexsort((-gain, excess))]]))[:count]

    def about(self, point: Array) -> tuple[Region, LocalModel]:
        """Return the last region that has this point's levels, or else the leader."""
        same = [(x.box.centre == point)[self.grid.unordered].all() for x, _ in self._final]
        return self._final[int(np.argmax(same))]

    def is_safe(self, points: Array) -> Mask:
        return np.concatenate([meets_bounds(*self.about(x)[1].predict(x[None], x)) for x in points])

    def near(self, box: Box, point: Array, count: int, reach: float = 1.0) -> Array:
        """Return allowed points at all distances up to ``reach`` radii."""
        rng = self._rng(2)
        offsets = reach * rng.uniform(-1, 1, (count, len(point))) * rng.random((count, 1))
        moved = box.switched(np.tile(point, (count, 1)), rng)
        return self.grid.usable(moved + offsets * box.radius * ~self.grid.unordered)
