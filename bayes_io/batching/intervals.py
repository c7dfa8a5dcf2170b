"""Monte Carlo confidence intervals from overlapping batches, and their critical values."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_io.batching.batched import batch, layout
from bayes_io.batching.statistic import Statistic
from bayes_io.options import check_count, check_option, check_probability
from bayes_io.results.layout import STATS
from bayes_io.stats.batch_means import critical
from bayes_io.stats.batch_means.batches import METHODS, Batches
from bayes_io.stats.batch_means.overlapping import standard_error

#: The length used for the limit n → ∞. Every simple fraction of it is a whole number.
_ENDLESS = 720_720_000


def interval(
    x: Any,
    statistic: Statistic = np.mean,
    *,
    method: str = "ob1",
    batch_size: float | None = None,
    offset: float | None = None,
    ci_prob: float = 0.95,
    warmup: int | str = 0,
) -> xr.DataArray:
    """A Monte Carlo interval for any statistic of a stationary, possibly correlated series.

    Parameters
    ----------
    x : array_like, pandas object or xarray object
        The series, with time on axis 0. An observation may be a number, a vector or a curve.
        xarray data with dims ``chain`` and ``draw`` is a set of chains, laid end to end.
    statistic : callable, default np.mean
        Takes a stretch of ``x``, of the same type, and returns a number, an array or a dict of
        numbers. If it has an ``axis`` argument, that is set to 0. ``np.mean``, ``np.var``,
        ``np.std``, ``np.median`` and :class:`Quantile` have fast paths.
    method : {"ob1", "ob2"}, default "ob1"
        Centre on the statistic of the whole series, or on the average over the batches.
    batch_size : int or float, optional
        Observations in a batch, or below 1 a fraction of the series. By default a fifth.
    offset : int or float, optional
        Distance between the starts of batches, in the same units: 1 overlaps them fully,
        ``batch_size`` not at all, and more leaves gaps. By default 1 for a statistic with a fast
        path, and for any other the least that gives at most 500 batches.
    ci_prob : float, default 0.95
        How often the interval covers the value that an endless run would give.
    warmup : int or "mser", default 0
        Observations to drop from the start of each chain; ``"mser"`` asks :func:`warmup`.

    Returns
    -------
    xarray.DataArray
        Dim ``stat`` (``estimate``, ``mcse``, ``lower``, ``upper``), then the statistic's own dims.
        Each component has its own interval; :func:`region` covers them all at once. The attributes
        record the layout and the critical value.

    See Also
    --------
    region : One region that covers all components at once.
    error : The distribution of the estimate's error.
    warmup : How many observations to drop from the start.

    Examples
    --------
    >>> import numpy as np
    >>> from bayes_io import batching
    >>> x = np.random.default_rng(1).exponential(size=5000)
    >>> found = batching.interval(x, batching.Quantile(0.9))
    >>> bool(found.sel(stat="lower") < np.log(10) < found.sel(stat="upper"))
    True
    """
    ci_prob = check_probability("ci_prob", ci_prob)
    batched = batch(x, statistic, method, batch_size, offset, warmup)
    batched.warn_of_flaws()
    centre, se = batched.centre, standard_error(batched.deviations, batched.batches, method)
    t = critical.critical_value(batched.batches, method, ci_prob)
    values = np.stack([centre, se, centre - t * se, centre + t * se])
    result = batched.labels.along("stat", STATS).array(values)
    result.attrs = {**batched.attrs, "ci_prob": ci_prob, "critical_value": t}
    if not hasattr(x, "columns"):
        result.name = getattr(x, "name", None)
    return result


def critical_value(
    ci_prob: float = 0.95,
    *,
    method: str = "ob1",
    batch_size: float = 0.2,
    offset: float = 1,
    dim: int = 1,
    n: int | None = None,
) -> float:
    """The t* of a batch interval, estimate ± t* × mcse, or of a region, distance ≤ t*.

    It is the quantile of the studentised error for Gaussian white noise: computed to about 0.1% in
    one dimension, and simulated from a fixed seed to about 0.3% in more. For batches that tile the
    series it is Student's t, or the square root of Hotelling's T².

    Parameters
    ----------
    ci_prob : float, default 0.95
        The two-sided level.
    method : {"ob1", "ob2"}, default "ob1"
        As for :func:`interval`.
    batch_size, offset : int or float, default 0.2 and 1
        A number of observations, or below 1 a fraction of the series.
    dim : int, default 1
        The number of components that a region covers.
    n : int, optional
        The length of the series; by default, the limit for a long one. It is needed when
        ``batch_size`` or ``offset`` counts more than one observation.

    Returns
    -------
    float

    See Also
    --------
    interval : An interval that uses this value.
    region : A joint region that uses this value.

    Examples
    --------
    >>> from bayes_io import batching
    >>> round(batching.critical_value(0.95), 2)
    2.35
    >>> round(batching.critical_value(0.95, batch_size=0.2, offset=0.2), 3)  # t with 4 df
    2.776
    """
    ci_prob, dim = check_probability("ci_prob", ci_prob), check_count("dim", dim)
    check_option("method", method, METHODS)
    batches = layout(_ENDLESS if n is None else check_count("n", n, 2), batch_size, offset)
    if n is None and (batch_size >= 1 or (offset or 1) > 1):
        raise ValueError("Give n, or give batch_size and offset as fractions of the series.")
    check_enough_batches(batches, dim)
    return critical.critical_value(batches, method, ci_prob, dim)


def check_enough_batches(batches: Batches, dim: int) -> None:
    if batches.number <= dim:
        raise ValueError(
            f"The covariance of {dim} components from {batches.number} batches is singular. "
            "Get more batches than components, with a smaller offset or batch_size."
        )
