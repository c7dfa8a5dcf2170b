"""Running a prepared simulation: resume from a checkpoint, run the rest, and check the runs."""

import functools
import json
import logging
import numbers
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass, field, replace
from types import CodeType
from typing import Any

import xarray as xr

from bayes_io.exceptions import CheckpointError
from bayes_io.files import PathLike
from bayes_io.options import listing
from bayes_io.results.layout import DETERMINISTIC, NOISE_FREE, SETTINGS
from bayes_io.simulation.collect import Collector
from bayes_io.simulation.determinism import ignores_rng, names_randomness, recording, repeatable
from bayes_io.simulation.global_random import isolated_from_dask, preserved
from bayes_io.simulation.parallel.blocks import block_length, cut
from bayes_io.simulation.parallel.checkpoint import Checkpoint
from bayes_io.simulation.parallel.executors import count_slots, execute, in_other_processes
from bayes_io.simulation.parallel.fingerprint import Fingerprint
from bayes_io.simulation.prepare import Prepared
from bayes_io.simulation.progress import Timer, progress_bar
from bayes_io.simulation.self_check import (
    RepeatOutcome,
    deterministic_outputs,
    fresh_repeats,
    stored_repeats,
    unchanged_by_seed,
)
from bayes_io.warning_log import WarningLog

_log = logging.getLogger("bayes_io")


def run(
    prepared: Prepared,
    *,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    seed_given: bool = True,
    self_check: bool = True,
    progressbar: bool = True,
    timed: bool = False,
) -> tuple[xr.Dataset, int]:
    """Return the outputs, with dims (chain, draw, replication, [scenario], ...), and the seed used.

    Unless ``seed_given``, a checkpoint's own seed replaces the job's. If ``timed``, the user is
    told when the simulation will take long.
    """
    slots = count_slots(prepared.job.form, workers, executor)
    length = block_length(prepared.job, prepared.rows, prepared.block_size, slots)
    with ExitStack() as stack:
        store = None
        if checkpoint is not None:
            describe = functools.partial(_describe, prepared, length)
            store = Checkpoint(checkpoint, describe, prepared.job.seed, seed_given=seed_given)
            stack.callback(store.close)
            prepared = replace(prepared, job=replace(prepared.job, seed=store.seed))
        stack.enter_context(isolated_from_dask)
        stack.enter_context(preserved())
        session = _Session(slots, executor, length, store, progressbar, timed)
        collector = Collector(prepared)
        session.resume(collector)
        session.complete(collector)
        job, ran = prepared.job, set[CodeType]()
        # One replication shows nothing, so only a simulator that never reads rng may be noise-free.
        alike = repeatable(collector) if job.replications > 1 or ignores_rng(job.function) else []
        all_alike = len(alike) == len(collector.outputs.values)
        if self_check and not session.log.entries:
            with recording(ran) if all_alike else nullcontext():
                collector = session.checked(collector)
        if session.log.entries or (all_alike and names_randomness(job.function, ran)):
            alike = []
        if job.replications == 1 and alike:
            unchanged = (
                self_check
                and job.keep == "all"
                and unchanged_by_seed(collector, executor, alike) == alike
            )
            alike = alike if unchanged else []
        found = {NOISE_FREE: alike, SETTINGS: _repeated_settings(collector)}
        attrs = {key: json.dumps(names) for key, names in found.items() if names}
        single = job.replications == 1 and job.keep == "all"
        if self_check and single and len(job.scenarios) > 1:  # ``compare`` reads this
            attrs[DETERMINISTIC] = json.dumps(alike or deterministic_outputs(collector, executor))
    return session.log.store(collector.dataset().assign_attrs(attrs)), prepared.job.seed


def _repeated_settings(collector: Collector) -> list[str]:
    """Name the outputs that in every run equal one setting of that run's scenario."""
    job, found = collector.prepared.job, []
    settings = [own for _, own in job.scenarios]
    for key in settings[0] if len(settings) > 1 and job.keep == "all" else ():
        values = [own.get(key) for own in settings]
        if all(isinstance(x, numbers.Real) for x in values) and len(set(values)) > 1:
            outputs = collector.outputs.values.items()
            found += [
                name
                for name, x in outputs
                if x.ndim == 3 and (x[0] == values).all() and (x == values).all()
            ]
    return found


@dataclass(frozen=True)
class _Session:
    """The settings that the steps of one call of ``run`` share."""

    slots: int
    executor: Any
    #: The number of draws in a block.
    length: int
    store: Checkpoint | None
    progressbar: bool
    timed: bool
    log: WarningLog = field(default_factory=lambda: WarningLog(show=()))

    def resume(self, collector: Collector) -> None:
        """Load the stored blocks, and raise unless the simulator still reproduces them."""
        for finished in self.store.blocks() if self.store else ():
            collector.add(finished)
        if self.store is None or not collector.done.any():
            return
        repeats = stored_repeats(collector, self.length, self.executor, resuming=True)
        outcome = RepeatOutcome.of(repeats)
        unrepeatable = outcome.unrepeatable()
        if changed := [name for name in outcome.outputs if name not in unrepeatable]:
            raise CheckpointError(
                f"The checkpoint {self.store.folder} belongs to a different simulation: its runs, "
                f"made again, now give other values of {listing(changed, 5)}. Data, a file "
                "or a module that the simulator uses has changed, or it keeps state between runs. "
                "Restore it to resume, or give a new folder."
            )
        _log.info(
            "Resuming from %s: %d of %d draws are done.",
            *(self.store.folder, collector.done.sum(), len(collector.done)),
        )
        if unrepeatable:
            with self.log:
                outcome.warn(elsewhere=True)

    def complete(self, collector: Collector) -> None:
        """Run the draws that are not yet done."""
        job, rows = collector.prepared.job, collector.prepared.rows
        runs = job.replications * len(job.scenarios)
        todo = cut(rows, self.length, collector.done)
        timer = Timer(sum(map(len, todo)), runs, self.slots)
        if self.timed and job.form == "plain":  # other forms are fast, or depend on their blocks
            todo = timer.lead_in(todo)
        blocks = execute(job, todo, self.slots, self.executor)
        done = runs * int(collector.done.sum())
        with progress_bar(runs * len(rows), done, self.progressbar) as bar, closing(blocks):
            for finished in blocks:
                collector.add(finished)
                if self.store:
                    self.store.store(finished)
                if self.timed:
                    timer.add(finished)
                bar.update(runs * (finished.stop - finished.start))

    def checked(self, collector: Collector) -> Collector:
        """Repeat a few runs. If they differ, warn, or start again where seeding is the remedy."""
        prepared = collector.prepared
        repeats = stored_repeats(collector, self.length, self.executor)
        outcome = RepeatOutcome.of(repeats or fresh_repeats(collector, self.executor))
        if outcome.reset:
            with self.log:
                outcome.warn_of_reset(prepared.job.name)
        if not outcome.failed:
            return collector
        if not prepared.job.global_random.used and outcome.reads_global_generators():
            _log.info("The simulator copies a global generator. Starting again, with it seeded.")
            prepared.job.global_random.used = True  # in place, so that later calls are seeded too
            collector = Collector(prepared)
            self.complete(collector)
            return self.checked(collector)
        elsewhere = in_other_processes(prepared.job, self.slots, self.executor)
        with self.log:
            outcome.warn(elsewhere=elsewhere)
        return collector


def _describe(prepared: Prepared, length: int) -> dict[str, str]:
    """Return digests of everything but the seed that the stored numbers depend on."""
    job, rows, fingerprint = prepared.job, prepared.rows, Fingerprint()
    fingerprint.add("the simulator's code", [job.function, job.form, job.name])
    fingerprint.add("the draws", [rows.chain, rows.draw, sorted(rows.values.items())])
    scenarios = [(name, sorted(constants.items())) for name, constants in job.scenarios]
    fingerprint.add("the constants or scenarios", scenarios)
    fingerprint.add("replications", job.replications)
    fingerprint.add("keep", job.keep)
    fingerprint.add("block_size", length if job.form == "vectorized" else None)
    return fingerprint.parts
