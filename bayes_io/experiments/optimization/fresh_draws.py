"""The draws on which the finalists are run."""

import numpy as np
import xarray as xr

from bayes_io.analysis.diagnostics import diagnose
from bayes_io.analysis.runs import Runs
from bayes_io.exceptions import ConvergenceWarning, WeightsWarning
from bayes_io.results.draws import Draws
from bayes_io.results.layout import DEPENDENCE, INDEPENDENT, LOG_WEIGHT, SAMPLE_DIMS
from bayes_io.warning_log import WarningLog, warn


def fresh_draws(source: Draws, runs: Runs, count: int, rng: np.random.Generator) -> Draws:
    """Take at most ``count`` draws, in a way that keeps the intervals valid for the posterior.

    A random sample that is small beside the effective sample size is as good as independent. A
    larger one thins the chains, and keeps their weights. Both keep any warning about the whole.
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
        rows = np.arange(each) * (1 if runs.dependence else length // each)
        carried = {
            k: x.isel(draw=rows) if "draw" in x.dims else x for k, x in source.carried.items()
        }
        return Draws(kept.store(data.isel(draw=rows).copy()), source.group, carried)
    chances = None if design.weights is None else design.weights / design.weights.sum()
    live = np.arange(chains * length)[runs.live]
    rows = rng.choice(live, count, chances is not None, chances)
    flat = data.drop_vars([LOG_WEIGHT, *SAMPLE_DIMS], errors="ignore")
    picked = flat.isel(
        {
            dim: xr.Variable("pick", x)
            for dim, x in zip(SAMPLE_DIMS, divmod(rows, length), strict=True)
        }
    )
    picked = picked.rename(pick="draw").expand_dims(chain=[0]).assign_coords(draw=np.arange(count))
    picked = kept.store(picked.assign_attrs({DEPENDENCE: INDEPENDENT}))
    carried = {name: x for name, x in source.carried.items() if "draw" not in x.dims}
    return Draws(picked, "prior" if source.group == "prior" else "posterior", carried)
