"""Sensitivity analysis: first-order Sobol' indices, and the preposterior variance of more data.

Both ask how much of the variance of the draws' means a regression explains: on the input itself, or
on simulated future observations of it. Neither regression can explain inner noise.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from bayes_io.aliases import accepts_aliases
from bayes_io.analysis.diagnostics import diagnose
from bayes_io.analysis.input_summaries import block_of_each_part, wide_kind
from bayes_io.analysis.output_warnings import (
    warn_if_heavy_tailed,
    warn_if_not_finite,
    warn_if_one_replication,
    warn_of_lack_of_fit,
)
from bayes_io.analysis.runs import Runs
from bayes_io.analysis.selection import Coords, read_runs
from bayes_io.arrays import Array, Mask, Rows
from bayes_io.decisions.naming import drawn, groups_named, is_everything, matrix
from bayes_io.decisions.observing import Observer, meaning, observation_stream, observed, observer
from bayes_io.exceptions import BayesIOWarning, NotEstimableWarning
from bayes_io.options import Seed, check_count
from bayes_io.results.layout import CORRELATED, LOG_WEIGHT, STATS
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.regression.basis import Predictors, standardize
from bayes_io.stats.regression.expectations import MAX_MISSED_SHARE
from bayes_io.stats.regression.sobol import explained_variance, first_order_indices
from bayes_io.warning_log import WarningLog, warn

#: A stronger correlation between two inputs is warned of.
_MATERIAL = 0.2
#: Interactions that are surely further below 0 than this come from overlap, and not from the fits.
_ROUNDING = 0.03


@accepts_aliases
def attribute(
    result: Any,
    *,
    inputs: Sequence[str] | Mapping[str, str | Sequence[str]] | None = None,
    var_names: str | Sequence[str] | None = None,
    coords: Coords = None,
    ci_prob: float = 0.95,
) -> xr.Dataset:
    """Estimate each input's share of the parametric variance: its first-order Sobol' index.

    The share is how far that variance would fall, on average, if the input were known exactly. It
    needs no new runs.

    Parameters
    ----------
    result : DataTree or InferenceData
    inputs : list or dict, optional
        Names of variables, or of their elements such as ``"p[0]"``; or a dict from a label to a
        group of them. By default each variable, or block from ``inputs``, counts as one input.
        Name a distribution's ``{name}_family`` beside it to split that part off its share.
        Variables joined by ``inputs.correlate`` count as one input, labelled ``"a + b"``. Others
        that are correlated keep their own shares, which overlap, and get such a joint one too.
    var_names, ci_prob
        As for ``estimate``.
    coords : dict, optional
        Picks scenarios, or elements of an array.

    Returns
    -------
    Dataset
        A variable per output, with dims (input, stat, ...). The last entry, ``interactions``, is
        what the others leave, where correlated inputs count by their joint share.

    See Also
    --------
    value_of_data : The variance that more data would remove.
    value_of_information : What an input is worth knowing before a choice.
    plot_attribution : Plot what this returns.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> a, b = np.random.default_rng(1).normal(size=(2, 4, 1000))
    >>> draws = {"a": a, "b": b}
    >>> result = bio.simulate(lambda rng, a, b: rng.normal(2 * a + b), draws, random_seed=1)
    >>> bio.attribute(result)["output"].sel(input=["a", "b"], stat="estimate").round(1).values
    array([0.8, 0.2])
    """
    runs = read_runs(result, var_names, coords)
    return input_shares(runs, inputs, runs.design(ci_prob=ci_prob))


def input_shares(runs: Runs, inputs: Any, design: Design) -> xr.Dataset:
    named = default_groups(runs, design) if inputs is None else groups_named(inputs)
    groups = {label: matrix(runs, names) for label, names in named.items()}
    labels = list(groups)
    nested = _families(runs, labels)
    for whole, family in nested:  # so that the whole explains at least what its family does
        groups[labels[whole]] = np.hstack([groups[labels[whole]], groups[labels[family]]])
    strength = _correlations(list(groups.values()), nested, design)
    joint, counted = _joint_groups(strength, nested)
    for members in joint:
        label = " + ".join(labels[i] for i in members)
        named[label] = [name for i in members for name in named[labels[i]]]
        groups[label] = np.hstack([groups[labels[i]] for i in members])
    shown = [*range(len(groups) if inputs is None else len(labels)), len(groups)]
    each = [Predictors(x, design.folds, design.weights) for x in groups.values()]
    complete = [is_everything(runs, names) for names in named.values()]
    # Skip the lack-of-fit check when every input is a scalar, or when one holds all the others.
    check_fit = not any(complete) and max(map(len, each)) > 1
    tables = {}
    with WarningLog() as log:
        warn_if_not_finite(runs)
        diagnose(runs, design)
        warn_if_heavy_tailed(runs, design)
        for name in runs.names:
            moments = runs.moments(name)
            table = np.full((len(groups) + 1, 4, moments.mean.shape[1]), np.nan)
            usable = moments.finite() & (runs.can_split(name))
            for i in np.flatnonzero(usable).tolist():
                output = runs.expectation(name, i, design, remove_noise=check_fit)
                if output.missed_share > MAX_MISSED_SHARE:
                    label = runs.column_names(name)[i]
                    warn_of_lack_of_fit(label, output.missed_share, "the shares")
                table[..., i] = first_order_indices(
                    output, moments[:, [i]], each, complete, nested, counted, design
                )
            warn(
                "The parametric variance of {names} cannot be told from 0, so its shares are NaN. "
                "Use more replications.",
                NotEstimableWarning,
                runs.column_names(name, usable & np.isnan(table[0, 0])),
            )
            overlap = table[-1, 3] < -_ROUNDING
            table[-1, :, overlap] = np.nan
            warn(
                "The shares of {names} add up to more than the whole, so the interactions are NaN. "
                "Some inputs depend on each other: group them with inputs=.",
                NotEstimableWarning,
                runs.column_names(name, overlap),
            )
            leading = {"input": [[*groups, "interactions"][i] for i in shown], "stat": STATS}
            tables[name] = runs.label(name, table[shown], leading)
        warn(
            "The inputs {names} are correlated, so their shares overlap. Group them with inputs=.",
            BayesIOWarning,
            [f"{labels[i]} and {labels[j]}" for i, j in np.argwhere(strength > _MATERIAL)],
        )
        warn_if_one_replication(runs)
    return log.store(xr.Dataset(tables, attrs=_method_attrs(design)))


@accepts_aliases
def value_of_data(
    result: Any,
    input: str,
    k: ArrayLike = (1, 2, 5, 10, 20, 50, 100),
    *,
    observe: Observer | None = None,
    var_names: str | Sequence[str] | None = None,
    coords: Coords = None,
    ci_prob: float = 0.95,
    random_seed: Seed = 0,
) -> xr.Dataset:
    """Estimate how far the parametric variance would fall with k more observations of an input.

    Parameters
    ----------
    result : DataTree or InferenceData
    input : str
        A variable, or an element or row of one, such as ``"p[0]"``.
    k : int or list of int
        Trials for a probability, orders for size probabilities, gaps for a rate, uncensored values
        for a duration or distribution, cycles for an arrival process. Each element (or row) of a
        vector of probabilities or rates gets k. Inputs from stated figures have the sample size
        that those imply. The result's ``attrs["observation"]`` says what one observation is.
    observe : callable, optional
        ``observe(rng, values, k)`` simulates a summary of k observations for each draw in
        ``values``. Needed unless the input is a block from ``inputs``, or is conjugate.
    var_names, ci_prob
        As for ``estimate``.
    coords : dict, optional
        Picks scenarios, or elements of an array.
    random_seed : int, default 0

    Returns
    -------
    Dataset
        The expected fall, for each output, with dims (k, stat, ...).

    See Also
    --------
    attribute : Each input's share of the parametric variance.
    value_of_information : What an input is worth knowing before a choice.
    plot_value_of_data : Plot what this returns.

    Examples
    --------
    >>> import bayes_io as bio, pymc as pm
    >>> with pm.Model():
    ...     _ = pm.Beta("p", 1, 1)
    ...     draws = bio.sample(random_seed=1)
    >>> result = bio.simulate(lambda rng, p: rng.binomial(10, p), draws, random_seed=1)
    >>> bio.value_of_data(result, "p", 10)["output"].sel(stat="estimate").round().item()
    7.0
    """
    runs = read_runs(result, var_names, coords)
    design, rng = runs.design(ci_prob=ci_prob), observation_stream(random_seed)
    sizes = [check_count("k", size, 0) for size in np.ravel(k).tolist()]
    values, variable = drawn(runs, input)
    sentence = meaning(input, variable, observe)
    observe = observe or observer(input, values, variable)
    widths = {name: runs.moments(name).mean.shape[1] for name in runs.names}
    tables = {name: np.full((len(sizes), 4, width), np.nan) for name, width in widths.items()}
    for i, size in enumerate(sizes):
        predictors = Predictors(observed(rng, observe, values, size), design.folds, design.weights)
        for name, table in tables.items():
            for column in np.flatnonzero(runs.moments(name).finite()).tolist():
                output = runs.expectation(name, column, design, remove_noise=False)
                table[i, :, column] = np.maximum(explained_variance(output, predictors, design), 0)
    with WarningLog() as log:
        warn_if_not_finite(runs)
        diagnose(runs, design)
        warn_if_heavy_tailed(runs, design)
    leading = {"k": sizes, "stat": STATS}
    labelled = {name: runs.label(name, table, leading) for name, table in tables.items()}
    attrs = {"input": input, "observation": sentence, **_method_attrs(design)}
    return log.store(xr.Dataset(labelled, attrs=attrs))


def _method_attrs(design: Design) -> dict[str, Any]:
    return {"method": design.method, "ci_prob": design.ci_prob}


def _families(runs: Runs, labels: list[str]) -> list[tuple[int, int]]:
    """The positions of each distribution and its family, where both are among the inputs."""
    draws = xr.Dataset() if runs.draws is None else runs.draws
    wide = [x for x in labels if f"{x}_family" in labels and x in draws and wide_kind(draws[x])]
    return [(labels.index(x), labels.index(f"{x}_family")) for x in wide]


def _correlations(groups: list[Array], nested: list[tuple[int, int]], design: Design) -> Array:
    """Return the strength of each pair's correlation. A distribution's with its family is 0."""
    strength = np.zeros((len(groups), len(groups)))
    for i, j in itertools.combinations(range(len(groups)), 2):
        if not {(i, j), (j, i)} & set(nested):
            strength[i, j] = _correlation(groups[i], groups[j], design)
    return strength


def _joint_groups(strength: Array, nested: list[tuple[int, int]]) -> tuple[list[Rows], Mask]:
    """Return each set of correlated inputs; and which inputs, then sets, do not overlap."""
    linked = strength > 0
    for whole, family in nested:
        linked[whole, family] = strength[whole].any() or strength[:, whole].any()
    sets = connected_components(linked)[1]
    sizes = np.bincount(sets)
    joint = [np.flatnonzero(sets == i) for i in np.flatnonzero(sizes > 1)]
    return joint, np.r_[sizes[sets] == 1, np.ones(len(joint), dtype=bool)]


def default_groups(runs: Runs, design: Design) -> dict[str, list[str]]:
    """Each variable is an input, but a block's parts are one, as are those that are correlated."""
    if runs.draws is None or not runs.inputs():
        raise ValueError(
            "There are no inputs to attribute to. Pass a result whose simulator took some."
        )
    block_of = block_of_each_part(runs.draws)
    joined: dict[str, list[str]] = {}
    for name in [*runs.inputs(), *_unused_variables(runs, runs.draws, design)]:
        key = runs.draws[name].attrs.get(CORRELATED, block_of.get(name, name))
        joined.setdefault(key, []).append(name)

    def label(names: list[str]) -> str:
        blocks = dict.fromkeys(block_of.get(name, name) for name in names)
        return " + ".join(blocks) if len(names) > 1 else names[0]

    return {label(names): names for names in joined.values()}


def _unused_variables(runs: Runs, draws: xr.Dataset, design: Design) -> list[str]:
    """Name the small variables that the simulator did not take, except proxies for those it did."""
    skipped = {*runs.inputs(), *block_of_each_part(draws), LOG_WEIGHT}
    others = {}
    for name, array in draws.items():
        is_candidate = name not in skipped and array.dtype.kind in "biuf"
        if is_candidate and (array[0, 0].size <= 20 or wide_kind(array)):
            others[str(name)] = matrix(runs, [str(name)])
    used = [matrix(runs, [name]) for name in runs.inputs()] if others else []
    return [
        name
        for name, x in others.items()
        if np.isfinite(x).all() and not any(_correlation(x, y, design) > _MATERIAL for y in used)
    ]


def _correlation(x: Array, y: Array, design: Design) -> float:
    """Return two inputs' largest correlation, under the weights, or 0 if it may be chance."""
    x, y = standardize(x), standardize(y)
    if not x.size or not y.size:
        return 0.0
    covariance = np.cov(x, y, rowvar=False, aweights=design.weights)
    sd, p = np.sqrt(np.diag(covariance)), x.shape[1]
    largest = np.abs(covariance / np.outer(sd, sd))[:p, p:].max()
    return float(largest) if largest > 5 / np.sqrt(design.effective_size) else 0.0
