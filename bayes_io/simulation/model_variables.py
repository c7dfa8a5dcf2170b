"""A graph of a PyMC model's variables as a simulator, as in posterior predictive sampling.

It is evaluated for a whole block at once where the evaluator allows, and otherwise run by run.
"""

import functools
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors

from bayes_io.graph.evaluator import Program
from bayes_io.graph.rules import Value
from bayes_io.graph.variates import Source
from bayes_io.simulation.job import Block
from bayes_io.simulation.run_variates import RunSource
from bayes_io.simulation.streams import absorb, draw_words, run_words

_log = logging.getLogger("bayes_io")


class ModelVariables:
    """A graph as a simulator. ``inputs`` stand for the held variables, the data and the streams."""

    def __init__(
        self,
        names: list[str],
        outputs: list[Variable],
        inputs: list[Variable],
        held: list[str],
        data: list[tuple[str, Any]],
    ) -> None:
        self.names, self.outputs, self.inputs = names, outputs, inputs
        self.held, self.data = held, data
        #: By ``pm.Data``, the position of each label that may stand for one.
        self.codes: dict[str, dict[str, int]] = {}
        self.streams = len(inputs) - len(held) - len(data)
        self.is_random, self.vectorized = self.streams > 0, False

    @functools.cached_property
    def program(self) -> Program:
        return Program(self.outputs, self.inputs)

    @property
    def fingerprint(self) -> Any:
        constants = [v.data for v in ancestors(self.outputs) if isinstance(v, Constant)]
        return [pytensor.dprint(self.outputs, file="str"), constants, self.data, self.names]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "program"}

    def choose_form(self, rows: Block, constants: dict[str, Any]) -> str:
        """Choose "vectorized" if the evaluator supports the graph and a trial call succeeds."""
        self.vectorized = bool(self.held) and self.program.batches
        if self.vectorized:
            trial = {name: np.repeat(rows.values[name][:8], 3, axis=0) for name in self.held}
            rng, runs = np.random.default_rng(0), 3 * min(len(rows), 8)
            try:
                self.program.walk(
                    self._inputs(trial | constants, [Source(rng, runs)] * self.streams)
                )
            except Exception:
                self.vectorized = False
        if not self.vectorized:
            _log.info("This graph cannot take many runs in one call, so it goes run by run.")
        return "vectorized" if self.vectorized else "plain"

    def __call__(self, rng: np.random.Generator, /, **values: Any) -> dict[str, Any]:
        """Give each random variable its own stream, so that scenarios share random numbers."""
        streams = rng.spawn(self.streams)
        if self.vectorized:
            runs = len(values[self.held[0]])
            return self.many(values, [Source(stream, runs) for stream in streams], runs)
        results = self.program.one([*self._given(values), *streams])
        return dict(zip(self.names, results, strict=True))

    def many(self, values: dict[str, Any], sources: list[Source], runs: int) -> dict[str, Any]:
        """Evaluate many runs. The held variables in ``values`` have a row for each."""
        inputs = self._inputs(values, sources)
        if self.vectorized:
            results = [x.for_all(runs) for x in self.program(inputs)]
        else:
            given = inputs[: len(inputs) - self.streams]
            each = (
                self.program.one(
                    [*(x.at(run) for x in given), *(x.rng_of(run).spawn(1)[0] for x in sources)]
                )
                for run in range(runs)
            )
            results = list(map(np.stack, zip(*each, strict=True)))
        return dict(zip(self.names, results, strict=True))

    def _given(self, values: dict[str, Any]) -> list[np.ndarray]:
        given = [values[name] for name in self.held]
        for name, default in self.data:
            value = values.get(name, default)
            value = self.codes[name][value] if isinstance(value, str) else value
            given.append(np.broadcast_to(value, np.shape(default)))
        return [np.asarray(value, v.dtype) for value, v in zip(given, self.inputs, strict=False)]

    def _inputs(self, values: dict[str, Any], sources: list[Source]) -> list[Value]:
        given = [Value(x, i < len(self.held)) for i, x in enumerate(self._given(values))]
        return given + [Value(source) for source in sources]


@dataclass
class ModelForecast:
    """A PyMC model's part in a function's arguments. ``job.Forecast`` describes the fields."""

    variables: ModelVariables
    passed_on: list[str]
    data_names: set[str]
    only_for_model: set[str]
    defaults: dict[str, Any]
    is_random: bool

    @property
    def fingerprint(self) -> Any:
        return [self.variables.fingerprint, self.passed_on, sorted(self.defaults.items())]

    def draw(
        self, block: Block, data: dict[str, Any], replications: range, seed: int
    ) -> dict[str, Any]:
        variables, runs = self.variables, len(block) * len(replications)
        words = run_words(draw_words(seed, block.chain, block.draw), replications)
        streams = [absorb(words, np.full(1, i, np.uint64)) for i in range(variables.streams)]
        sources: list[Source] = list(map(RunSource, streams))
        held = {x: np.repeat(block.values[x], len(replications), axis=0) for x in variables.held}
        return variables.many(held | data, sources, runs) if variables.names else {}
