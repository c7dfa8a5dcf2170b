"""Running a demand model through ``sample`` and ``simulate``, a few items at a time."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

import bayes_io as bio
from bayes_io.analysis.assemble import assemble
from bayes_io.arrays import Array
from bayes_io.forecast.compound_poisson import PlainModel
from bayes_io.forecast.history import History
from bayes_io.forecast.lost_sales import with_lost_sales
from bayes_io.forecast.pooled.model import PooledModel
from bayes_io.options import check_option, check_probability, seed_attribute
from bayes_io.results.container import Container, groups_of
from bayes_io.results.draws import Draws
from bayes_io.simulation.progress import progress_bar
from bayes_io.stats.monte_carlo.quantiles import Empirical

Model = PooledModel | PlainModel
MODELS: dict[str, type[Model]] = {"pooled": PooledModel, "plain": PlainModel}

_CHAINS, _REPLICATIONS = 4, 4
#: Runs for each item: a budget is shared among the items, within these bounds.
_BUDGET, _FEWEST_RUNS, _MOST_RUNS = 8_000_000, 8_000, 200_000
#: Runs that must lie beyond the most extreme quantile asked for.
_TAIL_RUNS = 20
#: Numbers held at once for a chunk of items, and kept in all for the whole catalogue's result.
_CHUNK_VALUES, _KEPT_VALUES = 4_000_000, 20_000_000


def check_levels(quantiles: Any, service_level: float) -> tuple[list[float], float]:
    """Return the distinct quantile levels in ascending order, and the service level."""
    levels = sorted({check_probability("quantiles", q) for q in np.ravel(quantiles).tolist()})
    service_level = check_probability("service_level", service_level)
    limit = _TAIL_RUNS / _MOST_RUNS
    if _tail([*levels, service_level]) < limit * (1 - 1e-9):
        raise ValueError(
            f"Quantiles and the service level must lie from {limit:g} to {1 - limit:g}: "
            "no history can support a more extreme one."
        )
    return levels, service_level


def _tail(levels: Sequence[float]) -> float:
    return min(*levels, *(1 - level for level in levels))


def fit_model(model: str, history: History, horizons: Array, periods: int | None = None) -> Model:
    """Fit the named model to the whole history, or to its first ``periods``."""
    check_option("model", model, MODELS)
    demand = history.demand[:, :periods]
    if history.in_stock is not None:
        demand = with_lost_sales(demand, history.in_stock[:, :periods])
    return MODELS[model](demand, horizons, history.period_days)


def simulate_items(
    fitted: Model, items: Sequence[str], levels: Sequence[float], seed: int, progressbar: bool
) -> Iterator[Container]:
    """Yield a result for each chunk of items, in order, with enough runs to estimate ``levels``.

    An input with no item dimension has the same draws in every chunk, so runs can be summed across
    chunks.
    """
    runs = min(max(_BUDGET / len(items), _FEWEST_RUNS, _TAIL_RUNS / _tail(levels)), _MOST_RUNS)
    draws = int(runs) // (_CHAINS * _REPLICATIONS)
    step = max(_CHUNK_VALUES // (_CHAINS * draws * (_REPLICATIONS + fitted.values_per_draw)), 1)
    rng = np.random.default_rng(seed)
    shared: dict[Hashable, xr.DataArray] = {}
    with progress_bar(len(items), progressbar, "items") as bar:
        for start in range(0, len(items), step):
            rows = slice(start, start + step)
            inputs, constants = fitted.build(rows, list(items[rows]))
            drawn = bio.sample(inputs, draws=draws, chains=_CHAINS, method="exact", random_seed=rng)
            for name, values in groups_of(drawn)["posterior"].data_vars.items():
                if "item" not in values.dims:
                    drawn["posterior"][name] = shared.setdefault(name, values)
            yield bio.simulate(
                fitted.simulator,
                drawn,
                replications=_REPLICATIONS,
                constants=constants,
                dims={"demand": "item"},
                self_check=False,
                random_seed=rng,
                progressbar=False,
            )
            bar.update(len(items[rows]))


def quantiles_of(result: Container, levels: Sequence[float]) -> Array:
    """Return ``bio.quantile``'s estimates without its costly errors, shaped (items, levels)."""
    runs = groups_of(result)["predictions"]["demand"].values
    by_item = np.ascontiguousarray(runs.reshape(-1, runs.shape[-1]).T)
    values = np.array([Empirical(row).quantile(levels) for row in by_item])
    # Three packs of 0.1 are 0.3, not 0.30000000000000004.
    return np.array([float(f"{value:.15g}") for value in values.flat]).reshape(values.shape)


class ChunkJoiner:
    """Joins the chunks' results into one, keeping as many of the draws as memory allows."""

    def __init__(self, history: History) -> None:
        self.history = history
        self.parts: dict[str, list[xr.Dataset]] = {"posterior": [], "predictions": []}
        self.attrs: dict[str, Any] = {}

    def add(self, result: Container) -> None:
        groups = [groups_of(result)[name] for name in self.parts]
        arrays = (a for group in groups for a in group.data_vars.values() if "item" in a.dims)
        per_draw = sum(array.isel(item=0, draw=0).size for array in arrays)
        kept = slice(max(_KEPT_VALUES // (per_draw * len(self.history.items)), 10))
        for parts, group in zip(self.parts.values(), groups, strict=True):
            parts.append(group.isel(draw=kept).copy(deep=True))
        self.attrs = dict(result.attrs)

    def result(self, seed: int, horizons: Array, **attrs: Any) -> Container:
        history = self.history
        draws, outputs = (
            xr.concat(self.parts.pop(name), "item", data_vars="minimal", compat="equals")
            for name in list(self.parts)
        )
        for array in draws.data_vars.values():
            array.attrs.pop("concentration", None)  # It describes the first chunk alone.
        attrs = self.attrs | attrs | {"random_seed": seed_attribute(seed)}
        known = xr.Dataset(
            {"history": (("item", "period"), history.demand), "horizon": ("item", horizons)},
            {"item": outputs["item"], "period": history.periods.to_numpy()},
            {"period": history.period},
        )
        if history.groups:
            known["group"] = "item", np.array(history.groups, dtype=object)
        return assemble(Draws(draws, "posterior", {"constant_data": known}), outputs, attrs)
