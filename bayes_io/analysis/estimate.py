"""The mean and the variance decomposition of a result's outputs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_io.aliases import accepts_aliases
from bayes_io.analysis.diagnostics import MIN_ESS, Diagnosis, diagnose
from bayes_io.analysis.output_warnings import (
    warn_if_heavy_tailed,
    warn_if_not_finite,
    warn_if_one_replication,
)
from bayes_io.analysis.runs import Runs
from bayes_io.analysis.selection import Coords, read_runs
from bayes_io.exceptions import DegenerateDataWarning, NotEstimableWarning
from bayes_io.results.layout import QUANTITIES, STATS
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.variance_components import (
    apply_unseen_event_bound,
    unseen_event_bound,
)
from bayes_io.warning_log import WarningLog, warn


@accepts_aliases
def estimate(
    result: Any,
    *,
    var_names: str | Sequence[str] | None = None,
    coords: Coords = None,
    ci_prob: float = 0.95,
    method: str = "auto",
) -> Any:
    """Estimate each output's mean and variance components, with Monte Carlo intervals.

    A Monte Carlo interval says how far a figure may be from what endless simulation would give.
    For credible and prediction intervals see ``summary`` and ``quantile``.

    Parameters
    ----------
    result : DataTree, InferenceData, Dataset or DataArray
        What ``simulate`` returns, or runs made elsewhere with dims (chain, draw, replication, ...).
    var_names : str or list of str, optional
        The outputs to use. All by default.
    coords : dict, optional
        Picks scenarios, or elements of an array.
    ci_prob : float, default 0.95
    method : {"auto", "iid", "ob1", "ob2"}, default "auto"
        "iid" is for independent draws; "ob1" and "ob2" use overlapping batches and hold for MCMC.
        "auto" takes "ob1" unless ``sample`` marked the draws as independent or quasi-Monte Carlo.

    Returns
    -------
    Dataset or DataArray
        A variable per output (a DataArray for a DataArray) with dims (quantity, stat, ...).
        ``quantity`` is mean, parametric_variance, stochastic_variance, total_variance,
        draw_mean_variance and parametric_share; ``stat`` is estimate, mcse, lower and upper.
        The attributes record the method, ``ci_prob``, the diagnostics and any warnings.

    See Also
    --------
    summary : The three intervals and the variance split, as a readable table.
    quantile : Quantiles of the outcome or of its expectation.

    Examples
    --------
    A rate with variance 4, and Poisson noise with variance 20:

    >>> import numpy as np, bayes_io as bio
    >>> def orders(rng, rate):
    ...     return rng.poisson(rate)
    >>> draws = {"rate": np.random.default_rng(1).gamma(100, 0.2, size=(4, 1000))}
    >>> result = bio.simulate(orders, draws, replications=4, random_seed=1)
    >>> table = bio.estimate(result)["orders"].sel(stat="estimate")
    >>> table.sel(quantity=["parametric_variance", "stochastic_variance"]).round().values
    array([ 4., 20.])
    """
    runs = read_runs(result, var_names, coords)
    return like(result, assess(runs, runs.design(method, ci_prob))[0])


def like(result: Any, dataset: xr.Dataset) -> Any:
    """Return a DataArray if the result was a bare DataArray, and otherwise the Dataset."""
    if not isinstance(result, xr.DataArray):
        return dataset
    (array,) = dataset.data_vars.values()
    return array.rename(result.name).assign_attrs(dataset.attrs)


def assess(runs: Runs, design: Design) -> tuple[xr.Dataset, Diagnosis]:
    """Return the estimates and the diagnostics, and give every warning that a reader needs."""
    with WarningLog() as log:
        warn_if_not_finite(runs)
        diagnosis = diagnose(runs, design)
        tables = {name: _estimates(runs, name, design, diagnosis) for name in runs.names}
        warn_if_heavy_tailed(runs, design)
        warn_if_one_replication(runs)
    attrs = interval_attrs(design) | {"draws": len(design.chain)} | runs.sizes | diagnosis.attrs
    return with_warnings(xr.Dataset(tables, attrs=attrs), log), diagnosis


def interval_attrs(design: Design) -> dict[str, Any]:
    return {"method": design.method, "ci_prob": design.ci_prob, "interval": "Monte Carlo"}


def with_warnings(table: xr.Dataset, log: WarningLog) -> xr.Dataset:
    """Store the warnings, and their text as ``notes``: a released label that nothing here reads."""
    log.store(table)
    notes = "\n".join(message for message, _ in log)
    return table.assign_attrs(notes=notes) if notes else table


def _estimates(runs: Runs, name: str, design: Design, diagnosis: Diagnosis) -> xr.DataArray:
    moments, ess = runs.moments(name), None
    if name in diagnosis.mixing and design.method != "iid":
        ess = np.where(diagnosis.mixing[name].ess < MIN_ESS, diagnosis.mixing[name].ess, np.nan)
    table, negative = runs.decomposition(name, design, ess)
    may_vary, noise_free = not runs.is_fixed_by_scenario(name), runs.is_noise_free(name)
    constant = moments.constant() & (len(moments.mean) > 1) & may_vary
    if noise_free and not constant.all() and not moments.binary().all():
        constant[:] = False  # such as a cohort's first cycle, or the cost of doing nothing
    never, always = constant & (moments.mean[0] == 0), constant & (moments.mean[0] == 1)
    bound = unseen_event_bound(diagnosis.effective_draws, design.ci_prob)
    apply_unseen_event_bound(table, never | always, bound)
    warn(
        "{names} was 0 in every run: the event was never seen. Its chance is at most "
        f"{bound:.2g}, which is given as the mean's upper bound (for an amount, multiply by its "
        "size when it happens). Use more draws to see it.",
        DegenerateDataWarning,
        runs.column_names(name, never),
    )
    warn(
        "{names} was constant, 1 in every run. The chance of anything else is at most "
        f"{bound:.2g}, which sets the mean's lower bound. Use more draws to see an exception.",
        DegenerateDataWarning,
        runs.column_names(name, always),
    )
    warn(
        "{names} was constant over all runs, so the intervals have no width and the parametric "
        "share is NaN. If it should vary, check that the simulator uses rng and its inputs.",
        DegenerateDataWarning,
        runs.column_names(name, constant & ~never & ~always),
    )
    if runs.replications > 1 and may_vary and not noise_free:
        warn(
            "{names} never differed between the replications of a draw, so its stochastic variance "
            "is 0 with no error bar. If it should, check that the simulator draws from rng and "
            "sets no seed of its own, or use more replications.",
            DegenerateDataWarning,
            runs.column_names(name, moments.repeatable() & moments.finite() & ~constant),
        )
    warn(
        "The parametric variance of {names} came out negative and is reported as 0: it is too "
        "small to see through the inner noise. Use more replications.",
        NotEstimableWarning,
        runs.column_names(name, negative),
    )
    labelled = runs.label(name, table, {"quantity": QUANTITIES, "stat": STATS})
    return labelled.assign_attrs(interval_attrs(design))
