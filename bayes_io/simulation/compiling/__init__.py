"""Running a ``@compiled`` simulator with Numba."""
