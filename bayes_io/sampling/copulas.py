"""Draw the variables of a Gaussian copula directly: correlated normals, then quantile functions."""

from collections.abc import Iterable

import numpy as np
import pymc as pm
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random import basic
from scipy import special

from bayes_io.graph.evaluator import Draws, evaluate
from bayes_io.graph.structure import observations, shape_of
from bayes_io.graph.variates import Source, quantile_function
from bayes_io.inputs.copula import copulas_of


def drawable(model: pm.Model, *, prior: bool = False) -> list[Variable]:
    """Return the copulas' Potentials on whose variables nothing else bears, or all if ``prior``."""
    potentials = []
    for potential, copula in copulas_of(model).items():
        others = [*model.observed_RVs, *(x for x in model.potentials if x is not potential)]
        uninformed = set(model.free_RVs).difference(() if prior else ancestors(others))
        members = [model.named_vars.get(name) for name in copula.members]
        if all(x in uninformed and quantile_function(x.owner.op) for x in members):
            potentials.append(potential)
    return potentials


def draw_copulas(model: pm.Model, potentials: Iterable[Variable], source: Source) -> Draws:
    draws = {}
    for copula in map(copulas_of(model).__getitem__, potentials):
        members = {model.named_vars[name]: rows for name, rows in copula.members.items()}
        shapes = [shape_of(model, rv) for rv in members]
        starts = np.cumsum([0, *(int(np.prod(shape)) for shape in shapes)])
        z = source.draw(basic.normal, [0.0, 1.0], (starts[-1],))
        positions = [start + rows for start, rows in zip(starts, members.values(), strict=False)]
        joined = np.concatenate(positions)
        z[:, joined] = z[:, joined] @ np.linalg.cholesky(copula.matrix).T
        levels = np.split(special.ndtr(z).clip(1e-300, 1 - 1e-16), starts[1:-1], axis=1)
        for rv, shape, u in zip(members, shapes, levels, strict=True):
            parameters = evaluate(rv.owner.op.dist_params(rv.owner), observations(model))
            quantile = quantile_function(rv.owner.op)
            assert quantile is not None
            draws[rv] = quantile(u.reshape(-1, *shape), *(x.data * 1.0 for x in parameters))
    return draws
