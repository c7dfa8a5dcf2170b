"""A model's log densities for all draws at once, with nothing compiled."""

from typing import Any

import numpy as np
import pymc as pm

from bayes_io.graph.evaluator import Value, evaluate
from bayes_io.sampling.forward import Draws


class Densities:
    """Log prior and log likelihood, on the variables' own scale, and PyMC's transforms.

    Potentials count as likelihood. The graphs read ``pm.Data`` afresh on each call.
    """

    def __init__(self, model: pm.Model) -> None:
        self.inputs = {rv: rv.type() for rv in model.free_RVs}
        values = self.inputs | {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
        plain = dict.fromkeys(values)
        terms = pm.logprob.basic.transformed_conditional_logp(
            model.basic_RVs, rvs_to_values=values, rvs_to_transforms=plain
        )
        self.terms = dict(zip(model.basic_RVs, terms, strict=True))
        self.potentials, self.observed = list(model.potentials), list(model.observed_RVs)
        self.data = {rv: values[rv] for rv in self.observed}
        #: For each variable: its unconstrained stand-in, the way back, and the log Jacobian.
        self.transforms: dict[Any, tuple[Any, Any, Any]] = {}
        for rv in model.free_RVs:
            free, transform = model.rvs_to_values[rv].type(), model.rvs_to_transforms[rv]
            if transform is None:
                self.transforms[rv] = free, free, None
            else:
                parents = rv.owner.inputs
                jacobian = transform.log_jac_det(free, *parents)
                self.transforms[rv] = free, transform.backward(free, *parents), jacobian

    def total(self, terms: list[Any], draws: Draws) -> np.ndarray:
        """The sum of ``terms`` for each draw. Outside the support it is -inf."""
        count = len(next(iter(draws.values())))
        known = {rv: evaluate([value], {})[0] for rv, value in self.data.items()}
        for rv, values in draws.items():
            known[rv] = known[self.inputs[rv]] = Value(values, True)
        total = np.zeros(count)
        with np.errstate(invalid="ignore"):
            for value in evaluate(terms, known):
                total += value.for_all(count).reshape(count, -1).sum(axis=1)
        return np.where(np.isnan(total), -np.inf, total)

    def prior(self, draws: Draws, of: list[Any] | None = None) -> np.ndarray:
        return self.total([self.terms[rv] for rv in (self.inputs if of is None else of)], draws)

    def likelihood(self, draws: Draws) -> np.ndarray:
        return self.total([self.terms[rv] for rv in self.observed] + self.potentials, draws)

    def joint(self, draws: Draws) -> np.ndarray:
        return self.total([*self.terms.values(), *self.potentials], draws)

    def constrain(self, free: Draws) -> tuple[Draws, np.ndarray]:
        """From unconstrained values, parents first: the draws and the log Jacobian."""
        count = len(next(iter(free.values())))
        known: dict[Any, Value] = {}
        jacobian = np.zeros(count)
        for rv, values in free.items():
            stand_in, backward, log_jacobian = self.transforms[rv]
            known[stand_in] = Value(values, True)
            known[rv] = evaluate([backward], known)[0]
            if log_jacobian is not None:
                term = evaluate([log_jacobian], known)[0].for_all(count)
                jacobian += term.reshape(count, -1).sum(axis=1)
        return {rv: known[rv].for_all(count) for rv in free}, jacobian
