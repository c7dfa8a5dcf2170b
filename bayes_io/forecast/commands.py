"""The ``forecast`` and ``backtest`` commands. Nothing heavy is imported until one of them runs."""

from __future__ import annotations

import argparse
import dataclasses
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

if TYPE_CHECKING:
    import pandas as pd

    from bayes_io.forecast.history import History

# Each is the option of read_history with the same name.
_READING: dict[str, dict[str, Any]] = {
    "item": {
        "action": "append",
        "metavar": "COLUMN",
        "help": "item codes; repeat it if several columns identify an item",
    },
    "date": {"metavar": "COLUMN", "help": "dates or periods"},
    "quantity": {"metavar": "COLUMN", "help": "quantities demanded"},
    "sheet": {"metavar": "NAME", "help": "the sheet's name, or its position from 1"},
    "dayfirst": {"action": "store_const", "const": True, "help": "01/02/2024 is in February"},
    "date_format": {"metavar": "PATTERN", "help": "a strptime pattern, such as %%y%%m%%d"},
    "period": {"metavar": "LENGTH", "help": "day, week, month, quarter, year, or such as 2w"},
    "start": {"metavar": "DATE", "help": "the history's first date"},
    "end": {"metavar": "DATE", "help": "the history's last date"},
    "lead_time": {"metavar": "COLUMN", "help": "each item's own horizon"},
    "lead_time_unit": {"metavar": "UNIT", "help": "periods, days, weeks or months"},
    "blank": {"metavar": "MEANING", "help": "an empty cell is unobserved (the default) or zero"},
    "sum_repeats": {"action": "store_true", "help": "add up items that a wide table repeats"},
    "layout": {"help": "long, wide (a column per period) or transposed (a column per item)"},
    "header_row": {"type": int, "metavar": "ROW", "help": "the header's row, from 1"},
    "delimiter": {"metavar": "CHARACTER", "help": "between fields; also tab or space"},
    "decimal": {"metavar": "MARK", "help": "the decimal mark: . or ,"},
    "encoding": {"help": "of a text file, such as cp1250"},
}
_OPPOSITES = {
    "item": ("--no-item", "all the rows are one item"),
    "dayfirst": ("--monthfirst", "01/02/2024 is in January"),
}
_MODELLING = ("service_level", "quantiles", "model", "random_seed", "origins")


def add_commands(subparsers: argparse._SubParsersAction[Any]) -> None:
    forecast = _add_command(subparsers, "forecast", "turn a demand file into stock levels")
    forecast.add_argument("--save", metavar="FILE.nc", help="also save the ArviZ result")
    forecast.set_defaults(handler=_forecast)
    backtest = _add_command(subparsers, "backtest", "score the forecasts on a file's own past")
    backtest.add_argument(
        "--origins", type=int, metavar="N", help="how many dates to forecast from"
    )
    backtest.set_defaults(handler=_backtest)


def _add_command(
    subparsers: argparse._SubParsersAction[Any], name: str, summary: str
) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
    add = parser.add_argument
    add("file", metavar="FILE", help="an order log or a table: CSV, text, Excel or Parquet")
    add("--horizon", help="a number of periods, or a span such as 30d, 6w or '3 months'")
    add(
        "--service-level",
        type=_probability,
        metavar="P",
        help="the chance that stock covers the horizon's demand (default: 0.95)",
    )
    add("--quantiles", type=_probabilities, metavar="P,P", help="of demand, such as 0.5,0.9")
    add("--model", choices=("pooled", "plain"), help="(default: pooled)")
    add("--seed", "--random-seed", dest="random_seed", type=int, metavar="N", help="(default: 0)")
    add("-o", "--output", metavar="FILE", help=".csv, .tsv or .xlsx (default: standard output)")
    add("--report", metavar="FILE.html", help="also write a report to share")
    group = parser.add_argument_group("reading the file", "Each of these overrides a guess.")
    for option, settings in _READING.items():
        either = group.add_mutually_exclusive_group() if option in _OPPOSITES else group
        either.add_argument(f"--{option.replace('_', '-')}", **settings)
        if option in _OPPOSITES:
            flag, meaning = _OPPOSITES[option]
            either.add_argument(flag, dest=option, action="store_const", const=False, help=meaning)
    return parser


def _probability(text: str) -> float:
    try:
        value = round(float(text[:-1]) / 100, 12) if text.endswith("%") else float(text)
    except ValueError:
        value = 0
    if not 0 < value < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not between 0 and 1, as 0.95 or 95% is")
    return value


def _probabilities(text: str) -> list[float]:
    return [_probability(part.strip()) for part in text.split(",")]


def _forecast(args: argparse.Namespace) -> None:
    # With no output file the table goes down the pipe, and the account must not go with it.
    account = sys.stdout if args.output else sys.stderr
    history = _read(args, account, [args.output, args.save, args.report])

    from bayes_io import forecast, save
    from bayes_io.forecast.writing import to_text

    if args.save:
        table, result = forecast.forecast_demand(history, return_result=True, **_settings(args))
        save(result, args.save)
        _say(f"Saved the ArviZ result to {args.save}", account)
    else:
        table = forecast.forecast_demand(history, **_settings(args))
    if args.output:
        _write(table, args.output, "Forecast")
    else:
        _say(to_text(table).removesuffix("\n"), sys.stdout)
    if args.report:
        from bayes_io.reporting.catalogue import forecast_page

        forecast_page(table, args.service_level or 0.95, _facts(args, history)).write(args.report)


def _backtest(args: argparse.Namespace) -> None:
    history = _read(args, sys.stdout, [args.output, args.report])

    from bayes_io import forecast

    table = forecast.backtest(history, **_settings(args))
    _say(f"\n{table.to_string(index=False, float_format='{:.4f}'.format)}", sys.stdout)
    if args.output:
        _write(table, args.output, "Backtest")
    if args.report:
        from bayes_io.reporting.catalogue import backtest_page

        backtest_page(table, _facts(args, history)).write(args.report)


def _facts(args: argparse.Namespace, history: History) -> dict[str, Any]:
    given = {"model": "pooled", "random_seed": 0} | _settings(args)
    settings = {k: value for k, value in given.items() if k != "progressbar" and value is not None}
    return {"File": Path(args.file).name, **history.account, **settings}


def _read(args: argparse.Namespace, stream: TextIO, targets: list[str | None]) -> History:
    """Refuse what can be refused before the long work, then read the file and report on it."""
    from bayes_io.forecast.history import parse_span
    from bayes_io.forecast.reading import read_history
    from bayes_io.forecast.writing import check_output

    if args.horizon is not None:
        parse_span(args.horizon)
    elif args.lead_time is None:
        raise ValueError(
            "Give --horizon, such as 3 or 30d, or a column of lead times: --lead-time."
        )
    _check_targets(args.file, [target for target in targets if target])
    if args.output:
        check_output(args.output)
    history = read_history(args.file, **{option: getattr(args, option) for option in _READING})
    facts = {"File": args.file} | history.account
    if args.horizon is not None:
        periods = history.to_periods(args.horizon)
        unit = history.period if history.period.isalpha() else "period"
        facts["Horizon"] = f"{periods:.4g} {unit}{'s' * (periods != 1)}"
    _say(dataclasses.replace(history, account=facts).describe(), stream)
    return history


def _check_targets(source: str, targets: list[str]) -> None:
    from bayes_io._files import check_writable

    given = Path(source).expanduser()
    paths = [check_writable(target) for target in targets]
    for target, path in zip(targets, paths, strict=True):
        if path.exists() and given.exists() and path.samefile(given):
            raise ValueError(f"{target} is the input file. Give another name to write to.")
    if len(set(paths)) < len(paths):
        raise ValueError("Two outputs name the same file. Give each its own.")


def _settings(args: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(args, name, None) for name in _MODELLING}
    settings = {name: value for name, value in given.items() if value is not None}
    return settings | {"horizon": args.horizon, "progressbar": sys.stderr.isatty()}


def _write(table: pd.DataFrame, path: str, sheet: str) -> None:
    from bayes_io.forecast.writing import write_table

    write_table(table, path, sheet)
    _say(f"Wrote {len(table):,} row{'s' * (len(table) != 1)} to {path}", sys.stdout)


def _say(text: str, stream: TextIO) -> None:
    """Print, even where the terminal's encoding lacks a character of the user's."""
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
