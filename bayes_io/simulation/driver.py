"""Running a prepared simulation: resume from a checkpoint, run the rest, and check the runs."""

import functools
import logging
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass, field, replace
from types import CodeType
from typing import Any

import xarray as xr

from bayes_io.exceptions import CheckpointError
from bayes_io.files import PathLike
from bayes_io.options import listing
from bayes_io.simulation.collect import Collector
from bayes_io.simulation.determinism import describe_noise, recording, repeatable
from bayes_io.simulation.global_random import isolated_from_dask, preserved
from bayes_io.simulation.parallel.blocks import block_length, cut
from bayes_io.simulation.parallel.checkpoint import Checkpoint
from bayes_io.simulation.parallel.executors import count_slots, execute, in_other_processes
from bayes_io.simulation.parallel.fingerprint import Fingerprint
from bayes_io.simulation.prepare import Prepared
from bayes_io.simulation.progress import Timer, progress_bar
from bayes_io.simulation.self_check import (
    RepeatOutcome,
    fresh_repeats,
    stored_repeats,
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
            digests = functools.partial(describe, prepared, length)
            store = Checkpoint(checkpoint, digests, prepared.job.seed, seed_given=seed_given)
            stack.callback(store.close)
            prepared = replace(prepared, job=replace(prepared.job, seed=store.seed))
        stack.enter_context(isolated_from_dask)
        stack.enter_context(preserved())
        session = _Session(slots, executor, length, store, progressbar, timed)
        collector = Collector(prepared)
        session.resume(collector)
        session.complete(collector)
        alike, ran = repeatable(collector), set[CodeType]()
        if self_check and not session.log.entries:
            with recording(ran) if len(alike) == len(collector.outputs.values) else nullcontext():
                collector = session.checked(collector)
        alike = [] if session.log.entries else alike
        attrs = describe_noise(collector, alike, ran, executor, may_rerun=self_check)
    return session.log.store(collector.dataset().assign_attrs(attrs)), prepared.job.seed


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


def describe(prepared: Prepared, length: int) -> dict[str, str]:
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
