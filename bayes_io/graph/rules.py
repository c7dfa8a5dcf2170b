"""Rules that apply each known operation to many draws at once.

A value that differs between draws is *batched*: it has one extra leading axis. Everything else is
computed once. An operation with no rule here is repeated draw by draw.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph.basic import Apply
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import CAReduce, DimShuffle
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType

from bayes_io.graph.operations import BatchedOp, kind, moved_inputs, origins, perform
from bayes_io.graph.variates import Source

#: Samplers that broadcast their parameters against a size, and so take a leading axis of draws.
_BROADCASTING = {
    f"{name}RV"
    for group in (
        "Beta BetaClipped Cauchy Exponential Gamma Gumbel HalfCauchy HalfNormal InvGamma Laplace",
        "LogNormal Logistic Moyal Normal Pareto Rice SkewNormal SkewStudentT StudentT Triangular",
        "TruncatedNormal Uniform VonMises Wald Weibull",
        "Bernoulli BetaBinomial Binomial DiscreteUniform Geometric HyperGeometric Integers",
        "NegBinomial Poisson Categorical Dirichlet Multinomial MvNormal",
        "FractionalBinomial FractionalMultinomial FractionalPoisson",
        "QuantileSpline ScaledBeta Seed ShiftedGamma ShiftedLogNormal",
    )
    for name in group.split()
}
#: Operations that PyTensor itself extends by an axis, besides sums and the like.
_VECTORIZABLE = {"Argmax", "Blockwise", "CumOp", "Dot", "LogSoftmax", "Softmax"}


class Value(NamedTuple):
    """An array, batched or not; or for a random generator, the `Source` that stands in for it."""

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


def is_vectorizable(op: Any) -> bool:
    return isinstance(op, CAReduce) or kind(op) in _VECTORIZABLE


def apply(node: Apply, inputs: list[Value]) -> list[Value]:
    """Apply any node but a batched ``Elemwise``, which ``operations.elementwise`` broadcasts."""
    op = node.op
    if isinstance(op, RandomVariable):
        return [inputs[0], _random(node, inputs)]
    if any(isinstance(x.type, RandomType) for x in (*node.inputs, *node.outputs)):
        raise NotImplementedError(f"{op} handles random generators")
    if isinstance(op, CheckParameterValue) and op.can_be_replaced_by_ninf:
        return [_impossible_unless(inputs[0], inputs[1:])]
    if not any(x.batched for x in inputs):
        return [Value(result) for result in perform(node, [x.data for x in inputs])]
    if kind(op) in ("Shape", "Shape_i"):
        return [Value(perform(node, [inputs[0].at(0)])[0])]
    if kind(op) in ("ScalarFromTensor", "TensorFromScalar", "ViewOp"):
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
    if isinstance(op, BatchedOp):
        return [Value(result, True) for result in op.batch(*(x.for_all(count) for x in inputs))]
    if moved_inputs(node):
        return [_move(node, inputs, count)]
    return _loop(lambda draw: perform(node, [x.at(draw) for x in inputs]), count)


def _impossible_unless(logp: Value, conditions: list[Value]) -> Value:
    """A draw with invalid parameters has density zero, as in PyMC's compiled functions."""
    data = logp.data
    for condition in conditions:
        if not np.all(condition.data):
            holds = np.reshape(condition.data, np.shape(condition.data) + (1,) * len(logp.shape))
            data = np.where(holds, data, -np.inf)
    return Value(data, np.ndim(data) > len(logp.shape))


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


def _loop(outputs_at: Callable[[int], list[Any]], count: int) -> list[Value]:
    """Stack the outputs of each draw in turn. Raise if a shape differs between draws."""
    results = zip(*map(outputs_at, range(count)), strict=True)
    return [Value(np.stack(result), True) for result in results]


def _random(node: Apply, inputs: list[Value]) -> Value:
    op, (stream, size, *parameters) = node.op, inputs
    source: Source = stream.data
    if size.batched or kind(op) not in _BROADCASTING or not source.can_batch(op):

        def draw_at(draw: int) -> list[Any]:
            shape = None if size.data is None else tuple(size.at(draw))
            given = [np.asarray(x.at(draw)) for x in parameters]
            return [np.asarray(op.rng_fn(source.rng_of(draw), *given, shape), dtype=op.dtype)]

        return _loop(draw_at, source.count)[0]
    pairs = list(zip(parameters, op.ndims_params, strict=True))
    batch = [x.shape[: len(x.shape) - core] for x, core in pairs]
    shape = np.broadcast_shapes(*batch) if size.data is None else tuple(map(int, size.data))
    # Pad batched parameters after their first axis, so that the axes of draws line up.
    aligned = [
        np.expand_dims(x.data, tuple(range(1, 1 + len(shape) - len(own)))) if x.batched else x.data
        for x, own in zip(parameters, batch, strict=True)
    ]
    return Value(source.draw(op, aligned, shape), True)
