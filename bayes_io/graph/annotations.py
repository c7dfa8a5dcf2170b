"""Attach our own records to a model's variables, so that they outlast changes to the model.

``Model.copy``, ``pm.do`` and ``pm.observe`` rebuild the variables, and drop their tags. They keep
the operations. So a record is kept on a private copy of a random variable's operation, or on an
identity operation beneath an expression.
"""

import copy
from collections.abc import Sequence
from typing import Any

from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.rewriting.basic import register_canonicalize, register_useless

from bayes_io.graph.operations import kind


class Annotated(Op):
    """The identity, as a place for records. Compiling removes it."""

    stands_for, view_map = "ViewOp", {0: [0]}

    def make_node(self, x: Variable) -> Apply:
        return Apply(self, [x], [x.type()])

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        storage[0][0] = inputs[0]

    def infer_shape(self, *arguments: Any) -> Any:
        return arguments[-1]

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> Any:
        return gradients

    L_op = pullback  # its name before PyTensor 3


@register_useless
@register_canonicalize
@node_rewriter([Annotated])
def _remove_annotation(fgraph: Any, node: Apply) -> list[Variable]:
    return node.inputs


def annotate(variable: Variable, **records: Any) -> Variable:
    """Attach records to a random variable, Deterministic or Potential, in place, and return it."""
    node = variable.owner
    if hasattr(node.op, "ndim_supp"):
        node.op = op = copy.copy(node.op)
    else:  # PyMC has wrapped the expression in a view, which copies of the model leave out
        op = Annotated()
        node.inputs[0] = op(node.inputs[0])
    op.owner_name, op.records = variable.name, records
    return variable


def annotation(variable: Variable, key: str) -> Any:
    """Return one of the variable's own records, or None."""
    node = variable.owner
    while node is not None:
        if getattr(node.op, "owner_name", None) == variable.name and key in node.op.records:
            return node.op.records[key]
        node = node.inputs[0].owner if kind(node.op) == "ViewOp" else None
    return None
