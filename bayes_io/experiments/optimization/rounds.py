"""The search's runs: a round at a time, each on fresh draws and with a fresh seed."""

import json
import numbers
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_io.arrays import Array, Rows
from bayes_io.decisions.goal import Goal
from bayes_io.exceptions import SimulationError
from bayes_io.experiments.optimization.candidates import Listed, Ranges, Settings
from bayes_io.files import atomic_write
from bayes_io.options import listing
from bayes_io.simulation.driver import run
from bayes_io.simulation.prepare import Prepared
from bayes_io.stats.linalg import one_thread
from bayes_io.stats.search.rounds import Round, Search

#: Each element of a bounded output gets a surrogate of its own.
_MOST_BOUNDS = 50
#: The search gives up if no candidate has given numbers in this many rounds.
_PATIENCE = 3


@dataclass(frozen=True)
class Made:
    """One round's runs."""

    candidates: dict[Any, Settings]
    #: The draws that were run, as their own labels.
    chain: Rows
    draw: Rows
    #: With dims (chain, draw, replication, scenario, ...), and empty if every candidate failed.
    outputs: xr.Dataset
    #: What went wrong, by candidate.
    failures: dict[Any, str]

    @property
    def runs(self) -> int:
        return len(self.candidates) * len(self.draw) * self.outputs.sizes["replication"]


@dataclass
class Rounds:
    prepared: Prepared
    candidates: Ranges | Listed
    constants: Settings
    goal: Goal
    #: The chance of each of the prepared draws, if they are weighted.
    chances: Array | None
    folder: Path | None
    #: The keyword arguments that say where to run.
    where: dict[str, Any]
    made: list[Made] = field(default_factory=list)

    def run(self, search: Search, size: Round, *, self_check: bool) -> None:
        points = self.remembered(len(self.made) + 1, lambda: search.propose(size.candidates))
        candidates = self.candidates.scenarios(points)
        rng = np.random.default_rng([self.prepared.job.seed, len(self.made), 3])
        # A small space may hold fewer candidates than were asked for.
        rows, replications = self._draws(size.candidates * size.runs // len(points), rng)
        part = self.prepared.only(rows, replications)
        job = replace(
            part.job,
            scenarios=[(name, self.constants | own) for name, own in candidates.items()],
            seed=int(rng.integers(2**62)),
        )
        folder = self.folder and self.folder / f"round-{len(self.made) + 1}"
        options: dict[str, Any] = {
            "checkpoint": folder,
            "self_check": self_check,
            "progressbar": False,
        }
        outputs, failures = without_failures(
            run(replace(part, job=job), **options, **self.where)[0]
        )
        values = (
            self._values(outputs, candidates) if outputs else np.full((1, len(points), 1), np.nan)
        )
        for name, own in zip(candidates, np.moveaxis(values, 1, 0), strict=True):
            if not np.isfinite(own).all():
                failures.setdefault(name, "An output was NaN or infinite.")
        self.made.append(Made(candidates, part.rows.chain, part.rows.draw, outputs, failures))
        if len(self.made) >= _PATIENCE:
            self.require_progress()
        with one_thread():
            search.update(points, values)

    def run_finalists(self, final: Prepared) -> xr.Dataset:
        job = replace(final.job, global_random=self.prepared.job.global_random)
        folder = self.folder and self.folder / "finalists"
        options: dict[str, Any] = {"checkpoint": folder, "self_check": False, "progressbar": False}
        return run(replace(final, job=job), **options, **self.where)[0]

    def require_progress(self) -> None:
        if all(len(x.failures) == len(x.candidates) for x in self.made):
            name, cause = next(iter(self.made[0].failures.items()))
            raise SimulationError(
                f"No candidate gave a usable result. The first was {name}. {cause}"
            )

    def remembered(self, name: object, choose: Callable[[], Array]) -> Array:
        """Store the chosen points, since another machine could break a near tie the other way."""
        file = self.folder and self.folder / f"points-{name}.json"
        if file is not None:
            with suppress(OSError, ValueError):
                return np.array(json.loads(file.read_text()), float)
        with one_thread():
            points = choose()
        if not len(points):
            raise ValueError(NOTHING_ALLOWED)
        if file is not None:
            with atomic_write(file) as partial:
                partial.write_text(json.dumps(points.tolist()))
        return points

    def _draws(self, runs: int, rng: np.random.Generator) -> tuple[Rows, int]:
        """Pick draws at random. Each is run once, unless there are too few."""
        count = len(self.prepared.rows)
        replications = -(-runs // count)
        weighted = self.chances is not None
        return rng.choice(count, runs // replications, weighted, self.chances), replications

    def _values(self, outputs: xr.Dataset, candidates: dict[Any, Settings]) -> Array:
        """Return what a search takes: the objective to minimise, and each bound's excess."""
        self.goal = replace(self.goal, name=_objective(self.goal, outputs, candidates))
        shape = outputs.sizes["draw"] * outputs.sizes["replication"], len(candidates), -1

        def columns(name: Any) -> Array:
            if name in outputs:
                return outputs[name].values.reshape(shape).astype(float)
            return np.tile([[float(own[name])] for own in candidates.values()], (shape[0], 1, 1))

        found = [-self.goal.sign * columns(self.goal.name)]
        for bound in self.goal.bounds:
            values = columns(bound.name)
            found += [bound.low - values] * bool(np.isfinite(bound.low))
            found += [values - bound.high] * bool(np.isfinite(bound.high))
        if (values := np.concatenate(found, axis=2)).shape[2] > 1 + _MOST_BOUNDS:
            raise ValueError(
                f"optimize takes at most {_MOST_BOUNDS} bounds, counting each element of an array. "
                "Bound a total, or the worst element."
            )
        return values


NOTHING_ALLOWED = (
    "The rule where= refused nearly all the settings that were tried. Narrow the ranges to what it "
    "allows. If it fixes a total, leave one setting out, and compute that in the simulator."
)


def without_failures(outputs: xr.Dataset) -> tuple[xr.Dataset, dict[Any, str]]:
    """Set the runs of the scenarios that raised an error to NaN, and return each one's error."""
    labels = outputs["scenario"].values.tolist()
    errors = {labels[int(i)]: x for i, x in json.loads(outputs.attrs.pop("failures", "{}")).items()}
    return outputs.where(
        ~outputs["scenario"].isin(list(errors))
    ) if errors and outputs else outputs, errors


def _objective(goal: Goal, outputs: xr.Dataset, candidates: dict[Any, Settings]) -> str:
    """Return the objective's name, and raise unless it and the bounded outputs exist."""
    each = list(candidates.values())
    settings = [x for x in each[0] if all(isinstance(own.get(x), numbers.Real) for own in each)]
    free = [str(x) for x in outputs if x not in goal.bounded]
    if goal.name is None and len(free) != 1:
        raise ValueError(f"Pass var_name= with one of {listing([*outputs, *settings], 30)}.")
    name = free[0] if goal.name is None else goal.name
    if unknown := [x for x in (name, *goal.bounded) if x not in outputs and x not in settings]:
        raise ValueError(
            f"There is no output {listing(unknown)}. The outputs are {listing(outputs, 100)}."
        )
    if name in outputs and outputs[name].ndim > 4:
        raise ValueError(
            f"The objective {name!r} is an array. Return one number, such as its total."
        )
    return name
