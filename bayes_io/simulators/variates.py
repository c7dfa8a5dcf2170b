"""Random variates for the built-in simulators. Numba's own do not check their parameters.

``rng`` is a Generator or, in the loop over runs, a pair of a Generator and a view of its SFC64
state. Given the pair, uniform and exponential variates advance that state inline, which gives the
same numbers without the cost of a call. Small Poisson variates use inversion, and exponentials use
NumPy's ziggurat method.
"""

import math
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import overload

from bayes_io.simulation.compiling.sfc64 import refcounting, step

#: Up to this mean, inversion by sequential search beats NumPy's rejection sampler.
_SEARCH_LIMIT = 30.0
#: At that mean, less than 1e-35 of the probability lies beyond this table.
_RECIPROCALS = 1 / np.arange(1.0, 133.0)


try:
    from numba.np.random._constants import ke_double as _INSIDE
    from numba.np.random._constants import we_double as _WIDTH
except ImportError:  # every exponential is then left to the generator
    _INSIDE, _WIDTH = np.zeros(256, np.uint64), np.zeros(256)


def generator(rng: Any) -> Any:
    return rng


def uniform(rng: Any) -> float:
    return rng.random()


def exponential(rng: Any) -> float:
    return rng.standard_exponential()


@njit(nogil=True, cache=True, **refcounting(True))
def _exponential(rng: Any) -> float:
    return rng.standard_exponential()


def _uniform_in_line(rng: Any) -> float:
    state = rng[1]
    bits = state[0] + state[1] + state[3]
    state[0], state[1], state[2], state[3] = step(state[0], state[1], state[2], state[3])
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


def _exponential_in_line(rng: Any) -> float:
    """Take the ziggurat's fast case, 99% of calls. Otherwise leave it all to the generator."""
    state = rng[1]
    bits = state[0] + state[1] + state[3]
    layer, position = (bits >> np.uint64(3)) & np.uint64(255), bits >> np.uint64(11)
    if position >= _INSIDE[layer]:
        return _exponential(rng[0])
    state[0], state[1], state[2], state[3] = step(state[0], state[1], state[2], state[3])
    return np.int64(position) * _WIDTH[layer]


def _by_kind(plain: Any, paired: Any, **options: bool) -> None:
    """Make compiled calls of ``plain`` use ``paired`` when ``rng`` is a pair."""

    def choose(rng):  # type: ignore[no-untyped-def]  # Numba compares the signatures
        return paired if isinstance(rng, types.BaseTuple) else plain

    overload(plain, strict=False, jit_options={"forceinline": True, **options})(choose)


_by_kind(generator, lambda rng: rng[0], **refcounting(True))
_by_kind(uniform, _uniform_in_line, **refcounting(False))
_by_kind(exponential, _exponential_in_line, **refcounting(False))


@njit(nogil=True, cache=True, **refcounting(True))
def normal(rng: Any) -> float:
    return generator(rng).standard_normal()


@njit(nogil=True, cache=True, **refcounting(True))
def _by_rejection(rng: Any, mean: float) -> int:
    return generator(rng).poisson(mean)


@njit(nogil=True, cache=True, inline="always")
def poisson(rng: Any, mean: float) -> int:
    if not 0 <= mean <= 1e18:
        raise ValueError("A rate, mean or horizon is negative, NaN or too large.")
    if mean > _SEARCH_LIMIT:
        return _by_rejection(rng, mean)
    term = math.exp(-mean)
    left = uniform(rng) - term
    count = 0
    # Twelve steps at a time without a branch: a mispredicted branch would cost more.
    while True:
        start = np.uint64(count)  # unsigned, so that no index is tested for being negative
        for i in range(12):
            count += left > 0
            term *= mean * _RECIPROCALS[start + np.uint64(i)]
            left -= term
        if left <= 0 or count >= len(_RECIPROCALS):
            return count


@njit(nogil=True, cache=True)
def binomial(rng: Any, trials: int, p: float) -> int:
    if trials < 0 or not 0 <= p <= 1:
        raise ValueError("A number of clients is negative, or a probability is outside 0 to 1.")
    return rng.binomial(trials, p)


@njit(nogil=True, cache=True, inline="always")
def check_sums_to_one(probabilities: Any) -> None:
    total = 0.0
    for i in range(len(probabilities)):
        total += probabilities[i]
    if not abs(total - 1) < 1e-5:
        raise ValueError("The size probabilities, and each row of transitions, must sum to 1.")


@njit(nogil=True, cache=True)
def add_multinomial(rng: Any, trials: int, probabilities: Any, counts: Any) -> None:
    """Share ``trials`` out among ``counts``, by one binomial for each cell."""
    check_sums_to_one(probabilities)
    rest = probabilities.sum()
    for cell, p in enumerate(probabilities):
        # Rounding must not leave a trial over, nor hand it to a cell of probability 0.
        taken = binomial(rng, trials, 1.0 if p > 0 and p >= rest - 1e-12 else p / max(rest, 1e-12))
        counts[cell] += taken
        trials -= taken
        rest -= p


def takes_state(function: Any) -> Any:
    """Mark a simulator that draws only through this module, so that ``rng`` may be a pair."""
    function.takes_state = True
    return function
