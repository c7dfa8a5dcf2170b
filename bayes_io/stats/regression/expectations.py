"""Values distributed as E[output | inputs], and the Monte Carlo error of anything made from them.

A draw's mean is too spread out, by its inner noise. It is split into a regression on the inputs
and a residual. Replications tell how much of the residual is noise, since they measure that
directly. The rest is what the regression missed, and the residual is shrunk until only that much is
left. This gets its variance right but takes its shape from the noise, which error bars allow for.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayes_io.stats.emulation.ensembles import widened
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.moments import Moments
from bayes_io.stats.regression import local_bias
from bayes_io.stats.regression.basis import Predictors
from bayes_io.stats.regression.gam import Regression, regress

Array = NDArray[np.float64]

#: The standard errors by which a variance must exceed 0 to be taken for more than noise.
_CLEAR = 2.5
#: The share of the parametric variance whose shape may be a guess, without a warning.
TOLERABLE = 0.05
_MANY = 30
_BANDS = 10


@dataclass(frozen=True)
class Expectation:
    #: The regression on all the draws, and then without each fold: shape (1 + folds, draws).
    fits: Array
    smoothest: Array
    #: The draws' own means.
    means: Array
    #: For each fit and draw, the share of the residual's variance that is not noise.
    kept: Array
    #: The variance that the regression explains, and that which it clearly misses.
    explained: float
    missed: float
    #: Whether any parametric variance can be told from noise.
    visible: bool = True
    #: Whether the means are of a few 0s and 1s, whose noise is nothing like any signal.
    coarse: bool = False
    #: None if there was no noise to remove.
    fit: Regression | None = None
    #: An emulator's ensemble, of shape (draws, members), of which ``means`` is the mean.
    members: Array | None = None

    @classmethod
    def known(cls, a: Array, design: Design, members: Array | None = None) -> "Expectation":
        """From values that have no inner noise."""
        rows = 1 + len(design.folds)
        fits, kept = np.broadcast_to(a, (rows, len(a))), np.zeros((rows, 1))
        return cls(fits, a, a, kept, a.var(), 0.0, members=members)

    @classmethod
    def of(cls, moments: Moments, predictors: Predictors, design: Design) -> "Expectation":
        """Of one column."""
        a, noise = moments.mean[:, 0], moments.variance[:, 0] / moments.replications
        if not noise.any():
            return cls.known(a, design)
        fit, weights = regress(a, predictors), predictors.weights
        # Fitted residuals are as much too small as held-out ones are too large.
        squares = (a - fit.means[0]) * (a - fit.held_out)
        both = np.array([squares - noise, squares]) * fit.precision * weights
        kept, z = _kept(both, fit.held_out, predictors)
        total = design.mean(design.squares(moments.mean))[0]
        residual = float(weights @ squares / weights.sum())
        visible = z > 2 or (total - residual) * design.effective_size > 2 * residual
        # Less a standard error, since it counts only when it has come out large.
        beyond = weights * (squares - noise) / weights.sum()
        missed = beyond.sum() - np.linalg.norm(beyond) if z > _CLEAR else 0.0
        return cls(
            fit.means,
            fit.smoothest,
            a,
            kept,
            max(total - residual, 0),
            max(missed, 0),
            bool(visible),
            bool(moments.binary()[0]) and moments.replications < _MANY,
            fit,
        )

    def values(self, row: int = 0) -> Array:
        """By the fit in that row."""
        return self.fits[row] + np.sqrt(self.kept[row]) * (self.means - self.fits[row])

    def cautious(self) -> Array:
        """A defensible rival: the smoother fit, and only as much residual as would predict best."""
        return self.smoothest + self.kept[0] * (self.means - self.smoothest)

    def corrected(self) -> Array:
        """The values moved by each row of ``local_bias.local_means``; one row if none is needed."""
        values = self.values()
        if self.fit is None or not len(self.fit.leading):
            return values[None]
        return values + local_bias.local_means(
            self.means - values, self.smoothest, self.fit.leading, self.fit.precision
        )

    @property
    def missed_share(self) -> float:
        return self.missed / (self.missed + self.explained) if self.missed else 0.0

    @property
    def is_rough(self) -> bool:
        """Whether much of the spread comes from residuals that are largely noise."""
        kept = self.kept[0][self.kept[0] > 0]
        return bool(kept.size and self.missed_share * (1 - kept.mean()) > TOLERABLE)

    @property
    def is_mostly_noise(self) -> bool:
        return bool(self.coarse or 0 < self.kept[0, 0] < 0.5)


def _kept(both: Array, fitted: Array, predictors: Predictors) -> tuple[Array, float]:
    """``Expectation.kept``, and the largest z score of a misfit.

    ``both`` holds the weighted squared residuals less their noise, and whole.
    """
    groups = _where_missed(both[0], fitted) if len(predictors) else np.zeros(len(fitted), np.intp)
    count, folds = groups.max() + 1, predictors.folds
    sums = np.array([[np.bincount(groups[f], x[f], count) for f in folds] for x in both])
    whole = sums.sum(axis=1, keepdims=True)
    excess, spread = np.concatenate([whole, whole - sums], axis=1)
    z = excess / np.sqrt(np.bincount(groups, both[0] ** 2) + 1e-300)
    # Without a regression there is no alternative to keeping all that may be signal.
    doubt = _CLEAR**2 / np.maximum(z, _CLEAR) ** 2 if len(predictors) else 0
    # Each group counts one more draw's noise. One whose runs were all 0 shows none, but a single
    # event there would have outweighed every residual.
    kept = np.clip((1 - doubt) * excess / np.maximum(spread + both[1].mean(), 1e-300), 0, 1)
    return kept[:, groups], z[0].max()


def _where_missed(excess: Array, fitted: Array) -> NDArray[np.intp]:
    """A group for each band of fitted values that clearly has a misfit of its own; 0 for the rest.

    A step is missed only near its edge, and the draws elsewhere should not take on its noise.
    """
    bands = np.empty(len(fitted), np.intp)
    bands[np.argsort(fitted)] = np.arange(len(fitted)) * _BANDS // len(fitted)
    clear = np.bincount(bands, excess) > (_CLEAR + 1) * np.sqrt(np.bincount(bands, excess**2))
    return np.where(clear, np.cumsum(clear), 0)[bands]


def estimated(
    statistic: Callable[[Array, Design], Array], columns: Sequence[Expectation], design: Design
) -> Array:
    """A statistic of the columns' values, of shape (draws, columns), with its interval on axis -1.

    The error is a jackknife over the fits that left out a fold, and so takes in the regression and
    any autocorrelation. To it is added the distance from a cautious fit's figure, which is large
    where the figure rests on slight bends, or on the guessed shape of the residuals. The interval
    is then stretched to the side on which neighbouring draws' residuals say that the fit is off.
    """

    def made(row: int) -> Array:
        return np.column_stack([column.values(row) for column in columns])

    estimate = statistic(made(0), design)
    rival = statistic(np.column_stack([column.cautious() for column in columns]), design)
    se, critical = design.jackknife(
        lambda k, rows: statistic(made(k + 1)[rows], design.subset(rows))
    )
    se = np.hypot(se, rival - estimate)
    corrected = np.stack(np.broadcast_arrays(*(x.corrected() for x in columns)), axis=-1)
    real, *shuffled = (statistic(values, design) for values in corrected)
    bias = real - np.mean(shuffled, axis=0) if shuffled else 0
    lower, upper = np.minimum(bias, 0) - critical * se, np.maximum(bias, 0) + critical * se
    se = (upper - lower) / (2 * critical)
    table = np.stack([estimate, se, estimate + lower, estimate + upper], axis=-1)
    if columns[0].members is None:
        return table
    members = np.stack(
        [column.members.T for column in columns if column.members is not None], axis=-1
    )
    return widened(table, np.array([statistic(x, design) for x in members]) - estimate, design)
