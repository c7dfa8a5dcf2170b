"""A model's log densities and transforms for all draws at once, with nothing compiled."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import toposort

from bayes_io.graph.evaluator import Draws, Program, batched, evaluate
from bayes_io.graph.operations import is_known
from bayes_io.graph.rewriting import plain, substitute
from bayes_io.graph.rules import Value
from bayes_io.graph.structure import has_minibatch, in_order, is_constrained, is_improper
from bayes_io.graph.variates import Source

#: The most values in an intermediate array, so that it fits in the processor's cache.
_CHUNK = 2**16


def _count(draws: Draws) -> int:
    return len(next(iter(draws.values())))


class Densities:
    """Log prior and log likelihood, on the variables' own scale.

    Potentials count as likelihood. A transform that restricts a variable, such as ``ordered``,
    counts as prior, as in ``pm.sample``. The graphs read ``pm.Data`` afresh on each call.
    """

    def __init__(self, model: pm.Model) -> None:
        self.data = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
        if has_minibatch(self.data.values()):
            raise ValueError("A Minibatch makes the likelihood random. Use the whole data.")
        self.free, self.potentials = in_order(model.free_RVs), list(model.potentials)
        self.inputs = {rv: rv.type() for rv in self.free}
        values = self.inputs | self.data
        terms = pm.logprob.basic.transformed_conditional_logp(
            model.basic_RVs, rvs_to_values=values, rvs_to_transforms=dict.fromkeys(values)
        )
        #: Each variable's and each Potential's term, as a graph of ``inputs``.
        self.terms = dict(zip(model.basic_RVs, terms, strict=True))
        self.terms |= zip(self.potentials, substitute(self.potentials, values), strict=True)
        self.transforms = {rv: model.rvs_to_transforms[rv] for rv in self.free}
        constrained = [rv for rv in self.free if is_constrained(model, rv)]
        self.limits = {rv: substitute([self._limit(rv)], values)[0] for rv in constrained}
        self._programs: dict[tuple[Variable, ...], Program] = {}
        self._widths: dict[tuple[Variable, ...], int] = {}

    def _limit(self, rv: Variable) -> Variable:
        """Return a term that is 0 where a value survives the transform and back, and else -inf."""
        transform, value, parents = self.transforms[rv], self.inputs[rv], rv.owner.inputs
        back = plain(transform.backward(transform.forward(value, *parents), *parents))
        reached = pt.abs(back - plain(value)) <= 1e-6 * (1 + pt.abs(plain(value)))
        return pt.switch(reached, 0, -np.inf)

    def pointwise(self, terms: Sequence[Variable], draws: Draws) -> Iterable[list[np.ndarray]]:
        """The values of ``terms``, for a chunk of draws at a time."""
        key = (*terms, *draws)
        if key not in self._programs:
            self._programs[key] = Program(terms, [self.inputs[rv] for rv in draws])
        count, start = _count(draws), 0
        while start < count:
            size = min(count - start, max(1, _CHUNK // self._widths.get(key, _CHUNK)))
            chunk = (Value(x[start : start + size], True) for x in draws.values())
            values = self._programs[key](chunk)
            self._widths[key] = max([1, *(int(np.prod(value.shape)) for value in values)])
            start += size
            yield [value.for_all(size) for value in values]

    def total(
        self, factors: Iterable[Variable], draws: Draws, *, limited: bool = True
    ) -> np.ndarray:
        """Sum the terms of some variables and Potentials. Outside the support the sum is -inf.

        ``limited`` also applies the restrictions that transforms impose.
        """
        factors = list(factors)
        terms = [self.terms[x] for x in factors]
        terms += [self.limits[x] for x in factors if limited and x in self.limits]
        return self._sum(terms, draws) if terms else np.zeros(_count(draws))

    def _sum(self, terms: list[Variable], draws: Draws) -> np.ndarray:
        try:
            with np.errstate(invalid="ignore", over="ignore"):
                parts = [
                    sum(x.reshape(len(x), -1).sum(axis=1, dtype=float) for x in chunk)
                    for chunk in self.pointwise(terms, draws)
                ]
        except np.linalg.LinAlgError:  # Some draw makes a matrix singular. Find it by bisection.
            if (count := _count(draws)) == 1:
                return np.array([-np.inf])
            halves = slice(count // 2), slice(count // 2, None)
            parts = [self._sum(terms, {rv: x[half] for rv, x in draws.items()}) for half in halves]
        total = np.concatenate(parts)
        return np.where(np.isnan(total), -np.inf, total)

    def batches(self, factors: Iterable[Variable]) -> bool:
        """Whether these terms take the evaluator's fast path."""
        return all(is_known(node.op) for node in toposort([self.terms[x] for x in factors]))

    def prior(self, draws: Draws) -> np.ndarray:
        return self.total(self.free, draws)

    def likelihood(self, draws: Draws) -> np.ndarray:
        return self.total([*self.data, *self.potentials], draws)

    def joint(self, draws: Draws) -> np.ndarray:
        return self.total(self.terms, draws)


class Unconstrained:
    """Some of a model's free variables, with all their parents, as one vector of real numbers."""

    def __init__(self, model: pm.Model, densities: Densities, free: Iterable[Variable]) -> None:
        self.densities, self.free = densities, [rv for rv in densities.free if rv in set(free)]
        inputs = [model.rvs_to_values[rv].type() for rv in self.free]
        values, jacobians = dict(densities.data), []
        for rv, real in zip(self.free, inputs, strict=True):
            transform, values[rv] = densities.transforms[rv], real
            if transform is not None:
                parents = substitute(rv.owner.inputs, values)
                values[rv] = transform.backward(real, *parents)
                jacobians.append(transform.log_jac_det(real, *parents))
        self._program = Program([*(values[rv] for rv in self.free), *jacobians], inputs)
        self.model = model
        #: PyMC's initial point, by variable.
        once = Source(np.random.default_rng(0), 1)
        self.initial = [x.at(0) for x in self._starts(model.rvs_to_initial_values, once)]
        self.start = np.concatenate([np.ravel(x) for x in self.initial]).astype(float)
        angles = [getattr(densities.transforms[rv], "name", "") == "circular" for rv in self.free]
        self._angles = np.repeat(angles, [np.size(x) for x in self.initial])
        self.has_angles = any(angles)

    def _starts(self, strategies: dict[Variable, Any], source: Source) -> list[Value]:
        starts = make_initial_point_expression(
            free_rvs=self.model.free_RVs,
            rvs_to_transforms=self.model.rvs_to_transforms,
            initval_strategies=strategies,
            return_transformed=True,
        )
        return evaluate([starts[self.model.free_RVs.index(rv)] for rv in self.free], {}, source)

    def from_prior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return points from the priors. A variable whose prior cannot be drawn stays put."""
        strategies = {rv: "prior" for rv in self.free if not is_improper(rv)}
        try:
            values = self._starts(self.model.rvs_to_initial_values | strategies, Source(rng, count))
        except NotImplementedError:
            return np.empty((0, len(self.start)))
        return np.hstack([x.for_all(count).reshape(count, -1) for x in values])

    def split(self, points: np.ndarray) -> Draws:
        ends = np.cumsum([np.size(x) for x in self.initial])
        parts = zip(self.free, np.split(points, ends[:-1], axis=1), self.initial, strict=True)
        return {rv: part.reshape(len(points), *np.shape(x)) for rv, part, x in parts}

    def is_principal(self, points: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """Whether all angles are within the one turn about ``centre`` that counts."""
        return np.all(np.abs(points - centre)[:, self._angles] < np.pi, axis=1)

    def constrain(self, points: np.ndarray) -> tuple[Draws, np.ndarray]:
        """The variables' values at each row of ``points``, and the log Jacobian."""
        count, known = len(points), batched(self.split(points))
        results = [x.for_all(count) for x in self._program(known.values())]
        jacobians = (x.reshape(count, -1).sum(axis=1) for x in results[len(self.free) :])
        return dict(zip(self.free, results, strict=False)), sum(jacobians, np.zeros(count))

    def log_density(self, factors: Iterable[Variable], points: np.ndarray) -> np.ndarray:
        """Sum the terms of ``factors`` and the log Jacobian, at each row of ``points``."""
        draws, jacobian = self.constrain(points)
        with np.errstate(invalid="ignore"):
            total = self.densities.total(factors, draws, limited=False) + jacobian
        return np.where(np.isnan(total), -np.inf, total)
