"""One table with everything that a reader needs first."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_io.aliases import accepts_aliases
from bayes_io.analysis.diagnostics import output_diagnostics
from bayes_io.analysis.estimate import assess
from bayes_io.analysis.quantile import quantile_tables
from bayes_io.analysis.runs import Runs
from bayes_io.analysis.selection import Coords, read_runs, stored_ci_prob
from bayes_io.exceptions import NotEstimableWarning
from bayes_io.reporting.decision_tables import decision_table, is_decision_table
from bayes_io.reporting.text.backtests import backtest_summary, selected
from bayes_io.reporting.text.compact import Summary
from bayes_io.results.backtests import is_backtest
from bayes_io.results.layout import QUANTITIES
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.warning_log import WarningLog, warn


@accepts_aliases
def summary(
    result: Any,
    *,
    var_names: str | Sequence[str] | None = None,
    coords: Coords = None,
    ci_prob: float | None = None,
    method: str = "auto",
) -> pd.DataFrame:
    """Summarise a result, with a row for each output, scenario and array element.

    Parameters
    ----------
    result : DataTree, InferenceData, Dataset or DataArray
        As for ``estimate``. Or what ``compare``, ``attribute``, ``value_of_data``,
        ``value_of_information``, ``plan``, ``estimate``, ``quantile``, ``section`` or ``backtest``
        returned.
    var_names, method
        As for ``estimate``.
    coords : dict, optional
        Picks scenarios, or elements of an array.
    ci_prob : float, optional
        The level of all three intervals. By default the result's own, which is 0.95 unless
        ``simulate`` was given another.

    Returns
    -------
    DataFrame
        It prints the main figures, rounded to what their Monte Carlo error supports, and so do
        its rows when selected or sorted. After ``.round(n)`` they have n decimals. Anything else
        made from it, such as ``.T``, prints as usual. It has these columns:

        - ``mean``, ``mcse_mean``: the forecast and its Monte Carlo standard error.
        - ``monte_carlo_lower``, ``_upper``: where endless simulation would put the mean.
        - ``credible_lower``, ``_upper``: where the system's expected performance lies.
        - ``prediction_lower``, ``_upper``: what will happen next period.
        - ``parametric_variance``, ``stochastic_variance``, ``total_variance`` and
          ``parametric_share``, each followed by its ``mcse_``. ``estimate`` has their intervals.
        - ``ess`` and ``r_hat`` of the draws' means; for weighted draws, the weights' ``ess`` and
          ``pareto_k``.

        For another function's table it has a row for each scenario, input or level. Each figure
        ``x`` has the columns ``x``, ``mcse_x``, ``x_lower`` and ``x_upper``.

    See Also
    --------
    estimate : The mean and the variance components, with their intervals.
    quantile : Quantiles of the outcome or of its expectation.
    report : Write a result as an HTML page.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> def level(rng, mu):
    ...     return rng.normal(mu, 4)
    >>> draws = {"mu": np.random.default_rng(1).normal(50, 3, size=(4, 2000))}
    >>> table = bio.summary(bio.simulate(level, draws, random_seed=1))
    >>> table[["mean", "credible_upper", "prediction_upper"]].round()
           mean  credible_upper  prediction_upper
    level  50.0            56.0              60.0
    """
    if is_backtest(result):
        return backtest_summary(selected(result, var_names, coords, ci_prob))
    if is_decision_table(result):
        if coords:
            raise ValueError("Pass coords= to the call that made this table.")
        return decision_table(result, var_names, ci_prob)
    runs = read_runs(result, var_names, coords)
    return Summary.of(summarize(runs, runs.design(method, stored_ci_prob(result, ci_prob))))


def summarize(runs: Runs, design: Design, *, with_credible: bool = True) -> pd.DataFrame:
    """The credible intervals take most of the time, as each needs a regression."""
    assessed, diagnosis = assess(runs, design)
    levels = np.array([1 - design.ci_prob, 1 + design.ci_prob]) / 2
    sizes = {name: len(runs.column_names(name)) for name in runs.names}
    credible = prediction = {name: np.full((2, 4, n), np.nan) for name, n in sizes.items()}
    if with_credible:
        credible = quantile_tables(runs, design, levels, "expectation", errors=False)
    if runs.moments_only:
        warn(
            "The prediction interval is NaN, because the result holds only each draw's moments. "
            "Simulate with keep='all' to get it.",
            NotEstimableWarning,
        )
    else:
        with WarningLog(show=()):  # the tails' weights were checked just above
            prediction = quantile_tables(runs, design, levels, "outcome", errors=False)
    frames = []
    for name in runs.names:
        estimates = assessed[name].values.reshape(len(QUANTITIES), 4, -1)
        by_quantity = dict(zip(QUANTITIES, estimates, strict=True))
        mean_columns = ["mean", "mcse_mean", "monte_carlo_lower", "monte_carlo_upper"]
        columns: dict[str, Any] = dict(zip(mean_columns, by_quantity["mean"], strict=True))
        columns["credible_lower"], columns["credible_upper"] = credible[name][:, 0]
        columns["prediction_lower"], columns["prediction_upper"] = prediction[name][:, 0]
        for quantity in (
            "parametric_variance",
            "stochastic_variance",
            "total_variance",
            "parametric_share",
        ):
            columns[quantity], columns[f"mcse_{quantity}"] = by_quantity[quantity][:2]
        if design.weights is None:
            mixing = diagnosis.mixing.get(name) or output_diagnostics(runs, name)
            columns |= {"ess": mixing.ess, "r_hat": mixing.r_hat}
        else:
            columns |= {"ess": diagnosis.effective_draws, "pareto_k": diagnosis.attrs["pareto_k"]}
        frames.append(pd.DataFrame(columns, index=runs.column_names(name)))
    table = pd.concat(frames)
    table.attrs = {"ci_prob": design.ci_prob, "method": design.method}
    table.attrs |= {key: size for key, size in runs.sizes.items() if key == "real_runs"}
    return table
