"""Read a likelihood's parameter as a constant times one unknown, element by element.

The unknowns of all candidate variables are numbered in one sequence. An expression such as
``rate[group] * exposure`` then becomes three arrays of its own shape: which unknown each element
uses, in what form, and with what factor. Anything that cannot be written so is refused.
"""

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import Elemwise

from bayes_io.graph.evaluator import Known, evaluate
from bayes_io.graph.operations import kind, moved_inputs, origins, perform
from bayes_io.graph.rules import Value
from bayes_io.graph.structure import is_random

#: An element's form is the power p in c·θ^p, or stands for c·(1 − θ).
CONSTANT, LINEAR, COMPLEMENT = 0.0, 1.0, np.inf
_POWERS = {"Reciprocal": -1.0, "Sqrt": 0.5, "Sqr": 2.0}


class NotConjugate(Exception):
    """A likelihood is not provably conjugate. The message is a phrase that follows its name."""


class LikelihoodTerms(NamedTuple):
    """For each element: the number of its unknown, the form in which it enters, and its factor."""

    unknown: np.ndarray
    form: np.ndarray
    factor: np.ndarray

    def broadcast(self, shape: tuple[int, ...]) -> "LikelihoodTerms":
        return LikelihoodTerms(*(np.broadcast_to(part, shape) for part in self))


def constant(expression: Variable, data: Known) -> np.ndarray:
    """Evaluate an expression that depends only on data, or raise `NotConjugate`."""
    if is_random(expression, given=data):
        raise NotConjugate("has an unknown where a known value is needed")
    return evaluate([expression], data)[0].data


def read(
    expression: Variable,
    unknowns: Mapping[Variable, LikelihoodTerms],
    data: Known,
    *,
    positive: bool,
) -> LikelihoodTerms:
    """Write ``expression`` as terms in the ``unknowns``, or raise `NotConjugate`.

    Roots and signs are understood only of unknowns that are ``positive``.
    """
    terms_of = dict(unknowns)

    def terms(variable: Variable) -> LikelihoodTerms:
        if variable in terms_of:
            return terms_of[variable]
        value = np.asarray(constant(variable, data), dtype=float)
        return LikelihoodTerms(np.zeros(value.shape, int), np.zeros(value.shape), value)

    for node in toposort([expression], blockers=[*unknowns, *data]):
        if not any(x in terms_of for x in node.inputs):
            continue
        if kind(node.op) in ("Shape", "Shape_i"):
            shape = perform(node, [terms_of[node.inputs[0]].form])[0]
            data = {**data, node.outputs[0]: Value(shape)}
        elif isinstance(node.op, Elemwise):
            terms_of[node.outputs[0]] = _combine(node, [terms(x) for x in node.inputs], positive)
        elif moved := moved_inputs(node):
            parts = {i: terms(node.inputs[i]) for i in moved}
            inputs = [
                parts[i].form if i in parts else constant(x, data)
                for i, x in enumerate(node.inputs)
            ]
            where = origins(node, inputs)
            fields = [np.concatenate(x, axis=None) for x in zip(*parts.values(), strict=True)]
            terms_of[node.outputs[0]] = LikelihoodTerms(*(field[where] for field in fields))
        else:
            raise NotConjugate(f"passes an unknown through {node.op}")
    return terms(expression)


def _combine(node: Apply, inputs: list[LikelihoodTerms], positive: bool) -> LikelihoodTerms:
    shape = np.broadcast_shapes(*(x.form.shape for x in inputs))
    inputs = [x.broadcast(shape) for x in inputs]
    name, first = type(node.op.scalar_op).__name__, inputs[0]
    first_is_known = not first.form.any()
    if name == "Identity" or (name == "Cast" and node.outputs[0].dtype == "float64"):
        return first
    if name == "Second":
        return inputs[1]
    if name == "Mul":
        return reduce(_multiply, inputs)
    if name == "TrueDiv":
        return _multiply(first, _power(inputs[1], -1.0))
    if positive and name in _POWERS:
        return _power(first, _POWERS[name])
    if positive and name == "Pow" and not inputs[1].form.any():
        return _power(first, inputs[1].factor)
    if positive and name == "Abs":
        return first._replace(factor=np.abs(first.factor))
    if positive and name == "Sign":
        return LikelihoodTerms(first.unknown, np.zeros(shape), np.sign(first.factor))
    if name == "Switch" and first_is_known:
        branches = zip(*inputs[1:], strict=True)
        return LikelihoodTerms(*(np.where(first.factor, x, y) for x, y in branches))
    is_one_minus = name == "Sub" and first_is_known and np.all(first.factor == 1)
    if is_one_minus and np.all((inputs[1].form == LINEAR) & (inputs[1].factor == 1)):
        return inputs[1]._replace(form=np.full(shape, COMPLEMENT))
    raise NotConjugate(f"passes an unknown through {node.op.scalar_op}")


def _multiply(x: LikelihoodTerms, y: LikelihoodTerms) -> LikelihoodTerms:
    if np.any((x.form != CONSTANT) & (y.form != CONSTANT)):
        raise NotConjugate("multiplies or divides one unknown by another")
    unknown = np.where(x.form != CONSTANT, x.unknown, y.unknown)
    return LikelihoodTerms(unknown, x.form + y.form, x.factor * y.factor)


def _power(x: LikelihoodTerms, power: np.ndarray | float) -> LikelihoodTerms:
    if np.any(x.form == COMPLEMENT):
        raise NotConjugate("takes a power of one minus an unknown")
    with np.errstate(divide="ignore", invalid="ignore"):
        return LikelihoodTerms(x.unknown, x.form * power, x.factor**power)
