"""Quantiles of the outcome, and of its expectation given the inputs."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_io.aliases import accepts_aliases
from bayes_io.analysis.diagnostics import FEW_DRAWS, diagnose
from bayes_io.analysis.estimate import interval_attrs, like, with_warnings
from bayes_io.analysis.output_warnings import (
    warn_if_expectation_is_poor,
    warn_if_not_finite,
    warn_if_one_replication,
)
from bayes_io.analysis.runs import Runs
from bayes_io.analysis.selection import Coords, read_runs
from bayes_io.arrays import Array
from bayes_io.exceptions import DegenerateDataWarning, NotEstimableWarning, WeightsWarning
from bayes_io.options import check_option, check_probability
from bayes_io.results.layout import STATS
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.psis import tails_are_sampled
from bayes_io.stats.monte_carlo.quantiles import clip_to_range
from bayes_io.stats.regression.expectations import expectation_quantiles
from bayes_io.warning_log import WarningLog, warn


@accepts_aliases
def quantile(
    result: Any,
    q: ArrayLike,
    *,
    of: str = "outcome",
    var_names: str | Sequence[str] | None = None,
    coords: Coords = None,
    ci_prob: float = 0.95,
    method: str = "auto",
) -> Any:
    """Estimate quantiles of each output, with Monte Carlo intervals.

    Parameters
    ----------
    result : DataTree, InferenceData, Dataset or DataArray
        As for ``estimate``.
    q : float, str or list
        Levels between 0 and 1, or percentiles by name, such as ``"P80"``.
    of : {"outcome", "expectation"}, default "outcome"
        Quantiles of the outcome bound a prediction interval: what will happen next period.
        Quantiles of the expectation, E[output | parameters], bound a credible interval: where the
        system's expected performance lies. For those the inner noise is removed, which takes two
        or more replications unless there is none.
    var_names, ci_prob, method
        As for ``estimate``.
    coords : dict, optional
        Picks scenarios, or elements of an array.

    Returns
    -------
    Dataset or DataArray
        A variable per output, with dims (quantile, stat, ...).

    See Also
    --------
    summary : The three intervals and the variance split, as a readable table.
    estimate : The mean and the variance components, with their intervals.
    plot_predictive : One output's distribution and intervals.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> def level(rng, mu):
    ...     return rng.normal(mu, 4)
    >>> draws = {"mu": np.random.default_rng(1).normal(50, 3, size=(4, 2000))}
    >>> result = bio.simulate(level, draws, random_seed=1)
    >>> for of in "outcome", "expectation":
    ...     print(bio.quantile(result, 0.975, of=of)["level"].sel(stat="estimate").round().item())
    60.0
    56.0
    """
    check_option("of", of, ("outcome", "expectation"))
    levels = np.array([read_level(x) for x in np.ravel(np.array(q, dtype=object)).tolist()])
    if not levels.size:
        raise ValueError("q is empty. Give a level or a list of levels, such as [0.5, 0.95].")
    runs = read_runs(result, var_names, coords)
    design = runs.design(method, ci_prob)
    with WarningLog() as log:
        warn_if_not_finite(runs)
        diagnose(runs, design)
        tables = quantile_tables(runs, design, levels, of)
        if of == "expectation":
            warn_if_one_replication(runs)
    attrs = {"of": of, **interval_attrs(design)}
    leading = {"quantile": levels.tolist(), "stat": STATS}
    labelled = {name: runs.label(name, table, leading) for name, table in tables.items()}
    return like(result, with_warnings(xr.Dataset(labelled, attrs=attrs), log))


def read_level(level: Any, argument: str = "q") -> float:
    """Read a level between 0 and 1, or a name such as "P80"."""
    named = re.fullmatch(r"[Pp](\d+\.?\d*)", level) if isinstance(level, str) else None
    return check_probability(argument, float(named[1]) / 100 if named else level)


def read_percentiles(percentiles: Any) -> dict[str, float]:
    """Return the levels, by name, of percentiles such as 80 or "P80"."""
    given = np.ravel(np.array(percentiles, object))
    if any(not isinstance(x, str) and not 1 <= x < 100 for x in given):
        raise ValueError('percentiles are out of 100, such as 80. For one below 1, write "P0.5".')
    names = [x.upper() if isinstance(x, str) else f"P{x:g}" for x in given]
    return {name: read_level(name, "percentiles") for name in names}


def quantile_tables(
    runs: Runs, design: Design, levels: Array, of: str, *, errors: bool = True
) -> dict[str, Array]:
    """Return each output's table, of shape (levels, stat, columns). ``errors`` adds intervals."""
    with WarningLog():
        return {name: _table(runs, name, design, levels, of, errors) for name in runs.names}


def _table(runs: Runs, name: str, design: Design, levels: Array, of: str, errors: bool) -> Array:
    finite, labels = runs.moments(name).finite(), runs.column_names(name)
    table = np.full((len(finite), len(levels), 4), np.nan)
    estimable = of == "outcome" or (runs.can_split(name) and len(design.chain) > 1)
    for column in np.flatnonzero(finite & estimable).tolist():
        if of == "outcome":
            table[column] = runs.outcome_quantiles(name, column, levels, design, errors=errors)
        else:
            expectation = runs.expectation(name, column, design)
            table[column] = expectation_quantiles(expectation, levels, design, errors=errors)
            if len(design.chain) >= FEW_DRAWS:  # fewer have a warning of their own
                figures = "quantiles of its expectation (the credible interval)"
                warn_if_expectation_is_poor(runs, labels[column], expectation, figures)
        if design.weights is not None:
            values = runs.values(name)[..., column] if of == "outcome" else expectation.values()
            weights = np.repeat(design.weights, values.size // len(values))
            if not tails_are_sampled(values.ravel(), weights, levels):
                warn(
                    "A quantile of {names} is out of reach: few draws go into that tail, and they "
                    "have large weights. It may be far off, whatever its error bar. Sample from "
                    "the model itself, and simulate again.",
                    WeightsWarning,
                    [labels[column]],
                )
    if of == "expectation":
        table = clip_to_range(table, *_range(runs, name))
    if errors:
        estimate, se = table[..., 0], table[..., 1]
        warn(
            "Too few runs lie beyond a quantile of {names} to bound it, so that end of its Monte "
            "Carlo interval is NaN. Use more draws, or a less extreme level.",
            NotEstimableWarning,
            runs.column_names(name, (np.isfinite(estimate) & np.isnan(se)).any(axis=1)),
        )
        warn(
            "A quantile of {names} has a Monte Carlo interval of no width: the output is discrete "
            "or constant, and every plausible value of that quantile is the same. Nothing needs "
            "doing.",
            DegenerateDataWarning,
            runs.column_names(name, (se == 0).any(axis=1)),
        )
    return table.transpose(1, 2, 0)


def _range(runs: Runs, name: str) -> list[Array]:
    """Return each column's least and greatest run, which also bound its expectation."""
    if runs.moments_only:
        binary = runs.moments(name).binary()
        ends = [np.where(binary, 0, -np.inf), np.where(binary, 1, np.inf)]
    else:
        ends = [end(runs.values(name), axis=(0, 1)) for end in (np.min, np.max)]
    return [end[:, None].astype(float) for end in ends]
