"""The path of a report, which a notebook shows as the report itself."""

import html
from functools import partial
from pathlib import Path
from typing import Any


class _ReportPath(type(Path())):  # type: ignore[misc]  # Path takes subclasses from Python 3.12
    """A path that can be given attributes, and is otherwise a plain one."""

    def __repr__(self) -> str:
        return repr(Path(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return Path, self.parts


def shown_inline(path: Path) -> Path:
    """Only the path that is returned shows the page, and none that is derived from it."""
    report = _ReportPath(path)
    report._repr_html_ = partial(_iframe, path.absolute())
    return report


def _iframe(path: Path) -> str | None:
    """The sandbox lets the table's search run, and keeps the page from reaching the notebook."""
    try:
        page = path.read_text(encoding="utf-8")
    except OSError:  # the file has been moved or deleted, so only its path is shown
        return None
    return (
        f'<iframe sandbox="allow-scripts" title="{html.escape(path.name)}" width="100%" '
        f'height="720" style="border: 0" srcdoc="{html.escape(page)}"></iframe>'
    )
