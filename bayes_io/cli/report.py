"""``bayes-io report``: the HTML report of a saved result."""

import argparse
import re
from pathlib import Path
from typing import Any

import bayes_io as bio
from bayes_io.cli.catalogue import probability
from bayes_io.files import check_targets


def add_command(commands: "argparse._SubParsersAction[Any]") -> None:
    about = "write a self-contained HTML report of a saved result"
    report = commands.add_parser("report", help=about, description=about)
    report.set_defaults(handler=_report)
    report.add_argument("file", help="a result saved as NetCDF")
    report.add_argument("--output", "-o", metavar="FILE.html", help="(default: beside the result)")
    level = "the level of the intervals (default: the result's own)"
    report.add_argument("--ci-prob", type=probability, metavar="P", help=level)
    add_flags(report)


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what the report says").add_argument
    outputs = "report only these outputs, the main one first"
    add("--var-names", nargs="+", action="extend", metavar="OUTPUT", help=outputs)
    add("--goal", metavar="[OUTPUT=]min|max", type=_goal, help="choose the best scenario")
    bound = "such as 'wait<=5', on an output's expectation; may be repeated"
    add("--subject-to", action="append", type=_bound, metavar="BOUND", help=bound)
    level = "choose by this quantile of the outcome, such as 0.9 or P90, and not by its mean"
    add("--quantile", type=_level, metavar="LEVEL", help=level)
    add("--baseline", metavar="SCENARIO", help="measure changes from this (default: the first)")
    pairs: dict[str, Any] = {"nargs": "+", "action": "extend", "type": _pair}
    add("--at", **pairs, metavar="DIM=LABEL", help="the element of an array to choose at")
    add("--percentiles", nargs="+", action="extend", metavar="P", help="such as 50 80")
    add("--labels", "--label", **pairs, metavar="NAME=TEXT", help="such as 'cost=total cost'")
    add("--units", "--unit", **pairs, metavar="NAME=UNIT", help="such as cost=£ or wait=minutes")
    add("--title", metavar="TEXT")


def options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments of ``report`` for the flags that were given."""
    if args.subject_to and not args.goal:
        raise ValueError("--subject-to bounds a choice. Give --goal as well.")
    if args.quantile and not args.goal:
        raise ValueError("--quantile is what a choice goes by. Give --goal too, or --percentiles.")
    ends: dict[str, list[float | None]] = {}
    for name, side, value in args.subject_to or ():
        ends.setdefault(name, [None, None])[side] = value
    given = {"var_names": args.var_names, "goal": args.goal, "subject_to": ends}
    levels = [x for text in args.percentiles or () for x in text.upper().split(",") if x]
    given |= {"percentiles": [f"P{x.removeprefix('P')}" for x in levels]}
    if any(re.fullmatch(r"0?\.\d+", x) for x in levels):
        raise ValueError("--percentiles are out of 100, such as 80. For one below 1, write P0.5.")
    given |= {name: dict(getattr(args, name) or ()) for name in ("at", "labels", "units")}
    given |= {"quantile": args.quantile, "baseline": args.baseline, "title": args.title}
    given = {name: value for name, value in given.items() if value}
    if given and not getattr(args, "report", True):
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in given)
        raise ValueError(f"These flags are for the report: {flags}. Give --report.")
    return {"coords" if name == "at" else name: value for name, value in given.items()}


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"give a name, = and its text, not {text!r}")
    return name.strip(), value.strip()


def _goal(text: str) -> str | dict[str, str]:
    name, _, goal = text.rpartition("=")
    if goal not in ("min", "max"):
        raise argparse.ArgumentTypeError(f"give min or max, or as in cost=min, not {text!r}")
    return {name: goal} if name else goal


def _level(text: str) -> float:
    return probability(f"{text[1:]}%" if text.upper().startswith("P") else text)


def _bound(text: str) -> tuple[str, int, float]:
    """Parse 'wait<=5' into the output, 0 for a lower bound or 1 for an upper, and the value."""
    number = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
    if match := re.fullmatch(rf"(.+?)\s*([<>])=\s*({number})", text.strip()):
        return match[1], int(match[2] == "<"), float(match[3])
    message = f"give a bound such as 'wait<=5' or 'fill>=0.95', not {text!r}"
    raise argparse.ArgumentTypeError(message)


def _report(args: argparse.Namespace) -> None:
    output = args.output or str(Path(args.file).with_suffix(".html"))
    check_targets(args.file, output)
    bio.report(bio.load(args.file), output, ci_prob=args.ci_prob, **options(args))
    print(f"Wrote {output}")
