"""Proposals for importance sampling. Each gives draws and their log density."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from scipy import stats

from bayes_io.graph.densities import Densities, Unconstrained
from bayes_io.graph.evaluator import Draws, Known, evaluate
from bayes_io.graph.operations import kind
from bayes_io.graph.rules import Value
from bayes_io.graph.structure import shape_of
from bayes_io.graph.variates import Source
from bayes_io.options import listing
from bayes_io.sampling.forward import check_proper
from bayes_io.stats.posteriors.laplace import curvature, maximise, peak_at

Proposed = tuple[Draws, np.ndarray]

#: Degrees of freedom of the Laplace proposal: tails heavy enough to bound the weights.
_DF = 7
_MAX_PARAMETERS = 200
#: Transforms that map each element by itself onto a range.
_ELEMENTWISE = (None, "interval", "log", "log_exp_m1", "logodds")
_USE_LAPLACE = 'Use proposal="laplace", or give the variable a proposal of your own.'


class Proposals:
    """A model's proposals. Each is fitted once, on first use."""

    def __init__(self, model: pm.Model) -> None:
        self.densities = Densities(model)
        self.order = self.densities.free
        self.shapes = {rv: shape_of(model, rv) for rv in self.order}
        self._fits: dict[str, Any] = {}

    def _space(self, model: pm.Model, name: str) -> Unconstrained:
        if discrete := [rv.name for rv in self.order if not rv.dtype.startswith("float")]:
            raise ValueError(
                f"proposal={name!r} needs continuous parameters, and {listing(discrete)} is "
                'discrete. Use proposal="prior", your own, or method="mcmc".'
            )
        space = Unconstrained(model, self.densities, self.order)
        if (size := len(space.start)) > _MAX_PARAMETERS:
            raise ValueError(f'{size} parameters are too many to weight. Use method="mcmc".')
        return space

    def laplace(self, model: pm.Model, source: Source) -> Proposed:
        """A Student t at the Laplace approximation of the posterior, on the unconstrained scale."""
        if "laplace" not in self._fits:
            space = self._space(model, "laplace")
            joint = partial(space.log_density, self.densities.terms)
            peak = peak_at(joint, maximise(joint, space.start))
            if peak is None:
                raise ValueError(
                    "The posterior has no peak to fit a proposal to: it may be improper, or zero "
                    'at the initial point. Use proper priors, or method="mcmc".'
                )
            self._fits["laplace"] = space, peak
        space, (mode, root) = self._fits["laplace"]
        t = stats.multivariate_t(np.zeros(len(mode)), df=_DF)
        z = t.rvs(source.count, random_state=source.rng).reshape(source.count, -1)
        points = mode + z @ root.T
        draws, jacobian = space.constrain(points)
        return draws, np.where(space.is_principal(points, mode), t.logpdf(z) - jacobian, np.inf)

    def normal(self, model: pm.Model, source: Source) -> Proposed:
        """Independent normals at the likelihood's maximum, truncated to each one's range.

        An element that the likelihood ignores is uniform on its range.
        """
        for rv, transform in self.densities.transforms.items():
            if (name := getattr(transform, "name", None)) not in _ELEMENTWISE:
                raise ValueError(
                    f'proposal="normal" cannot keep to the {name} transform of {rv.name!r}. '
                    f"{_USE_LAPLACE}"
                )
        if "normal" not in self._fits:
            space = self._space(model, "normal")
            self._fits["normal"] = space, self._fit_normal(space)
        space, normal = self._fits["normal"]
        x = normal.rvs((source.count, len(normal.support()[0])), random_state=source.rng)
        return space.split(x), normal.logpdf(x).sum(axis=1)

    def _fit_normal(self, space: Unconstrained) -> Any:
        def natural(x: np.ndarray) -> np.ndarray:
            return np.hstack([v.reshape(len(x), -1) for v in space.constrain(x)[0].values()])

        def likelihood(x: np.ndarray) -> np.ndarray:
            return self.densities.likelihood(space.split(x))

        top = maximise(lambda x: likelihood(natural(x)), space.start)
        peak, near, low, high = natural(np.array([top, top + 1e-3, top - np.inf, top + np.inf]))
        information = np.diag(curvature(likelihood, peak, np.abs(near - peak)))
        flat, width = information == 0, high - low
        inside = np.abs(top - space.start) < 12
        if not (np.where(flat, np.isfinite(width), information > 0) & inside).all():
            raise ValueError(f"The likelihood has no maximum inside the support. {_USE_LAPLACE}")
        sd = np.where(flat, 100 * width, np.where(flat, 1, information) ** -0.5)
        return stats.truncnorm((low - peak) / sd, (high - peak) / sd, peak, sd)

    def own(self, given: Mapping[str, Any], data: Known, source: Source) -> Proposed:
        """The user's proposals by name. Other variables are drawn from their priors."""
        if unknown := given.keys() - {rv.name for rv in self.order}:
            offered = listing(rv.name for rv in self.order)
            raise ValueError(f"proposal names {listing(unknown)}; the variables are {offered}.")
        known, density = dict(data), np.zeros(source.count)
        for rv in self.order:
            if rv.name in given:
                values = self._draw(rv, given[rv.name], source)
                density += _log_density(given[rv.name], values)
                known[rv] = Value(values, True)
            elif kind(rv.owner.op) == "PartialObservedRV":
                raise ValueError(f"{rv.name!r} has no prior apart from its data. {_USE_LAPLACE}")
            else:
                check_proper(rv, _USE_LAPLACE)
                known[rv] = evaluate([rv], known, source)[0]
        draws = {rv: known[rv].for_all(source.count) for rv in self.order}
        for rv in self.order:
            if rv.name in given and hasattr(given[rv.name], "support"):
                self._check_support(rv, given[rv.name], draws)
        from_prior = [rv for rv in draws if rv.name not in given]
        return draws, density + self.densities.total(from_prior, draws, limited=False)

    def _draw(self, rv: Any, proposal: Any, source: Source) -> np.ndarray:
        has_density = hasattr(proposal, "logpdf") or hasattr(proposal, "logpmf")
        if not (hasattr(proposal, "rvs") and has_density):
            raise TypeError(f"The proposal for {rv.name!r} needs rvs and logpdf, as in SciPy.")
        shape = (source.count, *self.shapes[rv])
        size = shape if hasattr(proposal, "support") else source.count
        values = np.asarray(proposal.rvs(size=size, random_state=source.rng))
        if values.size != np.prod(shape):
            raise ValueError(
                f"The proposal for {rv.name!r} gave shape {values.shape}, not {shape}."
            )
        return values.reshape(shape)

    def _check_support(self, rv: Any, proposal: Any, draws: Draws) -> None:
        """Raise if the posterior has any density just beyond the ends of the proposal's support."""
        step = 1e-9 * np.std(draws[rv]) if rv.dtype.startswith("float") else 1
        for end, sign in zip(proposal.support(), (-1, 1), strict=True):
            for index in np.ndindex(self.shapes[rv]):
                edge = np.broadcast_to(end, self.shapes[rv])[index]
                if np.isfinite(edge):
                    probe = {key: values[:200].copy() for key, values in draws.items()}
                    beyond = np.nextafter(edge + sign * step, sign * np.inf)
                    probe[rv][:, *index] = edge + sign if step == 1 else beyond
                    if np.isfinite(self.densities.joint(probe)).any():
                        raise ValueError(
                            f"The proposal for {rv.name!r} misses part of the support: it ends at "
                            f"{edge:g}, and the posterior goes on. Use a wider one."
                        )


def _log_density(proposal: Any, values: np.ndarray) -> np.ndarray:
    function = getattr(proposal, "logpdf", None) or proposal.logpmf
    # SciPy's Dirichlet alone wants its draws on the last axis.
    density = function(values.T if type(proposal).__name__ == "dirichlet_frozen" else values)
    return np.reshape(density, (len(values), -1)).sum(axis=1)
