"""What each conjugate likelihood adds to the parameters of its prior.

Every unknown θ has two parameters (a, b). Its density is proportional to θ^(a−1) e^(−bθ) for a
Gamma, θ^(a−1) (1−θ)^(b−1) for a Beta, θ^(a−1) for an element of a Dirichlet,
θ^(−a−1) e^(−b/θ) for an inverse gamma, and e^(aθ − bθ²/2) for a Normal.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pytensor.tensor.random import basic

from bayes_io.graph.terms import COMPLEMENT, CONSTANT, LINEAR, LikelihoodTerms, NotConjugate
from bayes_io.inputs import distributions

#: The numbers of some unknowns, and what to add to the a and to the b of each.
Update = tuple[np.ndarray, np.ndarray, np.ndarray]


class ImpossibleData(ValueError):
    """No value of the unknowns could have given the data."""


class Likelihood(NamedTuple):
    #: The family of the prior, and the forms in which the parameter may use its unknowns.
    family: str
    forms: tuple[float, ...]
    #: Takes the data, the other parameters and the terms of that parameter.
    update: Callable[..., Update]
    #: The position of that parameter among the distribution's.
    position: int = -1


def _require(valid: Any, values: Any, what: str) -> None:
    if not np.all(valid):
        valid, values = np.broadcast_arrays(valid, values)
        raise ImpossibleData(f"{what}: {values[~valid][0]}")


def _update(terms: LikelihoodTerms, a: Any, b: Any) -> Update:
    unknown, form, a, b = np.broadcast_arrays(terms.unknown, terms.form, a, b)
    used = form != CONSTANT
    return unknown[used], a[used], b[used]


def _poisson(y: np.ndarray, mean: LikelihoodTerms) -> Update:
    exposure = mean.factor
    _require(y >= 0, y, "a negative count")
    _require(np.isfinite(exposure) & (exposure >= 0), exposure, "an invalid exposure")
    _require((y == 0) | (exposure > 0), y, "a count with no exposure")
    return _update(mean, y, exposure)


def _gamma(y: np.ndarray, shape: Any, scale: LikelihoodTerms) -> Update:
    _require(y >= 0, y, "a negative value")
    _require(np.isfinite(shape) & (shape > 0), shape, "an invalid shape")
    return _update(scale, shape, y / _positive(scale.factor))


def _positive(scale: Any) -> Any:
    _require(np.isfinite(scale) & (scale > 0), scale, "an invalid scale")
    return scale


def _normal_mean(y: np.ndarray, sigma: Any, mean: LikelihoodTerms) -> Update:
    precision = _positive(sigma) ** -2.0
    return _update(mean, precision * mean.factor * y, precision * mean.factor**2)


def _normal_spread(y: np.ndarray, mean: Any, sigma: LikelihoodTerms) -> Update:
    return _update(sigma, 0.5, 0.5 * ((y - mean) / _positive(sigma.factor)) ** 2)


def _on_logs(update: Callable[..., Update]) -> Callable[..., Update]:
    def logged(y: np.ndarray, *parameters: Any) -> Update:
        _require(y > 0, y, "a value that is not positive")
        return update(np.log(y), *parameters)

    return logged


def _negative_binomial(failures: np.ndarray, n: Any, p: LikelihoodTerms) -> Update:
    _require(failures >= 0, failures, "a count below its least value")
    return _binomial(np.asarray(n), n + failures, p)


def _unscaled(p: LikelihoodTerms) -> None:
    if np.any((p.form != CONSTANT) & (p.factor != 1)):
        raise NotConjugate("scales a probability")


def _binomial(y: np.ndarray, n: Any, p: LikelihoodTerms) -> Update:
    _unscaled(p)
    _require(np.isfinite(n), n, "an invalid number of trials")
    _require((y >= 0) & (y <= n), y, "a count below 0 or above its number of trials")
    flipped = p.form == COMPLEMENT
    return _update(p, np.where(flipped, n - y, y), np.where(flipped, y, n - y))


def _multinomial(y: np.ndarray, n: Any, p: LikelihoodTerms) -> Update:
    _unscaled(p)
    _require(y.shape[-1] == p.form.shape[-1], y.shape[-1], "the wrong number of categories")
    _require(y >= 0, y, "a negative count")
    total = y.sum(axis=-1)
    _require(np.isclose(total, n, rtol=1e-12, atol=0), total, "counts whose sum is not n")
    return _update(p, y, 0)


def _categorical(y: np.ndarray, p: LikelihoodTerms) -> Update:
    _unscaled(p)
    width = p.form.shape[-1]
    _require((y >= 0) & (y < width), y, f"a category outside 0 to {width - 1}")
    shape = np.broadcast_shapes(y.shape, p.form.shape[:-1])
    chosen = np.broadcast_to(y, shape).astype(int)[..., None]
    rows = p.broadcast((*shape, width))
    return _update(LikelihoodTerms(*(np.take_along_axis(x, chosen, axis=-1) for x in rows)), 1, 0)


def _scale(power: float, update: Callable[..., Update]) -> list[Likelihood]:
    """The scale is an inverse gamma to the ``power``, or a Gamma to minus the ``power``."""
    return [Likelihood("gamma", (-power,), update), Likelihood("inverse gamma", (power,), update)]


def _chance(update: Callable[..., Update]) -> list[Likelihood]:
    return [Likelihood("beta", (LINEAR, COMPLEMENT), update)]


_POISSON = [Likelihood("gamma", (LINEAR,), _poisson)]
_NORMAL = [Likelihood("normal", (LINEAR,), _normal_mean, 0), *_scale(0.5, _normal_spread)]
_MULTINOMIAL = [Likelihood("dirichlet", (LINEAR,), _multinomial)]

#: Looked up by exact type: a subclass may have another density.
LIKELIHOODS: dict[type, list[Likelihood]] = {
    basic.PoissonRV: _POISSON,
    distributions.FractionalPoissonRV: _POISSON,
    basic.GammaRV: _scale(1, _gamma),
    basic.ExponentialRV: _scale(1, lambda y, scale: _gamma(y, 1, scale)),
    basic.NormalRV: _NORMAL,
    basic.LogNormalRV: [x._replace(update=_on_logs(x.update)) for x in _NORMAL],
    basic.BinomialRV: _chance(_binomial),
    distributions.FractionalBinomialRV: _chance(_binomial),
    basic.BernoulliRV: _chance(lambda y, p: _binomial(y, 1, p)),
    basic.NegBinomialRV: _chance(_negative_binomial),
    basic.GeometricRV: _chance(lambda y, p: _negative_binomial(y - 1, 1, p)),
    basic.MultinomialRV: _MULTINOMIAL,
    distributions.FractionalMultinomialRV: _MULTINOMIAL,
    basic.CategoricalRV: [Likelihood("dirichlet", (LINEAR,), _categorical)],
}
