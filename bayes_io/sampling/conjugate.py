"""Prove, from a model's graph, that its posterior can be drawn exactly.

A variable's posterior is known if its prior is of a conjugate family with known parameters, and
every likelihood uses it in the conjugate way. A variable with no observed descendants is drawn
from its prior given its parents. The proof accepts only a fixed list of patterns, and treats
anything else as not conjugate.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.continuous import FlatRV, HalfFlatRV
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorType
from pytensor.tensor.random import basic

from bayes_io.graph.evaluator import Known
from bayes_io.graph.operations import kind
from bayes_io.graph.structure import informed, is_constrained, is_improper, is_random, parents
from bayes_io.graph.terms import CONSTANT, LINEAR, LikelihoodTerms, NotConjugate, constant, read
from bayes_io.graph.variates import Source
from bayes_io.inputs.distributions import ImproperGammaRV
from bayes_io.options import listing
from bayes_io.sampling.copulas import drawable
from bayes_io.sampling.likelihoods import LIKELIHOODS, ImpossibleData

#: Each prior's family, and its (a, b) from the parameters of PyTensor's sampler.
_PRIORS: dict[type, Any] = {
    basic.GammaRV: lambda shape, scale: ("gamma", shape, 1 / scale),
    basic.ExponentialRV: lambda scale: ("gamma", 1, 1 / scale),
    ImproperGammaRV: lambda shape, rate, start: ("gamma", shape + 0 * start, rate),
    HalfFlatRV: lambda: ("gamma", 1, 0),
    basic.InvGammaRV: lambda shape, scale: ("inverse gamma", shape, scale),
    basic.NormalRV: lambda mu, sigma: ("normal", mu / sigma**2, np.sign(sigma) / sigma**2),
    FlatRV: lambda: ("normal", 0, 0),
    basic.BetaRV: lambda a, b: ("beta", a, b),
    basic.UniformRV: lambda low, high: (
        ("beta", 1 + low, high) if np.all((low == 0) & (high == 1)) else None
    ),
    basic.DirichletRV: lambda a: ("dirichlet", a, 1),
}
_MAX_ATTRIBUTE_SIZE = 4096


@dataclass
class Conjugate:
    """A family and its (a, b), as ``likelihoods`` defines them, with the variable's shape."""

    family: str
    a: np.ndarray
    b: np.ndarray
    #: Whether this Gamma is the precision of Normal data, and not a rate.
    precision: bool = False

    def draw(self, source: Source) -> np.ndarray:
        if self.family == "gamma":
            return source.draw(basic._gamma, [self.a, 1 / self.b], self.a.shape)
        if self.family == "inverse gamma":
            return source.draw(basic.invgamma, [self.a, self.b], self.a.shape)
        if self.family == "normal":
            return source.draw(basic.normal, [self.a / self.b, self.b**-0.5], self.a.shape)
        if self.family == "beta":
            return source.draw(basic.beta, [self.a, self.b], self.a.shape)
        return source.draw(basic.dirichlet, [self.a], self.a.shape[:-1])

    def attrs(self) -> dict[str, Any]:
        """The family, and the number of observations that prior and data together are worth."""
        if self.precision or self.family in ("normal", "inverse gamma"):
            return {"family": "gamma precision" if self.precision else self.family}
        worth = self.a + self.b if self.family == "beta" else self.a
        worth = np.ravel(worth.sum(axis=-1) if self.family == "dirichlet" else worth)
        if not 0 < worth.size <= _MAX_ATTRIBUTE_SIZE:
            return {"family": self.family}
        return {"family": self.family, "concentration": worth if worth.size > 1 else worth.item()}


@dataclass
class Proof:
    #: The variables whose posterior is known, even if that of the whole model is not.
    posteriors: dict[Variable, Conjugate]
    #: Why the model cannot be drawn exactly. Empty if it can.
    obstacles: list[str]
    #: The free variables that do not simply follow from their parents.
    inferred: set[Variable]
    #: The Potentials of the copulas that are drawn directly.
    copulas: list[Variable]


def prove(model: pm.Model, data: Known) -> Proof:
    """Find the conjugate posteriors. Raise if the data are impossible or a posterior improper."""
    posteriors = conjugate_priors(model, data)
    obstacles: list[str] = []
    spoiled: set[Variable] = set()

    def refuse(expression: Variable, reason: str) -> None:
        obstacles.append(f"{expression.name!r} {reason}")
        inputs = expression.owner.inputs if expression.owner else []
        spoiled.update([expression], ancestors(inputs, blockers=model.observed_RVs))

    copulas = drawable(model)
    for potential in model.potentials:
        if potential not in copulas:
            refuse(potential, "is a Potential")
    fitted = informed(model, copulas)
    for rv in model.free_RVs:
        if reason := _obstacle(model, rv, rv in fitted, rv in posteriors):
            refuse(rv, reason)
    for rv in model.observed_RVs:
        try:
            _add_likelihood(model, rv, posteriors, data)
        except NotConjugate as error:
            refuse(rv, str(error))
        except ImpossibleData as error:
            raise ValueError(f"The likelihood {rv.name!r} has {error}.") from None
        except Exception as error:  # a graph that the proof cannot read proves nothing
            refuse(rv, f"could not be read ({error!r:.100})")

    posteriors = {rv: posterior for rv, posterior in posteriors.items() if rv not in spoiled}
    for rv in model.free_RVs:
        if is_improper(rv) and rv not in spoiled:
            _check_proper(rv, posteriors.get(rv))
    # With no data, draw these from the prior itself: converting to (a, b) and back would round.
    plain = ("normal", "inverse gamma")
    posteriors = {rv: x for rv, x in posteriors.items() if rv in fitted or x.family not in plain}
    return Proof(posteriors, obstacles, fitted | (spoiled & set(model.free_RVs)), copulas)


def conjugate_priors(model: pm.Model, data: Known) -> dict[Variable, Conjugate]:
    """The free variables with a prior of a conjugate family whose parameters are known."""
    priors = {}
    for rv in model.free_RVs:
        recipe, inputs = _PRIORS.get(type(rv.owner.op)), rv.owner.inputs[1:]
        if recipe is None or any(is_random(x, given=data) for x in inputs):
            continue
        size, *parameters = (constant(x, data) for x in inputs)
        with np.errstate(divide="ignore", invalid="ignore"):
            prior = recipe(*(np.asarray(x, dtype=float) for x in parameters))
        if prior is None:
            continue
        family, a, b = prior
        shape = np.broadcast_shapes(np.shape(a), np.shape(b))
        if size is not None:
            shape = (*size, *(shape[-1:] if family == "dirichlet" else ()))
        a, b = (np.array(np.broadcast_to(x, shape), dtype=float, order="C") for x in (a, b))
        for x in (b,) if family == "normal" else (a, b):
            if (bad := ~np.isfinite(x) | (x < 0 if is_improper(rv) else x <= 0)).any():
                raise ValueError(
                    f"The parameters of the prior of {rv.name!r} must be positive and finite, "
                    f"but one is {x[bad][0]}."
                )
        priors[rv] = Conjugate(family, a, b)
    return priors


def _obstacle(model: pm.Model, rv: Variable, fitted: bool, conjugate: bool) -> str | None:
    if not isinstance(rv.type, TensorType):
        return "is not a plain tensor"
    if is_constrained(model, rv):
        return "has a transform of its own, which may restrict its values"
    if conjugate:
        return None
    if fitted and (above := parents(model, rv.owner.inputs)):
        return f"has a prior that depends on the unknown {above[0].name!r}"
    if fitted:
        return "has data, and a prior of no conjugate family"
    above = ancestors(rv.owner.inputs, blockers=model.basic_RVs)
    unnamed = [x for x in above if x.owner and x not in model.basic_RVs]
    ops = [x.owner.op for x in unnamed]
    if not hasattr(rv.owner.op, "ndim_supp") or any(map(_has_foreign_sampler, [rv.owner.op, *ops])):
        return "has a distribution with no sampler that is known to match its density"
    if any(map(is_improper, unnamed)):
        return "is built on an improper distribution"
    return None


def _has_foreign_sampler(op: Any) -> bool:
    """Whether a distribution's sampler may be missing, or may disagree with its density."""
    name = getattr(op, "name", None)
    if name in ("car", "icar") or "Custom" in kind(op) or "Simulator" in kind(op):
        return True
    trusted = type(op).__module__.startswith(("pymc.", "pytensor.", "bayes_io."))
    return hasattr(op, "ndim_supp") and not trusted


def _add_likelihood(
    model: pm.Model, rv: Variable, posteriors: dict[Variable, Conjugate], data: Known
) -> None:
    used = parents(model, rv.owner.inputs)
    if not used:
        return
    if type(rv.owner.op) not in LIKELIHOODS or rv not in data:
        raise NotConjugate(f"is not a conjugate likelihood for {used[0].name!r}")
    families = {posteriors[x].family if x in posteriors else None for x in used}
    likelihood = next((x for x in LIKELIHOODS[type(rv.owner.op)] if {x.family} == families), None)
    if likelihood is None:
        raise NotConjugate(f"is not conjugate to the prior of {listing(x.name for x in used)}")

    starts = np.cumsum([0, *(posteriors[x].a.size for x in used)])
    unknowns = {x: _unknowns(posteriors[x], start) for x, start in zip(used, starts, strict=False)}
    others = list(rv.owner.op.dist_params(rv.owner))
    parameter = others.pop(likelihood.position)
    known = [np.asarray(constant(x, data), dtype=float) for x in others]
    terms = read(parameter, unknowns, data, positive=likelihood.family != "normal")
    if not np.isin(terms.form, (CONSTANT, *likelihood.forms)).all():
        raise NotConjugate(f"does not use {used[0].name!r} in the conjugate way")
    if likelihood.family == "dirichlet":
        _check_whole_rows(terms, list(unknowns.values()))
    values = np.asarray(data[rv].data, dtype=float)
    if not np.isfinite(values).all():
        raise ImpossibleData(f"a value that is not finite: {values[~np.isfinite(values)][0]}")

    unknown, *increments = likelihood.update(values, *known, terms)
    a, b = (np.bincount(unknown, x, minlength=starts[-1]) for x in increments)
    for x, own in unknowns.items():
        posteriors[x].a += a[own.unknown]
        posteriors[x].b += b[own.unknown]
        posteriors[x].precision |= likelihood.forms == (-0.5,)


def _unknowns(prior: Conjugate, start: int) -> LikelihoodTerms:
    numbers = np.arange(start, start + prior.a.size).reshape(prior.a.shape)
    return LikelihoodTerms(numbers, np.full(numbers.shape, LINEAR), np.ones(numbers.shape))


def _check_whole_rows(terms: LikelihoodTerms, variables: list[LikelihoodTerms]) -> None:
    """Probabilities sum to one only if they are one whole Dirichlet row, in any order."""
    width = terms.form.shape[-1]
    starts = [x.unknown[..., 0].ravel() for x in variables if x.unknown.shape[-1] == width]
    rows = np.sort(terms.unknown, axis=-1)
    consecutive = np.all(terms.form == LINEAR) and np.all(np.diff(rows, axis=-1) == 1)
    if not (starts and consecutive and np.isin(rows[..., 0], np.concatenate(starts)).all()):
        raise NotConjugate("has probabilities that are not whole rows of a Dirichlet")


def _check_proper(rv: Variable, posterior: Conjugate | None) -> None:
    has_events = posterior and (posterior.family == "normal" or np.all(posterior.a > 0))
    if not (posterior and has_events and np.all(posterior.b > 0)):
        raise ValueError(
            f"The posterior of {rv.name!r} is improper: its prior is improper, and the data have "
            "no events or no exposure to make up for it. Give it a proper prior."
        )
