"""The public ``from_table``: a result from runs that another program made."""

import logging
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from bayes_io.aliases import accepts_aliases
from bayes_io.analysis.assemble import assemble
from bayes_io.analysis.emulation import LEAST_BUDGET, emulated_result
from bayes_io.arrays import Rows
from bayes_io.experiments.tabular import arranging
from bayes_io.experiments.tabular.design import planned_runs
from bayes_io.experiments.tabular.losses import Tally
from bayes_io.experiments.tabular.matching import Matched, with_draws, without_draws
from bayes_io.experiments.tabular.reading import RunTable, read_table, settings_of
from bayes_io.experiments.tabular.seeds import Stamp
from bayes_io.options import check_option, check_probability, listing
from bayes_io.results.container import Container
from bayes_io.results.draws import read_draws
from bayes_io.results.layout import UNUSED_RUNS
from bayes_io.results.record import Record
from bayes_io.tables.parts import Reading
from bayes_io.warning_log import WarningLog

#: An emulator is fitted to runs on at most this many draws.
_MOST_EMULATED = 2000


@accepts_aliases
def from_table(
    table: Any,
    *,
    outputs: str | Sequence[str],
    draws: Any = None,
    inputs: str | Sequence[str] | None = None,
    scenario: str | Sequence[str] | None = None,
    deterministic: bool | None = None,
    group: str | None = None,
    ci_prob: float = 0.95,
    **reading: Any,
) -> Container:
    """Read runs that another program made, as a result.

    The table is a ``design`` with outputs added, or anyone's table of inputs and outputs. In the
    second, rows with the same inputs are replications.

    Parameters
    ----------
    table : DataFrame, path, or a list of them
        A file of delimited text, a workbook or a Parquet file, with a row for each run.
    outputs : str or list of str
        The columns of outputs. ``"wait"`` also takes ``wait[0]``, ``wait[1]`` and so on as an
        array. ``"cost_{scenario}"`` takes a column for each scenario.
    draws : optional
        The draws that the design was made from. A design with a budget, or with weighted draws,
        needs them. Without them, the error bars allow for any correlation between nearby draws.
    inputs : str or list of str, optional
        The columns of uncertain inputs. A design needs none named.
    scenario : str or list of str, optional
        The column that names each row's scenario, or several that do so together. By default, the
        column ``scenario`` if there is one. Columns that the scenario fixes are its settings.
    deterministic : bool, optional
        Whether the inputs alone fix the outputs. By default the replications show it or, if there
        is only one, a regression that explains 99% of an output's variance.
    group, ci_prob
        As for ``simulate``.
    **reading
        ``sheet``, ``header_row``, ``delimiter``, ``decimal`` or ``encoding``, to override a guess.

    Returns
    -------
    DataTree or InferenceData
        A result as from ``simulate``, or as from ``emulate`` if the design had a budget. The group
        ``unused_runs`` lists any runs that were lost, failed or repeated.

    Warns
    -----
    LostRunsWarning
        If there are such runs. The rest are analysed.
    InformativeLossWarning
        If the losses depend on the inputs.

    See Also
    --------
    design : Make the table of runs.
    summary : The three intervals and the variance split, as a readable table.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> draws = {"rate": np.random.default_rng(1).gamma(20, 1, size=(4, 250))}
    >>> runs = bio.design(draws, random_seed=1)
    >>> runs["orders"] = [np.random.default_rng(x.seed).poisson(x.rate) for x in runs.itertuples()]
    >>> result = bio.from_table(runs, outputs="orders", draws=draws)
    >>> round(bio.summary(result)["mean"].item())
    20
    """
    known = [x.name for x in fields(Reading)]
    if unknown := [x for x in reading if x not in known]:
        raise TypeError(f"Unknown option {listing(unknown)}. Reading takes {listing(known)}.")
    check_option("decimal", reading.get("decimal") or ".", ".,")
    attrs: dict[str, Any] = {"ci_prob": check_probability("ci_prob", ci_prob)}
    with WarningLog(show=()) as log:
        runs = read_table(table, outputs, scenario, Reading(**reading))
        stamp, settings = runs.stamp(), settings_of(runs)
        draws = draws(stamp) if callable(draws) else draws
        if draws is not None:
            matched = with_draws(runs, read_draws(draws, group), inputs, stamp)
        elif stamp and stamp.budget:
            raise ValueError(
                "This design has a budget or weighted draws, so its runs are no plain sample of "
                "the posterior. Pass the draws that it was made from, with draws= or --draws."
            )
        else:
            matched = without_draws(runs, inputs, settings)
        budget = _budget(matched, stamp) if draws is not None else 0
        tally = Tally.of(matched, _planned(matched, budget, given=draws is not None or bool(stamp)))
        if budget:
            source = matched.source
            made, rows, analysed = arranging.emulated(tally, deterministic)
            attrs["budget"] = budget
        else:
            source, made, analysed = arranging.nested(tally, deterministic)
            attrs |= {"replications": made.sizes["replication"], "keep": "all"}
        tally.warn(unused := tally.unused(), analysed)
    log.store(made)
    attrs |= _described(runs, settings)
    attrs |= {k: x for k, x in getattr(draws, "attrs", {}).items() if k in ("labels", "units")}
    logging.getLogger("bayes_io").info(
        "Read %s runs, with the inputs %s and the settings %s.",
        *(f"{len(matched.draw):,}", listing(matched.inputs), listing(settings)),
    )
    if unused.sizes["run"]:
        source = replace(source, carried=source.carried | {UNUSED_RUNS: unused})
    if budget:
        return emulated_result(source, made, rows, 0, attrs)
    return assemble(source, made, attrs)


def _budget(matched: Matched, stamp: Stamp | None) -> int:
    """Return the design's budget, or 0. Without its seeds, runs on few of the draws imply one."""
    if stamp:
        return stamp.budget if stamp.budget >= LEAST_BUDGET else 0
    made, available = len(np.unique(matched.draw)), len(matched.runs.design().chain)
    few = made <= min(available / 2, _MOST_EMULATED)
    return len(matched.draw) // len(matched.table.scenarios) if few else 0


def _planned(matched: Matched, budget: int, *, given: bool) -> tuple[Rows, Rows] | None:
    """Return the draws and replications of the design, if it is known."""
    labels = matched.table.labels.get("replication")
    if not given or labels is None:
        return None
    first, count = int(labels.min()), int(np.ptp(labels)) + 1
    if count > len(labels) // len(np.unique(matched.draw)) * 100:  # they count all the rows
        return None
    if not budget:
        draws, replications = planned_runs(matched.runs, count, 0)
        return draws, replications + first
    try:
        draws, replications = planned_runs(matched.runs, max(count // 2, 1), budget)
    except ValueError:
        return None
    # Another machine may break a near tie between draws the other way.
    return (draws, replications + first) if np.isin(matched.draw, draws).all() else None


def _described(table: RunTable, settings: dict[str, list[Any]]) -> dict[str, str]:
    sources = dict.fromkeys(x.source for x in table.columns.parts)
    attrs = {"simulator": ", ".join(sources), "simulator_form": "table"}
    if settings:
        record = Record(attrs)
        record.scenarios = {
            str(label): {name: values[i] for name, values in settings.items()}
            for i, label in enumerate(table.scenarios)
        }
        record.settings = list(settings)
    return attrs
