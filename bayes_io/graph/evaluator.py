"""Evaluate a PyTensor graph for many draws.

Compiling a graph takes seconds, and the result handles one draw per call. Walking it with NumPy
arrays takes microseconds a node. So a graph made wholly of known operations is walked, by the rules
in ``rules.py``. Any other, and any that the walk fails on (as when a length varies between draws),
goes to PyTensor's own function one draw at a time, which is what PyMC does.
"""

import threading
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.mode import Mode, get_default_mode
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.type import RandomType

from bayes_io.graph import rules
from bayes_io.graph.operations import elementwise, is_known, kind
from bayes_io.graph.rewriting import needs_rewriting, rewritten, substitute
from bayes_io.graph.rules import Value
from bayes_io.graph.variates import Source

Known = Mapping[Variable, Value]
#: The draws of some variables, each with a leading axis of draws.
Draws = dict[Variable, np.ndarray]


def evaluate(
    outputs: Sequence[Variable], known: Known, source: Source | None = None
) -> list[Value]:
    """The values of ``outputs``. Random variables not in ``known`` are drawn from ``source``."""
    return Program(outputs, list(known))(known.values(), source)


def batched(draws: Draws) -> dict[Variable, Value]:
    return {variable: Value(values, True) for variable, values in draws.items()}


class Program:
    """``outputs`` as a function of ``inputs``, which may be any of their ancestors.

    ``pm.Data`` that is not among the inputs is read afresh on each call.
    """

    def __init__(
        self, outputs: Sequence[Variable], inputs: Sequence[Variable] = (), *, rewrite: bool = True
    ) -> None:
        self.outputs, self.inputs = list(outputs), list(inputs)
        self.nodes = list(toposort(self.outputs, blockers=self.inputs))
        if rewrite and needs_rewriting(self.nodes, [*self.inputs, *self.outputs]):
            self.outputs, self.inputs = rewritten(self.outputs, self.inputs)
            self.nodes = list(toposort(self.outputs, blockers=self.inputs))
        used = dict.fromkeys([x for node in self.nodes for x in node.inputs] + self.outputs)
        given = set(self.inputs)
        leaves = [x for x in used if x.owner is None and x not in given]
        self.generators = [x for x in leaves if isinstance(x.type, RandomType)]
        self.constants = {x for x in leaves if isinstance(x, Constant)} - set(self.generators)
        self.data = set(leaves) - self.constants - set(self.generators)
        # Two nodes on one generator would get the same numbers from PyTensor, but not from a walk.
        users = Counter(
            x for node in self.nodes for x in set(node.inputs) if isinstance(x.type, RandomType)
        )
        shared = max(users.values(), default=1) > 1
        #: Whether every operation is known to be safe for many draws at once.
        self.batches = not shared and all(is_known(node.op) for node in self.nodes)
        self._inner: dict[Any, Program] = {}
        self._elementwise: dict[Apply, Callable[[Sequence[Any]], list[np.ndarray]]] = {}
        self._local = threading.local()  # a PyTensor function is not thread-safe

    def __call__(self, inputs: Iterable[Value], source: Source | None = None) -> list[Value]:
        inputs = list(inputs)
        if self.generators and source is None:
            raise ValueError("The model has a random term that is not one of its variables.")
        if self.batches:
            try:
                return self.walk(inputs, source)
            except Exception:  # PyTensor will succeed, or raise the error that PyMC would
                pass
        return self._draw_by_draw(inputs, source)

    def walk(self, inputs: Iterable[Value], source: Source | None = None) -> list[Value]:
        """Evaluate all draws at once with NumPy, and raise if that is not possible."""
        with np.errstate(all="ignore"):
            constants, nodes, uses = self._folded
            values = constants | dict.fromkeys(self.generators, Value(source))
            values |= {x: Value(x.get_value()) for x in self.data}
            values.update(zip(self.inputs, inputs, strict=True))
            uses = uses.copy()
            for node in nodes:
                results = self._apply(node, [values[x] for x in node.inputs], source)
                for output, value in zip(node.outputs, results, strict=True):
                    values.setdefault(output, value)
                for x in node.inputs:
                    uses[x] -= 1
                    if not uses[x]:
                        del values[x]
        return [values[x] for x in self.outputs]

    @cached_property
    def _folded(self) -> tuple[dict[Variable, Value], list[Apply], Counter[Variable]]:
        """Fold constants once. Return them, the nodes that are left, and each variable's uses."""
        values = {x: Value(x.data) for x in self.constants}
        nodes, given = [], set(self.inputs)
        for node in self.nodes:
            if all(x in values for x in node.inputs) and given.isdisjoint(node.outputs):
                results = self._apply(node, [values[x] for x in node.inputs], None)
                values.update(zip(node.outputs, results, strict=True))
            else:
                nodes.append(node)
        uses = Counter([x for node in nodes for x in node.inputs] + self.outputs)
        return {x: values[x] for x in uses if x in values}, nodes, uses

    def one(self, inputs: Sequence[Any]) -> list[Any]:
        """Evaluate one draw with PyTensor. ``inputs`` ends with an rng for each generator."""
        if not hasattr(self._local, "function"):
            self._local.function = _function(self.outputs, [*self.inputs, *self.generators])
        return self._local.function(inputs)

    def _apply(self, node: Apply, inputs: list[Value], source: Source | None) -> list[Value]:
        op, pattern = node.op, tuple(x.batched for x in inputs)
        if isinstance(op, Elemwise):
            if node not in self._elementwise:
                self._elementwise[node] = elementwise(node)
            arrays = self._elementwise[node]([x.data for x in inputs])
            return [Value(array, any(pattern)) for array in arrays]
        if isinstance(op, OpFromGraph):
            if node not in self._inner:
                # Stabilising the inside of a softmax would make it a softmax again.
                self._inner[node] = Program(op.inner_outputs, op.inner_inputs, rewrite=False)
            if not self._inner[node].batches or (self._inner[node].generators and not source):
                raise NotImplementedError(f"{op} cannot be evaluated for all draws at once")
            return self._inner[node].walk(inputs, source)
        if not any(pattern) or not rules.is_vectorizable(op):
            return rules.apply(node, inputs)
        if (node, pattern) not in self._inner:
            self._inner[node, pattern] = _with_axis(node, pattern)
        results = self._inner[node, pattern].walk(Value(x.data) for x in inputs)
        pairs = zip(results, node.outputs, strict=True)
        return [Value(result.data, np.ndim(result.data) > old.ndim) for result, old in pairs]

    def _draw_by_draw(self, inputs: list[Value], source: Source | None) -> list[Value]:
        given = [*inputs, *[Value(source)] * len(self.generators)]
        counts = [x.data.count for x in given if isinstance(x.data, Source)]
        counts += [len(x.data) for x in given if x.batched]

        def at(draw: int) -> list[Any]:
            values = (x.at(draw) for x in given)
            return self.one(
                [x.rng_of(draw).spawn(1)[0] if isinstance(x, Source) else x for x in values]
            )

        if not counts:
            return [Value(result) for result in at(0)]
        results = list(zip(*map(at, range(counts[0])), strict=True))
        for output, result in zip(self.outputs, results, strict=True):
            if len(set(map(np.shape, result))) > 1:
                raise ValueError(
                    f"The shape of {output.name or 'a variable'!r} differs between draws, so they "
                    "cannot be stored together. Pad it, or keep a summary of it."
                )
        return [Value(np.stack(result), True) for result in results]


def _with_axis(node: Apply, pattern: tuple[bool, ...]) -> Program:
    """Vectorise one node over a leading axis of the inputs in ``pattern``, by PyTensor's rule."""
    old = [x.type() for x in node.inputs]
    new = [
        x.type.clone(shape=(None, *x.type.shape))() if is_batched else x
        for x, is_batched in zip(old, pattern, strict=True)
    ]
    replace = {x: y for x, y in zip(old, new, strict=True) if x is not y}
    return Program(vectorize_graph(node.op.make_node(*old).outputs, replace), new, rewrite=False)


def _function(outputs: list[Variable], inputs: list[Variable]) -> Callable[..., list[Any]]:
    stand_ins = [x.type() for x in inputs]
    outputs = substitute(outputs, dict(zip(inputs, stand_ins, strict=True)))
    mode = get_default_mode() if _has_long_loop(outputs) else Mode("vm", "fast_compile")
    mode = mode.including("local_check_parameter_to_ninf_switch")
    function = pytensor.function(stand_ins, outputs, mode=mode, on_unused_input="ignore")
    dtypes = [getattr(x, "dtype", None) for x in inputs]

    def call(values: Sequence[Any]) -> list[Any]:
        pairs = zip(values, dtypes, strict=True)
        # Copies, since compiled code wants arrays that it may write to.
        return function(*(x if dtype is None else np.array(x, dtype) for x, dtype in pairs))

    return call


def _has_long_loop(outputs: Sequence[Variable]) -> bool:
    """Compiling pays for a series of steps, but not for a rejection loop that soon ends."""
    ops = [x.owner.op for x in ancestors(outputs) if x.owner]
    return any(
        _has_long_loop(op.inner_outputs)
        if isinstance(op, OpFromGraph)
        else kind(op) == "Scan" and not op.info.as_while
        for op in ops
    )
