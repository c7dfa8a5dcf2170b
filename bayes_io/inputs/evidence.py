"""What a block knows of its data beyond its likelihood, for checks and for the value of more.

The record travels as a tag on the block's variable, so it stays with any copy of the model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pymc as pm
from pytensor.graph.basic import Variable


@dataclass(frozen=True)
class BlockData:
    """A block's data. The functions take the draws of its variable, with a leading axis."""

    values: np.ndarray
    #: Of (rng, draws): data sets like ``values``, one for each draw.
    replicate: Callable[..., np.ndarray]
    #: The statistics on which the block can be wrong, and what to do if its form is at fault.
    statistics: tuple[str, ...] = ()
    remedy: str = ""
    #: Given only where the model's own observed variables do not hold the data, as one array.
    #: It takes the draws of the variable, and then of its seed if it has one.
    log_likelihood: Callable[..., np.ndarray] | None = None
    #: The endings of the names of the model's observed variables that hold these data.
    covers: tuple[str, ...] = ("_observed",)


class InputBlock(NamedTuple):
    variable: Variable
    observed_as: str
    evidence: BlockData | None
    #: The variable, and then its seed if it has one.
    uses: list[Variable]

    @property
    def label(self) -> str:
        return f"{self.variable.name}_observed"

    @property
    def covers(self) -> list[str]:
        return [self.variable.name + x for x in self.evidence.covers] if self.evidence else []


def record(variable: Variable, observed_as: str, evidence: BlockData | None = None) -> Variable:
    variable.tag.bayes_io = observed_as, evidence
    return variable


def blocks_of(model: pm.Model) -> list[InputBlock]:
    tagged = [x for x in (*model.free_RVs, *model.deterministics) if hasattr(x.tag, "bayes_io")]
    seeds = {x: model.named_vars.get(f"{x.name}_seed") for x in tagged}
    return [
        InputBlock(
            x,
            x.tag.bayes_io[0],
            x.tag.bayes_io[1],
            [x, seed] if seed is not None and is_seed(seed) else [x],
        )
        for x, seed in seeds.items()
    ]


def is_seed(rv: Variable) -> bool:
    return hasattr(rv.tag, "bayes_io_seed")
