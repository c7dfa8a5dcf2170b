"""Running a prepared simulation to its end."""

import functools
import logging
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import xarray as xr

from bayes_io.files import PathLike
from bayes_io.simulation.blocks import block_length, cut
from bayes_io.simulation.checkpoint import Checkpoint
from bayes_io.simulation.collect import Collector
from bayes_io.simulation.executors import count_slots, execute
from bayes_io.simulation.fingerprint import Fingerprint
from bayes_io.simulation.global_random import preserved
from bayes_io.simulation.prepare import Prepared
from bayes_io.simulation.progress import progress_bar

_log = logging.getLogger("bayes_io")


def run(
    prepared: Prepared,
    *,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    seed_given: bool = True,
    progressbar: bool = True,
) -> tuple[xr.Dataset, int]:
    """The outputs, with dims (chain, draw, replication, [scenario], ...), and the seed used."""
    slots = count_slots(prepared.job.form, workers, executor)
    length = block_length(prepared.job, prepared.rows, prepared.block_size, slots)
    with ExitStack() as stack:
        store = None
        if checkpoint is not None:
            describe = functools.partial(_describe, prepared, length)
            store = Checkpoint(checkpoint, describe, prepared.job.seed, seed_given=seed_given)
            stack.callback(store.close)
            prepared = replace(prepared, job=replace(prepared.job, seed=store.seed))
        job, collector = prepared.job, Collector(prepared)
        for finished in store.blocks() if store else ():
            collector.add(finished)
        runs = job.replications * len(job.scenarios)
        total, done = runs * len(prepared.rows), runs * int(collector.done.sum())
        if done:
            _log.info("Resuming from %s: %d of %d runs are done.", checkpoint, done, total)
        stack.enter_context(preserved())
        bar = stack.enter_context(progress_bar(total, done, progressbar))
        blocks = cut(prepared.rows, length, collector.done)
        for finished in stack.enter_context(closing(execute(job, blocks, slots, executor))):
            collector.add(finished)
            if store:
                store.store(finished)
            bar.update(runs * (finished.stop - finished.start))
    return collector.dataset(), job.seed


def _describe(prepared: Prepared, length: int) -> dict[str, str]:
    """Everything but the seed that the stored numbers depend on."""
    job, rows, fingerprint = prepared.job, prepared.rows, Fingerprint()
    fingerprint.add("the simulator's code", [job.function, job.form, job.name])
    fingerprint.add("the draws", [rows.chain, rows.draw, sorted(rows.values.items())])
    scenarios = [(name, sorted(constants.items())) for name, constants in job.scenarios]
    fingerprint.add("the constants or scenarios", scenarios)
    fingerprint.add("replications", job.replications)
    fingerprint.add("keep", job.keep)
    fingerprint.add("block_size", length if job.form == "vectorized" else None)
    return fingerprint.parts
