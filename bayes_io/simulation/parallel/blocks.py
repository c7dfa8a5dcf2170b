"""Cutting the draws into blocks, and running one block."""

import itertools
import time
from dataclasses import dataclass, field, replace

import numpy as np

from bayes_io.arrays import Mask
from bayes_io.simulation.forecast_runs import ScenarioRunner, WithForecast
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
    #: The positions of the scenarios that the outputs hold.
    scenarios: list[int]
    outputs: Outputs
    #: With ``keep="moments"``, how many values of each output were NaN or infinite.
    non_finite: dict[str, int] = field(default_factory=dict)
    #: How long it took; 0 if it was loaded from a checkpoint.
    seconds: float = 0.0
    #: For a tolerant job, the error of each scenario that failed, by its position.
    errors: dict[int, str] = field(default_factory=dict)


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


def cut(rows: Block, length: int, done: Mask, slots: int) -> list[Block]:
    """Cut the runs that are not ``done``, by draw and scenario, into blocks of ``length`` draws.

    If that would leave some of the ``slots`` idle, each scenario gets blocks of its own.
    """
    edges = [0, *(np.flatnonzero((done[1:] != done[:-1]).any(axis=1)) + 1).tolist(), len(done)]
    blocks = [
        replace(rows.part(start, min(start + length, stop)), scenarios=missing)
        for first, stop in itertools.pairwise(edges)
        if (missing := np.flatnonzero(~done[first]).tolist())
        for start in range(first, stop, length)
    ]
    if len(blocks) >= slots:
        return blocks
    return [replace(block, scenarios=[i]) for block in blocks for i in block.scenarios or ()]


def scenario_runner(job: Job) -> ScenarioRunner:
    """Return a function that runs the scenarios of one block, one in each call."""
    run: ScenarioRunner = run_vectorized if job.form == "vectorized" else run_plain
    if job.form == "compiled":
        from bayes_io.simulation.compiling.jit import run_compiled

        run = run_compiled
    return run if job.forecast is None else WithForecast(run)


def run_block(job: Job, block: Block, replications: range | None = None) -> Finished:
    """Run a block's scenarios on its draws, by default with every replication."""
    replications = replications or range(job.replications)
    parts: list[Outputs] = []
    finished = Finished(block.start, block.start + len(block), [], Outputs({}))
    started, run = time.perf_counter(), scenario_runner(job)
    for i in block.scenarios or range(len(job.scenarios)):
        scenario, constants = job.scenarios[i]
        try:
            parts.append(run(job, block, constants, replications))
        except RunFailure as failure:
            cause = failure.__cause__
            error = job.error(block, scenario, failure, cause)
            if not job.tolerant:
                raise error from cause
            finished.errors[i] = str(error)
        else:
            job.require_alike(parts[-1], parts[0], block, scenario)
            finished.scenarios.append(i)
    first = parts[0] if parts else Outputs({})
    finished.seconds, finished.outputs.axes = time.perf_counter() - started, first.axes
    for name in first.values:
        each = [part.values[name] for part in parts]
        runs = np.stack(each, axis=1) if len(each) > 1 else each[0][:, None]
        runs = runs.reshape(len(block), len(replications), *runs.shape[1:])
        if job.keep == "moments":
            finished.non_finite[name] = int(runs.size - np.count_nonzero(np.isfinite(runs)))
            moments = draw_moments(runs.reshape(*runs.shape[:2], -1))
            stacked = np.stack([moments.mean, moments.variance], axis=1)
            runs = stacked.reshape(len(block), 2, *runs.shape[2:])
        finished.outputs.values[name] = runs
    return finished
