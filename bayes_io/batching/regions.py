"""Joint Monte Carlo confidence ellipsoids, from overlapping batches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayes_io.aliases import accepts_aliases
from bayes_io.analysis.region import draw_means
from bayes_io.batching.batched import Batched, batch
from bayes_io.batching.intervals import check_enough_batches
from bayes_io.batching.series import MATRIX_DIMS, Labels
from bayes_io.batching.statistic import Statistic
from bayes_io.options import check_probability, listing
from bayes_io.results.container import is_container
from bayes_io.results.layout import STATS
from bayes_io.stats.batch_means import critical


@dataclass(frozen=True, eq=False, repr=False)
class Region:
    """The ellipsoid of points θ with (c - θ)ᵀ V⁻¹ (c - θ) ≤ t*², as :func:`region` returns it.

    Attributes
    ----------
    estimate : xarray.DataArray
        The centre c, over ``component``.
    covariance : xarray.DataArray
        V, the estimate's Monte Carlo covariance, over ``component`` and ``other_component``.
        The region's projection onto some of the components is the ellipsoid with their part of
        c and V, and the same t*.
    critical_value : float
        t*.
    ci_prob : float
        How often such a region holds the true point.
    attrs : dict
        The method and the layout of the batches.

    See Also
    --------
    region : Compute one from a series or a result.

    Examples
    --------
    >>> import numpy as np
    >>> from bayes_io import batching
    >>> found = batching.region(np.random.default_rng(1).normal(size=(1000, 2)))
    >>> [0, 0] in found, found.contains([1, 0]), found.axes.shape
    (True, False, (2, 2))
    """

    estimate: xr.DataArray
    covariance: xr.DataArray
    critical_value: float
    ci_prob: float
    attrs: dict[str, Any]

    def contains(self, point: Any) -> Any:
        """Whether the region holds a point, or each of an array of points ``(..., component)``.

        A dict or a pandas object is matched to the components by its labels, and so is a
        one-dimensional ``DataArray`` that has any.
        """
        scale, correlation = _standardised(self.covariance.to_numpy())
        gap = (self._coordinates(point) - self.estimate.to_numpy()) / scale
        squared = np.sum(gap @ np.linalg.inv(correlation) * gap, axis=-1)
        inside = squared <= self.critical_value**2
        return inside if inside.ndim else bool(inside)

    def __contains__(self, point: Any) -> bool:
        return bool(self.contains(point))

    @property
    def axes(self) -> xr.DataArray:
        """Vectors from the centre to the surface along each principal ``axis``, longest first."""
        scale, correlation = _standardised(self.covariance.to_numpy())
        # From a factor of V, since rounding ruins V's small eigenvalues when units differ widely.
        directions, lengths, _ = np.linalg.svd(scale[:, None] * np.linalg.cholesky(correlation))
        vectors = (directions * lengths * self.critical_value).T
        return Labels.of(self.estimate).along("axis", range(len(scale))).array(vectors)

    @property
    def volume(self) -> float:
        """Its length in one dimension, area in two, and so on."""
        half = self.estimate.size / 2
        ball = half * np.log(np.pi * self.critical_value**2) - special.gammaln(half + 1)
        return float(np.exp(ball + np.linalg.slogdet(self.covariance.to_numpy())[1] / 2))

    @property
    def bounds(self) -> xr.DataArray:
        """The box around the region, over ``stat``: simultaneous intervals."""
        centre, se = self.estimate.to_numpy(), _standardised(self.covariance.to_numpy())[0]
        reach = self.critical_value * se
        values = np.stack([centre, se, centre - reach, centre + reach])
        return Labels.of(self.estimate).along("stat", STATS).array(values)

    def __repr__(self) -> str:
        title = f"{100 * self.ci_prob:g}% Monte Carlo region of volume {self.volume:.4g}, within"
        return f"{title}\n{self.bounds.T.to_pandas().rename_axis(index=None, columns=None)}"

    def _coordinates(self, point: Any) -> np.ndarray:
        names = self.estimate["component"].to_numpy().tolist()
        if isinstance(point, xr.DataArray) and point.ndim == 1 and point.indexes:
            point = point.to_series()
        if isinstance(point, Mapping | pd.Series | pd.DataFrame):
            if set(point.keys()) != set(names):
                raise ValueError(
                    f"The point is labelled {listing(point.keys())}, but the region's components "
                    f"are {listing(names)}."
                )
            by_label = dict(point.items())
            point = np.stack([by_label[name] for name in names], axis=-1)
        values = np.atleast_1d(np.asarray(point, dtype=float))
        if values.shape[-1] != len(names):
            raise ValueError(
                f"A point needs {len(names)} coordinates on its last axis, for {listing(names)}, "
                f"but its shape is {values.shape}."
            )
        if np.isnan(values).any():
            raise ValueError("A point with a NaN coordinate is neither inside nor outside.")
        return values


@accepts_aliases
def region(
    x: Any,
    statistic: Statistic = np.mean,
    *,
    var_names: str | Sequence[str] | None = None,
    method: str = "ob1",
    batch_size: float | None = None,
    offset: float | None = None,
    ci_prob: float = 0.95,
    warmup: int | str = 0,
) -> Region:
    """A Monte Carlo region that covers all components of a statistic at once.

    Parameters
    ----------
    x : array_like, pandas object, xarray object or result
        A series, as for :func:`interval`. Or a result of ``simulate``, for a region on the means
        of its outputs; importance weights are allowed for.
    statistic, method, batch_size, offset, ci_prob, warmup
        As for :func:`interval`.
    var_names : str or list of str, optional
        The outputs of a result to cover. By default, all.

    Returns
    -------
    Region
        Over the statistic's components, flattened in C order.

    Raises
    ------
    ValueError
        If the covariance is singular, so that the region would be flat.

    See Also
    --------
    interval : A separate interval for each component.
    bayes_io.plot_region : Draw the region.

    Examples
    --------
    >>> import numpy as np
    >>> from bayes_io import batching
    >>> x = np.random.default_rng(1).uniform(size=5000)
    >>> [0.25, 0.75] in batching.region(x, batching.Quantile([0.25, 0.75]))
    True
    """
    ci_prob = check_probability("ci_prob", ci_prob)
    if is_container(x):
        if statistic is not np.mean or warmup:
            raise ValueError(
                "A region from a result covers its outputs' means. For another statistic or a "
                "warmup, pass the series itself, such as result['predictions']['cost']."
            )
        x = draw_means(x, var_names)
    elif var_names is not None:
        raise ValueError("var_names picks outputs of a result. Select from this x by indexing it.")
    batched = batch(x, statistic, method, batch_size, offset, warmup)
    covariance = _covariance(batched, method)
    names = batched.labels.flat()
    estimate = xr.DataArray(np.ravel(batched.centre), dims="component", coords={"component": names})
    matrix = xr.DataArray(covariance, dims=MATRIX_DIMS, coords=dict.fromkeys(MATRIX_DIMS, names))
    t = critical.critical_value(batched.batches, method, ci_prob, len(names))
    return Region(estimate, matrix, t, ci_prob, batched.attrs)


def _standardised(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the standard deviations and the correlation matrix."""
    scale = np.sqrt(np.diag(covariance))
    return scale, covariance / scale / scale[:, None]


def _covariance(batched: Batched, method: str) -> np.ndarray:
    """Return the estimate's covariance Σ̂/n. If it is singular, raise an error that says why."""
    batches = batched.batches
    check_enough_batches(batches, np.size(batched.centre))
    broken, constant = batched.flaws()
    if broken.any():
        raise ValueError(
            f"On some batches {batched.naming(broken)} is NaN or infinite, so there is no region. "
            "Use a larger batch_size, or a statistic that is defined on every batch."
        )
    if constant.any():
        raise ValueError(
            f"The covariance is singular: all batches agree on {batched.naming(constant)}, as "
            "they do on a constant and may on a quantile of discrete data. Leave that out."
        )
    deviations = batched.deviations.reshape(batches.number, -1)
    covariance = deviations.T @ deviations / batches.number * batches.variance_factor(method)
    values, vectors = np.linalg.eigh(_standardised(covariance)[1])
    if values[0] < 1e-12 * values[-1]:
        raise ValueError(
            f"The covariance is singular: {batched.naming(np.abs(vectors[:, 0]) > 1e-4)} is tied "
            "by a linear relation, as a total is to its parts. Leave one of those out."
        )
    return covariance
