"""Distributions between any bounds, which PyMC lacks. Each takes its two bounds first."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import bounded_cont_transform
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import _default_transform
from pytensor.tensor.random.op import RandomVariable

from bayes_io.graph.evaluator import evaluate
from bayes_io.stats.elicitation import quantile_spline
from bayes_io.stats.elicitation.summaries import FAMILIES

#: Each family on its standard range, as PyMC has it.
STANDARD = {
    "normal": lambda a, b: (pm.Normal, {"mu": a, "sigma": b}),
    "gamma": lambda a, b: (pm.Gamma, {"alpha": a, "beta": 1 / b}),
    "lognormal": lambda a, b: (pm.LogNormal, {"mu": a, "sigma": b}),
    "beta": lambda a, b: (pm.Beta, {"alpha": a, "beta": b}),
}


def origin_and_unit(low: Any, high: Any, math: Any = np) -> tuple[Any, Any]:
    """A value is origin + unit × a standard one. The unit is -1 if only ``high`` is finite."""
    no_low, no_high = math.isinf(low), math.isinf(high)
    origin = math.where(no_low, math.where(no_high, 0, high), low)
    return origin, math.where(no_high, 1, math.where(no_low, -1, high - low))


class InverseTransformRV(RandomVariable):
    """A distribution that is drawn through its quantile function, as copulas and Sobol' need."""

    dtype = "floatX"

    @classmethod
    def quantile(cls, u: np.ndarray, *parameters: Any) -> np.ndarray:
        raise NotImplementedError

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, low: Any, *others: Any) -> np.ndarray:
        *parameters, size = others
        u = np.maximum(rng.random(np.shape(low) if size is None else size), 1e-17)
        return np.asarray(cls.quantile(u, low, *parameters))


@_default_transform.register(InverseTransformRV)
def _transform(op: InverseTransformRV, rv: Any) -> Any:
    has_bound = any(np.isfinite(x.data).any() for x in evaluate(rv.owner.inputs[2:4], {}))
    return bounded_cont_transform(op, rv, (2, 3)) if has_bound else None


class _Bounded(pm.Continuous):
    @classmethod
    def dist(cls, *parameters: Any, **kwargs: Any) -> Any:
        return super().dist([pt.as_tensor(np.array(x, dtype=float)) for x in parameters], **kwargs)


def _median(rv: Any, size: Any, *parameters: Any) -> Any:
    """The support point, from which MCMC starts. The parameters are always constants."""
    values = [x.data for x in evaluate(parameters, {})]
    median = pt.as_tensor(rv.owner.op.quantile(np.full(values[0].shape, 0.5), *values))
    return median if rv_size_is_none(size) else pt.full(size, median)


class _ShiftedRV(InverseTransformRV):
    signature = "(),(),(),()->()"
    family: str

    @classmethod
    def quantile(cls, u: np.ndarray, *parameters: Any) -> np.ndarray:
        origin, unit = origin_and_unit(*parameters[:2])
        levels = np.where(unit > 0, u, 1 - u)
        return origin + unit * FAMILIES[cls.family].quantile(levels, *parameters[2:])


class ScaledBetaRV(_ShiftedRV):
    name, family = "scaled_beta", "beta"
    _print_name = ("ScaledBeta", "\\operatorname{ScaledBeta}")


class ShiftedGammaRV(_ShiftedRV):
    name, family = "shifted_gamma", "gamma"
    _print_name = ("ShiftedGamma", "\\operatorname{ShiftedGamma}")


class ShiftedLogNormalRV(_ShiftedRV):
    name, family = "shifted_lognormal", "lognormal"
    _print_name = ("ShiftedLogNormal", "\\operatorname{ShiftedLogNormal}")


def shifted(op: _ShiftedRV) -> type:
    """Return the PyMC distribution that ``op`` draws from."""

    def standard(value: Any, low: Any, high: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
        origin, unit = origin_and_unit(low, high, pt)
        family, arguments = STANDARD[op.family](a, b)
        return family.dist(**arguments), (value - origin) / unit, unit

    class Shifted(_Bounded):
        rv_op = op
        support_point = _median

        def logp(*arguments: Any) -> Any:
            family, value, unit = standard(*arguments)
            return pm.logp(family, value) - pt.log(pt.abs(unit))

        def logcdf(*arguments: Any) -> Any:
            family, value, unit = standard(*arguments)
            below = pm.logcdf(family, value)
            return pt.switch(unit > 0, below, pt.log1mexp(pt.minimum(below, -1e-300)))

    return Shifted


SHIFTED = {x.family: shifted(x()) for x in (ScaledBetaRV, ShiftedGammaRV, ShiftedLogNormalRV)}


class QuantileSplineRV(InverseTransformRV):
    name = "quantile_spline"
    signature = "(),(),(k),(k),(k)->()"
    _print_name = ("QuantileSpline", "\\operatorname{QuantileSpline}")

    @classmethod
    def quantile(cls, u: np.ndarray, *parameters: Any) -> np.ndarray:
        return quantile_spline.quantile(u, *parameters)


def _score(value: Any, low: Any, high: Any, *spline: Any) -> tuple[Any, Any]:
    """Return a value's normal score, and its derivative."""
    y, stretch = quantile_spline.unbounded(value, low, high, pt)
    score, slope = quantile_spline.normal_score(y, spline[0], spline[1], spline[2], pt)
    return score, slope * stretch


class QuantileSpline(_Bounded):
    rv_op = QuantileSplineRV()
    support_point = _median

    def logp(value: Any, low: Any, high: Any, *spline: Any) -> Any:
        score, slope = _score(value, low, high, *spline)
        density = pm.logp(pm.Normal.dist(), score) + pt.log(slope)
        return pt.switch((value > low) & (value < high), density, -np.inf)

    def logcdf(value: Any, low: Any, high: Any, *spline: Any) -> Any:
        inside = pm.logcdf(pm.Normal.dist(), _score(value, low, high, *spline)[0])
        return pt.switch(value <= low, -np.inf, pt.switch(value >= high, 0, inside))
