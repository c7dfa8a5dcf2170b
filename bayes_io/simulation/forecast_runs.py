"""Running a function whose arguments include a model's variables, drawn afresh in each run.

Each run draws them from streams of its own, so their values do not depend on blocks.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_io.simulation.job import Block, Job, RunFailure
from bayes_io.simulation.outputs import OutputError, Outputs, check_alike

ScenarioRunner = Callable[[Job, Block, dict[str, Any], range], Outputs]


class WithForecast:
    """Runs the scenarios of one block. Those with the same ``pm.Data`` share one forecast."""

    def __init__(self, run: ScenarioRunner) -> None:
        self.run = run
        self.data: dict[str, Any] | None = None
        self.variables: dict[str, np.ndarray] = {}

    def __call__(
        self, job: Job, block: Block, constants: dict[str, Any], replications: range
    ) -> Outputs:
        forecast, count = job.forecast, len(replications)
        assert forecast is not None
        data = {name: x for name, x in constants.items() if name in forecast.data_names}
        if self.data is None or not _same(data, self.data):
            self.variables, self.data = self._draw(job, block, data, replications), data
        arguments = {
            name: x for name, x in constants.items() if name not in forecast.only_for_model
        }
        arguments = forecast.defaults | arguments
        held = {name: block.values[name] for name in forecast.passed_on}
        if job.form == "vectorized":  # one call, with a row for each run
            rows = replace(block, values=held).take(np.repeat(np.arange(len(block)), count))
            return self.run(
                job, replace(rows, values=rows.values | self.variables), arguments, range(1)
            )
        parts: list[Outputs] = []
        for i in range(count):
            values = held | {name: x[i::count] for name, x in self.variables.items()}
            try:
                parts.append(
                    self.run(job, replace(block, values=values), arguments, replications[i : i + 1])
                )
                check_alike(parts[-1], parts[0], skip=1)
            except RunFailure as failure:
                run = failure.run * count + i
                drawn = {name: x[run] for name, x in self.variables.items()}
                raise RunFailure(run, failure.remark, drawn) from failure.__cause__
            except OutputError as error:
                raise RunFailure(i) from error
        by_draw = {
            name: np.stack([x.values[name] for x in parts], axis=1) for name in parts[0].values
        }
        return Outputs(
            {name: x.reshape(-1, *x.shape[2:]) for name, x in by_draw.items()}, parts[0].axes
        )

    @staticmethod
    def _draw(
        job: Job, block: Block, data: dict[str, Any], replications: range
    ) -> dict[str, np.ndarray]:
        """Draw the model's variables for every run. If that fails, find the first draw at fault."""
        assert job.forecast is not None
        draw = job.forecast.draw
        try:
            return draw(block, data, replications, job.seed)
        except Exception as error:
            for row in range(len(block)):
                try:
                    draw(block.part(row, row + 1), data, replications, job.seed)
                except Exception as cause:
                    raise RunFailure(row * len(replications), " (in the model)") from cause
            raise RunFailure(0, " (in the model; any draw may be at fault)") from error


def _same(a: dict[str, Any], b: dict[str, Any]) -> bool:
    return a.keys() == b.keys() and all(np.array_equal(a[name], b[name]) for name in a)
