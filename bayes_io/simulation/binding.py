"""Joining a PyMC model to draws, to simulate its variables or to hand them to a function.

A variable is *held* if its value comes from the draws instead of being drawn afresh. The model's
graph is cut at the held variables, and everything downstream is evaluated for each run.
"""

import functools
import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from bayes_io.exceptions import ModelWarning
from bayes_io.graph import hazards
from bayes_io.graph.holding import Holding
from bayes_io.graph.labels import coordinate, data_groups, dims_of
from bayes_io.graph.new_data import NewData, data_of, observed_containers
from bayes_io.graph.rewriting import like, plain, substitute
from bayes_io.graph.row_dependence import row_dependence
from bayes_io.graph.structure import is_random, observations
from bayes_io.options import listing
from bayes_io.results.draws import Draws
from bayes_io.results.names import check_output_names
from bayes_io.simulation.arguments import Scenario, drawn_arguments, named_arguments, of_one_shape
from bayes_io.simulation.job import Binding, Block
from bayes_io.simulation.model_variables import ModelForecast, ModelVariables
from bayes_io.warning_log import warn

_log = logging.getLogger("bayes_io")


def bind(
    simulator: Any,
    model: Any,
    draws: Draws,
    scenarios: list[Scenario],
    data: Any,
    coords: Mapping[str, Any],
) -> Binding:
    """``simulator`` is a function, or the names of variables. The model is left as it was."""
    model = model or pm.Model.get_context(error_if_none=False)
    is_function = callable(simulator)
    names = [] if is_function else _check_names(simulator)
    if not isinstance(model, pm.Model):
        wanted = f"simulate the variable {listing(names)}" if names else "use a model's variables"
        raise ValueError(f"To {wanted}, pass its PyMC model as model=, not {model!r:.60}.")
    available = [x.name for x in model.basic_RVs + model.deterministics]
    in_every = set.intersection(*(set(constants) for _, constants in scenarios))
    drawn, data_taken = [], []
    if is_function:
        drawn = drawn_arguments(simulator, draws.names, scenarios, available, list(data_of(model)))
        taken = [*named_arguments(simulator)[0], *drawn]
        names = [x for x in available if x in taken and x not in in_every]
        data_taken = [x for x in data_of(model) if x in taken and x not in drawn]
    elif unknown := [name for name in names if name not in available]:
        raise ValueError(
            f"The model has no variable {listing(unknown)}, only {listing(available, 99)}."
        )
    else:
        check_output_names(names)
    new = NewData.read(model, data, coords, [model[x] for x in names + data_taken], in_every)
    is_error, doubt = row_dependence(new, [model[x] for x in names], draws.dataset, draws.carried)
    if new.values or new.lengths:
        draws = _with_fitted_data(model, draws)
    with new.applied():
        scenarios = [
            (label, {name: new.constant(name, x) for name, x in constants.items()})
            for label, constants in scenarios
        ]
        variables, values = _cut(model, names, draws, scenarios, is_function, new)
        if is_error:
            raise ValueError(doubt)
        if doubt:
            warn(doubt, ModelWarning)
        data_names = {name for name, _ in variables.data if name in data_of(model)}
        variables.codes = {name: new.codes(model[name]) for name in data_names}
        takes_any = is_function and named_arguments(simulator)[1]
        _check_constants(
            scenarios,
            data_names,
            list(data_of(model)) if is_function else None,
            [*data_taken, *(data_of(model) if takes_any else ())],
        )
        labels = {
            dim: coordinate(x) for dim, x in (model.coords | new.labels).items() if x is not None
        }
        stored = _stored_data(
            new, [x for x in data_of(model) if x in {*data_names, *data_taken}], scenarios, labels
        )
        defaults = {name: data_of(model)[name].get_value()[()] for name in data_taken}
    scenarios = of_one_shape(scenarios, defaults)
    check = functools.partial(_check_graph, variables, bool(new.values or new.lengths))
    if not is_function:
        dims = {name: tuple(dims_of(model, name, model[name].ndim)) for name in names}
        return Binding(variables, None, values, scenarios, dims, labels, stored, check)
    passed_on = [name for name in [*names, *drawn] if name not in variables.names]
    values |= {name: draws.dataset[name].values for name in drawn if name not in available}
    only_for_model = set() if takes_any else data_names - set(data_taken)
    forecast = ModelForecast(
        variables,
        list(dict.fromkeys(passed_on)),
        data_names,
        only_for_model,
        defaults,
        variables.is_random,
    )
    return Binding(simulator, forecast, values, scenarios, {}, labels, stored, check)


def _cut(
    model: pm.Model,
    names: list[str],
    draws: Draws,
    scenarios: list[Scenario],
    for_function: bool,
    new: NewData,
) -> tuple[ModelVariables, dict[str, np.ndarray]]:
    """Return the graph below the held variables, and their draws as the model lays them out."""
    outputs = [model[name] for name in names]
    constants = [constants for _, constants in scenarios]
    holding = Holding(
        model, outputs, draws, constants, outputs if for_function else (), new.lengths
    )
    whole = [x for x, matched in holding.held.items() if not matched.new.any()]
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
    held = [x for x in (*model.free_RVs, *model.deterministics) if x in holding.held and x in graph]
    kept = graph & data_of.keys() - set(ancestors(statistics, blockers=whole))
    fresh = [rv for rv in model.basic_RVs if rv in graph and rv not in {*whole, *kept}]
    hazards.refuse_centred_intercept(draws.dataset, [x.name for x in held], reached)
    for variable, warning in holding.warnings.items():
        if variable in graph:
            warn(*warning)
    # Redrawing is no surprise where the outputs are only statistics of the observed variable.
    conditioned = [x for x in outputs if is_random(x, [*whole, *model.observed_RVs])]
    for variable in holding.unexpected.keys() & set(ancestors(conditioned, blockers=whole)):
        warn(holding.unexpected[variable], ModelWarning)
    hazards.check_redrawing(model, fresh, reached)
    hazards.warn_of_fixed_predictors(reached, new.only_relabelled)
    _log.info(
        "Drawing afresh in each run: %s. Held at the draws: %s. Held at their data: %s.",
        *(listing(x.name for x in group) for group in (fresh, held, kept)),
    )

    values = {x.name: holding.held[x].values for x in held}
    stand_ins = {x: _stand_in(x, values[x.name]) for x in held}
    wrap: dict[Variable, Callable[[Variable], Variable]] = {
        rv: functools.partial(_resized, shape)
        for rv, shape in new.observed_shapes.items()
        if not _has_shape(rv, shape)
    }
    for x in held:
        if x not in whole:
            wrap[x] = functools.partial(_where_new, holding.held[x].new, stand_ins[x])
    for x, series in holding.continued.items():
        history = pt.as_tensor(series.history) if x in model.observed_RVs else None
        if history is None and x in graph:
            history = stand_ins[x] = pt.tensor(dtype=x.dtype, shape=(None,) * x.ndim)
            values[x.name] = series.history
        wrap[x] = functools.partial(series.graph, history)
    cut_at = {x: stand_ins[x] for x in held if x in whole}
    cut = dict(zip(forecasts, substitute(forecasts, cut_at | data_of, wrap), strict=True))
    cut |= zip(statistics, substitute(statistics, cut_at, wrap), strict=True)
    evaluated = {x.name: cut[x] for x in outputs if not (for_function and x in whole)}
    return _detach(evaluated, stand_ins), values


def _stand_in(variable: Variable, values: np.ndarray) -> Variable:
    """Return an input of the variable's type, unless that fixes a length which has changed."""
    shape = values.shape[2:]
    if all(x in (None, y) for x, y in zip(variable.type.shape, shape, strict=True)):
        return variable.type()
    return variable.type.clone(shape=(None,) * len(shape))()


def _detach(outputs: dict[str, Variable], held: dict[Variable, Variable]) -> ModelVariables:
    """Replace the model's data and generators by inputs, so that workers can run the graph."""
    graph = ancestors(list(outputs.values()), blockers=list(held.values()))
    leaves = [v for v in graph if hasattr(v, "get_value")]
    generators = [v for v in leaves if isinstance(v.type, RandomType)]
    shared = [v for v in leaves if v not in generators]
    stand_ins, names = {v: v.type() for v in (*shared, *generators)}, [x.name for x in held]
    # A dimension's length may share its name with a variable, and must not take its value.
    values = [(v.name if v.name not in names else "", v.get_value()) for v in shared]
    detached = substitute(list(outputs.values()), stand_ins)
    inputs = [*held.values(), *stand_ins.values()]
    return ModelVariables(list(outputs), detached, inputs, names, values)


def _where_new(new: np.ndarray, held: Variable, fresh: Variable) -> Variable:
    """Draw afresh the elements that the draws lack, and hold the others."""
    return like(fresh, pt.where(new, plain(fresh), plain(held)))


def _has_shape(rv: Variable, shape: tuple[int, ...]) -> bool:
    with suppress(Exception):  # its parameters may no longer fit its size
        return tuple(plain(rv).shape.eval(mode="FAST_COMPILE")) == shape
    return False


def _resized(shape: tuple[int, ...], rv: Variable) -> Variable:
    """Resize a variable that took its size from the data that it was fitted to."""
    with suppress(NotImplementedError):  # the trial of the graph then explains the fault
        return change_dist_size(rv, shape[: len(shape) - rv.owner.op.ndim_supp])
    return rv


def _with_fitted_data(model: pm.Model, draws: Draws) -> Draws:
    """Where the draws do not record the data of their fit, take those that the model has now."""
    with suppress(ValueError):  # pm.set_data may have left the model with two lengths of a dim
        return replace(draws, carried=data_groups(model, observations(model)) | draws.carried)
    return draws


def _stored_data(
    new: NewData, names: list[str], scenarios: list[Scenario], labels: dict[str, np.ndarray]
) -> xr.Dataset:
    """Return the ``pm.Data`` of the runs, along ``scenario`` where the scenarios differ."""
    arrays, observed = {}, observed_containers(new.model)
    for name in names:
        if (variable := data_of(new.model)[name]) in observed:
            continue
        value, dims = variable.get_value(), new.dims_of(variable)
        each = [constants.get(name, value) for _, constants in scenarios]
        each = [new.codes(variable)[x] if isinstance(x, str) else x for x in each]
        each = [np.broadcast_to(x, value.shape).astype(value.dtype) for x in each]
        if any(not np.array_equal(x, each[0]) for x in each):
            arrays[name] = xr.DataArray(
                each, {"scenario": [x for x, _ in scenarios]}, ["scenario", *dims]
            )
        elif variable not in new.placeholders or name in scenarios[0][1]:
            arrays[name] = xr.DataArray(each[0], dims=dims)
    # Data that pm.set_data has resized one by one may not fit in one group.
    with suppress(ValueError):
        group = xr.Dataset(arrays)
        return group.assign_coords(
            {dim: x for dim, x in labels.items() if group.sizes.get(dim) == len(x)}
        )
    return xr.Dataset()


def _check_graph(
    variables: ModelVariables, has_new_data: bool, rows: Block, constants: dict[str, Any]
) -> str:
    """Return the graph's form. If it cannot be evaluated, say what the data have to do with it."""
    data = {name: constants[name] for name, _ in variables.data if name in constants}
    form = variables.choose_form(rows, data)
    if form == "vectorized" or not variables.names:
        return form
    try:
        variables(
            np.random.default_rng(0), **{x: rows.values[x][0] for x in variables.held}, **data
        )
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        if isinstance(error, IndexError):
            raise ValueError(
                f"An index lies beyond the end of a variable ({cause}). For a new group, list all "
                "the dim's labels in coords=, or call model.set_dim: pm.set_data ignores the "
                "coords of a dim that none of its data has."
            ) from error
        if has_new_data:
            raise ValueError(
                f"{listing(variables.names)} cannot be computed at the new data ({cause}). Every "
                "predictor must be in a pm.Data, and every variable that grows needs dims."
            ) from error
    return form


def _check_names(names: Any) -> list[str]:
    listed = list(names) if isinstance(names, list | tuple) else [names]
    listed = [name if isinstance(name, str) else getattr(name, "name", None) for name in listed]
    if not listed or not all(isinstance(name, str) for name in listed):
        raise TypeError(
            "The simulator must be a function, or the name or names of variables in a PyMC model, "
            f"not {type(names).__name__}. The call is simulate(simulator, draws)."
        )
    return list(dict.fromkeys(listed))


def _check_constants(
    scenarios: list[Scenario], used: set[str], data: list[str] | None, taken: list[str]
) -> None:
    """Refuse a constant that would change nothing. Without ``data``, all must name ``pm.Data``."""
    for name in (x for _, constants in scenarios for x in constants):
        if name not in (*used, *taken) and (data is None or name in data):
            raise ValueError(
                f"The constant {name!r} must name a pm.Data that the simulated variables "
                f"depend on. Those are: {listing(sorted(used))}."
            )
