"""Variates for a model's variables that depend on each run's own stream, and not on its block.

The common distributions are sampled by inversion, from uniform numbers that are hashed from the
run's words. That is quick, and keeps scenarios in step. Any other gets a generator for each run.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from bayes_io.graph.operations import kind
from bayes_io.graph.variates import Shape, Source, quantile_function
from bayes_io.simulation.streams import Words, absorb, generator
from bayes_io.stats.monte_carlo import inversion

#: Beside those of ``quantile_function``, in the parameters of PyMC's samplers.
_QUANTILES: dict[str, Callable[..., np.ndarray]] = {
    "BetaClippedRV": lambda u, a, b: special.betaincinv(a, b, u),
    "BinomialRV": inversion.binomial,
    "LaplaceRV": lambda u, mu, b: mu - b * np.sign(u - 0.5) * np.log1p(-2 * np.abs(u - 0.5)),
    "NegBinomialRV": inversion.negative_binomial,
    "PoissonRV": inversion.poisson,
    "StudentTRV": lambda u, nu, mu, sigma: mu + sigma * special.stdtrit(nu, u),
}


class RunSource(Source):
    """One random variable's stream in each run. ``words`` has a row for each run."""

    def __init__(self, words: Words) -> None:
        super().__init__(generator(words[0]), len(words))
        self.words, self.used = words, 0
        self.generators: dict[int, np.random.Generator] = {}

    def rng_of(self, draw: int) -> np.random.Generator:
        if draw not in self.generators:
            self.generators[draw] = generator(self.words[draw])
        return self.generators[draw]

    def can_batch(self, op: Any) -> bool:
        return kind(op) in _QUANTILES or quantile_function(op) is not None

    def _variates(self, op: Any, parameters: Sequence[Any], shape: Shape) -> np.ndarray:
        super()._variates(op, parameters, shape)  # it refuses invalid parameters, unlike a quantile
        counters = np.arange(self.used, self.used + math.prod(shape), dtype=np.uint64)
        self.used += len(counters)
        bits = absorb(absorb(self.words[:, :1], counters), self.words[:, 1:2]) >> np.uint64(12)
        uniforms = ((bits + 0.5) / 2**52).reshape(self.count, *shape)
        quantile = quantile_function(op) or _QUANTILES[kind(op)]
        return quantile(uniforms, *(np.asarray(x, dtype=float) for x in parameters))
