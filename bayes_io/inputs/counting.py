"""Likelihoods for counts: PyMC's for whole numbers, and our own for fractional counts."""

from typing import Any

import numpy as np
import pymc as pm

from bayes_io.inputs.data import is_whole
from bayes_io.inputs.distributions import (
    FractionalBinomial,
    FractionalMultinomial,
    FractionalPoisson,
)
from bayes_io.stats.checks import predictive


def poisson(name: str, mean: Any, counts: np.ndarray, dims: tuple[str, ...] = ()) -> None:
    likelihood = pm.Poisson if is_whole(counts) else FractionalPoisson
    likelihood(name, mean, observed=counts, dims=_observed_dims(dims, counts))


def binomial(
    name: str, p: Any, successes: np.ndarray, trials: np.ndarray, dims: tuple[str, ...]
) -> None:
    whole = is_whole(successes, trials)
    likelihood, n = (pm.Binomial, trials.astype(int)) if whole else (FractionalBinomial, trials)
    likelihood(name, n, p, observed=successes, dims=_observed_dims(dims, successes))


def multinomial(name: str, p: Any, counts: np.ndarray, dims: tuple[str, ...]) -> None:
    total, whole = counts.sum(axis=-1), is_whole(counts)
    likelihood, n = (pm.Multinomial, total.astype(int)) if whole else (FractionalMultinomial, total)
    likelihood(name, n, p, observed=counts, dims=_observed_dims(dims, counts))


def testable(counts: np.ndarray, dims: tuple[str, ...]) -> tuple[str, ...]:
    """Return the statistics to check. There are none if each count has its own parameter."""
    if counts.ndim == len(dims) or not is_whole(counts):
        return ()
    return predictive.DISPERSION + predictive.ORDER if dims else predictive.STATISTICS


def _observed_dims(dims: tuple[str, ...], values: np.ndarray) -> tuple[str, ...] | None:
    """Return ``dims`` if they name every axis of the data, as PyMC requires, and else None."""
    return dims if dims and len(dims) == values.ndim else None
