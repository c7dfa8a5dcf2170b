"""Questions about a PyMC model's graph."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.transforms import _default_transform
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors, toposort, walk
from pytensor.tensor.random.type import RandomType

from bayes_io.graph.evaluator import evaluate
from bayes_io.graph.operations import kind
from bayes_io.graph.rewriting import has_dims, plain
from bayes_io.graph.rules import Value


def resolve_model(model: object, caller: str) -> pm.Model:
    if model is None:
        model = pm.Model.get_context(error_if_none=False)
    if not isinstance(model, pm.Model):
        raise TypeError(
            f"{caller} needs a pm.Model, as an argument or from a `with model:` block, "
            f"not {type(model).__name__}."
        )
    return model


def parents(model: pm.Model, expressions: Iterable[Variable]) -> list[Variable]:
    """The free variables that expressions use directly, not through another of the variables."""
    free = set(model.free_RVs)
    return [x for x in ancestors(expressions, blockers=model.basic_RVs) if x in free]


def sources(variable: Variable, stops: Iterable[Variable]) -> set[Variable]:
    """Return the ancestors whose values (not just shapes) a variable uses, up to ``stops``."""
    stops = set(stops)

    def above(x: Variable) -> list[Variable]:
        ends = x in stops or x.owner is None or kind(x.owner.op) in ("Shape", "Shape_i")
        return [] if ends else x.owner.inputs

    return set(walk(variable.owner.inputs if variable.owner else [], above))


def in_order(variables: list[Variable]) -> list[Variable]:
    """Sort variables topologically, so that each comes after those that it depends on."""
    wanted = set(variables)
    return [x for node in toposort(variables[::-1]) for x in node.outputs if x in wanted]


def informed(model: pm.Model, ignoring: Iterable[Variable] = ()) -> set[Variable]:
    """The free variables that data or a Potential bear on.

    The missing part of a multivariate observation is no ancestor of the rest, but shares its node.
    """
    nodes = set(toposort([*model.observed_RVs, *set(model.potentials).difference(ignoring)]))
    return {rv for rv in model.free_RVs if rv.owner in nodes}


def observations(model: pm.Model) -> dict[Variable, Value]:
    """The current data of each observed variable, leaving out minibatches, which are random."""
    fixed = [rv for rv in model.observed_RVs if not is_random(model.rvs_to_values[rv])]
    values = evaluate([model.rvs_to_values[rv] for rv in fixed], {})
    return dict(zip(fixed, values, strict=True))


def is_random(expression: Variable, given: Iterable[Variable] = ()) -> bool:
    """Whether an expression still has a random term once the variables ``given`` are known."""
    above = ancestors([expression], blockers=list(given))
    return any(isinstance(x.type, RandomType) for x in above)


def has_minibatch(variables: Iterable[Variable]) -> bool:
    return any(x.owner and kind(x.owner.op) == "MinibatchOp" for x in variables)


def is_improper(rv: Variable) -> bool:
    return getattr(_core(rv.owner.op), "name", None) in ("flat", "half_flat", "improper_gamma")


def _core(op: Any) -> Any:
    """Return the ordinary distribution inside a ``pymc.dims`` one, or else ``op`` itself."""
    return getattr(op, "core_op", op)


def is_constrained(model: pm.Model, rv: Variable) -> bool:
    """Whether a transform other than the default, such as ``ordered``, may narrow the support."""
    transform = model.rvs_to_transforms[rv]
    if transform is None:
        return False
    default = _default_transform(_core(rv.owner.op), rv)
    if has_dims(rv):  # pymc.dims has its own transform classes, with the usual names
        return transform.name != getattr(default, "name", None)
    # Interval transforms differ only in the function that gives their bounds.
    bounds = [getattr(getattr(t, "args_fn", None), "__code__", None) for t in (transform, default)]
    return type(transform) is not type(default) or bounds[0] is not bounds[1]


def shape_of(model: pm.Model, variable: Variable) -> tuple[int, ...]:
    """A variable's shape under the model's current data and coords."""
    dims = model.named_vars_to_dims.get(variable.name) or (None,) * variable.ndim
    shape = [
        len(model.coords[dim]) if length is None and model.coords.get(dim) is not None else length
        for dim, length in zip(dims, variable.type.shape, strict=False)
    ]
    if None in shape or len(shape) != variable.ndim:
        return tuple(np.asarray(plain(variable).shape.eval(mode="FAST_COMPILE")).tolist())
    return tuple(shape)
