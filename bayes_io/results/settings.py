"""The scenarios' settings, as a result's attributes record them."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_io.results.layout import SETTINGS


def settings_of(attrs: Mapping[str, Any], scenario: Any) -> dict[str, Any] | None:
    """Return a scenario's own constants, or None if they were not recorded."""
    recorded = json.loads(attrs.get("scenarios", "{}"))
    # Labels that mix whole and other numbers are all stored as floats.
    whole = int(scenario) if isinstance(scenario, float) and scenario.is_integer() else scenario
    found = recorded.get(str(scenario), recorded.get(str(whole)))
    own = json.loads(attrs.get("settings", "null"))
    return found if found is None or own is None else {x: found[x] for x in own if x in found}


def with_settings(
    outputs: xr.Dataset, attrs: Mapping[str, Any], names: Sequence[str]
) -> xr.Dataset:
    """Add as an output each of ``names`` that is no output, but a number in every scenario."""
    if "scenario" not in outputs.dims:
        return outputs
    for name in (x for x in names if x not in outputs):
        each = [settings_of(attrs, label) or {} for label in outputs["scenario"].values.tolist()]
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
