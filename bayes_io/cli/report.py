"""``bayes-io report``: the HTML report of a saved result."""

import argparse
from pathlib import Path
from typing import Any

import bayes_io as bio
from bayes_io.files import check_targets


def add_command(commands: "argparse._SubParsersAction[Any]") -> None:
    about = "write a self-contained HTML report of a saved result"
    report = commands.add_parser("report", help=about, description=about)
    report.set_defaults(handler=_report)
    report.add_argument("file", help="a result saved as NetCDF")
    report.add_argument("--output", "-o", metavar="FILE.html", help="(default: beside the result)")


def _report(args: argparse.Namespace) -> None:
    output = args.output or str(Path(args.file).with_suffix(".html"))
    check_targets(args.file, output)
    bio.report(bio.load(args.file), output)
    print(f"Wrote {output}")
