"""Sequences of states, and the times of their visits."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from bayes_io.inputs import checks, labels
from bayes_io.inputs.times import in_units


class Visits:
    """All the sequences laid end to end, as arrays of each visit's state, sequence and time."""

    def __init__(self, sequences: Any, states: Any, times: Any = None, unit: Any = None) -> None:
        paths = _paths(sequences)
        visits = labels.flat(chain.from_iterable(paths.values()))
        rule = "Split a sequence where a state is missing"
        checks.reject(visits.isna(), visits.to_numpy(), "visit", rule)
        if states is None:
            table = sequences if isinstance(sequences, pd.DataFrame) else {}
            columns = [column for _, column in table.items()]
            states = labels.in_their_order(visits.unique(), *paths.values(), *columns)
        self.states = labels.distinct("states", states)
        self.codes = labels.positions("visit", visits, self.states, "states")
        self.path = np.repeat(np.arange(len(paths)), [len(path) for path in paths.values()])
        self.times = np.arange(len(visits), dtype=float)
        if times is not None:
            clocks = _paths(times)
            if {k: len(x) for k, x in clocks.items()} != {k: len(x) for k, x in paths.items()}:
                raise ValueError("times must have one time for each visit of each sequence.")
            each = (labels.aligned("times", clocks[key], path) for key, path in paths.items())
            self.times = in_units("times", list(chain.from_iterable(each)), unit)[0]
            checks.reject(~np.isfinite(self.times), self.times, "times", "times must be finite")

    def pairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The first state, the second and the time between, for consecutive visits."""
        order = np.lexsort((self.times, self.path))
        codes, within = self.codes[order], np.diff(self.path[order]) == 0
        return codes[:-1][within], codes[1:][within], np.diff(self.times[order])[within]

    def counts(self) -> np.ndarray:
        counts = np.zeros((len(self.states),) * 2)
        np.add.at(counts, self.pairs()[:2], 1)
        return counts


def _paths(sequences: Any) -> dict[Any, Any]:
    """Return one sequence or many as a dict, keyed by their labels or else by position."""
    if isinstance(sequences, pd.api.typing.SeriesGroupBy):
        sequences = dict(iter(sequences))
    if isinstance(sequences, Mapping):
        keys, items = list(sequences), list(sequences.values())
    else:
        items = list(sequences.to_numpy() if isinstance(sequences, pd.DataFrame) else sequences)
        named = isinstance(sequences, labels.Labelled) and sequences.index.is_unique
        keys = list(sequences.index if named else range(len(items)))
    if not items or not all(map(pd.api.types.is_list_like, items)):
        return {0: sequences if hasattr(sequences, "dtype") else items}
    return {key: x if hasattr(x, "dtype") else list(x) for key, x in zip(keys, items, strict=True)}
