"""The self-check: a few runs are repeated, and must give the same outputs as before.

That finds what inspecting a simulator's code cannot: state kept between runs, a generator that is
not seeded, and, on resuming, a change to anything that the runs depend on. The repeats are made in
the calling process, last run first, and with the global generators seeded. How many runs to repeat,
and which, are our own heuristics.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayes_io.exceptions import RepeatabilityWarning, SimulationError
from bayes_io.options import listing
from bayes_io.simulation.collect import Collector
from bayes_io.simulation.global_random import GlobalRandom, reset_generators
from bayes_io.simulation.job import Block, Job
from bayes_io.simulation.parallel.blocks import run_block
from bayes_io.simulation.parallel.executors import run_on
from bayes_io.simulation.reseeding import global_states, reset_generators_in
from bayes_io.warning_log import warn

#: One run in ``_ONE_IN`` is repeated, within these limits. On resuming, twice ``_MOST`` are.
FEWEST_REPEATS, _MOST, _ONE_IN = 4, 8, 200
#: Stored moments and vectorized blocks can only be repeated whole. This caps their share of runs.
_AFFORDABLE = 0.02
#: Another processor or library may round differently.
_TOLERANCE = 1e-9

Values = dict[str, np.ndarray]


@dataclass(frozen=True)
class Repeat:
    """Some runs of one scenario, and their outputs as ``run_block`` gave them."""

    job: Job
    block: Block
    replications: range
    before: Values
    #: The user's executor, for a simulator that needs what only its workers have.
    executor: Any
    #: What the repeats have raised.
    errors: list[str] = field(default_factory=list)

    def make(self, *, seeded: bool = True) -> Values:
        """Repeat the runs in this process or, if they fail here, on the user's executor."""
        job = replace(self.job, global_random=GlobalRandom(seeded))
        try:
            return run_block(job, self.block, self.replications).outputs.values
        except SimulationError:
            if self.executor is None:
                raise
        (finished,) = run_on(self.executor, job, [self.block], self.replications)
        return finished.outputs.values

    def again(self, *, seeded: bool = True) -> Values:
        """Repeat the runs, and return no outputs if the simulator now fails."""
        try:
            return self.make(seeded=seeded)
        except SimulationError as error:
            self.errors.append(str(error).partition("\n")[0])
            return {}

    def differing(self, now: Values, before: Values | None = None) -> list[str]:
        """Name the outputs that differ from ``before``, which defaults to the first results."""
        before = self.before if before is None else before
        return [name for name in before | now if not _same(before.get(name), now.get(name))]


def _same(a: np.ndarray | None, b: np.ndarray | None) -> bool:
    if a is None or b is None or a.shape != b.shape:
        return False
    a, b = a.astype(float), b.astype(float)
    # An element that cancels to nearly 0 is judged against the largest one, not against itself.
    floor = 1e-6 * _TOLERANCE * np.abs(a[np.isfinite(a)]).max(initial=0)
    return bool(np.allclose(a, b, rtol=_TOLERANCE, atol=floor, equal_nan=True))


def stored_repeats(
    collector: Collector, length: int, executor: Any, *, resuming: bool = False
) -> list[Repeat]:
    """Choose finished runs to repeat. The list is empty if none is cheap enough.

    ``length`` is the number of draws in one call of a vectorized simulator.
    """
    job, rows, kept = collector.prepared.job, collector.prepared.rows, collector.outputs.values
    runs = int(collector.done.any(axis=1).sum()) * job.replications * len(job.scenarios)
    count = 2 * _MOST if resuming else int(np.clip(runs // _ONE_IN, FEWEST_REPEATS, _MOST))
    whole = job.form == "vectorized" or job.keep == "moments"
    width = min(length, len(rows)) if job.form == "vectorized" else 1
    if whole:
        count = min(count, int(max(count, _AFFORDABLE * runs) // (width * job.replications)))
    count = max(min(count, runs), len(job.scenarios) * resuming)
    repeats = {}
    for row, replication, scenario in _picks(collector, count) if kept else ():
        if scenario in collector.errors or not collector.done[row, scenario]:
            continue
        start, span = row - row % width, range(job.replications)
        stored = slice(None) if whole else slice(replication, replication + 1)
        where = slice(start, start + width), stored, slice(scenario, scenario + 1)
        repeats[start, stored.start or 0, scenario] = Repeat(
            replace(job, scenarios=[job.scenarios[scenario]]),
            rows.part(start, start + width),
            span[stored],
            {name: values[where] for name, values in kept.items()},
            executor,
        )
    return [repeats[key] for key in sorted(repeats, reverse=True)]


def _picks(collector: Collector, count: int) -> Iterator[tuple[int, int, int]]:
    """Yield (row, replication, scenario) for evenly spread runs, then for extreme outputs.

    The extremes matter for rare events: two unrelated runs may well agree that one did not happen,
    but hardly that it did.
    """
    job, done = collector.prepared.job, np.flatnonzero(collector.done.any(axis=1))
    outputs = list(collector.outputs.values.values())
    extremes = min(count // 2, 2 * len(outputs), max(count - len(job.scenarios), 0))
    even = count - extremes
    for i, position in enumerate(np.linspace(len(done) - 1, 0, even).astype(int)):
        yield int(done[position]), i % job.replications, -(i + 1) % len(job.scenarios)
    some = done[:: 1 + len(done) * outputs[0][0].size // 2**15]
    for i in range(extremes):
        values = outputs[i // 2][some]
        with np.errstate(invalid="ignore", over="ignore"):
            totals = values.reshape(*values.shape[:3], -1).sum(axis=3, dtype=float)
        index = np.unravel_index((np.argmin if i % 2 else np.argmax)(totals), totals.shape)
        yield int(some[index[0]]), int(index[1]), int(index[2])


def most_repeats(form: str, draws: int, scenarios: int) -> int:
    """Return the most runs that the self-check adds to a sound job with one replication."""
    runs = draws * scenarios
    stored = int(np.clip(runs // _ONE_IN, FEWEST_REPEATS, _MOST))
    if form != "vectorized":
        return stored
    return max(stored, int(_AFFORDABLE * runs), 2 * draws if draws <= 2 * _MOST else 8 * _MOST)


def fresh_repeats(collector: Collector, executor: Any) -> list[Repeat]:
    """Make a few new runs to repeat, for when the stored ones would cost too much."""
    job, rows = collector.prepared.job, collector.prepared.rows
    sound = [x for i, x in enumerate(job.scenarios) if i not in collector.errors]
    job = replace(job, keep="all", scenarios=sound[-1:], draws=1)
    width = 2 * _MOST if job.form == "vectorized" else 1
    starts = dict.fromkeys([0, max(len(rows) - width, 0)])
    repeats = [Repeat(job, rows.part(i, i + width), range(1), {}, executor) for i in starts]
    return [replace(repeat, before=repeat.again()) for repeat in repeats][::-1]


@dataclass(frozen=True)
class RepeatOutcome:
    """The outcome of ``count`` repeats."""

    count: int
    #: The repeats that differed, each with what it gave this time.
    failed: list[tuple[Repeat, Values]]
    #: The global generators that the runs set to one fixed seed.
    reset: list[str]

    @classmethod
    def of(cls, repeats: list[Repeat]) -> "RepeatOutcome":
        made, ends = [], {}
        for repeat in repeats:
            made.append((repeat, repeat.again()))
            if repeat.job.form != "compiled":  # scenarios share their seeds, so one of each run
                ends[repeat.block.start, repeat.replications[-1]] = global_states()
        failed = [(repeat, now) for repeat, now in made if repeat.differing(now)]
        return cls(len(made), failed, reset_generators_in(list(ends.values())))

    def warn_of_reset(self, name: str) -> None:
        warn(
            f"Every run of {name!r} sets {' and '.join(self.reset)} to the same seed, so the runs "
            "share those random numbers. The mean may be far off, and the intervals too narrow. "
            "Set no seed. If a library sets one, as salabim does by default, give it one from "
            "rng, as in Environment(random_seed=int(rng.integers(2**32))).",
            RepeatabilityWarning,
        )

    @property
    def outputs(self) -> list[str]:
        return list(dict.fromkeys(x for repeat, now in self.failed for x in repeat.differing(now)))

    def unrepeatable(self) -> set[str]:
        """Name the outputs that differ yet again on a third try, such as timings.

        These are no evidence that the simulator has changed. If it fails, its error is raised here.
        """
        return {x for repeat, now in self.failed for x in repeat.differing(repeat.make(), now)}

    def reads_global_generators(self) -> bool:
        """Whether the simulator reads a global generator without advancing it, as by copying it.

        ``GlobalRandom`` cannot detect that, so the runs were not seeded.
        """
        repeat, now = self.failed[0]
        if repeat.differing(repeat.again(), now):
            return False
        reset_generators()
        return bool(repeat.differing(repeat.again(seeded=False), now))

    def warn(self, *, elsewhere: bool) -> None:
        """Warn that runs did not repeat. ``elsewhere`` says that other processes made them."""
        repeat, now = self.failed[0]
        what = f"gave other values of {listing(self.outputs, 5)}" if now else "failed"
        cause = "So" if now else f"{repeat.errors[0]} Unless that was a passing outage,"
        message = (
            f"When {self.count} runs of {repeat.job.name!r} were made again, "
            f"{len(self.failed)} {what}, as at draw {repeat.block.draw[0]} of chain "
            f"{repeat.block.chain[0]}. {cause} the runs may depend on each other or be copies, "
            "and the intervals be far too narrow. Either it keeps state between runs: build the "
            "model afresh inside the function. Or it uses a generator that is not seeded, such as "
            "one of its own, or np.random in a Numba helper: take random numbers from rng. "
        )
        if elsewhere:
            message += "Or it depends on its process, as the order of a set of strings does. "
        message += "If the output is meant to vary, as a timing is, pass self_check=False."
        warn(message, RepeatabilityWarning)


def deterministic_outputs(collector: Collector, executor: Any) -> list[str]:
    """Name the outputs that do not change with the seed, on a few draws.

    A single replication cannot show that by itself. An output with few possible values could agree
    by chance, so in each scenario it must take at least three values on those draws, or be
    constant.
    """
    kept, picks = collector.outputs.values, _spread(collector)

    def informative(values: np.ndarray) -> bool:
        return len(np.unique(values[picks], axis=0)) >= 3 or bool((values == values[0]).all())

    names = [name for name, x in kept.items() if all(map(informative, np.moveaxis(x, 2, 0)))]
    return unchanged_by_seed(collector, executor, names)


def _spread(collector: Collector) -> np.ndarray:
    return np.unique(np.linspace(0, len(collector.prepared.rows) - 1, _MOST).astype(int))


def unchanged_by_seed(collector: Collector, executor: Any, names: list[str]) -> list[str]:
    """Return those of the outputs that another seed leaves as they were, on a few draws."""
    job, rows, kept = collector.prepared.job, collector.prepared.rows, collector.outputs.values
    reseeded = replace(job, seed=job.seed + 1)
    for row in _spread(collector):
        if names:
            before = {name: kept[name][row : row + 1] for name in names}
            now = Repeat(reseeded, rows.part(row, row + 1), range(1), before, executor).again()
            names = [name for name in names if _same(before[name], now.get(name))]
    return names
