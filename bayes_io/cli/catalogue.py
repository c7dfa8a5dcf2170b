"""What ``forecast`` and ``backtest`` share: their flags, reading the file and writing the table."""

from __future__ import annotations

import argparse
import dataclasses
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from bayes_io.files import check_targets
from bayes_io.forecast import defaults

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
_MODELLING = ("service_level", "quantiles", "model", "random_seed", "origins")


def add_parser(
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
        help=f"the chance that stock covers demand (default: {defaults.SERVICE_LEVEL})",
    )
    add("--quantiles", type=_probabilities, metavar="P,P", help="of demand, such as 0.5,0.9")
    add("--model", choices=("pooled", "plain"), help=f"(default: {defaults.MODEL})")
    add(
        "--seed",
        "--random-seed",
        dest="random_seed",
        type=int,
        metavar="N",
        help=f"(default: {defaults.SEED})",
    )
    add("-o", "--output", metavar="FILE", help=".csv, .tsv or .xlsx (default: standard output)")
    add("--report", metavar="FILE.html", help="also write a report to share")
    group = parser.add_argument_group("reading the file", "Each of these overrides a guess.")
    for option, flags in _READING.items():
        if option == "group" and name != "forecast":
            continue
        either = group.add_mutually_exclusive_group() if option in _OPPOSITES else group
        either.add_argument(f"--{option.replace('_', '-')}", **flags)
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


def facts(args: argparse.Namespace, history: History) -> dict[str, Any]:
    given = {"model": defaults.MODEL, "random_seed": defaults.SEED} | settings(args)
    shown = {k: value for k, value in given.items() if k != "progressbar" and value is not None}
    return {"File": Path(args.file).name, **history.account, **shown}


def read(
    args: argparse.Namespace, stream: TextIO, tables: list[str | None], others: list[str | None]
) -> History:
    """Refuse what can be refused before the long work, then read the file and report on it."""
    from bayes_io.forecast.history import parse_span
    from bayes_io.forecast.reading import read_history
    from bayes_io.tables.writing import check_output

    if args.horizon is not None:
        parse_span(args.horizon)
    elif args.lead_time is None:
        raise ValueError(
            "Give --horizon, such as 3 or 30d, or a column of lead times: --lead-time."
        )
    check_targets(args.file, *tables, *others)
    for path in filter(None, tables):
        check_output(path)
    history = read_history(
        args.file, **{option: getattr(args, option, None) for option in _READING}
    )
    account = {"File": args.file} | history.account
    if args.horizon is not None:
        periods = history.to_periods(args.horizon)
        unit = history.period if history.period.isalpha() else "period"
        account["Horizon"] = f"{periods:.4g} {unit}{'s' * (periods != 1)}"
    say(dataclasses.replace(history, account=account).describe(), stream)
    return history


def settings(args: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(args, name, None) for name in _MODELLING}
    chosen = {name: value for name, value in given.items() if value is not None}
    return chosen | {"horizon": args.horizon, "progressbar": sys.stderr.isatty()}


def write(table: pd.DataFrame, path: str, sheet: str, stream: TextIO) -> None:
    from bayes_io.tables.writing import write_table

    write_table(table, path, sheet)
    say(f"Wrote {len(table):,} row{'s' * (len(table) != 1)} to {path}", stream)


def say(text: str, stream: TextIO) -> None:
    """Print, even where the terminal's encoding lacks a character of the user's."""
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
