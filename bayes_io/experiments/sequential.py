"""Simulating until the mean is known well enough."""

import logging
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_io.aliases import accepts_aliases
from bayes_io.analysis.assemble import assemble
from bayes_io.analysis.diagnostics import MIN_ESS, diagnose
from bayes_io.analysis.output_warnings import warn_if_heavy_tailed
from bayes_io.analysis.runs import Runs
from bayes_io.analysis.selection import read_runs
from bayes_io.exceptions import SmallSampleWarning
from bayes_io.options import Seed, check_count, check_probability, resolve_seed, seed_attribute
from bayes_io.results.container import Container, build
from bayes_io.results.draws import Draws, read_draws
from bayes_io.results.layout import OUTPUT_GROUP
from bayes_io.simulation.driver import run
from bayes_io.simulation.prepare import prepare
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.variance_components import unseen_event_bound
from bayes_io.warning_log import WarningLog, warn

_log = logging.getLogger("bayes_io")
#: Draws must differ from the commonest value this often before an interval is believed.
_EVENTS = 20


@accepts_aliases
def simulate_until(
    simulator: Any,
    source: Any,
    *,
    half_width: float | None = None,
    relative: float | None = None,
    budget: int = 1_000_000,
    min_draws: int = 2000,
    var_names: str | Sequence[str] | None = None,
    replications: int = 2,
    sampling: Mapping[str, Any] | None = None,
    ci_prob: float = 0.95,
    workers: int | None = None,
    executor: Any = None,
    self_check: bool = True,
    random_seed: Seed = None,
    progressbar: bool = True,
    **options: Any,
) -> Container:
    """Add draws and runs until each mean's Monte Carlo interval is narrow enough.

    Parameters
    ----------
    simulator
        As for ``simulate``.
    source : pm.Model or draws
        A model to keep sampling from, or draws to use up in order.
    half_width, relative : float
        The target, in the output's units or as a fraction of its mean. Either suffices.
    budget : int, default 1,000,000
        The most runs to make, of each scenario.
    min_draws : int, default 2,000
        The draws of the first round. No error bar allows for an event that was never seen, and
        n draws cannot exclude one with a chance of about 3.7/n. Lower it for a slow simulator.
    var_names : str or list of str, optional
        The outputs that must meet the target. All by default.
    sampling : dict, optional
        Options for ``sample``, such as ``method`` and ``chains``.
    replications, ci_prob, workers, executor, self_check, random_seed, progressbar, **options
        As for ``simulate``, but for ``checkpoint`` and ``group``.

    Returns
    -------
    DataTree or InferenceData
        A result with every run made. ``attrs["stopped"]`` is "precision", or with a warning
        "budget" or "draws". ``attrs["unseen_chance"]`` is the chance of an event that the runs may
        have missed altogether.

    See Also
    --------
    simulate : Run a simulator on every draw.
    plan : Split a budget between draws and replications.

    Examples
    --------
    >>> import bayes_io as bio, pymc as pm
    >>> with pm.Model() as model:
    ...     _ = pm.Gamma("rate", 20, 2)
    >>> result = bio.simulate_until(lambda rng, rate: rng.poisson(rate), model, relative=0.01)
    >>> result.attrs["stopped"]
    'precision'
    """
    targets = [target for target in (half_width, relative) if target is not None]
    if not targets or not all(target > 0 for target in targets):
        raise ValueError("Pass a positive half_width= or relative=.")
    seed, ci_prob = resolve_seed(random_seed), check_probability("ci_prob", ci_prob)
    sampling = {"chains": 4, "progressbar": False, **(sampling or {})}
    if sampling.get("qmc") or sampling.get("smooth"):
        raise ValueError("Draws made with qmc or smooth cannot be extended. Leave that option out.")
    given = None if hasattr(source, "free_RVs") else read_draws(source)
    if given is None and not callable(simulator):
        options.setdefault("model", source)
    chains = given.dataset.sizes["chain"] if given else sampling["chains"]
    step = chains * check_count("replications", replications)
    affordable = check_count("budget", budget, step) // step
    limit = min(affordable, given.dataset.sizes["draw"]) if given else affordable
    rng = np.random.default_rng(seed)
    done = 0
    wanted = -(-check_count("min_draws", min_draws) // chains)
    seconds = 0.0
    pieces: dict[str, list[xr.Dataset]] = {}
    where = {"workers": workers, "executor": executor, "progressbar": progressbar}
    while True:
        span = slice(done, min(wanted, limit))
        batch = _take(given, span) if given else _sample(source, span, sampling, rng)
        prepared = prepare(simulator, batch, seed=seed, replications=replications, **options)
        started = time.perf_counter()
        outputs = run(prepared, self_check=self_check and not done, **where)[0]
        done, seconds = span.stop, seconds + time.perf_counter() - started
        for name, group in {
            batch.group: batch.dataset,
            OUTPUT_GROUP[batch.group]: outputs,
            **batch.carried,
        }.items():
            pieces.setdefault(name, []).append(group)
        groups = {
            name: xr.concat(parts, "draw", data_vars="minimal")
            if "draw" in parts[0].dims
            else parts[0]
            for name, parts in pieces.items()
        }
        runs = read_runs(build(groups, {}), var_names)
        factor = _shortfall(runs, half_width, relative, ci_prob)
        if factor <= 1 or done == limit:
            break
        # Few, well-spaced looks keep a lucky dip in the error bar from ending the run.
        wanted = int(done * np.clip(1.1 * factor, 1.25, 4)) + 1
    stopped = "precision" if factor <= 1 else "budget" if done == affordable else "draws"
    if factor > 1:
        warn(
            f"The {stopped} ran out after {done * step:,} runs, before the precision was met, or "
            "before enough runs had differed to judge it. Allow more runs, or ask for less.",
            SmallSampleWarning,
        )
    design = runs.design(ci_prob=ci_prob)
    warn_if_heavy_tailed(runs, design, variances=False)
    unseen = unseen_event_bound(_effective_draws(runs, design), ci_prob)
    _log.info(
        "These runs cannot exclude an event with a chance of 1 in %.0f, which would move a mean by "
        "that part of its size.",
        1 / unseen,
    )
    attrs = {
        "unseen_chance": unseen,
        "random_seed": seed_attribute(seed),
        "ci_prob": ci_prob,
        "seconds": seconds,
        "stopped": stopped,
    }
    draws, outputs = groups.pop(batch.group), groups.pop(OUTPUT_GROUP[batch.group])
    return assemble(Draws(draws, batch.group, groups), outputs, prepared.attrs() | attrs)


def _take(draws: Draws, span: slice) -> Draws:
    carried = {name: g.isel(draw=span, missing_dims="ignore") for name, g in draws.carried.items()}
    return Draws(draws.dataset.isel(draw=span), draws.group, carried)


def _sample(model: Any, span: slice, options: Mapping[str, Any], rng: np.random.Generator) -> Draws:
    """New draws, labelled onward so that their runs get new random streams."""
    from bayes_io.sampling.sample import sample

    draws = read_draws(sample(model, draws=span.stop - span.start, random_seed=rng, **options))
    labels = np.arange(span.start, span.stop)
    carried = {
        name: g.assign_coords(draw=labels) if "draw" in g.dims else g
        for name, g in draws.carried.items()
    }
    return Draws(draws.dataset.assign_coords(draw=labels), draws.group, carried)


def _effective_draws(runs: Runs, design: Design) -> float:
    with WarningLog(show=()):  # the finished result gives these warnings
        return diagnose(runs, design).effective_draws


def _shortfall(
    runs: Runs, half_width: float | None, relative: float | None, ci_prob: float
) -> float:
    """Estimate the factor by which the number of runs must grow."""
    design = runs.design(ci_prob=ci_prob)
    factor = MIN_ESS / _effective_draws(runs, design)
    for name in runs.names:
        moments = runs.moments(name)
        if not moments.finite().all():
            raise ValueError(
                f"{name!r} was NaN or infinite in some runs, so no precision can be met."
            )
        mean, _, lower, upper = design.interval(moments.mean, linear=True)
        target = np.maximum(half_width or 0, (relative or 0) * np.abs(mean))
        events = (moments.mean != np.median(moments.mean, axis=0)).sum(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            needed = np.maximum(((upper - lower) / (2 * target)) ** 2, _EVENTS / events)
        factor = max(factor, np.nan_to_num(needed, nan=np.inf).max())
    return float(factor)
