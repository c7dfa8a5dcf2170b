"""Reproducible runs for simulators that use ``random``, ``np.random`` or Ciw instead of ``rng``.

Before each such run, those global generators are seeded from the run's own stream. Seeding can take
longer than the run itself, and excludes other threads, so it is done only for simulators that are
seen to need it. The others run unseeded, and their block is redone if the global state turns out to
have changed. Either way, the results are the same as if every run had been seeded.
"""

import importlib
import pickle
import random
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from bayes_io.simulation.streams import Words

T = TypeVar("T")


def _ciw() -> Any:
    """Return the Ciw queueing library, if the user has imported it."""
    module = sys.modules.get("ciw")
    return module if hasattr(module, "rng") else None


def _snapshot() -> bytes:
    ciw_state = ciw.rng.bit_generator.state if (ciw := _ciw()) else None
    return pickle.dumps((random.getstate(), np.random.get_state(legacy=False), ciw_state))


def _seed(words: Words) -> None:
    random.seed(int(words[0]) << 64 | int(words[1]))
    np.random.seed(words.view(np.uint32))
    if ciw := _ciw():
        fresh = np.random.default_rng([*words, 0xC1])
        if type(ciw.rng.bit_generator) is type(fresh.bit_generator):
            ciw.rng.bit_generator.state = fresh.bit_generator.state  # for `from ciw import rng`
        else:
            ciw.rng = fresh


def reset_generators() -> None:
    """Put the global generators in a state that no run's seeding gives."""
    with _access.hold(alone=True):
        _seed(np.zeros(3, np.uint64))


def _generators() -> list[Any]:
    python, numpy = random.random.__self__, np.random.random.__self__  # type: ignore[attr-defined]
    bits = np.random.mtrand.get_bit_generator()
    return [python, numpy, bits, getattr(_ciw(), "rng", None)]


def _generator(position: int) -> Any:
    if _generators()[position] is None:
        importlib.import_module("ciw")
    return _generators()[position]


def is_global(value: Any) -> bool:
    return value is not None and any(value is generator for generator in _generators())


class Pickler(cloudpickle.Pickler):
    """Pickles a global generator as a reference to the receiving process's own.

    Functions such as ``random.expovariate``, and SciPy's frozen distributions, hold a global
    generator. A copy of it would never be seeded, and would give every worker the same numbers.
    """

    def __init__(self, file: Any) -> None:
        super().__init__(file)
        self.positions = {id(x): i for i, x in enumerate(_generators()) if x is not None}

    def reducer_override(self, obj: Any) -> Any:
        if id(obj) in self.positions:
            return _generator, (self.positions[id(obj)],)
        return super().reducer_override(obj)


class _DaskIsolation:
    """Stops Dask's background threads from drawing on ``random`` in the middle of a seeded run.

    Its modules get a generator of their own while any simulation is running, and are then put back.
    """

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0
        self.replaced: list[tuple[Any, str, Any]] = []

    def __enter__(self) -> None:
        with self.lock:
            self.users += 1
            if self.users == 1 and "distributed" in sys.modules:
                self._replace()

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            while self.replaced and not self.users:
                setattr(*self.replaced.pop())

    def _replace(self) -> None:
        own = random.Random()
        stand_ins: dict[int, Any] = {
            id(getattr(random, x)): getattr(own, x) for x in random.__all__ if hasattr(own, x)
        }
        attributes = {x: getattr(own, x, getattr(random, x)) for x in random.__all__}
        stand_ins[id(random)] = SimpleNamespace(**attributes)
        for name, module in list(sys.modules.items()):
            if name.startswith(("distributed.", "dask.sizeof", "tornado.ioloop")):
                for key, value in list(vars(module).items()):
                    if id(value) in stand_ins:
                        self.replaced.append((module, key, value))
                        setattr(module, key, stand_ins[id(value)])


isolated_from_dask = _DaskIsolation()


@contextmanager
def preserved() -> Iterator[None]:
    """Restore the state of the global generators on leaving the block."""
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
    """A readers-writer lock: many unseeded blocks may run at a time, or one seeded block."""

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

    def __init__(self, used: bool | None = None) -> None:
        self.used = used
        self.learning = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[bool | None]]:
        return GlobalRandom, (self.used,)

    def run(self, call: Callable[[int], T], words: Words) -> list[T]:
        """Return ``call(i)`` for each row i of ``words``, which seeds the global generators."""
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
        """Make the first run, seeded, and record whether it advanced a global generator."""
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
