"""Find the ``pm.Data`` of a model that has changed since its draws were made."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Constant, Variable

from bayes_io.graph.matching import Mismatch, match


class DataChanges:
    """The changed data, in sets by the kind of change.

    ``stored`` is the draws' ``constant_data``, and ``constants`` has a mapping for each scenario.
    """

    def __init__(
        self, model: pm.Model, stored: xr.Dataset | None, constants: Sequence[Mapping[str, Any]]
    ) -> None:
        self.model = model
        #: ``replaced`` data differ in any way, and ``revised`` data differ at their old labels.
        self.replaced: set[Variable] = set()
        self.revised: set[Variable] = set()
        #: Revised by ``pm.set_data`` and not by a scenario, so the rows may be different ones.
        self.reset: set[Variable] = set()
        #: Data whose earlier value the draws do not record.
        self.unrecorded: set[Variable] = set()
        for data in model.data_vars:
            if not isinstance(data, Constant) and not hasattr(data, "get_value"):
                continue
            now = np.asarray(data.data if isinstance(data, Constant) else data.get_value())
            before = None if stored is None else stored.get(data.name)
            if before is None:
                self.unrecorded.add(data)
            for given in constants:
                value = np.asarray(given.get(data.name, now))
                value = value if value.ndim else np.full(now.shape, value)
                if before is None:
                    replaced = revised = not _same(now, value)
                else:
                    replaced, revised = self._compare(data.name, before, value)
                if replaced:
                    self.replaced.add(data)
                if revised:
                    self.revised.add(data)
                if revised and data.name not in given:
                    self.reset.add(data)

    def _compare(self, name: str, before: xr.DataArray, value: np.ndarray) -> tuple[bool, bool]:
        """Return whether the data differ at all, and whether they differ at their old labels."""
        try:
            found = match(self.model, name, before if value.ndim else before.squeeze(), value.shape)
        except Mismatch:
            return True, True
        if found.values.shape != value.shape:
            return True, True
        revised = not _same(found.values[~found.new], value[~found.new])
        return revised or found.is_relabelled, revised

    def dims(self, variable: Variable) -> set[str]:
        return set(self.model.named_vars_to_dims.get(variable.name, ())) - {None}

    def under(self, variable: Variable, above: set[Variable]) -> set[Variable]:
        """Return the changed data among ``above`` that affect the variable's old elements."""
        own = self.dims(variable)
        return {x for x in above & self.replaced if x in self.revised or not self.dims(x) & own}


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    if a.shape != b.shape or b.dtype.kind not in "biuf":
        return False
    return bool(np.allclose(a, b, rtol=1e-12, atol=0, equal_nan=True))
