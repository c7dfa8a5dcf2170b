"""Putting draws, outputs and their estimates together as a result."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from bayes_io.analysis.estimate import assess
from bayes_io.analysis.runs import Runs
from bayes_io.exceptions import (
    ConvergenceWarning,
    FitWarning,
    ModelWarning,
    NonFiniteWarning,
    RepeatabilityWarning,
    WeightsWarning,
    warn_all,
)
from bayes_io.results.container import Container, build
from bayes_io.results.draws import Draws
from bayes_io.results.layout import (
    DEPENDENCE,
    FORMAT_VERSION,
    LOG_WEIGHT,
    OUTPUT_GROUP,
    SAMPLING_METHOD,
)
from bayes_io.version import __version__

#: Reasons to distrust a whole result are given at once. The other notes are stored with the
#: estimates, and given when those are asked for.
_URGENT = (
    FitWarning,
    ModelWarning,
    RepeatabilityWarning,
    NonFiniteWarning,
    ConvergenceWarning,
    WeightsWarning,
)


def assemble(draws: Draws, outputs: xr.Dataset, attrs: Mapping[str, Any]) -> Container:
    """``outputs`` has dims (chain, draw, replication or moment, ...); ``attrs`` gives ci_prob."""
    # The outputs carry the weights and the dependence too, so as to be read correctly on their own.
    outputs = outputs.drop_vars(LOG_WEIGHT, errors="ignore")
    outputs.attrs = {key: value for key, value in outputs.attrs.items() if key != DEPENDENCE}
    if LOG_WEIGHT in draws.dataset:
        outputs = outputs.assign_coords({LOG_WEIGHT: draws.dataset[LOG_WEIGHT].variable})
    if DEPENDENCE in draws.dataset.attrs:
        outputs.attrs[DEPENDENCE] = draws.dataset.attrs[DEPENDENCE]
    runs = Runs(outputs, draws.dataset, draws.carried.get("sample_stats"))
    design = runs.design(ci_prob=attrs.get("ci_prob", 0.95))
    assessment = assess(runs, design)
    warn_all(note for note in assessment.notes if note.category in _URGENT)
    groups = {
        draws.group: draws.dataset,
        OUTPUT_GROUP[draws.group]: outputs,
        "estimates": assessment.estimates,
    }
    recorded = {
        SAMPLING_METHOD: draws.dataset.attrs.get(SAMPLING_METHOD, "external"),
        "method": design.method,
        "ci_prob": design.ci_prob,
        "bayes_io_version": __version__,
        "format_version": FORMAT_VERSION,
    }
    return build(groups | draws.carried, {**attrs, **recorded})
