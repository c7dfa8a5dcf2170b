"""A comparison read as a decision: the order of the scenarios, and how settled the choice is."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from bayes_io.analysis.runs import Runs
from bayes_io.arrays import Array, Mask
from bayes_io.decisions.bounds import Bound
from bayes_io.decisions.comparison import decide
from bayes_io.decisions.goal import Goal
from bayes_io.decisions.pairing import dominance
from bayes_io.decisions.ranking import merits
from bayes_io.stats.monte_carlo.design import Design

#: A difference this small beside the objective is rounding.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Choice:
    """Scenarios are given by their positions."""

    runs: Runs
    design: Design
    goal: Goal
    #: From ``comparison.decide``.
    table: xr.Dataset

    @property
    def name(self) -> str:
        return str(self.goal.name)

    @cached_property
    def met(self) -> Mask:
        if self.goal.bounds:
            return self.table["feasible"].values
        return np.ones(self.table.sizes["scenario"], bool)

    @cached_property
    def best(self) -> int | None:
        return int(self.table["best"].values.argmax()) if self.met.any() else None

    @cached_property
    def order(self) -> list[int]:
        """The best first. Those that miss a bound go last, the nearest to meeting them first."""
        excess = np.zeros(len(self.met))
        for bound in self.goal.bounds:
            miss = np.maximum(bound.excess(self.worst[bound][0]), 0)
            excess += miss / (miss.max() or 1)
        gains = self.goal.sign * self.table["difference"].values[:, self.best or 0, 0]
        keys = -gains, excess * ~self.met, ~self.met, ~self.table["best"].values
        return np.lexsort(keys).tolist()

    @cached_property
    def gaps(self) -> Array:
        """The objective less that of the first in order, with shape (scenarios, stat)."""
        gaps = self.table["difference"].values[:, self.order[0]]
        least = _ROUNDING * np.abs(self._merits).max()
        return np.where(np.abs(gaps) <= least, 0, gaps)

    @cached_property
    def _merits(self) -> Array:
        return merits(self.runs, self.name, self.goal, self.design)

    @cached_property
    def figures(self) -> Array:
        """The objective of each scenario. They agree with the gaps, even under an emulator."""
        return self._merits[self.order[0]] + self.gaps[:, 0]

    @property
    def errors(self) -> Array:
        """The standard error of each scenario's mean."""
        return self.design.interval(self.runs.by_scenario(self.runs.moments(self.name).mean))[1]

    @cached_property
    def worst(self) -> dict[Bound, Array]:
        """By bound, the mean and error in each scenario of the element that is furthest out."""
        worst = {}
        for bound in self.goal.bounds:
            table = self.design.interval(self.runs.moments(bound.name).mean)[:2]
            table = table.reshape(2, len(self.met), -1)
            furthest = bound.excess(table[0]).argmax(axis=1)
            worst[bound] = table[:, np.arange(len(furthest)), furthest]
        return worst

    def meets(self, bound: Bound) -> Mask:
        return bound.excess(self.worst[bound][0]) <= 0

    @cached_property
    def equals(self) -> list[int]:
        """The others that meet the bounds, and did not differ from the best at all."""
        return [i for i in self.order[1:] if self.met[i] and not self.gaps[i].any()]

    @cached_property
    def rivals(self) -> list[int]:
        """The others that more runs could show to be the best."""
        return [i for i in self.order if self.table["tied"].values[i] and i not in self.equals]

    @cached_property
    def undecided(self) -> list[int]:
        """Those on which the choice turns, and which lie within Monte Carlo error of a bound."""
        flags = self.table["undecided"].values if self.goal.bounds else ~self.met
        return [i for i in self.order if flags[i]]

    @cached_property
    def tempting(self) -> list[int]:
        """Those that would be better, but miss a bound. The nearest to meeting them come first."""
        return [i for i in self.order if not self.met[i] and self.goal.sign * self.gaps[i, 0] > 0]

    @property
    def contenders(self) -> list[int]:
        """All the scenarios, led by those that a reader most needs to see."""
        leading = [self.order[0], *self.undecided[:3], *self.equals[:2], *self.rivals[:2]]
        return list(dict.fromkeys([*leading, *self.tempting[:2], *self.order]))

    def with_chances(self, scenarios: list[int]) -> "Choice":
        """Add to a brief table these scenarios' chances of meeting the bounds."""
        some = decide(self.runs.element({"scenario": scenarios}), self.name, self.goal, self.design)
        chances = np.full((len(self.met), 4), np.nan)
        chances[scenarios] = some["probability_feasible"].values
        table = self.table.assign(probability_feasible=(("scenario", "stat"), chances))
        return replace(self, table=table)

    @cached_property
    def never_worse(self) -> bool:
        """Whether the best did at least as well as every other in every run."""
        if self.best is None or self.runs.moments_only:
            return False
        return bool(dominance(self.runs, self.name, self.goal.sign)[self.best, self.met].all())

    def chances(self, kind: str) -> Array | None:
        """Return each scenario's chance of being "best" or "feasible", if the runs can tell it."""
        if f"probability_{kind}" not in self.table or "rough_chances" in self.table.attrs:
            return None
        if self.runs.hides_noise:
            return None
        most = 1 - 1 / (self.design.effective_size + 2)  # Laplace's rule of succession
        return self.table[f"probability_{kind}"].values[:, 0].clip(1 - most, most)
