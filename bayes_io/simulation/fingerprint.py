"""Digests of a simulator and of what it depends on, the same in every process.

The user's own code is followed through the functions, classes, globals and closures that it
names. Code from an installed package counts by its name only. Files and environment variables
that a simulator reads are out of sight.
"""

import dis
import functools
import hashlib
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))


def _is_users(module_name: str | None) -> bool:
    name = module_name or ""
    if name.partition(".")[0] in (*sys.stdlib_module_names, "bayes_io") and name != "__main__":
        return False
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return name == "__main__" or not (file.startswith(_INSTALLED) or "-packages" in file)


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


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
        self._open.add(id(value))
        digest = hashlib.sha256(type(value).__name__.encode())
        for piece in self._pieces(value):
            digest.update(piece if isinstance(piece, memoryview) else self._digest(piece).encode())
        self._open.remove(id(value))
        if isinstance(value, types.FunctionType | type):
            self._code[id(value)] = value, digest.hexdigest()
        return digest.hexdigest()

    def _pieces(self, value: Any) -> list[Any]:
        if isinstance(value, np.ndarray | np.generic):
            if value.dtype.hasobject:
                return [value.tolist()]
            return [
                value.dtype.str,
                value.shape,
                np.ascontiguousarray(value).reshape(-1).view(np.uint8).data,
            ]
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
        if isinstance(value, types.FunctionType) and _is_users(value.__module__):
            return self._function(value)
        if isinstance(value, type) and _is_users(value.__module__):
            members = {
                k: v
                for k, v in vars(value).items()
                if not k.startswith("_") or callable(v) or k[1] != "_"
            }
            return [value.__name__, value.__bases__, members]
        if isinstance(
            value, types.FunctionType
        ):  # a library's wrapper may hold the user's function
            return [value.__module__, value.__qualname__, getattr(value, "__wrapped__", None)]
        if isinstance(value, type):
            return [value.__module__, value.__qualname__]
        return _object_pieces(value)

    def _function(self, function: types.FunctionType) -> list[Any]:
        """What the function refers to goes in parts of its own, so that a change can be named."""
        instructions = [i for code in _codes(function.__code__) for i in dis.get_instructions(code)]
        used = {i.argval for i in instructions if i.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        named = {
            name: function.__globals__[name]
            for name in sorted(used)
            if name in function.__globals__
        }
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            try:
                named[name] = cell.cell_contents
            except ValueError:  # not yet assigned
                continue
        attributes = sorted({name for code in _codes(function.__code__) for name in code.co_names})
        self._add_named(named, attributes, function.__name__)
        return [function.__code__, function.__defaults__, function.__kwdefaults__]

    def _add_named(self, named: Mapping[str, Any], attributes: list[str], user: str) -> None:
        for name, value in named.items():
            self.add(f"{name!r}, which {user} uses", value)
            if (
                isinstance(value, types.ModuleType)
                and _is_users(value.__name__)
                and name.count(".") < 4
            ):
                members = {f"{name}.{a}": vars(value)[a] for a in attributes if a in vars(value)}
                self._add_named(members, attributes, user)


def _object_pieces(value: Any) -> list[Any]:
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
        return [
            type(value),
            getattr(value, "__dict__", None) if _is_users(type(value).__module__) else None,
        ]
    if isinstance(reduced, str):
        return [reduced]
    return [
        type(value),
        *(list(part) if isinstance(part, Iterator) else part for part in reduced[1:]),
    ]
