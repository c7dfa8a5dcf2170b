"""Variables of a PyMC model as a simulator, as in posterior predictive sampling.

A variable is *held* if its value comes from the draws instead of being drawn afresh. The model's
graph is cut at the held variables, and everything downstream is evaluated for each run: for a whole
block at once where the evaluator allows, and otherwise run by run.
"""

import functools
import logging
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from bayes_io.graph import hazards
from bayes_io.graph.evaluator import Program
from bayes_io.graph.holding import Holding
from bayes_io.graph.labels import coordinate, dims_of
from bayes_io.graph.rewriting import like, plain, substitute
from bayes_io.graph.rules import Value
from bayes_io.graph.structure import is_random
from bayes_io.graph.variates import Source
from bayes_io.options import listing
from bayes_io.results.draws import Draws
from bayes_io.results.names import check_output_names
from bayes_io.simulation.arguments import Scenario
from bayes_io.simulation.job import Block
from bayes_io.warning_log import warn

_log = logging.getLogger("bayes_io")


class ModelVariables:
    """A graph as a simulator. ``inputs`` stand for the held variables, the data and the streams."""

    def __init__(
        self,
        names: list[str],
        outputs: list[Variable],
        inputs: list[Variable],
        held: list[str],
        data: list[tuple[str, Any]],
    ) -> None:
        self.names, self.outputs, self.inputs = names, outputs, inputs
        self.held, self.data = held, data
        self.streams = len(inputs) - len(held) - len(data)
        self.vectorized = False

    @functools.cached_property
    def program(self) -> Program:
        return Program(self.outputs, self.inputs)

    @property
    def fingerprint(self) -> Any:
        constants = [v.data for v in ancestors(self.outputs) if isinstance(v, Constant)]
        return [pytensor.dprint(self.outputs, file="str"), constants, self.data, self.names]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "program"}

    def choose_form(self, rows: Block, constants: dict[str, Any]) -> str:
        """Choose "vectorized" if the evaluator supports the graph and a trial call succeeds."""
        self.vectorized = bool(self.held) and self.program.batches
        if self.vectorized:
            trial = {name: np.repeat(value[:8], 3, axis=0) for name, value in rows.values.items()}
            try:
                self.program.walk(self._inputs(np.random.default_rng(0), trial | constants))
            except Exception:
                self.vectorized = False
        if not self.vectorized:
            _log.info("This graph cannot take many runs in one call, so it goes run by run.")
        return "vectorized" if self.vectorized else "plain"

    def __call__(self, rng: np.random.Generator, /, **values: Any) -> dict[str, Any]:
        if self.vectorized:
            runs = len(values[self.held[0]])
            results = [x.for_all(runs) for x in self.program(self._inputs(rng, values))]
        else:
            results = self.program.one([*self._given(values), *rng.spawn(self.streams)])
        return dict(zip(self.names, results, strict=True))

    def _given(self, values: dict[str, Any]) -> list[np.ndarray]:
        given = [values[name] for name in self.held]
        given += [values.get(name, value) for name, value in self.data]
        return [np.asarray(value, v.dtype) for value, v in zip(given, self.inputs, strict=False)]

    def _inputs(self, rng: np.random.Generator, values: dict[str, Any]) -> list[Value]:
        """Give each random variable its own stream, so that scenarios share random numbers."""
        given = [Value(x, i < len(self.held)) for i, x in enumerate(self._given(values))]
        runs = len(given[0].data)
        return given + [Value(Source(stream, runs)) for stream in rng.spawn(self.streams)]


class ModelBinding:
    """A model's variables joined to draws: the simulator, its values and its labels."""

    def __init__(self, names: Any, model: Any, draws: Draws, scenarios: list[Scenario]) -> None:
        names = _check_names(names)
        self.model = model = _check_model(model, names)
        outputs = [model[name] for name in names]
        holding = Holding(model, outputs, draws, [constants for _, constants in scenarios])
        whole = [x for x, found in holding.held.items() if not found.new.any()]
        # An output that the observed data would fix is computed from replicated data instead.
        forecasts = [x for x in outputs if is_random(x, [*whole, *holding.observed])]
        statistics = [x for x in outputs if x not in forecasts]
        data_of = {rv: like(rv, plain(model.rvs_to_values[rv])) for rv in holding.observed}
        reached = [
            *ancestors(forecasts, blockers=[*whole, *data_of]),
            *ancestors(statistics, blockers=whole),
        ]
        graph = set(reached)
        if errors := [message for x, message in holding.errors.items() if x in graph]:
            raise ValueError(errors[0])
        held = [x for x in (*model.free_RVs, *model.deterministics) if x in holding.held]
        held = [x for x in held if x in graph]
        kept = graph & data_of.keys() - set(ancestors(statistics, blockers=whole))
        fresh = [rv for rv in model.basic_RVs if rv in graph and rv not in {*whole, *kept}]
        hazards.refuse_centred_intercept(draws.dataset, [x.name for x in held], reached)
        for variable, warning in holding.warnings.items():
            if variable in graph:
                warn(*warning)
        hazards.check_redrawing(model, fresh, reached)
        #: The held variables' draws, laid out as the model has them.
        self.values = {x.name: holding.held[x].values for x in held}

        stand_ins = {x: x.type() for x in held}
        replace = {x: new for x, new in stand_ins.items() if x in whole}
        wrap = {
            x: functools.partial(_where_new, holding.held[x].new, stand_ins[x])
            for x in held
            if x not in whole
        }
        cut = dict(zip(forecasts, substitute(forecasts, replace | data_of, wrap), strict=True))
        cut |= zip(statistics, substitute(statistics, replace, wrap), strict=True)
        self.simulator = self._detach(names, [cut[x] for x in outputs], stand_ins, scenarios)
        self.dims = {name: tuple(dims_of(model, name, model[name].ndim)) for name in names}
        self.coords = {dim: coordinate(x) for dim, x in model.coords.items() if x is not None}
        _log.info(
            "Drawing afresh in each run: %s. Held at the draws: %s. Held at their data: %s.",
            *(listing(x.name for x in group) for group in (fresh, held, kept)),
        )

    def _detach(
        self,
        names: list[str],
        outputs: list[Variable],
        held: dict[Variable, Variable],
        scenarios: list[Scenario],
    ) -> ModelVariables:
        """Replace the model's data and generators by inputs, so that workers can run the graph."""
        graph = ancestors(outputs, blockers=list(held.values()))
        leaves = [v for v in graph if hasattr(v, "get_value")]
        generators = [v for v in leaves if isinstance(v.type, RandomType)]
        shared = [v for v in leaves if v not in generators]
        if not generators:
            raise ValueError(
                f"Nothing is left random: the draws fix {listing(names)} completely, through "
                f"{listing(v.name for v in held)}. Also name the random variables to redraw."
            )
        data = {v.name: v.get_value() for v in shared if v in self.model.data_vars}
        _check_constants(scenarios, data)
        stand_ins = {v: v.type() for v in (*shared, *generators)}
        # A dimension's length may share its name with a variable, and must not take its value.
        values = [(v.name if v.name not in self.values else "", v.get_value()) for v in shared]
        inputs = [*held.values(), *stand_ins.values()]
        detached = substitute(outputs, stand_ins)
        return ModelVariables(names, detached, inputs, list(self.values), values)


def _where_new(new: np.ndarray, held: Variable, fresh: Variable) -> Variable:
    """Draw afresh the elements that the draws lack, and hold the others."""
    return like(fresh, pt.where(new, plain(fresh), plain(held)))


def _check_model(model: Any, names: list[str]) -> pm.Model:
    model = model or pm.Model.get_context(error_if_none=False)
    if not isinstance(model, pm.Model):
        raise ValueError(
            f"To simulate the variable {listing(names)}, pass its PyMC model as model=."
        )
    available = [v.name for v in model.basic_RVs + model.deterministics]
    if unknown := [name for name in names if name not in available]:
        raise ValueError(
            f"The model has no variable {listing(unknown)}, only {listing(available, 99)}."
        )
    check_output_names(names)
    return model


def _check_names(names: Any) -> list[str]:
    listed = list(names) if isinstance(names, list | tuple) else [names]
    listed = [name if isinstance(name, str) else getattr(name, "name", None) for name in listed]
    if not listed or not all(isinstance(name, str) for name in listed):
        raise TypeError(
            "The simulator must be a function, or the name or names of variables in a PyMC model, "
            f"not {type(names).__name__}. The call is simulate(simulator, draws)."
        )
    return list(dict.fromkeys(listed))


def _check_constants(scenarios: list[Scenario], data: dict[str, Any]) -> None:
    for _, constants in scenarios:
        for name, value in constants.items():
            if name not in data:
                raise ValueError(
                    f"The constant {name!r} must name a pm.Data that the simulated variables "
                    f"depend on. Those are: {listing(data)}."
                )
            if np.shape(value) != data[name].shape:
                raise ValueError(
                    f"The constant {name!r} has shape {np.shape(value)}, and the model's pm.Data "
                    f"has {data[name].shape}. To resize it, call pm.set_data first."
                )
            dtype = data[name].dtype
            if dtype.kind != "f" and (np.asarray(value, dtype) != value).any():
                raise ValueError(
                    f"The model's pm.Data {name!r} holds whole numbers, and would round {value!r}. "
                    "Create it from a float."
                )
