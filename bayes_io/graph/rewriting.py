"""Copies of a graph: with some variables replaced, or in the form that PyMC would compile."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import toposort

from bayes_io.graph.operations import kind

#: These can overflow, as in log(sum(exp(x))), unless PyTensor's stabilising rewrites are applied.
_UNSTABLE = {"Erf", "Erfc", "Exp", "Sigmoid", "Softmax"}
_KEEP_EXPONENTIAL = {"Alloc", "DimShuffle", "Mul", "Second", "TrueDiv", "ViewOp"}


def substitute(
    outputs: Sequence[Variable],
    replace: Mapping[Variable, Variable],
    wrap: Mapping[Variable, Callable[[Variable], Variable]] | None = None,
) -> list[Variable]:
    """A copy of the graph, cut at ``replace``. Variables in ``wrap`` pass through a function."""
    new, wrap = dict(replace), wrap or {}
    for node in toposort(outputs, blockers=list(replace)):
        copy = node.clone_with_new_inputs([new.get(x, x) for x in node.inputs], strict=False)
        for old, made in zip(node.outputs, copy.outputs, strict=True):
            made.name = old.name
            new.setdefault(old, wrap[old](made) if old in wrap else made)
    return [new.get(x, x) for x in outputs]


def has_dims(variable: Variable) -> bool:
    """Whether it comes from ``pymc.dims``, whose variables carry their dims' names."""
    return kind(variable.type) == "XTensorType"


def plain(variable: Variable) -> Variable:
    """Return the ordinary tensor behind a variable that may come from ``pymc.dims``."""
    return variable.values if has_dims(variable) else variable


def like(variable: Variable, tensor: Variable) -> Variable:
    """A plain tensor as a stand-in for ``variable``."""
    if not has_dims(variable):
        return tensor
    from pytensor.xtensor import as_xtensor

    return as_xtensor(tensor, dims=variable.type.dims)


def needs_rewriting(nodes: Iterable[Apply], ends: Iterable[Variable]) -> bool:
    return any(map(has_dims, ends)) or any(
        kind(getattr(node.op, "scalar_op", node.op)) in _UNSTABLE or any(map(has_dims, node.inputs))
        for node in nodes
    )


def _may_cancel(nodes: list[Apply]) -> bool:
    """Whether the slower, canonical rewrites may matter: for 1 + erf(x), or for log(exp(x))."""
    exponentials: set[Variable] = set()
    for node in nodes:
        name = kind(getattr(node.op, "scalar_op", node.op))
        if name in ("Erf", "Erfc") or (name == "Log" and node.inputs[0] in exponentials):
            return True
        if name == "Exp" or (name in _KEEP_EXPONENTIAL and exponentials & set(node.inputs)):
            exponentials.update(node.outputs)
    return False


def rewritten(
    outputs: Sequence[Variable], inputs: Sequence[Variable]
) -> tuple[list[Variable], list[Variable]]:
    """The graph on plain tensors, numerically stabilised; and its new inputs."""
    stand_ins = [
        pt.tensor(dtype=x.dtype, shape=x.type.shape) if has_dims(x) else x.type() for x in inputs
    ]
    replace = {x: like(x, new) for x, new in zip(inputs, stand_ins, strict=True)}
    copies = [plain(x) for x in substitute(outputs, replace)]
    steps: tuple[str, ...] = ("stabilize",)
    nodes = list(toposort(copies))
    if any(has_dims(x) for node in nodes for x in node.inputs):
        steps = ("lower_xtensor", "canonicalize", *steps)
    elif _may_cancel(nodes):
        steps = ("canonicalize", *steps)
    return list(rewrite_graph(copies, include=steps, clone=False)), stand_ins
