"""Reading and summarising a large table of runs."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.csv

import bayes_io as bio

INPUTS = [f"x{i}" for i in range(18)]


def large_table():
    """Each table is read in a process of its own, so that its memory can be measured."""
    rng = np.random.default_rng(1)
    for replications in 2, 1:
        found = []
        for rows in 10**5, 10**6:
            x = rng.normal(size=(len(INPUTS), rows // replications)).repeat(replications, axis=1)
            means = np.array([x[0] + x[1] * x[2], np.exp(x[3] / 2)])
            outputs = rng.normal(means) if replications > 1 else means
            with tempfile.TemporaryDirectory() as folder:
                table = pyarrow.table([*x, *outputs], [*INPUTS, "y", "z"])
                pyarrow.csv.write_csv(table, path := Path(folder, "runs.csv"))
                command = [sys.executable, "-m", "benchmarks.tables", path]
                found.append(np.array(subprocess.check_output(command).split(), float))
        (small, _), (large, memory) = found
        print(
            f"A million runs in 20 columns, {replications} for each draw: {large:.0f} s and "
            f"{memory:.2f} GB, which is {large / small:.1f} times as long as a tenth of them"
        )


if __name__ == "__main__":
    read, summary, start = bio.from_table, bio.summary, time.perf_counter()
    summary(read(sys.argv[1], outputs=["y", "z"], inputs=INPUTS))
    status = Path("/proc/self/status")  # getrusage would count the parent's memory too
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    if status.exists():
        peak = int(status.read_text().partition("VmHWM:")[2].split()[0])
    print(time.perf_counter() - start, peak * 1024 / 1e9)
