"""A progress bar that appears only once the work has proved long."""

import sys
import threading
from typing import Any

from tqdm import tqdm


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
