"""The public ``report``, which picks the page that suits a result: a study's or a catalogue's."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_io.aliases import accepts_aliases
from bayes_io.analysis.selection import read_runs
from bayes_io.decisions.bounds import SubjectTo, read_bounds
from bayes_io.decisions.goal import Goal
from bayes_io.files import PathLike, check_writable
from bayes_io.forecast.pages import is_catalogue, saved_page
from bayes_io.options import check_option
from bayes_io.reporting.html.study import ReportOptions, study_page
from bayes_io.results.layout import OBJECTIVE


@accepts_aliases
def report(
    result: Any,
    path: PathLike,
    *,
    var_names: str | Sequence[str] | None = None,
    goal: str | Mapping[str, str] | None = None,
    subject_to: SubjectTo | None = None,
    check: pd.DataFrame | None = None,
    validation: pd.DataFrame | None = None,
    title: str | None = None,
) -> Path:
    """Write a result as one HTML file, for a reader who is no statistician.

    It opens with any reasons for distrust and then the answer: the forecast, what each scenario
    changes against the first, or which to choose. Plots, checks, a searchable table and settings
    follow. It loads nothing from the network.

    Parameters
    ----------
    result : DataTree, InferenceData, Dataset or DataArray
        As for ``estimate``.
    path : str or path
        An earlier file is replaced only once the new one is complete.
    var_names : str or list of str, optional
        The outputs to show, the chief first. By default all, led by those that change most.
    goal : {"max", "min"} or dict, optional
        Choose a scenario, by the first output that scenarios change and ``subject_to`` does not
        bound. Or name the output, as in ``{"cost": "min"}``. An array counts by its average.
        A result of ``optimize`` holds its own goal and bounds.
    subject_to : dict, optional
        As for ``compare``.
    check, validation : DataFrame, optional
        From ``check`` and ``validate``, to show. Without ``check`` it shows what ``sample`` found.
    title : str, optional

    Returns
    -------
    Path

    See Also
    --------
    summary : The three intervals and the variance split, as a readable table.
    compare : Choose between scenarios.

    Examples
    --------
    >>> import tempfile, numpy as np, bayes_io as bio
    >>> draws = {"rate": np.random.default_rng(1).gamma(20, 1, size=(4, 250))}
    >>> result = bio.simulate(lambda rng, rate: {"orders": rng.poisson(rate)}, draws, random_seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bio.report(result, f"{folder}/orders.html").name
    'orders.html'
    """
    check_writable(path)
    objective, goal = _objective(goal)
    bounds, aim = read_bounds(subject_to), None
    if (
        OBJECTIVE in getattr(result, "attrs", {})
        and read_runs(result).outputs.sizes["scenario"] > 1
    ):
        aim = Goal.read(result, goal, objective, subject_to)
        objective, goal, bounds = aim.name, aim.direction, aim.bounds
    if bounds and not goal:
        raise ValueError("subject_to bounds a choice. Pass goal= as well.")
    for name, table, column in ("check", check, "p_value"), ("validation", validation, "crps"):
        if table is not None and column not in getattr(table, "columns", ()):
            function = "check" if name == "check" else "validate"
            raise TypeError(f"{name} must be the table that bayes_io.{function} returns.")
    names = [] if var_names is None else read_runs(result, var_names).names
    needed = [*filter(None, [objective]), *(bound.name for bound in bounds)]
    runs = read_runs(result, list(dict.fromkeys([*(names or read_runs(result).names), *needed])))
    if is_catalogue(result, runs) and not goal:
        page = saved_page(result, runs)
    else:
        page = study_page(
            result, runs, ReportOptions(names, objective, goal, bounds, check, validation, aim)
        )
    page.title = title or page.title
    return page.write(path)


def _objective(goal: str | Mapping[str, str] | None) -> tuple[str | None, str | None]:
    if isinstance(goal, Mapping) and len(goal) != 1:
        raise ValueError("goal takes one output. Give bounds on the others in subject_to=.")
    name, direction = next(iter(goal.items())) if isinstance(goal, Mapping) else (None, goal)
    if goal is not None:
        check_option("goal", direction, ("max", "min"))
    return name, direction
