"""Rank correlations among inputs, by a Gaussian copula."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.ops import view_op
from pytensor.graph.basic import Variable
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable
from scipy.sparse.csgraph import connected_components

from bayes_io.arrays import Array, Rows
from bayes_io.graph.annotations import annotate, annotation
from bayes_io.graph.structure import is_constrained, parents, shape_of
from bayes_io.inputs import priors
from bayes_io.inputs.figures import element_names
from bayes_io.options import listing
from bayes_io.stats.elicitation.correlations import from_ranks, nearest, to_ranks

_MOST_ELEMENTS = 1000


class Copula(NamedTuple):
    """The record of one call of ``correlate``."""

    #: By each variable's name, its correlated elements' flat positions, in the matrix's order.
    members: dict[str, Rows]
    matrix: Array
    #: The sets of variables that a chain of correlations joins.
    groups: list[list[str]]


def correlate(correlations: Any) -> TensorVariable:
    """Give inputs rank correlations, and keep the distribution that each has on its own.

    The copula is a Potential, so it holds under ``pm.sample``, and data on one input inform the
    others. Without such data ``sample`` draws it directly. ``pm.sample_prior_predictive`` ignores
    every Potential: use ``sample(method="prior")``.

    Parameters
    ----------
    correlations : dict or DataFrame
        From pairs to their Spearman correlation. Each of a pair is a continuous variable with fixed
        parameters, its name, or an element such as ``"weeks[design]"``. Or a square table labelled
        with such names. Pairs that are left out are uncorrelated. A variable can be in only one
        call, which takes up to 1,000 elements.

    Returns
    -------
    TensorVariable
        The Potential.

    Raises
    ------
    ValueError
        If no variables can have these correlations. The message gives the nearest that they can.

    See Also
    --------
    pert : A three-point estimate.
    bayes_io.attribute : Correlated inputs get one share.

    Examples
    --------
    >>> import pymc as pm, bayes_io as bio
    >>> from scipy.stats import spearmanr
    >>> with pm.Model() as model:
    ...     _ = bio.inputs.pert("weeks", low=2, mode=3, high=8)
    ...     _ = bio.inputs.from_summary("cost", mean=50, se=10, bounds=(0, None))
    ...     _ = bio.inputs.correlate({("weeks", "cost"): 0.7})
    >>> draws = bio.sample(model, random_seed=1).posterior
    >>> round(float(spearmanr(*(draws[x].values for x in draws), axis=None).statistic), 1)
    0.7
    """
    model = priors.current_model()
    pairs, known = _pairs(model, correlations), _elements(model)
    named = {x for pair in pairs for x in pair}
    if unknown := sorted(named - known.keys()):
        raise ValueError(
            f"{listing(unknown, 5)} is no free variable, or no single element of one. The model "
            f"has {listing(known)}."
        )
    if len(named) > _MOST_ELEMENTS:
        raise ValueError(f"correlate takes up to {_MOST_ELEMENTS:,} elements, not {len(named):,}.")
    labels = [x for x in known if x in named]
    ranks, place = np.eye(len(labels)), {x: i for i, x in enumerate(labels)}
    for (a, b), rho in pairs.items():
        ranks[place[a], place[b]] = ranks[place[b], place[a]] = rho
    matrix = _possible(ranks, labels)
    owners = [known[x][0] for x in labels]
    members = {rv: np.array([known[x][1] for x in labels if known[x][0] is rv]) for rv in owners}
    z = pt.concatenate([_normal_scores(model, rv)[rows] for rv, rows in members.items()])
    excess = np.linalg.inv(matrix) - np.eye(len(matrix))
    density = -(pt.sum(z[:, None] * excess * z) + np.linalg.slogdet(matrix)[1]) / 2
    membership = np.array([[x is rv for x in owners] for rv in members])
    joined = connected_components(membership @ (ranks != 0) @ membership.T)[1]
    names = np.array([rv.name for rv in members])
    groups = [names[joined == i].tolist() for i in np.unique(joined)]
    copula = Copula(dict(zip(names.tolist(), members.values(), strict=True)), matrix, groups)
    # Unlike a Deterministic, a Potential is not wrapped in a view.
    return annotate(pm.Potential(f"{owners[0].name}_copula", view_op(density)), copula=copula)


def copulas_of(model: pm.Model) -> dict[Variable, Copula]:
    return {x: found for x in model.potentials if (found := annotation(x, "copula"))}


def _pairs(model: pm.Model, given: Any) -> dict[tuple[str, str], float]:
    """Return each pair once, by name. A table may be blank in one half, and on its diagonal."""
    if isinstance(given, pd.DataFrame):
        cells = (((a, b), x) for b, column in given.items() for a, x in column.items())
        given = {(a, b): x for (a, b), x in cells if pd.notna(x) and not (a == b and x == 1)}
    keys = given if isinstance(given, Mapping) else ()
    if not keys or not all(isinstance(key, tuple) and len(key) == 2 for key in keys):
        raise ValueError('correlations must map pairs to numbers, as in {("a", "b"): 0.5}.')
    pairs: dict[tuple[str, str], float] = {}
    for key, rho in given.items():
        if not all(isinstance(x, str) or getattr(x, "name", None) for x in key):
            raise ValueError('Name an element of an array in words, as in "weeks[design]".')
        a, b = sorted(model.name_for(x) if isinstance(x, str) else x.name for x in key)
        if a == b:
            raise ValueError(f"{a!r} cannot be given a correlation with itself.")
        if not isinstance(rho, int | float | np.number) or not -1 < rho < 1:
            raise ValueError(
                f"The correlation of {a!r} and {b!r} must lie strictly between -1 and 1, not "
                f"{rho!r}. If one fixes the other, compute it in the simulator."
            )
        if abs(pairs.setdefault((a, b), float(rho)) - rho) > 1e-9:
            raise ValueError(f"{a!r} and {b!r} have two correlations: {pairs[a, b]} and {rho}.")
    return pairs


def _elements(model: pm.Model) -> dict[str, tuple[Variable, int]]:
    """Return the variable and the flat position of each free element, by its name."""
    found: dict[str, tuple[Variable, int]] = {}
    for rv in model.free_RVs:
        dims, shape = model.named_vars_to_dims.get(rv.name, ()), shape_of(model, rv)
        if len(dims) == rv.ndim and None not in dims:
            names = element_names(rv.name, tuple(dims))
        else:
            names = [f"{rv.name}[{', '.join(map(str, x))}]" for x in np.ndindex(shape)]
        found |= {name: (rv, i) for i, name in enumerate(names)}
    return found


def _possible(ranks: Array, labels: list[str]) -> Array:
    """Return the copula's matrix, or raise with the nearest correlations that are possible."""
    matrix = from_ranks(ranks)
    if np.linalg.eigvalsh(matrix)[0] > 1e-9:
        return matrix
    closest = to_ranks(nearest(matrix)).round(3)
    pairs = zip(*np.nonzero(np.triu(closest, 1)), strict=True)
    shown = {(labels[i], labels[j]): float(closest[i, j]) for i, j in pairs}
    unstated = " Pairs that are left out count as 0." if (ranks == 0).any() else ""
    raise ValueError(
        f"These correlations are impossible together, under a Gaussian copula.{unstated} The "
        f"nearest possible set changes one by {np.abs(closest - ranks).max():.2g}, and is {shown}."
    )


def _normal_scores(model: pm.Model, rv: Variable) -> Variable:
    """Return the variable's elements, each as the standard normal value at its own level."""
    if any(rv.name in x.members for x in copulas_of(model).values()):
        raise ValueError(f"{rv.name!r} is correlated already. Give all its pairs in one call.")
    value = rv.type()
    try:
        if "float" not in rv.dtype or parents(model, rv.owner.inputs) or is_constrained(model, rv):
            raise NotImplementedError
        level = pt.exp(graph_replace(pm.logcdf(rv, value), {value: rv}))
    except NotImplementedError:
        raise ValueError(
            f"{rv.name!r} cannot be correlated. That needs a continuous variable with a known "
            "distribution function and fixed parameters, such as from_summary and pert give."
        ) from None
    return -np.sqrt(2) * pt.erfcinv(2 * pt.clip(pt.flatten(level), 1e-300, 1 - 1e-16))
