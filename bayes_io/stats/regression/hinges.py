"""Where a surface might gain a step or a hinge: a threshold, a bottleneck, a cap."""

import itertools
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayes_io.stats.regression.penalized_fit import AdditiveModel, ridge

Array = NDArray[np.float64]

_BINS = 16
#: The chance of looking further where the residuals have no pattern.
_FALSE_PATTERN = 0.1
#: A pattern that is this small a part of what the fit explains moves no quantile by much.
_NEGLIGIBLE = 3e-4
#: The chi-squared that a ridge must promise before it is fitted.
_PROMISING = 11.0
#: Where along a direction a ridge is tried, in shares of the draws; and how sharp it starts.
_PLACES, _SHARPNESS = np.array([0.02, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92, 0.98]), 6.0
_PAIRED, _FOLLOWED = 5, 3


class HingeSearch:
    """Looks along the fit's index, each input, and the sum and difference of the leading ones.

    ``axes`` are a row of ones, the index, the inputs, and last the ``earlier`` ridges.
    """

    def __init__(self, axes: Array, inputs: int, earlier: int = 0) -> None:
        unit = np.eye(len(axes))[1 : 2 + inputs]
        pairs = itertools.combinations(
            [*unit[1 : 1 + _PAIRED], *np.eye(len(axes))[len(axes) - earlier :]], 2
        )
        directions = np.vstack([unit, *([a + b, a - b] for a, b in pairs)])
        spread = np.sum(directions @ (axes @ axes.T / axes.shape[1]) * directions, axis=1)
        self.directions = directions[spread > 1e-9] / np.sqrt(spread[spread > 1e-9])[:, None]
        along = (self.directions * _BINS / 5) @ axes + _BINS / 2  # 2.5 sd on each side
        self.bins = np.clip(along, 0, _BINS - 1, out=along).astype(np.intp)

    def _patterns(self, residual: Array, mean: Array, root: Array) -> Array:
        """The few directions along which the binned residuals are furthest from 0, if too far."""
        pulls, weights = root * residual, root**2
        chi2 = np.array(
            [
                np.sum(np.bincount(x, pulls) ** 2 / (np.bincount(x, weights) + 1e-300))
                for x in self.bins
            ]
        )
        # The surface has already taken about three degrees of freedom along each.
        limit = special.chdtri(_BINS - 3, _FALSE_PATTERN / len(chi2))
        signal = weights @ (mean - weights @ mean / weights.sum()) ** 2
        found = chi2.max() > max(limit, _BINS + _NEGLIGIBLE * signal)
        return self.directions[np.argsort(-chi2)[: _FOLLOWED * found]]

    def starts(
        self, surface: AdditiveModel, y: Array, root: Array
    ) -> tuple[list[AdditiveModel], float]:
        """The surface with each of the most promising steps and hinges added; and the most
        chi-squared that one promises.
        """
        residual = root * (y - surface.mean)
        weights = [
            _SHARPNESS * np.r_[-place, direction[1:]]
            for direction in self._patterns(residual, surface.mean, root)
            for place in np.unique(np.quantile(direction @ surface.axes, _PLACES))
        ]
        if not weights:
            return [], 0.0
        jacobian, factor = surface.jacobian(root), root * surface.scale.slope(surface.mean)
        gram = jacobian @ jacobian.T
        inverse = np.linalg.inv(gram + np.diag(surface.penalty + 1e-9 * (np.diag(gram) + 1)))
        pull = inverse @ (jacobian @ residual - surface.penalty * surface.theta)
        starts, promise, without_index = [], 0.0, np.array(weights)[:, 1] == 0
        for is_step in True, False:  # a score test of each, beside the terms that are there
            rows = ridge(is_step, np.array(weights) @ surface.axes) * factor
            shared = rows @ jacobian.T
            taken = shared @ inverse
            own = np.maximum(np.sum(rows**2, axis=1) - np.sum(shared * taken, axis=1), 1e-6)
            score = rows @ residual - shared @ pull
            # The index often looks best at first, and then proves a dead end: try one without it.
            gains = score**2 / own
            promise = max(promise, gains.max())
            for best in {int(gains.argmax()), int(np.argmax(gains * without_index))}:
                if gains[best] > _PROMISING:
                    height = score[best] / own[best]
                    theta = np.r_[surface.theta - height * taken[best], height, weights[best]]
                    starts.append(replace(surface, theta=theta, ridges=(*surface.ridges, is_step)))
        return starts, promise
