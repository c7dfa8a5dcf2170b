"""A posterior that is drawn directly, as a variable of a PyMC model.

Some blocks have a posterior with no density for MCMC to follow, or one that is far quicker to draw
by itself. Such a block is a function of one uniform variable, its seed. Any sampler that can draw a
uniform then draws the block, and a stored seed gives the same draw again.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Variable

from bayes_io.exceptions import ModelWarning
from bayes_io.graph.annotations import annotate
from bayes_io.graph.operations import BatchedOp
from bayes_io.inputs.bounded import ScaledBetaRV, shifted
from bayes_io.warning_log import warn

#: Takes one generator for each draw, and returns arrays with a leading axis of draws.
Sampler = Callable[[Sequence[np.random.Generator]], list[np.ndarray]]


def generators(seeds: np.ndarray) -> list[np.random.Generator]:
    """Return a generator for each uniform number, seeded by its 64 bits."""
    return [np.random.default_rng(bits) for bits in seeds.astype(float).view(np.uint64).tolist()]


class SeedRV(ScaledBetaRV):
    """A uniform number. Only PyMC's forward sampling performs it, as for a prior predictive."""

    name = "seed"
    _print_name = ("Seed", "\\operatorname{Seed}")

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        block = self.name.removesuffix("_seed")
        warn(
            f"{block!r} takes its form from its data, and has no prior. These draws of it are from "
            "its posterior. For a prior, use inputs.arrival_rate or inputs.duration.",
            ModelWarning,
        )
        super().perform(node, inputs, storage)


_Seed = shifted(SeedRV())


class FromSeed(BatchedOp):
    """The PyTensor operation that maps a seed to the sampler's arrays."""

    def __init__(self, name: str, sampler: Sampler) -> None:
        self.name, self.sampler = name, sampler
        self.shapes = [x.shape[1:] for x in self.batch(np.zeros(1))]

    def make_node(self, seed: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=shape) for shape in self.shapes]
        return Apply(self, [pt.as_tensor(seed)], outputs)

    def infer_shape(self, *_: Any) -> list[tuple[int, ...]]:
        return self.shapes

    def batch(self, *inputs: np.ndarray) -> list[np.ndarray]:
        # The replications of a draw share its seed.
        seeds, where = np.unique(inputs[0], return_inverse=True)
        return [x[where] for x in self.sampler(generators(seeds))]


def seeded(name: str, sampler: Sampler) -> list[Variable]:
    """Add the variable ``{name}_seed``, and return the sampler's arrays as its functions."""
    seed = annotate(_Seed(f"{name}_seed", 0, 1, 1, 1), seed=True)
    seed.owner.op.name = f"{name}_seed"  # PyMC keeps only this when it rebuilds the operation
    return FromSeed(name, sampler)(seed, return_list=True)
