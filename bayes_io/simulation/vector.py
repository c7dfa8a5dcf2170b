"""Running a vectorized simulator: one call for a block of runs."""

from typing import Any

import numpy as np

from bayes_io.simulation.arguments import private
from bayes_io.simulation.job import Block, Job, RunFailure
from bayes_io.simulation.outputs import OutputError, Outputs, read_outputs
from bayes_io.simulation.streams import draw_words, generator


def run_vectorized(
    job: Job, block: Block, constants: dict[str, Any], replications: range
) -> Outputs:
    """Outputs with runs on the first axis. The call uses the stream of the block's first draw."""
    m = len(replications)
    words = draw_words(job.seed, block.chain[:1], block.draw[:1])

    def call(part: Block) -> Any:
        arguments = {name: np.repeat(value, m, axis=0) for name, value in part.values.items()}
        return job.function(generator(words[0]), **arguments, **private(constants))

    def fails(part: Block) -> bool:
        try:
            call(part)
        except Exception:
            return True
        return False

    runs = len(block) * m
    try:
        outputs = read_outputs(job.global_random.run(lambda _: call(block), words)[0], job.name)
        _check_runs_first(outputs, runs)
    except OutputError as error:
        raise RunFailure(0, f" (the first of {runs} runs in one call)") from error
    except Exception as error:
        # Halve the block to find a draw that fails on its own.
        suspect = block
        while len(suspect) > 1:
            left = suspect.part(0, len(suspect) // 2)
            right = suspect.part(len(suspect) // 2, len(suspect))
            culprit = left if fails(left) else right if fails(right) else None
            if culprit is None:
                raise RunFailure(
                    0, f" (the first of {runs} runs in one call; any may be at fault)"
                ) from error
            suspect = culprit
        raise RunFailure(
            (suspect.start - block.start) * m, f" (one of {runs} runs in one call)"
        ) from error
    job.admit(outputs, runs)
    outputs.axes = {name: axes[1:] for name, axes in outputs.axes.items() if axes[1:]}
    return outputs


def _check_runs_first(outputs: Outputs, runs: int) -> None:
    for name, value in outputs.values.items():
        if np.shape(value)[:1] != (runs,):
            raise OutputError(
                f"returned shape {np.shape(value)} for {name!r} from a call for {runs} runs. A "
                "vectorized simulator must return the runs on the first axis of each output"
            )
