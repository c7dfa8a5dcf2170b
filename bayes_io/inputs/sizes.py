"""The distribution of order sizes."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pytensor.tensor import TensorVariable

from bayes_io.inputs import checks, counting, data, labels, priors
from bayes_io.inputs.evidence import BlockData, record
from bayes_io.stats.checks import predictive

_JEFFREYS = 0.5
#: Past this many unseen sizes the default prior decays as an inverse square (our own heuristic).
_FULL_UNSEEN = 5
_MAX_DEFAULT_SIZE = 100_000


def demand_sizes(
    name: str,
    *,
    observed: Any = None,
    counts: Any = None,
    sizes: Any = None,
    prior: Any = None,
    dims: priors.Dims = None,
) -> TensorVariable:
    """Add the probabilities of each order size, a vector that sums to one.

    Give ``observed`` or ``counts``, or no data. The posterior is Dirichlet(prior + counts).

    Parameters
    ----------
    name : str
        The variable's name, by which a simulator asks for it.
    observed : array_like, optional
        The size of each order.
    counts : array_like or mapping, optional
        How often each size was seen: in the order of ``sizes``, or as a dict or Series from
        size to count. Counts may be fractional (discounted). A table has a row for each item.
    sizes : array_like, optional
        The possible sizes, in the order of the vector. By default 1, 2, ... up to the largest.
    prior : float, array_like or PyMC distribution, optional
        Dirichlet concentrations, a distribution made with ``.dist()``, or a variable of the
        model. The default is Jeffreys' ½ for each size. Once the data have skipped j > 5
        sizes it is ½ (5/j)², so that one huge order does not fill the gap below it.
    dims : str or tuple of str, optional
        The names of the dims, that of the sizes last. By default it is ``{name}_size``.

    Returns
    -------
    TensorVariable

    See Also
    --------
    arrival_rate : How often orders arrive.
    distribution : An amount that is not limited to a list of sizes.

    Examples
    --------
    >>> import bayes_io as bio, pymc as pm
    >>> with pm.Model() as model:
    ...     _ = bio.inputs.demand_sizes("packs", observed=[6, 1, 6, 12], sizes=[1, 6, 12])
    >>> bio.sample(model).posterior["packs_size"].values.tolist()
    [1, 6, 12]
    """
    model = priors.current_model()
    checks.at_most_one(observed=observed, counts=counts)
    dims = priors.as_dims(dims)
    if sizes is None and dims:
        sizes = model.coords.get(dims[-1])
    orders = None
    if observed is not None:
        categories = getattr(getattr(observed, "dtype", None), "categories", None)
        if sizes is None and categories is not None and categories.dtype.kind not in "iuf":
            sizes = categories
        numeric = sizes is None or pd.api.types.is_numeric_dtype(pd.Index(list(sizes)))
        observed = data.series("observed", observed) if numeric else list(observed)
        index = _sizes(sizes, observed, "observed")
        orders = labels.positions("observed", observed, index, "sizes")
        counts = np.bincount(orders, None, len(index))
    elif counts is not None:
        index, counts = _by_size("counts", counts, sizes, dims)
    elif isinstance(labels.as_pandas(prior), labels.Labelled):
        index = _by_size("prior", prior, sizes, dims)[0]
    else:
        index = _sizes(sizes, np.arange(1, priors.last_length(prior) + 1), "prior")

    if not dims:
        extra = np.ndim(counts) - 1
        dims = (*(f"{name}_dim_{axis}" for axis in range(extra)), f"{name}_size")
    priors.add_dim(dims[-1], index)
    if counts is not None:
        counts = data.amounts("counts", priors.lay_out("counts", counts, dims))
    if prior is None:
        prior = _JEFFREYS if counts is None else _default_prior(counts, index)
    p = priors.simplex_prior(name, prior, dims)
    if counts is not None and len(index) > 1:
        counting.multinomial(f"{name}_observed", p, counts, dims)
    if orders is None or len(dims) > 1:
        return record(p, "categories")
    values = index.to_numpy(float) if index.dtype.kind in "iuf" else np.arange(len(index))

    def replicate(rng: np.random.Generator, drawn: np.ndarray) -> np.ndarray:
        edges = np.cumsum(drawn, axis=1)[:, :-1]
        rows = zip(edges, rng.random((len(drawn), len(orders))), strict=True)
        return values[np.array([row.searchsorted(u) for row, u in rows])]

    return record(p, "categories", BlockData(values[orders], replicate, predictive.ORDER))


def _default_prior(counts: np.ndarray, sizes: pd.Index) -> np.ndarray:
    order = sizes.argsort() if sizes.dtype.kind in "iuf" else np.arange(len(sizes))
    unseen = (counts == 0) & counts.any(axis=-1, keepdims=True)
    rank = np.cumsum(unseen[..., order], axis=-1)[..., np.argsort(order)]
    return _JEFFREYS * (_FULL_UNSEEN / np.maximum(rank, _FULL_UNSEEN)) ** 2


def _sizes(sizes: Any, seen: Any, label: str) -> pd.Index:
    """The sizes given, or else 1 to the largest seen."""
    if sizes is not None:
        return labels.distinct("sizes", sizes)
    seen = data.series(label, seen)
    if not seen.size:
        raise ValueError("With no data, say which sizes are possible, as in sizes=[1, 2, 3].")
    odd = (seen < 1) | (seen > _MAX_DEFAULT_SIZE) | (seen != np.rint(seen))
    rule = f"Unless `sizes` lists them, sizes are whole numbers from 1 to {_MAX_DEFAULT_SIZE}"
    checks.reject(odd, seen, label, rule)
    return pd.RangeIndex(1, int(seen.max()) + 1)


def _by_size(label: str, given: Any, sizes: Any, dims: tuple[str, ...]) -> tuple[pd.Index, Any]:
    """The sizes, and the counts with their last axis in that order."""
    if isinstance(given, xr.DataArray) and dims and dims[-1] in given.dims:
        given = given.transpose(..., dims[-1])
    if isinstance(given, xr.DataArray) and given.dims[-1] not in given.indexes:
        given = given.values
    counts = labels.as_pandas(given)
    if isinstance(counts, labels.Labelled):
        own = counts.axes[-1]
        default_labels = labels.is_default(own) and isinstance(given, labels.Labelled)
        if default_labels and sizes is None:
            raise ValueError(
                f"The labels of {label} are 0, 1, 2 ..., which may be sizes or mere positions. "
                "List the sizes in `sizes`, or pass .to_numpy() for sizes from 1."
            )
        if not default_labels or set(own) <= set(sizes):
            index = _sizes(sizes, own, f"the sizes of {label}")
            labels.positions(f"the sizes of {label}", own, index, "sizes")
            counts = counts.set_axis(labels.flat(own), axis=counts.ndim - 1)
            return index, counts.reindex(index, axis=counts.ndim - 1, fill_value=0)
    length = priors.last_length(counts)
    index = _sizes(sizes, np.arange(1, length + 1), label)
    if length != len(index):
        raise ValueError(f"There are {len(index)} sizes, but {length} in {label}.")
    return index, counts
