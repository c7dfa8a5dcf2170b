"""The installed ArviZ's own container. This is the one module that knows which that is.

ArviZ 1 uses ``xr.DataTree`` and ArviZ 0.23 ``az.InferenceData``. The rest of the library works on
plain dicts from group name to ``xr.Dataset``.
"""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any, TypeAlias

import xarray as xr

from bayes_io.warning_log import claim_printed

#: ``xr.DataTree`` or ``az.InferenceData``; a type checker cannot know which.
Container: TypeAlias = Any


@cache
def _uses_datatree() -> bool:
    return not version("arviz").startswith("0.")


def build(groups: Mapping[str, xr.Dataset], attrs: Mapping[str, Any]) -> Container:
    """Put groups and top-level attributes into the installed ArviZ's container."""
    if _uses_datatree():
        container = xr.DataTree.from_dict({"/": xr.Dataset(attrs=dict(attrs)), **groups})
    else:
        import arviz as az

        container = az.InferenceData(attrs=dict(attrs), **groups)
    claim_printed(container)
    return container


def is_container(value: object) -> bool:
    """Whether ``value`` is either kind of container, or one node of a ``DataTree``."""
    kinds = [kind.__name__ for kind in type(value).__mro__]
    return isinstance(value, xr.DataTree) or "InferenceData" in kinds


def groups_of(container: Container) -> dict[str, xr.Dataset]:
    """The groups of either kind of container, without copying their data."""
    if isinstance(container, xr.DataTree):
        return {name: node.to_dataset() for name, node in container.children.items()}
    return {name: container[name] for name in container.groups()}
