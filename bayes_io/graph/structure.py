"""Questions about a PyMC model's graph that every way of sampling asks."""

from collections.abc import Iterable

import pymc as pm
from pymc.distributions.transforms import _default_transform
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors, toposort

from bayes_io.graph.evaluator import Value, evaluate

IMPROPER = ("flat", "half_flat", "improper_gamma")


def parents(model: pm.Model, expressions: Iterable[Variable]) -> list[Variable]:
    """The free variables that expressions use directly, not through another of the variables."""
    free = set(model.free_RVs)
    return [x for x in ancestors(expressions, blockers=model.basic_RVs) if x in free]


def in_order(model: pm.Model) -> list[Variable]:
    """The free variables, each after those it depends on."""
    free = set(model.free_RVs)
    nodes = toposort(model.free_RVs[::-1])
    return [output for node in nodes for output in node.outputs if output in free]


def observations(model: pm.Model) -> dict[Variable, Value]:
    """The current data of each observed variable, leaving out minibatches, which are random."""
    fixed = [rv for rv in model.observed_RVs if not is_random(model.rvs_to_values[rv])]
    values = evaluate([model.rvs_to_values[rv] for rv in fixed], {})
    return dict(zip(fixed, values, strict=True))


def is_random(expression: Variable, given: Iterable[Variable] = ()) -> bool:
    """Whether an expression still has a random term once the variables ``given`` are known."""
    above = ancestors([expression], blockers=list(given))
    return any(type(x.type).__name__ == "RandomGeneratorType" for x in above)


def is_improper(rv: Variable) -> bool:
    return getattr(rv.owner.op, "name", None) in IMPROPER


def is_constrained(model: pm.Model, rv: Variable) -> bool:
    """Whether a transform other than the default, such as ``ordered``, may narrow the support."""
    transform, default = model.rvs_to_transforms[rv], _default_transform(rv.owner.op, rv)
    if transform is None:
        return False
    # Interval transforms differ only in the function that gives their bounds.
    bounds = [getattr(getattr(t, "args_fn", None), "__code__", None) for t in (transform, default)]
    return type(transform) is not type(default) or bounds[0] is not bounds[1]
