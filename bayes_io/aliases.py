"""Other spellings of an argument, so that a name which one function takes works in its siblings."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
T = TypeVar("T")

SYNONYMS = (("input", "inputs"), ("var_name", "var_names"), ("q", "quantiles", "probs"))
#: These arguments take one name. The other spellings take a list.
_SINGLE = ("input", "var_name")


def accepts_aliases(function: Callable[P, T]) -> Callable[P, T]:
    """Let each of a function's arguments in ``SYNONYMS`` be passed by any of its spellings."""
    signature = inspect.signature(function)
    own_names = {
        alias: name
        for group in SYNONYMS
        for name in group
        for alias in group
        if name in signature.parameters and alias not in signature.parameters
    }

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> T:
        for alias in own_names.keys() & kwargs.keys():
            name = own_names[alias]
            if name in kwargs or name in signature.bind_partial(*args).arguments:
                raise TypeError(f"{name} and {alias} are the same argument. Pass only one of them.")
            kwargs[name] = _converted(kwargs.pop(alias), name, function.__name__)
        return function(*args, **kwargs)

    return wrapper


def _converted(value: Any, name: str, function: str) -> Any:
    if value is None or name == "q":
        return value
    is_scalar = not isinstance(value, Mapping) and not np.ndim(value)
    if name not in _SINGLE:
        return [value] if is_scalar else value
    if is_scalar:
        return value
    if isinstance(value, Mapping) or len(value) != 1:
        raise ValueError(f"{function} takes one name as {name}, not {value!r}. Call it for each.")
    return next(iter(value))
