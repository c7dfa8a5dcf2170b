"""The decorators that tell ``simulate`` how to call a simulator."""

import functools
import threading
from collections.abc import Callable
from typing import Any

_replacing_kernel = threading.Lock()


class Vectorized:
    """A simulator that takes many runs in one call. Calling it calls the function."""

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise TypeError(f"Expected a function to decorate, not {function!r}.")
        functools.update_wrapper(self, function, updated=())
        self.function = function

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)


class Compiled:
    """A simulator compiled by Numba on first use. Other compiled functions can call it."""

    #: Takes the arguments of a call from Python, and may warn, as compiled code cannot.
    before_call: Callable[..., None] | None = None

    def __init__(self, function: Callable[..., Any]) -> None:
        function = getattr(function, "py_func", function)
        if not hasattr(function, "__code__") or hasattr(function, "__self__"):
            raise TypeError(f"Only a plain function can be compiled, not {function!r}.")
        functools.update_wrapper(self, function, updated=())
        self.py_func = function
        self._kernel: Any = None

    @property
    def kernel(self) -> Any:
        """The compiled code, rebuilt whenever a global that it depends on has changed.

        Threads that ask at the same time must all get the same one, or each would compile its own.
        The lock is not held while building: that can wait for Numba's compiler, which in turn asks
        for the kernels of the simulators that it finds called.
        """
        current = self._kernel
        if current is None or current.frozen.has_changed():
            from bayes_io.simulation.compiling.kernel import CompiledSimulator

            rebuilt = CompiledSimulator(self.py_func)
            with _replacing_kernel:
                if self._kernel is current:
                    self._kernel = rebuilt
        return self._kernel

    @property
    def _numba_type_(self) -> Any:
        return self.kernel.nested._numba_type_

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        from bayes_io.simulation.compiling.jit import call_compiled

        if self.before_call:
            self.before_call(*args, **kwargs)
        return call_compiled(self.kernel, *args, **kwargs)

    def __reduce__(self) -> str | tuple[type, tuple[Any]]:
        if self.py_func.__module__.startswith("bayes_io."):
            return self.py_func.__qualname__
        # The function's own name now leads to this object, so cloudpickle sends it by value.
        return Compiled, (self.py_func,)


def vectorized(function: Callable[..., Any]) -> Vectorized:
    """Mark a simulator as taking many runs in one call.

    Each drawn parameter arrives with runs on its first axis; constants arrive as they are. Each
    output must have runs on its first axis too. Draw random numbers for every run: a single
    number shared by the runs of a call would make them dependent.

    Parameters
    ----------
    function : callable
        ``function(rng, ...)``.

    See Also
    --------
    compiled : Speed up a simulator that is written for one run.
    simulate : Run a simulator on every draw.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> @bio.vectorized
    ... def orders(rng, rate, horizon):
    ...     return rng.poisson(rate * horizon)
    >>> draws = {"rate": np.random.default_rng(1).gamma(20, 0.1, size=(4, 500))}
    >>> result = bio.simulate(orders, draws, constants={"horizon": 15}, random_seed=1)
    >>> result.predictions["orders"].shape
    (4, 500, 2)
    """
    return Vectorized(function)


def compiled(function: Callable[..., Any]) -> Compiled:
    """Compile a plain simulator with Numba, to run on all cores without the GIL.

    The function is written for one run, in the Python and NumPy that Numba supports, and takes all
    its random numbers from ``rng``. It may call ``numba.njit`` functions and other compiled
    simulators. Array indices are checked.

    Parameters
    ----------
    function : callable
        ``function(rng, ...)``.

    See Also
    --------
    vectorized : Speed up a simulator with NumPy operations on many runs.
    simulate : Run a simulator on every draw.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> @bio.compiled
    ... def first_gap(rng, rate):
    ...     gap = rng.exponential(1 / rate)
    ...     return {"gap": gap, "long": gap > 1}
    >>> draws = {"rate": np.random.default_rng(1).gamma(20, 0.1, size=(4, 500))}
    >>> list(bio.simulate(first_gap, draws, random_seed=1).predictions.data_vars)
    ['gap', 'long']
    """
    return Compiled(function)
