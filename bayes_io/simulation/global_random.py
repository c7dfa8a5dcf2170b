"""Reproducible runs for simulators that use ``random``, ``np.random`` or Ciw instead of ``rng``.

Each such run gets those generators seeded from its own stream. That takes longer than many a whole
run, and shuts out other threads, so it is done only for simulators that are seen to need it: the
others run unseeded, and their block is redone if the global state turns out to have moved.
Either way the numbers are those of seeding every run.
"""

import pickle
import random
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from bayes_io.simulation.streams import Words

T = TypeVar("T")


def _ciw() -> Any:
    module = sys.modules.get("ciw")
    return module if hasattr(module, "rng") else None


def _snapshot() -> bytes:
    ciw_state = ciw.rng.bit_generator.state if (ciw := _ciw()) else None
    return pickle.dumps((random.getstate(), np.random.get_state(legacy=False), ciw_state))


def _seed(words: Words) -> None:
    random.seed(int(words[0]) << 64 | int(words[1]))
    np.random.seed(words.view(np.uint32))
    if ciw := _ciw():
        ciw.rng = np.random.default_rng([*words, 0xC1])


@contextmanager
def preserved() -> Iterator[None]:
    """Leave the global generators as they were found."""
    python, numpy, ciw = random.getstate(), np.random.get_state(legacy=False), _ciw()
    ciw_rng = ciw.rng if ciw else None
    ciw_state = ciw_rng.bit_generator.state if ciw_rng else None
    try:
        yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)
        if ciw_rng:
            ciw.rng, ciw_rng.bit_generator.state = ciw_rng, ciw_state


class _Access:
    """Many unseeded blocks at a time, or one seeded block."""

    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.holders: dict[int, bool] = {}

    @contextmanager
    def hold(self, *, alone: bool) -> Iterator[None]:
        me = threading.get_ident()
        if me in self.holders:  # a simulator that itself calls simulate
            yield
            return
        try:
            with self.changed:
                self.changed.wait_for(
                    lambda: not self.holders or not (alone or any(self.holders.values()))
                )
                self.holders[me] = alone
            yield
        finally:
            with self.changed:
                self.holders.pop(me, None)
                self.changed.notify_all()


_access = _Access()


class GlobalRandom:
    """Runs one simulator's calls, and learns whether it uses the global generators."""

    def __init__(self) -> None:
        self.used: bool | None = None
        self.learning = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return GlobalRandom, ()

    def run(self, call: Callable[[int], T], words: Words) -> list[T]:
        """``call(i)`` for each row i of ``words``."""
        done: list[T] = []
        with self.learning:
            if self.used is None:
                done.append(self._first(call, words[0]))
        rest = range(len(done), len(words))
        if not self.used:
            with _access.hold(alone=False):
                before = _snapshot()
                try:
                    more = [call(i) for i in rest]
                except Exception:
                    if _snapshot() == before:
                        raise
                else:
                    if _snapshot() == before:
                        return done + more
            self.used = True
        with _access.hold(alone=True):
            for i in rest:
                _seed(words[i])
                done.append(call(i))
        return done

    def _first(self, call: Callable[[int], T], words: Words) -> T:
        with _access.hold(alone=True):
            ciw = _ciw()
            _seed(words)
            before = _snapshot()
            value = call(0)
            self.used = _snapshot() != before
            if _ciw() is not ciw:  # imported by the call, too late to be seeded
                _seed(words)
                value = call(0)
        return value
