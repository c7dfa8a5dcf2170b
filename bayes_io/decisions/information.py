"""What knowing an input, or seeing more data on it, is worth to a choice between scenarios."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayes_io.analysis import expected
from bayes_io.analysis.diagnostics import diagnose
from bayes_io.analysis.output_warnings import tail_notes
from bayes_io.analysis.selection import Coords, by_scenarios
from bayes_io.decisions.comparison import decide
from bayes_io.decisions.naming import drawn, groups_named, is_everything, matrix
from bayes_io.decisions.observing import Observer, observation_stream, observed, observer
from bayes_io.exceptions import Note, RegressionWarning, warn_all
from bayes_io.options import Seed, check_count, check_option
from bayes_io.results.layout import STATS
from bayes_io.stats.regression.basis import Predictors
from bayes_io.stats.regression.evppi import emulated_gain, gain


def value_of_information(
    result: Any,
    inputs: str | Sequence[str] | Mapping[str, str | Sequence[str]],
    *,
    goal: str,
    k: ArrayLike | None = None,
    var_name: str | None = None,
    observe: Observer | Mapping[str, Observer] | None = None,
    coords: Coords = None,
    ci_prob: float = 0.95,
    random_seed: Seed = 0,
) -> xr.DataArray:
    """The gain to expect from choosing a scenario after learning some inputs, and not before.

    It is in the output's units, for one period, and is the most that finding out is worth paying.
    Health economists call it EVPPI, and with ``k`` EVSI. It needs no new runs.

    Parameters
    ----------
    result : DataTree or InferenceData
        Simulated or emulated with ``scenarios``.
    inputs : str, list or dict
        A variable or an element, such as ``"p[0]"``; a list of them, learnt together; or a dict
        from labels to either, each valued on its own.
    goal : {"max", "min"}
    k : int or list of int, optional
        Value this many more observations of each input, counted as in ``value_of_data``. By
        default the inputs become known exactly.
    var_name, coords, ci_prob
        As for ``compare``.
    observe : callable or dict, optional
        As for ``value_of_data``; or a dict of them by input.
    random_seed : int, default 0

    Returns
    -------
    DataArray
        Over ``stat``, after ``input`` for a dict and ``k`` for a list. ``attrs["perfect"]`` is the
        value of knowing every input, which no other can exceed; NaN from one noisy replication.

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
    check_option("goal", goal, ("max", "min"))
    runs, name = by_scenarios("value_of_information", result, var_name, coords)
    together = None if isinstance(inputs, Mapping) else ", ".join(map(str, np.ravel(inputs)))
    groups = groups_named(inputs if together is None else {together: inputs})
    sizes = [None] if k is None else [check_count("k", size, 0) for size in np.ravel(k).tolist()]
    if not groups or not all(groups.values()) or not sizes:
        raise ValueError("inputs, and k if it is given, must not be empty.")
    if observe is not None and k is None:
        raise ValueError("observe= simulates k observations. Pass k= as well.")
    design, rng = runs.design(ci_prob=ci_prob), observation_stream(random_seed)

    def would_see(names: list[str], size: int | None) -> Predictors:
        if size is None:
            return Predictors(matrix(runs, names), design.folds, design.weights)
        parts = []
        for label in names:
            values, variable = drawn(runs, label)
            own = observe.get(label) if isinstance(observe, Mapping) else observe
            parts.append(observed(rng, own or observer(label, values, variable), values, size))
        return Predictors(np.hstack(parts), design.folds, design.weights)

    sign, everything = 1.0 if goal == "max" else -1.0, runs.predictors(design)
    leads, members = sign * runs.moments(name).mean, []
    if runs.emulation:
        found = expected.leads(runs, name, int(design.mean(leads).argmax()), everything, design)
        members = [sign * lead.members for lead in found if lead.members is not None]
        leads = sign * np.column_stack([lead.means for lead in found])
    perfect, doubts = np.full(4, np.nan), list[Note]()
    if not runs.moments_only and (
        runs.replications > 1 or expected.noise_free(runs, name, everything)
    ):
        choice, doubts = decide(runs, name, goal, [], design)
        perfect = choice["value_of_information"].values

    notes = diagnose(runs, design).notes + tail_notes(runs, design, variances=False)
    table = np.empty((len(groups), len(sizes), 4))
    for row, names in zip(table, groups.values(), strict=True):
        for i, size in enumerate(sizes):
            seen = would_see(names, size)
            if size is None and is_everything(runs, names) and np.isfinite(perfect[0]):
                row[i], notes = perfect, doubts  # replications make up for what a regression misses
            else:
                row[i] = gain(leads, seen, design)
                if len(seen) > 1:  # what a fit to all the inputs misses may lie within these
                    notes = notes + [x for x in doubts if x.category is RegressionWarning]
                row[i] = emulated_gain(row[i], members, seen, design) if members else row[i]
    warn_all(dict.fromkeys(notes))
    value = xr.DataArray(
        table,
        {"input": list(groups), "k": sizes, "stat": list(STATS)},
        name="value_of_information",
        attrs={"output": name, "goal": goal, "ci_prob": design.ci_prob, "perfect": perfect[0]},
    )
    if together is not None:
        value = value.isel(input=0, drop=True).assign_attrs(inputs=together)
    return value if k is not None and np.ndim(k) else value.isel(k=0, drop=k is None)
