"""The scenarios' settings, as a result's attributes record them."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_io.results.layout import SETTINGS


def settings_of(attrs: Mapping[str, Any], scenario: Any) -> dict[str, Any] | None:
    """Return a scenario's own constants, or None if they were not recorded."""
    return _each(attrs, [scenario])[0]


def _each(attrs: Mapping[str, Any], scenarios: Sequence[Any]) -> list[dict[str, Any] | None]:
    recorded, own = (
        json.loads(attrs.get("scenarios", "{}")),
        json.loads(attrs.get("settings", "null")),
    )
    each = []
    for label in scenarios:
        # Labels that mix whole and other numbers are all stored as floats.
        whole = int(label) if isinstance(label, float) and label.is_integer() else label
        found = recorded.get(str(label), recorded.get(str(whole)))
        each.append(found and (found if own is None else {x: found[x] for x in own if x in found}))
    return each


def varied_settings(attrs: Mapping[str, Any], scenarios: Sequence[Any]) -> dict[str, list[Any]]:
    """Return each scenario's value of the settings that are not the same in all of them."""
    each = _each(attrs, scenarios)
    names = dict.fromkeys(name for own in each for name in own or ())
    found = {name: [(x or {}).get(name) for x in each] for name in names}
    return {name: x for name, x in found.items() if x.count(x[0]) < len(x)}


def with_settings(
    outputs: xr.Dataset, attrs: Mapping[str, Any], names: Sequence[str]
) -> xr.Dataset:
    """Add as an output each of ``names`` that is no output, but a number in every scenario."""
    if "scenario" not in outputs.dims:
        return outputs
    for name in (x for x in names if x not in outputs):
        each = [x or {} for x in _each(attrs, outputs["scenario"].values.tolist())]
        if all(isinstance(own.get(name), int | float) for own in each):
            like = next(iter(outputs.values()))
            leading = like.dims[: like.dims.index("scenario") + 1]
            values = np.zeros(like.shape[: len(leading)]) + [own[name] for own in each]
            array = xr.DataArray(values, dims=leading, attrs=like.attrs | {"non_finite": 0})
            if "moment" in leading:
                array[{"moment": 1}] = 0
            fixed = json.dumps([*json.loads(outputs.attrs.get(SETTINGS, "[]")), name])
            outputs = outputs.assign({name: array}).assign_attrs({SETTINGS: fixed})
    return outputs
