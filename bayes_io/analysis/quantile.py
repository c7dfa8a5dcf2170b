"""Quantiles of what will happen, and of what is to be expected."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from bayes_io.analysis import expected
from bayes_io.analysis.diagnostics import FEW_DRAWS, diagnose
from bayes_io.analysis.estimate import (
    ONE_REPLICATION,
    Flags,
    like,
    non_finite_notes,
    notes_attribute,
)
from bayes_io.analysis.output_warnings import Misfits
from bayes_io.analysis.runs import Runs, read_runs
from bayes_io.exceptions import (
    DegenerateDataWarning,
    Note,
    NotEstimableWarning,
    WeightsWarning,
    warn_all,
)
from bayes_io.options import check_option, check_probability
from bayes_io.results.layout import STATS
from bayes_io.stats.emulation.ensembles import widened
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.psis import reaches
from bayes_io.stats.monte_carlo.quantiles import (
    Empirical,
    expectation_quantiles,
    outcome_quantiles,
    within,
)

Array = NDArray[np.float64]

_TEMPLATES = {
    "beyond": Note(
        NotEstimableWarning,
        "Too few runs lie beyond a quantile of {names} to bound it, so that end of its Monte Carlo "
        "interval is NaN. Use more draws, or a less extreme level.",
    ),
    "atom": Note(
        DegenerateDataWarning,
        "A quantile of {names} has a Monte Carlo interval of no width: the output is discrete or "
        "constant, and every plausible value of that quantile is the same. Nothing needs doing.",
    ),
    "reach": Note(
        WeightsWarning,
        "A quantile of {names} is out of reach: the draws hardly go into that tail, and a few "
        "heavy weights stand for it. It may be far off, whatever its error bar. Sample from the "
        "model itself, and simulate again.",
    ),
}


def quantile(
    result: Any,
    q: ArrayLike,
    *,
    of: str = "outcome",
    var_names: str | Sequence[str] | None = None,
    ci_prob: float = 0.95,
    method: str = "auto",
) -> Any:
    """Estimate quantiles of each output, with Monte Carlo intervals.

    Parameters
    ----------
    result : DataTree, InferenceData, Dataset or DataArray
        As for ``estimate``.
    q : float or list of float
        Levels between 0 and 1.
    of : {"outcome", "expectation"}, default "outcome"
        Quantiles of the outcome bound a prediction interval: what will happen next period.
        Quantiles of the expectation, E[output | parameters], bound a credible interval: where the
        system's expected performance lies. For those the inner noise is removed, which takes two
        or more replications.
    var_names, ci_prob, method
        As for ``estimate``.

    Returns
    -------
    Dataset or DataArray
        A variable per output, with dims (quantile, stat, ...).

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
    levels = np.array([check_probability("q", level) for level in np.ravel(q).tolist()])
    if not levels.size:
        raise ValueError("q is empty. Give a level or a list of levels, such as [0.5, 0.95].")
    runs = read_runs(result, var_names)
    design = runs.design(method, ci_prob)
    tables, notes = quantile_tables(runs, design, levels, of)
    notes = non_finite_notes(runs) + diagnose(runs, design).notes + notes
    if of == "expectation" and runs.replications == 1:
        notes.append(ONE_REPLICATION)
    warn_all(notes)
    attrs = {
        "of": of,
        "method": design.method,
        "ci_prob": design.ci_prob,
        "interval": "Monte Carlo",
    }
    labelled = {
        name: runs.label(name, table, {"quantile": levels.tolist(), "stat": STATS})
        for name, table in tables.items()
    }
    return like(result, xr.Dataset(labelled, attrs=attrs | notes_attribute(notes)))


def quantile_tables(
    runs: Runs, design: Design, levels: Array, of: str, *, errors: bool = True
) -> tuple[dict[str, Array], list[Note]]:
    """By output, a table of shape (levels, stat, columns). Without ``errors``, estimates only."""
    flags, tables = Flags(runs), {}
    predictors = runs.predictors(design) if of == "expectation" else None
    misfits = Misfits(has_inputs=bool(predictors))
    for name in runs.names:
        moments, labels = runs.moments(name), runs.column_names(name)
        finite = moments.finite()
        table, far = np.full((len(finite), len(levels), 4), np.nan), np.zeros_like(finite)
        for column in np.flatnonzero(finite).tolist():
            if predictors is None:
                values = runs.values(name)[:, :, column]
                table[column] = outcome_quantiles(values, levels, design, errors=errors)
                if runs.emulation and errors:
                    each = np.array(
                        [Empirical(x, design.weights).quantile(levels) for x in values.T]
                    )
                    table[column] = widened(table[column], each - each.mean(axis=0), design)
            elif runs.replications > 1 and len(design.chain) > 1:
                expectation = expected.expectation(runs, name, column, predictors, design)
                table[column] = expectation_quantiles(expectation, levels, design, errors=errors)
                values = expectation.values()[:, None]
                if len(design.chain) >= FEW_DRAWS:  # fewer have their own note
                    misfits.add(labels[column], expectation)
            else:
                continue
            if design.weights is not None:
                weights = np.repeat(design.weights, values.shape[1])
                far[column] = not reaches(values.ravel(), weights, levels)
        if predictors is not None:
            table = within(table, *_range(runs, name))
        flags.add("reach", name, far)
        if errors:
            flags.add(
                "beyond", name, (np.isfinite(table[..., 0]) & np.isnan(table[..., 1])).any(axis=1)
            )
            flags.add("atom", name, (table[..., 1] == 0).any(axis=1))
        tables[name] = table.transpose(1, 2, 0)
    rough = misfits.notes("quantiles of its expectation (the credible interval)")
    return tables, flags.notes(_TEMPLATES) + rough


def _range(runs: Runs, name: str) -> list[Array]:
    """A share that never exceeds 1 has no expectation above it."""
    if runs.moments_only:
        binary = runs.moments(name).binary()
        ends = [np.where(binary, 0, -np.inf), np.where(binary, 1, np.inf)]
    else:
        ends = [end(runs.values(name), axis=(0, 1)) for end in (np.min, np.max)]
    return [end[:, None].astype(float) for end in ends]
