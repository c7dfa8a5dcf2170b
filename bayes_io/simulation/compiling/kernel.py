"""The compiled versions of one simulator. Those of the built-in simulators are cached on disk."""

import functools
import hashlib
import inspect
import types
from pathlib import Path
from typing import Any

import numba
import numpy as np

from bayes_io.simulation.compiling.frozen import FrozenGlobals, refresh

_PACKAGE = Path(__file__).parents[2]
#: The folders that hold every function that is compiled into a built-in simulator.
_SOURCE_FOLDERS = "simulation", "simulators", "stats/posteriors"
_OPTIONS = {"nogil": True, "boundscheck": True, "forceinline": True}


class CompiledSimulator:
    def __init__(self, function: Any) -> None:
        self.function, self.signature = function, inspect.signature(function)
        self.frozen = FrozenGlobals(function)
        refresh(self.frozen.helpers)
        self.built_in = Path(function.__code__.co_filename).parent == _PACKAGE / "simulators"
        #: The version for other compiled functions to call, whose return value is unchanged.
        self.nested = numba.njit(function, **_OPTIONS)
        self._dispatchers: dict[str, Any] = {}

    @functools.cached_property
    def names(self) -> list[str]:
        """The keys of the dict that the simulator returns, or none if it returns anything else."""
        from bayes_io.simulation.compiling.numba_internals import output_names

        return output_names(self.function)

    @functools.cached_property
    def flat(self) -> Any:
        """The compiled simulator, which returns a tuple in place of a dict with ``names``."""
        from bayes_io.simulation.compiling.numba_internals import TupleCompiler

        return self._dispatcher(self.function, "", pipeline_class=TupleCompiler, **_OPTIONS)

    def loop(self, source: str, namespace: dict[str, Any]) -> Any:
        """Compile the function ``loop`` in ``source``, where ``simulator`` stands for ``flat``."""
        if source in self._dispatchers:
            return self._dispatchers[source]
        namespace = {"simulator": self.flat, "__name__": self.function.__module__, **namespace}
        # Numba keeps its cache beside the file that a function's code claims to come from.
        file = self.function.__code__.co_filename if self.built_in else "<loop>"
        exec(compile(source, file, "exec"), namespace)
        return self._dispatcher(namespace["loop"], source, nogil=True)

    def _dispatcher(self, function: Any, source: str, **options: Any) -> Any:
        """Wrap a function for Numba to compile when called. Racing threads get the same wrapper."""
        if self.built_in:
            # Numba's cache is keyed by the function's name, and watches only its own file.
            key = hashlib.sha256(f"{source}{_source_digest()}".encode()).hexdigest()[:12]
            parts = function.__code__, function.__globals__, None, function.__defaults__
            function = types.FunctionType(*parts)
            function.__qualname__ = f"{self.function.__name__}_{key}"
        dispatcher = numba.njit(function, cache=self.built_in, **options)
        return self._dispatchers.setdefault(source, dispatcher)

    def arguments(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        """Return every argument in order, with defaults filled in and sequences made arrays."""
        bound = self.signature.bind(*args, **kwargs)
        bound.apply_defaults()
        return {
            name: np.asarray(x) if isinstance(x, list) or hasattr(x, "to_numpy") else x
            for name, x in bound.arguments.items()
        }

    def call(self, *values: Any) -> Any:
        names, returned = self.names, self.flat(*values)
        return dict(zip(names, returned, strict=True)) if names else returned


@functools.cache
def _source_digest() -> str:
    files = sorted(file for folder in _SOURCE_FOLDERS for file in (_PACKAGE / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
