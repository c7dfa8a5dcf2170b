"""Importance sampling: draws from a proposal, weighted by prior × likelihood / proposal."""

import hashlib
from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
import xarray as xr

from bayes_io.graph.evaluator import Known
from bayes_io.graph.labels import labelled
from bayes_io.graph.variates import Source
from bayes_io.options import check_option
from bayes_io.results.layout import LOG_WEIGHT, SAMPLE_DIMS
from bayes_io.sampling.forward import with_deterministics
from bayes_io.sampling.proposals import Proposals
from bayes_io.stats.monte_carlo.psis import check_weights, pareto_smooth
from bayes_io.warning_log import WarningLog

_fitted: WeakKeyDictionary[pm.Model, tuple[Any, Proposals]] = WeakKeyDictionary()


def proposals_of(model: pm.Model) -> Proposals:
    """Return the model's proposals, cached until it gains a variable or its data change."""
    values = [np.asarray(x.get_value()) for x in model.data_vars if hasattr(x, "get_value")]
    digests = [(x.shape, hashlib.sha256(x.tobytes()).digest()) for x in values]
    state = list(model.named_vars), digests
    if model not in _fitted or _fitted[model][0] != state:
        _fitted[model] = state, Proposals(model)
    return _fitted[model][1]


def draw_weighted(
    model: pm.Model,
    data: Known,
    proposal: Any,
    smooth: bool,
    source: Source,
    shape: tuple[int, int],
) -> xr.Dataset:
    proposals = proposals_of(model)
    if isinstance(proposal, str):
        check_option("proposal", proposal, ("laplace", "normal", "prior"))
    elif not isinstance(proposal, Mapping):
        if len(model.free_RVs) > 1:
            raise ValueError("For several variables, give a dict from each name to its proposal.")
        proposal = {model.free_RVs[0].name: proposal}
    if proposal in ("laplace", "normal"):
        draws, density = getattr(proposals, proposal)(model, source)
    else:
        draws, density = proposals.own({} if proposal == "prior" else proposal, data, source)
    joint = proposals.densities.joint(draws)
    # Draws that rounded onto the edge of the support, where densities blow up, carry no weight.
    usable = np.isfinite(joint) & np.isfinite(density)
    log_weight = np.subtract(joint, density, out=np.full(len(joint), -np.inf), where=usable)
    group = labelled(model, with_deterministics(model, draws, data, source), shape)
    group.attrs["proposal"] = proposal if isinstance(proposal, str) else "own"
    group = with_weights(group, log_weight, smooth)
    check_weights(log_weight)  # for its warning
    return group


def with_weights(draws: xr.Dataset, log_weight: np.ndarray, smooth: bool) -> xr.Dataset:
    """``draws`` with these weights, and the diagnostics of the weights before any smoothing."""
    with WarningLog(show=()):  # the caller warns, once it knows the final weights
        attrs = check_weights(log_weight) | {"pareto_smoothed": int(smooth)}
    stored = pareto_smooth(log_weight)[0] if smooth else log_weight
    shape = [draws.sizes[dim] for dim in SAMPLE_DIMS]
    return draws.assign({LOG_WEIGHT: (SAMPLE_DIMS, stored.reshape(shape))}).assign_attrs(attrs)
