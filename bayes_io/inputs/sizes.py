"""The distribution of order sizes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from bayes_io.exceptions import SmallSampleWarning, warn
from bayes_io.inputs import counting, data, priors

_JEFFREYS = 0.5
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
        model. The default is Jeffreys' ½ for each size.
    dims : str or tuple of str, optional
        The names of the dims, that of the sizes last. By default it is ``{name}_size``.

    Returns
    -------
    TensorVariable

    Examples
    --------
    >>> import bayes_io as bio, pymc as pm
    >>> with pm.Model() as model:
    ...     _ = bio.inputs.demand_sizes("packs", observed=[6, 1, 6, 12], sizes=[1, 6, 12])
    >>> bio.sample(model).posterior["packs_size"].values.tolist()
    [1, 6, 12]
    """
    model = priors.current_model()
    data.at_most_one(observed=observed, counts=counts)
    dims = priors.as_dims(dims)
    if sizes is None and dims:
        sizes = model.coords.get(dims[-1])
    if observed is not None:
        numeric = sizes is None or pd.api.types.is_numeric_dtype(pd.Index(list(sizes)))
        observed = data.series("observed", observed) if numeric else list(observed)
        index = _sizes(sizes, observed, "observed")
        counts = np.bincount(data.positions("observed", observed, index, "sizes"), None, len(index))
    elif counts is not None:
        index, counts = _by_size(counts, sizes)
    else:
        index = _sizes(sizes, np.arange(1, _length(prior) + 1), "prior")

    if not dims:
        extra = np.ndim(counts) - 1
        dims = (*(f"{name}_dim_{axis}" for axis in range(extra)), f"{name}_size")
    priors.add_dim(dims[-1], index)
    if counts is not None:
        counts = data.amounts("counts", priors.lay_out("counts", counts, dims))
        if prior is None:
            _warn_if_prior_dominates(name, counts)
    if isinstance(prior, Mapping | pd.Series):
        prior = _by_size(prior, index)[1]
    p = priors.simplex_prior(name, _JEFFREYS if prior is None else prior, dims)
    if counts is not None and len(index) > 1:
        counting.multinomial(f"{name}_observed", p, counts, dims)
    return p


def _length(prior: Any) -> int:
    shape = prior.type.shape if isinstance(prior, Variable) else np.shape(prior)
    return (shape[-1] or 0) if shape else 0


def _sizes(sizes: Any, seen: Any, label: str) -> pd.Index:
    """The sizes given, or else 1 to the largest seen."""
    if sizes is not None:
        return data.distinct("sizes", sizes)
    seen = data.series(label, seen)
    if not seen.size:
        raise ValueError("With no data, say which sizes are possible, as in sizes=[1, 2, 3].")
    odd = (seen < 1) | (seen > _MAX_DEFAULT_SIZE) | (seen != np.rint(seen))
    rule = f"Unless `sizes` lists them, sizes are whole numbers from 1 to {_MAX_DEFAULT_SIZE}"
    data.reject(odd, seen, label, rule)
    return pd.RangeIndex(1, int(seen.max()) + 1)


def _by_size(counts: Any, sizes: Any) -> tuple[pd.Index, Any]:
    """The sizes, and the counts with their last axis in that order."""
    if isinstance(counts, Mapping):
        counts = pd.Series(list(counts.values()), index=list(counts))
    if isinstance(counts, pd.Series | pd.DataFrame):
        labels = counts.axes[-1]
        if not (isinstance(labels, pd.RangeIndex) and labels.start == 0):
            index = _sizes(sizes, labels, "the sizes of counts")
            data.positions("the sizes of counts", labels, index, "sizes")
            return index, counts.reindex(index, axis=counts.ndim - 1, fill_value=0)
    index = _sizes(sizes, np.arange(1, _length(counts) + 1), "counts")
    if _length(counts) != len(index):
        raise ValueError(f"There are {len(index)} sizes, but {_length(counts)} counts.")
    return index, counts


def _warn_if_prior_dominates(name: str, counts: np.ndarray) -> None:
    """One order of 3,000 makes 3,000 sizes, whose halves of an order outweigh the data."""
    unseen, orders = (counts == 0).sum(axis=-1), counts.sum(axis=-1)
    swamped = (orders > 0) & (_JEFFREYS * unseen > np.maximum(5, orders / 4))
    if swamped.any():
        unseen, orders = unseen[swamped][0], orders[swamped][0]
        warn(
            f"{unseen} sizes of {name!r} were never seen, and the default prior counts them as "
            f"{_JEFFREYS * unseen:g} orders beside the {orders:g} observed. List the possible "
            f"sizes in `sizes`, or give a lighter prior, such as prior=1/{counts.shape[-1]}.",
            SmallSampleWarning,
        )
