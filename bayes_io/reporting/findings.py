"""Everything that a study's report says, worked out once, so that no two statements disagree.

Scenarios are given by their positions. A study with none has one, at position 0.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_io.analysis.emulated_runs import EmulatedRuns
from bayes_io.analysis.runs import Runs
from bayes_io.arrays import Array
from bayes_io.decisions.changes import Changes, changes, is_unchanged, label_at, strength
from bayes_io.decisions.choice import Choice
from bayes_io.decisions.comparison import decide, decide_each
from bayes_io.decisions.drivers import Drivers
from bayes_io.decisions.goal import Goal
from bayes_io.options import listing
from bayes_io.reporting.summary import summarize
from bayes_io.reporting.text.vocabulary import Vocabulary
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.warning_log import WarningLog

#: More scenarios than the first are cut to the second.
_MANY, _SHOWN = 10, 8
#: The outputs whose changes are worked out, and the most decisions × scenarios along an axis.
MOST_CHANGED, _MOST_ALONG = 20, 2000
TIME = re.compile("time|hour|day|date|week|month|quarter|year|period|step|slot|minute", re.I)
_RISK_LEVELS = {"P10": 0.1, "P50": 0.5, "P80": 0.8, "P90": 0.9}
#: Runs are enough once the Monte Carlo interval is within this part of the credible interval.
_ENOUGH = 0.1
#: A parametric share with a larger standard error than this is unknown.
_VAGUE = 0.15


class Stretch(NamedTuple):
    """A range of the objective's axis over which one scenario is best, or none meets the bounds."""

    best: int | None
    #: Where it begins, and the error of that.
    start: float
    error: float
    #: That scenario's chance of being best, at each point in the range.
    chances: Array


@dataclass(frozen=True)
class Request:
    """What the reader asked of a report."""

    #: The outputs that were named, in order; empty for all.
    names: list[str]
    goal: Goal | None
    baseline: int | None
    #: By dimension, the position of the objective's element to decide at.
    at: Mapping[str, int]
    #: Their levels by name, or None for the default.
    percentiles: Mapping[str, float] | None


@dataclass(frozen=True)
class Findings:
    runs: Runs
    design: Design
    request: Request
    words: Vocabulary
    #: The warnings about what is shown, and those about the rest.
    log: WarningLog = field(default_factory=lambda: WarningLog(show=()))
    aside: WarningLog = field(default_factory=lambda: WarningLog(show=()))

    @property
    def count(self) -> int:
        return self.runs.outputs.sizes.get("scenario", 1)

    @property
    def is_cut(self) -> bool:
        """Whether there are too many scenarios to show them all."""
        return self.count > _MANY

    def only(self, names: list[str], **positions: Any) -> Runs:
        part = self.runs.element(positions if "scenario" in self.runs.outputs.dims else {})
        chosen = replace(part, outputs=part.outputs[names])
        chosen.__dict__["predictors"] = part.predictors
        return chosen

    @cached_property
    def broken(self) -> list[str]:
        return self.runs.not_finite()

    @cached_property
    def unchanged(self) -> list[str]:
        """The outputs that every scenario gave alike, run for run."""
        sound = [x for x in self.runs.names if x not in self.broken and self.count > 1]
        return [x for x in sound if is_unchanged(self.runs, x)]

    @cached_property
    def goal(self) -> Goal | None:
        """The goal, with its objective named."""
        if (goal := self.request.goal) is None:
            return None
        if self.count < 2:
            raise ValueError("goal chooses between scenarios, and this result has fewer than two.")
        free = [x for x in self.runs.names if x not in goal.bounded and x not in self.unchanged]
        free.sort(key=lambda x: self.words.is_setting(x) and x not in self.request.names[:1])
        goal = replace(goal, name=goal.name or (free or self.runs.names)[0])
        if broken := [x for x in (goal.name, *goal.bounded) if x in self.broken]:
            raise ValueError(f"goal needs runs of {listing(broken)} with none NaN or infinite.")
        return goal

    @cached_property
    def outputs(self) -> list[str]:
        """The outputs that are not merely settings, the chief first."""
        names, goal = list(self.runs.names), self.goal
        if self.count > 1:
            still = self.broken + self.unchanged
            names.sort(key=lambda x: 1 if x in still else -strength(self.runs, x, self.design))
        leading = [str(goal.name), *goal.bounded] if goal else []
        names = list(dict.fromkeys([*leading, *self.request.names, *names]))
        return [x for x in names if not self.words.is_setting(x)] or names

    @cached_property
    def _deciding(self) -> Runs:
        assert self.goal
        return self.only(list(dict.fromkeys([str(self.goal.name), *self.goal.bounded])))

    @cached_property
    def along(self) -> xr.Dataset | None:
        """A decision at each point of the objective's axis, if it has one that is not time."""
        if (goal := self.goal) is None or goal.quantile is not None or self.runs.hides_noise:
            return None
        output = self.runs.outputs[goal.name]
        if output.ndim != 5 or TIME.search(dim := str(output.dims[4])) or "_dim_" in dim:
            return None
        axis = output.get_index(dim)
        if axis.dtype.kind not in "iuf" or not axis.is_monotonic_increasing:
            return None
        if not 3 <= len(axis) <= _MOST_ALONG / self.count:
            return None
        with self.aside:
            return decide_each(self._deciding, str(goal.name), goal, self.design)

    @property
    def is_by_range(self) -> bool:
        """Whether the answer is a choice for each range of an axis."""
        return self.along is not None and not self.request.at

    @cached_property
    def stretches(self) -> list[Stretch]:
        if (table := self.along) is None:
            return []
        axis = table.get_index(table["best"].dims[1]).to_numpy(float)
        winners = [int(x.argmax()) if x.any() else None for x in table["best"].values.T]
        stretches = []
        for best, group in groupby(range(len(axis)), winners.__getitem__):
            points = list(group)
            low, high = axis[max(points[0] - 1, 0)], axis[points[0]]
            known = "break_even" in table and best is not None
            start, error = table["break_even"].values[best, :2] if known else (np.nan, np.nan)
            if not low <= start <= high:
                start, error = (low + high) / 2, (high - low) / 2
            chances = table["probability_best"].values[best or 0, 0, points]
            stretches.append(Stretch(best, start, error, chances))
        return stretches

    @cached_property
    def at(self) -> dict[str, int]:
        """The element to decide at: the one asked for, or along an axis the least certain."""
        if self.request.at or self.along is None:
            return dict(self.request.at)
        doubt = 1 - (self.along["probability_best"][:, 0] * self.along["best"]).sum("scenario")
        return {str(doubt.dims[0]): int(doubt.values.argmax())}

    @property
    def element(self) -> dict[str, Any]:
        return self._labels(self.at)

    @cached_property
    def choice(self) -> Choice | None:
        if (goal := self.goal) is None:
            return None
        runs = self._deciding.element(self.at)
        brief = self.is_cut and bool(goal.bounds) and goal.quantile is None
        with self.aside if self.is_cut else self.log:
            table = decide(runs, str(goal.name), goal, self.design, brief=brief)
        choice = Choice(runs, self.design, goal, table)
        with self.log:
            return choice.with_chances(self._kept(choice.contenders)) if brief else choice

    @property
    def rivals(self) -> list[int]:
        """Those that make it a close call. A search's finalists are meant to be alike."""
        choice = self.choice
        assert choice
        if choice.goal.safe is None:
            return choice.rivals
        return [i for i in choice.rivals if self.request.baseline in (i, choice.best)]

    @property
    def is_open(self) -> bool:
        """Whether more runs could change the choice."""
        return bool(self.choice and not self.is_by_range and (self.choice.undecided or self.rivals))

    @property
    def chances(self) -> Array | None:
        """The chance of meeting the targets or, with none, of being best, where it says much.

        A search's finalists are alike by design. A target on the chance of an event that the inputs
        decide already allows for not knowing them.
        """
        choice = self.choice
        assert choice
        if not (bounded := choice.goal.bounded):
            alike = choice.never_worse or choice.equals or choice.goal.safe is not None
            return None if alike else choice.chances("best")
        fixed = all(map(self.runs.is_fixed_by_scenario, bounded))
        return None if fixed or any(map(self.is_decided, bounded)) else choice.chances("feasible")

    def is_decided(self, name: str) -> bool:
        """Whether an output is an event that the inputs alone decide."""
        return self.words.is_event(name) and bool(self.runs.moments(name).repeatable().all())

    @cached_property
    def order(self) -> list[int]:
        """All the scenarios: by merit, or if there are many, by the chief output."""
        if self.choice:
            return self.choice.order
        if not self.is_cut:
            return list(range(self.count))
        return np.argsort(self.means(self.outputs[0]), kind="stable").tolist()

    def means(self, name: str) -> Array:
        return self.runs.by_scenario(self.design.mean(self.runs.moments(name).mean))

    @cached_property
    def baseline(self) -> int:
        """By default the first scenario or, in a choice among many, the first in order."""
        if self.request.baseline is not None:
            return self.request.baseline
        return self.order[0] if self.choice and self.is_cut else 0

    @property
    def focus(self) -> int:
        """The scenario to describe: the choice, or else the baseline."""
        return self.order[0] if self.choice else self.baseline

    @cached_property
    def shown(self) -> list[int]:
        """The baseline with the contenders, or with the extremes if there is no choice."""
        if not self.is_cut:
            return self.order
        extremes = [x for pair in zip(self.order, self.order[::-1], strict=True) for x in pair]
        kept = self._kept(self.choice.contenders if self.choice else [self.baseline, *extremes])
        return [i for i in self.order if i in kept]

    def _kept(self, wanted: list[int]) -> list[int]:
        asked = [] if self.request.baseline is None else [self.request.baseline]
        return list(dict.fromkeys([*asked, *wanted]))[:_SHOWN]

    @cached_property
    def _summaries(self) -> list[tuple[list[int], pd.DataFrame]]:
        shown = sorted(self.shown)
        rest = [i for i in range(self.count) if i not in shown]
        with self.log:
            summaries = [(shown, summarize(self.only(self.outputs, scenario=shown), self.design))]
        if rest:
            with self.aside:
                runs = self.only(self.outputs, scenario=rest)
                summaries.append((rest, summarize(runs, self.design, with_credible=False)))
        return summaries

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each output's rows of the summary, indexed by scenario and flattened element."""
        tables, start = {}, 0
        for name in self.outputs:
            width, parts = self.runs.moments(name).mean.shape[1] // self.count, []
            for scenarios, table in self._summaries:
                index = pd.MultiIndex.from_product([scenarios, range(width)])
                parts.append(table.iloc[start * len(scenarios) :][: len(index)].set_axis(index))
            tables[name], start = pd.concat(parts).sort_index(), start + width
        return tables

    def rows(self, name: str, scenario: int) -> pd.DataFrame:
        return self.tables[name].loc[scenario]

    @cached_property
    def varying(self) -> dict[str, pd.DataFrame]:
        """The rows that are shown and have any variance, by output."""
        shown = {
            x: rows.loc[self.shown].query("total_variance > 0") for x, rows in self.tables.items()
        }
        return {name: rows for name, rows in shown.items() if len(rows)}

    @property
    def imprecise(self) -> list[str]:
        """The outputs whose forecasts more runs would sharpen."""
        return [name for name, rows in self.varying.items() if not _is_precise(rows)]

    @cached_property
    def compared(self) -> list[int]:
        """The scenarios that are shown, the baseline first. ``changes`` has a row for each."""
        return list(dict.fromkeys([self.baseline, *self.shown]))

    @cached_property
    def changing(self) -> list[str]:
        """The outputs that differ between scenarios, apart from an objective along an axis."""
        apart = [*self.broken, *self.unchanged, self.goal.name if self.goal and self.at else None]
        return [x for x in self.outputs if x not in apart and self.count > 1]

    @cached_property
    def changes(self) -> list[Changes]:
        if not (names := self.changing[:MOST_CHANGED]):
            return []
        runs = self.only(names, scenario=self.compared)
        among = (self.count / len(self.compared)) ** 2
        return [x for name in names for x in changes(runs, name, self.design, among)]

    @cached_property
    def percentiles(self) -> dict[str, dict[int, pd.DataFrame]]:
        """By output and scenario, the four stats of each. Outputs with no noise get some anyway."""
        levels, runs = self.request.percentiles, self.runs
        names = [x for x in self.outputs if len(self.tables[x]) == self.count]
        names = [x for x in names if self.tables[x]["total_variance"].max() > 0]
        names = [x for x in names if x not in self.broken and not self.words.is_event(x)]
        if levels is None:
            levels = _RISK_LEVELS
            is_plain = not (self.goal or runs.moments_only)
            names = [x for x in names if is_plain and runs.is_noise_free(x)]

        def table(name: str, scenario: int) -> pd.DataFrame:
            wanted = np.array(list(levels.values()))
            quantiles = runs.outcome_quantiles(name, scenario, wanted, self.design, errors=True)
            return pd.DataFrame(quantiles, list(levels)).assign(level=wanted)

        return {x: {i: table(x, i) for i in self.shown} for x in names[:MOST_CHANGED] if levels}

    @cached_property
    def driven(self) -> tuple[str, int] | None:
        """The output and element whose uncertainty matters most: a target's, or the chief one's."""
        bounded = self.goal.bounded if self.goal else []
        for name in (x for x in [*bounded, *self.outputs] if x in self.tables):
            variances = self.rows(name, self.focus)["parametric_variance"]
            if (self.tables[name]["parametric_variance"] > 0).any() and variances.notna().all():
                dims, shape = self._elements(name)
                if dims and set(dims) <= set(self.at):
                    return name, int(np.ravel_multi_index([self.at[x] for x in dims], shape))
                return name, int(variances.argmax())
        return None

    @property
    def parametric_share(self) -> float:
        """That of the element which is ``driven``, or NaN if the runs cannot tell it."""
        if self.driven is None:
            return math.nan
        name, element = self.driven
        row = self.rows(name, self.focus).iloc[element]
        known = row["mcse_parametric_share"] <= _VAGUE
        return float(row["parametric_variance"] / row["total_variance"]) if known else math.nan

    def _elements(self, name: str) -> tuple[list[str], list[int]]:
        sizes = list(self.runs.outputs[name].sizes.items())[3:]
        lengths = {str(dim): size for dim, size in sizes if dim != "scenario"}
        return list(lengths), list(lengths.values())

    def position(self, name: str, element: int) -> dict[str, int]:
        dims, shape = self._elements(name)
        positions = np.unravel_index(element, shape) if dims else ()
        return dict(zip(dims, map(int, positions), strict=True))

    def coordinates(self, name: str, element: int) -> dict[str, Any]:
        """Return the labels of a flattened element."""
        return self._labels(self.position(name, element))

    def _labels(self, position: Mapping[str, int]) -> dict[str, Any]:
        return {dim: label_at(self.runs.outputs.get_index(dim), i) for dim, i in position.items()}

    @cached_property
    def drivers(self) -> Drivers | None:
        if self.driven is None:
            return None
        name, element = self.driven
        one = self.only([name], scenario=self.focus).element(self.position(name, element))
        with self.aside:
            return Drivers.of(one, self.design, self.choice)

    def emulator_check(self) -> tuple[float, list[float]] | None:
        """Return the share of held-out runs within its 95% intervals, and its error shares."""
        runs, inside = self.runs, []
        if not isinstance(runs, EmulatedRuns) or not (
            accuracy := runs.emulator_accuracy(self.design)
        ):
            return None
        for name in runs.names:
            mean, variance = runs.held_out(name).swapaxes(0, 1)
            within = np.abs(runs.real(name)[:, 0] - mean) <= 1.96 * np.sqrt(variance)
            inside.append(within[variance > 0])
        return np.concatenate(inside).mean(), [x.error_share for x in accuracy.values()]


def _is_precise(rows: pd.DataFrame) -> bool:
    credible = rows["credible_upper"] - rows["credible_lower"]
    yardstick = credible.where(credible > 0, np.sqrt(rows["total_variance"]))
    widths = rows["monte_carlo_upper"] - rows["monte_carlo_lower"]
    return bool((widths <= _ENOUGH * yardstick).all())
