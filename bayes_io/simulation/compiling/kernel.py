"""The compiled versions of one simulator. Those of the built-in ones are kept on disk."""

import functools
import hashlib
import inspect
import threading
import types
from pathlib import Path
from typing import Any

import numba
import numpy as np

from bayes_io.simulation.compiling.frozen import Frozen, refresh

_PACKAGE = Path(__file__).parents[2]
_OPTIONS = {"nogil": True, "boundscheck": True, "forceinline": True}


class CompiledSimulator:
    def __init__(self, function: Any) -> None:
        self.function, self.signature = function, inspect.signature(function)
        self.frozen = Frozen(function)
        refresh(self.frozen.helpers)
        self.built_in = Path(function.__code__.co_filename).parent == _PACKAGE / "simulators"
        #: For other compiled functions to call. It returns what the function says.
        self.nested = numba.njit(function, **_OPTIONS)
        self._loops: dict[str, Any] = {}
        self._lock = threading.Lock()

    @functools.cached_property
    def names(self) -> list[str]:
        """If there are any, ``flat`` returns a tuple of these outputs, and not a dict."""
        from bayes_io.simulation.compiling.numba_internals import output_names

        return output_names(self.function)

    @functools.cached_property
    def flat(self) -> Any:
        from bayes_io.simulation.compiling.numba_internals import TupleCompiler

        return self._compiled(self.function, "", pipeline_class=TupleCompiler, **_OPTIONS)

    def loop(self, source: str, namespace: dict[str, Any]) -> Any:
        """The function ``loop`` of ``source``, in which ``simulator`` is ``flat``."""
        with self._lock:
            if source not in self._loops:
                own = {"simulator": self.flat, "__name__": self.function.__module__, **namespace}
                # Numba keeps a cache beside the file that it takes a function to be from.
                file = self.function.__code__.co_filename if self.built_in else "<loop>"
                exec(compile(source, file, "exec"), own)
                self._loops[source] = self._compiled(own["loop"], source, nogil=True)
            return self._loops[source]

    def _compiled(self, function: Any, source: str, **options: Any) -> Any:
        if self.built_in:
            # The cache goes by name, and would not notice a change in another file.
            key = hashlib.sha256(f"{source}{_package_stamp()}".encode()).hexdigest()[:12]
            parts = function.__code__, function.__globals__, None, function.__defaults__
            function = types.FunctionType(*parts)
            function.__qualname__ = f"{self.function.__name__}_{key}"
        return numba.njit(function, cache=self.built_in, **options)

    def arguments(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        """Every argument in order, with defaults filled in and sequences made arrays."""
        bound = self.signature.bind(*args, **kwargs)
        bound.apply_defaults()
        return {
            name: np.asarray(value)
            if isinstance(value, list) or hasattr(value, "to_numpy")
            else value
            for name, value in bound.arguments.items()
        }

    def call(self, *values: Any) -> Any:
        names, returned = self.names, self.flat(*values)
        return dict(zip(names, returned, strict=True)) if names else returned


@functools.cache
def _package_stamp() -> str:
    digest = hashlib.sha256()
    for folder in "simulation", "simulators", "stats":
        for file in sorted((_PACKAGE / folder).glob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()
