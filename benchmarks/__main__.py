"""Run the benchmarks that need no outside data, or those named on the command line."""

import sys

from benchmarks import backtest, batching, sampling, search, simulation, tables

if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (*simulation.PARTS, *search.PARTS, sampling.blocks, tables.large_table)
    } | {"batching": batching.main, "backtest": backtest.backtest}
    for name in sys.argv[1:] or parts:
        parts[name]()
