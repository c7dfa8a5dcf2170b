"""Running a plain function: one call for each run."""

from typing import Any

import numpy as np

from bayes_io.simulation.arguments import is_mutable, protected
from bayes_io.simulation.job import Block, Job, RunFailure
from bayes_io.simulation.outputs import Outputs, check_alike, read_outputs
from bayes_io.simulation.streams import draw_words, generator, run_words


def run_plain(job: Job, block: Block, constants: dict[str, Any], replications: range) -> Outputs:
    """Run one scenario on a block. Each output has the runs on its first axis, ordered by draw."""
    words = run_words(draw_words(job.seed, block.chain, block.draw), replications)
    arrays = {name: v for name, v in block.values.items() if v.ndim != 1 or v.dtype == object}
    scalars = {name: v.tolist() for name, v in block.values.items() if name not in arrays}
    mutable = [name for name, value in constants.items() if is_mutable(value)]
    first: list[Outputs] = []

    def call(run: int) -> dict[str, Any]:
        row = run // len(replications)
        arguments = constants.copy()
        for name in mutable:
            arguments[name] = protected(constants[name])
        for name, numbers in scalars.items():
            arguments[name] = numbers[row]
        for name, array in arrays.items():
            arguments[name] = protected(array[row])
        try:
            outputs = read_outputs(job.function(generator(words[run]), **arguments), job.name)
            if first:
                check_alike(outputs, first[0])
        except Exception as error:
            raise RunFailure(run) from error
        if not first:
            job.check_storable(outputs)
            first.append(outputs)
        return outputs.values

    runs = job.global_random.run(call, words)
    values = {name: np.array([run[name] for run in runs]) for name in first[0].values}
    # Python integers beyond 64 bits arrive as objects.
    values = {name: v.astype(float) if v.dtype == object else v for name, v in values.items()}
    return Outputs(values, first[0].axes)
