"""The steps that ``interval``, ``region`` and ``error`` share: from arguments to batch deviations.

The thresholds at which a series is reported as too short are our own heuristics.
"""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_io.batching.series import Labels, read
from bayes_io.batching.statistic import Statistic, call_on_batches, recognise
from bayes_io.batching.transient import truncate
from bayes_io.exceptions import (
    ConvergenceWarning,
    DegenerateDataWarning,
    NonFiniteWarning,
    SmallSampleWarning,
)
from bayes_io.options import check_count, check_option, listing
from bayes_io.stats.batch_means.batches import METHODS, Batches, interval_batch_size
from bayes_io.stats.batch_means.overlapping import recentre
from bayes_io.stats.batch_means.transient import correlation_time, has_slow_drift
from bayes_io.warning_log import warn

#: The most batches that a statistic without a fast path is called on, unless ``offset`` is given.
MAX_CALLS = 500
#: A series is refused below the first length, and warned of below the second.
_MIN_LENGTH, _SHORT = 5, 25
_MIN_EFFECTIVE_SIZE = 100


@dataclass(frozen=True)
class Batched:
    """A statistic's centre c, and its θ_i - c with the batches on axis 0."""

    centre: np.ndarray
    deviations: np.ndarray
    labels: Labels
    batches: Batches
    #: What was done, for the result's attributes.
    attrs: dict[str, Any]

    def flaws(self) -> tuple[np.ndarray, np.ndarray]:
        """Return masks of the components that are not finite, and that are equal in all batches."""
        highest, lowest = self.deviations.max(axis=0), self.deviations.min(axis=0)
        spread = highest - lowest
        return ~np.isfinite(spread), spread <= 4 * np.finfo(float).eps * np.abs(self.centre)

    def naming(self, components: np.ndarray) -> str:
        """Name the masked components, for a message."""
        if not self.labels.shape:
            return "the statistic"
        return f"the statistic at {listing(self.labels.flat()[components.ravel()], limit=5)}"

    def warn_of_flaws(self) -> None:
        broken, constant = self.flaws()
        if broken.any():
            warn(
                f"On some batches {self.naming(broken)} is NaN or infinite, so its error is NaN. "
                "Use a larger batch_size, or a statistic that is defined on every batch.",
                NonFiniteWarning,
            )
        if constant.any():
            warn(
                f"All {self.batches.number} batches agree on {self.naming(constant)}, so they show "
                "no spread. That happens with a constant, an event never seen, or a quantile of "
                "discrete data, and does not prove the estimate exact. For discrete data, bound a "
                "probability instead: the mean of x <= value.",
                DegenerateDataWarning,
            )


def observations(name: str, value: Any, length: int) -> int:
    """Return a number of observations, given as a count or as a fraction of the series."""
    if isinstance(value, numbers.Real) and 0 < float(value) < 1:
        return max(1, math.floor(float(value) * length + 1e-6))
    return check_count(name, value)


def layout(length: int, batch_size: float, offset: float | None) -> Batches:
    """Check the layout. With no offset, take the least that keeps to ``MAX_CALLS`` batches."""
    size = observations("batch_size", batch_size, length)
    if size >= length:
        raise ValueError(
            f"batch_size={size} must be shorter than the series, which has {length} observations. "
            "Leave it out for the default."
        )
    if offset is None:
        offset = math.ceil((length - size) / (MAX_CALLS - 1))
    batches = Batches(length, size, observations("offset", offset, length))
    if batches.number < 2:
        raise ValueError(
            f"batch_size={size} and offset={batches.offset} fit only one batch in {length} "
            "observations, and it takes two to show a spread. Make either smaller."
        )
    return batches


def batch(
    x: Any,
    statistic: Statistic,
    method: str,
    batch_size: float | None,
    offset: float | None,
    warmup: int | str,
    default_size: Callable[[int, float], int] = lambda n, tau: interval_batch_size(n),
) -> Batched:
    """Check the arguments, drop the warm-up, and evaluate the statistic on every batch.

    ``default_size`` gives the batch size from the series' length and autocorrelation time.
    """
    check_option("method", method, METHODS)
    kernel, q = recognise(statistic)
    series, dropped, warned = truncate(read(x), warmup)
    n = len(series.values)
    if n < _MIN_LENGTH:
        raise ValueError(
            f"A series of {n} observations is too short to batch: it takes at least {_MIN_LENGTH}, "
            "and hundreds to be reliable. Time must be on axis 0."
        )
    # A column that the user's own statistic reads may be a clock or a covariate, and free to drift.
    stationary = bool(kernel) or series.values.ndim == 1
    tau = correlation_time(series.values) if stationary else 1.0
    size = default_size(n, tau) if batch_size is None else batch_size
    batches = layout(n, size, 1 if kernel and offset is None else offset)
    if kernel:
        whole, deviations = kernel(series.values, batches)
        labels = series.labels.along("quantile", q) if q is not None and q.ndim else series.labels
    else:
        whole, deviations, labels = call_on_batches(statistic, series, batches)
    _warn_if_short(batches, q)
    if not warned and stationary and has_slow_drift(series.values):
        warn(
            "The series drifts, or its chains disagree, on the scale of the whole run, so its "
            "error may be understated. Run for longer, or drop a transient with warmup='mser'.",
            ConvergenceWarning,
        )
    elif not warned and tau > max(n / _MIN_EFFECTIVE_SIZE, 2):
        warn(
            f"The run is too short for its correlation: its {n:,} observations are worth about "
            f"{n / tau:.0f} independent ones, so its error may be understated. Run it for at "
            f"least {2 * _MIN_EFFECTIVE_SIZE * tau:,.0f}.",
            ConvergenceWarning,
        )
    if not (finite := np.isfinite(deviations)).all():
        deviations = np.where(finite, deviations, np.nan)
    attrs = {
        "method": method,
        "n": n,
        "batch_size": batches.size,
        "offset": batches.offset,
        "batches": batches.number,
        "warmup": dropped,
    }
    return Batched(*recentre(whole, deviations, method), labels, batches, attrs)


def _warn_if_short(batches: Batches, q: np.ndarray | None) -> None:
    level = 0.5 if q is None else q.flat[np.abs(q - 0.5).argmax()]
    needed = math.ceil(1 / min(level, 1 - level) - 1e-6)
    if q is not None and batches.size < needed:
        warn(
            f"A batch of {batches.size} observations is too short to reach the {level:g} quantile, "
            f"so the error is misjudged. That takes a batch_size of at least {needed}, better "
            f"{5 * needed}, and a series several times as long.",
            SmallSampleWarning,
        )
    elif batches.length < _SHORT:
        warn(
            f"A series of {batches.length} observations is too short for batching to allow for "
            "correlation or skew, so the error may be understated. Run for longer.",
            SmallSampleWarning,
        )
