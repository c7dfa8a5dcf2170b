"""A continuous-time Markov chain, fitted to states seen at uneven visits or as they changed.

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
from bayes_io.inputs import counting, labels, priors
from bayes_io.inputs.evidence import record
from bayes_io.inputs.sequences import Visits
from bayes_io.options import listing
from bayes_io.stats.posteriors.ctmc import Panel
from bayes_io.warning_log import warn

#: With more rates than these, a panel is warned of and then refused.
_MANY_RATES, _MOST_RATES = 30, 100
#: So many changes in a row are not what visits would see.
_CHANGES = 10


class _Gradient(Op):
    def __init__(self, panel: Panel) -> None:
        self.panel = panel

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, list(inputs), [inputs[0].type()])

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        with np.errstate(all="ignore"):
            storage[0][0] = self.panel.gradient(*inputs).astype(node.outputs[0].dtype)


class _LogLikelihood(BatchedOp):
    def __init__(self, name: str, panel: Panel) -> None:
        self.name, self.panel = name, panel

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
    name: str, visits: Visits, exact: Any, possible: np.ndarray, prior: Any, dims: tuple[str, ...]
) -> TensorVariable:
    """Add the chain's rates, and return its transition matrix for one unit of time."""
    index, (starts, ends, gaps) = visits.states, visits.pairs()
    moves, states = possible & ~np.eye(len(index), dtype=bool), index.tolist()
    if (instant := (gaps == 0) & (starts != ends)).any():
        i, j = starts[instant][0], ends[instant][0]
        raise ValueError(f"A sequence is in {states[i]!r} and in {states[j]!r} at the same time.")
    starts, ends, gaps = (x[gaps > 0] for x in (starts, ends, gaps))
    last = [i for i in np.setdiff1d(ends, starts) if moves[i].any()]
    if last and prior is None:
        moves[last] = False
        warn(
            f"No visit follows one in {listing(index[last])}, so {name!r} takes it as absorbing. "
            "Say so with absorbing=, or give a prior for the rates of leaving it.",
            ModelWarning,
        )
    timed = _timed_states(name, exact, visits, moves)
    # A move into a state that is timed exactly can only be the last before a visit.
    reached = np.isfinite(shortest_path((moves & ~timed).astype(float)))
    reached |= reached @ (moves & timed)
    if (cut_off := ~reached[starts, ends]).any():
        i, j = starts[cut_off][0], ends[cut_off][0]
        raise ValueError(f"The data go from {states[i]!r} to {states[j]!r}, which is not allowed.")
    if not gaps.size or not moves.any():
        raise ValueError("times needs a sequence with two visits, and a move that is allowed.")

    origins, targets = np.nonzero(moves)
    dim = f"{name}_move"
    move_names = [f"{states[i]} -> {states[j]}" for i, j in zip(origins, targets, strict=True)]
    priors.add_dim(dim, move_names)
    complete = timed[targets].all()
    if complete:  # the moves are Poisson counts, with the time in each state as their exposure
        counts = np.zeros(moves.shape)
        np.add.at(counts, (starts, ends), starts != ends)
        exposure = np.bincount(starts, gaps, len(index))
        stay = np.where(exposure > 0, exposure / np.maximum(counts.sum(axis=1), 1), gaps.mean())
        default = 1 / moves.sum(axis=1)[origins], stay[origins]
    else:
        _check_size(name, len(origins), int(np.sum(starts != ends)), prior is None)
        default = 1, gaps.mean()  # it must be proper, as visits allow any fast rate
    prior = default if prior is None else prior
    if not isinstance(prior, Variable):
        prior = pm.Gamma.dist(*priors.pair(prior, "(shape, rate)", (dim,), positive=True))
    rates = record(priors.own_prior(f"{name}_rate", prior, (dim,)), "part")
    if complete:
        counting.poisson(f"{name}_observed", rates * exposure[origins], counts[moves], (dim,))
    else:
        _observe(name, Panel(moves, starts, gaps, timed), rates, ends)
    between = pt.set_subtensor(pt.zeros(moves.shape)[origins, targets], rates)
    matrix = pt.maximum(pt.linalg.expm(between - pt.diag(between.sum(axis=1))), 0)
    matrix = matrix / matrix.sum(axis=1, keepdims=True)
    return record(pm.Deterministic(name, matrix, dims=dims), "visits")


def _timed_states(name: str, exact: Any, visits: Visits, moves: np.ndarray) -> np.ndarray:
    """Return whether entry into each state is timed exactly."""
    if exact is None:
        exact = _is_log_of_changes(visits, moves)
        if exact:
            warn(
                f"Nearly every time in {name!r} has a new state, so the times are taken as the "
                "moments of change. Say so with exact=True. If they are visits, between which "
                "moves may go unseen, pass exact=False.",
                ModelWarning,
            )
    if isinstance(exact, bool | np.bool_):
        return np.full(len(moves), exact)
    exact = exact if pd.api.types.is_list_like(exact) else [exact]
    return np.isin(np.arange(len(moves)), labels.positions("exact", exact, visits.states, "states"))


def _is_log_of_changes(visits: Visits, moves: np.ndarray) -> bool:
    """Visits often find the same state again. A log of changes does so only where it ends."""
    starts, ends, gaps = visits.pairs()
    counted, stays = moves[starts].any(axis=1) & (gaps > 0), starts == ends
    inner = ~np.isin(np.arange(len(starts)), np.cumsum(np.bincount(visits.path).clip(1) - 1) - 1)
    return any(x.sum() >= _CHANGES and stays[x].mean() < 0.02 for x in (counted, counted & inner))


def _check_size(name: str, rates: int, changes: int, default_prior: bool) -> None:
    remedy = "Rule out moves with allowed=, merge some states, or pass exact=True if it holds"
    if rates > _MOST_RATES:
        raise ValueError(
            f"{name!r} has {rates} rates, and visits can fit at most {_MOST_RATES}. {remedy}."
        )
    if rates > _MANY_RATES:
        warn(f"{name!r} has {rates} rates, which may take minutes to fit. {remedy}.", ModelWarning)
    elif rates > changes and default_prior:
        warn(
            f"{name!r} has {rates} rates and only {changes} changes of state, so the default prior "
            f"decides much of it. Give your own prior=, or rule out moves with allowed=.",
            ModelWarning,
        )


def _observe(name: str, panel: Panel, rates: Variable, ends: np.ndarray) -> None:
    count = len(panel.moves)
    # A replicate of an exact entry is an entry, and that of a visit is a visit.
    alike = (np.arange(2 * count) >= count) == (panel.columns(ends) >= count)[:, None]

    def later_states(rates: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
        cumulative = np.cumsum(panel.rows(np.ravel(rates)) * alike, axis=1)
        u = rng.random((len(ends), 1)) * cumulative[:, -1:]
        return np.argmax(cumulative > u, axis=1) % count

    pm.CustomDist(
        f"{name}_observed",
        rates,
        logp=lambda value, rates: _LogLikelihood(name, panel)(pt.flatten(rates), value),
        random=later_states,
        signature="(m)->()",
        dtype="int64",
        observed=ends,
    )
