"""``bayes-io run``: a study from its model to its summary."""

import argparse
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import bayes_io as bio
from bayes_io.cli import report
from bayes_io.files import check_targets, errors_deferred


def add_command(commands: "argparse._SubParsersAction[Any]") -> None:
    about = "run a study: a Python file that defines build_model() and simulator"
    run = commands.add_parser("run", help=about, description=about)
    run.set_defaults(handler=_run)
    add = run.add_argument
    add("file", help="the study; it may also define SCENARIOS, SEARCH, LABELS and more")
    add_sampling_flags(run)
    add("--replications", type=int, metavar="N", help="runs for each draw (default: 4)")
    add("--budget", type=int, metavar="N", help="make only N runs of each scenario, and emulate")
    add("--optimize", action="store_true", help="run the file's SEARCH, with --budget runs in all")
    where = run.add_mutually_exclusive_group().add_argument
    where("--workers", type=int, metavar="N", help="processes to run on; -1 for every core")
    where("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    add("--checkpoint", metavar="FOLDER", help="keep finished runs here, and resume from them")
    add("--keep", default="all", choices=["all", "moments"], help="what to store of the runs")
    add("--no-self-check", action="store_true", help="do not make a few runs again to compare")
    add_result_flags(run)


def add_sampling_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--draws", type=int, default=1000, metavar="N", help="in each chain (default: 1000)")
    add("--chains", type=int, default=4, metavar="N", help="(default: 4)")
    add("--method", default="auto", choices=["auto", "exact", "mcmc", "prior", "importance"])
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="change a constant")
    add("--seed", "--random-seed", type=int, metavar="N", help="makes the run repeatable")


def sampling(args: argparse.Namespace) -> dict[str, Any]:
    return {"draws": args.draws, "chains": args.chains, "method": args.method}


def add_result_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--ci-prob", type=float, default=0.95, metavar="P", help="of the intervals (default: 0.95)")
    add("--output", "--save", "-o", metavar="FILE.nc", help="save the result as NetCDF")
    add("--report", metavar="FILE.html", help="write a report to share")
    report.add_flags(parser)


def deliver(
    result: Any, args: argparse.Namespace, wanted: dict[str, Any], words: Callable[[], str]
) -> None:
    """Save the result first, so that no later error loses it. Then print it, and report it."""
    with errors_deferred() as attempt:
        if args.output:
            with attempt():
                print(f"Saved {bio.save(result, args.output)}", file=sys.stderr)
        print(words())
        if args.report:
            bio.report(result, args.report, **wanted)
            print(f"Wrote {args.report}", file=sys.stderr)


def _run(args: argparse.Namespace) -> None:
    from bayes_io.cli.study import Study
    from bayes_io.reporting.text.terminal import describe, describe_choice

    check_targets(args.file, args.output, args.report)
    if args.optimize and (args.replications is not None or args.keep != "all"):
        raise ValueError("--optimize sets its own replications, and keeps every run.")
    wanted = report.options(args)
    size: dict[str, Any] = {} if args.budget is None else {"budget": args.budget}
    if not args.optimize:
        size = {"keep": args.keep, **(size or {"replications": 4})}
    if args.replications is not None:
        size["replications"] = args.replications
    study = Study(args.file, args.set)
    # A checkpoint holds runs, not draws, so resuming depends on making the same draws again.
    seed = 0 if args.seed is None and args.checkpoint else args.seed
    with ExitStack() as stack:
        stack.enter_context(log_on_stderr())
        result = study.run(
            sampling(args),
            seed,
            wanted,
            workers=args.workers,
            executor=stack.enter_context(_connect(args.scheduler)) if args.scheduler else None,
            checkpoint=args.checkpoint,
            search=args.optimize,
            self_check=not args.no_self_check,
            ci_prob=args.ci_prob,
            **size,
        )

    def words() -> str:
        if args.optimize:
            return f"{describe(result, {})}\n\n{describe_choice(result)}"
        return describe(result, study.exact() if args.method != "prior" else {})

    deliver(result, args, wanted, words)


@contextmanager
def log_on_stderr() -> Iterator[None]:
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
        message = "--scheduler needs Dask. Install bayes_io with its [dask] extra."
        raise ValueError(message) from None
    return Client(address, timeout=15, set_as_default=False)
