"""Draw a model's variables from the top down, all draws at once."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
from pytensor.graph.basic import Variable

from bayes_io.graph.evaluator import Known, Value, evaluate
from bayes_io.graph.structure import in_order, is_constrained, is_improper
from bayes_io.graph.variates import Source
from bayes_io.sampling.conjugate import Conjugate

Draws = dict[Variable, np.ndarray]


def draw_forward(
    model: pm.Model, data: Known, conjugates: Mapping[Variable, Conjugate], source: Source
) -> Draws:
    """Draw each free variable from its entry in ``conjugates``, or else given its parents."""
    known = dict(data)
    for rv in in_order(model):
        if rv in conjugates:
            known[rv] = Value(conjugates[rv].draw(source), True)
        else:
            known[rv] = evaluate([rv], known, source)[0]
    return {rv: known[rv].for_all(source.count) for rv in model.free_RVs}


def check_prior_can_be_drawn(model: pm.Model, rv: Variable, remedy: str) -> None:
    if is_improper(rv):
        raise ValueError(
            f"The prior of {rv.name!r} is improper, so it cannot be drawn from. {remedy}"
        )
    if is_constrained(model, rv):
        raise ValueError(
            f"The prior of {rv.name!r} cannot be drawn from directly: it has a transform of its "
            f"own, which may restrict its values. {remedy}"
        )


def with_deterministics(model: pm.Model, draws: Draws, data: Known, source: Source) -> Draws:
    known = {**data, **{rv: Value(values, True) for rv, values in draws.items()}}
    values = evaluate(model.deterministics, known, source)
    pairs = zip(model.deterministics, values, strict=True)
    return draws | {
        x: np.require(value.for_all(source.count), None, ["C", "W"]) for x, value in pairs
    }
