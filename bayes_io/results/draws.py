"""Reading draws, in any of the shapes that users hold them, into one."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayes_io.arrays import Rows
from bayes_io.exceptions import BayesIOWarning
from bayes_io.options import listing
from bayes_io.results.container import groups_of, is_container
from bayes_io.results.frames import draws_of_frame
from bayes_io.results.layout import (
    DEPENDENCE,
    FORECAST_DATA,
    LOG_WEIGHT,
    OUTPUT_GROUP,
    SAMPLE_DIMS,
    SAMPLING_METHOD,
)
from bayes_io.warning_log import warn

#: A bare array with more chains than this is likelier to have its draws on that axis.
_MOST_CHAINS = 64
_DATA_GROUPS = "observed_data", "constant_data", FORECAST_DATA
_PREDICTIVE_GROUPS = {"posterior_predictive", *OUTPUT_GROUP.values()}


@dataclass(frozen=True)
class Draws:
    """Draws with dims (chain, draw, ...), the group they belong in, and groups to carry along."""

    dataset: xr.Dataset
    group: str
    carried: dict[str, xr.Dataset] = field(default_factory=dict)
    #: The group that the user asked for, if any.
    chosen_group: str | None = None
    #: Whether they are draws of outcomes, whose noise would pass for uncertainty about inputs.
    are_predictive: bool = False

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self.dataset.data_vars if name != LOG_WEIGHT]

    @property
    def size(self) -> int:
        return self.dataset.sizes["chain"] * self.dataset.sizes["draw"]

    def sample(self, rows: Rows) -> "Draws":
        """Take some of the draws, counted with the chains end to end, as one unweighted chain."""
        at = np.divmod(rows, self.dataset.sizes["draw"])
        where = {dim: xr.Variable("pick", x) for dim, x in zip(SAMPLE_DIMS, at, strict=True)}
        picked = self.dataset.drop_vars(SAMPLE_DIMS).isel(where).rename(pick="draw")
        picked = picked.drop_vars(LOG_WEIGHT, errors="ignore").expand_dims(chain=[0])
        return replace(
            self,
            dataset=picked.assign_coords(draw=np.arange(len(rows))),
            group="prior" if self.group == "prior" else "posterior",
            carried={name: x for name, x in self.carried.items() if "draw" not in x.dims},
        )

    def isel(self, draw: Any) -> "Draws":
        """Select the same draws of every chain."""
        carried = {k: x.isel(draw=draw, missing_dims="ignore") for k, x in self.carried.items()}
        return replace(self, dataset=self.dataset.isel(draw=draw), carried=carried)


def read_draws(draws: Any, group: str | None = None) -> Draws:
    carried: dict[str, xr.Dataset] = {}
    chosen_group = group
    if is_container(draws) and (groups := groups_of(draws)):
        group = _choose_group(groups, group)
        stats = "sample_stats_prior" if group == "prior" else "sample_stats"
        carried = {g: groups[g] for g in (stats, *_DATA_GROUPS) if g in groups}
        dataset = groups[group]
    elif isinstance(draws, xr.DataTree):
        dataset, group = draws.to_dataset(), group or draws.name
    elif isinstance(draws, xr.Dataset):
        dataset = draws
    elif isinstance(draws, xr.DataArray) and draws.name is not None:
        dataset = draws.to_dataset()
    elif isinstance(draws, pd.DataFrame):
        dataset = draws_of_frame(draws)
    elif isinstance(draws, Mapping):
        dataset = _from_arrays(draws)
    else:
        raise TypeError(
            "draws must be what bayes_io.sample or pm.sample returns, one of its groups, an "
            "xarray Dataset, a DataFrame or a dict of (chain, draw, ...) arrays, not "
            f"{type(draws).__name__}."
        )
    dataset = by_chain_and_draw(dataset)
    are_predictive = group in _PREDICTIVE_GROUPS or "replication" in (
        *dataset.dims,
        *dataset.coords,
    )
    if LOG_WEIGHT in dataset.coords:
        dataset = dataset.reset_coords(LOG_WEIGHT)
    if LOG_WEIGHT in dataset:
        group = "proposal"
    elif group == "proposal" or dataset.attrs.get(SAMPLING_METHOD) == "importance":
        raise ValueError(
            f"These importance draws have lost their {LOG_WEIGHT!r} variable, and are not a "
            "posterior without it. Pass the whole group, or use bayes_io.resample first."
        )
    elif group not in OUTPUT_GROUP:
        from_prior = group == "prior_predictive" or dataset.attrs.get(SAMPLING_METHOD) == "prior"
        group = "prior" if from_prior else "posterior"
    return Draws(dataset, group, carried, chosen_group, are_predictive)


def _choose_group(groups: Mapping[str, xr.Dataset], group: str | None) -> str:
    for name in [group] if group else ["posterior", "proposal", "prior"]:
        if name in groups:
            return name
    wanted = group or "posterior"
    raise ValueError(f"There is no group {wanted!r}. Set group= to one of {listing(groups)}.")


def _from_arrays(arrays: Mapping[str, Any]) -> xr.Dataset:
    if not arrays:
        raise ValueError("draws is empty. Give at least one array of shape (chain, draw, ...).")
    if all(isinstance(value, xr.DataArray) for value in arrays.values()):
        return xr.Dataset(arrays)
    values = {name: np.asarray(value) for name, value in arrays.items()}
    if _lack_chains(values):
        values = {name: value[None] for name, value in values.items()}
    leading = {value.shape[:2] for value in values.values()}
    if len(leading) > 1 or len(leading.pop()) < 2:
        shapes = ", ".join(f"{name!r} {value.shape}" for name, value in values.items())
        raise ValueError(
            f"All draws must start with the same (chain, draw) axes, but have shapes {shapes}. "
            "For a single chain add an axis with array[None]; fixed values go in constants=."
        )
    dims = {name: [f"{name}_dim_{i}" for i in range(x.ndim - 2)] for name, x in values.items()}
    return xr.Dataset({name: ([*SAMPLE_DIMS, *dims[name]], x) for name, x in values.items()})


def _lack_chains(values: Mapping[str, np.ndarray]) -> bool:
    """Whether the arrays have draws on their first axis, as Stan's and NumPyro's do."""
    firsts = {value.shape[:1] for value in values.values()}
    seconds = {value.shape[1:2] for value in values.values()}
    if seconds == {()} or len(firsts) > 1 or firsts == {()}:
        return seconds == {()} and () not in firsts
    (count,), (second, *others) = firsts.pop(), seconds
    if others:  # no second axis that they all share
        return count > _MOST_CHAINS
    name = next(iter(values))
    message = (
        f"The draws of {name!r} have shape {values[name].shape}, which reads as {count} chains of "
        f"{second[0]} draws. If these are {count} draws of a vector, add a chain axis with "
        "array[None]. If they are chains, pass xarray objects with dims ('chain', 'draw')."
    )
    if count > max(second[0], _MOST_CHAINS // 4):
        raise ValueError(message)
    if count > _MOST_CHAINS:
        warn(message, BayesIOWarning)
    return False


def by_chain_and_draw(dataset: xr.Dataset) -> xr.Dataset:
    """Give every variable leading, labelled dims (chain, draw)."""
    if "draw" not in dataset.dims:
        dataset = _unstack(dataset)
    if "chain" not in dataset.dims:
        dataset = dataset.expand_dims("chain")
    if 0 in (dataset.sizes["chain"], dataset.sizes["draw"]):
        raise ValueError("There are no draws: the chain or draw dimension is empty.")
    sizes = {dim: dataset.sizes[dim] for dim in SAMPLE_DIMS}
    unlabelled = {dim: np.arange(size) for dim, size in sizes.items() if dim not in dataset.coords}
    partial = {
        name: array.variable.set_dims(sizes | dict(array.sizes))
        for name, array in dataset.data_vars.items()
        if not set(SAMPLE_DIMS) <= set(array.dims)
    }
    if unlabelled or partial:
        dataset = dataset.assign(partial).assign_coords(unlabelled)
    return dataset.transpose(*SAMPLE_DIMS, ...)


def _unstack(dataset: xr.Dataset) -> xr.Dataset:
    """Undo ``az.extract``. It may shuffle, and intervals need the order that MCMC made."""
    stacked = "draw" in dataset.coords and dataset["draw"].ndim == 1
    dim: Any = dataset["draw"].dims[0] if stacked else "sample"
    if dim not in dataset.dims:
        raise ValueError(
            f"Expected the dimensions 'chain' and 'draw', but found {listing(dataset.dims)}. "
            "Rename them with .rename(), or add them with .expand_dims()."
        )
    whole = False
    if stacked and "chain" in dataset.coords and dataset["chain"].dims == (dim,):
        dataset = dataset.isel({dim: np.lexsort((dataset["draw"].values, dataset["chain"].values))})
        chain, draw = dataset["chain"].values, dataset["draw"].values
        chains, draws = np.unique(chain), np.unique(draw)
        distinct = not ((chain[1:] == chain[:-1]) & (draw[1:] == draw[:-1])).any()
        whole = distinct and len(chain) == len(chains) * len(draws)
    if whole:
        if dim not in dataset.indexes:
            dataset = dataset.set_index({dim: SAMPLE_DIMS})
        return dataset.unstack(dim)
    # A subset has no grid, and may hold a draw twice: it becomes one chain, treated as correlated.
    dataset = dataset.drop_vars([dim, *SAMPLE_DIMS], errors="ignore").rename({dim: "draw"})
    dataset.attrs = {key: value for key, value in dataset.attrs.items() if key != DEPENDENCE}
    return dataset


def run_labels(draws: xr.Dataset, dim: str) -> NDArray[np.int64]:
    """Labels that tell the runs' streams apart: the draws' own if they can, else positions."""
    index = draws.indexes[dim]
    usable = index.dtype.kind in "iu" and index.is_unique and index.min() >= 0
    return np.asarray(index, dtype=np.int64) if usable else np.arange(len(index))
