"""A progress bar, and a one-time notice of how long a slow simulation will take."""

import logging
import statistics
import sys
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from tqdm import tqdm

from bayes_io.simulation.job import Block, Job

_log = logging.getLogger("bayes_io")
#: A simulation that will take more seconds than this gets a notice.
_LONG = 600.0
#: Blocks timed per worker. Their median ignores the first, which may include compiling or imports.
_TIMED = 3
#: A block that would take fewer seconds is mostly overhead, and grows up to this many runs.
_BRIEF, _MOST_MERGED = 0.1, 2**12


class _Bar(tqdm):
    """A text bar, which notebooks show without widgets. It starts no thread and no semaphore."""

    monitor_interval = 0
    _lock = threading.RLock()


def progress_bar(total: int, show: bool, unit: str = "runs") -> Any:
    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    return _Bar(
        total=total,
        desc="Simulating",
        unit=f" {unit}",
        unit_scale=True,
        delay=2,
        miniters=1,
        mininterval=0.2 if watched else 30,  # a log file wants few lines
        disable=not show,
    )


class Timer:
    """Estimates the total time from the first blocks, and logs it once if it is long."""

    def __init__(self) -> None:
        self.seconds_per_run: list[float] = []
        self.said = False

    def lead_in(self, blocks: list[Block], slots: int) -> list[Block]:
        """Make blocks of a study's first few draws, so that timings and faults show early."""
        wanted = max(_TIMED * slots - len(self.seconds_per_run), 0)
        single: list[Block] = []
        rest: list[Block] = []
        for block in blocks:
            count = min(wanted - len(single), len(block))
            single += [block.part(i, i + 1) for i in range(count)]
            if count < len(block):
                rest.append(block.part(count, len(block)))
        return single + rest

    def merged(self, blocks: list[Block], rows: Block, job: Job) -> Iterator[Block]:
        """Join consecutive blocks as they are asked for, once the runs prove quick."""
        start, runs_per_draw = 0, job.replications * len(job.scenarios)
        for block in blocks:
            stop, timings = block.start + len(block), self.seconds_per_run[-_TIMED:]
            runs = (stop - start) * runs_per_draw
            is_timed = len(timings) == _TIMED
            is_brief = is_timed and runs * max(timings) < _BRIEF and runs < _MOST_MERGED
            if not is_brief or stop == len(rows):
                yield replace(rows.part(start, stop), scenarios=block.scenarios)
                start = stop

    def add(self, seconds: float, runs: int, total_runs: int, slots: int) -> None:
        self.seconds_per_run += [seconds / runs] if runs else []
        if self.said or not _TIMED * slots <= len(self.seconds_per_run) <= 4 * _TIMED * slots:
            return
        each = statistics.median_low(self.seconds_per_run)
        if (seconds := each * total_runs / slots) > _LONG:
            self.said = True
            _log.warning(
                "This study will take about %s: %s runs of %.2g s each, %d at a time. workers= "
                "shares them among cores, and checkpoint= keeps them through an interruption. In "
                "place of simulate, bayes_io.emulate (or --budget) needs only a few hundred runs.",
                *(_duration(seconds), f"{total_runs:,}", each, slots),
            )


def _duration(seconds: float) -> str:
    units = ("days", 86400), ("hours", 3600), ("minutes", 60)
    unit, length = next((x for x in units if seconds >= 2 * x[1]), ("seconds", 1))
    return f"{seconds / length:.0f} {unit}"
