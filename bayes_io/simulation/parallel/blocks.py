"""Cutting the draws into blocks, and running one block."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_io.arrays import Mask
from bayes_io.simulation.job import Block, Job, RunFailure
from bayes_io.simulation.outputs import Outputs
from bayes_io.simulation.plain import run_plain
from bayes_io.simulation.vector import run_vectorized
from bayes_io.stats.monte_carlo.moments import draw_moments


@dataclass
class Finished:
    """A block's outputs, of shape (draws, replication or moment, scenario, ...)."""

    start: int
    stop: int
    outputs: Outputs
    #: With ``keep="moments"``, how many values of each output were NaN or infinite.
    non_finite: dict[str, int] = field(default_factory=dict)
    #: How long it took; 0 if it was loaded from a checkpoint.
    seconds: float = 0.0
    #: For a tolerant job, the errors by scenario's position. Those scenarios' outputs mean nothing.
    failures: dict[int, str] = field(default_factory=dict)


def block_length(job: Job, rows: Block, block_size: int | None, slots: int) -> int:
    """Return the number of draws in a block.

    A vectorized simulator's results depend on it, so there it must not depend on ``slots``, the
    number of workers. Other blocks are small enough to balance the load and to lose little in a
    crash.
    """
    runs = len(rows) * job.replications
    if block_size is None and job.form == "vectorized":
        width = sum(value[0].size for value in rows.values.values())
        block_size = min(2**14, 2**20 // max(width, 1), max(2**10, runs // 16))
    elif block_size is None and job.form == "compiled":
        block_size = min(runs // (5 * slots), 2**17)
    elif block_size is None:
        block_size = min(runs // max(100, 16 * slots), 2**11)
    return max(1, block_size // job.replications)


def cut(rows: Block, length: int, done: Mask) -> list[Block]:
    """Cut the draws that are not yet done into blocks of at most ``length``."""
    edges = np.flatnonzero(np.diff(done, prepend=True, append=True)).reshape(-1, 2).tolist()
    return [
        rows.part(start, min(start + length, stop))
        for first, stop in edges
        for start in range(first, stop, length)
    ]


def runner(form: str) -> Callable[[Job, Block, dict[str, Any], range], Outputs]:
    """Return the function that runs one scenario on a block, for this form of simulator."""
    if form == "compiled":
        from bayes_io.simulation.compiling.jit import run_compiled

        return run_compiled
    return run_vectorized if form == "vectorized" else run_plain


def run_block(job: Job, block: Block, replications: range | None = None) -> Finished:
    """Run every scenario on a block's draws, by default with every replication."""
    replications = replications or range(job.replications)
    parts: dict[int, Outputs] = {}
    finished = Finished(block.start, block.start + len(block), Outputs({}))
    started = time.perf_counter()
    for i, (scenario, constants) in enumerate(job.scenarios):
        try:
            parts[i] = runner(job.form)(job, block, constants, replications)
        except RunFailure as failure:
            cause = failure.__cause__
            error = job.error(block, scenario, cause, failure.run, failure.remark)
            if not job.tolerant:
                raise error from cause
            finished.failures[i] = str(error)
        else:
            job.require_alike(parts[i], next(iter(parts.values())), block, scenario)
    first = next(iter(parts.values()), Outputs({}))
    finished.seconds, finished.outputs.axes = time.perf_counter() - started, first.axes
    for name in first.values:
        each = [parts.get(i, first).values[name] for i in range(len(job.scenarios))]
        runs = np.stack(each, axis=1) if len(each) > 1 else each[0][:, None]
        runs = runs.reshape(len(block), len(replications), *runs.shape[1:])
        if job.keep == "moments":
            finished.non_finite[name] = int(runs.size - np.count_nonzero(np.isfinite(runs)))
            moments = draw_moments(runs.reshape(*runs.shape[:2], -1))
            stacked = np.stack([moments.mean, moments.variance], axis=1)
            runs = stacked.reshape(len(block), 2, *runs.shape[2:])
        finished.outputs.values[name] = runs
    return finished
