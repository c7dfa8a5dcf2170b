"""The ``bayes-io`` command.

`run`, `tables`, `report` and `catalogue` define the flags and import nothing heavy, so that
``--help`` is fast. `study` and `forecasting` are imported only when a command needs them.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from bayes_io.cli import catalogue, report, run, tables
from bayes_io.exceptions import BayesIOWarning, SimulationError
from bayes_io.version import __version__


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayes-io", description="Carry uncertainty about a simulation's inputs to its outputs."
    )
    parser.add_argument("--version", action="version", version=f"bayes-io {__version__}")
    parser.add_argument("--traceback", action="store_true", help="show errors in full")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in run, tables, report, catalogue:
        command.add_command(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    args = build_parser().parse_args(argv)
    try:
        with _notes_on_stderr():
            args.handler(args)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except (ValueError, TypeError, OSError, MemoryError, SimulationError) as error:
        if args.traceback:
            raise
        print(f"bayes-io: error: {error}", file=sys.stderr)
        return 1
    return 0


@contextmanager
def _notes_on_stderr() -> Iterator[None]:
    """Print each of the library's warnings once, as a plain note."""
    shown: set[str] = set()
    with warnings.catch_warnings(action="always", category=BayesIOWarning):
        usual = warnings.showwarning
        # ArviZ 0.23 announces its successor on import, which is no news about the user's study.
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)

        def show(message: Any, category: type[Warning], *args: Any, **kwargs: Any) -> None:
            if not issubclass(category, BayesIOWarning):
                usual(message, category, *args, **kwargs)
            elif str(message) not in shown:
                shown.add(str(message))
                print(f"Note ({category.__name__}): {message}", file=sys.stderr)

        warnings.showwarning = show
        yield
