"""Posterior predictive checks of a model's data."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors

from bayes_io.aliases import accepts_aliases
from bayes_io.exceptions import FitWarning, ModelWarning
from bayes_io.graph.bambi_model import BambiModel, is_bambi
from bayes_io.graph.hazards import refuse_centred_intercept
from bayes_io.graph.structure import resolve_model
from bayes_io.inputs.evidence import InputBlock, blocks_of
from bayes_io.options import Seed, check_probability, listing, resolve_seed
from bayes_io.results.draws import Draws, read_draws
from bayes_io.sampling.fitted_data import fitted_data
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
    model: Any = None,
    var_names: str | Sequence[str] | None = None,
    ci_prob: float = 0.95,
    random_seed: Seed = 0,
) -> pd.DataFrame:
    """Run posterior predictive checks: compare a model's data with replicates from its draws.

    Parameters
    ----------
    draws : DataTree, InferenceData, Dataset or dict
        From ``sample`` or ``pm.sample``, or a result of ``simulate``. The data that they record
        are checked, whatever ``pm.set_data`` or ``pm.observe`` has done since.
    model : pm.Model or bambi.Model, optional
        By default, the model of the enclosing ``with`` block. It is left as it was.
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
    fitted, rng = read_draws(draws), np.random.default_rng(resolve_seed(random_seed))
    if is_bambi(model):
        yield _replicated_by_bambi(model, fitted, var_names, rng)
        return
    fit = FittedModel(resolve_model(model, "check"), fitted.dataset)
    restored, fit.data = fitted_data(fit.model, fitted)
    refuse_centred_intercept(fit.group, [x.name for x in fit.held], list(ancestors(list(fit.data))))
    sources = list(fit.sources(blocks_of(fit.model)))
    if not sources:
        raise ValueError("The model has no observed variables, so there is nothing to check.")
    wanted = _chosen(var_names, [name for name, _, _ in sources])
    for block in filter(fit.is_stale, blocks_of(fit.model)):
        # Taken one at a time, the ended and the censored durations of a sound model do not fit.
        parts = [name for name, _, _ in sources if name in block.covers]
        is_censored = any(name.endswith(("_censored", "_rate_quiet")) for name in parts)
        if is_censored and set(parts) & set(wanted):
            wanted = [name for name in wanted if name not in parts]
            message = f"{block.variable.name!r} is left out, as its censored data were replaced."
            warn(f"{message} Pass the new data to inputs.duration itself.", ModelWarning)
    for name, source, values in sources:
        if name in wanted and np.size(values):
            with restored.applied():
                if "constant_data" not in fitted.carried and not isinstance(source, InputBlock):
                    fit.refuse_other_data(source)
                compared = _with_replicates(fit, partial(fit.replicate, source), values, rng)
            if compared:
                yield name, source, *compared


def _chosen(var_names: str | Sequence[str] | None, offered: list[str]) -> list[str]:
    if var_names is None:
        return offered
    names = [var_names] if isinstance(var_names, str) else var_names
    wanted = [name if name in offered else f"{name}_observed" for name in names]
    if not wanted or set(wanted) - set(offered):
        raise ValueError(f"var_names must be among {listing(offered)}, not {var_names!r}.")
    return wanted


def _replicated_by_bambi(
    bambi_model: Any, draws: Draws, var_names: str | Sequence[str] | None, rng: np.random.Generator
) -> tuple[str, Any, np.ndarray, np.ndarray]:
    model, fit = BambiModel(bambi_model, draws.dataset), FittedModel(bambi_model, draws.dataset)
    name, term = _chosen(var_names, [model.response])[0], model.response_term
    if term.is_censored or term.is_truncated:
        raise ValueError(
            f"Bambi predicts {name!r} without its bounds, so it cannot be compared with its data. "
            "Fit with center_predictors=False, and pass model.backend.model."
        )
    values = np.asarray(term.data)
    if model.has_trials or term.is_weighted or term.is_constrained:
        values = values[:, 0]
    stored = draws.carried.get("observed_data", xr.Dataset()).get(name, values)
    if not np.array_equal(np.squeeze(stored), np.squeeze(values)):
        raise ValueError(f"The draws were fitted to other values of {name!r} than this model has.")

    def replicate(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        picked = {x: fit.group[x].values[np.divmod(rows, fit.shape[1])] for x in model.dims}
        return model.predict(picked, model.fitted, [name], int(rng.integers(2**63)))[name].values

    compared = _with_replicates(fit, replicate, values, rng)
    assert compared is not None
    return name, None, *compared


def _with_replicates(
    fit: FittedModel, replicate: Callable[..., Any], values: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the data, or some rows of large data, and replicates that are rounded as they are."""
    values = np.atleast_1d(values)
    draws = fit.pick(predictive.replicates_for(values.size), rng)
    rows, parts = predictive.rows_for(values.shape), []
    for some in np.array_split(draws, 1 if len(rows) == len(values) else len(draws)):
        if (sets := replicate(some, rng)) is None:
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
        source, values, omissions = block, evidence.values, {}
        if not fit.is_stale(block):
            omissions = evidence.omissions()
        else:  # the variable that has the new data stands in, if it has them all
            covered = [rv for rv in fit.data if rv.name in block.covers]
            source, values = covered[0], fit.data[covered[0]]
            is_whole = values.size == evidence.values.size and block.observed_as != "categories"
            if not is_whole or any(x.name not in group for x in fit.held):
                continue
        if not omissions and not evidence.statistics:
            continue
        messages = [f"{name!r} {advice}." for advice in _clearest(omissions)]
        statistics = [x for x in evidence.statistics if not messages or x not in predictive.ORDER]
        replicate = partial(fit.replicate, source)
        compared = _with_replicates(fit, replicate, values, rng) if statistics else None
        if compared and (misfit := _misfit(block, statistics, predictive.compare(*compared))):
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
    block: InputBlock, statistics: list[str], findings: dict[str, predictive.Finding]
) -> str:
    """Say how a block's replicates differ from its data, if they do, and give the remedy."""
    evidence = block.evidence
    assert evidence is not None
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
