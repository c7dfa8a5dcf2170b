"""Putting draws, outputs and their estimates together as a result."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from bayes_io import exceptions
from bayes_io.analysis.emulated_runs import EmulatedRuns
from bayes_io.analysis.estimate import assess
from bayes_io.analysis.runs import Runs
from bayes_io.results.container import Container, build
from bayes_io.results.draws import Draws
from bayes_io.results.emulation import Emulation, format_of
from bayes_io.results.layout import DEPENDENCE, LOG_WEIGHT, OUTPUT_GROUP, SAMPLING_METHOD
from bayes_io.version import __version__
from bayes_io.warning_log import WarningLog, on_failure

#: Reasons to distrust a whole result are given at once. The other warnings are stored with the
#: estimates, and given when those are asked for.
_URGENT = (
    exceptions.RegressionWarning,
    exceptions.FitWarning,
    exceptions.LostRunsWarning,
    exceptions.ModelWarning,
    exceptions.ReadingWarning,
    exceptions.RepeatabilityWarning,
    exceptions.SearchWarning,
    exceptions.NonFiniteWarning,
    exceptions.ConvergenceWarning,
    exceptions.WeightsWarning,
)


def assemble(draws: Draws, outputs: xr.Dataset | Emulation, attrs: Mapping[str, Any]) -> Container:
    """``outputs`` has dims (chain, draw, replication or moment, ...); ``attrs`` gives ci_prob."""
    stats = draws.carried.get("sample_stats")
    if isinstance(outputs, Emulation):
        runs: Runs = EmulatedRuns(outputs.as_runs(), draws.dataset, stats, emulation=outputs)
        groups = outputs._asdict()
    else:
        runs = Runs(_standing_alone(outputs, draws.dataset), draws.dataset, stats)
        groups = {OUTPUT_GROUP[draws.group]: runs.outputs}
    design = runs.design(ci_prob=attrs.get("ci_prob", 0.95))
    groups = {draws.group: draws.dataset, **groups}
    consequence = "The result has every run, but no estimates. Save it, and analyse fewer outputs."
    warn_on_failure = on_failure("The analysis", consequence, exceptions.RegressionWarning)
    with WarningLog(show=_URGENT), warn_on_failure:
        groups["estimates"], _ = assess(runs, design)
    recorded = {
        SAMPLING_METHOD: draws.dataset.attrs.get(SAMPLING_METHOD, "external"),
        "method": design.method,
        "ci_prob": design.ci_prob,
        "bayes_io_version": __version__,
        "format_version": format_of(groups),
    }
    return build(groups | draws.carried, {**attrs, **recorded})


def _standing_alone(outputs: xr.Dataset, draws: xr.Dataset) -> xr.Dataset:
    """Copy the weights and the dependence, so that the outputs are read correctly on their own."""
    outputs = outputs.drop_vars(LOG_WEIGHT, errors="ignore")
    outputs.attrs = {key: value for key, value in outputs.attrs.items() if key != DEPENDENCE}
    if LOG_WEIGHT in draws:
        outputs = outputs.assign_coords({LOG_WEIGHT: draws[LOG_WEIGHT].variable})
    if DEPENDENCE in draws.attrs:
        outputs.attrs[DEPENDENCE] = draws.attrs[DEPENDENCE]
    return outputs
