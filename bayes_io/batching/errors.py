"""The distribution of an estimator's error, by subsampling with overlapping batches."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_io.aliases import accepts_aliases
from bayes_io.batching.batched import batch
from bayes_io.batching.series import MATRIX_DIMS
from bayes_io.batching.statistic import Statistic
from bayes_io.exceptions import SmallSampleWarning
from bayes_io.options import check_probability
from bayes_io.stats.batch_means.batches import error_batch_size
from bayes_io.stats.batch_means.overlapping import root_mean_square
from bayes_io.warning_log import warn

_MAX_COVARIANCE = 2000


@accepts_aliases
def error(
    x: Any,
    statistic: Statistic = np.mean,
    *,
    method: str = "ob1",
    batch_size: float | None = None,
    offset: float | None = None,
    probs: float | Sequence[float] = (0.025, 0.2, 0.5, 0.8, 0.975),
    warmup: int | str = 0,
) -> xr.Dataset:
    """The bias, spread and quantiles of an estimate's error: the estimate minus the true value.

    All are read off the scaled batch errors √(m/n) (θ_i - c), for batches of m out of n
    observations. Those follow the error's distribution only if m is a small part of n, yet longer
    than the series' autocorrelation time.

    Parameters
    ----------
    x, statistic, method, offset, warmup
        As for :func:`interval`.
    batch_size : int or float, optional
        Observations in a batch, or below 1 a fraction of the series. By default √n, or more
        if the series is strongly autocorrelated.
    probs : float or sequence of float
        Levels at which to give the error's quantiles.

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``sd``, ``quantiles`` (over ``prob``) and the scaled ``errors`` (over
        ``batch``, labelled by where each starts), all with the statistic's own dims. OB-I adds
        ``bias``, the errors' mean, which overstates a bias that falls as 1/n by about √(n/m), and
        ``first_order_bias``, which is scaled for that usual case. A statistic of 2 to 2,000
        components also has a ``covariance`` over ``component`` and ``other_component``.

    See Also
    --------
    interval : Bounds on the true value.
    bayes_io.plot_error : Draw the error's distribution.

    Examples
    --------
    >>> import numpy as np
    >>> from bayes_io import batching
    >>> x = np.random.default_rng(1).normal(size=10_000)
    >>> round(float(batching.error(x)["sd"]), 2)
    0.01
    """
    levels = [check_probability("probs", prob) for prob in np.atleast_1d(probs).tolist()]
    batched = batch(x, statistic, method, batch_size, offset, warmup, error_batch_size)
    batched.warn_of_flaws()
    labels, (n, m, _) = batched.labels, batched.batches
    if m > max(n / 10, math.isqrt(n)):
        warn(
            f"Batches of {m} out of {n} observations are too long to show the error's "
            "distribution. Keep batch_size below a tenth of the series, or use interval.",
            SmallSampleWarning,
        )
    errors = math.sqrt(m / n) * batched.deviations
    found = {"estimate": labels.array(batched.centre)}
    if method == "ob1":
        found["bias"] = labels.array(errors.mean(axis=0))
        # A bias of a/n makes the batches' mean deviation a (1/m - 1/n).
        found["first_order_bias"] = labels.array(batched.deviations.mean(axis=0) * m / (n - m))
    found["sd"] = labels.array(root_mean_square(errors - errors.mean(axis=0)))
    found["quantiles"] = labels.along("prob", levels).array(np.quantile(errors, levels, axis=0))
    starts = np.arange(len(errors)) * batched.batches.offset
    found["errors"] = labels.along("batch", starts).array(errors)
    if 1 < batched.centre.size <= _MAX_COVARIANCE:
        matrix = np.cov(errors.reshape(len(errors), -1), rowvar=False, ddof=0)
        coords = dict.fromkeys(MATRIX_DIMS, labels.flat())
        found["covariance"] = xr.DataArray(matrix, dims=MATRIX_DIMS, coords=coords)
    return xr.Dataset(found, attrs=batched.attrs)
