"""Ancestral sampling: draw each variable given its parents, for all draws at once."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
from pytensor.graph.basic import Variable

from bayes_io.graph.evaluator import Draws, Known, batched, evaluate
from bayes_io.graph.rules import Value
from bayes_io.graph.structure import in_order, is_improper
from bayes_io.graph.variates import Source
from bayes_io.sampling.conjugate import Conjugate
from bayes_io.sampling.copulas import draw_copulas, drawable


def draw_forward(
    model: pm.Model, known: Known, conjugates: Mapping[Variable, Conjugate], source: Source
) -> Draws:
    """Draw each free variable that is not known from its conjugate, or else given its parents."""
    known = dict(known)
    for rv in in_order(model.free_RVs):
        if rv in conjugates:
            known[rv] = Value(conjugates[rv].draw(source), True)
        elif rv not in known:
            known[rv] = evaluate([rv], known, source)[0]
    return {rv: known[rv].for_all(source.count) for rv in model.free_RVs}


def draw_prior(model: pm.Model, source: Source) -> Draws:
    """Draw from the prior. Observed parents of other variables are drawn too, not fixed."""
    variables = [*model.free_RVs, *model.deterministics]
    try:
        known = batched(draw_copulas(model, drawable(model, prior=True), source))
        return _arrays(variables, evaluate(variables[::-1], known, source)[::-1], source.count)
    except NotImplementedError as error:
        reason = str(error).partition("\n")[0]
        raise ValueError(
            f"PyMC has no way to draw from one of the priors ({reason}). Give a CustomDist "
            "`random` or `dist`, or sample the model without its data by MCMC."
        ) from error


def check_proper(rv: Variable, remedy: str) -> None:
    if is_improper(rv):
        raise ValueError(
            f"The prior of {rv.name!r} is improper, so it cannot be drawn from. {remedy}"
        )


def with_deterministics(model: pm.Model, draws: Draws, data: Known, source: Source) -> Draws:
    values = evaluate(model.deterministics, {**data, **batched(draws)}, source)
    return draws | _arrays(model.deterministics, values, source.count)


def _arrays(variables: list[Variable], values: list[Value], count: int) -> Draws:
    pairs = zip(variables, values, strict=True)
    return {x: np.require(value.for_all(count), None, ["C", "W"]) for x, value in pairs}
