"""What ``bayes-io forecast`` and ``bayes-io backtest`` do. `catalogue` defines their flags."""

import argparse
import dataclasses
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

import bayes_io as bio
from bayes_io.cli.catalogue import READING
from bayes_io.files import check_targets, errors_deferred
from bayes_io.forecast import History, defaults, read_history
from bayes_io.forecast.history import parse_span
from bayes_io.reporting.text.wording import count, number
from bayes_io.tables.writing import check_output, to_text, write_table

#: No more totals than this are printed, if a file has them all.
_SHOWN = 30


def forecast(args: argparse.Namespace) -> None:
    with errors_deferred() as attempt:
        _forecast(args, attempt)


def _forecast(args: argparse.Namespace, attempt: Callable[[], Any]) -> None:
    # With no output file the table goes to standard output, so everything else must not.
    stream = sys.stdout if args.output else sys.stderr
    history = _read(args, stream, [args.output, args.totals], [args.save, args.report])

    from bayes_io.forecast.demand import forecast_demand, item_horizons
    from bayes_io.forecast.totals import INDEPENDENT

    if args.save:
        table, result = forecast_demand(history, return_result=True, **_settings(args))
        with attempt():
            bio.save(result, args.save)
            _say(f"Saved the ArviZ result to {args.save}", stream)
    else:
        table = forecast_demand(history, **_settings(args))
    totals, most = pd.DataFrame(table.attrs["totals"]), _SHOWN if args.totals else None
    shown = totals.to_string(index=False, float_format=number, max_rows=most)
    _say(f"\nTotal demand (q0.05 to q0.95 is its 90% prediction interval)\n{shown}\n", stream)
    if len(table) > 1:
        _say(f"The items' own stock levels add up to {number(table['stock'].sum())}.", stream)
        _say("The stock for a total would do only if any item could replace another.", stream)
    if independent := args.model == "plain" and len(table) > 1:
        _say(INDEPENDENT, stream)
    for doubt in table.attrs["doubts"]:
        _say(f"In doubt: {doubt}", stream)
    if args.totals:
        with attempt():
            _write(totals, args.totals, "Totals", stream)
    is_written = False
    if args.output:
        with attempt():
            _write(table, args.output, "Forecast", stream)
            is_written = True
    if not is_written:
        _say(to_text(table).removesuffix("\n"), sys.stdout)
    if args.report:
        from bayes_io.forecast.outlook import Outlook
        from bayes_io.forecast.pages import forecast_page

        level = args.service_level or defaults.SERVICE_LEVEL
        horizons = item_horizons(history, args.horizon)
        outlook = Outlook(history.demand, horizons, history.periods, history.period)
        forecast_page(table, level, outlook, _facts(args, history), independent).write(args.report)


def backtest(args: argparse.Namespace) -> None:
    history = _read(args, sys.stdout, [args.output], [args.report])

    from bayes_io.forecast.backtesting import cautions

    table = bio.forecast.backtest(history, **_settings(args))
    _say(f"\n{table.to_string(index=False, float_format='{:.4f}'.format)}", sys.stdout)
    for caution, remedy in cautions(table):
        _say(f"\n{caution} {remedy}", sys.stdout)
    if args.output:
        _write(table, args.output, "Backtest", sys.stdout)
    if args.report:
        from bayes_io.forecast.pages import backtest_page

        backtest_page(table, _facts(args, history)).write(args.report)


def _read(
    args: argparse.Namespace, stream: TextIO, tables: list[str | None], others: list[str | None]
) -> History:
    """Check the horizon and the output paths, then read the file and print how it was read."""
    if args.horizon is not None:
        parse_span(args.horizon)
    elif args.lead_time is None:
        raise ValueError(
            "Give --horizon, such as 3 or 30d, or a column of lead times: --lead-time."
        )
    check_targets(args.file, *tables, *others)
    for path in filter(None, tables):
        check_output(path)
    history = read_history(args.file, **{name: getattr(args, name, None) for name in READING})
    account = {"File": args.file} | history.account
    if args.horizon is not None:
        periods = history.to_periods(args.horizon)
        unit = history.period if history.period.isalpha() else "period"
        account["Horizon"] = f"{periods:.4g} {unit}{'' if periods == 1 else 's'}"
    _say(dataclasses.replace(history, account=account).describe(), stream)
    return history


def _given(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options of the model that the user gave, under their names in Python."""
    flags = vars(args) | {"random_seed": args.seed}
    names = "service_level", "quantiles", "model", "random_seed", "origins", "horizon"
    return {name: flags[name] for name in names if flags.get(name) is not None}


def _settings(args: argparse.Namespace) -> dict[str, Any]:
    return _given(args) | {"progressbar": sys.stderr.isatty()}


def _facts(args: argparse.Namespace, history: History) -> dict[str, Any]:
    """Return what a report lists for reproducing it."""
    usual = {"model": defaults.MODEL, "random_seed": defaults.SEED}
    return {"File": Path(args.file).name, **history.account, **usual, **_given(args)}


def _write(table: pd.DataFrame, path: str, sheet: str, stream: TextIO) -> None:
    write_table(table, path, sheet)
    _say(f"Wrote {count(len(table), 'row')} to {path}", stream)


def _say(text: str, stream: TextIO) -> None:
    """Print, escaping any character that the terminal's encoding lacks."""
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
