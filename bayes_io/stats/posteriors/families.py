"""Families of positive distributions, in the parameters that NumPy's samplers take.

Every function broadcasts. ``from_free`` maps two unbounded coordinates, the logarithms of a typical
value and of a shape, to those parameters. The coordinates are nearly independent in a posterior.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

Function = Callable[..., Any]


class Family(NamedTuple):
    parameters: tuple[str, ...]
    from_free: Function
    #: These take (x, first parameter, second parameter).
    logpdf: Function
    logsf: Function
    #: The inverse survival function: the value that is exceeded with a given chance.
    isf: Function
    #: Takes (rng, first parameter, second parameter, size).
    draw: Function

    def log_likelihood(self, x: np.ndarray, censored: np.ndarray, a: Any, b: Any) -> np.ndarray:
        """Return the log likelihood of each x. The parameters have a trailing axis of length 1."""
        terms = np.empty(np.broadcast_shapes(np.shape(a), x.shape))
        terms[..., ~censored] = self.logpdf(x[..., ~censored], a, b)
        terms[..., censored] = self.logsf(x[..., censored], a, b)
        return terms


def log_gamma_tail(shape: Any, x: Any, math: Any = np, functions: Any = special) -> Any:
    """log P(Gamma(shape) > x), also where that underflows. PyTensor can stand in for NumPy.

    Far out, four terms of Legendre's continued fraction are good to ten digits. Each branch is
    given only values that it can take, so that neither spoils a gradient.
    """
    edge = shape + 20 * math.sqrt(shape) + 100
    far = math.maximum(x, edge)
    fraction = far + 9 - shape
    for k in 4, 3, 2, 1:
        fraction = far + 2 * k - 1 - shape - k * (k - shape) / fraction
    tail = shape * math.log(far) - far - functions.gammaln(shape) - math.log(fraction)
    return math.where(x > edge, tail, math.log(functions.gammaincc(shape, math.minimum(x, edge))))


_GAMMA = Family(
    ("shape", "scale"),
    lambda level, shape: (np.exp(shape), np.exp(level - shape)),
    lambda x, k, scale: (
        special.xlogy(k - 1, x / scale) - x / scale - special.gammaln(k) - np.log(scale)
    ),
    lambda x, k, scale: log_gamma_tail(k, x / scale),
    lambda p, k, scale: scale * special.gammainccinv(k, p),
    lambda rng, k, scale, size: rng.gamma(k, scale, size),
)
FAMILIES = {
    # A gamma whose shape is 1.
    "exponential": _GAMMA._replace(
        parameters=("rate",), from_free=lambda level, _: (np.ones_like(level), np.exp(level))
    ),
    "gamma": _GAMMA,
    "lognormal": Family(
        ("mu", "sigma"),
        lambda level, shape: (level, np.exp(shape)),
        lambda x, mu, sd: -0.5 * ((np.log(x) - mu) / sd) ** 2 - np.log(np.sqrt(2 * np.pi) * sd * x),
        lambda x, mu, sd: special.log_ndtr((mu - np.log(x)) / sd),
        lambda p, mu, sd: np.exp(mu - sd * special.ndtri(p)),
        lambda rng, mu, sd, size: rng.lognormal(mu, sd, size),
    ),
    "weibull": Family(
        ("shape", "scale"),
        lambda level, shape: (np.exp(shape), np.exp(level)),
        lambda x, k, scale: np.log(k / scale) + (k - 1) * np.log(x / scale) - (x / scale) ** k,
        lambda x, k, scale: -((x / scale) ** k),
        lambda p, k, scale: scale * (-np.log(p)) ** (1 / k),
        lambda rng, k, scale, size: scale * rng.weibull(k, size),
    ),
}
