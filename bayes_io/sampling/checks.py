"""Posterior predictive checks of a model's data."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayes_io.aliases import accepts_aliases
from bayes_io.exceptions import FitWarning
from bayes_io.graph.structure import resolve_model
from bayes_io.inputs.evidence import InputBlock, blocks_of
from bayes_io.options import Seed, check_probability, listing, resolve_seed
from bayes_io.results.draws import read_draws
from bayes_io.sampling.predictive import FittedModel
from bayes_io.stats.checks import predictive
from bayes_io.stats.checks.rounding import as_recorded
from bayes_io.warning_log import warn

#: With fewer observations, ``sample`` skips the check: any misfit is within their uncertainty.
_FEWEST = 8
_IN_WORDS = {
    "sd": "standard deviation",
    "lower_tail": "5% quantile",
    "upper_tail": "99% quantile",
    "zeros": "share of zeros",
    "shape": "distance from the model's shape",
    "dispersion": "scatter about the fit",
    "row_dispersion": "scatter between rows",
    "serial_correlation": "serial correlation",
    "drift": "correlation with time",
}
_ORDER_REMEDY = (
    "The data are taken as independent and alike: keep those that are like the ones to come, or "
    "give each period or class to inputs.distribution as a group, with by=."
)


@accepts_aliases
def check(
    draws: Any,
    *,
    model: pm.Model | None = None,
    var_names: str | Sequence[str] | None = None,
    ci_prob: float = 0.95,
    random_seed: Seed = 0,
) -> pd.DataFrame:
    """Run posterior predictive checks: compare a model's data with replicates from its draws.

    Parameters
    ----------
    draws : DataTree, InferenceData, Dataset or dict
        From ``sample`` or ``pm.sample``, or a result of ``simulate``.
    model : pm.Model, optional
        By default, the model of the enclosing ``with`` block.
    var_names : str or list of str, optional
        The observed variables, or blocks from ``inputs``, to check. All by default.
    ci_prob : float, default 0.95
        The level of the predictive intervals.
    random_seed : int, default 0

    Returns
    -------
    DataFrame
        A row for each ``variable`` and ``statistic``: its ``observed`` value, the ``lower`` and
        ``upper`` ends of its predictive interval, a ``p_value``, and a ``flag`` that is True if it
        lies beyond every replicate by an amount that matters.
        See docs/reference/checks.md.

    See Also
    --------
    plot_fit : Plot the data against their replicates.
    validate : Compare a simulation's outputs with real periods.

    Examples
    --------
    >>> import numpy as np, pymc as pm, bayes_io as bio
    >>> orders = np.random.default_rng(1).negative_binomial(2, 0.2, 100)
    >>> with pm.Model() as model:
    ...     _ = pm.Poisson("orders", pm.Gamma("rate", 1, 0.1), observed=orders)
    >>> table = bio.check(bio.sample(model, random_seed=1), model=model)
    >>> table.loc["orders", "flag"][["mean", "sd"]].tolist()
    [False, True]
    """
    ci_prob, rows = check_probability("ci_prob", ci_prob), {}
    for name, source, values, sets in replicated(draws, model, var_names, random_seed):
        evidence = source.evidence if isinstance(source, InputBlock) else None
        for statistic, found in predictive.compare(values, sets, ci_prob).items():
            testable = evidence is None or statistic in evidence.statistics
            rows[name, statistic] = found._replace(flag=found.flag and testable)
        for test, (found, _) in (evidence.omissions() if evidence else {}).items():
            rows[name, test] = found
    index = pd.MultiIndex.from_tuples(list(rows), names=["variable", "statistic"])
    return pd.DataFrame(list(rows.values()), index, list(predictive.Finding._fields))


def replicated(
    draws: Any, model: Any, var_names: str | Sequence[str] | None, random_seed: Seed
) -> Iterator[tuple[str, Any, np.ndarray, np.ndarray]]:
    """Yield each data set's name, its block or variable, its values and its replicates."""
    fit = FittedModel(resolve_model(model, "check"), read_draws(draws).dataset)
    sources = list(fit.sources(blocks_of(fit.model)))
    if not sources:
        raise ValueError("The model has no observed variables, so there is nothing to check.")
    wanted = [var_names] if isinstance(var_names, str) else var_names
    offered = [name for name, _, _ in sources]
    if wanted is not None:
        wanted = [name if name in offered else f"{name}_observed" for name in wanted]
        if not wanted or set(wanted) - set(offered):
            raise ValueError(f"var_names must be among {listing(offered)}, not {var_names!r}.")
    rng = np.random.default_rng(resolve_seed(random_seed))
    for name, source, values in sources:
        chosen = (wanted is None or name in wanted) and np.size(values)
        if chosen and (found := _with_replicates(fit, source, values, rng)):
            yield name, source, *found


def _with_replicates(
    fit: FittedModel, source: Any, values: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the data, or some rows of large data, and replicates that are rounded as they are."""
    values = np.atleast_1d(values)
    draws = fit.pick(predictive.replicates_for(values.size), rng)
    rows, parts = predictive.rows_for(values.shape), []
    for some in np.array_split(draws, 1 if len(rows) == len(values) else len(draws)):
        if (sets := fit.replicate(source, some, rng)) is None:
            return None
        parts.append(np.reshape(sets, (-1, *values.shape))[:, rows])
    return values[rows], as_recorded(np.concatenate(parts), values[rows])


def check_blocks(model: pm.Model, group: xr.Dataset, rng: np.random.Generator) -> dict[str, bool]:
    """Return whether each block from ``inputs`` fits its data, and warn of those that do not."""
    fit, fits = FittedModel(model, group), {}
    for block in blocks_of(model):
        evidence, name = block.evidence, block.variable.name
        if block.statement and block.statement.misfit:
            warn(block.statement.misfit, FitWarning)
        if evidence is None or evidence.values.size < _FEWEST:
            continue
        omissions = evidence.omissions()
        if not omissions and not evidence.statistics:
            continue
        messages = [f"{name!r} {advice}." for advice in _clearest(omissions)]
        if misfit := _misfit(fit, block, rng, skip=predictive.ORDER if messages else ()):
            messages.insert(0, f"{name!r} does not fit its data, whose {misfit}")
        fits[name] = not messages
        for message in messages:
            warn(message, FitWarning)
    return fits


def _clearest(omissions: dict[str, tuple[predictive.Finding, str]]) -> list[str]:
    """Return the advice for what is flagged. Effects overlap, so only the clearest is named.

    That is the one with the least p-value or, where those underflow, the most beyond chance.
    """
    flagged = [x for x in omissions.values() if x[0].flag]
    effects = [x for x in flagged if not np.isnan(x[0].p_value)]
    effects.sort(key=lambda x: (x[0].p_value, 10 * x[0].upper - x[0].observed))
    untested = [advice for finding, advice in flagged if np.isnan(finding.p_value)]
    return untested + [advice for _, advice in effects[:1]]


def _misfit(
    fit: FittedModel, block: InputBlock, rng: np.random.Generator, skip: Sequence[str]
) -> str:
    """Say how a block's replicates differ from its data, if they do, and give the remedy."""
    evidence = block.evidence
    assert evidence is not None
    statistics = [x for x in evidence.statistics if x not in skip]
    found = _with_replicates(fit, block, evidence.values, rng) if statistics else None
    findings = predictive.compare(*found) if found else {}
    flagged = [x for x in statistics if x in findings and findings[x].flag]
    if not flagged:
        return ""
    faults = "; ".join(
        f"{_IN_WORDS.get(x, x)} is {findings[x].observed:.3g}, where the model gives "
        f"{findings[x].lower:.3g} to {findings[x].upper:.3g}"
        for x in flagged[:2]
    )
    # A trend or serial correlation needs other advice than a change of family.
    remedy = evidence.remedy
    if set(flagged) <= set(predictive.ORDER) and block.observed_as != "cycles":
        remedy = f"{_ORDER_REMEDY}{' ' + remedy if block.observed_as == 'gaps' else ''}"
    return f"{faults}. {remedy}"
