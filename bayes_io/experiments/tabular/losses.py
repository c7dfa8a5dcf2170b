"""The runs that a table should have, those that it has, and what to say of the difference."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayes_io.arrays import Mask, Rows
from bayes_io.decisions.naming import matrix
from bayes_io.exceptions import InformativeLossWarning, LostRunsWarning
from bayes_io.experiments.tabular.design import RUN_LABELS
from bayes_io.experiments.tabular.matching import Matched
from bayes_io.options import listing
from bayes_io.stats.checks.missingness import dependence
from bayes_io.tables.limits import check_size
from bayes_io.warning_log import warn

#: The level of the test that losses do not depend on the inputs.
_LEVEL = 0.02
_NAMED = 3


@dataclass(frozen=True)
class Tally:
    """A row for each replication of a draw, in order, and a column for each scenario."""

    matched: Matched
    draw: Rows
    replication: Rows
    #: The run of the table that stands for each, or -1 if there is none.
    run: Rows
    #: The other runs that succeeded, and the row of each.
    repeats: Rows
    row_of_repeat: Rows

    @classmethod
    def of(cls, matched: Matched, planned: tuple[Rows, Rows] | None) -> "Tally":
        """``planned`` has draws and replications that the table should hold, beside its own."""
        table, replication = matched.table, _replications(matched)
        draws, replications = planned or np.empty((2, 0), np.intp)
        most = max(replication.max(), replications.max(initial=0)) + 1
        keys = np.union1d(own := matched.draw * most + replication, draws * most + replications)
        check_size(len(keys) * len(table.scenarios), "cells", "Check the column of scenarios.")
        row, failed = np.searchsorted(keys, own), ~table.succeeded
        cell = row * len(table.scenarios) + table.scenario
        order = np.lexsort((failed, cell))
        first = np.diff(cell[order], prepend=-1) > 0
        run = np.full((len(keys), len(table.scenarios)), -1)
        run.flat[cell[order[first]]] = order[first]
        repeats = order[~first & ~failed[order]]
        return cls(matched, *np.divmod(keys, most), run, repeats, row[repeats])

    @cached_property
    def good(self) -> Mask:
        return (self.run >= 0) & self.matched.table.succeeded[self.run]

    @cached_property
    def scenarios(self) -> Mask:
        """The scenarios that are kept: any with fewer than half the runs of another is not."""
        counts = self.good.sum(axis=0)
        return np.asarray(2 * counts >= counts.max())

    @cached_property
    def complete(self) -> Rows:
        """The rows in which every scenario that is kept has a run."""
        if not len(rows := np.flatnonzero(self.good[:, self.scenarios].all(axis=1))):
            raise ValueError(
                "No draw has a run with every output in every scenario. Scenarios must be run on "
                "the same inputs: check that no output or label is among the inputs."
            )
        return rows

    def unused(self) -> xr.Dataset:
        """List the runs that were lost, that failed and that were repeated."""
        table, labels = self.matched.table, self.matched.labels
        row, scenario = np.nonzero(~self.good)
        run = np.r_[self.run[row, scenario], self.repeats]
        cause = np.where(run < 0, "lost", np.where(table.succeeded[run], "repeated", "failed"))
        row = np.r_[row, self.row_of_repeat]
        scenario = np.r_[scenario, table.scenario[self.repeats]]
        columns = {"cause": cause}
        if labels is not None:
            both = *labels[self.draw[row]].T, self.replication[row]
            columns |= dict(zip(RUN_LABELS, both, strict=True))
        if table.scenarios != [None]:
            columns["scenario"] = np.array(table.scenarios)[scenario]
        # A lost run has no row of its own, so it gets one with the same inputs, if there is one.
        beside = np.where(run < 0, self.run[row].max(axis=1), run).tolist()
        places = ["" if i < 0 else table.columns.place(table.row[i]) for i in beside]
        return xr.Dataset({k: ("run", x) for k, x in (columns | {"row": places}).items()})

    def warn(self, unused: xr.Dataset, analysed: int) -> None:
        table, frame = self.matched.table, unused.to_dataframe()
        parts = [_named(str(cause), rows) for cause, rows in frame.groupby("cause", sort=False)]
        kept = self.run[self.row_of_repeat, table.scenario[self.repeats]]
        if any((x[kept] != x[self.repeats]).any() for x in table.outputs.values()):
            parts.append("Some repeats gave other outputs, and the first of each is used.")
        if not self.scenarios.all():
            names = listing(np.array(table.scenarios)[~self.scenarios])
            parts.append(f"The scenario {names} has too few runs, and is left out.")
        if spare := int(self.good[:, self.scenarios].sum() - analysed):
            parts.append(
                f"{_runs(spare)} set aside, so that every draw has the same runs and every chain "
                "the same length."
            )
        if parts:
            parts.append(f"{_runs(analysed)} analysed.")
            if not self.good.all():
                parts.append("That is sound if the others went missing by chance.")
                parts.append("The group 'unused_runs' lists the runs to make again.")
            warn(" ".join(parts), LostRunsWarning)
        self._warn_if_informative()

    def _warn_if_informative(self) -> None:
        lost = pd.Series(1 - self.good[:, self.scenarios].mean(axis=1)).groupby(self.draw).mean()
        if lost.nunique() < 2 or not self.matched.inputs:
            return
        runs, rows = self.matched.runs, lost.index.to_numpy()
        live = np.arange(runs.outputs.sizes["chain"] * runs.outputs.sizes["draw"])[runs.live]
        known = np.isin(rows, live)
        places = np.searchsorted(live, rows[known])
        groups = [matrix(runs, [x])[places] for x in self.matched.inputs]
        p_value, strongest = dependence(lost.to_numpy()[known], groups)
        if p_value <= _LEVEL:
            warn(
                f"Which runs are lost or failed depends on {self.matched.inputs[strongest]!r} "
                f"(p = {p_value:.1g}), so the figures from the rest are biased. Make those runs "
                "again. If they cannot finish, record a value that stands for that, such as the "
                "time limit.",
                InformativeLossWarning,
            )


def _replications(matched: Matched) -> Rows:
    """Take a design's own numbers. Otherwise count each draw's rows in each scenario."""
    table = matched.table
    given = table.labels.get("replication")
    if given is not None and matched.labels is not None:
        return given.astype(np.int64)
    keys = {"draw": matched.draw, "scenario": table.scenario}
    frame = pd.DataFrame(keys | {"given": table.labels.get("seed", 0) if given is None else given})
    frame = frame.sort_values("given", kind="stable")
    # Rows that agree in their own number and in every output are one run, listed twice.
    again = np.zeros(len(frame), bool)
    if table.labels.keys() & {"replication", "seed"}:
        outputs = {f"output {k}": x[frame.index] for k, x in table.outputs.items()}
        frame = frame.assign(**outputs).sort_values(list(frame), kind="stable")
        again = frame.duplicated().to_numpy()
    counts = frame.assign(new=~again).groupby(list(keys))["new"].cumsum() - 1
    return counts.sort_index().to_numpy()


def _runs(count: int) -> str:
    return "1 run is" if count == 1 else f"{count:,} runs are"


def _named(cause: str, rows: pd.DataFrame) -> str:
    names = []
    for run in rows.head(_NAMED).to_dict("records"):
        details = [f"{k} {run[k]!r}" for k in (*RUN_LABELS, "scenario") if k in run]
        if run["row"] and (cause != "lost" or "draw" not in run):
            details.append(f"{'with the inputs of' if cause == 'lost' else 'in'} {run['row']}")
        names.append(", ".join(details))
    more = f"; and {len(rows) - _NAMED:,} more" if len(rows) > _NAMED else ""
    state = {"failed": "without an output, as if it failed"}.get(cause, cause)
    state = state.replace(" it ", " they ") if len(rows) > 1 else state
    return f"{_runs(len(rows))} {state}: {'; '.join(names)}{more}."
