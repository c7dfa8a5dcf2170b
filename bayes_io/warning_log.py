"""How warnings travel. Every one is given by ``warn``, and a ``WarningLog`` gathers them.

Inside ``with WarningLog() as log:`` warnings are held back, so that repeats are dropped, those
about several outputs become one, and ``log.store`` can keep them with a result. They are passed on
when the block ends. Outside any log, a warning goes straight to Python's ``warnings``.

A log must not enclose a call of the user's simulator, whose own warnings are not the result's.
"""

import json
import sys
import warnings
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
    warnings.warn(_filled(message, sizes), category, stacklevel=level)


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
