"""Digests (hashes) of a simulator and of what it depends on, the same in every process.

The user's own code is followed through the functions, classes, globals and closures that it names.
Code from an installed package counts by its name only. Changes that no digest can see, such as to a
file, are left to ``self_check``. The digests catch changes that few runs would show, and can name
them.

Digests are stored in checkpoints, so changing how one is computed stops those from resuming.
"""

import functools
import hashlib
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bayes_io.simulation.global_random import is_global
from bayes_io.simulation.job import Block, Job
from bayes_io.simulation.references import is_user_module, references

#: The prefix of a digest that was computed differently in format 1, and so cannot be compared.
REVISED = "+"
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))


def digests(
    job: Job, rows: Block, length: int, plan: Mapping[str, Any], with_code: bool
) -> dict[str, str]:
    """Digest everything but the seed that a batch's numbers depend on, by its description."""
    fingerprint = Fingerprint()
    if with_code:
        fingerprint.add("the simulator's code", [job.function, job.form, job.name])
    if with_code and job.forecast:
        fingerprint.add("the model or its data", job.forecast)
    fingerprint.add("the draws", [rows.chain, rows.draw, sorted(rows.values.items())])
    scenarios = [(name, sorted(constants.items())) for name, constants in job.scenarios]
    fingerprint.add("the constants or scenarios", scenarios)
    fingerprint.add("replications", job.replications)
    fingerprint.add("keep", job.keep)
    fingerprint.add("block_size", length if job.form == "vectorized" else None)
    of_plan = Fingerprint()
    for description, value in plan.items():
        of_plan.add(description, value)
    return fingerprint.parts | of_plan.parts


def is_variable(description: str) -> bool:
    """Whether a digest is that of a variable which the user's code names."""
    return description.startswith("'")


class Fingerprint:
    """``parts`` maps a description of each thing that the runs depend on to its digest."""

    def __init__(self) -> None:
        self.parts: dict[str, str] = {}
        self._open: set[int] = set()
        self._code: dict[int, tuple[Any, str]] = {}

    def add(self, label: str, value: Any) -> None:
        while label in self.parts:
            label += "'"
        self.parts[label] = ""
        self.parts[label] = self._digest(value)

    def _digest(self, value: Any) -> str:
        if isinstance(value, _PLAIN):
            return hashlib.sha256(repr(value).encode(errors="replace")).hexdigest()
        if id(value) in self._code:
            return self._code[id(value)][1]
        if id(value) in self._open or len(self._open) > 60:
            return "cycle"
        if is_global(value):  # its state is set for each run
            return REVISED
        self._open.add(id(value))
        extra = _extra_pieces(value)
        digest, revised = hashlib.sha256(type(value).__name__.encode()), bool(extra)
        for piece in self._pieces(value) + extra:
            if not isinstance(piece, memoryview):
                piece = self._digest(piece).encode()
                revised |= piece.startswith(REVISED.encode())
            digest.update(piece)
        self._open.remove(id(value))
        text = REVISED * revised + digest.hexdigest()
        if isinstance(value, types.FunctionType | type):
            self._code[id(value)] = value, text
        return text

    def _pieces(self, value: Any) -> list[Any]:
        """Return the parts of a value whose digests make up its own."""
        if isinstance(value, np.ndarray | np.generic):
            if value.dtype.hasobject:
                return [value.tolist()]
            raw = np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
            return [value.dtype.str, value.shape, raw]
        if isinstance(value, list | tuple):
            return list(value)
        if isinstance(value, set | frozenset):
            return sorted(map(self._digest, value))
        if isinstance(value, dict):
            return list(value.items())
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if isinstance(value, types.ModuleType):
            return [value.__name__]
        if isinstance(value, types.FunctionType) and is_user_module(value.__module__):
            return self._function(value)
        if isinstance(value, type) and is_user_module(value.__module__):
            own = vars(value).items()
            members = {key: x for key, x in own if callable(x) or not key.startswith("__")}
            return [value.__name__, value.__bases__, members]
        if isinstance(value, types.FunctionType):  # a library's, which may wrap the user's
            return [value.__module__, value.__qualname__, getattr(value, "__wrapped__", None)]
        if isinstance(value, type):
            return [value.__module__, value.__qualname__]
        return _object_pieces(value)

    def _function(self, function: types.FunctionType) -> list[Any]:
        """Add each variable that the function uses as its own part, so a change can be named."""
        for name, read in references(function):
            self.add(f"{name!r}, which {function.__name__} uses", read())
        return [function.__code__, function.__defaults__, function.__kwdefaults__]


def _extra_pieces(value: Any) -> list[Any]:
    """Return the further parts that format 2 digests: masks, duplicate labels and attributes."""
    if isinstance(value, np.ma.MaskedArray):
        return [np.ma.getmaskarray(value)]
    if type(value).__module__.startswith("pandas") and hasattr(value, "to_dict"):
        repeated = not all(axis.is_unique for axis in value.axes)
        return [[axis.tolist() for axis in value.axes], value.to_numpy()] if repeated else []
    own = getattr(value, "__dict__", None)
    if isinstance(value, types.FunctionType) and is_user_module(value.__module__):
        attributes = {key: x for key, x in vars(value).items() if not key.startswith("__")}
        return [attributes] if attributes else []
    if isinstance(value, dict | list | tuple | set) and is_user_module(type(value).__module__):
        return [type(value), own]
    return []


def _object_pieces(value: Any) -> list[Any]:
    """Return the parts of any other object: by default, what pickling it would store."""
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget]
    if type(value).__module__.startswith(("pandas", "xarray")) and hasattr(value, "to_dict"):
        return [value.to_dict()]
    # Numba's dispatchers, decorated functions and PyMC simulators say what defines them.
    for attribute in "py_func", "__wrapped__", "fingerprint":
        if hasattr(type(value), attribute) or attribute in getattr(value, "__dict__", ()):
            return [getattr(value, attribute)]
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # an open file, a lock: nothing that defines the runs
        own = getattr(value, "__dict__", None) if is_user_module(type(value).__module__) else None
        return [type(value), own]
    if isinstance(reduced, str):
        return [reduced]
    return [type(value), *(list(x) if isinstance(x, Iterator) else x for x in reduced[1:])]
