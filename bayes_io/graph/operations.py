"""Single PyTensor operations carried out by NumPy, with nothing compiled."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pytensor
import scipy.special
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.op import HasInnerGraph
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import Elemwise

_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "Identity": lambda x: x,
    "Cast": lambda x: x,
    "Second": lambda x, y: np.broadcast_arrays(x, y)[1],
    "Clip": lambda x, low, high: np.where(x < low, low, np.where(x > high, high, x)),
    "Softplus": lambda x: np.logaddexp(0, x),
    "Log1mexp": lambda x: np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
}
_MOVES_FIRST_INPUT = {
    "AdvancedSubtensor",
    "AdvancedSubtensor1",
    "Alloc",
    "DeepCopyOp",
    "DimShuffle",
    "ExtractDiag",
    "Repeat",
    "Reshape",
    "SpecifyShape",
    "Subtensor",
    "ViewOp",
}
_functions: WeakKeyDictionary[Apply, Callable[..., Any]] = WeakKeyDictionary()


def elementwise(node: Apply, inputs: Sequence[Any]) -> list[np.ndarray]:
    """An ``Elemwise`` node, broadcast as NumPy does and in double precision.

    PyTensor types ``1 / 3`` as float32 because 3 fits in a byte, which would cost a prior digits.
    """
    scalar_op = node.op.scalar_op
    dtypes = [np.dtype(output.dtype) for output in node.outputs]
    if dtypes[0].kind == "f":
        inputs = [np.asarray(x, dtype=float) for x in inputs]
    function = _ELEMENTWISE.get(type(scalar_op).__name__) or _numpy_function(scalar_op, len(inputs))
    results = function(*inputs)
    return [
        np.asarray(result, dtype=float if dtype.kind == "f" else dtype)
        for result, dtype in zip(results if len(dtypes) > 1 else [results], dtypes, strict=True)
    ]


def _numpy_function(scalar_op: Any, count: int) -> Callable[..., Any]:
    name, arity, _ = getattr(scalar_op, "nfunc_spec", None) or ("", 0, 0)
    library = scipy.special if name.startswith("scipy.special.") else np
    function = getattr(library, name.rpartition(".")[2], None)
    if function is not None and arity == count:
        return function
    if function is not None and arity == 2:
        return lambda *terms: reduce(function, terms)
    return np.frompyfunc(scalar_op.impl, count, scalar_op.nout)


def perform(node: Apply, inputs: Sequence[Any]) -> list[Any]:
    """The outputs of any node for one set of inputs."""
    if isinstance(node.op, Elemwise):
        return elementwise(node, inputs)
    if isinstance(node.op, HasInnerGraph) or type(node.op).__name__ == "IfElse":
        return _as_function(node)(*inputs)
    if isinstance(node.op, Blockwise) and not hasattr(node.tag, "gufunc"):
        node.op.prepare_node(node, None, None, impl="py")
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, list(inputs), storage)
    return [cell[0] for cell in storage]


def stand_ins(node: Apply) -> list[Variable]:
    """Inputs of the same types as a node's, cut off from the rest of its graph."""
    return [x if isinstance(x, Constant) else x.type() for x in node.inputs]


def _as_function(node: Apply) -> Callable[..., list[Any]]:
    """Loops and branches cannot run outside a PyTensor function."""
    if node not in _functions:
        inputs = stand_ins(node)
        varying = [i for i, x in enumerate(inputs) if not isinstance(x, Constant)]
        function = pytensor.function(
            [inputs[i] for i in varying],
            node.clone_with_new_inputs(inputs).outputs,
            mode=Mode(linker="py", optimizer=None),
            allow_input_downcast=True,
            on_unused_input="ignore",
        )
        _functions[node] = lambda *values: function(*(values[i] for i in varying))
    return _functions[node]


def moved_inputs(node: Apply) -> list[int]:
    """The inputs whose elements a node merely selects, repeats or reorders; none if it computes."""
    name = type(node.op).__name__
    if name in _MOVES_FIRST_INPUT:
        return [0]
    if name == "MakeVector":
        return list(range(len(node.inputs)))
    if name == "Join":
        return [i for i, x in enumerate(node.inputs) if x.ndim]
    if "IncSubtensor" in name and node.op.set_instead_of_inc:
        return [0, 1]
    return []


def origins(node: Apply, inputs: Sequence[Any]) -> np.ndarray:
    """Where each element of the output comes from, in the moved inputs flattened end to end.

    Of a moved input only the shape is read.
    """
    inputs, start = list(inputs), 0
    for i in moved_inputs(node):
        size = np.size(inputs[i])
        inputs[i] = np.arange(start, start + size).reshape(np.shape(inputs[i]))
        start += size
    # These two would cast the positions to the type of their output.
    if type(node.op).__name__ == "MakeVector":
        return np.array(inputs)
    if type(node.op).__name__ == "Join":
        axis = node.op.axis if node.inputs[0].ndim else int(inputs.pop(0))
        return np.concatenate(inputs, axis=axis)
    return np.asarray(perform(node, inputs)[0])
