"""Choosing a run's warm-up period by the marginal standard error rule (MSER)."""

from typing import Any

from bayes_io.batching.series import Series, read
from bayes_io.exceptions import ConvergenceWarning
from bayes_io.options import check_count, check_option
from bayes_io.stats.batch_means.transient import has_slow_drift, has_trend, mser
from bayes_io.warning_log import warn


def warmup(x: Any, *, batch_size: int = 5) -> int:
    """How many observations to drop from the start of a run, by the MSER rule.

    The rule minimises the naive standard error of the mean of what is left, and drops at most half
    of the run. With several columns or chains it answers for the one that settles last.

    Parameters
    ----------
    x : array_like, pandas object or xarray object
        The series, as for :func:`interval`.
    batch_size : int, default 5
        The rule works on means of this many observations. The default is known as MSER-5.

    Returns
    -------
    int
        The number to drop from the start of each chain.

    Warns
    -----
    ConvergenceWarning
        If the run has not settled by its middle.

    See Also
    --------
    interval : Applies this rule when given ``warmup="mser"``.

    Examples
    --------
    >>> import numpy as np
    >>> from bayes_io import batching
    >>> x = np.random.default_rng(1).normal(size=2000)
    >>> x[:100] += 10
    >>> 100 <= batching.warmup(x) < 300
    True
    """
    return _transient(read(x), check_count("batch_size", batch_size))[0]


def _transient(series: Series, size: int = 5) -> tuple[int, bool]:
    """Return the number of observations to drop, and whether the run settles. Warn if not."""
    values = series.by_chain()
    if len(values) < (needed := 10 * max(size, 5)):
        raise ValueError(
            f"A run of {len(values)} observations is too short to find its warm-up in. "
            f"That takes at least {needed}."
        )
    count, settled = mser(values, size)
    settled = settled and not (has_trend(values[count:]) or has_slow_drift(values[count:]))
    if not settled:
        warn(
            f"The run never settles: with the first {count} of {len(values)} observations dropped "
            "it still drifts, so steady-state figures from it may be far off. Run for longer, and "
            "check that the system has a steady state.",
            ConvergenceWarning,
        )
    return count, settled


def truncate(series: Series, rule: int | str) -> tuple[Series, int, bool]:
    """Return the rest of the series, the number dropped, and whether a warning was given."""
    settled = True
    if isinstance(rule, str) or rule is True:
        check_option("warmup", "mser" if rule is True else rule, ["mser"])
        count, settled = _transient(series)
    else:
        count = 0 if rule is False or rule is None else check_count("warmup", rule, 0)
    return series.without_first(count) if count else series, count, not settled
