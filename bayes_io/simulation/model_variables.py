"""Variables of a PyMC model as a simulator.

The model's graph is cut at the variables that the draws hold, and what lies downstream is rebuilt
with a leading axis of runs. It is evaluated by NumPy, so nothing is compiled. A graph that cannot
take that axis, such as one with a random length or a random loop, is evaluated run by run.
"""

import logging
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Constant
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import Shape
from pytensor.tensor.type_other import NoneTypeT

from bayes_io.options import listing
from bayes_io.results.names import check_output_names
from bayes_io.simulation.arguments import Scenario
from bayes_io.simulation.job import Block

_log = logging.getLogger("bayes_io")


class ModelVariables:
    """Call ``compile`` once; then this is a simulator of the form that it returned."""

    def __init__(self, names: Any, model: Any, drawn: list[str], scenarios: list[Scenario]) -> None:
        self.names = _check_names(names)
        model = model or pm.Model.get_context(error_if_none=False)
        if model is None:
            raise ValueError(
                f"To simulate the variable {listing(self.names)}, pass its model as model=."
            )
        available = [v.name for v in model.basic_RVs + model.deterministics]
        if unknown := [name for name in self.names if name not in available]:
            raise ValueError(
                f"The model has no variable {listing(unknown)}, only {listing(available, 99)}."
            )
        check_output_names(self.names)
        outputs = [model[name] for name in self.names]
        cut = _held(model, outputs, drawn)
        graph = list(ancestors(outputs, blockers=cut))
        held = [v for v in cut if v in graph]
        upstream = [v for v in graph if v.owner is None and not isinstance(v, Constant)]
        rngs = [v for v in upstream if isinstance(v.type, RandomType)]
        shared = [v for v in upstream if v not in rngs]
        if not rngs:
            raise ValueError(
                f"Nothing is left random: the draws fix {listing(self.names)} completely, through "
                f"{listing(v.name for v in held)}. Also name the random variables to redraw."
            )
        fresh = [v.name for v in model.basic_RVs if v in graph and v not in held]
        self.held = [v.name for v in held]
        _log.info(
            "Drawing afresh in each run: %s. Held at the draws: %s.",
            listing(fresh),
            listing(self.held),
        )
        self.data = [(v.name, v.get_value()) for v in shared]
        _check_constants(scenarios, {v.name: v.get_value() for v in shared if v in model.data_vars})
        self.dims = {name: tuple(model.named_vars_to_dims.get(name, ())) for name in self.names}
        self.coords = {
            dim: list(labels) for dim, labels in model.coords.items() if labels is not None
        }
        self.inputs = [v.type() for v in (*held, *shared, *rngs)]
        self.outputs = clone_replace(
            outputs, dict(zip([*held, *shared, *rngs], self.inputs, strict=True))
        )
        self.streams = len(rngs)
        self.vectorized = False
        self.local = threading.local()

    @property
    def fingerprint(self) -> Any:
        constants = [v.data for v in ancestors(self.outputs) if isinstance(v, Constant)]
        return [pytensor.dprint(self.outputs, file="str"), constants, self.data, self.names]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "local"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, local=threading.local())

    def compile(self, rows: Block, constants: dict[str, Any]) -> str:
        """Try the graph on a few draws at once, and return the form that works."""
        for name, variable in zip(self.held, self.inputs, strict=False):
            shape = rows.values[name].shape[1:]
            fits = len(shape) == variable.ndim and all(
                fixed in (None, size)
                for fixed, size in zip(variable.type.shape, shape, strict=True)
            )
            if not fits:
                raise ValueError(
                    f"The draws of {name!r} have shape {shape}, and the model's variable has "
                    f"{variable.type.shape}. Use draws from this model."
                )
        self.vectorized = bool(self.held)
        try:
            if self.held:
                trial = {
                    name: np.repeat(value[:8], 3, axis=0) for name, value in rows.values.items()
                }
                self(np.random.default_rng(0), **trial, **constants)
        except Exception as error:
            _log.info(
                "This graph cannot take many runs in one call (%.200s); going run by run.", error
            )
            self.vectorized, self.local = False, threading.local()
        return "vectorized" if self.vectorized else "plain"

    def __call__(self, rng: np.random.Generator, /, **values: Any) -> dict[str, Any]:
        if not hasattr(self.local, "function"):  # a PyTensor function serves one thread
            inputs, outputs = self.inputs, self.outputs
            if self.vectorized:
                inputs, outputs = _with_runs(inputs, outputs, len(self.held))
            mode = Mode(linker="py", optimizer=None)
            self.local.function = pytensor.function(
                inputs, outputs, mode=mode, on_unused_input="ignore"
            )
        given = [values[name] for name in self.held] + [
            values.get(name, value) for name, value in self.data
        ]
        given = [np.asarray(value, v.dtype) for value, v in zip(given, self.inputs, strict=False)]
        return dict(
            zip(self.names, self.local.function(*given, *rng.spawn(self.streams)), strict=True)
        )


def _check_names(names: Any) -> list[str]:
    listed = list(names) if isinstance(names, list | tuple) else [names]
    listed = [name if isinstance(name, str) else getattr(name, "name", None) for name in listed]
    if not listed or not all(isinstance(name, str) for name in listed):
        raise TypeError(
            "The simulator must be a function, or the name or names of variables in a PyMC model, "
            f"not {type(names).__name__}. The call is simulate(simulator, draws)."
        )
    return list(dict.fromkeys(listed))


def _held(model: Any, outputs: list[Any], drawn: list[str]) -> list[Any]:
    """The variables to take from the draws.

    A Deterministic is recomputed wherever the draws allow, so that it follows new data, constants
    and the named variables. Only if they lack its parents is it held itself.
    """
    held = [v for v in model.free_RVs if v.name in drawn and v not in outputs]
    for variable in model.deterministics:
        if variable.name in drawn and variable not in outputs:
            parents = set(ancestors([variable], blockers=held)) - set(held)
            if parents & set(model.free_RVs) and not parents & set(outputs):
                held.append(variable)
    return held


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
            if (
                data[name].dtype.kind != "f"
                and (np.asarray(value, data[name].dtype) != value).any()
            ):
                raise ValueError(
                    f"The model's pm.Data {name!r} holds whole numbers, and would round {value!r}. "
                    "Create it from a float."
                )


def _with_runs(inputs: list[Any], outputs: list[Any], batched: int) -> tuple[list[Any], list[Any]]:
    """The graph with a leading axis of runs on its first ``batched`` inputs and all outputs."""
    new = {v: pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in inputs[:batched]}
    runs = new[inputs[0]].shape[0]
    results = [
        result if result.ndim > old.ndim else pt.broadcast_to(result, (runs, *result.shape))
        for old, result in zip(outputs, _rebuild(outputs, dict(new), runs), strict=True)
    ]
    return [new.get(v, v) for v in inputs], results


def _rebuild(outputs: Sequence[Any], new: dict[Any, Any], runs: Any) -> list[Any]:
    for node in toposort(outputs):
        given = [new.get(v, v) for v in node.inputs]
        if isinstance(node.op, RandomVariable):
            made = _random_with_runs(node, given, runs)
        elif isinstance(node.op, Shape):  # the same in every run, so that sizes stay fixed
            made = [given[0].shape[given[0].ndim - node.inputs[0].ndim :]]
        elif any(isinstance(v.type, RandomType) for v in given):
            if not isinstance(node.op, OpFromGraph):
                raise NotImplementedError(f"{node.op} draws random numbers in a loop")
            # Mixtures, truncations and the like are graphs of simpler variables: open them up.
            made = _rebuild(
                node.op.inner_outputs, dict(zip(node.op.inner_inputs, given, strict=True)), runs
            )
        else:
            made = vectorize_graph(node.outputs, dict(zip(node.inputs, given, strict=True)))
        new.update(zip(node.outputs, made, strict=True))
    return [new.get(v, v) for v in outputs]


def _random_with_runs(node: Any, given: list[Any], runs: Any) -> list[Any]:
    """A random variable drawn anew for each run, also where its parameters are the same in all."""
    rng, size, *parameters = given
    batch_ndim = node.op.batch_ndim(node)
    for i, (old, core_ndim) in enumerate(zip(node.inputs[2:], node.op.ndims_params, strict=True)):
        parameter = parameters[i] if parameters[i].ndim > old.ndim else parameters[i][None]
        parameters[i] = pt.expand_dims(
            parameter, tuple(range(1, 1 + batch_ndim + core_ndim - old.ndim))
        )
    if isinstance(size.type, NoneTypeT):
        parameters[0] = pt.broadcast_to(parameters[0], (runs, *tuple(parameters[0].shape)[1:]))
    elif size.ndim > 1:
        raise NotImplementedError(f"the size of {node.op} is random")
    else:
        size = pt.stack([runs, *(size[i] for i in range(batch_ndim))])
    return node.op.make_node(rng, size, *parameters).outputs
