"""Proposals for importance sampling. Each gives draws and their log density."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
from scipy import optimize, stats

from bayes_io.graph.evaluator import Known, Value, evaluate
from bayes_io.graph.structure import in_order
from bayes_io.graph.variates import Source
from bayes_io.options import listing
from bayes_io.sampling.densities import Densities
from bayes_io.sampling.forward import Draws, check_prior_can_be_drawn

Proposed = tuple[Draws, np.ndarray]
Function = Callable[[np.ndarray], np.ndarray]

#: Degrees of freedom of the Laplace proposal: tails heavy enough to bound the weights.
_DF = 7
_MAX_PARAMETERS = 200
_USE_LAPLACE = 'Use proposal="laplace", or give the variable a proposal of your own.'


def _maximise(f: Function, start: np.ndarray) -> np.ndarray:
    """``f`` takes many points at once, so one call gives a central-difference gradient."""
    d = len(start)
    steps = 1e-5 * np.vstack([np.zeros(d), np.eye(d), -np.eye(d)])

    def negative(x: np.ndarray) -> tuple[float, np.ndarray]:
        y = f(x + steps)
        if not np.isfinite(y).all():
            return 1e100, np.zeros(d)
        return -y[0], (y[d + 1 :] - y[1 : d + 1]) / 2e-5

    return optimize.minimize(negative, start, jac=True, method="BFGS").x


def _curvature(f: Function, x: np.ndarray, h: np.ndarray) -> np.ndarray:
    """Minus the Hessian, by central differences with steps ``h``."""
    steps, rows = np.diag(h), []
    for step in steps:
        corners = [x + a * step + b * steps for a in (1, -1) for b in (1, -1)]
        y = f(np.vstack(corners)).reshape(4, -1)
        with np.errstate(invalid="ignore"):
            rows.append(y[1] + y[2] - y[0] - y[3])
    return np.array(rows) / (4 * np.outer(h, h))


class Proposals:
    """A model's proposals. Each is fitted once, on first use."""

    def __init__(self, model: pm.Model) -> None:
        self.densities, self.order = Densities(model), in_order(model)
        self.names = {rv: model.rvs_to_values[rv].name for rv in self.order}
        self.shapes = {rv: tuple(rv.shape.eval(mode="FAST_COMPILE")) for rv in self.order}
        self._fits: dict[str, Any] = {}
        self.simplexes = {
            rv for rv in self.order if getattr(model.rvs_to_transforms[rv], "name", "") == "simplex"
        }

    def _split(self, x: np.ndarray) -> Draws:
        parts, at = {}, 0
        for rv, shape in self.shapes.items():
            shape = (*shape[:-1], shape[-1] - 1) if rv in self.simplexes else shape
            size = int(np.prod(shape))
            parts[rv], at = x[:, at : at + size].reshape(len(x), *shape), at + size
        return parts

    def _start(self, model: pm.Model, name: str) -> np.ndarray:
        if discrete := [rv.name for rv in self.order if not rv.dtype.startswith("float")]:
            raise ValueError(
                f"proposal={name!r} needs continuous parameters, and {listing(discrete)} is "
                'discrete. Use proposal="prior", your own, or method="mcmc".'
            )
        point = model.initial_point(0)
        start = np.concatenate([np.ravel(point[self.names[rv]]) for rv in self.order])
        if len(start) > _MAX_PARAMETERS:
            raise ValueError(f'{len(start)} parameters are too many to weight. Use method="mcmc".')
        return start

    def _unconstrained_joint(self, x: np.ndarray) -> np.ndarray:
        draws, jacobian = self.densities.constrain(self._split(x))
        return self.densities.joint(draws) + jacobian

    def laplace(self, model: pm.Model, source: Source) -> Proposed:
        if "laplace" not in self._fits:
            f = self._unconstrained_joint
            mode = _maximise(f, self._start(model, "laplace"))
            precision = _curvature(f, mode, np.full(len(mode), 1e-3))
            if _is_peak(precision):  # again, with steps in proportion to the posterior's spread
                precision = _curvature(f, mode, 0.05 / np.sqrt(np.diag(precision)))
            if not _is_peak(precision):
                raise ValueError(
                    "The posterior has no peak to fit a proposal to: it may be improper, or zero "
                    'at the initial point. Use proper priors, or method="mcmc".'
                )
            self._fits["laplace"] = mode, np.linalg.cholesky(np.linalg.inv(precision))
        mode, root = self._fits["laplace"]
        t = stats.multivariate_t(np.zeros(len(mode)), df=_DF)
        z = t.rvs(source.count, random_state=source.rng).reshape(source.count, -1)
        draws, jacobian = self.densities.constrain(self._split(mode + z @ root.T))
        return draws, t.logpdf(z) - jacobian

    def normal(self, model: pm.Model, source: Source) -> Proposed:
        """Independent normals at the likelihood's maximum, truncated to each one's range.

        An element that the likelihood ignores is uniform on its range.
        """
        if self.simplexes:
            raise ValueError(f'proposal="normal" cannot keep to a simplex. {_USE_LAPLACE}')
        if "normal" not in self._fits:
            self._fits["normal"] = self._fit_normal(self._start(model, "normal"))
        law = self._fits["normal"]
        x = law.rvs((source.count, len(law.support()[0])), random_state=source.rng)
        return self._split(x), law.logpdf(x).sum(axis=1)

    def _fit_normal(self, start: np.ndarray) -> Any:
        def natural(x: np.ndarray) -> np.ndarray:
            draws = self.densities.constrain(self._split(x))[0]
            return np.hstack([values.reshape(len(x), -1) for values in draws.values()])

        def likelihood(x: np.ndarray) -> np.ndarray:
            return self.densities.likelihood(self._split(x))

        top = _maximise(lambda x: likelihood(natural(x)), start)
        peak, near, low, high = natural(np.array([top, top + 1e-3, top - np.inf, top + np.inf]))
        information = np.diag(_curvature(likelihood, peak, np.abs(near - peak)))
        flat, width = information == 0, high - low
        if not (
            np.where(flat, np.isfinite(width), information > 0) & (np.abs(top - start) < 12)
        ).all():
            raise ValueError(f"The likelihood has no maximum inside the support. {_USE_LAPLACE}")
        sd = np.where(flat, 100 * width, np.where(flat, 1, information) ** -0.5)
        return stats.truncnorm((low - peak) / sd, (high - peak) / sd, peak, sd)

    def own(
        self, model: pm.Model, given: Mapping[str, Any], data: Known, source: Source
    ) -> Proposed:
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
            else:
                check_prior_can_be_drawn(model, rv, _USE_LAPLACE)
                known[rv] = evaluate([rv], known, source)[0]
        draws = {rv: known[rv].for_all(source.count) for rv in self.order}
        for rv in self.order:
            if rv.name in given and hasattr(given[rv.name], "support"):
                self._check_support(rv, given[rv.name], draws)
        return draws, density + self.densities.prior(
            draws, [rv for rv in draws if rv.name not in given]
        )

    def _draw(self, rv: Any, law: Any, source: Source) -> np.ndarray:
        if not hasattr(law, "rvs") or not (hasattr(law, "logpdf") or hasattr(law, "logpmf")):
            raise TypeError(f"The proposal for {rv.name!r} needs rvs and logpdf, as in SciPy.")
        shape = (source.count, *self.shapes[rv])
        size = shape if hasattr(law, "support") else source.count
        values = np.asarray(law.rvs(size=size, random_state=source.rng))
        if values.size != np.prod(shape):
            raise ValueError(
                f"The proposal for {rv.name!r} gave shape {values.shape}, not {shape}."
            )
        return values.reshape(shape)

    def _check_support(self, rv: Any, law: Any, draws: Draws) -> None:
        """Step just beyond the proposal's ends: the model must have no density there."""
        step = 1e-9 * np.std(draws[rv]) if rv.dtype.startswith("float") else 1
        for end, sign in zip(law.support(), (-1, 1), strict=True):
            for index in np.ndindex(self.shapes[rv]):
                edge = np.broadcast_to(end, self.shapes[rv])[index]
                if np.isfinite(edge):
                    probe = {key: values[:200].copy() for key, values in draws.items()}
                    probe[rv][:, *index] = (
                        np.nextafter(edge + sign * step, sign * np.inf)
                        if step != 1
                        else edge + sign
                    )
                    if np.isfinite(self.densities.joint(probe)).any():
                        raise ValueError(
                            f"The proposal for {rv.name!r} misses part of the support: it ends at "
                            f"{edge:g}, and the posterior goes on. Use a wider one."
                        )


def _is_peak(precision: np.ndarray) -> bool:
    return bool(np.isfinite(precision).all() and np.linalg.eigvalsh(precision).min() > 0)


def _log_density(law: Any, values: np.ndarray) -> np.ndarray:
    function = getattr(law, "logpdf", None) or law.logpmf
    # SciPy's Dirichlet alone wants its draws on the last axis.
    density = function(values.T if type(law).__name__ == "dirichlet_frozen" else values)
    return np.reshape(density, (len(values), -1)).sum(axis=1)
