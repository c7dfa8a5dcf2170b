"""``bayes-io forecast``: from a demand file to stock levels."""

import argparse
import sys
from typing import Any

from bayes_io.cli import catalogue
from bayes_io.forecast import defaults

#: No more totals than this are printed, if a file has them all.
_SHOWN = 30


def add_command(commands: "argparse._SubParsersAction[Any]") -> None:
    parser = catalogue.add_parser(commands, "forecast", "turn a demand file into stock levels")
    parser.add_argument("--save", metavar="FILE.nc", help="also save the ArviZ result")
    parser.add_argument("--totals", metavar="FILE", help="also write the totals, as --output does")
    parser.set_defaults(handler=_forecast)


def _forecast(args: argparse.Namespace) -> None:
    # With no output file the table goes down the pipe, and the account must not go with it.
    account = sys.stdout if args.output else sys.stderr
    history = catalogue.read(args, account, [args.output, args.totals], [args.save, args.report])

    import pandas as pd

    from bayes_io import forecast, save
    from bayes_io.forecast.totals import INDEPENDENT
    from bayes_io.reporting.text.wording import number
    from bayes_io.tables.writing import to_text

    if args.save:
        table, result = forecast.forecast_demand(
            history, return_result=True, **catalogue.settings(args)
        )
        save(result, args.save)
        catalogue.say(f"Saved the ArviZ result to {args.save}", account)
    else:
        table = forecast.forecast_demand(history, **catalogue.settings(args))
    totals = pd.DataFrame(table.attrs["totals"])
    shown = totals.to_string(
        index=False, float_format=number, max_rows=_SHOWN if args.totals else None
    )
    catalogue.say(
        f"\nTotal demand (q0.05 to q0.95 is its 90% prediction interval)\n{shown}\n", account
    )
    if independent := args.model == "plain" and len(table) > 1:
        catalogue.say(INDEPENDENT, account)
    if args.totals:
        catalogue.write(totals, args.totals, "Totals", account)
    if args.output:
        catalogue.write(table, args.output, "Forecast", account)
    else:
        catalogue.say(to_text(table).removesuffix("\n"), sys.stdout)
    if args.report:
        from bayes_io.forecast.demand import item_horizons
        from bayes_io.forecast.outlook import Outlook
        from bayes_io.forecast.pages import forecast_page

        level = args.service_level or defaults.SERVICE_LEVEL
        outlook = Outlook.of(history, item_horizons(history, args.horizon))
        facts = catalogue.facts(args, history)
        forecast_page(table, level, outlook, facts, independent).write(args.report)
