"""Random variates for all draws at once, plain or by randomised quasi-Monte Carlo."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pytensor.tensor.random import basic
from scipy import special

Shape = tuple[int, ...]
_TINY = np.finfo(float).tiny

#: Quantile functions, in the parameters of PyTensor's samplers.
_QUANTILES: dict[type, Callable[..., np.ndarray]] = {
    basic.BernoulliRV: lambda u, p: u > 1 - p,
    basic.BetaRV: lambda u, a, b: special.betaincinv(a, b, u),
    basic.ExponentialRV: lambda u, scale: -scale * np.log1p(-u),
    basic.GammaRV: lambda u, shape, scale: scale * special.gammaincinv(shape, u),
    basic.HalfNormalRV: lambda u, loc, scale: loc + scale * special.ndtri((1 + u) / 2),
    basic.InvGammaRV: lambda u, shape, scale: scale / special.gammainccinv(shape, u),
    basic.LogNormalRV: lambda u, mu, sigma: np.exp(mu + sigma * special.ndtri(u)),
    basic.NormalRV: lambda u, mu, sigma: mu + sigma * special.ndtri(u),
    basic.TriangularRV: lambda u, low, mode, high: np.where(
        u * (high - low) < mode - low,
        low + np.sqrt(u * (high - low) * (mode - low)),
        high - np.sqrt((1 - u) * (high - low) * (high - mode)),
    ),
    basic.UniformRV: lambda u, low, high: low + (high - low) * u,
    basic.WeibullRV: lambda u, shape: (-np.log1p(-u)) ** (1 / shape),
}


def quantile_function(op: Any) -> Callable[..., np.ndarray] | None:
    """Return a random variable's quantile function, if it is known. Our own carry theirs."""
    own = type(op).__module__.startswith("bayes_io.")
    return getattr(op, "quantile", None) if own else _QUANTILES.get(type(op))


class Source:
    """Independent variates, with a leading axis of ``count`` draws."""

    def __init__(self, rng: np.random.Generator, count: int) -> None:
        self.rng, self.count = rng, count

    def rng_of(self, draw: int) -> np.random.Generator:
        return self.rng

    def can_batch(self, op: Any) -> bool:
        """Whether ``draw`` takes this operation. If not, each draw is made from ``rng_of``."""
        return True

    def draw(self, op: Any, parameters: Sequence[Any], shape: Shape) -> np.ndarray:
        """Draws of the PyTensor random variable ``op``, whose batch shape is ``shape``."""
        if type(op) is basic.DirichletRV:
            return self._dirichlet(np.asarray(parameters[0], dtype=float), shape)
        dtype = float if op.dtype.startswith("float") else op.dtype
        values = np.asarray(self._variates(op, parameters, shape), dtype=dtype)
        if type(op) is basic.GammaRV:
            # A tiny shape underflows to zero, and a simulator divides by its rate.
            np.maximum(values, _TINY, out=values)
        return values

    def _variates(self, op: Any, parameters: Sequence[Any], shape: Shape) -> np.ndarray:
        return op.rng_fn(self.rng, *parameters, (self.count, *shape))

    def _dirichlet(self, alpha: np.ndarray, shape: Shape) -> np.ndarray:
        shape = (*shape, alpha.shape[-1])
        if np.all(alpha.max(axis=-1) >= 0.1):
            weights = self._variates(basic._gamma, [alpha, 1.0], shape)
        else:
            # A whole row could underflow. In logs, Gamma(a) = Gamma(a + 1) × U^(1/a) cannot.
            logs = np.log(self._variates(basic._gamma, [alpha + 1, 1.0], shape))
            logs -= self.rng.standard_exponential(logs.shape) / alpha
            weights = np.exp(logs - logs.max(axis=-1, keepdims=True))
        weights /= weights.sum(axis=-1, keepdims=True)
        return np.maximum(weights, _TINY, out=weights)


class SobolSource(Source):
    """Each chain is one scrambled Sobol' sequence, passed through quantile functions.

    Every variable takes the next unused coordinates. A distribution with no quantile function
    here, and any beyond the sequence's last coordinate, gets plain draws, which is still valid.
    """

    _BITS = 30
    _MAX_DIMENSIONS = 1024

    def __init__(self, rng: np.random.Generator, chains: int, draws: int) -> None:
        super().__init__(rng, chains * draws)
        self._chains, self._draws, self._used = chains, draws, 0
        self.plain: set[str] = set()

    def _variates(self, op: Any, parameters: Sequence[Any], shape: Shape) -> np.ndarray:
        width = int(np.prod(shape))
        quantile = quantile_function(op)
        if quantile is None or not 0 < width <= self._MAX_DIMENSIONS - self._used:
            self.plain.add(op.name)
            return super()._variates(op, parameters, shape)
        uniforms = np.concatenate([self._scramble(width) for _ in range(self._chains)])
        self._used += width
        parameters = [np.asarray(x, dtype=float) for x in parameters]
        return quantile(uniforms.reshape(self.count, *shape), *parameters)

    def _scramble(self, width: int) -> np.ndarray:
        from scipy.stats import qmc

        # Coordinates are scrambled independently, so those of separate engines fit together.
        engine = qmc.Sobol(self._used + width, bits=self._BITS, rng=self.rng)
        points = engine.random_base2((self._draws - 1).bit_length())[: self._draws, self._used :]
        return points + 0.5 / 2**self._BITS  # The middle of each cell: never exactly 0.
