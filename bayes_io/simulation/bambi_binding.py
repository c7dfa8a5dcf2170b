"""Joining a Bambi model to its draws, to simulate its response or to hand it to a function.

Bambi predicts for a whole block in one call, so the simulator is always a vectorized one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_io.graph.bambi_model import ROWS, BambiModel
from bayes_io.graph.labels import coordinate
from bayes_io.options import listing
from bayes_io.results.draws import Draws
from bayes_io.simulation.arguments import (
    Scenario,
    drawn_arguments,
    named_arguments,
    of_one_shape,
    protected,
)
from bayes_io.simulation.forms import Vectorized
from bayes_io.simulation.job import Binding, Block
from bayes_io.simulation.outputs import Outputs, check_alike, read_outputs
from bayes_io.simulation.streams import draw_words, generator


@dataclass
class BambiForecast:
    """A Bambi model's part in a function's arguments. ``job.Forecast`` describes the fields."""

    model: BambiModel
    frame: pd.DataFrame
    #: The response and the likelihood's parameters, as Bambi names them, by the user's names.
    variables: dict[str, str]
    passed_on: list[str]
    data_names: set[str]
    only_for_model: set[str]
    defaults: dict[str, Any]
    is_random: bool = True

    def predict(self, values: dict[str, Any], data: dict[str, Any], seed: int) -> xr.Dataset:
        frame = self.frame.assign(**{x: data[x] for x in self.data_names & data.keys()})
        if blank := [x for x in self.model.columns if x not in frame or frame[x].isna().any()]:
            raise ValueError(f"The model needs {listing(blank)} in data, with no missing values.")
        return self.model.predict(values, frame, list(self.variables.values()), seed)

    def draw(
        self, block: Block, data: dict[str, Any], replications: range, seed: int
    ) -> dict[str, Any]:
        if not self.variables:
            return {}
        values = {name: np.repeat(x, len(replications), axis=0) for name, x in block.values.items()}
        predicted = self.predict(values, data, int(draw_words(seed, block.chain, block.draw)[0, 0]))
        return {name: predicted[x].values for name, x in self.variables.items()}


@dataclass
class _RunByRun:
    """Calls a function that is written for one run on each row of the arguments ``drawn``."""

    function: Callable[..., Any]
    drawn: list[str]
    __name__: str

    def __call__(self, rng: np.random.Generator, /, **arguments: Any) -> dict[str, Any]:
        rows = {name: arguments.pop(name) for name in self.drawn}
        runs: list[Outputs] = []
        count = len(rows[self.drawn[0]])
        for i, words in enumerate(rng.integers(2**64, size=(count, 3), dtype=np.uint64)):
            values = {name: x[i] if x.ndim > 1 else x[i].item() for name, x in rows.items()}
            returned = self.function(generator(words), **protected(arguments | values))
            runs.append(read_outputs(returned, self.__name__))
            check_alike(runs[-1], runs[0])
        outputs: dict[str, Any] = {x: np.array([y.values[x] for y in runs]) for x in runs[0].values}
        for name, axes in runs[0].axes.items():
            labels = {dim or f"{name}_dim_{i}": x for i, (dim, x) in enumerate(axes)}
            coords = {dim: x for dim, x in labels.items() if x is not None}
            outputs[name] = xr.DataArray(outputs[name], coords, ["replication", *labels])
        return outputs


class _Variables(Vectorized):
    """The simulator for variables that were asked for by name: it returns them as they come."""

    is_random = False

    def __init__(self, names: list[str]) -> None:
        super().__init__(lambda rng, /, **values: {name: values[name] for name in names})
        self.names = names


def bind_bambi(
    simulator: Any,
    bambi_model: Any,
    draws: Draws,
    scenarios: list[Scenario],
    data: Any,
    name: str,
    form: str,
) -> Binding:
    """``simulator`` is the names of variables, or a function of this ``name`` and ``form``."""
    model = BambiModel(bambi_model, draws.dataset)
    frame = model.fitted if data is None else data
    if not isinstance(frame, pd.DataFrame) or not len(frame):
        raise TypeError(f"For a Bambi model, data must be a DataFrame with rows, not {data!r:.60}.")
    offered = {x: x for x in (model.response, *model.row_parameters)}
    offered |= {str(model.outcome): model.response} if model.has_trials else {}
    # Bambi names a coefficient after its column. An argument of that name is the column.
    parameters = [x for x in model.dims if x not in model.columns]
    others = (x for x in frame if isinstance(x, str) and x not in (*model.dims, model.outcome))
    columns = [x for x in dict.fromkeys([*model.columns, *others]) if x not in offered]
    scenarios = [
        (label, {key: _aligned(key, x, frame) if key in columns else x for key, x in given.items()})
        for label, given in scenarios
    ]
    if callable(simulator):
        taken = drawn_arguments(simulator, [*parameters, *offered], scenarios, (), columns)
        named, takes_any = named_arguments(simulator)
        columns_taken = [x for x in columns if x in named or takes_any]
    else:
        taken = list(simulator) if isinstance(simulator, list | tuple) else [simulator]
        if not taken or not all(x in offered for x in taken):
            raise ValueError(f"Name some of {listing(offered)}, not {simulator!r:.60}.")
        columns_taken = []
    variables = {x: offered[x] for x in taken if x in offered}
    data_names = set(model.columns if variables else ())
    for key in (key for _, given in scenarios for key in given):
        if key not in (*data_names, *columns_taken) and (key in columns or not callable(simulator)):
            raise ValueError(
                f"The constant {key!r} would change nothing. The columns that the simulated "
                f"variables depend on are: {listing(sorted(data_names))}."
            )
    forecast = BambiForecast(
        model,
        frame,
        variables,
        [x for x in taken if x not in offered],
        data_names,
        data_names - set(columns_taken),
        {x: frame[x].to_numpy() for x in columns_taken if x in frame},
    )
    scenarios = of_one_shape(scenarios, forecast.defaults)
    values = {x: draws.dataset[x].values for x in (model.dims if variables else taken)}
    row_dim = frame.index.name
    row_dim = row_dim if isinstance(row_dim, str) and row_dim not in (*frame, *offered) else ROWS
    coords, dims = {row_dim: coordinate(frame.index)}, {}
    if variables:
        first = {name: x[0, :1] for name, x in values.items()}
        trial = forecast.predict(first, scenarios[0][1], 0)
        coords |= {str(x): trial[x].values for x in trial.indexes if x not in ("draw", ROWS)}
    if not callable(simulator):
        dims = {x: (row_dim, *map(str, trial[offered[x]].dims[2:])) for x in taken}
        simulator = _Variables(taken)
    elif form != "vectorized" and taken:
        simulator = Vectorized(_RunByRun(simulator, taken, name))
    used = [x for x in columns if x in (*data_names, *columns_taken)]
    stored = _stored_data(frame, used, scenarios, row_dim)
    return Binding(simulator, forecast, values, scenarios, dims, coords, stored, lambda *_: form)


def _aligned(name: str, value: Any, frame: pd.DataFrame) -> Any:
    """Return a scenario's value for a column: one value, or an array in the order of the rows."""
    value = value.to_series() if isinstance(value, xr.DataArray) and value.indexes else value
    if isinstance(value, pd.Series) and not value.index.equals(frame.index):
        if not value.index.is_unique or not frame.index.isin(value.index).all():
            raise ValueError(
                f"{name!r} needs one value for each label in the index of data. Its labels are "
                f"{listing(value.index, 5)}. To match by position, pass a plain array."
            )
        value = value.reindex(frame.index)
    if np.shape(value) not in ((), (len(frame),)) or np.any(pd.isna(value)):
        raise ValueError(f"{name!r} must be one value, or one for each of the {len(frame)} rows.")
    return np.asarray(value) if np.ndim(value) else value


def _stored_data(
    frame: pd.DataFrame, names: list[str], scenarios: list[Scenario], dim: str
) -> xr.Dataset:
    """Return the numeric columns of the runs, along ``scenario`` where the scenarios differ."""
    stored = xr.Dataset(coords={dim: coordinate(frame.index)})
    for name in names:
        each = [given.get(name, frame.get(name)) for _, given in scenarios]
        if any(x is None for x in each):
            raise ValueError(f"Neither data nor every scenario has the column {name!r}.")
        values = np.array([np.broadcast_to(x, len(frame)) for x in each])
        if values.dtype.kind in "biuf":
            labels = {"scenario": [label for label, _ in scenarios]}
            differ = len(np.unique(values, axis=0)) > 1
            stored[name] = (
                xr.DataArray(values, labels, [*labels, dim]) if differ else (dim, values[0])
            )
    return stored
