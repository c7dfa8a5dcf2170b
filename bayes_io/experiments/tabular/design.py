"""The public ``design``: a table of runs for another program to make."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_io.aliases import accepts_aliases
from bayes_io.analysis.emulation import LEAST_BUDGET
from bayes_io.analysis.input_summaries import wide_kind
from bayes_io.analysis.runs import Runs, element_names
from bayes_io.arrays import Rows
from bayes_io.experiments.tabular import exports
from bayes_io.experiments.tabular.seeds import MOST_BUDGET, WEIGHTED, Stamp, digest
from bayes_io.options import Seed, check_count, check_option, listing, resolve_seed
from bayes_io.results.draws import read_draws, run_labels
from bayes_io.results.layout import SAMPLE_DIMS
from bayes_io.simulation.arguments import Scenario, merge_scenarios
from bayes_io.simulators.staffing import warn_of_mixed_weekdays
from bayes_io.stats.emulation.active_design import ActiveDesign, Schedule
from bayes_io.stats.emulation.emulator import features
from bayes_io.tables.limits import check_size

RUN_LABELS = (*SAMPLE_DIMS, "replication")
#: The scenario of a design that has none.
ONLY_SCENARIO = "base"


@accepts_aliases
def design(
    draws: Any,
    *,
    scenarios: Mapping[Any, Mapping[str, Any]] | None = None,
    replications: int = 2,
    budget: int | None = None,
    inputs: str | Sequence[str] | None = None,
    constants: Mapping[str, Any] | None = None,
    arrivals: str = "counts",
    group: str | None = None,
    random_seed: Seed = None,
) -> pd.DataFrame:
    """Make a table of runs for another program, such as a model in R or a spreadsheet.

    Run each row with its own inputs, settings and seed. Add the outputs as columns, and pass the
    table to ``from_table``.

    Parameters
    ----------
    draws, scenarios, constants, group, random_seed
        As for ``simulate``. Settings must be numbers, text or arrays of them.
    replications : int, default 2
        The runs of each draw. With a budget, the least runs of each draw that is chosen.
    budget : int, optional
        Make at most this many runs of each scenario, on draws that cover the posterior.
        ``from_table`` then fits an emulator, and needs the draws.
    inputs : str or list of str, optional
        The variables that the program takes. By default, all.
    arrivals : {"counts", "rates"}, default "counts"
        For an ``inputs.arrival_process``: each run's number of arrivals in each bin, or their
        Poisson rates for a program that draws its own. A setting ``weekday`` picks the weekday.

    Returns
    -------
    DataFrame
        A row for each run: ``chain``, ``draw``, ``replication``, ``scenario``, ``seed``, and a
        column for each number of the inputs and settings, such as ``rate[north]``. An
        ``inputs.distribution`` has its percentiles, from ``[P0]`` to ``[P100]``, between which to
        interpolate. Scenarios share their seeds, which are positive 31-bit integers.

    See Also
    --------
    from_table : Read the table back as a result.
    simulate : Run a Python simulator on every draw.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> draws = {"rate": np.random.default_rng(1).gamma(20, 1, size=(4, 250))}
    >>> runs = bio.design(draws, scenarios={"lean": {"stock": 20}, "safe": {"stock": 30}})
    >>> len(runs), list(runs)
    (4000, ['chain', 'draw', 'replication', 'scenario', 'seed', 'rate', 'stock'])
    """
    source, merged = read_draws(draws, group), merge_scenarios(constants, scenarios)
    check_option("arrivals", arrivals, ("counts", "rates"))
    data, replications = source.dataset, check_count("replications", replications)
    if budget is not None and check_count("budget", budget, LEAST_BUDGET) > MOST_BUDGET:
        raise ValueError(f"A budget above {MOST_BUDGET:,} needs no emulator. Leave it out.")
    names, settings = exports.exported(data, inputs), _settings(merged)
    headings = [x for name in names for x in exports.column_names(data[name])]
    headings = [*RUN_LABELS, "scenario", "seed", *headings, *settings]
    if twice := [x for x, count in Counter(headings).items() if count > 1]:
        raise ValueError(f"Two columns would be named {listing(twice)}. Rename one.")
    size = budget or data.sizes["chain"] * data.sizes["draw"] * replications
    remedy = "Use fewer draws or replications, or name the program's inputs in inputs=."
    check_size(int(size) * len(merged) * len(headings), "cells", remedy)

    runs = Runs.of_inputs(source, names)
    rows, replication = planned_runs(runs, replications, int(budget or 0))
    labels = np.column_stack([draw_labels(data)[rows], replication])
    kind = int(budget or (0 if runs.log_weight is None else WEIGHTED))
    seeds = Stamp.new(resolve_seed(random_seed), digest(data[names[0]]), kind).seeds(labels)
    run, scenario = np.divmod(np.arange(len(rows) * len(merged)), len(merged))
    called = pd.Series([ONLY_SCENARIO if name is None else name for name, _ in merged])
    columns = [*labels[run].T, called.to_numpy()[scenario], seeds[run]]
    for i, name in enumerate(names):
        if wide_kind(data[name]) == "cycles":
            columns += list(_arrivals(data[name], rows, seeds, i, merged, arrivals).T)
        elif np.isnan(values := exports.by_draw(data[name])[rows]).any():
            raise ValueError(f"The draws of {name!r} hold NaN. Cut the chains to one length.")
        else:
            columns += list(values[run].T)
    columns += [x.to_numpy()[scenario] for _, x in settings.items()]
    return pd.DataFrame(dict(zip(headings, columns, strict=True)))


def draw_labels(draws: xr.Dataset) -> Rows:
    """Return the chain and draw of each draw, with the chains laid end to end."""
    both = np.meshgrid(*(run_labels(draws, dim) for dim in SAMPLE_DIMS), indexing="ij")
    return np.column_stack([x.ravel() for x in both])


def planned_runs(runs: Runs, replications: int, budget: int) -> tuple[Rows, Rows]:
    """Return each run's position among all the draws, and its replication."""
    rows = np.arange(runs.outputs.sizes["chain"] * runs.outputs.sizes["draw"])[runs.live]
    counts = np.full(len(rows), replications)
    if budget:
        plan = Schedule.of(budget, replications, len(rows))
        chooser = ActiveDesign(features(runs.predictors), runs.design().weights, plan.draws, 0.95)
        counts[:] = 0
        counts[chosen := chooser.first(plan.draws)] = plan.replications
        counts[chosen[: plan.repeated]] *= 2
    starts = np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(rows, counts), np.arange(len(starts)) - starts


def _settings(scenarios: list[Scenario]) -> pd.DataFrame:
    """Return a row for each scenario, which is blank where it does not give a setting."""
    rows: list[dict[str, Any]] = [{} for _ in scenarios]
    for row, (_, own) in zip(rows, scenarios, strict=True):
        for name, value in own.items():
            array = xr.DataArray(value if isinstance(value, pd.Series) else np.asarray(value))
            if array.dtype.kind not in "biufU" and value is not None:
                raise TypeError(
                    f"A table cannot hold the setting {name!r}, which is a "
                    f"{type(value).__name__}. Give numbers, text or an array of them."
                )
            values = array.values.ravel().tolist()
            row |= zip(element_names(str(name), array, array.dims), values, strict=True)
    return pd.DataFrame(rows)


def _arrivals(
    array: xr.DataArray, rows: Rows, seeds: Rows, stream: int, scenarios: list[Scenario], form: str
) -> np.ndarray:
    """Return a row for each run of each scenario. Scenarios of one weekday share their arrivals."""
    draws = array.values.reshape(-1, array.shape[2])[rows]
    weekdays = [settings.get("weekday") for _, settings in scenarios]
    by_weekday = {}
    for weekday in dict.fromkeys(weekdays):
        warn_of_mixed_weekdays(None, draws[0], weekday)
        by_weekday[weekday] = exports.arrivals_by_run(draws, seeds, stream, weekday, form)
    by_scenario = np.stack([by_weekday[x] for x in weekdays], axis=1)
    return by_scenario.reshape(len(rows) * len(weekdays), -1)
