"""Writing a file so that a failure leaves the earlier one intact."""

import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> Path:
    """Refuse a path that cannot be written. Call it before long work as well."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"Cannot write {path}: its folder is read-only.")
    return target


def check_targets(source: PathLike, *targets: PathLike | None) -> None:
    """Refuse outputs that cannot be written, or that would overwrite the input or each other."""
    given, named = Path(source).expanduser(), [target for target in targets if target]
    paths = [check_writable(target) for target in named]
    for target, path in zip(named, paths, strict=True):
        if path.exists() and given.exists() and path.samefile(given):
            raise ValueError(f"{target} is the input file. Use different files for the outputs.")
    if len(set(paths)) < len(paths):
        raise ValueError("Two outputs name the same file. Give each its own.")


@contextmanager
def errors_deferred() -> Iterator[Callable[[], AbstractContextManager[None]]]:
    """Yield a guard for writing a file. Its error is raised only once the rest has been done."""
    errors: list[Exception] = []

    @contextmanager
    def attempt() -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, MemoryError) as error:
            errors.append(error)

    with attempt():
        yield attempt
    if len(errors) > 1:
        raise OSError("; ".join(map(str, errors))) from errors[0]
    if errors:
        raise errors[0]


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that replaces ``path`` once it is complete."""
    target = check_writable(path)
    partial = target.with_name(f".partial-{uuid.uuid4().hex}{target.suffix}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)
