"""``pm.sample``, on a whole model or on the part that needs it."""

from typing import Any

import pymc as pm
import xarray as xr

from bayes_io.graph.labels import coordinate
from bayes_io.graph.rewriting import substitute
from bayes_io.results.container import groups_of
from bayes_io.sampling.blocks import ParameterGroup


def run_mcmc(model: pm.Model, shape: tuple[int, int], **options: Any) -> dict[str, xr.Dataset]:
    # PyMC would turn a MultiIndex's tuples into a table, and fail once it had sampled.
    paired = {
        dim: coordinate(labels)
        for dim, labels in model.coords.items()
        if labels is not None and any(isinstance(label, tuple) for label in labels)
    }
    if paired:
        given = options.get("idata_kwargs") or {}
        options["idata_kwargs"] = given | {"coords": paired | given.get("coords", {})}
    return groups_of(pm.sample(shape[1], chains=shape[0], model=model, **options))


def part_of(model: pm.Model, block: ParameterGroup) -> pm.Model:
    """A model of one block, with the same names and transforms. Other data stand as constants."""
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
