"""The compound Poisson model of Muñoz (2023), fitted to each item separately.

Orders arrive as a Poisson process, and their sizes have a categorical distribution on the sizes
seen. Both have conjugate posteriors. Grouping the sizes of an item that has many is our own
approximation.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_io.arrays import Array
from bayes_io.simulation.forms import vectorized

#: An item with more distinct sizes has them grouped, each group at its mean.
_MAX_SIZES = 24
_JEFFREYS = 0.5
#: The Dirichlet weight of a place that only pads an item's list of sizes.
_PADDING = 1e-12


@vectorized
def plain_demand(
    rng: np.random.Generator, rate: Array, shares: Array, sizes: Array, horizon: Array
) -> dict[str, Array]:
    """Simulate total demand. Orders of each size arrive as independent Poisson processes."""
    return {"demand": (rng.poisson((rate * horizon)[..., None] * shares) * sizes).sum(axis=-1)}


class PlainModel:
    """Jeffreys priors, with no pooling or discounting. A period with demand is one order."""

    simulator = plain_demand

    def __init__(self, demand: Array, horizon: Array, period_days: float | None) -> None:
        tallies = [_tally(row[row > 0]) for row in demand]
        width = max(2, *(len(sizes) for sizes, _ in tallies))
        self.sizes, self.counts = np.zeros((2, len(demand), width))
        for row, (sizes, counts) in enumerate(tallies):
            self.sizes[row, : len(sizes)], self.counts[row, : len(sizes)] = sizes, counts
        self.periods, self.horizon = np.isfinite(demand).sum(axis=1), horizon
        self.values_per_draw, self.notes = width + 1, [""] * len(demand)

    def build(self, rows: slice, items: Sequence[str]) -> tuple[Any, dict[str, Any]]:
        """Return the PyMC model of these items' inputs, and the simulator's constants."""
        import pymc as pm

        from bayes_io import inputs

        counts = self.counts[rows]
        with pm.Model(coords={"item": items, "size_rank": np.arange(counts.shape[1])}) as model:
            # With no order the posterior would be improper. The item has no size either, so its
            # forecast is zero whatever the rate.
            orders = np.maximum(counts.sum(axis=1), _JEFFREYS)
            exposure = np.maximum(self.periods[rows], 1)
            inputs.arrival_rate("rate", counts=orders, exposure=exposure, dims="item")
            prior = np.where(counts > 0, _JEFFREYS, _PADDING)
            inputs.demand_sizes("shares", counts=counts, prior=prior, dims=("item", "size_rank"))
        return model, {"sizes": self.sizes[rows], "horizon": self.horizon[rows]}


def _tally(demands: Array) -> tuple[Array, Any]:
    """Return the distinct sizes, or the means of groups of them, and the count of each."""
    sizes, counts = np.unique(demands, return_counts=True)
    if len(sizes) <= _MAX_SIZES:
        return sizes, counts
    groups = np.array_split(np.sort(demands), _MAX_SIZES)
    means = np.array([group.mean() for group in groups])
    return np.rint(means) if (sizes % 1 == 0).all() else means, [len(group) for group in groups]
