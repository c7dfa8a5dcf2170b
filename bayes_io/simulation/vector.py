"""Running a vectorized simulator: one call for a block of runs."""

from typing import Any

import numpy as np

from bayes_io.simulation.arguments import protected
from bayes_io.simulation.job import Block, Job, RunFailure
from bayes_io.simulation.outputs import OutputError, Outputs, read_outputs
from bayes_io.simulation.streams import draw_words, generator


def run_vectorized(
    job: Job, block: Block, constants: dict[str, Any], replications: range
) -> Outputs:
    """Run one scenario on a block, as ``run_plain`` does, with the stream of its first draw."""
    m = len(replications)
    words = draw_words(job.seed, block.chain[:1], block.draw[:1])

    def call(part: Block) -> Any:
        arguments = {name: np.repeat(value, m, axis=0) for name, value in part.values.items()}
        return job.function(generator(words[0]), **arguments, **protected(constants))

    def failing_row(part: Block) -> int | None:
        """Find by bisection a draw that fails on its own, if there is one."""
        if len(part) == 1:
            return part.start - block.start
        for half in part.part(0, len(part) // 2), part.part(len(part) // 2, len(part)):
            try:
                call(half)
            except Exception:
                return failing_row(half)
        return None

    runs = len(block) * m
    of_call = f"of {runs} runs in one call"
    try:
        outputs = read_outputs(job.global_random.run(lambda _: call(block), words)[0], job.name)
        _check_runs_first(outputs, runs)
    except OutputError as error:
        raise RunFailure(0, f" (the first {of_call})") from error
    except Exception as error:
        if (row := failing_row(block)) is None:
            raise RunFailure(0, f" (the first {of_call}; any may be at fault)") from error
        raise RunFailure(row * m, f" (one {of_call})") from error
    job.check_storable(outputs, runs)
    outputs.axes = {name: axes[1:] for name, axes in outputs.axes.items() if axes[1:]}
    return outputs


def _check_runs_first(outputs: Outputs, runs: int) -> None:
    for name, value in outputs.values.items():
        if np.shape(value)[:1] != (runs,):
            raise OutputError(
                f"returned shape {np.shape(value)} for {name!r} from a call for {runs} runs. A "
                "vectorized simulator must return the runs on the first axis of each output"
            )
