"""Simulating until the mean is known well enough."""

import functools
import itertools
import logging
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
from bayes_io.files import PathLike
from bayes_io.options import Seed, check_count, check_outputs, check_probability
from bayes_io.results.container import Container, build
from bayes_io.results.draws import Draws, read_draws
from bayes_io.results.layout import OUTPUT_GROUP
from bayes_io.simulation.arguments import lacks_arguments, merge_scenarios
from bayes_io.simulation.prepare import prepare
from bayes_io.simulation.runner import Runner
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
    checkpoint: PathLike | None = None,
    group: str | None = None,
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
    replications, ci_prob, workers, executor, checkpoint, group, self_check, random_seed
        As for ``simulate``. A checkpoint also serves a later call with a tighter target.
    progressbar, **options
        As for ``simulate``.

    Returns
    -------
    DataTree or InferenceData
        A result with every run made. ``attrs["stopped"]`` is "precision", or with a warning
        "budget", "draws" or "non-finite". ``attrs["unseen_chance"]`` is the chance of an event that
        the runs may have missed altogether.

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
    ci_prob = check_probability("ci_prob", ci_prob)
    sampling = {"chains": 4, "progressbar": False, **(sampling or {})}
    if sampling.get("qmc") or sampling.get("smooth"):
        raise ValueError("Draws made with qmc or smooth cannot be extended. Leave that option out.")
    given = None if hasattr(source, "free_RVs") else read_draws(source, group)
    chains = given.dataset.sizes["chain"] if given else sampling["chains"]
    step = chains * check_count("replications", replications)
    affordable = check_count("budget", budget, step) // step
    limit = min(affordable, given.dataset.sizes["draw"]) if given else affordable
    scenarios = merge_scenarios(options.get("constants"), options.get("scenarios"))
    if given is None:
        drawn = [x.name for x in (*source.free_RVs, *source.deterministics)]
        if (
            not callable(simulator)
            or "data" in options
            or lacks_arguments(simulator, drawn, scenarios)
        ):
            options.setdefault("model", source)
    done, wanted = 0, -(-check_count("min_draws", min_draws) // chains)
    pieces: dict[str, list[xr.Dataset]] = {}

    def check(shapes: dict[str, tuple[int, ...]]) -> None:
        check_outputs([] if var_names is None else np.ravel(var_names).tolist(), shapes)

    running = random_seed, workers, executor, checkpoint, self_check, progressbar
    with Runner(*running, budget=budget * len(scenarios), spends_budget=False) as runner:
        rng = np.random.default_rng(runner.seed)
        for number in itertools.count(1):
            proposed = functools.partial(np.array, [min(wanted, limit)])
            is_valid = functools.partial(_is_between, done, limit)
            (stop,) = runner.remember(f"size-{number}", proposed, is_valid)
            span, done = slice(done, int(stop)), int(stop)
            draws = given.isel(span) if given else _sample(source, span, sampling, rng)
            prepared = prepare(simulator, draws, replications=replications, **options)
            replay: dict[str, Any] = {"is_partial": True} if given else {"options": None}
            prepared = prepared.with_replay(**replay)
            outputs = runner.run(prepared, f"round-{number}", check=check).outputs
            new = {
                draws.group: draws.dataset,
                OUTPUT_GROUP[draws.group]: outputs,
                **prepared.source.carried,
            }
            for name, piece in new.items():
                pieces.setdefault(name, []).append(piece)
            groups = {name: _joined(parts) for name, parts in pieces.items()}
            runs = read_runs(build(groups, {}), var_names)
            factor = _shortfall(runs, half_width, relative, ci_prob)
            if not factor > 1 or done == limit:
                break
            # Few, well-spaced looks keep a lucky dip in the error bar from ending the run.
            wanted = int(done * np.clip(1.1 * factor, 1.25, 4)) + 1

    stopped = "non-finite" if np.isnan(factor) else "precision"
    if factor > 1:
        stopped = "budget" if done == affordable else "draws"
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
    attrs = {"unseen_chance": unseen, "ci_prob": ci_prob, "stopped": stopped}
    inputs, outputs = groups.pop(draws.group), groups.pop(OUTPUT_GROUP[draws.group])
    attrs = prepared.attrs() | runner.attrs() | attrs
    return assemble(Draws(inputs, draws.group, groups), outputs, attrs)


def _is_between(done: int, limit: int, stop: np.ndarray) -> bool:
    return stop.shape == (1,) and done < stop[0] <= limit


def _joined(parts: list[xr.Dataset]) -> xr.Dataset:
    return xr.concat(parts, "draw", data_vars="minimal") if "draw" in parts[0].dims else parts[0]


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
    """Estimate the factor by which the runs must grow: NaN if an output was NaN or infinite."""
    if runs.not_finite():
        return np.nan
    design = runs.design(ci_prob=ci_prob)
    factor = MIN_ESS / _effective_draws(runs, design)
    for name in runs.names:
        moments = runs.moments(name)
        mean, _, lower, upper = design.interval(moments.mean, linear=True)
        target = np.maximum(half_width or 0, (relative or 0) * np.abs(mean))
        events = (moments.mean != np.median(moments.mean, axis=0)).sum(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            needed = np.maximum(((upper - lower) / (2 * target)) ** 2, _EVENTS / events)
        factor = max(factor, np.nan_to_num(needed, nan=np.inf).max())
    return float(factor)
