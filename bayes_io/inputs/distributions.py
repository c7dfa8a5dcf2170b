"""Distributions that PyMC lacks: an improper Gamma prior, and likelihoods for fractional counts.

PyMC rounds the data of a discrete distribution down, which would lose discounted counts.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.dist_math import factln, logpow
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.transforms import Transform
from pytensor.tensor.random.op import RandomVariable


class ImproperGammaRV(RandomVariable):
    name = "improper_gamma"
    signature = "(),(),()->()"
    dtype = "floatX"
    _print_name = ("ImproperGamma", "\\operatorname{ImproperGamma}")

    @classmethod
    def rng_fn(cls, *args: Any) -> np.ndarray:
        raise NotImplementedError("An improper prior cannot be drawn from. Give a proper `prior`.")


class ImproperGamma(PositiveContinuous):
    """Density x^(shape−1) e^(−rate·x), where either may be 0. MCMC starts from ``start``."""

    rv_op = ImproperGammaRV()

    @classmethod
    def dist(cls, alpha: Any, beta: Any, start: Any, **kwargs: Any) -> Any:
        parameters = [pt.as_tensor(np.asarray(x, dtype=float)) for x in (alpha, beta)]
        parameters.append(pt.as_tensor(start, dtype="float64"))
        return super().dist(parameters, **kwargs)

    def support_point(rv: Any, size: Any, alpha: Any, beta: Any, start: Any) -> Any:
        start = pt.broadcast_arrays(start, alpha, beta)[0]
        return start if rv_size_is_none(size) else pt.full(size, start)

    def logp(value: Any, alpha: Any, beta: Any, start: Any) -> Any:
        return pt.switch(value > 0, (alpha - 1) * pt.log(value) - beta * value, -np.inf)


class LogOverStart(Transform):
    """The logarithm of an `ImproperGamma` over its ``start``, which may be a variable."""

    name = "log"

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.log(value / inputs[-1])

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.exp(value) * inputs[-1]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return value + pt.log(inputs[-1])


class FractionalPoissonRV(RandomVariable):
    name = "poisson"
    signature = "()->()"
    dtype = "floatX"
    _print_name = ("FractionalPoisson", "\\operatorname{FractionalPoisson}")


class FractionalBinomialRV(RandomVariable):
    name = "fractional_binomial"
    signature = "(),()->()"
    dtype = "floatX"
    _print_name = ("FractionalBinomial", "\\operatorname{FractionalBinomial}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, n: Any, p: Any, size: Any) -> Any:
        return rng.binomial(np.rint(n).astype(int), p, size)


class FractionalMultinomialRV(RandomVariable):
    name = "fractional_multinomial"
    signature = "(),(p)->(p)"
    dtype = "floatX"
    _print_name = ("FractionalMultinomial", "\\operatorname{FractionalMultinomial}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, n: Any, p: Any, size: Any) -> Any:
        return rng.multinomial(np.rint(n).astype(int), p, size)


class _Fractional(pm.Distribution):
    @classmethod
    def dist(cls, *parameters: Any, **kwargs: Any) -> Any:
        return super().dist([pt.as_tensor(x) for x in parameters], **kwargs)


class FractionalPoisson(_Fractional):
    rv_op = FractionalPoissonRV()
    logp = pm.Poisson.logp


class FractionalBinomial(_Fractional):
    rv_op = FractionalBinomialRV()
    logp = pm.Binomial.logp


class FractionalMultinomial(_Fractional):
    rv_op = FractionalMultinomialRV()

    def logp(value: Any, n: Any, p: Any) -> Any:
        return factln(n) + pt.sum(logpow(p, value) - factln(value), axis=-1)
