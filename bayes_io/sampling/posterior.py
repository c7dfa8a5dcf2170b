"""Draws from a posterior, block by block."""

import logging
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Variable

from bayes_io.graph.evaluator import Draws, Known, batched
from bayes_io.graph.labels import labelled
from bayes_io.graph.variates import Source
from bayes_io.options import listing
from bayes_io.sampling.blocks import draw_small, hard_blocks
from bayes_io.sampling.conjugate import Proof
from bayes_io.sampling.forward import draw_forward, with_deterministics
from bayes_io.sampling.mcmc import part_of, run_mcmc

_log = logging.getLogger("bayes_io")
#: From the most exact to the least. A whole model's method is the last that any block used.
METHODS = ("exact", "rejection", "mcmc")
#: Options of ``pm.sample`` that name the model's variables or watch its chains.
_WHOLE_MODEL = {"step", "initvals", "trace", "callback", "idata_kwargs", "discard_tuned_samples"}


@dataclass
class PosteriorDraws:
    groups: dict[str, xr.Dataset]
    #: How each free variable was drawn.
    methods: dict[Variable, str] = field(default_factory=dict)

    @property
    def method(self) -> str:
        return max(self.methods.values(), key=METHODS.index, default="exact")


def by_mcmc(model: pm.Model, shape: tuple[int, int], options: dict[str, Any]) -> PosteriorDraws:
    return PosteriorDraws(run_mcmc(model, shape, **options), dict.fromkeys(model.free_RVs, "mcmc"))


def by_blocks(
    model: pm.Model,
    data: Known,
    proof: Proof,
    source: Source,
    shape: tuple[int, int],
    options: dict[str, Any],
) -> PosteriorDraws | None:
    """None if the whole model is better left to ``pm.sample``."""
    if proof.obstacles and options.keys() & _WHOLE_MODEL:
        return None
    blocks = hard_blocks(model, proof) if proof.obstacles else []
    values, rest = draw_small(model, blocks, source.count, source.rng)
    methods = dict.fromkeys(model.free_RVs, "exact") | dict.fromkeys(values, "rejection")
    groups = {}
    if len(rest.free) == len(model.free_RVs) > 0:
        return None
    if rest.free:
        groups = run_mcmc(part_of(model, rest), shape, **options | {"var_names": None})
        chains = groups["posterior"]
        shape = chains.sizes["chain"], chains.sizes["draw"]  # fewer, if it was interrupted
        if (count := shape[0] * shape[1]) < source.count:
            values, source = {x: v[:count] for x, v in values.items()}, Source(source.rng, count)
        values |= {
            rv: chains[rv.name].values.reshape(count, *chains[rv.name].shape[2:])
            for rv in rest.free
        }
        methods |= dict.fromkeys(rest.free, "mcmc")
    elif values:  # programs that were written for MCMC look here
        diverging = {"diverging": np.zeros(source.count, dtype=bool)}
        groups["sample_stats"] = labelled(model, diverging, shape)
    conjugates = {rv: known for rv, known in proof.posteriors.items() if rv not in values}
    values = draw_forward(model, {**data, **batched(values)}, conjugates, source)
    _check_numbers(values)
    posterior = labelled(model, with_deterministics(model, values, data, source), shape)
    posterior.attrs.update(groups["posterior"].attrs if rest.free else {})
    for method in METHODS[:2]:
        if names := [rv.name.removesuffix("_seed") for rv in methods if methods[rv] == method]:
            _log.info("Drew %s directly (method %r), with no MCMC.", listing(names), method)
    stats = {name: groups[name] for name in groups.keys() & {"sample_stats"}}
    return PosteriorDraws({"posterior": posterior, **stats}, methods)


def _check_numbers(values: Draws) -> None:
    for rv, drawn in values.items():
        if drawn.dtype.kind == "f" and np.isnan(drawn.min(initial=0)):
            raise ValueError(f"Some draws of its parents are invalid parameters for {rv.name!r}.")
