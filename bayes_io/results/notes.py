"""Warnings that are stored with draws or outputs, so that every later reader gives them too."""

import json
from collections.abc import Iterable

import xarray as xr

from bayes_io import exceptions
from bayes_io.exceptions import BayesIOWarning, Note
from bayes_io.results.layout import WARNINGS


def stored_notes(group: xr.Dataset | None) -> list[Note]:
    """A category that this release does not know counts as the base class."""
    pairs = json.loads(group.attrs.get(WARNINGS, "[]")) if group is not None else []
    return [Note(getattr(exceptions, name, BayesIOWarning), message) for name, message in pairs]


def store_notes(group: xr.Dataset, notes: Iterable[Note]) -> None:
    """Add to the group's notes, in place."""
    if merged := dict.fromkeys([*stored_notes(group), *notes]):
        group.attrs[WARNINGS] = json.dumps([[x.category.__name__, x.message] for x in merged])
