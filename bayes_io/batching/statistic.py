"""Evaluate a statistic on the whole series and on each batch, by a fast path if it has one."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_io.batching.series import Labels, Series, select
from bayes_io.stats.batch_means.batches import Batches
from bayes_io.stats.batch_means.overlapping import batch_means
from bayes_io.stats.batch_means.sliding import batch_quantiles, batch_variances

Statistic = Callable[..., Any]
#: A fast path: returns the whole series' statistic θ_n, and each batch's deviation θ_i - θ_n.
Kernel = Callable[[np.ndarray, Batches], tuple[np.ndarray, np.ndarray]]


class Quantile:
    """One or several quantiles, as a statistic that batching computes in O(n log m).

    It equals ``np.quantile(x, q, axis=0)``. Several levels give the result a ``quantile`` dim.

    Parameters
    ----------
    q : float or sequence of float
        Levels strictly between 0 and 1.

    See Also
    --------
    interval : A Monte Carlo interval for a statistic such as this.

    Examples
    --------
    >>> from bayes_io import batching
    >>> batching.Quantile([0.5, 0.9])(range(101))
    array([50., 90.])
    """

    def __init__(self, q: float | Sequence[float] | np.ndarray) -> None:
        self.q = np.array(q, dtype=float)
        if self.q.ndim > 1 or self.q.size == 0 or not np.all((self.q > 0) & (self.q < 1)):
            raise ValueError(
                f"q must be a level or a list of levels strictly between 0 and 1, not {q!r}."
            )

    def __call__(self, x: Any) -> Any:
        return np.quantile(np.asarray(x, dtype=float), self.q, axis=0)

    def __repr__(self) -> str:
        return f"Quantile({self.q.tolist()})"


def recognise(statistic: Statistic) -> tuple[Kernel | None, np.ndarray | None]:
    """Return the statistic's fast path if it has one, and its levels if it is a quantile."""
    if not callable(statistic):
        raise TypeError(
            "statistic must be a function of a batch, such as np.mean or batching.Quantile(0.9), "
            f"not {statistic!r}."
        )
    function, options = statistic, {}
    if isinstance(statistic, partial) and not statistic.args:
        function, options = statistic.func, dict(statistic.keywords)
        if options.get("axis") == 0:
            del options["axis"]
    if function is np.mean and not options:
        return batch_means, None
    if (function is np.var or function is np.std) and set(options) <= {"ddof"}:
        return partial(batch_variances, root=function is np.std, **options), None
    if function is np.median and not options:
        function = Quantile(0.5)
    elif function is np.quantile and set(options) == {"q"}:
        function = Quantile(options["q"])
    if isinstance(function, Quantile):
        return partial(batch_quantiles, q=function.q), function.q
    return None, None


def call_on_batches(
    statistic: Statistic, series: Series, batches: Batches
) -> tuple[np.ndarray, np.ndarray, Labels]:
    """Return θ_n, the θ_i - θ_n and their labels, by calling the statistic on each batch."""
    by_column = _takes_axis(statistic)
    function = partial(statistic, axis=0) if by_column else statistic
    returned = _call(function, series, 0, batches.length)
    whole, labels = np.asarray(returned, dtype=float), Labels.of(returned)
    parts = np.empty((batches.number, *whole.shape))
    for index, start in enumerate(range(batches.length)[batches.starts]):
        part = _call(function, series, start, start + batches.size)
        if np.shape(part) != whole.shape or not _same_index(part, returned):
            raise ValueError(
                f"statistic gave shape {whole.shape} for the whole series, but another shape or "
                f"other labels for the batch at {start}. It must give the same for every batch."
            )
        parts[index] = part
    own = series.labels
    leading = whole.ndim - len(own.shape)
    if (
        isinstance(returned, np.ndarray)
        and not isinstance(series.native, np.ndarray)
        and own.shape
        and whole.shape[leading:] == own.shape
        and (by_column or _follows_columns(function, series, whole))
    ):
        names = tuple(f"statistic_{axis}" for axis in range(leading))
        labels = own.after(Labels(names, whole.shape[:leading]))
    return whole, parts - whole, labels


def _takes_axis(statistic: Statistic) -> bool:
    if isinstance(statistic, partial) and "axis" in statistic.keywords:
        return False
    try:
        return "axis" in inspect.signature(statistic).parameters
    except (TypeError, ValueError):
        return False


def _call(function: Statistic, series: Series, start: int, stop: int) -> Any:
    try:
        # A copy, because a statistic may sort its batch in place.
        value = function(select(series.native, slice(start, stop)).copy())
    except Exception as error:
        error.add_note(f"statistic failed on observations {start} to {stop - 1}.")
        raise
    if isinstance(value, Mapping):
        value = pd.Series(value).rename_axis("statistic")
    array = np.asarray(value)
    if array.dtype.kind not in "biuf" or array.size == 0:
        raise TypeError(
            f"statistic must return a real number, or an array or dict of them, not {value!r}."
        )
    return value if isinstance(value, pd.Series | pd.DataFrame | xr.DataArray) else array


def _same_index(part: Any, whole: Any) -> bool:
    """False where pandas has ordered the labels by the data, as ``value_counts`` does."""
    return not isinstance(part, pd.Series) or part.index.equals(getattr(whole, "index", None))


def _follows_columns(function: Statistic, series: Series, whole: np.ndarray) -> bool:
    """Whether an unlabelled value has one entry for each column, and so may take their labels.

    A matching shape is no proof: two statistics of two columns have it too. Rotating the columns
    must rotate the value.
    """
    order = np.roll(np.arange(whole.shape[-1]), 1)
    key = (slice(None),) * (series.values.ndim - 1) + (order,)
    try:
        rotated = np.asarray(function(select(series.native, key).copy()), dtype=float)
        return bool(np.allclose(rotated, whole[..., order], rtol=1e-9, atol=0, equal_nan=True))
    except Exception:  # A statistic that needs its columns in order does not treat them alike.
        return False
