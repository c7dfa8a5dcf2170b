"""Detecting changes to the globals of a compiled function.

Numba freezes a function's globals as constants when it compiles. A user who then changes one, as in
a notebook, would silently get results from the old value.
"""

import inspect
from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from bayes_io.simulation.references import is_user_module, names_in, references

#: Numba copies an array up to this many bytes, and refers to a larger one in place.
_COPIED = 10**6


class FrozenGlobals:
    """A snapshot of the globals that a function uses, and that its compiled helpers use."""

    def __init__(self, function: Any) -> None:
        self.seen: list[tuple[Callable[[], Any], Any, Any]] = []
        #: The ``numba.njit`` functions among them, each after those that it calls.
        self.helpers: list[Any] = []
        self._follow(function, set())

    def _follow(self, function: Any, visited: set[Any]) -> None:
        if function in visited or not is_user_module(function.__module__):
            return
        visited.add(function)
        for _, read in references(function):
            value = read()
            if inspect.ismodule(value) and value.__name__ == "bayes_io":
                _load_lazy_names(value, function)
            self.seen.append((read, value, _contents(value)))
            if inner := getattr(value, "__dict__", {}).get("py_func"):
                self._follow(inner, visited)
                if hasattr(value, "recompile") and is_user_module(inner.__module__):
                    self.helpers.append(value)

    def has_changed(self) -> bool:
        return any(
            read() is not value or (contents and _contents(value) != contents)
            for read, value, contents in self.seen
        )


def _load_lazy_names(package: Any, function: Any) -> None:
    """Load the public names, such as ``bio.rvs``, that the function uses.

    Numba looks only in a module's own dict, which lacks a lazy name until it is first used.
    """
    for name in set(names_in(function)) & set(package.__all__):
        setattr(package, name, getattr(package, name))


def _contents(value: Any) -> Any:
    """Return the bytes of the arrays that Numba copies, so as to notice changes in place."""
    if isinstance(value, np.ndarray) and (value.nbytes <= _COPIED or not value.flags.forc):
        return value.tobytes()
    return [x for x in map(_contents, value) if x] if isinstance(value, tuple) else None


_compiled_with: WeakKeyDictionary[Any, FrozenGlobals] = WeakKeyDictionary()


def refresh(helpers: list[Any]) -> None:
    """Recompile each helper that may have been compiled with other values of its globals."""
    for helper in helpers:
        known = _compiled_with.get(helper)
        if known is None or known.has_changed():
            _compiled_with[helper] = now = FrozenGlobals(helper.py_func)
            data = any(not callable(x) and not inspect.ismodule(x) for _, x, _ in now.seen)
            if helper.overloads and (known or data):
                helper.recompile()
