"""The ``bayes-io`` command. Heavy imports wait until a command needs them."""

import argparse
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import bayes_io as bio
from bayes_io._files import check_writable
from bayes_io._version import __version__
from bayes_io.exceptions import BayesIOWarning, SimulationError
from bayes_io.forecast.commands import add_commands


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayes-io", description="Carry uncertainty about a simulation's inputs to its outputs."
    )
    parser.add_argument("--version", action="version", version=f"bayes-io {__version__}")
    parser.add_argument("--traceback", action="store_true", help="show errors in full")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    about = "run a study: a Python file that defines build_model() and simulator"
    run = commands.add_parser("run", help=about, description=about)
    run.set_defaults(handler=_run)
    add = run.add_argument
    add("file", help="the study; it may also define CONSTANTS, SCENARIOS and exact()")
    add("--draws", type=int, default=1000, metavar="N", help="in each chain (default: 1000)")
    add("--chains", type=int, default=4, metavar="N", help="(default: 4)")
    add("--replications", type=int, default=4, metavar="N", help="runs for each draw (default: 4)")
    add("--method", default="auto", choices=["auto", "exact", "mcmc", "prior", "importance"])
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="change a constant")
    add("--ci-prob", type=float, default=0.95, metavar="P", help="of the intervals (default: 0.95)")
    add("--seed", "--random-seed", type=int, metavar="N", help="makes the run repeatable")
    where = run.add_mutually_exclusive_group().add_argument
    where("--workers", type=int, metavar="N", help="processes to run on; -1 for every core")
    where("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    add("--checkpoint", metavar="FOLDER", help="keep finished runs here, and resume from them")
    add("--keep", default="all", choices=["all", "moments"], help="what to store of the runs")
    add("--output", "--save", "-o", metavar="FILE.nc", help="save the result as NetCDF")
    add("--report", metavar="FILE.html", help="write a report to share")

    about = "write a self-contained HTML report of a saved result"
    report = commands.add_parser("report", help=about, description=about)
    report.set_defaults(handler=_report)
    report.add_argument("file", help="a result saved as NetCDF")
    report.add_argument("--output", "-o", metavar="FILE.html", help="(default: beside the result)")

    add_commands(commands)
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

        def show(message: Any, category: type[Warning], *args: Any, **kwargs: Any) -> None:
            if not issubclass(category, BayesIOWarning):
                usual(message, category, *args, **kwargs)
            elif str(message) not in shown:
                shown.add(str(message))
                print(f"Note ({category.__name__}): {message}", file=sys.stderr)

        warnings.showwarning = show
        yield


def _check_outputs(source: str, *outputs: str | None) -> None:
    paths = [Path(source).resolve(), *(check_writable(path) for path in outputs if path)]
    if len(set(paths)) < len(paths):
        raise ValueError("The input and each output must be different files.")


def _run(args: argparse.Namespace) -> None:
    from bayes_io.reporting.text import describe
    from bayes_io.study import Study

    _check_outputs(args.file, args.output, args.report)
    study = Study.load(args.file, args.set)
    # A checkpoint holds runs, not draws, so resuming depends on making the same draws again.
    seed = 0 if args.seed is None and args.checkpoint else args.seed
    with ExitStack() as stack:
        stack.enter_context(_log_on_stderr())
        result = study.run(
            {"draws": args.draws, "chains": args.chains, "method": args.method},
            seed,
            replications=args.replications,
            workers=args.workers,
            executor=stack.enter_context(_connect(args.scheduler)) if args.scheduler else None,
            checkpoint=args.checkpoint,
            keep=args.keep,
            ci_prob=args.ci_prob,
        )
    if args.output:
        print(f"Saved {bio.save(result, args.output)}", file=sys.stderr)
    print(describe(result, study.exact() if args.method != "prior" else {}))
    if args.report:
        bio.report(result, args.report)
        print(f"Wrote {args.report}", file=sys.stderr)


def _report(args: argparse.Namespace) -> None:
    output = args.output or str(Path(args.file).with_suffix(".html"))
    _check_outputs(args.file, output)
    bio.report(bio.load(args.file), output)
    print(f"Wrote {output}")


@contextmanager
def _log_on_stderr() -> Iterator[None]:
    log, handler = logging.getLogger("bayes_io"), logging.StreamHandler()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask. Install bayes_io with its [dask] extra."
        ) from None
    return Client(address, timeout=15, set_as_default=False)
