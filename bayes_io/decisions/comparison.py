"""Which scenario is best: paired differences, the probability of being best, regret and EVPI.

Scenarios share their draws and random numbers. Their differences get simultaneous (Bonferroni)
intervals. The other figures come from each difference's expectation given the inputs.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_io.aliases import accepts_aliases
from bayes_io.analysis.diagnostics import diagnose
from bayes_io.analysis.output_warnings import warn_if_expectation_is_poor, warn_if_heavy_tailed
from bayes_io.analysis.runs import Runs
from bayes_io.analysis.selection import by_scenarios
from bayes_io.arrays import Array, Mask
from bayes_io.decisions.bounds import Bound, Feasibility, SubjectTo
from bayes_io.decisions.goal import Goal, GoalOption
from bayes_io.decisions.pairing import dominance, noise_is_known
from bayes_io.decisions.ranking import quantile_differences, ranking
from bayes_io.exceptions import DegenerateDataWarning, NotEstimableWarning, SmallSampleWarning
from bayes_io.options import listing
from bayes_io.results.layout import STATS
from bayes_io.stats.batch_means.overlapping import root_mean_square
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.regression.expectations import (
    Expectation,
    add_emulator_error,
    estimate_statistic,
)
from bayes_io.warning_log import WarningLog, warn


@accepts_aliases
def compare(
    result: Any,
    *,
    goal: GoalOption | None = None,
    var_name: str | None = None,
    subject_to: SubjectTo | None = None,
    quantile: float | str | None = None,
    coords: Mapping[str, Any] | None = None,
    ci_prob: float = 0.95,
) -> xr.Dataset:
    """Compare the scenarios of a result on one output.

    Parameters
    ----------
    result : DataTree or InferenceData
        Simulated with ``scenarios``, ``keep="all"``, and two or more replications unless the
        outputs used are deterministic. Or from ``emulate`` or ``optimize``.
    goal : {"max", "min"} or dict
        Whether a larger or a smaller output is better. ``{"cost": "min"}`` also names the output.
        A result of ``optimize`` holds this and the next three options, and they apply unless both
        the direction and the output are given.
    var_name : str, optional
        The output, if there are several; or a setting of the scenarios, such as a number of beds.
    subject_to : dict, optional
        From outputs to the bounds (low, high) that their expectations must meet, with None for no
        bound. Every element of an array must meet them.
    quantile : float or str, optional
        Compare this quantile of the outcome, such as 0.9 or ``"P90"``, and not its mean. The table
        then has no probabilities, regrets or value of information, which are about means.
    coords : dict, optional
        Picks elements of an array. There is a decision for each element that is left.
    ci_prob : float, default 0.95

    Returns
    -------
    Dataset
        Each over ``stat``: ``difference``, the mean of ``scenario`` minus that of ``versus``, with
        intervals that hold for all pairs at once (Bonferroni); ``probability_best``, that a
        scenario has the best *expected* output; its ``expected_regret`` against knowing the
        inputs; and ``value_of_information``, the regret of the best on average, ``attrs["best"]``.
        The boolean ``best`` marks that scenario. ``tied`` marks, and ``attrs["tied"]`` lists, the
        others whose difference from it has 0 in its interval: more runs could make them best.

        For an array output each variable also has the array's dims, and ``attrs["best"]`` is a
        list. Over willingness to pay, net benefit thus gives the acceptability curves, their
        frontier and the EVPI. If the array has one rising, numeric dim and there are no bounds,
        ``break_even`` is where each scenario becomes best, by linear interpolation, or NaN if it
        never does so there. For net benefit that is its incremental cost-effectiveness ratio.

        With ``subject_to``, ``feasible`` says whose means meet the bounds, and the best is one of
        those: None, with a warning, if there are none. ``probability_feasible`` is the chance that
        a scenario's expected outputs meet them under the true inputs. It can be best, or have a
        regret, only then. ``undecided`` marks those on which the choice turns, and whose means lie
        within their Monte Carlo error of a bound.

    See Also
    --------
    value_of_information : What an input is worth knowing before a choice.
    plot_acceptability : Plot the decisions along an array.
    plot_scenarios : The intervals of each scenario, side by side.
    report : Write a result as an HTML page.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> draws = {"gain": np.random.default_rng(1).normal(0.5, 1, size=(4, 1000))}
    >>> def profit(rng, gain, share):
    ...     return share * rng.normal(gain)
    >>> scenarios = {"stay": {"share": 0}, "go": {"share": 1}}
    >>> result = bio.simulate(profit, draws, scenarios=scenarios, random_seed=1)
    >>> bio.compare(result, goal="max")["probability_best"].sel(stat="estimate").round(1).values
    array([0.3, 0.7])
    """
    aim = Goal.read(result, goal, var_name, subject_to, quantile)
    arrays = aim.quantile is None
    runs, name = by_scenarios("compare", result, aim.name, coords, aim.bounded, arrays=arrays)
    with WarningLog() as log:
        method = decide_each if runs.outputs[name].ndim > 4 else decide
        table = method(runs, name, aim, runs.design(ci_prob=ci_prob))
        for at in np.ndindex(table["best"].shape[1:]) if aim.bounds else ():
            warn_of_bounds(table.isel(dict(zip(table["best"].dims[1:], at, strict=True))))
    return log.store(table)


def decide_each(runs: Runs, name: str, goal: Goal, design: Design) -> xr.Dataset:
    """Make ``compare``'s table for each element of an array output, along the array's dims."""
    output = runs.outputs[name]
    dims, shape = output.dims[4:], output.shape[4:]
    positions = [dict(zip(dims, x, strict=True)) for x in np.ndindex(shape)]
    tables = [decide(runs.element(x), name, goal, design) for x in positions]
    variables = {}
    for key, first in tables[0].items():
        stacked = np.stack([table[key] for table in tables], axis=-1)
        variables[key] = (*first.dims, *dims), stacked.reshape(first.shape + shape)
    coords = {**tables[0].coords, **{dim: output.get_index(dim) for dim in dims}}
    each = {"best": [x.attrs["best"] for x in tables]}
    each["tied"] = list(dict.fromkeys(label for x in tables for label in x.attrs["tied"]))
    table = xr.Dataset(variables, coords, tables[0].attrs | each)
    along = output.get_index(dims[0])
    is_rising = along.dtype.kind in "iuf" and np.all(np.diff(along) > 0)
    if len(dims) == 1 and is_rising and not goal.bounds:
        gains = table["difference"].values * goal.sign
        points = break_even(along.to_numpy(float), gains[:, 0, 0], np.abs(gains[:, :, 1]))
        margin = design.t_quantile(np.inf) * points[1]
        stats = np.c_[points.T, points[0] - margin, points[0] + margin]
        table["break_even"] = ("scenario", "stat"), stats
    return table


def break_even(x: Array, gains: Array, errors: Array) -> Array:
    """Return where each line first joins the upper envelope, and the delta method's error of that.

    ``gains`` has shape (scenarios, points), and ``errors`` holds those of each pair's difference.
    """
    found, best = np.full((2, len(gains)), np.nan), int(gains[:, 0].argmax())
    for i, (left, rise) in enumerate(zip(gains.T, np.diff(gains).T, strict=False)):
        while True:
            faster = rise - rise[best]
            with np.errstate(divide="ignore", invalid="ignore"):
                shares = np.where(faster > 0, (left[best] - left) / faster, np.inf)
            new = int(np.lexsort((-faster, shares))[0])
            if not shares[new] <= 1:
                break
            if np.isnan(found[0, new]):
                error = np.interp(shares[new], [0, 1], errors[new, best, i : i + 2])
                found[:, new] = np.array([shares[new], error / faster[new]]) * (x[i + 1] - x[i])
                found[0, new] += x[i]
            best = new
    return found


def decide(runs: Runs, name: str, goal: Goal, design: Design, *, brief: bool = False) -> xr.Dataset:
    """Make ``compare``'s table. An array output counts by the average of its elements.

    A ``brief`` table has no probabilities or regrets, which need a regression for each scenario.
    """
    labels, feasibility = runs.outputs["scenario"].values, Feasibility.of(runs, goal.bounds, design)
    met = feasibility.met
    base = int(ranking(runs, name, goal, met, design)[0])
    diagnose(runs, design)
    variables: dict[str, Any] = {}
    attrs: dict[str, Any] = {"output": name, "goal": goal.direction, "ci_prob": design.ci_prob}
    if goal.quantile is not None:
        joint = _for_all_pairs(design, len(labels))
        difference = quantile_differences(runs, name, goal.quantile, joint)
        attrs["quantile"] = goal.quantile
    elif brief or runs.hides_noise:
        versus_base = runs.differences(name, base, design, remove_noise=False)
        difference = pairwise_differences(versus_base, design)
        if not brief:
            withheld = ["probability_best", "expected_regret", "probability_feasible"]
            regret = np.full((len(labels), 4), np.nan)
            variables = dict.fromkeys(
                withheld if goal.bounds else withheld[:2], (("scenario", "stat"), regret)
            )
    else:
        _require_known_noise(runs)
        versus_base = runs.differences(name, base, design)
        difference = pairwise_differences(versus_base, design)
        with WarningLog(show=()) as log:
            chance, feasible, regret = _by_draw(runs, name, goal, versus_base, design)
        for message, category in log:
            # A search's finalists are alike by design, so that is said in the table instead.
            if category is SmallSampleWarning and goal.safe is not None:
                chance[:, 2:] = feasible[:, 2:] = 0, 1
                attrs["rough_chances"] = 1
            else:
                warn(message, category)
        variables = {"probability_best": chance, "expected_regret": regret}
        variables |= {"probability_feasible": feasible} if goal.bounds else {}
        variables = {key: (("scenario", "stat"), x) for key, x in variables.items()}
    gains = goal.sign * difference[:, base, 0]
    best = int(np.argmax(np.where(met, gains, -np.inf))) if met.any() else None
    is_best = np.arange(len(labels)) == best
    lower, upper = difference[:, best or 0, 2:].T
    tied = met & ~is_best & ~(lower > 0) & ~(upper < 0)
    attrs["best"] = None if best is None else labels.tolist()[best]
    attrs["tied"] = labels[tied].tolist()
    variables = {
        "difference": (("scenario", "versus", "stat"), difference),
        "best": ("scenario", is_best),
        "tied": ("scenario", tied),
        **variables,
    }
    if "expected_regret" in variables:
        _warn_of_constant_differences(runs, name, difference)
        evpi = np.full(4, np.nan) if best is None else regret[best]
        variables["value_of_information"] = "stat", evpi
    if goal.bounds:
        variables["feasible"] = ("scenario", met)
        attrs["subject_to"] = " and ".join(map(str, goal.bounds))
        close = feasibility.unsure & (best is None or gains >= gains[best])
        if best is not None and labels[best] in (goal.safe or ()):
            close &= np.array([x not in (goal.safe or ()) for x in labels])
        variables["undecided"] = ("scenario", close)
    return xr.Dataset(variables, {"scenario": labels, "versus": labels, "stat": list(STATS)}, attrs)


def _require_known_noise(runs: Runs) -> None:
    for name in runs.names:
        if not noise_is_known(runs, name):
            raise ValueError(
                f"This needs two or more replications of {name!r}, to tell its noise from what the "
                "inputs do. One is enough only for an output that is found to be deterministic."
            )


def bounded_columns(runs: Runs, goal: Goal) -> list[tuple[Bound, int, str]]:
    """Return the bound, position and label of each column of the outputs that have bounds."""
    return [(x, i, label) for x in goal.bounds for i, label in enumerate(runs.column_names(x.name))]


def _by_draw(
    runs: Runs, name: str, goal: Goal, versus_base: list[Expectation], design: Design
) -> tuple[Array, Array, Array]:
    """Return each scenario's chance of being best, its chance of being feasible, and its regret."""
    limited = bounded_columns(runs, goal)
    others = [runs.expectation(x.name, i, design) for x, i, _ in limited]
    table = estimate_statistic(ChoiceRule.of(runs, name, goal), versus_base + others, design)
    unseen = 3 / design.effective_size  # the rule of three, for a case that no draw has met
    table[:2, :, 2] = np.minimum(table[:2, :, 2], table[:2, :, 0] - unseen)
    table[:2, :, 3] = np.maximum(table[:2, :, 3], table[:2, :, 0] + unseen)

    warn_if_heavy_tailed(runs, design, variances=False)
    gaps = [x.means for x in versus_base]
    gaps += [x.excess(e.means) for (x, _, _), e in zip(limited, others, strict=True)]
    named = [f"{name}[{x}]" for x in runs.outputs["scenario"].values] + [x for _, _, x in limited]
    for label, column, gap in zip(named, versus_base + others, gaps, strict=True):
        # Variation too small to detect through the noise matters only in a close call.
        spread = root_mean_square(gap - gap.mean())
        if column.detectable or abs(gap.mean()) < 3 * spread / design.effective_size**0.25:
            figures = "the probabilities, regrets and values of information"
            warn_if_expectation_is_poor(runs, label, column, figures)
    return table[0].clip(0, 1), table[1].clip(0, 1), np.maximum(table[2], 0)


def _warn_of_constant_differences(runs: Runs, name: str, difference: Array) -> None:
    """Scenarios whose outputs are different constants, such as fixed costs, get no warning."""
    fixed = runs.by_scenario(runs.moments(name).constant()) == 1
    alike = (difference[..., 1] == 0) & ~(np.outer(fixed, fixed) & (difference[..., 0] != 0))
    if runs.is_noise_free(name) and not runs.moments(name).binary().all():
        alike &= difference[..., 0] == 0  # such as a fixed cost that one scenario adds
    if alike.sum() > len(fixed) and not (fixed.all() and difference[..., 0].any()):
        warn(
            "The difference between two scenarios was constant, so its interval has zero width. If "
            "only a rare event separates them, use more draws.",
            DegenerateDataWarning,
        )


def warn_of_bounds(table: xr.Dataset) -> None:
    wanted, labels = table.attrs["subject_to"], table["scenario"].values
    if not table["feasible"].any():
        likeliest = ""
        if "probability_feasible" in table:
            chances = table["probability_feasible"].values[:, 0]
            if chances.max() >= 0.005:
                label = listing([labels[chances.argmax()]])
                likeliest = f" The likeliest is {label}, at {chances.max():.0%}."
        warn(
            f"No scenario is expected to keep {wanted}, so none is best and the value of "
            f"information is NaN.{likeliest} Add a scenario, or loosen a bound.",
            NotEstimableWarning,
        )
    if (close := table["undecided"].values).any():
        warn(
            f"These runs cannot tell whether the scenario {listing(labels[close], 5)} keeps "
            f"{wanted}, and the choice depends on it: a mean lies within its Monte Carlo error of "
            "a bound. Use more runs.",
            SmallSampleWarning,
        )


def _for_all_pairs(design: Design, scenarios: int) -> Design:
    """Raise the level by Bonferroni's rule, so that all pairs' intervals hold at once."""
    return replace(design, ci_prob=1 - (1 - design.ci_prob) / (scenarios * (scenarios - 1) / 2))


def pairwise_differences(versus_base: list[Expectation], design: Design) -> Array:
    """Return simultaneous intervals for every pair, with shape (scenario, versus, stat)."""
    s, means = len(versus_base), np.column_stack([x.means for x in versus_base])
    joint = _for_all_pairs(design, s)
    table = np.stack([joint.interval(means[:, [i]] - means, linear=True).T for i in range(s)])

    def pairs(values: Array, design: Design) -> Array:
        return np.subtract.outer(mean := design.mean(values), mean)

    return add_emulator_error(table, pairs, versus_base, joint)


@dataclass(frozen=True)
class ChoiceRule:
    """The choice on each draw. Its columns are the scenarios' differences, then bounded outputs."""

    sign: float
    #: At [i, j], whether scenario i was at least as good as j in every run.
    no_worse: Mask
    #: The number of columns that each bound applies to.
    bounds: dict[Bound, int]

    @classmethod
    def of(cls, runs: Runs, name: str, goal: Goal) -> "ChoiceRule":
        widths = {x: len(runs.column_names(x.name)) for x in goal.bounds}
        return cls(goal.sign, dominance(runs, name, goal.sign), widths)

    def __call__(self, columns: Array, design: Design) -> Array:
        """Each scenario's chance of being best, its chance of being feasible, and its regret."""
        count = len(self.no_worse)
        mu, *limited = np.split(columns, np.cumsum([count, *self.bounds.values()])[:-1], axis=1)
        # A scenario that another dominated in every run can neither beat it nor tie with it.
        mu = np.column_stack([(self.sign * mu[:, x]).min(axis=1) for x in self.no_worse.T])
        feasible = np.ones(mu.shape, bool)
        for bound, values in zip(self.bounds, limited, strict=True):
            feasible &= (bound.excess(values).reshape(*mu.shape, -1) <= 0).all(axis=2)
        top = np.where(feasible, mu, -np.inf).max(axis=1, keepdims=True)
        wins = feasible & (mu == top) & ~(feasible @ (self.no_worse & ~self.no_worse.T))
        shares = wins / np.maximum(wins.sum(axis=1, keepdims=True), 1)
        regret = np.where(feasible, top - mu, 0)
        return np.stack([design.mean(x) for x in (shares, feasible * 1.0, regret)])
