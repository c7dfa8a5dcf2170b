"""Draw from a posterior block by block, calling ``pm.sample`` for the blocks that need it."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Variable

from bayes_io.graph.evaluator import Known, batched
from bayes_io.graph.labels import coordinate, labelled
from bayes_io.graph.rewriting import substitute
from bayes_io.graph.variates import Source
from bayes_io.options import listing
from bayes_io.results.container import groups_of
from bayes_io.sampling.blocks import ParameterGroup, draw_small, hard_blocks
from bayes_io.sampling.conjugate import Proof
from bayes_io.sampling.copulas import draw_copulas
from bayes_io.sampling.forward import draw_forward, with_deterministics

_log = logging.getLogger("bayes_io")
#: From the most exact to the least. A whole model's method is the last that any block used.
METHODS = ("exact", "rejection", "mcmc")
#: Options of ``pm.sample`` that name the model's variables or watch its chains.
_WHOLE_MODEL = {"step", "initvals", "trace", "callback", "idata_kwargs", "discard_tuned_samples"}


@dataclass
class PosteriorDraws:
    groups: dict[str, xr.Dataset]
    #: How each free variable was drawn.
    methods: dict[Variable, str]

    @property
    def method(self) -> str:
        return max(self.methods.values(), key=METHODS.index, default="exact")


def by_mcmc(model: pm.Model, shape: tuple[int, int], options: dict[str, Any]) -> PosteriorDraws:
    return PosteriorDraws(_run_mcmc(model, shape, **options), dict.fromkeys(model.free_RVs, "mcmc"))


def by_blocks(
    model: pm.Model,
    data: Known,
    proof: Proof,
    source: Source,
    shape: tuple[int, int],
    options: dict[str, Any],
) -> PosteriorDraws | None:
    """Draw each block by its own method. Return None if the whole model needs ``pm.sample``."""
    if proof.obstacles and options.keys() & _WHOLE_MODEL:
        return None
    blocks = hard_blocks(model, proof) if proof.obstacles else []
    values, small, rest = draw_small(model, blocks, source.count, source.rng)
    methods = dict.fromkeys(model.free_RVs, "exact") | small
    groups = {}
    if len(rest.free) == len(model.free_RVs) > 0:
        return None
    if rest.free:
        groups = _run_mcmc(_submodel(model, rest), shape, **options | {"var_names": None})
        chains = groups["posterior"]
        shape = chains.sizes["chain"], chains.sizes["draw"]  # fewer, if it was interrupted
        if (count := shape[0] * shape[1]) < source.count:
            values, source = {x: v[:count] for x, v in values.items()}, Source(source.rng, count)
        for rv in rest.free:
            values[rv] = chains[rv.name].values.reshape(count, *chains[rv.name].shape[2:])
        methods |= dict.fromkeys(rest.free, "mcmc")
    elif values:  # code written for MCMC expects sample_stats to exist
        diverging = {"diverging": np.zeros(source.count, dtype=bool)}
        groups["sample_stats"] = labelled(model, diverging, shape)
    values |= draw_copulas(model, proof.copulas, source)
    conjugates = {rv: known for rv, known in proof.posteriors.items() if rv not in values}
    values = draw_forward(model, {**data, **batched(values)}, conjugates, source)
    for rv, drawn in values.items():
        if drawn.dtype.kind == "f" and np.isnan(drawn.min(initial=0)):
            raise ValueError(f"Some draws of its parents are invalid parameters for {rv.name!r}.")
    posterior = labelled(model, with_deterministics(model, values, data, source), shape)
    posterior.attrs.update(groups["posterior"].attrs if rest.free else {})
    for method in METHODS[:2]:
        if names := [rv.name.removesuffix("_seed") for rv in methods if methods[rv] == method]:
            _log.info("Drew %s directly (method %r), with no MCMC.", listing(names), method)
    stats = {name: groups[name] for name in groups.keys() & {"sample_stats"}}
    return PosteriorDraws({"posterior": posterior, **stats}, methods)


def _run_mcmc(model: pm.Model, shape: tuple[int, int], **options: Any) -> dict[str, xr.Dataset]:
    # PyMC would turn a MultiIndex's tuples into a table, and fail once it had sampled.
    paired = {
        dim: coordinate(labels)
        for dim, labels in model.coords.items()
        if labels is not None and any(isinstance(label, tuple) for label in labels)
    }
    if paired:
        given = options.get("idata_kwargs") or {}
        options["idata_kwargs"] = given | {"coords": paired | given.get("coords", {})}
    try:
        return groups_of(pm.sample(shape[1], chains=shape[0], model=model, **options))
    except ValueError as error:
        if "Not enough samples" in str(error):  # what PyMC makes of Ctrl-C while it is tuning
            raise KeyboardInterrupt from error
        raise


def _submodel(model: pm.Model, block: ParameterGroup) -> pm.Model:
    """Return a model of one block, with the same names and transforms. Other data are constants."""
    outside = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs if rv not in block.factors}
    copies = substitute(block.factors, outside)
    with pm.Model(model=None, check_bounds=model.check_bounds) as part:
        for old, new in zip(block.factors, copies, strict=True):
            if old in model.potentials:
                pm.Potential(old.name, new)
            elif old in model.observed_RVs:
                part.register_rv(new, old.name, observed=model.rvs_to_values[old])
            else:
                part.register_rv(
                    new,
                    old.name,
                    default_transform=None,
                    transform=model.rvs_to_transforms[old],
                    initval=model.rvs_to_initial_values[old],
                )
    return part
