"""The globals, closure variables and module attributes that a function of the user's names."""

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


def is_users(module_name: str | None) -> bool:
    name = module_name or ""
    if name.partition(".")[0] in (*sys.stdlib_module_names, "bayes_io") and name != "__main__":
        return False
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return name == "__main__" or not (file.startswith(_INSTALLED) or "-packages" in file)


def references(function: Any) -> Iterator[Reference]:
    codes = list(_codes(function.__code__))
    instructions = [i for code in codes for i in dis.get_instructions(code)]
    used = {i.argval for i in instructions if i.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    named = _in(function.__globals__, sorted(used))
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        if cell != types.CellType():  # assigned by now
            named[name] = functools.partial(getattr, cell, "cell_contents")
    return _through_modules(named, sorted({name for code in codes for name in code.co_names}))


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
        if isinstance(value, types.ModuleType) and is_users(value.__name__) and name.count(".") < 4:
            yield from _through_modules(_in(vars(value), attributes, f"{name}."), attributes)
