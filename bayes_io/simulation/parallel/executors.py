"""Running blocks in this thread, on threads, on processes, or through the user's executor."""

import concurrent.futures as cf
import functools
import io
import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import threading
import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayes_io.exceptions import SimulationError
from bayes_io.options import check_count
from bayes_io.simulation.global_random import Pickler, isolated_from_dask
from bayes_io.simulation.job import Block, Job
from bayes_io.simulation.parallel.blocks import Finished, run_block

#: Windows cannot wait on more worker processes than this.
_MOST_ON_WINDOWS = 61
#: A larger job reaches our own workers through a file, and not with each block.
_MOST_BYTES_PER_BLOCK = 2**16


class Workers:
    """Where a study's blocks run. A pool of our own starts on first use, and serves every batch."""

    def __init__(self, workers: int | None, executor: Any, most_runs: int) -> None:
        self.executor, self.most_runs = executor, most_runs
        self.pool: cf.ProcessPoolExecutor | None = None
        self.count = None if workers is None and executor is None else _count(workers, executor)

    def slots(self, form: str) -> int:
        """Return how many blocks can run at once."""
        return self.count or (_cores() if form == "compiled" else 1)

    def are_processes(self, form: str) -> bool:
        if self.executor is None:
            return self.slots(form) > 1 and form != "compiled"
        return not isinstance(self.executor, cf.ThreadPoolExecutor)

    def execute(self, job: Job, blocks: Iterable[Block]) -> Generator[Finished, None, None]:
        """Yield the blocks as they finish. Closing the generator abandons the rest."""
        if self.executor is not None:
            yield from run_on(self.executor, job, blocks)
        elif self.slots(job.form) == 1:
            yield from (run_block(job, block) for block in blocks)
        elif job.form == "compiled":
            with cf.ThreadPoolExecutor(self.slots(job.form)) as threads:
                yield from run_on(threads, job, blocks)
        else:
            yield from self._on_processes(job, blocks)

    def _on_processes(self, job: Job, blocks: Iterable[Block]) -> Iterator[Finished]:
        """Run blocks on our own pool, which is killed on an error or an interrupt."""
        with _for_workers(_pack(job)) as packed:
            pool = self.pool = self.pool or _new_pool(min(self.slots(job.form), self.most_runs))
            try:
                # Before Python 3.12, a pool whose workers are killed fails on any cancelled future.
                yield from _gather(pool, _run_packed, blocks, packed, cancel=False)
            except BaseException:
                for process in list(pool._processes.values()):
                    process.kill()
                self.close()
                raise

    def close(self) -> None:
        if self.pool is not None:
            self.pool.shutdown()
        self.pool = None


def _count(workers: int | None, executor: Any) -> int:
    """Check the two options, and return the number of workers."""
    if executor is None:
        return _cores() if workers == -1 else check_count("workers (or -1 for every core)", workers)
    if workers is not None:
        raise ValueError("Pass workers= or executor=, not both: an executor has its own workers.")
    if _is_dask(executor):
        return max(1, sum(executor.nthreads().values()))
    if not hasattr(executor, "submit") or isinstance(executor, type):
        raise TypeError(
            "executor must be a concurrent.futures executor or a dask.distributed.Client, "
            f"not {executor!r}."
        )
    return getattr(executor, "_max_workers", None) or 64


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_on(
    executor: Any, job: Job, blocks: Iterable[Block], replications: range | None = None
) -> Iterator[Finished]:
    """Run blocks on a ``concurrent.futures`` executor or a Dask client."""
    if isinstance(executor, cf.ThreadPoolExecutor):
        return _gather(executor, functools.partial(run_block, job), blocks, replications)
    packed = _pack(job)
    if _is_dask(executor):
        return _on_dask(executor, packed, blocks, replications)
    return _gather(executor, _run_packed, blocks, packed, replications)


def _on_dask(
    client: Any, packed: bytes, blocks: Iterable[Block], replications: range | None
) -> Iterator[Finished]:
    """Use Dask's own futures, which compute a result again if its worker is lost at any moment."""
    from distributed import as_completed

    # As a task's result, unlike scattered data, the job outlives the loss of a worker.
    job = client.submit(bytes, packed, pure=False)
    pending = {client.submit(_run_packed, x, job, replications, pure=False) for x in blocks}
    try:
        for future in as_completed(pending, loop=client.loop):
            yield future.result()
            pending.remove(future)
    finally:
        if pending and client.status == "running":
            client.cancel(list(pending))


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "get_executor") and hasattr(executor, "nthreads")


def _gather(
    executor: Any,
    task: Callable[..., Any],
    blocks: Iterable[Block],
    *args: Any,
    cancel: bool = True,
) -> Iterator[Finished]:
    """Submit ``task(block, *args)`` for each block, and yield the results as they finish."""
    pending: dict[cf.Future[Finished], None] = {}
    try:
        for block in blocks:
            pending[executor.submit(task, block, *args)] = None
        for future in cf.as_completed(pending):
            del pending[future]
            yield future.result()
    except BrokenProcessPool as error:
        raise SimulationError(
            "A worker process died: it crashed, ran out of memory, or could not start. A script "
            "that starts workers must do so under `if __name__ == '__main__':`. Run without "
            "workers to find the cause, and pass checkpoint= to keep finished runs."
        ) from error
    finally:
        running = [future for future in pending if not (cancel and future.cancel())]
        if isinstance(executor, cf.ThreadPoolExecutor):
            cf.wait(running)  # or they would go on seeding the caller's global generators


def _pack(job: Job) -> bytes:
    """Pickle a job behind 16 random bytes, so that ``_unpack`` never reuses an earlier copy."""
    try:
        with io.BytesIO() as file:
            Pickler(file).dump(job)
            return uuid.uuid4().bytes + file.getvalue()
    except Exception as error:
        raise TypeError(
            f"The simulator {job.name!r} or its constants cannot be sent to another process: "
            f"pickling failed with {type(error).__name__}: {error}. Create open files, locks and "
            "connections inside the simulator, or run without workers or on a ThreadPoolExecutor."
        ) from error


@functools.lru_cache(maxsize=2)
def _unpack(packed: bytes | Path) -> Job:
    packed = packed if isinstance(packed, bytes) else packed.read_bytes()
    try:
        return pickle.loads(packed[16:])
    except Exception as error:
        raise SimulationError(
            f"A worker could not load the simulator ({type(error).__name__}: {error}). Install "
            "the same packages and modules on the workers as here."
        ) from error


def _run_packed(block: Block, packed: bytes | Path, replications: range | None = None) -> Finished:
    with isolated_from_dask:
        return run_block(_unpack(packed), block, replications)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle

    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()


def _new_pool(workers: int) -> cf.ProcessPoolExecutor:
    """Start worker processes by the method that the program has chosen, or else by Python's."""
    # Asking for the default context would fix the start method for the rest of the program.
    chosen = multiprocessing.get_start_method(allow_none=True)
    context = multiprocessing.get_context(chosen or multiprocessing.get_all_start_methods()[0])
    workers = min(workers, _MOST_ON_WINDOWS) if sys.platform == "win32" else workers
    pool = cf.ProcessPoolExecutor(workers, context, _start_worker)
    # Python warns of a fork if any library has an idle thread, as Arrow and Jupyter do. Another
    # method would run a script with no main guard again, and lose what a notebook set in a module.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r".*use of fork\(\) may lead", DeprecationWarning)
        pool.submit(int)  # the first task forks them all
    return pool


@contextmanager
def _for_workers(packed: bytes) -> Iterator[bytes | Path]:
    """Yield a small job itself, and for a large one a file that each worker reads once."""
    if len(packed) <= _MOST_BYTES_PER_BLOCK:
        yield packed
        return
    with tempfile.TemporaryDirectory(prefix="bayes_io-") as folder:
        (file := Path(folder, "job")).write_bytes(packed)
        yield file
