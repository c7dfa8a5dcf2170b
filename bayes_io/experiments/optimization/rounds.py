"""The search's runs: a round at a time, each on fresh draws and with a fresh seed."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from bayes_io.arrays import Array, Rows
from bayes_io.decisions.goal import Goal
from bayes_io.exceptions import SearchWarning, SimulationError
from bayes_io.experiments.optimization.candidates import NOTHING_ALLOWED, Listed, Ranges
from bayes_io.options import check_outputs, listing
from bayes_io.results.record import Settings
from bayes_io.simulation.prepare import Prepared
from bayes_io.simulation.runner import Runner
from bayes_io.stats.linalg import one_thread
from bayes_io.stats.search.rounds import Round, Search, estimates
from bayes_io.warning_log import WarningLog, on_failure

T = TypeVar("T")
#: Each element of a bounded output gets a surrogate of its own.
_MOST_BOUNDS = 50
#: The search gives up if no candidate has given numbers in this many rounds.
_PATIENCE = 3
NOT_FINITE = "An output was NaN or infinite."


@dataclass(frozen=True)
class FinishedRound:
    candidates: dict[Any, Settings]
    points: Array
    #: For each point, its objective and then its excess over each bound; NaN if it failed.
    means: Array
    #: The draws that were run, as their own labels.
    chain: Rows
    draw: Rows
    #: With dims (chain, draw, replication, scenario, ...), and empty if every candidate failed.
    outputs: xr.Dataset
    #: What went wrong, by candidate.
    errors: dict[Any, str]


@dataclass
class Rounds:
    """Asks a search for candidates, has them run, and tells it their outputs."""

    runner: Runner
    search: Search
    prepared: Prepared
    candidates: Ranges | Listed
    goal: Goal
    #: The chance of each of the prepared draws, if they are weighted.
    chances: Array | None
    finished: list[FinishedRound] = field(default_factory=list)
    warnings: WarningLog = field(default_factory=lambda: WarningLog(show=()))

    def run(self, size: Round) -> None:
        number = len(self.finished) + 1
        rng = np.random.default_rng([self.runner.seed, number - 1, 3])

        def at_random() -> Array:
            seed = int(np.random.default_rng([self.runner.seed, number, 5]).integers(2**62))
            return self.candidates.search(None, seed).propose(size.candidates)[: size.candidates]

        points = self._choose(number, lambda: self.search.propose(size.candidates), at_random)
        candidates = self.candidates.scenarios(points)
        # A small space may hold fewer candidates than were asked for.
        rows, replications = self._draws(size.candidates * size.runs // len(points), rng)
        scenarios = [(name, self._constants(name, x)) for name, x in candidates.items()]
        batch = self.prepared.only(rows, replications).with_job(scenarios=scenarios)
        name, seed = f"round-{number}", int(rng.integers(2**62))
        outputs, errors = self.runner.run(batch, name, seed=seed, check=self._check_outputs)
        values = np.full((1, len(points), 1), np.nan)
        if outputs:
            values = self._values(outputs, candidates)
            values[:, [name in errors for name in candidates]] = np.nan
        for name, is_finite in zip(candidates, np.isfinite(values).all(axis=(0, 2)), strict=True):
            if not is_finite:
                errors.setdefault(name, NOT_FINITE)
        means, chain, draw = estimates(values, None), batch.rows.chain, batch.rows.draw
        self.finished.append(FinishedRound(candidates, points, means, chain, draw, outputs, errors))
        if number >= _PATIENCE:
            self.require_progress()
        self.ask(lambda: self.search.update(points, values), lambda: None)

    def finalists(self, count: int) -> Array:
        self.require_progress()
        return self._choose(
            "finalists", lambda: self.search.finalists(count), lambda: self._best_tried()[:count]
        )

    def ask(self, step: Callable[[], T], plain_step: Callable[[], T]) -> T:
        """Take a step of the search or, if its surrogate fails, one that needs no surrogate."""
        consequence = (
            "The search went on from the plain means of its runs, and may have missed the best. "
            "The figures of the finalists are sound. Rescale outputs that are huge or tiny."
        )
        with self.warnings, on_failure("The surrogate", consequence, SearchWarning), one_thread():
            return step()
        return plain_step()

    def require_progress(self) -> None:
        if all(len(x.errors) == len(x.candidates) for x in self.finished):
            name, cause = next(iter(self.finished[0].errors.items()))
            message = f"No candidate gave a usable result. The first was {name}. {cause}"
            raise SimulationError(message)

    def _choose(self, name: object, step: Callable[[], Array], plain: Callable[[], Array]) -> Array:
        key, are_valid = f"points-{name}", self.candidates.holds
        points = self.runner.remember(key, lambda: self.ask(step, plain), are_valid)
        if not len(points):
            raise ValueError(NOTHING_ALLOWED)
        return points.astype(float)

    def _constants(self, name: Any, settings: Settings) -> Settings:
        """Return all a candidate's constants, with any labelled ones as they were prepared."""
        prepared = self.prepared.job.scenarios
        return (
            dict(prepared)[name]
            if isinstance(self.candidates, Listed)
            else prepared[0][1] | settings
        )

    def _best_tried(self) -> Array:
        """Order the points that were tried by how far they break the bounds, and then by merit."""
        rounds = [x for x in self.finished if x.outputs]
        points, means = np.vstack([x.points for x in rounds]), np.vstack([x.means for x in rounds])
        points = points[np.lexsort((means[:, 0], np.maximum(means[:, 1:], 0).sum(axis=1)))]
        return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]

    def _draws(self, runs: int, rng: np.random.Generator) -> tuple[Rows, int]:
        """Pick draws at random. Each is run once, unless there are too few."""
        count = len(self.prepared.rows)
        replications = -(-runs // count)
        weighted = self.chances is not None
        return rng.choice(count, runs // replications, weighted, self.chances), replications

    def _values(self, outputs: xr.Dataset, candidates: dict[Any, Settings]) -> Array:
        """Return what a search takes: the objective to minimise, and each bound's excess."""
        shape = outputs.sizes["draw"] * outputs.sizes["replication"], len(candidates), -1

        def columns(name: Any) -> Array:
            if name in outputs:
                return outputs[name].values.reshape(shape).astype(float)
            return np.tile([[float(x[name])] for x in candidates.values()], (shape[0], 1, 1))

        values = [-self.goal.sign * columns(self.goal.name)]
        for bound in self.goal.bounds:
            if np.isfinite(bound.low):
                values.append(bound.low - columns(bound.name))
            if np.isfinite(bound.high):
                values.append(columns(bound.name) - bound.high)
        return np.concatenate(values, axis=2)

    def _check_outputs(self, shapes: dict[str, tuple[int, ...]]) -> None:
        """Name the objective, and raise unless it and the bounded outputs can be searched."""
        goal, each = self.goal, [constants for _, constants in self.prepared.job.scenarios]
        names = self.prepared.settings
        settings = [x for x in names if all(isinstance(c.get(x), numbers.Real) for c in each)]
        free = [x for x in shapes if x not in goal.bounded]
        if goal.name is None and len(free) != 1:
            raise ValueError(f"Pass var_name= with one of {listing([*shapes, *settings], 30)}.")
        name = free[0] if goal.name is None else goal.name
        check_outputs([x for x in (name, *goal.bounded) if x not in settings], shapes)
        if shapes.get(name):
            raise ValueError(f"The objective {name!r} is an array. Return one number, like a sum.")
        ends = [np.prod(shapes.get(x.name, ())) * np.isfinite([x.low, x.high]) for x in goal.bounds]
        if np.sum(ends) > _MOST_BOUNDS:
            raise ValueError(
                f"optimize takes at most {_MOST_BOUNDS} bounds, counting each element of an array. "
                "Bound a total, or the worst element."
            )
        self.goal = replace(goal, name=name)
