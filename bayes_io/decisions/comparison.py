"""Which scenario wins, and what not knowing the inputs costs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_io.analysis import expected
from bayes_io.analysis.diagnostics import diagnose
from bayes_io.analysis.output_warnings import Misfits, tail_notes
from bayes_io.analysis.runs import Runs
from bayes_io.analysis.selection import by_scenarios
from bayes_io.decisions.bounds import Bound, Standing, SubjectTo, read_bounds
from bayes_io.exceptions import (
    DegenerateDataWarning,
    Note,
    NotEstimableWarning,
    SmallSampleWarning,
    warn_all,
)
from bayes_io.options import check_option, listing
from bayes_io.results.layout import STATS
from bayes_io.stats.emulation.ensembles import widened
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.regression.expectations import Expectation, estimated

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]


def compare(
    result: Any,
    *,
    goal: str,
    var_name: str | None = None,
    subject_to: SubjectTo | None = None,
    coords: Mapping[str, Any] | None = None,
    ci_prob: float = 0.95,
) -> xr.Dataset:
    """Compare the scenarios of a result on one output.

    Parameters
    ----------
    result : DataTree or InferenceData
        Simulated with ``scenarios``, ``keep="all"``, and two or more replications unless the
        outputs used are deterministic. Or from ``emulate``.
    goal : {"max", "min"}
        Whether a larger or a smaller output is better.
    var_name : str, optional
        The output, if there are several.
    subject_to : dict, optional
        From outputs to the bounds (low, high) that their expectations must meet, with None for no
        bound. Every element of an array must meet them.
    coords : dict, optional
        The element, if it is an array.
    ci_prob : float, default 0.95

    Returns
    -------
    Dataset
        Each over ``stat``: ``difference``, the mean of ``scenario`` minus that of ``versus``, with
        intervals that hold for all pairs at once (Bonferroni); ``probability_best``, that a
        scenario has the best *expected* output; its ``expected_regret`` against knowing the
        inputs; and ``value_of_information``, the regret of the best on average, ``attrs["best"]``.

        With ``subject_to``, ``feasible`` says whose means meet the bounds, and the best is one of
        those: None, with a warning, if there are none. ``probability_feasible`` is the chance that
        a scenario's expected outputs meet them under the true inputs. It can be best, or have a
        regret, only then.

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
    check_option("goal", goal, ("max", "min"))
    bounds = read_bounds(subject_to)
    runs, name = by_scenarios("compare", result, var_name, coords, [x.name for x in bounds])
    table, notes = decide(runs, name, goal, bounds, runs.design(ci_prob=ci_prob))
    warn_all(notes)
    return table


def decide(
    runs: Runs, name: str, goal: str, bounds: list[Bound], design: Design
) -> tuple[xr.Dataset, list[Note]]:
    """``compare``'s table and notes. An array counts by the average of its elements."""
    labels, predictors = runs.outputs["scenario"].values, runs.predictors(design)
    for used in runs.names if runs.replications == 1 else ():
        if not expected.noise_free(runs, used, predictors):
            raise ValueError(
                f"This needs two or more replications of {used!r}, to tell its noise from what the "
                "inputs do. One is enough only for an output that is found to be deterministic."
            )
    sign, standing = 1.0 if goal == "max" else -1.0, Standing.of(runs, bounds, design)
    means = sign * expected.by_scenario(runs, design.mean(runs.moments(name).mean))
    base = int(np.argmax(np.where(standing.met | ~standing.met.any(), means, -np.inf)))
    leads = expected.leads(runs, name, base, predictors, design)
    difference = differences(leads, design)
    gains = sign * difference[:, base, 0]
    best = int(np.argmax(np.where(standing.met, gains, -np.inf))) if standing.met.any() else None

    limited = [(x, i, label) for x in bounds for i, label in enumerate(runs.column_names(x.name))]
    others = [expected.expectation(runs, x.name, i, predictors, design) for x, i, _ in limited]
    rule = _Rule(
        sign,
        expected.no_worse(runs, name, sign),
        {x: len(runs.column_names(x.name)) for x in bounds},
    )
    table = estimated(rule, leads + others, design)
    unseen = 3 / design.effective_size  # a case that no draw has met
    table[:2, :, 2] = np.minimum(table[:2, :, 2], table[:2, :, 0] - unseen)
    table[:2, :, 3] = np.maximum(table[:2, :, 3], table[:2, :, 0] + unseen)
    (chance, feasible), regret = table[:2].clip(0, 1), np.maximum(table[2], 0)

    misfits = Misfits(has_inputs=bool(predictors))
    gaps = [lead.means for lead in leads] + [
        x.excess(e.means) for (x, _, _), e in zip(limited, others, strict=True)
    ]
    named = [f"{name}[{label}]" for label in labels] + [label for _, _, label in limited]
    for label, found, gap in zip(named, leads + others, gaps, strict=True):
        # Variation that cannot be seen through the noise is small, and upsets only a close call.
        if found.visible or abs(gap.mean()) < 3 * gap.std() / design.effective_size**0.25:
            misfits.add(label, found)
    notes = diagnose(runs, design).notes + tail_notes(runs, design, variances=False)
    notes += misfits.notes("the probabilities, regrets and values of information") + _unparted(
        runs, name, difference
    )
    variables: dict[str, Any] = {
        "difference": (("scenario", "versus", "stat"), difference),
        "probability_best": (("scenario", "stat"), chance),
        "expected_regret": (("scenario", "stat"), regret),
        "value_of_information": ("stat", np.full(4, np.nan) if best is None else regret[best]),
    }
    attrs: dict[str, Any] = {"output": name, "goal": goal, "ci_prob": design.ci_prob}
    attrs["best"] = None if best is None else labels.tolist()[best]
    if bounds:
        variables["probability_feasible"] = (("scenario", "stat"), feasible)
        variables["feasible"] = ("scenario", standing.met)
        attrs["subject_to"] = wanted = " and ".join(map(str, bounds))
        close = standing.unsure & (best is None or gains >= gains[best])
        notes += _bound_notes(wanted, labels, best is not None, feasible[:, 0], close)
    return xr.Dataset(
        variables, {"scenario": labels, "versus": labels, "stat": list(STATS)}, attrs
    ), notes


def _unparted(runs: Runs, name: str, difference: Array) -> list[Note]:
    """Fixed amounts that differ, such as costs, are no cause for doubt."""
    fixed = expected.by_scenario(runs, runs.moments(name).constant()) == 1
    alike = (difference[..., 1] == 0) & ~(np.outer(fixed, fixed) & (difference[..., 0] != 0))
    if alike.sum() <= len(fixed) or (fixed.all() and difference[..., 0].any()):
        return []
    message = (
        "Two scenarios differed alike in every draw, so that interval has no width. If a rare "
        "event parts them, use more draws."
    )
    return [Note(DegenerateDataWarning, message)]


def _bound_notes(
    wanted: str, labels: Any, any_met: bool, chances: Array, close: Mask
) -> list[Note]:
    notes = []
    if not any_met:
        likeliest = (
            f" The likeliest to is {listing([labels[chances.argmax()]])}, at {chances.max():.0%}."
        )
        message = (
            f"No scenario is expected to keep {wanted}, so none is best and the value of "
            f"information is NaN.{likeliest * bool(chances.max() >= 0.005)} Add a scenario, or "
            "loosen a bound."
        )
        notes.append(Note(NotEstimableWarning, message))
    if close.any():
        message = (
            f"These runs cannot tell whether the scenario {listing(labels[close], 5)} keeps "
            f"{wanted}, and the choice turns on it: a mean lies within its Monte Carlo error of a "
            "bound. Use more runs."
        )
        notes.append(Note(SmallSampleWarning, message))
    return notes


def differences(leads: list[Expectation], design: Design) -> Array:
    """Of every pair, with intervals that hold for all at once: shape (scenario, versus, stat)."""
    s, means = len(leads), np.column_stack([lead.means for lead in leads])
    joint = replace(design, ci_prob=1 - (1 - design.ci_prob) / (s * (s - 1) / 2))
    table = np.stack([joint.interval(means[:, [i]] - means, linear=True).T for i in range(s)])
    if each := [design.mean(lead.members) for lead in leads if lead.members is not None]:
        by_member = np.transpose(each)
        return widened(table, by_member[:, :, None] - by_member[:, None] - table[..., 0], joint)
    return table


@dataclass(frozen=True)
class _Rule:
    """The choice under each draw, from the scenarios' leads and then the bounded columns."""

    sign: float
    #: At [i, j], whether scenario i was at least as good as j in every run.
    no_worse: Mask
    #: With the number of columns that each is on.
    bounds: dict[Bound, int]

    def __call__(self, columns: Array, design: Design) -> Array:
        """Each scenario's chance of being best, its chance of being feasible, and its regret."""
        count = len(self.no_worse)
        mu, *limited = np.split(columns, np.cumsum([count, *self.bounds.values()])[:-1], axis=1)
        # No fit may put a scenario above one that it never beat, nor let it share that one's win.
        mu = np.column_stack(
            [(self.sign * mu[:, others]).min(axis=1) for others in self.no_worse.T]
        )
        feasible = np.ones(mu.shape, bool)
        for bound, values in zip(self.bounds, limited, strict=True):
            feasible &= (bound.excess(values).reshape(*mu.shape, -1) <= 0).all(axis=2)
        top = np.where(feasible, mu, -np.inf).max(axis=1, keepdims=True)
        wins = feasible & (mu == top) & ~(feasible @ (self.no_worse & ~self.no_worse.T))
        shares = wins / np.maximum(wins.sum(axis=1, keepdims=True), 1)
        return np.stack(
            [design.mean(x) for x in (shares, feasible * 1.0, np.where(feasible, top - mu, 0))]
        )
