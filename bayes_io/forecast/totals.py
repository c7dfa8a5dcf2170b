"""The demand of the whole catalogue and of its groups, added up run by run."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayes_io.arrays import Array
from bayes_io.stats.monte_carlo.quantiles import Empirical

INDEPENDENT = (
    "This model takes the items to be independent, so a total's interval is too narrow if they "
    "move together."
)
#: The ends of the 90% prediction interval, which every total has.
_INTERVAL = (0.05, 0.95)
#: The most values held in memory, and the most groups, which leaves a thousand runs for each.
_KEPT_VALUES, _MOST_GROUPS = 20_000_000, 20_000


class Totals:
    """Sums of the items, added in order. Run ``n`` of every item must share common inputs."""

    def __init__(self, items: int, groups: Sequence[str] | None) -> None:
        names, self.group = np.unique(np.array(groups or [], dtype=object), return_inverse=True)
        if len(names) > _MOST_GROUPS:
            raise ValueError(
                f"There are {len(names):,} groups, and the limit is {_MOST_GROUPS:,}. Give --group "
                "a column with fewer values."
            )
        self.names, self.items = ["(all)", *names], [items, *np.bincount(self.group).tolist()]
        self.sums: Array = np.zeros((0, 0))
        self.done = 0

    def add(self, demand: Array) -> None:
        """Add the next items. ``demand`` has the shape (chain, draw, replication, item)."""
        runs = demand.reshape(-1, demand.shape[-1])
        runs = runs[:: -(-len(runs) * len(self.names) // _KEPT_VALUES)].T
        if not self.done:
            self.sums = np.zeros((len(self.names), runs.shape[1]))
        self.sums[0] += runs.sum(axis=0)
        if len(self.group):
            np.add.at(self.sums, 1 + self.group[self.done : self.done + len(runs)], runs)
        self.done += len(runs)

    def columns(self, levels: Sequence[float], service_level: float) -> dict[str, list[Any]]:
        """Return the totals as plain lists, which can be saved in a DataFrame's ``attrs``."""
        wanted = {f"q{q}": q for q in sorted({*levels, *_INTERVAL})} | {"stock": service_level}
        found = np.transpose([Empirical(row).quantile(list(wanted.values())) for row in self.sums])
        figures = dict(zip(["mean", *wanted], [self.sums.mean(axis=1), *found], strict=True))
        # A sum of many fractions is off in its last digits.
        tidy = {name: [float(f"{x:.12g}") for x in values] for name, values in figures.items()}
        return {"group": self.names, "items": self.items, **tidy}
