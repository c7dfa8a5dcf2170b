"""Finding the globals, closure variables and module attributes that a user's function names."""

import dis
import functools
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator
from typing import Any

_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
#: A name as written, and a way to read its value now.
Reference = tuple[str, Callable[[], Any]]


def is_user_module(module_name: str | None) -> bool:
    """Whether a module is the user's own, rather than Python's, ours or an installed package's."""
    name = module_name or ""
    if name.partition(".")[0] in (*sys.stdlib_module_names, "bayes_io") and name != "__main__":
        return False
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return name == "__main__" or not (file.startswith(_INSTALLED) or "-packages" in file)


def references(function: Any) -> Iterator[Reference]:
    """Yield the variables that a function uses, and the attributes it uses of user modules."""
    instructions = [i for code in _codes(function.__code__) for i in dis.get_instructions(code)]
    used = {i.argval for i in instructions if i.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    named = _in(function.__globals__, sorted(used))
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        if cell != types.CellType():  # assigned by now
            named[name] = functools.partial(getattr, cell, "cell_contents")
    return _through_modules(named, names_in(function))


def names_in(function: Any) -> list[str]:
    """Return the global and attribute names that appear in a function, or in one nested in it."""
    return sorted({name for code in _codes(function.__code__) for name in code.co_names})


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _in(namespace: dict[str, Any], names: list[str], prefix: str = "") -> dict[str, Any]:
    return {prefix + x: functools.partial(namespace.get, x) for x in names if x in namespace}


def _through_modules(named: dict[str, Any], attributes: list[str]) -> Iterator[Reference]:
    for name, read in named.items():
        yield name, read
        value = read()
        is_users = isinstance(value, types.ModuleType) and is_user_module(value.__name__)
        if is_users and name.count(".") < 4:
            yield from _through_modules(_in(vars(value), attributes, f"{name}."), attributes)
