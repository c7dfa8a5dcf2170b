"""The record of how a result was made: a typed view of the attributes that hold it."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, TypedDict, TypeVar

import numpy as np
import xarray as xr

T = TypeVar("T")
Settings = dict[str, Any]


class Objective(TypedDict):
    """The options of ``optimize`` that say what is best."""

    goal: str
    var_name: str | None
    subject_to: dict[str, Any]
    quantile: float | None
    #: The finalists that the search found to meet the bounds.
    safe: list[Any] | None


class _Json(Generic[T]):
    """An attribute that is stored as JSON. Text that is not JSON is the user's own, not ours."""

    def __init__(self, default: Callable[[], T]) -> None:
        self.default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, record: "Record", owner: type) -> T:
        try:
            return json.loads(record.attrs[self.name])
        except (KeyError, TypeError, ValueError):
            return self.default()

    def __set__(self, record: "Record", value: T) -> None:
        record.attrs[self.name] = json.dumps(value, default=lambda number: number.item())


class Record:
    """Reads and writes, in place, the attributes of a result, a group, a variable or a dict.

    docs/reference/results.md describes them as part of the file format.
    """

    # On a result:
    constants = _Json[Settings](dict)
    scenarios = _Json[dict[str, Settings]](dict)
    #: The constants that the scenarios set, as opposed to the shared ones.
    settings = _Json[list[str] | None](lambda: None)
    labels = _Json[dict[str, str]](dict)
    units = _Json[dict[str, str]](dict)
    objective = _Json[Objective | None](lambda: None)
    baseline = _Json[Any](lambda: None)
    #: For each setting of a search, the "range" or the "levels" that it could not rule out.
    about_as_good = _Json[dict[str, dict[str, list[Any]]]](dict)

    # On its outputs:
    #: The drawn variables that the simulator took.
    inputs = _Json[list[str] | None](lambda: None)
    #: Those of them that were predictive draws, which leave the variance with no known split.
    predictive_inputs = _Json[list[str]](list)
    #: The outputs that are known to have no noise given their inputs.
    noise_free = _Json[list[str]](list)
    #: With one replication, the outputs that another seed did not change.
    deterministic = _Json[list[str]](list)
    #: The outputs that only repeat one of the scenarios' settings.
    repeated_settings = _Json[list[str]](list)

    # On draws, on a variable from stated figures, and on ``observed_data``:
    #: Whether each block that ``sample`` checked fitted its data.
    fit_checked = _Json[dict[str, bool]](dict)
    #: The variable's bounds, and the spread of one observation.
    observation = _Json[dict[str, Any]](dict)
    #: The model's own names, where blocks have renamed them.
    observed_variables = _Json[list[str] | None](lambda: None)

    def __init__(self, holder: Any = None) -> None:
        self.attrs: Any = holder if isinstance(holder, dict) else getattr(holder, "attrs", {})

    def settings_of(self, scenarios: Sequence[Any]) -> list[Settings | None]:
        """Return each scenario's own constants, or None if they were not recorded."""
        recorded, names, each = self.scenarios, self.settings, []
        for label in scenarios:
            # Labels that mix whole and other numbers are all stored as floats.
            whole = int(label) if isinstance(label, float) and label.is_integer() else label
            constants = recorded.get(str(label), recorded.get(str(whole)))
            if constants and names is not None:
                constants = {name: constants[name] for name in names if name in constants}
            each.append(constants)
        return each

    def varied_settings(self, scenarios: Sequence[Any]) -> dict[str, list[Any]]:
        """Return each scenario's value of the settings that are not the same in all of them."""
        each = [settings or {} for settings in self.settings_of(scenarios)]
        values = {name: [x.get(name) for x in each] for settings in each for name in settings}
        return {name: x for name, x in values.items() if x.count(x[0]) < len(x)}

    def with_settings(self, outputs: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
        """Add as an output each of ``names`` that is no output, but a number in every scenario."""
        if "scenario" not in outputs.dims:
            return outputs
        for name in (x for x in names if x not in outputs):
            each = [(x or {}).get(name) for x in self.settings_of(outputs.indexes["scenario"])]
            if all(isinstance(value, int | float) for value in each):
                like = next(iter(outputs.values()))
                leading = like.dims[: like.dims.index("scenario") + 1]
                values = np.zeros(like.shape[: len(leading)]) + np.array(each)
                array = xr.DataArray(values, dims=leading, attrs=like.attrs | {"non_finite": 0})
                if "moment" in leading:
                    array[{"moment": 1}] = 0
                outputs = outputs.assign({name: array})
                Record(outputs).repeated_settings += [name]
        return outputs


def storable(value: Any) -> Any:
    """Return a value as a record holds it, with a type name in place of one large or opaque."""
    if isinstance(value, dict):
        return {str(key): storable(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic) and value.size <= 100:
        value = value.tolist()
    if isinstance(value, list | tuple) and len(value) <= 100:
        return [storable(item) for item in value]
    return value if isinstance(value, str | int | float | None) else f"<{type(value).__name__}>"


def is_whole(stored: Any) -> bool:
    """Whether ``storable`` left nothing out of a value."""
    if isinstance(stored, Mapping | list):
        return all(map(is_whole, stored.values() if isinstance(stored, Mapping) else stored))
    return not (isinstance(stored, str) and stored[:1] + stored[-1:] == "<>")
