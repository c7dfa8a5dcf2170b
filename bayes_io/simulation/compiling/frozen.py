"""Numba takes a function's globals as constants. This tells when they have changed since."""

import inspect
from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from bayes_io.simulation.references import is_users, references

#: Numba copies an array up to this many bytes, and reads a larger one where it lies.
_COPIED = 10**6


class Frozen:
    """What a function names, and its compiled helpers do, as it stands now."""

    def __init__(self, function: Any) -> None:
        self.seen: list[tuple[Callable[[], Any], Any, Any]] = []
        #: The ``numba.njit`` functions among them, each after those that it calls.
        self.helpers: list[Any] = []
        self._follow(function, set())

    def _follow(self, function: Any, visited: set[Any]) -> None:
        if function in visited or not is_users(function.__module__):
            return
        visited.add(function)
        for _, read in references(function):
            value = read()
            if inspect.ismodule(value) and value.__name__ == "bayes_io":
                _load_lazy_names(value)
            self.seen.append((read, value, _contents(value)))
            if inner := getattr(value, "__dict__", {}).get("py_func"):
                self._follow(inner, visited)
                if hasattr(value, "recompile") and is_users(inner.__module__):
                    self.helpers.append(value)

    def has_changed(self) -> bool:
        return any(
            read() is not value or (contents and _contents(value) != contents)
            for read, value, contents in self.seen
        )


def _load_lazy_names(package: Any) -> None:
    """Numba looks only in a module's own dict, which lacks ``bio.rvs`` until its first use."""
    for name in "rvs", "simulators":
        setattr(package, name, getattr(package, name))


def _contents(value: Any) -> Any:
    """Of what can change in place."""
    if isinstance(value, np.ndarray) and (value.nbytes <= _COPIED or not value.flags.forc):
        return value.tobytes()
    return [x for x in map(_contents, value) if x] if isinstance(value, tuple) else None


_compiled_with: WeakKeyDictionary[Any, Frozen] = WeakKeyDictionary()


def refresh(helpers: list[Any]) -> None:
    """Compile again each helper that may have been compiled with other values."""
    for helper in helpers:
        known = _compiled_with.get(helper)
        if known is None or known.has_changed():
            _compiled_with[helper] = now = Frozen(helper.py_func)
            data = any(not callable(x) and not inspect.ismodule(x) for _, x, _ in now.seen)
            if helper.overloads and (known or data):
                helper.recompile()
