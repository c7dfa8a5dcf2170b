"""Smooth regression of per-draw means on the drawn parameters.

The fit estimates E[output | parameters], free of the inner noise that each draw's own mean
carries. It is a ridge regression on splines and pairwise products, with the penalty chosen by
generalised cross-validation, so an output that ignores the parameters gets a flat fit.

Shapes: parameters (draws, p), responses (draws,), weights (draws,) with mean 1.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

Array = NDArray[np.float64]

_MAX_FEATURES = 250
_DRAWS_PER_FEATURE = 8
_PENALTIES = np.logspace(-7, 4, 34)


def standardize(x: Array) -> Array:
    """Centre and scale the columns, dropping those that do not vary."""
    x = x[:, np.ptp(x, axis=0) > 0]
    return (x - x.mean(axis=0)) / x.std(axis=0)


def bends(x: Array, knots: int) -> Array:
    """Smooth steps at the quantiles of one standardised variable; bounded, to tame outliers."""
    edges = np.unique(np.quantile(x[:: max(1, len(x) // 2000)], np.linspace(0, 1, knots + 3)))
    u = np.clip((x - edges[:-2, None]) / (edges[2:] - edges[:-2])[:, None], 0, 1)
    return (u * u * (3 - 2 * u)).T


def features(parameters: Array) -> Array:
    """As rich a basis as the number of draws supports; none if there are too many parameters."""
    x = standardize(parameters)
    n, p = x.shape
    room = min(_MAX_FEATURES, n // _DRAWS_PER_FEATURE)
    if not 0 < p <= room:
        return np.empty((n, 0))
    # One penalty serves all columns, so their scales say which terms are more plausible.
    parts = [x]
    i, j = np.triu_indices(p)
    if p + len(i) <= room:
        parts.append(0.2 * x[:, i] * x[:, j])
    knots = min(12 if p <= 4 else 5, (room - sum(part.shape[1] for part in parts)) // p - 1)
    if knots > 0:
        parts += [0.5 * bends(column, knots) for column in x.T]
    return np.hstack(parts)


class Ridge:
    """A weighted ridge smoother, factorised once for any number of responses."""

    def __init__(self, basis: Array, weights: Array) -> None:
        self.weights = weights / weights.sum()
        self.basis = basis - self.weights @ basis
        scaled = self.basis * np.sqrt(self.weights)[:, None]
        values, vectors = np.linalg.eigh(scaled.T @ scaled)
        keep = values > 1e-10 * values.max(initial=0)
        self.values, self.vectors = values[keep], vectors[:, keep]

    def fit(self, y: Array, size: float) -> tuple[Array, float]:
        """Fitted values and their degrees of freedom, for ``size`` effective observations."""
        centre = self.weights @ y
        weighted = self.weights * (y - centre)
        projection = self.vectors.T @ (self.basis.T @ weighted)
        kept = self.values / (self.values + _PENALTIES[:, None])
        residual = weighted @ (y - centre) - (kept * (2 - kept)) @ (projection**2 / self.values)
        df = kept.sum(axis=1)
        # Counting each degree of freedom 1.4 times curbs cross-validation's occasional overfit.
        best = np.argmin(residual / np.maximum(1 - 1.4 * (df + 1) / size, 1e-6) ** 2)
        # Smoothing the residuals once more (twicing) removes most of the pull towards the mean,
        # a bias that no error bar would show.
        twiced = kept[best] * (2 - kept[best])
        coefficients = self.vectors @ (twiced * projection / self.values)
        return centre + self.basis @ coefficients, float(twiced.sum())


class Smoother:
    """Estimates of E[y | parameters] at the draws."""

    def __init__(self, basis: Array, weights: Array | None = None) -> None:
        self.basis = basis
        self.weights = np.ones(len(basis)) if weights is None else weights
        self.size = self.weights.sum() ** 2 / np.sum(self.weights**2)
        self.ridge = Ridge(basis, self.weights)

    def fit(self, y: Array, *, binary: bool = False) -> tuple[Array, float]:
        """Fitted values and degrees of freedom. ``binary`` marks averages of 0/1 runs."""
        if np.ptp(y) == 0 or not self.basis.size:
            return np.full(len(y), np.average(y, weights=self.weights)), 0.0
        if binary:
            return self._logistic(y)
        fitted, df = self.ridge.fit(y, self.size)
        index = standardize(fitted[:, None])
        if index.size and self.size > 100:
            # Outputs often bend along one direction (a shortfall, a queue near saturation), which
            # a curve in the first fit captures. Its linear part would only undo the shrinkage.
            curve = np.hstack([bends(index[:, 0], 10), 0.2 * index**2, 0.05 * index**3])
            line = np.hstack([np.ones_like(index), index])
            weighted = line.T * self.weights
            curve -= line @ np.linalg.lstsq(weighted @ line, weighted @ curve)[0]
            bend, more = Ridge(curve, self.weights).fit(y - fitted, self.size)
            fitted, df = fitted + bend, df + more
        return fitted, df

    def _logistic(self, y: Array) -> tuple[Array, float]:
        eta = np.full(len(y), logit(np.average(y, weights=self.weights)))
        for _ in range(20):
            p = expit(eta)
            # The floor stops one surprising run, where the fit is near 0 or 1, from ruling it.
            slope = np.maximum(p * (1 - p), 0.02 * np.mean(p * (1 - p)) + 1e-12)
            target, df = Ridge(self.basis, self.weights * slope).fit(
                eta + (y - p) / slope, self.size
            )
            eta += np.clip(target - eta, -4, 4)
            if np.std(expit(eta) - p) < 2e-3 * np.std(p):
                break
        return expit(eta), df
