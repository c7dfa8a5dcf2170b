"""Running a compiled simulator: a Numba loop over a block's runs, without the GIL.

The loop reseeds one generator in place before each run, to the state that a plain simulator would
get. Its source is generated, because the arguments and outputs differ between simulators.
"""

import functools
import threading
from collections.abc import Mapping
from typing import Any, Final

import numba
import numpy as np

from bayes_io.exceptions import BayesIOWarning
from bayes_io.simulation.arguments import COPY_LIMIT, protected
from bayes_io.simulation.compiling import sfc64
from bayes_io.simulation.compiling.kernel import CompiledSimulator
from bayes_io.simulation.job import Block, Job, RunFailure
from bayes_io.simulation.outputs import OutputError, Outputs, read_outputs
from bayes_io.simulation.plain import run_plain
from bayes_io.simulation.streams import generator, run_words, seed_words
from bayes_io.warning_log import warn

#: What the loop needs of an array: C order, writable, aligned, and no subclass.
_LAYOUT: Final = "C", "W", "A", "E"


def _loop_source(kinds: list[str], picks: list[tuple[str, bool]], rng: str) -> str:
    """Return the source of the loop over a block's runs.

    ``kinds`` classifies each argument, as ``_kind`` does. For each output, ``picks`` holds the
    subscript that takes it from the simulator's return value, and whether it is an array. Run 0 is
    skipped: it is made from Python, to learn the outputs. The loop keeps the current run's number
    in ``at``, and returns whether an output's shape changed.
    """
    setup, body, passed = [f"source = {rng}"], [], []
    for i, kind in enumerate(kinds):
        passed.append({"constant": f"a{i}", "drawn": f"a{i}[row]"}.get(kind, f"copy{i}"))
        if kind.endswith("array"):
            # A copy for each run, into one buffer, shields the values from the simulator's writes.
            drawn = kind == "drawn array"
            setup += [f"copy{i} = a{i}{'[0]' if drawn else ''}.copy()", f"to{i} = copy{i}.ravel()"]
            setup += [f"from{i} = a{i}.reshape({f'len(a{i})' if drawn else 1}, to{i}.size)"]
            body += [f"for k in range(to{i}.size): to{i}[k] = from{i}[{'row' if drawn else 0}, k]"]
    body += ["reseed(state, words, row, replication)"]
    body += [f"got = simulator(source, {', '.join(passed)})"]
    for i, (suffix, is_array) in enumerate(picks):
        if is_array:
            body += [f"value{i} = np.asarray(got{suffix})"]
            body += [f"if value{i}.shape != out{i}.shape[1:]: return True"]
            body += [f"flat{i} = out{i}[run].ravel()"]
            body += [f"for k, x in enumerate(value{i}.flat): flat{i}[k] = x"]
        else:
            body += [f"out{i}[run] = got{suffix}"]
    names = [*(f"a{i}" for i in range(len(kinds))), *(f"out{i}" for i in range(len(picks)))]
    lines = [
        f"def loop(rng, state, words, first, stop, at, {', '.join(names)}):",
        *(f"    {line}" for line in setup),
        "    run = -1",
        "    for row in range(len(words)):",
        "        for replication in range(first, stop):",
        "            at[0] = run = run + 1",
        "            if run == 0: continue",
        *(f"            {line}" for line in body),
        "    return False",
    ]
    return "\n".join(lines)


def _kind(value: Any, drawn: bool) -> str:
    if drawn:
        return "drawn array" if value.ndim > 1 else "drawn"
    copied = isinstance(value, np.ndarray) and value.ndim and value.size <= COPY_LIMIT
    return "constant array" if copied else "constant"


def run_compiled(job: Job, block: Block, constants: dict[str, Any], replications: range) -> Outputs:
    """Run one scenario on a block. Fall back on ``run_plain`` if this Numba is incompatible."""
    if not _Compiler.broken:
        try:
            return _run(job.function.kernel, job, block, constants, replications)  # type: ignore[attr-defined]
        except Exception:
            if _Compiler.works():
                raise
    return run_plain(job, block, constants, replications)


def call_compiled(kernel: CompiledSimulator, *args: Any, **kwargs: Any) -> Any:
    """Call a compiled simulator once from Python, with the same fallback."""
    values = kernel.arguments(*args, **kwargs).values()
    if not _Compiler.broken:
        try:
            return kernel.call(*values)
        except Exception:
            if _Compiler.works():
                raise
    return kernel.function(*values)


def _trial(rng: np.random.Generator, shift: float) -> Any:
    return {"value": shift + rng.random(), "count": 1}


class _Compiler:
    """Whether compiling works at all with the installed Numba and NumPy.

    After a failure, a trivial simulator is compiled and checked. If that fails too, the fault is
    not the user's.
    """

    broken = False
    _lock = threading.Lock()

    @staticmethod
    def works() -> bool:
        with _Compiler._lock:
            return _Compiler._try()

    @staticmethod
    @functools.cache
    def _try() -> bool:
        labels = np.zeros(1, dtype=np.int64)
        job = Job(_trial, "compiled", "trial", [(None, {})], 2, 0, "all", 1, 2**20)
        runs: Any = job, Block(0, labels, labels, {"shift": np.ones(1)}), {}, range(2)
        try:
            made, expected = _run(CompiledSimulator(_trial), *runs), run_plain(*runs)
            np.testing.assert_equal(made.values, expected.values)
        except Exception as error:
            _Compiler.broken = True
            warn(
                f"@compiled does not work with Numba {numba.__version__} and NumPy "
                f"{np.__version__} ({error.__cause__ or error!r:.100}). Compiled simulators run "
                "as plain Python instead: the same numbers, far more slowly. Upgrade bayes_io, or "
                "install an earlier Numba.",
                BayesIOWarning,
            )
        return not _Compiler.broken


def _require_compiled(function: Any, arguments: list[Any], name: str) -> None:
    """After a failed call, raise a TypeError if it was compiling that failed, not running."""
    try:
        function.compile(tuple(map(numba.typeof, arguments)))
    except Exception as error:
        raise TypeError(
            f"Numba cannot compile the simulator {name!r}. Remove @compiled, or keep to numbers, "
            "arrays and what Numba supports, and mark the functions that it calls with "
            f"numba.njit.\n{error}"
        ) from error


def _run(
    kernel: CompiledSimulator,
    job: Job,
    block: Block,
    constants: dict[str, Any],
    replications: range,
) -> Outputs:
    words = sfc64.draw_words(seed_words(job.seed), block.chain, block.draw)
    rng = generator(run_words(words[:1], replications[:1])[0])
    _, *pairs = kernel.arguments(rng, **block.values, **constants).items()
    kinds = [_kind(value, name in block.values) for name, value in pairs]
    arguments = [
        protected(value) if kind == "constant" else np.require(value, requirements=_LAYOUT)
        for (_, value), kind in zip(pairs, kinds, strict=True)
    ]
    single = [
        value[0].copy() if kind.startswith("drawn") else protected(value)
        for value, kind in zip(arguments, kinds, strict=True)
    ]
    names = kernel.names
    try:
        returned = kernel.call(rng, *single)
        first = read_outputs(returned, job.name)
    except Exception as error:
        _require_compiled(kernel.flat, [rng, *single], job.name)
        raise RunFailure(0) from error
    job.check_storable(first)
    runs = len(block) * len(replications)
    values, picks = {}, []
    for i, (name, value) in enumerate(first.values.items()):
        values[name] = np.empty((runs, *np.shape(value)), np.asarray(value).dtype)
        values[name][0] = value
        suffix = f"[{i}]" if names else f"[{name!r}]" if isinstance(returned, Mapping) else ""
        picks.append((suffix, np.ndim(value) > 0))
    if runs > 1:
        paired = getattr(kernel.function, "takes_state", False)
        source = _loop_source(kinds, picks, "(rng, state)" if paired else "rng")
        loop = kernel.loop(source, {"reseed": sfc64.reseed, "np": np})
        at, span = np.zeros(1, dtype=np.int64), (replications.start, replications.stop)
        given = [rng, sfc64.state_of(rng), words, *span, at, *arguments, *values.values()]
        try:
            if loop(*given):
                message = "changed the shape of an output. Every run must return the same shapes"
                raise OutputError(message)
        except Exception as error:
            _require_compiled(loop, given, job.name)
            raise RunFailure(int(at[0])) from error
    return Outputs(values)
