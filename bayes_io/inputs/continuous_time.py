"""A continuous-time Markov chain fitted to panel data: states seen at uneven visits.

This module wraps the likelihood in ``stats.posteriors.ctmc`` and its gradient as PyTensor
operations.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.tensor import TensorVariable
from scipy.sparse.csgraph import shortest_path

from bayes_io.exceptions import ModelWarning
from bayes_io.graph.operations import BatchedOp
from bayes_io.inputs import priors
from bayes_io.inputs.evidence import record
from bayes_io.options import listing
from bayes_io.stats.posteriors.ctmc import Panel
from bayes_io.warning_log import warn


class _Gradient(Op):
    def __init__(self, panel: Panel) -> None:
        self.panel = panel

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, list(inputs), [inputs[0].type()])

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        with np.errstate(all="ignore"):
            storage[0][0] = self.panel.gradient(*inputs).astype(node.outputs[0].dtype)


class _LogLikelihood(BatchedOp):
    def __init__(self, panel: Panel) -> None:
        self.panel = panel

    def make_node(self, rates: Any, ends: Any) -> Apply:
        output = pt.tensor(dtype="float64", shape=self.panel.gaps.shape)
        return Apply(self, [pt.as_tensor(rates), pt.as_tensor(ends)], [output])

    def batch(self, *inputs: np.ndarray) -> list[np.ndarray]:
        with np.errstate(all="ignore"):
            return [self.panel.log_likelihood(inputs[0], inputs[1][0])]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False]]

    def pullback(self, inputs: Any, outputs: Any, weights: Any) -> list[Variable]:
        return [_Gradient(self.panel)(*inputs, weights[0]), DisconnectedType()()]

    L_op = pullback  # its name before PyTensor 3


def continuous_chain(
    name: str,
    visits: tuple[np.ndarray, np.ndarray, np.ndarray],
    possible: np.ndarray,
    prior: Any,
    index: pd.Index,
    dims: tuple[str, ...],
) -> TensorVariable:
    """Add the chain's rates, and return its transition matrix for one unit of time.

    ``visits`` holds the first state, the second state and the time between them, for each pair of
    consecutive visits.
    """
    starts, ends, gaps = visits
    moves, states = possible & ~np.eye(len(index), dtype=bool), index.tolist()
    if (instant := (gaps == 0) & (starts != ends)).any():
        i, j = starts[instant][0], ends[instant][0]
        raise ValueError(f"A sequence is in {states[i]!r} and in {states[j]!r} at the same time.")
    starts, ends, gaps = (x[gaps > 0] for x in visits)
    last = [i for i in np.setdiff1d(ends, starts) if moves[i].any()]
    if last and prior is None:
        moves[last] = False
        warn(
            f"No visit follows one in {listing(index[last])}, so {name!r} takes it as absorbing. "
            "Say so with absorbing=, or give a prior for the rates of leaving it.",
            ModelWarning,
        )
    if (cut_off := np.isinf(shortest_path(moves.astype(float)))[starts, ends]).any():
        i, j = starts[cut_off][0], ends[cut_off][0]
        raise ValueError(f"The data go from {states[i]!r} to {states[j]!r}, which is not allowed.")
    if not gaps.size or not moves.any():
        raise ValueError("times needs a sequence with two visits, and a move that is allowed.")

    origins, targets = np.nonzero(moves)
    dim = f"{name}_move"
    priors.add_dim(
        dim, [f"{states[i]} -> {states[j]}" for i, j in zip(origins, targets, strict=True)]
    )
    # The default is worth one move per mean gap. It must be proper: the data allow any fast rate.
    prior = (1, gaps.mean()) if prior is None else prior
    if not isinstance(prior, Variable):
        prior = pm.Gamma.dist(*priors.pair(prior, "(shape, rate)", (dim,), positive=True))
    rates = record(priors.own_prior(f"{name}_rate", prior, (dim,)), "part")
    panel = Panel(moves, starts, gaps)

    def later_states(rates: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
        cumulative = np.cumsum(panel.rows(np.ravel(rates)), axis=1)
        return np.argmax(cumulative > rng.random((len(gaps), 1)) * cumulative[:, -1:], axis=1)

    pm.CustomDist(
        f"{name}_observed",
        rates,
        logp=lambda value, rates: _LogLikelihood(panel)(pt.flatten(rates), value),
        random=later_states,
        signature="(m)->()",
        dtype="int64",
        observed=ends,
    )
    between = pt.set_subtensor(pt.zeros(moves.shape)[origins, targets], rates)
    matrix = pt.maximum(pt.linalg.expm(between - pt.diag(between.sum(axis=1))), 0)
    matrix = matrix / matrix.sum(axis=1, keepdims=True)
    return record(pm.Deterministic(name, matrix, dims=dims), "visits")
