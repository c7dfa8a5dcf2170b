"""A simulation as workers see it: one job that all share, and blocks of draws."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from bayes_io.exceptions import SimulationError
from bayes_io.results.names import check_output_names
from bayes_io.simulation.arguments import Scenario
from bayes_io.simulation.global_random import GlobalRandom
from bayes_io.simulation.outputs import OutputError, Outputs, check_alike

#: An error shows this many parameters. Replaying the run gives them all.
_MOST_SHOWN = 8


@dataclass(frozen=True)
class Block:
    """Consecutive draws, from row ``start``, with their labels and the values that are used."""

    start: int
    chain: NDArray[np.int64]
    draw: NDArray[np.int64]
    values: dict[str, NDArray[Any]]
    #: The positions of the scenarios to run, or None for all.
    scenarios: list[int] | None = None
    #: If the draws were picked from the user's and labelled anew, their first (chain, draw).
    origins: NDArray[np.int64] | None = None

    def __len__(self) -> int:
        return len(self.chain)

    def part(self, start: int, stop: int) -> "Block":
        return replace(self.take(slice(start, stop)), start=self.start + start)

    def take(self, rows: Any) -> "Block":
        values = {name: value[rows] for name, value in self.values.items()}
        origins = None if self.origins is None else self.origins[rows]
        return Block(0, self.chain[rows], self.draw[rows], values, self.scenarios, origins)


class RunFailure(Exception):
    """A block's run number ``run``, counting draw by draw, raised this one's ``__cause__``."""

    def __init__(self, run: int, remark: str = "", drawn: dict[str, Any] | None = None) -> None:
        self.run, self.remark = run, remark
        #: The model's variables that the run was given.
        self.drawn = drawn or {}


class Forecast(Protocol):
    """The part of a model that supplies some of a function's arguments."""

    #: The held variables that the function takes as they are.
    passed_on: list[str]
    #: The ``pm.Data`` that the variables depend on, and those of them that the function lacks.
    data_names: set[str]
    only_for_model: set[str]
    #: The ``pm.Data`` that the function takes, for the scenarios that do not set them.
    defaults: dict[str, Any]
    is_random: bool

    def draw(
        self, block: Block, data: dict[str, Any], replications: range, seed: int
    ) -> dict[str, NDArray[Any]]:
        """Return the variables with a row for each run, ordered by draw."""


class Binding(NamedTuple):
    """A simulator that has been joined to a model."""

    function: Callable[..., Any]
    forecast: Forecast | None
    #: The draws that it needs, with dims (chain, draw, ...).
    values: dict[str, NDArray[Any]]
    #: With their labelled values put in the model's order.
    scenarios: list[Scenario]
    dims: dict[str, tuple[str, ...]]
    coords: dict[str, Any]
    #: A Dataset of the model's data in the runs.
    data: Any
    #: Tries the model on some draws and a scenario's constants, and returns its form.
    try_out: Callable[[Block, dict[str, Any]], str]


@dataclass(frozen=True)
class ReplayCall:
    """How an error tells the user where a run was, and how to make it again."""

    #: Further arguments of ``replay``, as source text; or None if the user does not hold the draws.
    options: str | None = ""
    #: The settings to spell out, for scenarios that a search made up.
    settings: tuple[str, ...] = ()
    #: Whether the job has only some of the draws, which puts others in a vectorized call.
    is_partial: bool = False
    place: str = "chain {chain}, draw {draw}"


@dataclass(frozen=True)
class Job:
    """Everything that a worker needs, apart from the draws."""

    function: Callable[..., Any]
    form: str  # "plain", "vectorized" or "compiled"
    name: str
    scenarios: list[Scenario]
    replications: int
    seed: int
    keep: str
    draws: int
    memory: int  # bytes free for the result
    replay: ReplayCall = ReplayCall()
    global_random: GlobalRandom = field(default_factory=GlobalRandom)
    #: Further names that no output may have.
    reserved: tuple[str, ...] = ()
    #: Whether a scenario that raises is only recorded as failed, while the others go on.
    tolerant: bool = False
    #: Whether a run takes so long that each scenario is a block, and none is ever made twice.
    costly: bool = False
    forecast: Forecast | None = None

    def check_size(self, bytes_per_run: int, values_per_run: int) -> None:
        """Raise if the whole result would not fit in memory."""
        cells = self.draws * len(self.scenarios)
        moments = cells * 2 * 8 * values_per_run
        size = moments if self.keep == "moments" else cells * self.replications * bytes_per_run
        if size > self.memory:
            remedy = (
                "Use fewer draws with more replications, or smaller outputs."
                if self.keep == "moments"
                else f"Pass keep='moments' to store only each draw's mean and variance "
                f"({moments / 1e9:.3g} GB), or use fewer runs."
            )
            raise MemoryError(
                f"The outputs of {cells * self.replications:,} runs need at least "
                f"{size / 1e9:,.1f} GB, and {self.memory / 1e9:,.1f} GB of memory is free. {remedy}"
            )

    def check_storable(self, first: Outputs, runs: int = 1) -> None:
        """Raise early if a block's first outputs have invalid names, or are too large to keep."""
        check_output_names(first.values, reserved=self.reserved)
        arrays = [np.asarray(value) for value in first.values.values()]
        self.check_size(sum(a.nbytes for a in arrays) // runs, sum(a.size for a in arrays) // runs)

    def require_alike(
        self, outputs: Outputs, earlier: Outputs, block: Block, scenario: Any, *, skip: int = 0
    ) -> None:
        """Raise, naming the block's first run, if its outputs cannot be stored with the others."""
        try:
            check_alike(outputs, earlier, skip=skip)
        except OutputError as error:
            raise self.error(block, scenario, RunFailure(0), error) from error

    def error(
        self, block: Block, scenario: Any, failure: RunFailure, cause: Any
    ) -> SimulationError:
        """Build the error that says which run failed, on what values, and how to replay it."""
        row, replication = divmod(failure.run, self.replications)
        stream = int(block.chain[row]), int(block.draw[row])
        chain, draw = stream if block.origins is None else block.origins[row]
        raised = f"raised {type(cause).__name__}: {cause}"
        what = str(cause) if isinstance(cause, OutputError) else raised
        where = f"{self.replay.place.format(chain=chain, draw=draw)}, replication {replication}"
        call = f"chain={chain}, draw={draw}, replication={replication}, random_seed={self.seed}"
        if block.origins is not None:
            call += f", stream={stream}"
        if scenario is not None:
            where += f", scenario {scenario!r}"
        values = failure.drawn | {name: value[row] for name, value in block.values.items()}
        with np.printoptions(threshold=8, edgeitems=2, floatmode="unique", legacy="1.25"):
            each = [" ".join(f"{name}={value!r}".split()) for name, value in values.items()]
            shown = ", ".join(
                textwrap.shorten(x, 160, placeholder=" ...") for x in each[:_MOST_SHOWN]
            )
            if len(each) > _MOST_SHOWN:
                shown += f" and {len(each) - _MOST_SHOWN} more"
            remedy = self._remedy(call, scenario)
        return SimulationError(
            f"The simulator {self.name!r} {what.rstrip('.')}.\n"
            f"  Where: {where}{failure.remark}\n"
            f"  Parameters: {shown or 'none'}\n"
            f"  {remedy}"
        )

    def _remedy(self, call: str, scenario: Any) -> str:
        if self.replay.options is None:
            return f"To repeat it, pass random_seed={self.seed}."
        if scenario is not None:
            call += f", scenario={scenario!r}"
        if self.replay.settings:
            constants = dict(self.scenarios)[scenario]
            call += f", scenarios={ {scenario: {x: constants[x] for x in self.replay.settings}} }"
        what = "the run"
        if self.form == "vectorized":
            call += f", replications={self.replications}"
            if self.replay.is_partial:
                what = "the run's parameters, with other random numbers"
        return f"To replay {what}: bayes_io.replay(simulator, draws, {call}{self.replay.options})"
