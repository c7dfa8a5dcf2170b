"""Filling a simulator's arguments by name, and shielding them from its writes."""

import difflib
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from bayes_io.options import listing

#: A scenario's name (None when there are no scenarios) and all its constants.
Scenario = tuple[Any, dict[str, Any]]

#: Larger constant arrays are made read-only, since a copy for each run would cost more than most.
COPY_LIMIT = 2**16


def merge_scenarios(constants: Any, scenarios: Any) -> list[Scenario]:
    """Combine each scenario's constants with the shared ones, which they override."""
    if constants is not None and not isinstance(constants, Mapping):
        raise TypeError(f"constants must be a dict from argument name to value, not {constants!r}.")
    shared = dict(constants or {})
    if scenarios is None:
        return [(None, shared)]
    each = scenarios.values() if isinstance(scenarios, Mapping) else ()
    if not each or not all(isinstance(own, Mapping) for own in each):
        raise ValueError(
            "scenarios must be a dict from each scenario's name to a dict of its constants, such "
            f"as {{'lean': {{'stock': 100}}, 'safe': {{'stock': 150}}}}, not {scenarios}."
        )
    kinds = str | tuple, int | float | np.number
    if not any(all(isinstance(name, kind) for name in scenarios) for kind in kinds):
        raise ValueError(
            f"Scenario names must be all text or tuples, or all numbers, not {list(scenarios)}."
        )
    if len(set(map(scenario_label, scenarios))) < len(scenarios):
        raise ValueError(f"Two of the scenarios {list(scenarios)} would have the same label.")
    return [(scenario_label(name), shared | dict(own)) for name, own in scenarios.items()]


def scenario_label(name: Any) -> Any:
    """Return a scenario's label. That of a tuple is its text, such as "(20, 60)"."""
    if not isinstance(name, tuple):
        return name
    return str(tuple(x.item() if isinstance(x, np.generic) else x for x in name))


def of_one_shape(scenarios: list[Scenario], defaults: Mapping[str, Any]) -> list[Scenario]:
    """Where some scenarios give the function an array of data, fill one for the others too."""
    for name, default in defaults.items():
        if any(np.ndim(given.get(name, default)) for _, given in scenarios):
            scenarios = [
                (label, given | {name: np.full(np.shape(default), given[name])})
                if np.isscalar(given.get(name))
                else (label, given)
                for label, given in scenarios
            ]
    return scenarios


def named_arguments(function: Callable[..., Any]) -> tuple[dict[str, bool], bool]:
    """Return whether each argument after ``rng`` is required, and whether others are taken too."""
    rest = list(inspect.signature(function).parameters.values())[1:]
    named = [p for p in rest if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return {p.name: p.default is p.empty for p in named}, any(p.kind == p.VAR_KEYWORD for p in rest)


def lacks_arguments(
    function: Callable[..., Any], drawn: Collection[str], scenarios: list[Scenario]
) -> bool:
    required = {name for name, is_required in named_arguments(function)[0].items() if is_required}
    return any(required.difference(drawn, constants) for _, constants in scenarios)


def drawn_arguments(
    function: Callable[..., Any],
    drawn: Collection[str],
    scenarios: list[Scenario],
    modelled: Collection[str] = (),
    data: Collection[str] = (),
) -> list[str]:
    """Name the drawn variables that ``function`` takes. Raise unless it gets every argument.

    ``modelled`` and ``data`` name a model's variables and its ``pm.Data``, if there is one.
    """
    parameters = list(inspect.signature(function).parameters.values())
    first, rest = next(iter(parameters), None), parameters[1:]
    if (
        not first
        or first.kind in (first.KEYWORD_ONLY, first.VAR_KEYWORD)
        or first.name in (*drawn, *modelled)
    ):
        raise ValueError(
            "A simulator's first argument receives the random generator. "
            "Write it as simulator(rng, ...), even if it uses none."
        )
    if any(p.kind == p.POSITIONAL_ONLY for p in rest):
        raise ValueError("Arguments after rng are filled by name, so none can be positional-only.")
    named, takes_any = named_arguments(function)
    for scenario, constants in scenarios:
        where = "" if scenario is None else f" in scenario {scenario!r}"
        offered = [*drawn, *constants, *modelled, *data]
        missing = [
            name for name, is_required in named.items() if is_required and name not in offered
        ]
        if missing:
            model = f"the model offers {listing([*modelled, *data], 30)}; " if modelled else ""
            raise ValueError(
                f"Nothing supplies the simulator's argument {listing(missing)}{where}."
                f"{_suggestion(missing[0], offered)} The draws offer {listing(drawn, 30)}; "
                f"{model}the constants offer {listing(constants, 30)}. Rename it, or add it to "
                f"constants=.{'' if modelled else ' For a variable of a PyMC model, pass model=.'}"
            )
        if unused := [name for name in constants if name not in (*named, *data) and not takes_any]:
            raise ValueError(
                f"The simulator has no argument for the constant {listing(unused)}{where}."
                f"{_suggestion(unused[0], [*named, *data])} It takes {listing(named, 100)}."
            )
        if twice := [name for name in constants if name in drawn]:
            raise ValueError(
                f"Both the draws and the constants{where} supply {listing(twice)}. Rename one; "
                "to fix a drawn input, remove it from the draws with .drop_vars()."
            )
    return [name for name in drawn if takes_any or name in named]


def _suggestion(name: object, options: Collection[str]) -> str:
    close = difflib.get_close_matches(str(name), [str(option) for option in options], n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def is_mutable(value: Any) -> bool:
    """Whether ``protected`` has anything to protect in ``value``."""
    if type(value) is tuple:
        return any(map(is_mutable, value))
    is_labelled = type(value).__module__.startswith(("pandas", "xarray")) and hasattr(value, "copy")
    return is_labelled or isinstance(value, np.ndarray | list | dict | set)


_ATOMS = frozenset([int, float, bool, str, type(None), np.float64, np.int64])


def protected(value: Any) -> Any:
    """Return a copy or read-only view, so that one run cannot change ``value`` for the next.

    Only arrays, built-in containers, and pandas and xarray objects are protected.
    """
    if isinstance(value, np.ndarray):
        if value.size <= COPY_LIMIT:
            return value.copy()
        view = value.view()
        view.flags.writeable = False
        return view
    if type(value) in (list, tuple):
        flat = _ATOMS.issuperset(map(type, value))
        return value[:] if flat else type(value)(map(protected, value))
    if type(value) is dict:
        return {key: protected(item) for key, item in value.items()}
    return value.copy() if is_mutable(value) else value
