"""A progress bar, and a one-time notice of how long a slow simulation will take."""

import logging
import statistics
import sys
import threading
from typing import Any

from tqdm import tqdm

from bayes_io.simulation.job import Block
from bayes_io.simulation.parallel.blocks import Finished

_log = logging.getLogger("bayes_io")
#: A simulation that will take more seconds than this gets a notice.
_LONG = 600.0
#: Blocks timed per worker. Their median ignores the first, which may include compiling or imports.
_TIMED = 3


class _Bar(tqdm):
    """A text bar, which notebooks show without widgets. It starts no thread and no semaphore."""

    monitor_interval = 0
    _lock = threading.RLock()


def progress_bar(total: int, done: int, show: bool, unit: str = "runs") -> Any:
    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    return _Bar(
        total=total,
        initial=done,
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

    def __init__(self, draws: int, runs_per_draw: int, slots: int) -> None:
        self.draws, self.runs, self.slots = draws, runs_per_draw, slots
        self.each: list[float] = []
        self.said = False

    def lead_in(self, blocks: list[Block]) -> list[Block]:
        """Split off the first few draws as blocks of their own, so that timings arrive early."""
        wanted = _TIMED * self.slots
        single: list[Block] = []
        rest: list[Block] = []
        for block in blocks:
            count = min(wanted - len(single), len(block))
            single += [block.part(i, i + 1) for i in range(count)]
            rest += [block.part(count, len(block))] * (count < len(block))
        return single + rest

    def add(self, finished: Finished) -> None:
        self.each.append(finished.seconds / (finished.stop - finished.start))
        if self.said or not _TIMED * self.slots <= len(self.each) <= 4 * _TIMED * self.slots:
            return
        each = statistics.median_low(self.each)
        if (seconds := each * self.draws / self.slots) > _LONG:
            self.said = True
            _log.warning(
                "This simulation will take about %s: %s runs of %.2g s each, %d at a time. "
                "bayes_io.emulate (or --budget) answers from a few hundred runs, workers= shares "
                "them among cores, and checkpoint= keeps them through an interruption.",
                *(_duration(seconds), f"{self.draws * self.runs:,}", each / self.runs, self.slots),
            )


def _duration(seconds: float) -> str:
    units = ("days", 86400), ("hours", 3600), ("minutes", 60)
    unit, length = next((x for x in units if seconds >= 2 * x[1]), ("seconds", 1))
    return f"{seconds / length:.0f} {unit}"
