"""Random counts for the compiled simulators. Numba's own do not check their parameters."""

import math
from typing import Any

import numpy as np
from numba import njit

#: Up to this mean, searching the distribution function beats NumPy's rejection sampler.
_SEARCH_LIMIT = 30.0
#: At that mean, less than 1e-35 of the probability lies beyond this table.
_RECIPROCALS = 1 / np.arange(1.0, 133.0)


@njit(nogil=True, cache=True, _nrt=True)
def _by_rejection(rng: Any, mean: float) -> int:
    return rng.poisson(mean)


@njit(nogil=True, cache=True, inline="always")
def poisson(rng: Any, mean: float) -> int:
    if not 0 <= mean <= 1e18:
        raise ValueError("A rate, mean or horizon is negative, NaN or too large.")
    if mean > _SEARCH_LIMIT:
        return _by_rejection(rng, mean)
    term = math.exp(-mean)
    left = rng.random() - term
    count = 0
    # Twelve steps at a time without a branch: a mispredicted one costs more than they do.
    while left > 0 and count < len(_RECIPROCALS):
        start = count
        for step in range(12):
            count += left > 0
            term *= mean * _RECIPROCALS[start + step]
            left -= term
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
