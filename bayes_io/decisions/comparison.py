"""Which scenario wins, and what not knowing the inputs costs."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_io.analysis import expected
from bayes_io.analysis.diagnostics import diagnose
from bayes_io.analysis.doubts import Misfits, tail_notes
from bayes_io.analysis.selection import one_output
from bayes_io.exceptions import DegenerateDataWarning, Note, warn_all
from bayes_io.options import check_option
from bayes_io.results.layout import STATS
from bayes_io.stats.ensembles import widened
from bayes_io.stats.expectations import Expectation, estimated
from bayes_io.stats.intervals import Design


def compare(
    result: Any,
    *,
    goal: str,
    var_name: str | None = None,
    coords: Mapping[str, Any] | None = None,
    ci_prob: float = 0.95,
) -> xr.Dataset:
    """Compare the scenarios of a result on one output.

    Parameters
    ----------
    result : DataTree or InferenceData
        Simulated with ``scenarios``, two or more replications, and ``keep="all"``.
    goal : {"max", "min"}
        Whether a larger or a smaller output is better.
    var_name : str, optional
        The output, if there are several.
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
    runs, name = one_output(result, var_name, coords)
    if runs.outputs[name].dims[3:] != ("scenario",) or runs.outputs.sizes["scenario"] < 2:
        raise ValueError(
            "compare needs two or more scenarios, and coords= to pick one element of an array."
        )
    design, labels = runs.design(ci_prob=ci_prob), runs.outputs["scenario"].values
    sign, s, predictors = 1.0 if goal == "max" else -1.0, len(labels), runs.predictors(design)
    likeliest = int(np.argmax(sign * design.mean(runs.moments(name).mean)))
    expectations = expected.leads(runs, name, likeliest, predictors, design)
    difference = _differences(expectations, design)
    best = int(np.argmax(sign * difference[:, likeliest, 0]))
    table = estimated(
        functools.partial(_decide, sign, expected.no_worse(runs, name, sign)), expectations, design
    )
    unseen = np.array([-3, 3]) / design.effective_size + table[0, :, :1]  # a winner not yet seen
    table[0, :, 2], table[0, :, 3] = (
        np.minimum(table[0, :, 2], unseen[:, 0]),
        np.maximum(table[0, :, 3], unseen[:, 1]),
    )
    chance, regret = np.maximum(table, 0)

    misfits = Misfits(has_inputs=bool(predictors))
    for label, expectation in zip(runs.column_names(name), expectations, strict=True):
        # Variation that cannot be seen through the noise is small, and upsets only a close lead.
        lead = expectation.means
        if expectation.visible or abs(lead.mean()) < 3 * lead.std() / design.effective_size**0.25:
            misfits.add(label, expectation)
    notes = diagnose(runs, design).notes + tail_notes(runs, design, variances=False)
    notes += misfits.notes("the probabilities and regrets")
    if (difference[..., 1] == 0).sum() > s:
        message = "Two scenarios differed alike in every draw, so that interval has no width."
        notes.append(
            Note(DegenerateDataWarning, f"{message} If a rare event parts them, use more draws.")
        )
    warn_all(notes)
    return xr.Dataset(
        {
            "difference": (("scenario", "versus", "stat"), difference),
            "probability_best": (("scenario", "stat"), np.minimum(chance, 1)),
            "expected_regret": (("scenario", "stat"), regret),
            "value_of_information": ("stat", regret[best]),
        },
        {"scenario": labels, "versus": labels, "stat": list(STATS)},
        {"output": name, "goal": goal, "best": labels.tolist()[best], "ci_prob": design.ci_prob},
    )


def _differences(leads: list[Expectation], design: Design) -> Any:
    """Of every pair, with intervals that hold for all at once: shape (scenario, versus, stat)."""
    s, means = len(leads), np.column_stack([lead.means for lead in leads])
    joint = replace(design, ci_prob=1 - (1 - design.ci_prob) / (s * (s - 1) / 2))
    table = np.stack([joint.interval(means[:, [i]] - means, linear=True).T for i in range(s)])
    if each := [design.mean(lead.members) for lead in leads if lead.members is not None]:
        by_member = np.transpose(each)
        return widened(table, by_member[:, :, None] - by_member[:, None] - table[..., 0], joint)
    return table


def _decide(sign: float, no_worse: Any, mu: Any, design: Design) -> Any:
    """Each scenario's chance of being best, and its regret. ``no_worse[i, j]`` is of all runs."""
    # No fit may put a scenario above one that it never beat, nor let it share that one's win.
    mu = np.column_stack([(sign * mu[:, others]).min(axis=1) for others in no_worse.T])
    top = mu.max(axis=1, keepdims=True)
    wins = (mu == top) & ~(no_worse & ~no_worse.T).any(axis=0)
    return np.stack([design.mean(wins / wins.sum(axis=1, keepdims=True)), design.mean(top - mu)])
