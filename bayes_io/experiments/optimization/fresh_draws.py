"""The draws on which the finalists are run."""

from dataclasses import replace

import numpy as np

from bayes_io.analysis.diagnostics import diagnose
from bayes_io.analysis.runs import Runs
from bayes_io.arrays import Rows
from bayes_io.exceptions import ConvergenceWarning, WeightsWarning
from bayes_io.results.draws import Draws, run_labels
from bayes_io.results.layout import DEPENDENCE, INDEPENDENT, SAMPLE_DIMS
from bayes_io.warning_log import WarningLog, warn


def fresh_draws(
    source: Draws, runs: Runs, count: int, rng: np.random.Generator
) -> tuple[Draws, Rows | None]:
    """Take at most ``count`` draws, in a way that keeps the intervals valid for the posterior.

    A random sample that is small beside the effective sample size is as good as independent. A
    larger one thins the chains, and keeps their weights. Both keep any warning about the whole.
    A random sample is labelled anew, so it comes with each draw's first (chain, draw).
    """
    data, design = source.dataset, runs.design()
    chains, length = (data.sizes[dim] for dim in SAMPLE_DIMS)
    with WarningLog(show=()) as log:
        effective = diagnose(runs, design).effective_draws
    with WarningLog(show=()) as kept:
        for message, category in log:
            if issubclass(category, ConvergenceWarning | WeightsWarning):
                warn(message, category)
    if 3 * count > effective and count >= chains:
        each = min(count // chains, length)
        thinned = source.isel(np.arange(each) * (1 if runs.dependence else length // each))
        return replace(thinned, dataset=kept.store(thinned.dataset.copy())), None
    chances = None if design.weights is None else design.weights / design.weights.sum()
    live = np.arange(chains * length)[runs.live]
    rows = rng.choice(live, count, chances is not None, chances)
    picked = source.sample(rows)
    independent = kept.store(picked.dataset.assign_attrs({DEPENDENCE: INDEPENDENT}))
    chain, draw = divmod(rows, length)
    origins = [run_labels(data, "chain")[chain], run_labels(data, "draw")[draw]]
    return replace(picked, dataset=independent), np.column_stack(origins)
