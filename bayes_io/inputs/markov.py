"""Transition probabilities: the chance of one move from each state, or a whole matrix."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from bayes_io.inputs import counting, data, priors


def transitions(
    name: str,
    *,
    successes: Any = None,
    trials: Any = None,
    counts: Any = None,
    sequences: Any = None,
    states: Any = None,
    allowed: Any = None,
    absorbing: Any = None,
    prior: Any = None,
    dims: priors.Dims = None,
) -> TensorVariable:
    """Add transition probabilities.

    ``successes`` and ``trials`` give a Beta probability for each state. ``counts`` or
    ``sequences`` give a matrix with Dirichlet rows, where ``P[i, j]`` is the chance of moving
    from i to j. With no data, a pair ``prior=(a, b)`` gives the first, and ``states`` or a
    matrix as ``prior`` the second.

    Parameters
    ----------
    name : str
        The variable's name, by which a simulator asks for it.
    successes, trials : array_like, optional
        For each state, how often the move happened and how often it could have. A state with
        no trials keeps its prior. Both may be fractional (discounted).
    counts : array_like or DataFrame, optional
        ``counts[i, j]`` is the number of moves from state i to state j.
    sequences : sequence, or list or dict of sequences, optional
        The states visited, at equal steps of time. No move is counted between two sequences.
    states : sequence, optional
        The states' labels, in order. By default those in the data, sorted, or 0, 1, ...
    allowed : array_like of bool, optional
        False where a move is impossible. Its probability is then exactly 0.
    absorbing : sequence, optional
        The states that are never left.
    prior : (a, b), float, array_like or PyMC distribution, optional
        Beta parameters, Dirichlet concentrations, a distribution made with ``.dist()``, or a
        variable of the model. The default is uniform.
    dims : str or tuple of str, optional
        The names of the dims. By default ``{name}_state``, or ``{name}_from`` and ``{name}_to``.

    Returns
    -------
    TensorVariable
        If some moves are impossible, a Deterministic built from one variable for each row that
        has a choice, named ``{name}_row{i}``.

    Examples
    --------
    >>> import bayes_io as bio, pymc as pm
    >>> visits = [["new", "active", "active", "lost"], ["new", "lost"]]
    >>> with pm.Model() as model:
    ...     _ = bio.inputs.transitions("P", sequences=visits, absorbing=["lost"])
    >>> P = bio.sample(model).posterior["P"]
    >>> float(P.sel(P_from="lost", P_to="lost").min())
    1.0
    """
    model = priors.current_model()
    data.at_most_one(successes=successes, counts=counts, sequences=sequences)
    data.only_with("successes", successes, trials=trials)
    data.only_with("trials", trials, successes=successes)
    dims = priors.as_dims(dims)
    structured = allowed is not None or absorbing is not None
    if successes is not None and structured:
        raise ValueError("allowed and absorbing are for a matrix, from counts or sequences.")
    no_matrix_data = counts is None and sequences is None and not structured
    if successes is not None or (no_matrix_data and not _describes_matrix(prior, states)):
        return _probabilities(name, successes, trials, states, prior, dims)

    dims = dims or (f"{name}_from", f"{name}_to")
    if len(set(dims)) != 2 or len(dims) != 2:
        raise ValueError(f"A transition matrix needs two different dims, not {dims}.")
    if states is None:
        states = model.coords.get(dims[0])
    if sequences is not None:
        index, counts = _count_moves(sequences, states)
    else:
        index = _states(states, counts, allowed, prior)
        if counts is not None:
            counts = data.amounts("counts", _square("counts", counts, index))
    for dim in dims:
        priors.add_dim(dim, index)
    prior = 1 if prior is None else prior
    if isinstance(prior, pd.DataFrame):
        prior = _square("prior", prior, index)
    possible = _possible_moves(allowed, absorbing, index, counts)
    if not possible.all():
        return _sparse_matrix(name, counts, possible, prior, index, dims)
    matrix = priors.simplex_prior(name, prior, dims)
    if counts is not None and len(index) > 1:
        counting.multinomial(f"{name}_observed", matrix, counts, dims)
    return matrix


def _describes_matrix(prior: Any, states: Any) -> bool:
    if isinstance(prior, Variable):
        return prior.ndim == 2 or bool(prior.owner and getattr(prior.owner.op, "ndim_supp", 0))
    if isinstance(prior, tuple) and len(prior) == 2:
        return False
    return states is not None or np.ndim(prior) == 2


def _probabilities(
    name: str, successes: Any, trials: Any, states: Any, prior: Any, dims: tuple[str, ...]
) -> TensorVariable:
    if not dims and (states is not None or np.ndim(successes)):
        dims = (f"{name}_state",)
    if states is not None:
        priors.add_dim(dims[-1], data.distinct("states", states))
    if successes is not None:
        labelled = priors.lay_out("successes", successes, dims)
        successes = data.amounts("successes", labelled)
        trials = data.amounts("trials", data.aligned("trials", trials, labelled))
        trials = data.matching("trials", trials, successes.shape)
        data.reject(successes > trials, successes, "successes", "successes cannot exceed trials")
    if isinstance(prior, Variable):
        p = priors.own_prior(name, prior, dims)
    else:
        prior = (1, 1) if prior is None else prior
        a, b = priors.pair(prior, "(a, b)", priors.shape_of(dims), positive=True)
        p = pm.Beta(name, a, b, dims=dims or None)
    if successes is not None:
        counting.binomial(f"{name}_observed", p, successes, trials, dims)
    return p


def _count_moves(sequences: Any, states: Any) -> tuple[pd.Index, np.ndarray]:
    if isinstance(sequences, pd.DataFrame):
        sequences = sequences.to_numpy()
    paths = list(sequences.values() if isinstance(sequences, Mapping) else sequences)
    nested = paths and all(pd.api.types.is_list_like(path) for path in paths)
    paths = [list(path) for path in paths] if nested else [paths]
    visits = pd.Index(list(chain.from_iterable(paths)), tupleize_cols=False)
    data.reject(
        visits.isna(), visits.to_numpy(), "visit", "Split a sequence where a state is missing"
    )
    index = data.distinct("states", visits.unique().sort_values() if states is None else states)
    codes = data.positions("visit", visits, index, "states")
    path = np.repeat(np.arange(len(paths)), [len(path) for path in paths])
    within = path[:-1] == path[1:]
    counts = np.zeros((len(index), len(index)))
    np.add.at(counts, (codes[:-1][within], codes[1:][within]), 1)
    return index, counts


def _states(states: Any, *matrices: Any) -> pd.Index:
    """The states given, or else those of the first matrix."""
    if states is not None:
        return data.distinct("states", states)
    for matrix in matrices:
        if isinstance(matrix, pd.DataFrame):
            return data.distinct("states", matrix.index.union(matrix.columns))
        shape = matrix.type.shape if isinstance(matrix, Variable) else np.shape(matrix)
        if shape and shape[-1]:
            return pd.RangeIndex(shape[-1])
    raise ValueError("With no data, say which states there are, as in states=['up', 'down'].")


def _square(label: str, matrix: Any, index: pd.Index) -> np.ndarray:
    if isinstance(matrix, pd.DataFrame):
        data.positions(f"the labels of {label}", [*matrix.index, *matrix.columns], index, "states")
        matrix = matrix.reindex(index=index, columns=index, fill_value=0)
    if np.shape(matrix) != (len(index), len(index)):
        raise ValueError(
            f"{label} must be square, with a row and a column for each of {len(index)} states, "
            f"but has shape {np.shape(matrix)}."
        )
    return np.asarray(matrix)


def _possible_moves(allowed: Any, absorbing: Any, index: pd.Index, counts: Any) -> np.ndarray:
    possible = np.ones((len(index), len(index)), dtype=bool)
    if allowed is not None:
        possible = data.amounts("allowed", _square("allowed", allowed, index)) > 0
    if absorbing is not None:
        absorbing = absorbing if pd.api.types.is_list_like(absorbing) else [absorbing]
        rows = data.positions("absorbing", absorbing, index, "states")
        possible[rows] = np.eye(len(index), dtype=bool)[rows]
    labels = index.tolist()
    if (stuck := ~possible.any(axis=1)).any():
        raise ValueError(f"State {labels[stuck.argmax()]!r} has no allowed move, even to itself.")
    if counts is not None and counts[~possible].any():
        i, j = np.argwhere((counts > 0) & ~possible)[0]
        raise ValueError(f"The data have a move from {labels[i]!r} to {labels[j]!r}, not allowed.")
    return possible


def _sparse_matrix(
    name: str, counts: Any, possible: np.ndarray, prior: Any, index: pd.Index, dims: tuple[str, ...]
) -> TensorVariable:
    if isinstance(prior, Variable):
        raise TypeError("With impossible moves, give the prior as Dirichlet concentrations.")
    prior = data.matching("prior", data.amounts("prior", prior), possible.shape)
    rows = []
    for i, targets in enumerate(possible):
        row = pt.as_tensor(targets.astype(float))
        if targets.sum() > 1:
            dim = f"{name}_row{i}_to"
            priors.add_dim(dim, index[targets])
            p = priors.simplex_prior(f"{name}_row{i}", prior[i, targets], (dim,))
            if counts is not None:
                counting.multinomial(f"{name}_row{i}_observed", p, counts[i, targets], (dim,))
            row = pt.set_subtensor(row[np.flatnonzero(targets)], p)
        rows.append(row)
    return pm.Deterministic(name, pt.stack(rows), dims=dims)
