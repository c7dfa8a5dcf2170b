"""The data behind each input, kept for predictive checks and for the value of more data.

A *block* is what one function of ``bayes_io.inputs`` adds to a model. Its record is an annotation
of the block's variable, so it stays with any copy of the model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pymc as pm
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from bayes_io.graph.annotations import annotate, annotation
from bayes_io.stats.checks.predictive import Finding


@dataclass(frozen=True)
class BlockData:
    """A block's data. The functions take the draws of its variable, with a leading axis."""

    values: np.ndarray
    #: Takes (rng, draws), and returns a data set like ``values`` for each draw.
    replicate: Callable[..., np.ndarray]
    #: The statistics to check, and the advice to give if a check fails.
    statistics: tuple[str, ...] = ()
    remedy: str = ""
    #: Given only where the model's own observed variables do not hold the data, as one array.
    #: It takes the draws of the variable, and then of its seed if it has one.
    log_likelihood: Callable[..., np.ndarray] | None = None
    #: Tests for effects that the block leaves out. Each finding comes with its advice.
    omissions: Callable[[], dict[str, tuple[Finding, str]]] = dict
    #: The endings of the names of the model's observed variables that hold these data.
    covers: tuple[str, ...] = ("_observed",)


class Statement(NamedTuple):
    """The figures that an input was made from, by name, each with the input's shape."""

    figures: dict[str, np.ndarray]
    #: The levels of those figures that are quantiles.
    levels: dict[str, float]
    #: What to warn of, if the distribution misses a figure.
    misfit: str = ""


class InputBlock(NamedTuple):
    """A block's variable, with its record."""

    variable: Variable
    observed_as: str
    evidence: BlockData | None
    #: The variable, and then its seed if it has one.
    uses: list[Variable]
    statement: Statement | None
    #: Further attributes for the variable's draws.
    attrs: dict[str, str]

    @property
    def label(self) -> str:
        return f"{self.variable.name}_observed"

    @property
    def covers(self) -> list[str]:
        return [self.variable.name + x for x in self.evidence.covers] if self.evidence else []


def record(
    variable: Variable,
    observed_as: str,
    evidence: BlockData | None = None,
    *,
    statement: Statement | None = None,
    attrs: dict[str, str] | None = None,
) -> Variable:
    """Mark ``variable`` as a block, and return it.

    ``observed_as`` names the kind of data that would inform it, such as "gaps" or "trials". It is
    "part" for a variable that is only a component of another block.
    """
    return annotate(variable, block=(observed_as, evidence, statement, attrs or {}))


def blocks_of(model: pm.Model) -> list[InputBlock]:
    blocks = []
    for x in (*model.free_RVs, *model.deterministics):
        if found := annotation(x, "block"):
            observed_as, evidence, *stated = found
            seed = model.named_vars.get(f"{x.name}_seed")
            uses = [x, seed] if seed is not None and is_seed(seed) else [x]
            blocks.append(InputBlock(x, observed_as, evidence, uses, *stated))
    return blocks


def parts_of(model: pm.Model) -> dict[Variable, str]:
    """Return the variables that a block adds beside its own, each with that block's name."""
    blocks = blocks_of(model)
    marked = {x.variable for x in blocks if x.observed_as == "part"}
    found: dict[Variable, str] = {}
    # Of blocks named "call" and "call_time", the second has the last word on its own parts.
    for whole in sorted((x.variable for x in blocks if x.variable not in marked), key=str):
        related = marked.union(ancestors([whole]))
        own = (x for x in (*model.free_RVs, *model.deterministics) if x in related)
        found |= {x: whole.name for x in own if x.name.startswith(f"{whole.name}_")}
    return found


def is_seed(rv: Variable) -> bool:
    return bool(annotation(rv, "seed"))
