"""Tell a simulator that has no noise of its own from one that resets its seed.

Both give the same output in every replication of a draw. The second has to name a generator or a
seed somewhere, so the code that ran during the self-check is searched for such names. The list of
names is our own heuristic.
"""

import dis
import functools
import inspect
import numbers
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import CodeType, FrameType
from typing import Any

import numpy as np

from bayes_io.results.record import Record
from bayes_io.simulation.collect import Collector
from bayes_io.simulation.job import Job
from bayes_io.simulation.self_check import deterministic_outputs, unchanged_by_seed

_RANDOM_NAMES = {"random", "Random", "RandomState", "default_rng", "rvs", "seed"}
_SEED_KEYWORDS = {"seed", "random_seed", "random_state"}
#: These name generators in code that draws nothing. A caller that draws through them names one too.
_LIBRARIES = {"numba", "numpy", "pandas", "random", "scipy", "xarray"}
_LIBRARIES |= {"bayes_io", "pymc", "pytensor"}


@contextmanager
def recording(code: set[CodeType]) -> Iterator[None]:
    """Add to ``code`` every function that this thread calls, outside the usual libraries."""
    if sys.getprofile() is not None:  # a profiler written in C could not be put back
        yield
        return

    def note(frame: FrameType, event: str, _: Any) -> None:
        if event == "call" and frame.f_code not in code:
            package = str(frame.f_globals.get("__name__")).partition(".")[0]
            if package not in _LIBRARIES and package not in sys.stdlib_module_names:
                code.add(frame.f_code)

    sys.setprofile(note)
    try:
        yield
    finally:
        sys.setprofile(None)


def repeatable(collector: Collector) -> list[str]:
    """Name the outputs that never differed between the replications of a draw.

    One replication shows nothing, so it counts only for a simulator that never reads ``rng``.
    """
    job, kept = collector.prepared.job, collector.outputs.values
    if job.replications == 1 and _may_be_random(job):
        return []
    if job.keep == "moments":
        return [name for name, x in kept.items() if not np.any(x[:, 1] > 0)]
    return [
        name for name, x in kept.items() if (x[:64] == x[:64, :1]).all() and (x == x[:, :1]).all()
    ]


def _may_be_random(job: Job) -> bool:
    """A model's variables say for themselves whether they are random."""
    if job.forecast and job.forecast.is_random:
        return True
    return getattr(job.function, "is_random", None) is not False and not ignores_rng(job.function)


def describe_noise(
    collector: Collector, alike: list[str], ran: set[CodeType], executor: Any, may_rerun: bool
) -> dict[str, str]:
    """Return the attributes that name the outputs with no noise of their own.

    ``alike`` holds the ``repeatable`` outputs, and ``ran`` the code that the self-check called.
    """
    job = collector.prepared.job
    if len(alike) == len(collector.outputs.values) and names_randomness(job.function, ran):
        alike = []
    single = job.replications == 1
    may_rerun = may_rerun and job.keep == "all" and not job.tolerant
    if (
        single
        and alike
        and not (may_rerun and unchanged_by_seed(collector, executor, alike) == alike)
    ):
        alike = []
    record = Record({})
    if alike:
        record.noise_free = alike
    if repeated := _repeated_settings(collector):
        record.repeated_settings = repeated
    if single and may_rerun and len(job.scenarios) > 1:  # ``compare`` reads this
        record.deterministic = alike or deterministic_outputs(collector, executor)
    return record.attrs


def _repeated_settings(collector: Collector) -> list[str]:
    """Name the outputs that in every run equal one setting of that run's scenario."""
    job, found = collector.prepared.job, []
    settings = [own for _, own in job.scenarios]
    for key in settings[0] if len(settings) > 1 and job.keep == "all" else ():
        values = [own.get(key) for own in settings]
        if all(isinstance(x, numbers.Real) for x in values) and len(set(values)) > 1:
            found += [
                name
                for name, x in collector.outputs.values.items()
                if x.ndim == 3 and (x[0] == values).all() and (x == values).all()
            ]
    return found


def names_randomness(function: Any, ran: set[CodeType]) -> bool:
    """Whether the simulator, or other code that ``ran``, names a generator or a seed."""
    own, waiting = _code_of(function), list(ran)
    waiting += [own[0]] if own else []
    while waiting:
        code = waiting.pop()
        keywords = {x for each in code.co_consts if isinstance(each, tuple) for x in each}
        if _RANDOM_NAMES & set(code.co_names) or _SEED_KEYWORDS & keywords:
            return True
        waiting += [x for x in code.co_consts if isinstance(x, CodeType)]
    return False


def ignores_rng(function: Any) -> bool:
    """Whether the simulator's code never reads its first argument."""
    if (own := _code_of(function)) is None or own[0].co_argcount <= own[1]:
        return False
    code, name = own[0], own[0].co_varnames[own[1]]
    loads = (x.argval for x in dis.get_instructions(code) if "LOAD_FAST" in x.opname)
    read = any(name == x or (isinstance(x, tuple) and name in x) for x in loads)
    return not read and name not in code.co_cellvars and "locals" not in code.co_names


def _code_of(function: Any) -> tuple[CodeType, int] | None:
    """Return the code that a call runs, and the position of the call's first argument in it."""
    function = inspect.unwrap(function)
    if isinstance(function, functools.partial):
        inner = _code_of(function.func)
        return inner and (inner[0], inner[1] + len(function.args))
    if not hasattr(function, "__code__"):
        function = function.__call__
    code = getattr(function, "__code__", None)
    return code and (code, int(inspect.ismethod(function)))
