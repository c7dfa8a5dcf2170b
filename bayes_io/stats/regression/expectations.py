"""The distribution of E[output | inputs] over the draws, and error bars for its statistics.

The draws' means are too spread out, because of their inner noise. Each is split into a regression
on the inputs and a residual. Replications measure the noise directly, as the pure error does in a
lack-of-fit test, so any excess residual variance is signal that the regression missed. The
residuals are shrunk to that variance and added back, as in constrained Bayes estimation.

This gets the variance right, but borrows its shape from the noise. The shrinkage by bands, and the
terms of the error bar that allow for it, are our own and are calibrated in
``validation/expectations.py``.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_io.arrays import Array, Rows
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.ensemble_error import add_ensemble_error
from bayes_io.stats.monte_carlo.moments import Moments, times_square
from bayes_io.stats.monte_carlo.quantiles import Empirical, without_errors
from bayes_io.stats.regression import local_bias
from bayes_io.stats.regression.basis import Predictors
from bayes_io.stats.regression.gam import Regression, regress
from bayes_io.stats.regression.reduced_rank import ReducedRank

#: A function of values with shape (draws, columns), and of their design.
Statistic = Callable[[Array, Design], Array]

#: The z score above which a residual variance is taken to be more than noise.
_SIGNIFICANT = 2.5
#: The z score above which that share is taken to change with the fitted value.
_TREND_Z = 1.5
#: The share of the parametric variance whose shape may be a guess, without a warning.
MAX_MISSED_SHARE = 0.05
#: A column gets a fit of its own if the joint fit clearly misses more than this share.
_MISSED_BY_JOINT_FIT = 0.01
_MANY_REPLICATIONS = 30
_BANDS = 10
#: What a fit to many inputs misses is a sum of weak effects, and so nearly normal. Only this share
#: of it counts as having an unknown shape.
_DOUBT_IF_WIDE = 0.25
#: How much such a fit may well miss, as a share of what it explains.
_USUALLY_MISSED = 0.15


@dataclass(frozen=True)
class Expectation:
    """One column's expected output on each draw, with what is needed to judge its error."""

    #: The regression on all the draws, and then without each fold: shape (1 + folds, draws).
    fits: Array
    smoothest: Array
    #: The draws' own means.
    means: Array
    #: For each fit and draw, the share of the residual's variance that is not noise.
    signal_share: Array
    #: The variance that the regression explains, and that which it clearly misses, in ``unit``.
    explained: float
    missed: float
    #: An emulator's ensemble, with shape (draws, members). Nested runs have no members.
    members: Array
    #: Whether any parametric variance can be told from noise.
    detectable: bool = True
    #: Whether the means are averages of a few 0s and 1s, whose noise is far from normal.
    coarse: bool = False
    #: None if there was no noise to remove.
    fit: Regression | None = None
    unit: float = 1.0

    @classmethod
    def known(cls, a: Array, design: Design, members: Array | None = None) -> "Expectation":
        """Wrap values that have no inner noise."""
        rows = 1 + len(design.folds)
        fits, signal_share = np.broadcast_to(a, (rows, len(a))), np.zeros((rows, 1))
        members = np.empty((len(a), 0)) if members is None else members
        return cls(fits, a, a, signal_share, 0.0, 0.0, members)

    @classmethod
    def of(
        cls,
        moments: Moments,
        predictors: Predictors,
        design: Design,
        members: Array | None = None,
        joint: ReducedRank | None = None,
    ) -> "Expectation":
        """Estimate it for one column, from the ``joint`` fit of related ones if that suits it.

        A single replication is taken to have no inner noise.
        """
        a = moments.mean[:, 0]
        if moments.replications in (1, np.inf) or moments.repeatable()[0]:
            return cls.known(a, design, members)
        if joint and (fit := joint.regress(a)):
            expectation = cls._from_fit(fit, moments, predictors, design)
            if expectation.missed_share <= _MISSED_BY_JOINT_FIT:
                return expectation
        return cls._from_fit(regress(a, predictors), moments, predictors, design)

    @classmethod
    def _from_fit(
        cls, fit: Regression, moments: Moments, predictors: Predictors, design: Design
    ) -> "Expectation":
        scaled, (unit,) = moments.rescaled()
        a, noise = moments.mean[:, 0], scaled.variance[:, 0] / moments.replications
        weights = predictors.weights
        # Fitted residuals are as much too small as held-out ones are too large.
        squares = (a - fit.means[0]) / unit * ((a - fit.held_out) / unit)
        both = np.array([squares - noise, squares]) * fit.precision * weights
        total = design.mean(design.squares(scaled.mean))[0]
        residual = float(weights @ squares / weights.sum())
        if fit.wide:
            usual = _USUALLY_MISSED * max(total - residual, 0)
            usual /= max(residual, usual, 1e-300)
            signal_share, z = _smooth_signal_share(both, fit.held_out, predictors, usual)
        else:
            signal_share, z = _signal_share(both, fit.held_out, predictors)
        detectable = z > 2 or (total - residual) * design.effective_size > 2 * residual
        # Subtract a standard error, to offset the bias of counting it only when significant.
        beyond = weights * (squares - noise) / weights.sum()
        missed = beyond.sum() - np.linalg.norm(beyond) if z > _SIGNIFICANT else 0.0
        return cls(
            fit.means,
            fit.smoothest,
            a,
            signal_share,
            max(total - residual, 0),
            max(missed, 0),
            np.empty((len(a), 0)),
            bool(detectable),
            bool(moments.binary()[0]) and moments.replications < _MANY_REPLICATIONS,
            fit,
            unit,
        )

    def values(self, row: int = 0) -> Array:
        """Return the value on each draw. Row 0 uses all the draws, and row k omits fold k - 1."""
        return self.fits[row] + np.sqrt(self.signal_share[row]) * (self.means - self.fits[row])

    def samples(self) -> Array:
        """Return all plausible values, with shape (draws, ...): the members, if there are any."""
        return self.members if self.members.size else self.values()

    def conservative_values(self) -> Array:
        """Return another estimate: the smoother fit, plus the best linear predictor of the rest."""
        values = self.values()
        cautious = self.smoothest + self.signal_share[0] * (self.means - self.smoothest)
        return values + self._doubt * (cautious - values)

    @property
    def _doubt(self) -> float:
        return _DOUBT_IF_WIDE if self.fit and self.fit.wide else 1.0

    def bias_corrected(self) -> Array:
        """Return the values plus each row of ``local_bias.local_means``. With no fit, one row."""
        values = self.values()
        if self.fit is None or not len(self.fit.leading):
            return values[None]
        residuals, inputs, precision = self.means - values, self.fit.leading, self.fit.precision
        return values + local_bias.local_means(residuals, self.smoothest, inputs, precision)

    @property
    def missed_share(self) -> float:
        return self.missed / (self.missed + self.explained) if self.missed else 0.0

    @property
    def is_explained(self) -> bool:
        """Whether a regression found an effect of the inputs, out of fold."""
        return self.fit is not None and self.detectable and self.explained > 0

    @property
    def lacks_fit(self) -> bool:
        """Whether much of the spread comes from residuals that are largely noise."""
        signal_share = self.signal_share[0][self.signal_share[0] > 0]
        guessed = self.missed_share * (1 - signal_share.mean()) if signal_share.size else 0
        return bool(guessed * self._doubt > MAX_MISSED_SHARE)

    @property
    def is_mostly_noise(self) -> bool:
        return bool(self.coarse or 0 < self.signal_share[0, 0] < 0.5)


def fit_jointly(moments: Moments, predictors: Predictors) -> ReducedRank | None:
    """Fit together the columns that have noise to remove, if there are enough of them."""
    noisy = moments.finite() & ~moments.repeatable() & (moments.replications < np.inf)
    return ReducedRank.of(moments.mean[:, noisy], predictors)


def _signal_share(both: Array, fitted: Array, predictors: Predictors) -> tuple[Array, float]:
    """Return ``Expectation.signal_share``, and the largest z score for lack of fit.

    ``both`` holds the weighted squared residuals, first minus their noise and then whole.
    """
    groups = _where_missed(both[0], fitted) if len(predictors) else np.zeros(len(fitted), np.intp)
    count, folds = groups.max() + 1, predictors.folds
    sums = np.array([[np.bincount(groups[f], x[f], count) for f in folds] for x in both])
    whole = sums.sum(axis=1, keepdims=True)
    excess, spread = np.concatenate([whole, whole - sums], axis=1)
    z = excess / np.sqrt(np.bincount(groups, both[0] ** 2) + 1e-300)
    # The non-negative garrote. With no inputs to regress on, all possible signal is kept.
    shrinkage = _SIGNIFICANT**2 / np.maximum(z, _SIGNIFICANT) ** 2 if len(predictors) else 0
    # Add one average draw's noise to each group. A group whose runs were all 0 shows no noise,
    # although a single event there would have outweighed every residual.
    signal_share = np.clip((1 - shrinkage) * _share(excess, spread + both[1].mean()), 0, 1)
    return signal_share[:, groups], z[0].max()


def _smooth_signal_share(
    both: Array, fitted: Array, predictors: Predictors, usual: float
) -> tuple[Array, float]:
    """Return the same as ``_signal_share``, for a fit to many inputs.

    Such a fit always misses something, if only through the errors of its many slopes. So the mean
    share is shrunk only as a normal prior with the sd ``usual`` would shrink it. It may follow a
    quadratic in the normal score of the fitted value.
    """
    order, weights = np.argsort(fitted), predictors.weights
    scores = np.empty(len(fitted))
    scores[order] = special.ndtri((np.cumsum(weights[order]) - weights[order] / 2) / weights.sum())
    scores = scores.clip(-2.5, 2.5)
    hermite = np.array([np.ones(len(scores)), scores, scores**2 - 1])
    share = _share(both[0].sum(), both[1].sum())
    series = hermite * np.array([both[0], *[both[0] - share * both[1]] * 2])
    terms = np.array([series, hermite**2 * both[1]])
    sums = np.array([terms[..., fold].sum(axis=-1) for fold in predictors.folds])
    excess, spread = np.concatenate([[whole := sums.sum(axis=0)], whole - sums]).swapaxes(0, 1)
    errors = np.linalg.norm(series, axis=1) + 1e-300
    z, prior = excess / errors, (usual * spread[0]) ** 2
    limits = np.array([0, _TREND_Z, _TREND_Z])
    kept = prior / (prior + errors**2 + 1e-300) * (1 - limits**2 / np.maximum(z**2, _TREND_Z**2))
    kept = np.maximum(kept, 1 - _SIGNIFICANT**2 / np.maximum(z**2, _SIGNIFICANT**2))
    return np.clip(kept * _share(excess, spread) @ hermite, 0, 1), z[0, 0]


def _share(part: Array, whole: Array) -> Array:
    """Divide by an estimated variance, giving 0 where that is not positive."""
    return part / np.where(whole > 0, whole, np.inf)


def _where_missed(excess: Array, fitted: Array) -> Rows:
    """Label each band of fitted values that has a significant lack of fit, and the rest 0.

    A step is missed only near its edge, so residuals should be added back only there.
    """
    bands = np.empty(len(fitted), np.intp)
    bands[np.argsort(fitted)] = np.arange(len(fitted)) * _BANDS // len(fitted)
    clear = np.bincount(bands, excess) > (_SIGNIFICANT + 1) * np.sqrt(np.bincount(bands, excess**2))
    return np.where(clear, np.cumsum(clear), 0)[bands]


def estimate_statistic(
    statistic: Statistic, columns: Sequence[Expectation], design: Design
) -> Array:
    """Estimate a statistic of the columns' values, with its interval along the last axis.

    The standard error is a block jackknife over the cross-validated fits, so it includes the
    regression's error and any autocorrelation. The distance to the conservative estimate is added,
    which is large where the figure depends on slight curvature or on the borrowed shape of the
    residuals. The interval is then extended on the side of any local bias.
    """

    def made(row: int) -> Array:
        return np.column_stack([column.values(row) for column in columns])

    def without(fold: int, rows: Rows) -> Array:
        return statistic(made(fold + 1)[rows], design.subset(rows))

    estimate = statistic(made(0), design)
    alternative = statistic(np.column_stack([x.conservative_values() for x in columns]), design)
    se, critical = design.jackknife(without)
    se = np.hypot(se, alternative - estimate)
    bias_corrected = np.stack(np.broadcast_arrays(*(x.bias_corrected() for x in columns)), axis=-1)
    real, *shuffled = (statistic(values, design) for values in bias_corrected)
    bias = real - np.mean(shuffled, axis=0) if shuffled else 0
    lower, upper = np.minimum(bias, 0) - critical * se, np.maximum(bias, 0) + critical * se
    se = (upper - lower) / (2 * critical)
    table = np.stack([estimate, se, estimate + lower, estimate + upper], axis=-1)
    return add_emulator_error(table, statistic, columns, design)


def add_emulator_error(
    table: Array, statistic: Statistic, columns: Sequence[Expectation], design: Design
) -> Array:
    """Widen a statistic's table by its spread over the columns' members, if they have any."""
    if not columns[0].members.size:
        return table
    members = np.stack([column.members.T for column in columns], axis=-1)
    on_mean = statistic(np.column_stack([column.means for column in columns]), design)
    shifts = np.array([statistic(member, design) for member in members]) - on_mean
    return add_ensemble_error(table, shifts, design)


def expectation_variance(expectation: Expectation, design: Design) -> Array:
    """Return the variance of E[output | inputs]: estimate, standard error, lower and upper end.

    It is what the regression explains out of fold, and what it clearly misses.
    """

    def without(fold: int, rows: Rows) -> Array:
        part = design.subset(rows)
        return part.mean(part.squares(expectation.values(fold + 1)[rows] / expectation.unit))

    estimate, (se, critical) = expectation.explained + expectation.missed, design.jackknife(without)
    table = np.array([estimate, se, estimate - critical * se, estimate + critical * se])
    return times_square(table, expectation.unit)


def expectation_quantiles(
    expectation: Expectation, levels: Array, design: Design, *, errors: bool = True
) -> Array:
    """Return quantiles of E[output | inputs], as a table of shape (levels, 4)."""

    def quantiles(values: Array, part: Design) -> Array:
        return Empirical(values, part.weights).quantile(levels)

    if errors:
        return estimate_statistic(quantiles, [expectation], design)
    table = without_errors(quantiles(expectation.values(), design))
    return add_emulator_error(table, quantiles, [expectation], design)
