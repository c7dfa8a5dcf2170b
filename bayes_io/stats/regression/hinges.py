"""Starting values for steps and hinges, which model a threshold, a bottleneck or a cap.

A chi-squared test on binned residuals picks a few directions, and Rao's score test then picks the
place along each. The candidate directions and all the thresholds are our own heuristics.
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy import special

from bayes_io.arrays import Array
from bayes_io.stats.regression.penalized_fit import AdditiveModel, ridge

_BINS = 16
#: The chance of looking further where the residuals have no pattern.
_FALSE_PATTERN = 0.1
#: A pattern below this share of the explained variance hardly moves a quantile, and is ignored.
_NEGLIGIBLE = 3e-4
#: The score statistic (chi-squared) that a ridge function needs before it is fitted.
_MIN_SCORE = 11.0
#: The quantiles along a direction at which a ridge function is tried, and its initial sharpness.
_PLACES, _SHARPNESS = np.array([0.02, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.92, 0.98]), 6.0
_PAIRED, _FOLLOWED = 5, 3


class HingeSearch:
    """Searches along the linear predictor, each input, and sums and differences of leading inputs.

    ``axes`` holds a row of ones, the linear predictor, the inputs, and last the ``earlier`` ridge
    functions.
    """

    def __init__(self, axes: Array, inputs: int, earlier: int = 0) -> None:
        unit = np.eye(len(axes))[1 : 2 + inputs]
        ridges = np.eye(len(axes))[len(axes) - earlier :]
        pairs = itertools.combinations([*unit[1 : 1 + _PAIRED], *ridges], 2)
        directions = np.vstack([unit, *([a + b, a - b] for a, b in pairs)])
        spread = np.sum(directions @ (axes @ axes.T / axes.shape[1]) * directions, axis=1)
        self.directions = directions[spread > 1e-9] / np.sqrt(spread[spread > 1e-9])[:, None]
        along = (self.directions * _BINS / 5) @ axes + _BINS / 2  # 2.5 sd on each side
        self.bins = np.clip(along, 0, _BINS - 1, out=along).astype(np.intp)

    def _patterns(self, residual: Array, mean: Array, root_weights: Array) -> Array:
        """Return the directions whose binned residuals are furthest from 0, if significantly so."""
        scores, weights = root_weights * residual, root_weights**2
        chi2 = np.empty(len(self.bins))
        for i, bins in enumerate(self.bins):
            chi2[i] = np.sum(np.bincount(bins, scores) ** 2 / (np.bincount(bins, weights) + 1e-300))
        # The model has already used about three degrees of freedom along each.
        limit = special.chdtri(_BINS - 3, _FALSE_PATTERN / len(chi2))
        signal = weights @ (mean - weights @ mean / weights.sum()) ** 2
        has_pattern = chi2.max() > max(limit, _BINS + _NEGLIGIBLE * signal)
        return self.directions[np.argsort(-chi2)[: _FOLLOWED if has_pattern else 0]]

    def starts(
        self, model: AdditiveModel, y: Array, root_weights: Array
    ) -> tuple[list[AdditiveModel], float]:
        """Return a candidate model for each of the best steps and hinges, and the top score."""
        residual = root_weights * (y - model.mean)
        weights = [
            _SHARPNESS * np.r_[-place, direction[1:]]
            for direction in self._patterns(residual, model.mean, root_weights)
            for place in np.unique(np.quantile(direction @ model.axes, _PLACES))
        ]
        if not weights:
            return [], 0.0
        jacobian, factor = model.jacobian(root_weights), root_weights * model.link.slope(model.mean)
        gram = jacobian @ jacobian.T
        inverse = np.linalg.inv(gram + np.diag(model.penalty + 1e-9 * (np.diag(gram) + 1)))
        gradient = inverse @ (jacobian @ residual - model.penalty * model.theta)
        starts, best_score, without_index = [], 0.0, np.array(weights)[:, 1] == 0
        for is_step in True, False:  # a score test of each, beside the terms that are there
            rows = ridge(is_step, np.array(weights) @ model.axes) * factor
            shared = rows @ jacobian.T
            taken = shared @ inverse
            own = np.maximum(np.sum(rows**2, axis=1) - np.sum(shared * taken, axis=1), 1e-6)
            score = rows @ residual - shared @ gradient
            # The linear predictor often scores best but fits badly, so also try without it.
            gains = score**2 / own
            best_score = max(best_score, gains.max())
            for best in {int(gains.argmax()), int(np.argmax(gains * without_index))}:
                if gains[best] > _MIN_SCORE:
                    height = score[best] / own[best]
                    theta = np.r_[model.theta - height * taken[best], height, weights[best]]
                    starts.append(replace(model, theta=theta, ridges=(*model.ridges, is_step)))
        return starts, best_score
