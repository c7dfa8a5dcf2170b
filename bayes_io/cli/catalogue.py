"""The flags of ``bayes-io forecast`` and ``bayes-io backtest``. `forecasting` does their work."""

import argparse
from collections.abc import Iterable
from typing import Any

from bayes_io.forecast import defaults

# Each is the option of read_history with the same name.
READING: dict[str, dict[str, Any]] = {
    "item": {
        "action": "append",
        "metavar": "COLUMN",
        "help": "item codes; repeat it if several columns identify an item",
    },
    "date": {"metavar": "COLUMN", "help": "dates or periods"},
    "quantity": {
        "action": "append",
        "metavar": "COLUMN",
        "help": "quantities demanded; for a column per item, repeat it or give a pattern: QTY_*",
    },
    "sheet": {"metavar": "NAME", "help": "the sheet's name, or its position from 1"},
    "dayfirst": {"action": "store_const", "const": True, "help": "01/02/2024 is in February"},
    "date_format": {"metavar": "PATTERN", "help": "a strptime pattern, such as %%y%%m%%d"},
    "period": {"metavar": "LENGTH", "help": "day, week, month, quarter, year, or such as 2w"},
    "start": {"metavar": "DATE", "help": "the history's first date"},
    "end": {"metavar": "DATE", "help": "the history's last date"},
    "exclude": {
        "action": "append",
        "metavar": "FROM..TO",
        "help": "periods to leave out, such as 2020-03..2020-05; may be repeated",
    },
    "in_stock": {"metavar": "COLUMN", "help": "a flag or the stock on hand, to mark lost sales"},
    "lead_time": {"metavar": "COLUMN", "help": "each item's own horizon"},
    "lead_time_unit": {"metavar": "UNIT", "help": "periods, days, weeks or months"},
    "group": {"metavar": "COLUMN", "help": "each item's group, whose total is forecast too"},
    "blank": {"metavar": "MEANING", "help": "an empty cell is unobserved (the default) or zero"},
    "sum_repeats": {"action": "store_true", "help": "add up items that a wide table repeats"},
    "count_rows": {"action": "store_true", "help": "each row of a log is one unit"},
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


def add_command(commands: "argparse._SubParsersAction[Any]") -> None:
    add = _add_parser(commands, "forecast", "turn a demand file into stock levels").add_argument
    add("--save", metavar="FILE.nc", help="also save the ArviZ result")
    add("--totals", metavar="FILE", help="also write the totals, as --output does")
    add = _add_parser(commands, "backtest", "score the forecasts on a file's own past").add_argument
    add("--origins", type=int, metavar="N", help="how many dates to forecast from (default: 2)")


def _handle(args: argparse.Namespace) -> None:
    from bayes_io.cli import forecasting

    getattr(forecasting, args.command)(args)


def _add_parser(commands: Any, name: str, summary: str) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
    parser.set_defaults(handler=_handle, command=name)
    add = parser.add_argument
    add("file", metavar="FILE", help="an order log or a table: CSV, text, Excel or Parquet")
    add("--horizon", help="a number of periods, or a span such as 30d, 6w or '3 months'")
    level = f"the chance that stock covers demand (default: {defaults.SERVICE_LEVEL})"
    add("--service-level", type=probability, metavar="P", help=level)
    add("--quantiles", type=_probabilities, metavar="P,P", help="of demand, such as 0.5,0.9")
    add("--model", choices=("pooled", "plain"), help=f"(default: {defaults.MODEL})")
    add("--seed", "--random-seed", type=int, metavar="N", help=f"(default: {defaults.SEED})")
    add("-o", "--output", metavar="FILE", help=".csv, .tsv or .xlsx (default: standard output)")
    add("--report", metavar="FILE.html", help="also write a report to share")
    add_reading_flags(parser, [x for x in READING if x != "group" or name == "forecast"])
    return parser


def add_reading_flags(parser: argparse.ArgumentParser, options: Iterable[str]) -> None:
    group = parser.add_argument_group("reading the file", "Each of these overrides a guess.")
    for option in options:
        either = group.add_mutually_exclusive_group() if option in _OPPOSITES else group
        either.add_argument(f"--{option.replace('_', '-')}", **READING[option])
        if option in _OPPOSITES:
            flag, meaning = _OPPOSITES[option]
            either.add_argument(flag, dest=option, action="store_const", const=False, help=meaning)


def probability(text: str) -> float:
    try:
        value = round(float(text[:-1]) / 100, 12) if text.endswith("%") else float(text)
    except ValueError:
        value = 0
    if not 0 < value < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not between 0 and 1, as 0.95 or 95% is")
    return value


def _probabilities(text: str) -> list[float]:
    return [probability(part.strip()) for part in text.split(",")]
