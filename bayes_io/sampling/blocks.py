"""Split a posterior into independent blocks, and draw each by the quickest method that is right.

Variables that share a likelihood, a prior or a Potential are in one block. A block is conjugate, or
small enough for rejection sampling, or else left to MCMC. Variables with no observed descendants
are in no block, and are drawn directly given their parents.
"""

import logging
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pymc as pm
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import toposort

from bayes_io.graph.densities import Densities, Unconstrained
from bayes_io.graph.evaluator import Draws
from bayes_io.graph.operations import BatchedOp
from bayes_io.graph.structure import parents, shape_of
from bayes_io.options import listing
from bayes_io.sampling.conjugate import Proof
from bayes_io.stats.posteriors import metropolis, rejection

_log = logging.getLogger("bayes_io")
#: In more dimensions, rejection from a Student t accepts too few proposals. The limit is our own.
_MOST_PARAMETERS = 12
#: A likelihood that runs in Python makes NUTS slow, so up to this size it gets Metropolis chains.
_MOST_UNCOMPILED = 42
#: The number of draws from the prior, from which a second peak is looked for.
_PRIOR_POINTS = 40


@dataclass
class ParameterGroup:
    free: list[Variable] = field(default_factory=list)
    #: The variables and Potentials whose log densities add up to the block's.
    factors: list[Variable] = field(default_factory=list)


def hard_blocks(model: pm.Model, proof: Proof) -> list[ParameterGroup]:
    """The blocks that are not conjugate."""
    blocks: list[tuple[set[Variable], set[Variable]]] = []
    factors = [*model.basic_RVs, *(x for x in model.potentials if x not in proof.copulas)]
    for factor in factors:
        if factor in model.free_RVs and factor not in proof.inferred:
            continue
        inputs, own = (factor.owner.inputs, factor.owner.outputs) if factor.owner else ([], [])
        free, found = {*parents(model, inputs), *(x for x in own if x in proof.inferred)}, {factor}
        for other in [block for block in blocks if block[0] & free]:
            blocks.remove(other)
            free, found = free | other[0], found | other[1]
        blocks.append((free, found))
    return [
        ParameterGroup([x for x in model.free_RVs if x in free], [x for x in factors if x in found])
        for free, found in blocks
        if not free <= proof.posteriors.keys()
    ]


def draw_small(
    model: pm.Model, blocks: list[ParameterGroup], count: int, rng: np.random.Generator
) -> tuple[Draws, dict[Variable, str], ParameterGroup]:
    """Draw the blocks that need no ``pm.sample``, and say how. Also return the others, as one."""
    draws: Draws = {}
    methods: dict[Variable, str] = {}
    rest, densities = ParameterGroup(), None
    for block in blocks:
        try:
            size = sum(int(np.prod(shape_of(model, rv))) for rv in block.free)
            if size > _MOST_UNCOMPILED or any("float" not in rv.dtype for rv in block.free):
                raise rejection.Unsuitable("has many parameters, or discrete ones")
            densities = densities or Densities(model)
            points, method = _draw_block(model, densities, block, size, count, rng)
            draws, methods = draws | points, methods | dict.fromkeys(points, method)
        except Exception as error:  # pm.sample will either succeed or report the model's fault
            reason = error if isinstance(error, rejection.Unsuitable) else f"gave {error!r}"
            names = listing(rv.name for rv in block.free)
            _log.info("Sampling %s by MCMC, because its posterior %s.", names, reason)
            rest = ParameterGroup(rest.free + block.free, rest.factors + block.factors)
    return draws, methods, rest


def _draw_block(
    model: pm.Model,
    densities: Densities,
    block: ParameterGroup,
    size: int,
    count: int,
    rng: np.random.Generator,
) -> tuple[Draws, str]:
    """Try rejection and then, if the likelihood is one that cannot be compiled, Metropolis."""
    nodes = toposort([densities.terms[x] for x in block.factors])
    uncompiled = any(isinstance(node.op, BatchedOp) for node in nodes)
    if size > _MOST_PARAMETERS and not uncompiled:
        raise rejection.Unsuitable("has many parameters")
    space = Unconstrained(model, densities, block.free)
    if not densities.batches(block.factors) or space.has_angles:
        raise rejection.Unsuitable("has a loop, an angle or a user-defined function")
    arguments = partial(space.log_density, block.factors), space.start, count, rng
    if size <= _MOST_PARAMETERS:
        try:
            points = rejection.draw(*arguments, space.from_prior(_PRIOR_POINTS, rng))
            return space.constrain(points)[0], "rejection"
        except rejection.Unsuitable:
            if not uncompiled:
                raise
    return space.constrain(metropolis.draw(*arguments))[0], "mcmc"
