"""What knowing an input, or seeing more data on it, is worth to a choice between scenarios."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_io.aliases import accepts_aliases
from bayes_io.analysis.diagnostics import diagnose
from bayes_io.analysis.output_warnings import warn_if_heavy_tailed, warn_of_lack_of_fit
from bayes_io.analysis.runs import Runs
from bayes_io.analysis.selection import Coords, by_scenarios
from bayes_io.arrays import Array
from bayes_io.decisions.bounds import Feasibility, SubjectTo
from bayes_io.decisions.comparison import ChoiceRule, bounded_columns, decide, warn_of_bounds
from bayes_io.decisions.goal import Goal, GoalOption
from bayes_io.decisions.naming import drawn, groups_named, is_everything, matrix
from bayes_io.decisions.observing import Observer, meaning, observation_stream, observed, observer
from bayes_io.decisions.pairing import noise_is_known
from bayes_io.decisions.ranking import ranking
from bayes_io.exceptions import BayesIOWarning, RegressionWarning
from bayes_io.options import Seed, check_count
from bayes_io.results.layout import STATS
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.regression.basis import Predictors, Projection
from bayes_io.stats.regression.evppi import evppi
from bayes_io.stats.regression.expectations import (
    MAX_MISSED_SHARE,
    Expectation,
    add_emulator_error,
    estimate_statistic,
)
from bayes_io.stats.regression.gam import regress
from bayes_io.warning_log import Category, WarningLog, warn


@accepts_aliases
def value_of_information(
    result: Any,
    inputs: str | Sequence[str] | Mapping[str, str | Sequence[str]],
    *,
    goal: GoalOption | None = None,
    k: ArrayLike | None = None,
    var_name: str | None = None,
    subject_to: SubjectTo | None = None,
    quantile: float | str | None = None,
    observe: Observer | Mapping[str, Observer] | None = None,
    coords: Coords = None,
    ci_prob: float = 0.95,
    random_seed: Seed = 0,
) -> xr.DataArray:
    """Estimate the gain from learning some inputs before choosing a scenario (EVPPI or EVSI).

    This is the expected value of partial perfect information or, with ``k``, of sample information.
    It is in the output's units, for one period, and is the most that it is worth paying to find
    out. It needs no new runs.

    Parameters
    ----------
    result : DataTree or InferenceData
        Simulated or emulated with ``scenarios``.
    inputs : str, list or dict
        A variable or an element, such as ``"p[0]"``; a list of them, learnt together; or a dict
        from labels to either, each valued on its own.
    goal, var_name, coords, ci_prob
        As for ``compare``. A result of ``optimize`` holds its own goal and bounds.
    k : int or list of int, optional
        Value this many more observations of each input, counted as in ``value_of_data``. By
        default the inputs become known exactly.
    subject_to : dict, optional
        As for ``compare``. The choice is then among the scenarios that are expected to meet the
        bounds, given what is learnt. Learning that today's best misses a bound counts as no gain.
    quantile : None
        Any other value is refused, since the value of information is a gain in the mean.
    observe : callable or dict, optional
        As for ``value_of_data``; or a dict of them by input.
    random_seed : int, default 0

    Returns
    -------
    DataArray
        Over ``stat``, after ``input`` for a dict and ``k`` for a list. ``attrs["perfect"]`` is the
        value of knowing every input, as in ``compare``; NaN from one noisy replication. Without
        bounds, no other can exceed it. With ``k``, ``attrs["observation"]`` says what one
        observation is.

    See Also
    --------
    compare : Choose between scenarios.
    value_of_data : The variance that more data would remove.
    plot_value_of_information : Plot what this returns.

    Examples
    --------
    Knowing ``a`` is worth 0.57, and knowing both 0.66:

    >>> import numpy as np, bayes_io as bio
    >>> draws = dict(zip("ab", np.random.default_rng(1).normal(size=(2, 4, 5000))))
    >>> def profit(rng, a, b, share):
    ...     return share * rng.normal(0.5 + 2 * a + b)
    >>> scenarios = {"stay": {"share": 0}, "go": {"share": 1}}
    >>> result = bio.simulate(profit, draws, scenarios=scenarios, random_seed=1)
    >>> bio.value_of_information(result, "a", goal="max").sel(stat="estimate").round(1).item()
    0.6
    """
    if quantile is not None:
        raise ValueError(
            "The value of information is an average gain, and quantiles do not average over what "
            "might be learnt. Leave out quantile=. To value a risk, have the simulator return it "
            "as an output, such as cost > limit, and name that in goal= or subject_to=."
        )
    stored = Goal.read(result, goal, var_name, subject_to)
    aim = replace(stored, quantile=None)
    runs, name = by_scenarios("value_of_information", result, aim.name, coords, aim.bounded)
    together = None if isinstance(inputs, Mapping) else ", ".join(map(str, np.ravel(inputs)))
    groups = groups_named(inputs if together is None else {together: inputs})
    sizes = [None] if k is None else [check_count("k", size, 0) for size in np.ravel(k).tolist()]
    if not groups or not all(groups.values()) or not sizes:
        raise ValueError("inputs, and k if it is given, must not be empty.")
    if observe is not None and k is None:
        raise ValueError("observe= simulates k observations. Pass k= as well.")
    design, rng = runs.design(ci_prob=ci_prob), observation_stream(random_seed)

    sentences = {}

    def would_see(names: list[str], size: int | None) -> Predictors:
        if size is None:
            return Predictors(matrix(runs, names), design.folds, design.weights)
        parts = []
        for label in names:
            values, variable = drawn(runs, label)
            given = observe.get(label) if isinstance(observe, Mapping) else observe
            sentences[label] = meaning(label, variable, given)
            parts.append(observed(rng, given or observer(label, values, variable), values, size))
        return Predictors(np.hstack(parts), design.folds, design.weights)

    base = int(ranking(runs, name, aim, Feasibility.of(runs, aim.bounds, design).met, design)[0])
    noise_known = not runs.moments_only and all(noise_is_known(runs, x) for x in runs.names)
    with WarningLog(show=()) as of_choice:
        comparison = decide(runs, name, aim, design, brief=not noise_known)
    perfect = comparison["value_of_information"].values if noise_known else np.full(4, np.nan)
    scenarios = runs.differences(name, base, design, remove_noise=False)
    table = np.empty((len(groups), len(sizes), 4))
    relevant: set[Category] = set()
    by_regression = False
    for row, names in zip(table, groups.values(), strict=True):
        for i, size in enumerate(sizes):
            seen = would_see(names, size)
            if size is None and is_everything(runs, names) and np.isfinite(perfect[0]):
                row[i] = perfect  # better, because replications show what a regression misses
                relevant |= {category for _, category in of_choice}
                continue
            if aim.bounds:
                row[i] = _bounded_value(runs, comparison, aim, scenarios, seen, design)
            else:
                row[i] = evppi(scenarios, aim.sign, seen, design)
            if len(seen) > 1:  # what a fit to all the inputs misses may be due to these
                relevant.add(RegressionWarning)
                by_regression = True
    with WarningLog() as log:
        if stored.quantile is not None:
            warn(
                "This values a choice by the expected output, and not by the quantile of the "
                "search. Pass goal= and var_name=, with any subject_to=, to ask for that.",
                BayesIOWarning,
            )
        if aim.bounds:
            warn_of_bounds(comparison)
        diagnose(runs, design)
        warn_if_heavy_tailed(runs, design, variances=False)
        for message, category in of_choice:
            if category in relevant:
                warn(message, category)
        # ``compare`` puts back what a wide fit misses, but a choice by that fit cannot use it.
        if by_regression and np.isfinite(perfect[0]):
            differences = runs.differences(name, base, design)
            for label, x in zip(runs.column_names(name), differences, strict=True):
                if x.fit and x.fit.wide and x.missed_share > MAX_MISSED_SHARE and not x.lacks_fit:
                    warn_of_lack_of_fit(label, x.missed_share, "the values of information")
    labels = {"input": list(groups), "k": sizes, "stat": list(STATS)}
    attrs = {"output": name, "goal": aim.direction, "ci_prob": design.ci_prob}
    value = xr.DataArray(table, labels, name="value_of_information", attrs=attrs)
    value.attrs["perfect"] = perfect[0]
    if aim.bounds:
        value.attrs["subject_to"] = comparison.attrs["subject_to"]
    if sentences:
        value.attrs["observation"] = " ".join(sentences.values())
    log.store(value)
    if together is not None:
        value = value.isel(input=0, drop=True).assign_attrs(inputs=together)
    return value if k is not None and np.ndim(k) else value.isel(k=0, drop=k is None)


def _bounded_value(
    runs: Runs,
    comparison: xr.Dataset,
    goal: Goal,
    scenarios: list[Expectation],
    seen: Predictors,
    design: Design,
) -> Array:
    """Return the four stats of ``compare``'s regret of the best, with expectations given ``seen``.

    A fit's error moves the point at which a bound is met, so the standard error must include it.
    """
    if comparison.attrs["best"] is None:
        return np.full(4, np.nan)
    if not len(seen):
        return np.zeros(4)
    best = int(comparison["best"].values.argmax())
    rule = ChoiceRule.of(runs, comparison.attrs["output"], goal)
    columns = scenarios + [
        runs.expectation(bound.name, i, design, remove_noise=False)
        for bound, i, _ in bounded_columns(runs, goal)
    ]
    projections = [Projection(x.means, seen) for x in columns]

    def regret(values: Array, design: Design) -> Array:
        return rule(values, design)[2, best]

    def regret_of_member(values: Array, design: Design) -> Array:
        fits = [project(y) for project, y in zip(projections, values.T, strict=True)]
        return regret(np.column_stack(fits), design)

    stats = estimate_statistic(regret, [_given(x.means, seen, design) for x in columns], design)
    # The rule of three: switching may also pay in a region that no draw has reached.
    largest = max(np.sqrt(design.mean(x.means**2)) for x in scenarios)
    stats[3] += 3 * largest / design.effective_size
    return np.maximum(add_emulator_error(stats, regret_of_member, columns, design), 0)


def _given(means: Array, seen: Predictors, design: Design) -> Expectation:
    """Return the expectation given ``seen`` alone, to which none of the residual belongs."""
    fit = regress(means, seen)
    known = Expectation.known(means, design)
    return replace(known, fits=fit.means, smoothest=fit.smoothest, fit=fit)
