"""``bayes-io design`` and ``bayes-io analyze``: runs that another program makes."""

import argparse
import sys
from pathlib import Path
from typing import Any

import bayes_io as bio
from bayes_io.cli import catalogue, report, run
from bayes_io.files import check_targets

#: The ending of the file, beside a design, that holds its draws.
_DRAWS = ".draws.nc"
_READING = "sheet", "header_row", "delimiter", "decimal", "encoding"


def add_command(commands: "argparse._SubParsersAction[Any]") -> None:
    about = "write a table of runs for another program to make"
    parser = commands.add_parser("design", help=about, description=about)
    parser.set_defaults(handler=_design)
    add = parser.add_argument
    add("file", metavar="STUDY", help="defines build_model(), and may have CONSTANTS and SCENARIOS")
    add("--output", "-o", required=True, metavar="FILE", help=".csv, .tsv or .xlsx")
    run.add_sampling_flags(parser)
    add("--replications", type=int, default=2, metavar="N", help="runs for each draw (default: 2)")
    add("--budget", type=int, metavar="N", help="only N runs of each scenario, for an emulator")
    add("--inputs", nargs="+", action="extend", metavar="NAME", help="(default: all the model's)")
    arrivals = "what to give of an arrival process (default: counts)"
    add("--arrivals", default="counts", choices=["counts", "rates"], help=arrivals)

    about = "summarise a table of runs that another program made"
    parser = commands.add_parser("analyze", aliases=["analyse"], help=about, description=about)
    parser.set_defaults(handler=_analyze)
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a row for each run: CSV, text, Excel or Parquet")
    columns: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "COLUMN"}
    add("--outputs", required=True, **columns, help="cost_{scenario} takes a column for each")
    add("--inputs", **columns, help="the uncertain inputs; a design needs none named")
    add("--scenario", **columns, help="(default: the column named scenario)")
    add("--draws", metavar="FILE.nc", help=f"the design's draws (default: a *{_DRAWS} beside FILE)")
    add("--deterministic", action="store_const", const=True, help="the inputs fix the outputs")
    run.add_result_flags(parser)
    catalogue.add_reading_flags(parser, _READING)


def _design(args: argparse.Namespace) -> None:
    from bayes_io.cli.study import Study
    from bayes_io.experiments.tabular.reading import read_table
    from bayes_io.options import resolve_seed
    from bayes_io.tables.parts import Reading
    from bayes_io.tables.writing import check_output, write_table

    check_output(args.output)
    beside = Path(args.output).with_suffix(_DRAWS)
    check_targets(args.file, args.output, beside)
    if beside.exists():
        raise FileExistsError(
            f"{beside} holds the draws of an earlier design, which its runs need. Give another "
            "--output, or delete that file."
        )
    study, seed = Study(args.file, args.set, simulated=False), resolve_seed(args.seed)
    draws = bio.sample(study.model(), random_seed=seed, **run.sampling(args))
    options = {x: getattr(args, x) for x in ("replications", "budget", "inputs", "arrivals")}
    table = bio.design(
        draws, scenarios=study.scenarios, constants=study.constants(), random_seed=seed, **options
    )
    draws.attrs["design"] = repr(read_table(table, table.columns[5], None, Reading()).stamp())
    draws.attrs.update(study.words)
    write_table(table, args.output, "Runs")
    bio.save(draws, beside)
    print(
        f"Wrote {len(table):,} runs to {args.output}. Add their outputs as columns, and keep "
        f"{beside.name} in the same folder for bayes-io analyze."
    )


def _analyze(args: argparse.Namespace) -> None:
    from bayes_io.reporting.text.terminal import describe

    for file in filter(None, [*args.files, args.draws]):
        check_targets(file, args.output, args.report)
    wanted = report.options(args)

    def draws_of(stamp: Any) -> Any:
        """Find the draws that were saved with the design that has this stamp."""
        folders = dict.fromkeys(Path(x).expanduser().parent for x in args.files if stamp)
        for file in (x for folder in folders for x in sorted(folder.glob(f"*{_DRAWS}"))):
            if (draws := bio.load(file)).attrs.get("design") == repr(stamp):
                print(f"The design's draws are in {file}.", file=sys.stderr)
                return draws
        return None

    names = "outputs", "inputs", "scenario", "deterministic", "ci_prob", *_READING
    with run.log_on_stderr():
        draws = bio.load(args.draws) if args.draws else draws_of
        result = bio.from_table(args.files, draws=draws, **{x: getattr(args, x) for x in names})
    run.deliver(result, args, wanted, lambda: describe(result, {}))
