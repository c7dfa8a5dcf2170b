"""The GAM's basis: variable screening, then slopes, products and penalised splines.

Screening is iterated sure independence screening, with a Bonferroni limit. Its test on the absolute
residuals, the rule for taking logarithms and the limits on the number of terms are our own.

Inputs arrive with shape (draws, p). Terms are rows, with shape (terms, draws).
"""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from bayes_io.arrays import Array
from bayes_io.stats.monte_carlo.design import kish_size

#: Up to the first number of inputs, all get their own terms. Screening keeps at most the second.
_ALWAYS_KEPT, _MOST_KEPT = 3, 8
#: The most inputs whose weak effects are followed. The cost grows with its square.
_MOST_WEAK = 128
#: The chance that screening keeps any input that has no effect.
_FALSE_ENTRY = 0.05
_NEARLY_AS_STRONG = 0.6
#: The z score at which the screened-out inputs together have an effect.
_CLEAR_Z = 3.0
#: The spline knots that the inputs share, and the most for one input.
_KNOTS, _MOST_KNOTS = 24, 12
_TENSOR_ORDER = 4
_DRAWS_PER_TERM = 5
#: Beyond this many inputs, their covariance is too costly to use for the screened-out ones.
_MOST_DECORRELATED = 600


class Basis(NamedTuple):
    #: Groups of terms, each with its own penalty: slopes and products, and then splines.
    parametric: list[Array]
    splines: list[Array]
    #: The standardised inputs behind them, the most important first.
    inputs: Array
    #: The same inputs, followed by the untransformed values of those that were logged.
    linear: Array
    #: Whether more inputs matter than can have terms of their own.
    wide: bool


def standardize(x: Array) -> Array:
    """Centre and scale the columns, dropping those that do not vary."""
    x = x[:, np.ptp(x, axis=0) > 0]
    x = np.subtract(x, x[:1], dtype=float)
    x /= np.abs(x).max(axis=0, initial=0)  # so that no square overflows
    return (x - x.mean(axis=0)) / x.std(axis=0)


def location_and_scale(y: Array) -> tuple[float, float]:
    """Return the mean and standard deviation of values that vary, without overflow."""
    centre = float(y.mean())
    largest = float(np.abs(y - centre).max())
    return centre, largest * float(np.std((y - centre) / largest))


class Predictors:
    """Standardised inputs with their folds and weights, shared by the fits of many responses."""

    def __init__(self, inputs: Array, folds: list[slice], weights: Array | None = None) -> None:
        inputs = inputs[:, (inputs != inputs[0]).any(axis=0)]
        self.folds, self.size = folds, len(inputs)
        self.weights = np.ones(self.size) if weights is None else weights
        self.raw = np.ascontiguousarray(standardize(inputs).T)
        # A skewed positive input, such as a scale, is likelier to act through its logarithm.
        skew = np.einsum("ij,ij,ij->i", self.raw, self.raw, self.raw) / self.size
        self.logged = (skew > 1) & (inputs.min(axis=0) > 0)
        self.transformed = self.raw.copy() if self.logged.any() else self.raw
        self.transformed[self.logged] = standardize(np.log(inputs[:, self.logged])).T
        self._splines: dict[tuple[int, int], Array] = {}

    def __len__(self) -> int:
        return len(self.raw)

    def terms(self, y: Array) -> Basis:
        """Build the basis for a standardised response. Screened-out inputs enter as one index."""
        max_terms = int(kish_size(self.weights)) // _DRAWS_PER_TERM
        chosen, residual = list(range(len(self))), y
        if len(self) > min(_ALWAYS_KEPT, max_terms):
            chosen, residual = self.screen(y, min(_MOST_KEPT, max_terms, len(self)))
        inputs = self.transformed[chosen]
        linear = np.vstack([inputs, self.raw[[j for j in chosen if self.logged[j]]]])
        parts, wide = [linear], False
        if len(chosen) < len(self):
            parts.append(index := self._index_of_rest(chosen, residual))
            products = (index * residual * self.weights).ravel()
            rest_matters = products.sum() > _CLEAR_Z * np.linalg.norm(products)
            wide = len(self) > _MOST_KEPT and bool(rest_matters or len(chosen) == _MOST_KEPT)
        first, second = np.triu_indices(len(chosen))
        if len(linear) + len(first) <= max_terms:
            parts.append(inputs[first] * inputs[second])
        spare = min(_KNOTS, max_terms - sum(map(len, parts)))
        count = min(max(spare, 0) // max(len(chosen), 1), _MOST_KNOTS)
        splines = [self._spline_of(j, count) for j in chosen if count]
        return Basis(parts, splines, inputs, linear, wide)

    def many(self, y: Array) -> Array:
        """Return the inputs that may have weak effects: none, if each can have its own terms."""
        if len(self) <= _MOST_KEPT:
            return self.transformed[:0]
        if len(self) <= _MOST_WEAK:
            return self.raw
        return self.raw[np.argsort(-np.abs(self.raw @ (y * self.weights)))[:_MOST_WEAK]]

    def screen(self, y: Array, most: int) -> tuple[list[int], Array]:
        """Return the inputs that affect the response's mean or spread, and its residuals on them.

        An effect on the spread reveals an input that acts only through an interaction. Each round
        keeps the inputs that are nearly as strong as its best, and the next round tests the
        residuals. So weak inputs are found after strong ones, and inputs that are only correlated
        with those are left out.
        """
        limit = -special.ndtri(_FALSE_ENTRY / 2 / (4 * len(self)))
        chosen: list[int] = []
        residual = y
        root_weights = np.sqrt(self.weights)
        weights = self.weights / self.weights.sum()
        while len(chosen) < most:
            level = residual.clip(-(edge := 3 * np.sqrt(residual @ residual / self.size)), edge)
            signs = np.stack([level, np.abs(level - level.mean())])
            signs = (signs - (signs @ weights)[:, None]) * root_weights
            z = np.abs([self._probes @ x / (np.sqrt(x @ x) + 1e-30) for x in signs])
            z = z.reshape(4, -1).max(axis=0)
            z[chosen] = 0
            best = np.argsort(-z)[: most - len(chosen)]
            if z.max() <= limit:
                break
            chosen += best[z[best] > max(limit, _NEARLY_AS_STRONG * z.max())].tolist()
            rows = np.vstack([np.ones(self.size), self.transformed[chosen]])
            weighted = rows * weights
            residual = y - np.linalg.lstsq(weighted @ rows.T, weighted @ y)[0] @ rows
        return chosen, residual

    @cached_property
    def _probes(self) -> Array:
        """Each input and its square, scaled to give z scores."""
        probes = np.clip(self.transformed, -4, 4)
        probes = np.vstack([probes, probes**2])
        probes -= (probes @ self.weights / self.weights.sum())[:, None]
        probes *= np.sqrt(self.weights)
        return probes / np.maximum(probes.std(axis=1, keepdims=True), 1e-3)

    def _index_of_rest(self, chosen: list[int], residual: Array) -> Array:
        """Return the cross-fitted ridge regression of the residuals on the screened-out inputs."""
        weighted = residual * self.weights
        parts = np.array([self.raw[:, fold] @ weighted[fold] for fold in self.folds])
        index = np.empty(self.size)
        for k, (fold, slopes) in enumerate(zip(self.folds, parts.sum(axis=0) - parts, strict=True)):
            slopes = self._inverses[k] @ slopes if self._inverses else slopes
            slopes[chosen] = 0
            index[fold] = slopes @ self.raw[:, fold]
        return standardize(index[:, None]).T

    @cached_property
    def _inverses(self) -> list[Array]:
        if len(self) > _MOST_DECORRELATED:
            return []
        grams = [self.raw[:, f] * self.weights[f] @ self.raw[:, f].T for f in self.folds]
        whole = sum(grams) + len(self) * np.eye(len(self))
        return [linalg.inv(whole - gram) for gram in grams]

    def _spline_of(self, j: int, count: int) -> Array:
        if (j, count) not in self._splines:
            if len(self._splines) > 8 * _MOST_KEPT:  # each output may have inputs of its own
                self._splines.clear()
            self._splines[j, count] = spline_basis(self.transformed[j], count)
        return self._splines[j, count]


class Projection:
    """Least squares on the basis that suits ``reference``, for any response that is like it.

    It is cruder than ``gam.regress`` but far quicker, and serves to compare an ensemble's members.
    """

    def __init__(self, reference: Array, predictors: Predictors) -> None:
        self.reference, self.predictors = reference, predictors

    @cached_property
    def _matrices(self) -> tuple[Array, Array]:
        y, rows = self.reference, np.ones((1, len(self.reference)))
        if len(self.predictors) and np.ptp(y):
            basis = self.predictors.terms((y - y.mean()) / y.std())
            rows = np.vstack([rows, *basis.parametric, *basis.splines])
        weighted = rows * self.predictors.weights
        return rows, np.asarray(np.linalg.lstsq(weighted @ rows.T, weighted, 1e-10)[0], float)

    def __call__(self, y: Array) -> Array:
        (rows, pseudoinverse), centre = self._matrices, self.reference.mean()
        return centre + pseudoinverse @ (y - centre) @ rows


def spline_basis(x: Array, count: int) -> Array:
    """Return a quadratic spline basis in a standardised x, with knots closer in its tails."""
    levels = np.sin(np.linspace(0, np.pi / 2, count + 2)) ** 2
    some = np.sort(x[:: max(1, len(x) // 2000)])
    edges = np.unique(some[np.rint(levels * (len(some) - 1)).astype(int)])
    hinges = np.empty((len(edges[2:]), len(x)))
    for row, start, end in zip(hinges, edges, edges[2:], strict=False):
        inside = (beyond := x - start).clip(0, end - start)
        np.multiply(inside, (beyond - inside / 2) / np.sqrt(end - start), out=row)
        row -= row.mean() + row @ x / len(x) * x  # orthogonal to the intercept and slope
    return hinges


def tensor_products(inputs: Array) -> list[Array]:
    """Return a tensor product of cosine bases for each pair of the first few inputs."""
    orders = np.arange(1, _TENSOR_ORDER + 1)[:, None]
    positions = 0.5 + inputs[:_TENSOR_ORDER].clip(-2.2, 2.2) / 4.4
    cosines = [np.cos(orders * np.pi * x) / orders for x in positions]
    pairs = itertools.combinations(cosines, 2)
    return [(a[:, None] * b).reshape(_TENSOR_ORDER**2, -1) for a, b in pairs]
