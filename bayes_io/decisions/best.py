"""The public ``best``: the settings of the scenario to choose."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_io.aliases import accepts_aliases
from bayes_io.analysis.selection import one_output, scenario_first
from bayes_io.decisions.bounds import Feasibility, SubjectTo
from bayes_io.decisions.goal import Goal, GoalOption
from bayes_io.decisions.ranking import ranking
from bayes_io.exceptions import NotEstimableWarning
from bayes_io.options import listing
from bayes_io.results.record import Record, is_whole
from bayes_io.warning_log import warn


@accepts_aliases
def best(
    result: Any,
    *,
    goal: GoalOption | None = None,
    var_name: str | None = None,
    subject_to: SubjectTo | None = None,
    quantile: float | str | None = None,
    coords: Mapping[str, Any] | None = None,
    ranges: bool = False,
) -> dict[str, Any] | None:
    """Return the settings of the best scenario. ``compare`` says how clear its lead is.

    Parameters
    ----------
    result : DataTree or InferenceData
        From ``optimize``, or simulated with ``scenarios``.
    goal, var_name, subject_to, quantile, coords
        As for ``compare``. A result of ``optimize`` holds its own.
    ranges : bool, default False
        For a search ``over`` settings, give for each the values that were about as good: a pair
        (low, high), or a list for one that has no order. Not every combination of them is.

    Returns
    -------
    dict or None
        None, with a warning, if no scenario is expected to meet the bounds.

    See Also
    --------
    optimize : Search for the best settings.
    compare : Choose between scenarios.

    Examples
    --------
    The least stock that keeps the expected shortage under 1:

    >>> import numpy as np, bayes_io as bio
    >>> def shortage(rng, rate, stock):
    ...     return max(rng.poisson(rate) - stock, 0)
    >>> draws = {"rate": np.random.default_rng(1).gamma(20, 1, size=(4, 250))}
    >>> scenarios = {x: {"stock": x} for x in (20, 25, 30)}
    >>> result = bio.simulate(shortage, draws, scenarios=scenarios, random_seed=1)
    >>> bio.best(result, goal="min", var_name="stock", subject_to={"shortage": (None, 1)})
    {'stock': 25}
    """
    if ranges:
        if not (as_good := Record(result).about_as_good):
            raise ValueError("ranges=True needs a result of optimize with over=.")
        return {name: x.get("levels") or tuple(x["range"]) for name, x in as_good.items()}
    aim = Goal.read(result, goal, var_name, subject_to, quantile)
    runs, name = one_output(result, aim.name, coords, aim.bounded)
    if runs.outputs[name].dims[3:] != ("scenario",):
        raise ValueError("best needs scenarios, and coords= to pick one element of an array.")
    runs, design = scenario_first(runs), runs.design()
    met = Feasibility.of(runs, aim.bounds, design).met
    if not met.any():
        wanted = " and ".join(map(str, aim.bounds))
        message = f"No scenario is expected to keep {wanted}, so none is best. Loosen a bound."
        warn(message, NotEstimableWarning)
        return None
    label = runs.outputs["scenario"].values[ranking(runs, name, aim, met, design)[0]]
    (settings,) = Record(result).settings_of([np.asarray(label).item()])
    if settings is None:
        raise ValueError("These runs do not record their settings. Pass the whole result.")
    if lost := [key for key, x in settings.items() if not is_whole(x)]:
        raise ValueError(
            f"The best scenario is {listing([label])}, but a result does not hold its setting "
            f"{listing(lost)}, which is too large or no plain value. Look it up in scenarios."
        )
    return settings
