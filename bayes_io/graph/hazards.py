"""Detect cases in which simulating from stored draws would not give the intended forecast."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import ancestors, toposort

from bayes_io.exceptions import ModelWarning
from bayes_io.graph.changes import DataChanges
from bayes_io.graph.labels import dims_of
from bayes_io.graph.matching import Match
from bayes_io.graph.operations import kind
from bayes_io.graph.structure import has_minibatch, is_constrained, is_improper, parents, sources
from bayes_io.options import listing
from bayes_io.warning_log import warn

_SEQUENCES = {"AutoRegressiveRV", "CumOp", "EulerMaruyamaRV", "GARCH11RV", "RandomWalkRV", "Scan"}


def warn_of_minibatch(graph: Iterable[Variable]) -> None:
    if has_minibatch(graph):
        warn(
            "The model has a Minibatch, so each draw or run sees a random batch of rows and not "
            "the data. Build the model on the whole data, and use the Minibatch only to fit it "
            "with pm.fit.",
            ModelWarning,
        )


def imputed_parts(model: pm.Model, variables: Iterable[Variable]) -> list[Variable]:
    """PyMC splits a variable with missing data in two. Naming it names both parts."""
    basic = {rv.name: rv for rv in model.basic_RVs}
    pairs = [[f"{x.name}_observed", f"{x.name}_unobserved"] for x in variables]
    return [basic[name] for pair in pairs if basic.keys() >= set(pair) for name in pair]


def _users(model: pm.Model, rv: Variable) -> Iterator[tuple[Apply, list[Variable]]]:
    """Yield the nodes that depend on the value of ``rv``, stopping at other random variables.

    Each comes with those of its inputs that depend on ``rv``.
    """
    reached, basic = {rv}, set(model.basic_RVs)
    for node in toposort([*model.basic_RVs, *model.deterministics]):
        if (own := [x for x in node.inputs if x in reached]) and basic.isdisjoint(node.outputs):
            if kind(node.op) not in ("Shape", "Shape_i"):
                reached.update(node.outputs)
            yield node, own


def is_pooled(model: pm.Model, rv: Variable) -> bool:
    """Whether ``rv`` is hierarchical: it has a free parent, or a free scale multiplies it."""
    if parents(model, rv.owner.inputs):
        return True
    op = getattr(rv.owner.op, "core_op", rv.owner.op)
    return kind(op) in ("NormalRV", "StudentTRV") and any(
        kind(getattr(node.op, "scalar_op", getattr(node.op, "core_op", node.op))) in ("Mul", "Dot")
        and parents(model, [x for x in node.inputs if x not in own])
        for node, own in _users(model, rv)
    )


def unmatchable(model: pm.Model, rv: Variable, found: Match, changes: DataChanges) -> str | None:
    """Return an error message if a variable can be neither held nor redrawn, and else None."""
    joint = found.axes[len(found.axes) - getattr(rv.owner.op, "ndim_supp", 0) :]
    if hasattr(rv.owner.op, "core_dims"):
        joint = [axis for axis in found.axes if axis.dim in rv.owner.op.core_dims[1]]
    if grown := [axis.dim for axis in joint if axis.new.any()]:
        return (
            f"{grown[0]!r} has new labels, and the elements of {rv.name!r} along it depend on each "
            "other, so new ones cannot be drawn on their own. Add a variable for the new labels "
            f"that continues from {rv.name!r}, or fit the model with them."
        )
    for i, axis in enumerate(found.axes):
        if axis.drops_some and _is_accumulated(model, rv, i):
            return (
                f"{rv.name!r} is accumulated along {axis.dim!r}, which has lost labels that it was "
                "fitted on, so the series would start afresh. Keep the old labels, and add the "
                "new ones after them."
            )
    process = model.named_vars.get(rv.name.removesuffix("_rotated_"), rv)
    if process is not rv and (moved := sources(process, model.basic_RVs) & changes.replaced):
        return (
            f"The Gaussian process {process.name!r} was fitted at other values of "
            f"{listing(x.name for x in moved)}. Restore them, and predict with gp.conditional."
        )
    return None


def ignored_past(model: pm.Model, rv: Variable, changed: Collection[str]) -> tuple[bool, str]:
    """Say what is wrong with drawing an observed variable afresh along the ``changed`` dims.

    Return whether it is an error, as for a series that would start afresh, and any message.
    """
    op, support = rv.owner.op, getattr(rv.owner.op, "ndim_supp", 0) or 0
    whole = model.named_vars.get(rv.name.removesuffix("_observed"), rv)
    if imputed_parts(model, [whole]) and set(dims_of(model, whole.name, whole.ndim)) & set(changed):
        return True, (
            f"{whole.name!r} cannot be continued to new rows, because PyMC has split it at its "
            "missing values. Fit it to the rows that were observed, or add a variable for the new."
        )
    inner = [node.op for node in toposort(getattr(op, "inner_outputs", []))]
    # A loop that ends on a condition is rejection sampling, as in a truncated distribution.
    is_sequence = any(
        kind(x) in _SEQUENCES and not getattr(getattr(x, "info", None), "as_while", False)
        for x in (op, *inner)
    )
    # A CustomDist takes the elements of a sum or a loop for independent ones.
    dims = dims_of(model, rv.name, rv.ndim)[
        0 if is_sequence and not support else rv.ndim - support :
    ]
    if not (joint := [x for x in dims if x in changed]):
        return False, ""
    if is_sequence:
        return True, (
            f"The series {rv.name!r} cannot be continued along {joint[0]!r}, and would start "
            "afresh. Only a RandomWalk or an AR with labelled steps goes on by itself. Add a "
            "variable for the new steps that starts from its last values."
        )
    return False, (
        f"The elements of {rv.name!r} along {joint[0]!r} depend on each other, but its new ones "
        "are drawn without regard to its data. For a Gaussian process, use gp.conditional."
    )


def _is_accumulated(model: pm.Model, rv: Variable, axis: int) -> bool:
    """Whether the model takes a cumulative sum, product or scan along that axis of ``rv``."""
    for node, own in _users(model, rv):
        op = getattr(node.op, "core_op", node.op)
        along = {"CumOp": getattr(op, "axis", None) or 0, "Scan": 0}.get(kind(op))
        if along == axis and any(x.ndim == rv.ndim for x in own):
            return True
    return False


def doubtful_match(
    model: pm.Model, rv: Variable, found: Match, changes: DataChanges, pooled: bool
) -> str | None:
    """Return a warning if matching by label may not do what the user expects, and else None."""
    above = set(ancestors(rv.owner.inputs, blockers=model.basic_RVs))
    for i, axis in enumerate(found.axes):
        # The steps of a walk are meant to come from their prior.
        if axis.new.any() and not (pooled or _is_accumulated(model, rv, i)):
            labels = [x for x, new in zip(model.coords[axis.dim], axis.new, strict=True) if new]
            return (
                f"{axis.dim!r} has the new labels {listing(labels, 5)}, for which {rv.name!r} is "
                "taken from its prior. To learn it from the others, give it a hierarchical prior."
            )
        rows = [
            x
            for x in changes.reset
            if axis.dim in changes.dims(x)
            or (x in above and np.shape(x.get_value())[:1] == axis.taken.shape)
        ]
        if rows and axis.counted:
            return (
                f"{listing(x.name for x in rows)} was replaced along {axis.dim!r}, whose labels "
                f"are just 0, 1, 2 ..., so {rv.name!r} keeps its draws position by position. If "
                "these are new rows, give them new labels; if not, label the dimension yourself."
            )
    return None


def check_redrawing(model: pm.Model, fresh: list[Variable], graph: list[Variable]) -> None:
    """Warn of what drawing ``fresh`` from their priors ignores. Raise if one is improper."""
    warn_of_minibatch(graph)
    if improper := [rv.name for rv in fresh if is_improper(rv)]:
        raise ValueError(
            f"{listing(improper)} would have to be drawn from its prior, which is improper. Pass "
            "draws that hold it for all its labels, and do not name it."
        )
    for potential in model.potentials:
        if bound := [rv.name for rv in fresh if rv in sources(potential, model.basic_RVs)]:
            message = (
                f"{listing(bound)} is drawn afresh, which ignores the Potential "
                f"{potential.name!r}. Express it as a distribution, such as pm.Truncated."
            )
            warn(message, ModelWarning)
    if bound := [rv.name for rv in fresh if rv in model.free_RVs and is_constrained(model, rv)]:
        message = (
            f"{listing(bound)} is drawn afresh, which ignores any restriction by its transform, "
            "such as an order. Pass draws that hold it, or express it as a distribution."
        )
        warn(message, ModelWarning)


def warn_of_fixed_predictors(graph: list[Variable], lengths: dict[str, int]) -> None:
    """Warn of an array outside ``pm.Data`` that fits new labels only because there are as many.

    ``lengths`` has the dims that have other labels, but the same length.
    """
    arrays = [x.data for x in graph if isinstance(x, Constant) and np.size(x.data) > 2]
    for dim, length in lengths.items():
        if length > 2 and any(length in x.shape and np.ptp(x * 1) for x in arrays):
            warn(
                f"{dim!r} has other labels, but the model holds an array of its length that is not "
                "in a pm.Data, and so keeps its old values. If it is a predictor, put it in one.",
                ModelWarning,
            )


def refuse_centred_intercept(draws: xr.Dataset, held: list[str], graph: list[Any]) -> None:
    """Bambi fits on centred predictors, and then stores the intercept for uncentred ones."""
    if draws.attrs.get("modeling_interface") != "bambi":
        return
    intercepts = [name for name in held if name.endswith("Intercept")]
    designs = [x.data for x in graph if isinstance(x, Constant) and np.ndim(x.data) == 2]
    if intercepts and any(
        len(x) > 1 and x.any() and np.all(np.abs(x.mean(axis=0)) <= 1e-9 * x.std(axis=0))
        for x in designs
    ):
        raise ValueError(
            f"Bambi's PyMC model has centred predictors, but its draws of {listing(intercepts)} "
            "are for uncentred ones. Pass the Bambi model itself as model=, or fit with "
            "bambi.Model(..., center_predictors=False) on predictors that are not centred."
        )
