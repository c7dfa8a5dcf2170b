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
from collections.abc import Callable, Generator, Iterator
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


def count_slots(form: str, workers: int | None, executor: Any) -> int:
    """Check the two options, and return how many blocks can run at once."""
    if executor is not None:
        if workers is not None:
            raise ValueError(
                "Pass workers= or executor=, not both: an executor has its own workers."
            )
        if _is_dask(executor):
            return max(1, sum(executor.nthreads().values()))
        if not hasattr(executor, "submit") or isinstance(executor, type):
            raise TypeError(
                "executor must be a concurrent.futures executor or a dask.distributed.Client, "
                f"not {executor!r}."
            )
        return getattr(executor, "_max_workers", None) or 64
    if workers == -1 or (workers is None and form == "compiled"):
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1
    return 1 if workers is None else check_count("workers (or -1 for every core)", workers)


def execute(
    job: Job, blocks: list[Block], slots: int, executor: Any
) -> Generator[Finished, None, None]:
    """Yield the blocks as they finish. Closing the generator abandons the rest."""
    if not blocks:
        return
    if executor is not None:
        yield from run_on(executor, job, blocks)
    elif slots == 1:
        yield from (run_block(job, block) for block in blocks)
    elif job.form == "compiled":
        with cf.ThreadPoolExecutor(slots) as threads:
            yield from run_on(threads, job, blocks)
    else:
        yield from _on_processes(job, blocks, min(slots, len(blocks)))


def run_on(
    executor: Any, job: Job, blocks: list[Block], replications: range | None = None
) -> Iterator[Finished]:
    """Run blocks on a ``concurrent.futures`` executor or a Dask client."""
    if isinstance(executor, cf.ThreadPoolExecutor):
        return _gather(executor, functools.partial(run_block, job), blocks, replications)
    packed = _pack(job)
    if _is_dask(executor):
        return _on_dask(executor, packed, blocks, replications)
    return _gather(executor, _run_packed, blocks, packed, replications)


def _on_dask(
    client: Any, packed: bytes, blocks: list[Block], replications: range | None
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


def in_other_processes(job: Job, slots: int, executor: Any) -> bool:
    if executor is None:
        return slots > 1 and job.form != "compiled"
    return not isinstance(executor, cf.ThreadPoolExecutor)


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "get_executor") and hasattr(executor, "nthreads")


def _gather(
    executor: Any, task: Callable[..., Any], blocks: list[Block], *args: Any, cancel: bool = True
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
def _unpack(packed: bytes) -> Job:
    try:
        return pickle.loads(packed[16:])
    except Exception as error:
        raise SimulationError(
            f"A worker could not load the simulator ({type(error).__name__}: {error}). Install "
            "the same packages and modules on the workers as here."
        ) from error


def _run_packed(block: Block, packed: bytes, replications: range | None = None) -> Finished:
    with isolated_from_dask:
        return run_block(_unpack(packed), block, replications)


#: In a worker of our own pool, the job that it was started for.
_own_job = b""


def _start_worker(packed: bytes | Path) -> None:
    global _own_job
    _own_job = packed if isinstance(packed, bytes) else packed.read_bytes()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle

    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()


def _run_own(block: Block) -> Finished:
    return _run_packed(block, _own_job)


def _on_processes(job: Job, blocks: list[Block], workers: int) -> Iterator[Finished]:
    """Run blocks on a process pool of our own, which is killed on an error or an interrupt."""
    # Asking for the default context would fix the start method for the rest of the program.
    chosen = multiprocessing.get_start_method(allow_none=True)
    context = multiprocessing.get_context(chosen or multiprocessing.get_all_start_methods()[0])
    workers = min(workers, _MOST_ON_WINDOWS) if sys.platform == "win32" else workers
    with _for_workers(_pack(job), context) as packed:
        pool = cf.ProcessPoolExecutor(workers, context, _start_worker, (packed,))
        try:
            # Before Python 3.12, a pool whose workers are killed fails on any cancelled future.
            yield from _gather(pool, _run_own, blocks, cancel=False)
        except BaseException:
            for process in list(pool._processes.values()):
                process.kill()
            raise
        finally:
            pool.shutdown()


@contextmanager
def _for_workers(packed: bytes, context: Any) -> Iterator[bytes | Path]:
    """Yield the job for forked workers, and a file that holds it for any others.

    Those get their arguments through a pipe, and a large write would wait for ever on a worker that
    has died while starting.
    """
    if context.get_start_method() == "fork":
        yield packed
        return
    with tempfile.TemporaryDirectory(prefix="bayes_io-") as folder:
        (file := Path(folder, "job")).write_bytes(packed)
        yield file
