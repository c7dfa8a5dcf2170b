"""Transition probabilities: the chance of one move from each state, or a whole matrix."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from bayes_io.inputs import checks, counting, data, labels, priors
from bayes_io.inputs.continuous_time import continuous_chain
from bayes_io.inputs.evidence import BlockData, record
from bayes_io.inputs.sequences import Visits


def transitions(
    name: str,
    *,
    successes: Any = None,
    trials: Any = None,
    counts: Any = None,
    sequences: Any = None,
    times: Any = None,
    exact: Any = None,
    unit: Any = None,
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
    matrix as ``prior`` the second. With ``times`` the chain moves in continuous time, at the rates
    ``{name}_rate``, and the variable is the matrix for one unit of time.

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
    times : optional
        The time of each visit, laid out as ``sequences`` is, if the steps are not equal.
    exact : bool or list, optional
        With ``times``: True if every time is a moment of change, apart from a sequence's first and
        last; False if they are visits, between which moves may go unseen; or the states, such as
        death, whose entry is timed exactly. By default they are visits, unless nearly every one
        has a new state, which gives a warning. Visits can fit up to 100 rates.
    unit : str or timedelta, optional
        With ``times`` that are dates, the unit of time, such as ``"365.25D"``.
    states : sequence, optional
        The states' labels, in order. By default those in the data, sorted (an ordered Categorical
        keeps its order), or 0, 1, ...
    allowed : array_like of bool, optional
        False where a move is impossible. Its probability, or with ``times`` its rate, is then 0.
    absorbing : sequence, optional
        The states that are never left.
    prior : (a, b), float, array_like or PyMC distribution, optional
        Beta parameters, Dirichlet concentrations, a distribution made with ``.dist()``, or a
        variable of the model. The default is uniform. With ``times`` it is for the rates: a Gamma
        ``(shape, rate)``, by default worth one move in the mean time between visits; or with
        ``exact=True``, one departure from each state in its mean stay.
    dims : str or tuple of str, optional
        The names of the dims. By default ``{name}_state``, or ``{name}_from`` and ``{name}_to``.

    Returns
    -------
    TensorVariable
        If some moves are impossible, a Deterministic built from one variable for each row that
        has a choice, named ``{name}_row{i}``.

    See Also
    --------
    demand_sizes : One vector of probabilities.
    bayes_io.sample : Draw from the posterior.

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
    checks.at_most_one(successes=successes, counts=counts, sequences=sequences)
    checks.only_with("successes", successes, trials=trials)
    checks.only_with("trials", trials, successes=successes)
    checks.only_with("sequences", sequences, times=times)
    checks.only_with("times", times, unit=unit, exact=exact)
    dims = priors.as_dims(dims)
    counts, allowed = labels.as_pandas(counts), labels.as_pandas(allowed)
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
        visits = Visits(sequences, states, times, unit)
        index, counts = visits.states, visits.counts()
    else:
        index = _states(states, counts, allowed, prior)
        if counts is not None:
            counts = data.amounts("counts", _square("counts", counts, index))
    for dim in dims:
        priors.add_dim(dim, index)
    possible = _possible_moves(allowed, absorbing, index)
    if times is not None:
        return continuous_chain(name, visits, exact, possible, prior, dims)
    _check_moves(possible, counts, index.tolist())
    prior = labels.as_pandas(1 if prior is None else prior)
    if isinstance(prior, pd.DataFrame):
        prior = _square("prior", prior, index)
    prior = priors.over("prior", prior, dims)
    if not possible.all():
        return record(_sparse_matrix(name, counts, possible, prior, index, dims), "categories")
    matrix = priors.simplex_prior(name, prior, dims)
    if counts is not None and len(index) > 1:
        counting.multinomial(f"{name}_observed", matrix, counts, dims)
    return record(matrix, "categories")


def _describes_matrix(prior: Any, states: Any) -> bool:
    """With no data, whether the arguments ask for a matrix and not for Beta probabilities."""
    if isinstance(prior, Variable):
        return prior.ndim == 2 or bool(prior.owner and getattr(prior.owner.op, "ndim_supp", 0))
    if isinstance(prior, tuple) and len(prior) == 2:
        return False
    return states is not None or np.ndim(prior) == 2


def _probabilities(
    name: str, successes: Any, trials: Any, states: Any, prior: Any, dims: tuple[str, ...]
) -> TensorVariable:
    if not dims and (states is not None or np.ndim(labels.as_pandas(successes))):
        dims = (f"{name}_state",)
    if states is not None:
        priors.add_dim(dims[-1], labels.distinct("states", states))
    if successes is not None:
        successes, trials = priors.counts_with("successes", successes, "trials", trials, dims)
        checks.reject(successes > trials, successes, "successes", "successes cannot exceed trials")
    if isinstance(prior, Variable):
        p = priors.own_prior(name, prior, dims)
    else:
        prior = (1, 1) if prior is None else prior
        a, b = priors.pair(prior, "(a, b)", dims, positive=True)
        p = pm.Beta(name, a, b, dims=dims or None)
    if successes is None:
        return record(p, "trials")
    counting.binomial(f"{name}_observed", p, successes, trials, dims)

    def replicate(rng: np.random.Generator, drawn: np.ndarray) -> np.ndarray:
        repeats = tuple(range(1, 1 + successes.ndim - len(dims)))
        return rng.binomial(np.rint(trials).astype(int), np.expand_dims(drawn, repeats))

    remedy = "If the chance differs between rows, write a pm.BetaBinomial model instead."
    statistics = counting.testable(successes, dims)
    return record(p, "trials", BlockData(successes, replicate, statistics, remedy))


def _states(states: Any, *matrices: Any) -> pd.Index:
    """The states given, or else those of the first matrix."""
    if states is not None:
        return labels.distinct("states", states)
    for matrix in matrices:
        if isinstance(matrix, pd.DataFrame):
            rows, columns = map(labels.flat, matrix.axes)
            ordered = labels.in_their_order(rows.union(columns), *matrix.axes)
            same = rows.equals(columns) and not hasattr(matrix.index, "categories")
            return labels.distinct("states", rows if same else ordered)
        if length := priors.last_length(matrix):
            return pd.RangeIndex(length)
    raise ValueError("With no data, say which states there are, as in states=['up', 'down'].")


def _square(label: str, matrix: Any, index: pd.Index) -> np.ndarray:
    if isinstance(matrix, pd.DataFrame):
        own = [*matrix.index, *matrix.columns]
        labels.positions(f"the labels of {label}", own, index, "states")  # raises if one is unknown
        matrix = pd.DataFrame(matrix.to_numpy(), *map(labels.flat, matrix.axes))
        matrix = matrix.reindex(index=index, columns=index, fill_value=0)
    if np.shape(matrix) != (len(index), len(index)):
        raise ValueError(
            f"{label} must be square, with a row and a column for each of {len(index)} states, "
            f"but has shape {np.shape(matrix)}."
        )
    return np.asarray(matrix)


def _possible_moves(allowed: Any, absorbing: Any, index: pd.Index) -> np.ndarray:
    possible = np.ones((len(index), len(index)), dtype=bool)
    if allowed is not None:
        possible = data.amounts("allowed", _square("allowed", allowed, index)) > 0
    if absorbing is not None:
        absorbing = absorbing if pd.api.types.is_list_like(absorbing) else [absorbing]
        rows = labels.positions("absorbing", absorbing, index, "states")
        possible[rows] = np.eye(len(index), dtype=bool)[rows]
    return possible


def _check_moves(possible: np.ndarray, counts: Any, states: list[Any]) -> None:
    if (stuck := ~possible.any(axis=1)).any():
        raise ValueError(f"State {states[stuck.argmax()]!r} has no allowed move, even to itself.")
    if counts is not None and counts[~possible].any():
        i, j = np.argwhere((counts > 0) & ~possible)[0]
        raise ValueError(f"The data go from {states[i]!r} to {states[j]!r}, which is not allowed.")


def _sparse_matrix(
    name: str, counts: Any, possible: np.ndarray, prior: Any, index: pd.Index, dims: tuple[str, ...]
) -> TensorVariable:
    """Build a matrix with structural zeros, from a Dirichlet over each row's possible moves."""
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
