"""The terms that a response is regressed on: the inputs that matter, their products and bends.

Inputs arrive with shape (draws, p). Terms are rows, with shape (terms, draws).
"""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

Array = NDArray[np.float64]

#: Up to the first number of inputs all get terms of their own. No more than the second ever do.
_FEW, _MOST = 3, 8
#: The chance that screening takes in any input that is idle.
_FALSE_ENTRY = 0.05
_NEARLY = 0.6
#: The bends that the inputs share, and the most for one.
_BENDS, _MOST_BENDS = 24, 12
_WAVES = 4
_DRAWS_PER_TERM = 5
#: Beyond this many inputs, their covariance costs more than it helps the index of the rest.
_MOST_DECORRELATED = 600


class Basis(NamedTuple):
    #: Groups of terms, each to have a penalty of its own: slopes and products, and then bends.
    straight: list[Array]
    bent: list[Array]
    #: The standardised inputs behind them, the most important first.
    inputs: Array
    #: Those, with the skewed ones on their own scale as well.
    linear: Array


def standardize(x: Array) -> Array:
    """Centre and scale the columns, dropping those that do not vary."""
    x = x[:, np.ptp(x, axis=0) > 0]
    x = np.subtract(x, x[:1], dtype=float)
    x /= np.abs(x).max(axis=0, initial=0)  # so that no square overflows
    return (x - x.mean(axis=0)) / x.std(axis=0)


class Predictors:
    """What the regressions of any number of responses on one set of inputs share."""

    def __init__(self, inputs: Array, folds: list[slice], weights: Array | None = None) -> None:
        inputs = inputs[:, (inputs != inputs[0]).any(axis=0)]
        self.folds, self.size = folds, len(inputs)
        self.weights = np.ones(self.size) if weights is None else weights
        self.raw = np.ascontiguousarray(standardize(inputs).T)
        # A skewed positive input, such as a scale, is likelier to act through its logarithm.
        skew = np.einsum("ij,ij,ij->i", self.raw, self.raw, self.raw) / self.size
        self.logged = (skew > 1) & (inputs.min(axis=0) > 0)
        self.tame = self.raw.copy() if self.logged.any() else self.raw
        self.tame[self.logged] = standardize(np.log(inputs[:, self.logged])).T
        self._bends: dict[tuple[int, int], Array] = {}

    def __len__(self) -> int:
        return len(self.raw)

    def terms(self, y: Array) -> Basis:
        """For a standardised response. Inputs that screening leaves out enter as one index."""
        room = int(self.weights.sum() ** 2 / (self.weights @ self.weights)) // _DRAWS_PER_TERM
        chosen, residual = list(range(len(self))), y
        if len(self) > min(_FEW, room):
            chosen, residual = self.screen(y, min(_MOST, room, len(self)))
        inputs = self.tame[chosen]
        linear = np.vstack([inputs, self.raw[[j for j in chosen if self.logged[j]]]])
        parts = [linear]
        if len(chosen) < len(self):
            parts.append(self._index_of_rest(chosen, residual))
        first, second = np.triu_indices(len(chosen))
        if len(linear) + len(first) <= room:
            parts.append(inputs[first] * inputs[second])
        spare = min(_BENDS, room - sum(map(len, parts)))
        count = min(max(spare, 0) // max(len(chosen), 1), _MOST_BENDS)
        return Basis(parts, [self._bends_of(j, count) for j in chosen if count], inputs, linear)

    def screen(self, y: Array, most: int) -> tuple[list[int], Array]:
        """The inputs on which the response's level or spread depends, and what they leave of it.

        Spread gives away an input that acts only through a product. Each round takes the inputs
        that are nearly as strong as its best, and the next looks at the residuals. So weak inputs
        come out from behind strong ones, and mere correlates of those stay out.
        """
        limit = -special.ndtri(_FALSE_ENTRY / 2 / (4 * len(self)))
        chosen: list[int] = []
        residual, root, weights = y, np.sqrt(self.weights), self.weights / self.weights.sum()
        while len(chosen) < most:
            level = residual.clip(-(edge := 3 * np.sqrt(residual @ residual / self.size)), edge)
            signs = np.stack([level, np.abs(level - level.mean())])
            signs = ((signs - (signs @ weights)[:, None]) * root).astype(np.float32)
            z = np.abs([self._probes @ x / (np.sqrt(x @ x) + 1e-30) for x in signs])
            z = z.reshape(4, -1).max(axis=0)
            z[chosen] = 0
            best = np.argsort(-z)[: most - len(chosen)]
            if z.max() <= limit:
                break
            chosen += best[z[best] > max(limit, _NEARLY * z.max())].tolist()
            rows = np.vstack([np.ones(self.size), self.tame[chosen]])
            weighted = rows * weights
            residual = y - np.linalg.lstsq(weighted @ rows.T, weighted @ y)[0] @ rows
        return chosen, residual

    @cached_property
    def _probes(self) -> NDArray[np.floating]:
        """Each input and its square, scaled to give z scores."""
        probes = np.clip(self.tame, -4, 4).astype(np.float32)
        probes = np.vstack([probes, probes**2])
        probes -= (probes @ self.weights / self.weights.sum())[:, None]
        probes *= np.sqrt(self.weights)
        return probes / np.maximum(probes.std(axis=1, keepdims=True), 1e-3)

    def _index_of_rest(self, chosen: list[int], residual: Array) -> Array:
        """A ridge regression on the other inputs, in each fold as fitted to the other folds."""
        weighted = residual * self.weights
        parts = np.array([self.raw[:, fold] @ weighted[fold] for fold in self.folds])
        parts[:, chosen] = 0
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

    def _bends_of(self, j: int, count: int) -> Array:
        if (j, count) not in self._bends:
            if len(self._bends) > 8 * _MOST:  # each of many outputs may have inputs of its own
                self._bends.clear()
            self._bends[j, count] = bends(self.tame[j], count)
        return self._bends[j, count]


def bends(x: Array, count: int) -> Array:
    """Rounded hinges in a standardised x, closer in its tails. Penalised, they make a spline."""
    levels = np.sin(np.linspace(0, np.pi / 2, count + 2)) ** 2
    some = np.sort(x[:: max(1, len(x) // 2000)])
    edges = np.unique(some[np.rint(levels * (len(some) - 1)).astype(int)])
    hinges = np.empty((len(edges[2:]), len(x)))
    for row, start, end in zip(hinges, edges, edges[2:], strict=False):
        inside = (beyond := x - start).clip(0, end - start)
        np.multiply(inside, (beyond - inside / 2) / np.sqrt(end - start), out=row)
        row -= row.mean() + row @ x / len(x) * x  # left to the intercept and the slope
    return hinges


def waves(inputs: Array) -> list[Array]:
    """For each pair of the first few inputs, products of cosines: any smooth interaction."""
    orders = np.arange(1, _WAVES + 1)[:, None]
    each = [
        np.cos(orders * np.pi * (0.5 + x.clip(-2.2, 2.2) / 4.4)) / orders for x in inputs[:_WAVES]
    ]
    return [(a[:, None] * b).reshape(_WAVES**2, -1) for a, b in itertools.combinations(each, 2)]
