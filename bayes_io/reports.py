"""The public ``report``, which picks the page that suits a result: a study's or a catalogue's."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_io.analysis.quantile import read_percentiles
from bayes_io.analysis.runs import Runs
from bayes_io.analysis.selection import read_runs, scenario_first, stored_ci_prob
from bayes_io.decisions.bounds import SubjectTo, read_bounds
from bayes_io.decisions.goal import Goal, GoalOption
from bayes_io.files import PathLike, check_writable
from bayes_io.forecast.pages import is_catalogue, saved_page
from bayes_io.options import listing
from bayes_io.reporting.findings import Findings, Request
from bayes_io.reporting.html.backtests import backtest_page
from bayes_io.reporting.html.inline import shown_inline
from bayes_io.reporting.html.study import study_page
from bayes_io.reporting.text.backtests import selected
from bayes_io.reporting.text.vocabulary import Vocabulary, read_words
from bayes_io.results.backtests import is_backtest
from bayes_io.results.frames import as_labels
from bayes_io.results.record import Record
from bayes_io.simulation.arguments import scenario_label


def report(
    result: Any,
    path: PathLike,
    *,
    var_names: str | Sequence[str] | None = None,
    goal: GoalOption | None = None,
    var_name: str | None = None,
    subject_to: SubjectTo | None = None,
    quantile: float | str | None = None,
    baseline: Any = None,
    coords: Mapping[str, Any] | None = None,
    percentiles: Sequence[float | str] | None = None,
    ci_prob: float | None = None,
    labels: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    check: pd.DataFrame | None = None,
    validation: pd.DataFrame | None = None,
    title: str | None = None,
) -> Path:
    """Write a result as one HTML file, for a reader who is no statistician.

    It opens with any reasons for distrust. Then comes the answer (the forecast, what each scenario
    changes, or which to choose), how sure it is, and what to find out next. Tables, plots, the
    leading inputs and checks follow. It loads nothing from the network.

    Parameters
    ----------
    result : DataTree, InferenceData, Dataset or DataArray
        As for ``estimate``, or from ``backtest``.
    path : str or path
        An earlier file is replaced only once the new one is complete.
    var_names : str or list of str, optional
        The outputs to show, the chief first. By default all, led by those that change most.
    goal : {"max", "min"} or dict, optional
        Choose a scenario, by the first output that scenarios change and ``subject_to`` does not
        bound. Or name the output, as in ``{"cost": "min"}``. An array counts by its average,
        but one along a numeric axis that is not time gets a choice for each range of the axis.
        A result of ``optimize`` holds its own goal and bounds.
    var_name : str, optional
        The output that ``goal`` is about. It also stands for ``var_names``, if that is not given.
    subject_to, quantile : optional
        As for ``compare``.
    baseline : optional
        The scenario that changes are measured from. By default the first, or that of a search.
    coords : dict, optional
        The element of an array objective to choose at, such as one willingness to pay.
    percentiles : list, optional
        Such as ``[50, 80]``, to give in a table and on a cumulative curve. Outputs with no noise
        of their own get some by default, if there is no goal.
    ci_prob : float, optional
        As for ``summary``.
    labels, units : dict, optional
        By output, input, setting or dimension. A label is a phrase that fits in a sentence, such as
        ``"the total cost"``, or ``"a late finish"`` for an event. A unit may be a currency
        (``"£"``, or ``"£k"`` for values in thousands), ``"%"``, or any words.
    check, validation : DataFrame, optional
        From ``check`` and ``validate``, to show. Without ``check`` it shows what ``sample`` found.
    title : str, optional

    Returns
    -------
    Path
        As the last expression of a notebook's cell, it shows the report.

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
    objective = var_name if isinstance(var_name, str) and (goal or var_names) else None
    var_names = var_name if var_names is None else var_names
    if is_backtest(result):
        for_studies = [goal, subject_to, quantile, baseline, percentiles, labels, units]
        scores = selected(result, var_names, coords, ci_prob)
        page = backtest_page(scores, title, [*for_studies, check, validation])
        return shown_inline(page.write(path))
    whole, attrs, aim = read_runs(result), getattr(result, "attrs", {}), None
    scenarios = whole.outputs.indexes.get("scenario", pd.Index([])).tolist()
    if goal is not None or objective or (Record(attrs).objective and len(scenarios) > 1):
        aim = Goal.read(result, goal, objective, subject_to, quantile)
    elif read_bounds(subject_to):
        raise ValueError("subject_to bounds a choice. Pass goal= as well.")
    elif quantile is not None:
        raise ValueError("quantile is what a choice goes by. Pass goal= as well, or percentiles=.")
    for name, table, column in ("check", check, "p_value"), ("validation", validation, "crps"):
        if table is not None and column not in getattr(table, "columns", ()):
            function = "check" if name == "check" else "validate"
            raise TypeError(f"{name} must be the table that bayes_io.{function} returns.")
    names = [] if var_names is None else read_runs(result, var_names).names
    needed = [*filter(None, [aim.name]), *aim.bounded] if aim else []
    wanted = list(dict.fromkeys([*(names or whole.names), *needed]))
    runs = scenario_first(read_runs(result, wanted))
    if is_catalogue(result, runs) and not aim:
        if labels or units or percentiles or coords or ci_prob or baseline is not None:
            raise ValueError("The report of a demand forecast takes only a title.")
        page = saved_page(result, runs)
    else:
        known = _names(whole, attrs, scenarios)
        given = read_words("labels", labels, attrs, known), read_words("units", units, attrs, known)
        levels = None if percentiles is None else read_percentiles(percentiles)
        first = _baseline(baseline, scenarios, attrs)
        request = Request(names, aim, first, _position(runs, coords, aim), levels)
        design = runs.design(ci_prob=stored_ci_prob(result, ci_prob))
        findings = Findings(runs, design, request, Vocabulary(runs, attrs, *given))
        page = study_page(result, findings, check, validation)
    page.title = title or page.title
    return shown_inline(page.write(path))


def _names(runs: Runs, attrs: Mapping[str, Any], scenarios: list[Any]) -> set[str]:
    """Return all that can have a label or a unit."""
    settings = set(Record(attrs).constants).union(*Record(attrs).scenarios.values())
    dims = (dim for x in runs.outputs.values() for dim in x.dims[3:])
    return set(map(str, [*runs.names, *(runs.draws or ()), *settings, *dims, *scenarios]))


def _baseline(given: Any, scenarios: list[Any], attrs: Mapping[str, Any]) -> int | None:
    """Return the position of the scenario that is named, or of a search's baseline."""
    if given is None:
        given = Record(attrs).baseline
        return scenarios.index(given) if given in scenarios else None
    return _find(scenario_label(given), scenarios, "baseline must be one of the scenarios")


def _position(runs: Runs, coords: Mapping[str, Any] | None, goal: Goal | None) -> dict[str, int]:
    if not coords:
        return {}
    dims = runs.outputs[goal.name].dims[4:] if goal and goal.name else ()
    if set(coords) != set(dims):
        raise ValueError(
            "coords picks one element of an array that goal names, as in goal={'benefit': 'max'}. "
            f"It needs a label for each of that array's dimensions: {listing(dims)}."
        )
    each = {str(dim): runs.outputs.get_index(dim).tolist() for dim in dims}
    return {dim: _find(coords[dim], x, f"{dim!r} must be one of") for dim, x in each.items()}


def _find(given: Any, labels: list[Any], problem: str) -> int:
    """Match a label, or its text as a command line gives it."""
    for i, label in enumerate(labels):
        if given == label or given == str(label) or as_labels([str(given)]) == [label]:
            return i
    raise ValueError(f"{problem} {listing(labels)}, not {given!r}.")
