"""Describe the public interface, and find where it breaks the released one.

``make interface`` stores the description at a release. It has a line for each public name, with its
signature if it has one, and a line for each command, with its arguments, flags and choices. A
default of ``...`` is not pinned, and square brackets mark what a command does not require.
"""

import argparse
import ast
import importlib
import inspect
import pkgutil
import sys
from inspect import Parameter
from pathlib import Path

from bayes_io import cli

FILE = Path(__file__).parent / "data" / "released-interface.txt"
PACKAGES = [f"bayes_io{x}" for x in ("", ".inputs", ".simulators", ".batching", ".forecast")]
#: These were released, although no ``__all__`` lists them.
UNLISTED = ["bayes_io.__version__", "bayes_io.forecast.reading.read_history"]
_VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)


def describe():
    """Return the lines that describe the package as it is now."""
    names = [f"{x}.{name}" for x in PACKAGES for name in importlib.import_module(x).__all__]
    lines = []
    for name in sorted({*names, *UNLISTED}):
        try:
            lines.append(name + _signature(pkgutil.resolve_name(name)))
        except (ImportError, AttributeError):
            continue  # `breaches` reports it if it was released
    return [*lines, *_commands("bayes-io", cli.build_parser())]


def breaches(released, current):
    """Return a sentence for each way in which a use of ``released`` would fail or change."""
    current, problems = dict(map(_split, current)), []
    for name, old in map(_split, released):
        if name not in current:
            problems.append(f"{name} is gone")
        elif name.startswith("bayes-io"):
            problems += [f"{name}: {x}" for x in _command_breaches(old, current[name])]
        elif old and not current[name]:
            problems.append(f"{name} can no longer be called")
        elif old:
            problems += [f"{name}: {x}" for x in _call_breaches(old, current[name])]
    return problems


class _Unpinned:
    def __repr__(self):
        return "..."


def _signature(value):
    if not callable(value) or (isinstance(value, type) and issubclass(value, BaseException)):
        return ""
    parameters = [
        x.replace(annotation=x.empty, default=_pinned(x.default))
        for x in inspect.signature(value).parameters.values()
    ]
    return str(inspect.Signature(parameters))


def _pinned(default):
    """Return a default that can be written as a literal, and ``...`` for any other."""
    if default is Parameter.empty:
        return default
    try:
        ast.literal_eval(repr(default))
    except (ValueError, SyntaxError):
        return _Unpinned()
    return default


def _commands(name, parser):
    words, lines, position = [], [], 0
    for action in parser._actions:  # argparse has no public way to list them
        if isinstance(action, argparse._SubParsersAction):
            for command, subparser in action.choices.items():
                lines += _commands(f"{name} {command}", subparser)
            continue
        if not action.option_strings:
            position += 1
        for flag in action.option_strings or [f"ARGUMENT{position}"]:
            words.append(flag if action.required else f"[{flag}]")
            words += [f"[{flag}={choice}]" for choice in action.choices or ()]
    return [f"{name}: {' '.join(sorted(words))}", *lines]


def _split(line):
    """Return a line's name, and its signature or flags."""
    if line.startswith("bayes-io"):
        return line.split(": ", 1)
    name, bracket, rest = line.partition("(")
    return name, bracket + rest


def _parameters(signature):
    """Return parameters by name. The names of ``*args`` and ``**kwargs`` matter to no caller."""
    parameters = inspect.signature(eval(f"lambda {signature[1:-1]}: 0")).parameters.values()
    stars = dict(zip(_VARIADIC, ["*args", "**kwargs"], strict=True))
    return {stars.get(x.kind, x.name): x for x in parameters}


def _call_breaches(released, current):
    released, current = _parameters(released), _parameters(current)
    for position, (name, old) in enumerate(released.items()):
        if name not in current:
            yield f"{name} is gone"
            continue
        new = current[name]
        if new.kind not in (old.kind, Parameter.POSITIONAL_OR_KEYWORD):
            yield f"{name} is now {new.kind.description}"
        elif old.kind in _POSITIONAL and list(current).index(name) != position:
            yield f"{name} has moved"
        if old.default is not old.empty and new.default is new.empty:
            yield f"{name} is now required"
        elif old.default not in (..., old.empty) and new.default != old.default:
            yield f"{name} has another default"
    for name, new in current.items():
        if name not in released and new.kind not in _VARIADIC and new.default is new.empty:
            yield f"{name} is now required"


def _command_breaches(released, current):
    released, current = released.split(), current.split()
    accepted = {word.strip("[]") for word in current}
    for word in released:
        if word.strip("[]") not in accepted:
            yield f"{word.strip('[]')} is gone"
    for word in current:
        if not word.startswith("[") and word not in released:
            yield f"{word} is now required"


def main():
    current = describe()
    if problems := breaches(FILE.read_text(encoding="utf-8").splitlines(), current):
        sys.exit("\n".join(["Nothing was stored, since this breaks the last release:", *problems]))
    FILE.write_text("\n".join(current) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
