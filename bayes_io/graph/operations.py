"""Single PyTensor operations carried out by NumPy, with nothing compiled."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy.special
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply
from pytensor.graph.op import HasInnerGraph, Op
from pytensor.graph.traversal import toposort
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import Elemwise

#: Library operations that call a user's function, or that leave some of their inputs uncomputed.
_OPAQUE = {"CustomDistRV", "FromFunctionOp", "IfElse", "SimulatorRV"}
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


class BatchedOp(Op):
    """An operation of this library's own, written once for a leading axis of draws."""

    #: The block from ``inputs`` that it belongs to.
    name: str

    def __str__(self) -> str:
        """PyTensor's error quotes this when a JAX sampler meets the operation."""
        return (
            f"the input {self.name!r}, which runs only in Python (under a JAX sampler, use "
            "bayes_io.sample with its default method, or else PyMC's own sampler)"
        )

    def batch(self, *inputs: np.ndarray) -> list[np.ndarray]:
        raise NotImplementedError

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        outputs = self.batch(*(np.asarray(x)[None] for x in inputs))
        for cell, output in zip(storage, outputs, strict=True):
            cell[0] = output[0, ...]


def kind(op: Any) -> str:
    return getattr(op, "stands_for", type(op).__name__)


def is_known(op: Any) -> bool:
    """Whether an operation is from PyTensor, PyMC or bayes_io, and runs no loop or user code."""
    if isinstance(op, OpFromGraph):
        return all(is_known(node.op) for node in toposort(op.inner_outputs))
    if isinstance(op, Blockwise):
        return is_known(op.core_op)
    return (
        type(op).__module__.startswith(("pytensor.", "pymc.", "bayes_io."))
        and not isinstance(op, HasInnerGraph)
        and not any(base.__name__ in _OPAQUE for base in type(op).__mro__)
    )


def elementwise(node: Apply) -> Callable[[Sequence[Any]], list[np.ndarray]]:
    """Return an ``Elemwise`` node as a function that broadcasts, and works in double precision.

    PyTensor types ``1 / 3`` as float32 because 3 fits in a byte, which would cost a prior digits.
    """
    scalar_op = node.op.scalar_op
    if any(x.dtype.startswith("complex") for x in (*node.inputs, *node.outputs)):
        raise NotImplementedError("complex numbers")
    dtypes = [np.dtype(float if x.dtype.startswith("float") else x.dtype) for x in node.outputs]
    function = _ELEMENTWISE.get(kind(scalar_op)) or _numpy_function(scalar_op, len(node.inputs))

    def call(inputs: Sequence[Any]) -> list[np.ndarray]:
        # PyTensor computes in the output's type, where NumPy would add two booleans by "or".
        results = function(*[np.asarray(x, np.result_type(x, dtypes[0])) for x in inputs])
        return list(map(np.asarray, results if len(dtypes) > 1 else [results], dtypes))

    return call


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
    """The outputs of a known node for one set of inputs."""
    if isinstance(node.op, Elemwise):
        return elementwise(node)(inputs)
    if isinstance(node.op, Blockwise) and not hasattr(node.tag, "gufunc"):
        node.op.prepare_node(node, None, None, impl="py")
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, list(inputs), storage)
    return [cell[0] for cell in storage]


def moved_inputs(node: Apply) -> list[int]:
    """The inputs whose elements a node merely selects, repeats or reorders; none if it computes."""
    name = kind(node.op)
    if not is_known(node.op):
        return []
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
    if kind(node.op) == "MakeVector":
        return np.array(inputs)
    if kind(node.op) == "Join":
        axis = node.op.axis if node.inputs[0].ndim else int(inputs.pop(0))
        return np.concatenate(inputs, axis=axis)
    return np.asarray(perform(node, inputs)[0])
