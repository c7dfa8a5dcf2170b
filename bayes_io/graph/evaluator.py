"""Evaluate a PyTensor graph for many draws at once, in NumPy.

Compiling a graph takes seconds, and the result handles one draw per call. Walking the graph with
arrays takes microseconds a node. A value that differs between draws is *batched*: it has one extra
leading axis. Everything else is computed once. Only an operation that neither this module nor
PyTensor can vectorise, such as a ``scan``, is repeated draw by draw.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorType
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType

from bayes_io.graph.operations import elementwise, moved_inputs, origins, perform, stand_ins
from bayes_io.graph.variates import Source


class Value(NamedTuple):
    data: Any
    batched: bool = False

    def at(self, draw: int) -> Any:
        return self.data[draw, ...] if self.batched else self.data

    def for_all(self, count: int) -> np.ndarray:
        """The value with a leading axis of ``count`` draws, whether or not it varies."""
        return self.data if self.batched else np.broadcast_to(self.data, (count, *self.shape))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one draw."""
        return np.shape(self.data)[self.batched :]


Known = Mapping[Variable, Value]
_vectorized: WeakKeyDictionary[Apply, dict[tuple[bool, ...], Any]] = WeakKeyDictionary()


def evaluate(
    outputs: Sequence[Variable], known: Known, source: Source | None = None
) -> list[Value]:
    """The values of ``outputs``. Random variables not in ``known`` are drawn from ``source``."""
    values = dict(known)
    nodes = list(toposort(outputs, blockers=list(known)))
    uses = Counter([x for node in nodes for x in node.inputs] + list(outputs))
    with np.errstate(all="ignore"):
        for node in nodes:
            inputs = [values[x] if x in values else _leaf(x) for x in node.inputs]
            for output, value in zip(node.outputs, _apply(node, inputs, source), strict=True):
                values.setdefault(output, value)
            for x in node.inputs:
                uses[x] -= 1
                if not uses[x]:
                    values.pop(x, None)
    return [values[x] if x in values else _leaf(x) for x in outputs]


def _leaf(variable: Variable) -> Value:
    if isinstance(variable.type, RandomType):
        return Value(None)
    return Value(variable.data if isinstance(variable, Constant) else variable.get_value())


def _apply(node: Apply, inputs: list[Value], source: Source | None) -> list[Value]:
    op = node.op
    if isinstance(op, OpFromGraph):
        return evaluate(op.inner_outputs, dict(zip(op.inner_inputs, inputs, strict=True)), source)
    if any(isinstance(x.type, RandomType) for x in node.inputs):
        if source is None:
            raise ValueError(f"The model has a random term, {op}, that is none of its variables.")
        return _random(node, inputs, source)
    if isinstance(op, CheckParameterValue) and op.can_be_replaced_by_ninf:
        return [_impossible_unless(inputs[0], inputs[1:])]
    if not any(x.batched for x in inputs):
        return [Value(result) for result in perform(node, [x.data for x in inputs])]
    if isinstance(op, Elemwise):
        return [Value(result, True) for result in elementwise(node, [x.data for x in inputs])]
    if type(op).__name__ in ("Shape", "Shape_i"):
        return [Value(perform(node, [inputs[0].at(0)])[0])]
    if type(op).__name__ in ("ScalarFromTensor", "TensorFromScalar", "ViewOp"):
        return inputs
    if isinstance(op, CheckAndRaise):
        perform(node, [inputs[0].at(0), *(np.all(x.data) for x in inputs[1:])])
        return inputs[:1]
    if isinstance(op, DimShuffle):
        kept = [0, *(axis + 1 for axis in (*op.shuffle, *op.drop))]
        shape = [1 if axis == "x" else inputs[0].shape[axis] for axis in op.new_order]
        data = inputs[0].data
        return [Value(data.transpose(kept).reshape(len(data), *shape), True)]
    count = next(len(x.data) for x in inputs if x.batched)
    if moved_inputs(node):
        return [_move(node, inputs, count)]
    return _vectorize(node, inputs) or _loop(node, lambda i: [x.at(i) for x in inputs], count)


def _impossible_unless(logp: Value, conditions: list[Value]) -> Value:
    """A draw with invalid parameters has density zero, as in PyMC's compiled functions."""
    data = logp.data
    for condition in conditions:
        holds = np.reshape(condition.data, np.shape(condition.data) + (1,) * len(logp.shape))
        data = np.where(holds, data, -np.inf)
    return Value(data, any(x.batched for x in (logp, *conditions)))


def _move(node: Apply, inputs: list[Value], count: int) -> Value:
    """Index, reshape or join. Draws that share their indices are handled together."""
    moved = moved_inputs(node)
    flat = [inputs[i].for_all(count).reshape(count, -1) for i in moved]
    elements = flat[0] if len(flat) == 1 else np.concatenate(flat, axis=1)
    indices = [x.data for i, x in enumerate(inputs) if x.batched and i not in moved]
    if not indices:
        return Value(elements[:, origins(node, [x.at(0) for x in inputs])], True)
    keys = np.concatenate([index.reshape(count, -1) for index in indices], axis=1)
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    where = np.stack([origins(node, [x.at(i) for x in inputs]) for i in first])[group.ravel()]
    picked = np.take_along_axis(elements, where.reshape(count, -1), axis=1)
    return Value(picked.reshape(where.shape), True)


def _vectorize(node: Apply, inputs: list[Value]) -> list[Value] | None:
    """Use PyTensor's own rule for adding an axis to an operation, if it has one."""
    variables = (*node.inputs, *node.outputs)
    if isinstance(node.op, HasInnerGraph) or not all(
        isinstance(x.type, TensorType) for x in variables
    ):
        return None
    graphs, pattern = _vectorized.setdefault(node, {}), tuple(x.batched for x in inputs)
    if pattern not in graphs:
        old = stand_ins(node)
        new = [
            x.type.clone(shape=(None, *x.type.shape))() if batched else x
            for x, batched in zip(old, pattern, strict=True)
        ]
        replace = {x: y for x, y in zip(old, new, strict=True) if x is not y}
        graphs[pattern] = new, vectorize_graph(node.op.make_node(*old).outputs, replace)
    new, outputs = graphs[pattern]
    if any(not x.owner or type(x.owner.op).__name__ == "Blockwise" for x in outputs) and (
        type(node.op).__name__ not in ("Blockwise", "Dot")
    ):
        return None  # PyTensor would loop too, and needs to know the outputs' shapes.
    results = evaluate(outputs, {x: Value(y.data) for x, y in zip(new, inputs, strict=True)})
    return [
        Value(result.data, np.ndim(result.data) > output.ndim)
        for result, output in zip(results, node.outputs, strict=True)
    ]


def _loop(node: Apply, inputs_at: Callable[[int], list[Any]], count: int) -> list[Value]:
    results = zip(*(perform(node, inputs_at(i)) for i in range(count)), strict=True)
    return [
        Value(None) if isinstance(output.type, RandomType) else Value(np.stack(result), True)
        for output, result in zip(node.outputs, results, strict=True)
    ]


def _random(node: Apply, inputs: list[Value], source: Source) -> list[Value]:
    op = node.op
    if isinstance(op, RandomVariable) and not inputs[1].batched and _broadcasts(op):
        size, parameters = inputs[1].data, inputs[2:]
        if size is None:
            pairs = zip(parameters, op.ndims_params, strict=True)
            size = np.broadcast_shapes(*(x.shape[: len(x.shape) - core] for x, core in pairs))
        shape = tuple(int(length) for length in size)
        return [Value(None), Value(source.draw(op, [x.data for x in parameters], shape), True)]

    def inputs_at(draw: int) -> list[Any]:
        return [
            source.rng.spawn(1)[0] if isinstance(x.type, RandomType) else value.at(draw)
            for x, value in zip(node.inputs, inputs, strict=True)
        ]

    return _loop(node, inputs_at, source.count)


def _broadcasts(op: RandomVariable) -> bool:
    """Whether a sampler is known to accept parameters with a leading axis of draws."""
    module = type(op).__module__
    return module == "pytensor.tensor.random.basic" or (
        module in ("pymc.distributions.continuous", "pymc.distributions.discrete")
        and not any(op.ndims_params)
    )
