"""Running a compiled simulator: a Numba loop over a block's runs, without the GIL.

The loop reseeds one generator in place before each run, to the state that a plain simulator would
get. Its source is generated, because the arguments and outputs differ between simulators.
"""

import ctypes
import inspect
import random
import threading
from collections.abc import Callable, Mapping
from typing import Any

import numba
import numpy as np
from numba.core import ir, ir_utils
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numba.core.untyped_passes import IRProcessing

from bayes_io.simulation.arguments import COPY_LIMIT, private
from bayes_io.simulation.job import Block, Job, RunFailure
from bayes_io.simulation.outputs import OutputError, Outputs, read_outputs
from bayes_io.simulation.streams import absorb, draw_words, generator, run_words

_absorb = numba.njit(absorb)


@numba.njit(nogil=True, cache=True)
def _reseed(state: Any, words: Any, row: int, replication: int) -> None:
    """SFC64's own seeding, on its state in memory: three words, a counter, a spare half word."""
    number = np.uint64(replication)
    a, b = _absorb(words[row, 0], number), _absorb(words[row, 1], number)
    c, counter = _absorb(words[row, 2], number), np.uint64(1)
    for _ in range(12):
        out = a + b + counter
        counter += np.uint64(1)
        a, b = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
        c = ((c << np.uint64(24)) | (c >> np.uint64(40))) + out
    state[0], state[1], state[2], state[3], state[4] = a, b, c, counter, 0


def _state_of(rng: np.random.Generator) -> Any:
    address = rng.bit_generator.ctypes.state_address
    state = np.ctypeslib.as_array((ctypes.c_uint64 * 5).from_address(address))
    if not np.array_equal(state[:4], rng.bit_generator.state["state"]["state"]):
        raise RuntimeError("This NumPy stores SFC64 differently. Remove @compiled, and report it.")
    return state


@register_pass(mutates_CFG=False, analysis_only=False)
class _ReturnTuples(FunctionPass):
    """Make ``return {"a": x, "b": y}`` return ``(x, y)``, and note the names.

    Numba's dicts are slow to build, and hold one type: they would turn a count into a float.
    """

    _name = "bayes_io_return_tuples"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        func_ir = state.func_ir
        _refuse_global_random(func_ir)
        literals = [
            _dict_literal(func_ir, block.terminator.value)
            for block in func_ir.blocks.values()
            if isinstance(block.terminator, ir.Return)
        ]
        found = [literal for literal in literals if literal]
        if len(found) < len(literals) or not found:
            return False
        names = list(found[0][1])
        if any(items.keys() != set(names) for _, items in found):
            raise TypeError(
                "Every return statement of a compiled simulator must give the same names."
            )
        for expression, items in found:
            expression.op, expression._kws = "build_tuple", {"items": [items[n] for n in names]}
        state.pipeline.names[:] = names
        return True


def _dict_literal(func_ir: Any, variable: Any) -> tuple[Any, dict[str, Any]] | None:
    """The expression and items of a dict written out in a return statement."""
    cast = ir_utils.guard(func_ir.get_definition, variable)
    if getattr(cast, "op", None) != "cast" or not cast.value.is_temp:
        return None
    definitions = func_ir._definitions[cast.value.name]
    if len(definitions) != 1 or getattr(definitions[0], "op", None) != "build_map":
        return None
    items = {
        ir_utils.guard(ir_utils.find_const, func_ir, key): v for key, v in definitions[0].items
    }
    return (definitions[0], items) if items and all(isinstance(key, str) for key in items) else None


def _refuse_global_random(func_ir: Any) -> None:
    for block in func_ir.blocks.values():
        for statement in block.find_insts(ir.Assign):
            value = statement.value
            if getattr(value, "op", None) == "getattr":
                source = ir_utils.guard(func_ir.get_definition, value.value)
                owner = source.value if isinstance(source, ir.Global | ir.FreeVar) else None
                if (
                    owner is random
                    or owner is np.random
                    or (owner is np and value.attr == "random")
                ):
                    raise TypeError(
                        "A compiled simulator must take its random numbers from its first "
                        "argument: Numba's np.random and random cannot be reproduced on threads."
                    )


class Kernel:
    """The compiled versions of one simulator."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.names: list[str] = []

        class Compiler(CompilerBase):
            names = self.names

            def define_pipelines(self) -> list[Any]:
                passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
                passes.add_pass_after(_ReturnTuples, IRProcessing)
                passes.finalize()
                return [passes]

        self.signature = inspect.signature(function)
        options = {"nogil": True, "boundscheck": True, "forceinline": True}
        self.nested = numba.njit(function, **options)
        self.flat = numba.njit(function, pipeline_class=Compiler, **options)
        self.loops: dict[str, Any] = {}
        self.lock = threading.Lock()

    def arguments(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        """Every argument in order, with defaults filled in and sequences made arrays."""
        bound = self.signature.bind(*args, **kwargs)
        bound.apply_defaults()
        return {
            name: np.asarray(value)
            if isinstance(value, list) or hasattr(value, "to_numpy")
            else value
            for name, value in bound.arguments.items()
        }

    def call(self, *args: Any, **kwargs: Any) -> Any:
        returned = self.flat(*self.arguments(*args, **kwargs).values())
        return dict(zip(self.names, returned, strict=True)) if self.names else returned

    def loop(self, source: str) -> Any:
        with self.lock:
            if source not in self.loops:
                namespace = {"simulator": self.flat, "reseed": _reseed, "np": np}
                exec(source, namespace)
                self.loops[source] = numba.njit(namespace["loop"], nogil=True)
            return self.loops[source]


def _loop_source(kinds: list[str], picks: list[tuple[str, bool]]) -> str:
    """Source of the loop, for arguments of these kinds and outputs picked by (suffix, is array).

    Run 0 is made from Python, to learn the outputs. The loop returns whether a shape changed.
    """
    setup, body, passed = [], [], []
    for i, kind in enumerate(kinds):
        passed.append({"constant": f"a{i}", "drawn": f"a{i}[row]"}.get(kind, f"copy{i}"))
        if kind.endswith("array"):
            # A copy for each run, into one buffer, shields the values from the simulator's writes.
            drawn = kind == "drawn array"
            setup += [f"copy{i} = a{i}{'[0]' if drawn else ''}.copy()", f"to{i} = copy{i}.ravel()"]
            setup += [f"from{i} = a{i}.reshape({f'len(a{i})' if drawn else 1}, to{i}.size)"]
            body += [f"for k in range(to{i}.size): to{i}[k] = from{i}[{'row' if drawn else 0}, k]"]
    body += ["reseed(state, words, row, replication)", f"got = simulator(rng, {', '.join(passed)})"]
    for i, (suffix, is_array) in enumerate(picks):
        if is_array:
            body += [f"value{i} = np.asarray(got{suffix})"]
            body += [f"if value{i}.shape != out{i}.shape[1:]: return True"]
            body += [f"flat{i} = out{i}[run].ravel()"]
            body += [f"for k, x in enumerate(value{i}.flat): flat{i}[k] = x"]
        else:
            body += [f"out{i}[run] = got{suffix}"]
    names = [*(f"a{i}" for i in range(len(kinds))), *(f"out{i}" for i in range(len(picks)))]
    return "\n".join(
        [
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
    )


def _kind(value: Any, drawn: bool) -> str:
    if drawn:
        return "drawn array" if value.ndim > 1 else "drawn"
    copied = isinstance(value, np.ndarray) and value.ndim and value.size <= COPY_LIMIT
    return "constant array" if copied else "constant"


def run_compiled(job: Job, block: Block, constants: dict[str, Any], replications: range) -> Outputs:
    """Outputs with runs on the first axis, draw by draw."""
    kernel: Kernel = job.function.kernel  # type: ignore[attr-defined]
    words = draw_words(job.seed, block.chain, block.draw)
    rng = generator(run_words(words[:1], replications[:1])[0])
    _, *pairs = kernel.arguments(rng, **block.values, **constants).items()
    kinds = [_kind(value, name in block.values) for name, value in pairs]
    arguments = [
        np.array(value, order="C") if kind != "constant" else private(value)
        for (_, value), kind in zip(pairs, kinds, strict=True)
    ]
    at = np.zeros(1, dtype=np.int64)
    single = [
        value[0].copy() if kind.startswith("drawn") else private(value)
        for value, kind in zip(arguments, kinds, strict=True)
    ]
    try:
        kernel.flat.compile(tuple(numba.typeof(value) for value in [rng, *single]))
    except (NumbaError, UnsupportedBytecodeError, ValueError) as error:
        raise TypeError(
            f"Numba cannot compile the simulator {job.name!r}. Remove @compiled, or keep to "
            "numbers, arrays and what Numba supports, and mark the functions that it calls with "
            f"numba.njit.\n{error}"
        ) from error
    try:
        returned = kernel.call(rng, *single)
        first = read_outputs(returned, job.name)
    except Exception as error:
        raise RunFailure(0) from error
    job.admit(first)
    runs = len(block) * len(replications)
    values, picks = {}, []
    for i, (name, value) in enumerate(first.values.items()):
        values[name] = np.empty((runs, *np.shape(value)), np.asarray(value).dtype)
        values[name][0] = value
        suffix = (
            f"[{i}]" if kernel.names else f"[{name!r}]" if isinstance(returned, Mapping) else ""
        )
        picks.append((suffix, np.ndim(value) > 0))
    if runs > 1:
        loop = kernel.loop(_loop_source(kinds, picks))
        span = replications.start, replications.stop
        try:
            if loop(rng, _state_of(rng), words, *span, at, *arguments, *values.values()):
                raise OutputError(
                    "changed the shape of an output. Every run must return the same shapes"
                )
        except Exception as error:
            raise RunFailure(int(at[0])) from error
    return Outputs(values)
