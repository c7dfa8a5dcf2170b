"""The one runner under every study.

A study asks for batches of runs, and is told their outputs. The runner owns all that lasts from one
batch to the next: the seed, the workers, the checkpoint, the self-check, progress and the budget.
"""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass, field, replace
from types import CodeType
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from bayes_io.exceptions import CheckpointError
from bayes_io.files import PathLike
from bayes_io.options import Seed, listing, resolve_seed, seed_attribute
from bayes_io.simulation.collect import Collector, OutputCheck
from bayes_io.simulation.determinism import describe_noise, recording, repeatable
from bayes_io.simulation.global_random import GlobalRandom, isolated_from_dask, preserved
from bayes_io.simulation.job import Block
from bayes_io.simulation.parallel.blocks import block_length, cut
from bayes_io.simulation.parallel.checkpoint import BlockStore, Checkpoint
from bayes_io.simulation.parallel.executors import Workers
from bayes_io.simulation.parallel.fingerprint import digests
from bayes_io.simulation.prepare import Prepared
from bayes_io.simulation.progress import Timer, progress_bar
from bayes_io.simulation.self_check import RepeatOutcome, fresh_repeats, stored_repeats
from bayes_io.warning_log import WarningLog

_log = logging.getLogger("bayes_io")


class Batch(NamedTuple):
    #: With dims (chain, draw, replication, [scenario], ...), and empty if every scenario failed.
    outputs: xr.Dataset
    #: For a tolerant job, the first error of each scenario that failed. Its outputs are NaN.
    errors: dict[Any, str]


@dataclass
class Runner:
    """Makes a study's runs inside a ``with`` block. The options are those of ``simulate``."""

    random_seed: Seed
    workers: int | None
    executor: Any
    checkpoint: PathLike | None
    self_check: bool
    progressbar: bool
    #: The most runs that the study may ask for, over all its scenarios.
    budget: int
    #: Whether the study will ask for about that many, or may stop long before.
    spends_budget: bool = True
    #: The runs asked for so far, and the time that they took.
    spent: int = field(default=0, init=False)
    seconds: float = field(default=0.0, init=False)

    def __enter__(self) -> Self:
        self._workers = Workers(self.workers, self.executor, self.budget)
        self.seed = resolve_seed(self.random_seed)
        self._checkpoint = None if self.checkpoint is None else Checkpoint(self.checkpoint)
        #: Until this is set, a seed that the checkpoint holds replaces the one that was made up.
        self._seed_is_fixed = self.random_seed is not None
        if self._checkpoint and not self._seed_is_fixed:
            self.seed = self._checkpoint.stored_seed(default=self.seed)
        self._global_random, self._warnings = GlobalRandom(), WarningLog(show=())
        self._has_checked_runs = self._has_checked_checkpoint = False
        self._timer, self._bar = Timer(), progress_bar(self.budget, self.progressbar)
        self._loaded, self._cleanup = 0, ExitStack()
        for resource in filter(None, [self._checkpoint, self._workers]):
            self._cleanup.callback(resource.close)
        self._cleanup.callback(self._bar.close)
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def attrs(self) -> dict[str, Any]:
        """Return what a result records of its runner."""
        return {"random_seed": seed_attribute(self.seed), "seconds": self.seconds}

    def claim(self, prepared: Prepared, plan: Mapping[str, Any]) -> None:
        """Tie the whole checkpoint to a simulator and a ``plan``, before the first batch."""
        self._open("", prepared, prepared.block_size or 0, None, plan)

    def remember(
        self, name: str, choose: Callable[[], np.ndarray], is_valid: Callable[[np.ndarray], Any]
    ) -> np.ndarray:
        """Choose what the next batch will run, unless the checkpoint has runs of an earlier choice.

        Another machine could break a near tie the other way, and those runs would be lost.
        """
        return self._checkpoint.remember(name, choose, is_valid) if self._checkpoint else choose()

    def run(
        self,
        prepared: Prepared,
        name: str = "",
        *,
        seed: int | None = None,
        check: OutputCheck | None = None,
    ) -> Batch:
        """Make a batch of runs, or load them. A study with several batches names each.

        A batch has the study's random numbers unless it has a ``seed`` of its own. ``check`` is
        given the outputs' shapes after the first few runs, and may raise.
        """
        started, self.spent = time.perf_counter(), self.spent + prepared.runs
        if self.spent > self.budget:
            raise RuntimeError(f"A study asked for {self.spent:,} runs of its {self.budget:,}.")
        self._bar.total = self.budget if self.spends_budget else self.spent
        slots = self._workers.slots(prepared.job.form)
        length = block_length(prepared.job, prepared.rows, prepared.block_size, slots)
        store = self._open(name, prepared, length, seed, {})
        seed = self.seed if seed is None else seed
        if prepared.job.costly:  # to find out whether it needs seeding could repeat a run
            self._global_random.used = True
        prepared = prepared.with_job(seed=seed, global_random=self._global_random)
        collector = Collector(prepared, check)
        with isolated_from_dask, preserved():
            if store:
                self._resume(collector, store, length)
            self._complete(collector, store, length)
            alike, code_that_ran = repeatable(collector), set[CodeType]()
            if self.self_check and collector.outputs.values and not self._has_checked_runs:
                is_noise_free = len(alike) == len(collector.outputs.values)
                with recording(code_that_ran) if is_noise_free else nullcontext():
                    collector = self._checked(collector, store, length)
                self._has_checked_runs = True
            alike = [] if self._warnings.entries else alike
            may_rerun = self.self_check and self.spent == prepared.runs
            noise = describe_noise(collector, alike, code_that_ran, self.executor, may_rerun)
        if self._checkpoint and store:
            self._checkpoint.note_errors(store, collector.errors)
        self._bar.update(max(self.spent - self._bar.n, 0))
        self.seconds += time.perf_counter() - started
        outputs = self._warnings.store(collector.dataset().assign_attrs(noise))
        return Batch(outputs, collector.errors_by_scenario())

    def _open(
        self, name: str, prepared: Prepared, length: int, seed: int | None, plan: Mapping[str, Any]
    ) -> BlockStore | None:
        """Open a folder of the checkpoint, and raise if it belongs to another simulation."""
        if self._checkpoint is None:
            return None
        store = self._checkpoint.open(
            name,
            lambda with_code: digests(prepared.job, prepared.rows, length, plan, with_code),
            self.seed if seed is None else seed,
            seed_given=self._seed_is_fixed,
        )
        if not self._seed_is_fixed:
            self.seed, self._seed_is_fixed = store.seed, True
        return store

    def _resume(self, collector: Collector, store: BlockStore, length: int) -> None:
        """Load the stored blocks. Once in a study, test that the simulator still gives them."""
        for finished in store.blocks():
            collector.add(finished)
        self._loaded += (runs := int(collector.done.sum()) * collector.prepared.job.replications)
        self._bar.update(runs)
        is_costly = collector.prepared.job.costly
        if self._has_checked_checkpoint or is_costly or not collector.done.any():
            return
        outcome = RepeatOutcome.of(stored_repeats(collector, length, self.executor, resuming=True))
        unrepeatable = outcome.unrepeatable()
        if changed := [name for name in outcome.outputs if name not in unrepeatable]:
            raise CheckpointError(
                f"The checkpoint {self.checkpoint} belongs to a different simulation: its runs, "
                f"made again, now give other values of {listing(changed, 5)}. Data, a file "
                "or a module that the simulator uses has changed, or it keeps state between runs. "
                "Restore it to resume, or give a new folder."
            )
        done, total = collector.done.all(axis=1).sum(), len(collector.done)
        _log.info("Resuming from %s: %d of %d draws are done.", store.folder, done, total)
        self._has_checked_checkpoint = True
        if unrepeatable:
            self._has_checked_runs = True
            with self._warnings:
                outcome.warn(elsewhere=True)

    def _complete(self, collector: Collector, store: BlockStore | None, length: int) -> None:
        """Make the runs that are not yet done."""
        job, rows = collector.prepared.job, collector.prepared.rows
        slots = self._workers.slots(job.form)
        blocks = cut(rows, length, collector.done, len(rows) + 1 if job.costly else slots)
        if job.form == "plain":  # other forms are fast, or depend on their blocks
            blocks = self._timer.lead_in(blocks, slots)

        keeps_blocks = store or collector.prepared.block_size or job.costly
        may_merge = job.form == "plain" and slots == 1 and not keeps_blocks

        def still_needed() -> Iterator[Block]:
            for block in self._timer.merged(blocks, rows, job) if may_merge else blocks:
                if scenarios := [i for i in block.scenarios or () if i not in collector.errors]:
                    yield replace(block, scenarios=scenarios)

        with closing(self._workers.execute(job, still_needed())) as results:
            for finished in results if blocks else ():
                collector.add(finished)
                if self._checkpoint and store and finished.scenarios:
                    is_whole = len(finished.scenarios) == len(job.scenarios)
                    self._checkpoint.store(store, finished, is_whole)
                runs = (finished.stop - finished.start) * job.replications * len(finished.scenarios)
                self._timer.add(finished.seconds, runs, self._bar.total - self._loaded, slots)
                self._bar.update(runs)

    def _checked(self, collector: Collector, store: BlockStore | None, length: int) -> Collector:
        """Repeat a few runs. If they differ, warn, or start again where seeding is the remedy."""
        job = collector.prepared.job
        repeats = stored_repeats(collector, length, self.executor)
        outcome = RepeatOutcome.of(repeats or fresh_repeats(collector, self.executor))
        if outcome.reset:
            with self._warnings:
                outcome.warn_of_reset(job.name)
        if not outcome.failed:
            return collector
        if not self._global_random.used and outcome.reads_global_generators():
            _log.info("The simulator copies a global generator. Starting again, with it seeded.")
            self._global_random.used = True
            collector = Collector(collector.prepared)
            self._complete(collector, store, length)
            return self._checked(collector, store, length)
        with self._warnings:
            outcome.warn(elsewhere=self._workers.are_processes(job.form))
        return collector
