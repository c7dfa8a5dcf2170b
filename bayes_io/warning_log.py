"""How warnings travel. Every one is given by ``warn``, and a ``WarningLog`` gathers them.

Inside ``with WarningLog() as log:`` warnings are held back, so that repeats are dropped, those
about several outputs become one, and ``log.store`` can keep them with a result. They are passed on
when the block ends. Outside any log, a warning goes straight to Python's ``warnings``.

A log must not enclose a call of the user's simulator, whose own warnings are not the result's.

A notebook prints a warning once for each result. It is still given every time, so filters and
recorders see them all, and only the text of a repeat is left out.
"""

import json
import sys
import traceback
import warnings
import weakref
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING, Any, Self, TypeVar

from bayes_io import exceptions
from bayes_io.exceptions import BayesIOWarning
from bayes_io.options import listing

if TYPE_CHECKING:
    import xarray as xr

Category = type[BayesIOWarning]
Labelled = TypeVar("Labelled", "xr.Dataset", "xr.DataArray")

#: The attribute that stores warnings, as a JSON list of [category, message].
ATTRIBUTE = "warnings"
_PACKAGE = str(Path(__file__).parent / "_")[:-1]
_open_logs: ContextVar[tuple["WarningLog", ...]] = ContextVar("open_logs", default=())
#: Each warning that a notebook has printed, with the id of its cell and the count of that run.
Printed = dict[tuple[str, Category], tuple[str | None, int]]
#: By the id of a living result, or None for the result that is being made.
_printed: dict[int | None, Printed] = {}


def warn(message: str, category: Category, about: Collection[str] | None = None) -> None:
    """Give a warning. If ``about`` lists the outputs that it concerns, it needs at least one.

    With ``about`` the message is a template, in which ``{names}`` stands for those outputs. If
    ``about`` maps each to a number, ``{largest}`` stands for the largest.
    """
    if about is not None and not len(about):
        return
    sizes = about if isinstance(about, Mapping) else dict.fromkeys(about or (), 0.0)
    if logs := _open_logs.get():
        logs[-1].entries.setdefault((message, category), {}).update(sizes)
        return
    # Point at the user's line, however deep the library's calls go.
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    text = _filled(message, sizes)
    with _printing_once(text, category):
        warnings.warn(text, category, stacklevel=level)


@contextmanager
def _printing_once(text: str, category: Category) -> Iterator[None]:
    """In an IPython kernel, print this warning with no source line, and a repeat not at all.

    Python formats a warning only to print it, after the filters and never for a recorder.
    """
    shell: Any = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if not hasattr(shell, "kernel"):
        yield
        return
    printed, original = _printed_about(_result_being_read()), warnings.formatwarning
    cell = getattr(shell, "parent_header", {}).get("metadata", {}).get("cellId")

    def format_once(message: Any, *args: Any, **kwargs: Any) -> str:
        if str(message) != text:  # it is another thread's
            return original(message, *args, **kwargs)
        if printed is not _printed.get(None) and (text, category) in printed:
            first_cell, count = printed[text, category]
            was_erased = cell and cell == first_cell and count != shell.execution_count
            if not was_erased and not _is_always_shown(text, category):
                return ""
        printed[text, category] = cell, shell.execution_count
        return f"{category.__name__}: {text}\n"

    warnings.formatwarning = format_once
    try:
        yield
    finally:
        warnings.formatwarning = original


def _is_always_shown(text: str, category: Category) -> bool:
    for action, pattern, kind, module, _ in warnings.filters:
        if not module and issubclass(category, kind) and (not pattern or pattern.match(text)):
            return action in ("always", "all")
    return False


def _result_being_read() -> Any:
    """Return the argument ``result`` of the library's outermost call that has one, or None."""
    result = None
    for frame, _ in traceback.walk_stack(sys._getframe()):
        code = frame.f_code
        if (
            code.co_filename.startswith(_PACKAGE)
            and "result" in code.co_varnames[: code.co_argcount]
        ):
            result = frame.f_locals.get("result")
    return result


def _printed_about(result: Any) -> Printed:
    key = None if result is None else id(result)
    if key is not None and key not in _printed:
        try:
            weakref.finalize(result, _printed.pop, key, None)
        except TypeError:  # its id could pass unnoticed to another object
            return {}
    return _printed.setdefault(key, {})


def claim_printed(result: Any) -> None:
    """Count the warnings that were printed while a result was made as being about it."""
    if printed := _printed.pop(None, None):
        _printed_about(result).update(printed)


@contextmanager
def on_failure(what: str, consequence: str, category: Category) -> Iterator[None]:
    """Turn an error in a step of the analysis into a warning, so that the runs are not lost."""
    try:
        yield
    except BayesIOWarning:  # the user has asked for warnings to be errors
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).rstrip('.'):.200}"
        warn(f"{what} failed ({cause}). {consequence}", category)


def warn_stored(group: Any) -> None:
    """Give again the warnings that are stored with an xarray object, which may be None."""
    for name, message in json.loads(getattr(group, "attrs", {}).get(ATTRIBUTE, "[]")):
        warn(message, getattr(exceptions, name, BayesIOWarning))  # a later release may add classes


class WarningLog:
    """Gathers warnings, and at the end passes on those in the categories ``show``.

    Iterating gives each (message, category), in the order in which they first came.
    """

    def __init__(self, show: Category | tuple[Category, ...] = BayesIOWarning) -> None:
        self.show = show
        self.entries: dict[tuple[str, Category], dict[str, float]] = {}

    def __enter__(self) -> Self:
        _open_logs.set((*_open_logs.get(), self))
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        _open_logs.set(_open_logs.get()[:-1])
        for message, category in self:
            if error is None and issubclass(category, self.show):
                warn(message, category)

    def __iter__(self) -> Iterator[tuple[str, Category]]:
        filled = ((_filled(text, about), kind) for (text, kind), about in self.entries.items())
        return iter(dict.fromkeys(filled))

    def store(self, group: Labelled) -> Labelled:
        """Add the warnings to those stored with an xarray object, in place, and return it."""
        pairs = json.loads(group.attrs.get(ATTRIBUTE, "[]"))
        pairs += [x for text, kind in self if (x := [kind.__name__, text]) not in pairs]
        if pairs:
            group.attrs[ATTRIBUTE] = json.dumps(pairs)
        return group


def _filled(message: str, about: Mapping[str, float]) -> str:
    if not about:
        return message
    return message.format(names=listing(about, 5), largest=max(about.values()))
