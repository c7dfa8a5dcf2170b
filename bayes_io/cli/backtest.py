"""``bayes-io backtest``: the forecast scored on a file's own past."""

import argparse
import sys
from typing import Any

from bayes_io.cli import catalogue


def add_command(commands: "argparse._SubParsersAction[Any]") -> None:
    parser = catalogue.add_parser(commands, "backtest", "score the forecasts on a file's own past")
    parser.add_argument("--origins", type=int, metavar="N", help="how many dates to forecast from")
    parser.set_defaults(handler=_backtest)


def _backtest(args: argparse.Namespace) -> None:
    history = catalogue.read(args, sys.stdout, [args.output], [args.report])

    from bayes_io import forecast

    table = forecast.backtest(history, **catalogue.settings(args))
    catalogue.say(f"\n{table.to_string(index=False, float_format='{:.4f}'.format)}", sys.stdout)
    if args.output:
        catalogue.write(table, args.output, "Backtest", sys.stdout)
    if args.report:
        from bayes_io.forecast.pages import backtest_page

        backtest_page(table, catalogue.facts(args, history)).write(args.report)
