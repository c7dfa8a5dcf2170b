"""The public ``optimize``: a search in rounds, and then fresh runs of its finalists."""

import functools
import itertools
import json
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_io.aliases import accepts_aliases
from bayes_io.analysis.assemble import assemble
from bayes_io.analysis.diagnostics import FEW_DRAWS
from bayes_io.analysis.runs import Runs
from bayes_io.decisions.bounds import Feasibility, SubjectTo
from bayes_io.decisions.goal import Goal
from bayes_io.decisions.ranking import ranking
from bayes_io.exceptions import SearchWarning, SimulationError
from bayes_io.experiments.optimization import record
from bayes_io.experiments.optimization.candidates import Listed, Ranges, Settings, read_candidates
from bayes_io.experiments.optimization.fresh_draws import fresh_draws
from bayes_io.experiments.optimization.rounds import NOTHING_ALLOWED, Rounds, without_failures
from bayes_io.files import PathLike
from bayes_io.options import (
    Seed,
    check_count,
    check_probability,
    listing,
    resolve_seed,
    seed_attribute,
)
from bayes_io.results.container import Container
from bayes_io.results.draws import Draws, read_draws
from bayes_io.results.layout import SEARCH, SLICES
from bayes_io.results.record import Record
from bayes_io.simulation.driver import describe
from bayes_io.simulation.parallel.checkpoint import Checkpoint
from bayes_io.simulation.parallel.fingerprint import Fingerprint
from bayes_io.simulation.prepare import Prepared, prepare
from bayes_io.simulation.progress import progress_bar
from bayes_io.simulation.self_check import most_repeats
from bayes_io.stats.monte_carlo.psis import normalize
from bayes_io.stats.search import precision
from bayes_io.stats.search.rounds import Round, Search
from bayes_io.stats.search.trust_region import TrustRegions
from bayes_io.warning_log import WarningLog, warn, warn_stored

#: The share of the budget for the finalists: after a search over ranges, among listed scenarios
#: (where they alone decide the winner), and at most.
_FINAL_SHARE, _FINAL_SHARE_OF_RACE, _MOST_FINAL_SHARE = 0.2, 0.4, 0.5
#: There are three finalists only if each gets this many runs. More would bias the winner's figures.
_RUNS_FOR_THREE = 150
_REPLICATIONS = 2


@accepts_aliases
def optimize(
    simulator: Callable[..., Any] | str | Sequence[str],
    draws: Any,
    *,
    goal: str,
    budget: int,
    over: Mapping[str, Any] | None = None,
    scenarios: Mapping[Any, Mapping[str, Any]] | None = None,
    var_name: str | None = None,
    subject_to: SubjectTo | None = None,
    where: Callable[..., bool] | None = None,
    quantile: float | str | None = None,
    baseline: Any = None,
    constants: Mapping[str, Any] | None = None,
    model: Any = None,
    group: str | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    block_size: int | None = None,
    dims: Mapping[str, str | Sequence[str]] | None = None,
    coords: Mapping[str, Any] | None = None,
    ci_prob: float = 0.95,
    self_check: bool = True,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Container:
    """Find the settings with the best expected output, averaged over the uncertain inputs.

    The search goes in rounds. The candidates of a round share their draws and random numbers, and
    each round takes new ones. The last part of the budget goes on fresh runs of two or three
    finalists, so their figures are not flattered by the search.

    Parameters
    ----------
    simulator, draws
        As for ``simulate``. The settings reach the simulator as constants do.
    goal : {"max", "min"}
    budget : int
        The most runs to make in all. A few hundred suit two or three settings, and a few thousand
        suit ten.
    over : dict, optional
        From each of up to 30 settings to its values: a tuple ``(low, high)`` for a real number, a
        ``range``, or a list. A list of numbers is taken in order of size.
    scenarios : dict, optional
        In place of ``over``: choose among these, and spend few runs on clear losers.
    var_name : str, optional
        The output to improve, if there are several; or a setting, such as a number of beds.
    subject_to : dict, optional
        As for ``compare``: bounds on expected outputs. The search keeps a margin for its own error.
    where : callable, optional
        A quick rule that takes settings by name and says whether they are allowed, such as
        ``lambda s, S: s < S``. Settings that break it are never run.
    quantile : float or str, optional
        Improve this quantile of the outcome, such as 0.9 or ``"P90"``, and not its mean.
    baseline : dict or name, optional
        Today's settings, or the name of one of the ``scenarios``, to run beside the finalists.
    constants, model, group, workers, executor, checkpoint, block_size, dims, coords
        As for ``simulate``.
    ci_prob, self_check, random_seed, progressbar
        As for ``simulate``.

    Returns
    -------
    DataTree or InferenceData
        A result as from ``simulate``, on some of the draws, whose scenarios are the finalists and
        the baseline, best first. The group ``search`` holds every earlier run.

    Warns
    -----
    SearchWarning
        If the best lies at an end of a range, the search had not settled, a candidate failed, or
        nothing meets the bounds.

    See Also
    --------
    best : The chosen settings, and the ranges that are about as good.
    compare : The winner's lead over the other finalists and the baseline.
    plot_search : The expected output against each setting.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> def profit(rng, demand, price):
    ...     return (price - 2) * (rng.normal(demand) - 10 * price)
    >>> draws = {"demand": np.random.default_rng(1).normal(100, 5, size=(4, 1000))}
    >>> result = bio.optimize(
    ...     profit, draws, over={"price": range(1, 21)}, goal="max", budget=400, random_seed=1
    ... )
    >>> bio.best(result)
    {'price': 6}
    """
    started, ci_prob = time.perf_counter(), check_probability("ci_prob", ci_prob)
    aim = Goal.read(None, goal, var_name, subject_to, quantile)
    budget, source = check_count("budget", budget), read_draws(draws, group)
    candidates = read_candidates(over, scenarios, where)
    base = {} if baseline is None else candidates.baseline(baseline)
    labels: dict[str, Any] = {"dims": dims, "coords": coords}
    prepare_on: Callable[..., Prepared] = functools.partial(
        _prepare, simulator, constants=constants, model=model, block_size=block_size, **labels
    )
    seed, folder = resolve_seed(random_seed), None
    prepared = prepare_on(source, scenarios=_examples(candidates, constants), seed=seed)
    count, final_runs, schedule = _plan(budget, candidates, aim, len(base), prepared, self_check)
    if checkpoint is not None:
        what = [
            budget,
            json.dumps(aim.as_record()),
            sorted(base.items()),
            self_check,
            candidates.describe(),
        ]
        folder, prepared = _open(checkpoint, prepared, what, seed_given=random_seed is not None)
    seed, inputs = prepared.job.seed, Runs.of_inputs(source, list(prepared.rows.values))
    # The search minimises, so for "max" it sees the outcome's negative.
    level = aim.quantile and (aim.quantile if aim.direction == "min" else 1 - aim.quantile)
    search, elsewhere = candidates.search(level, seed), {"workers": workers, "executor": executor}
    chances = None if inputs.log_weight is None else normalize(inputs.log_weight)[prepared.live]
    rounds = Rounds(prepared, candidates, dict(constants or {}), aim, chances, folder, elsewhere)

    with progress_bar(budget, 0, progressbar) as bar:
        for number, size in enumerate(schedule):
            rounds.run(search, size, self_check=self_check and not number)
            bar.update(rounds.made[-1].runs)
        rounds.require_progress()
        points = rounds.remembered("finalists", lambda: search.finalists(count))
        found = candidates.scenarios(points)
        repeated = list(base.values()) if isinstance(candidates, Ranges) else []
        finalists = {name: own for name, own in found.items() if own not in repeated} | base
        each, rng = final_runs // len(finalists), np.random.default_rng([seed, 0, 4])
        fresh = fresh_draws(source, inputs, each // _REPLICATIONS, rng)
        replications = each // (fresh.dataset.sizes["chain"] * fresh.dataset.sizes["draw"])
        final = prepare_on(fresh, scenarios=finalists, seed=seed, replications=replications)
        outputs = rounds.run_finalists(final)
        bar.update(budget - bar.n)

    aim = replace(rounds.goal, safe=list(itertools.compress(found, search.is_safe(points))))
    attrs = final.attrs() | {
        "objective": json.dumps(aim.as_record()),
        "budget": budget,
        "ci_prob": ci_prob,
    }
    if base:
        attrs["baseline"] = json.dumps(np.asarray(next(iter(base))).item())
    groups = {SEARCH: record.search_group(rounds.made)}
    with WarningLog(show=()) as log:
        warn_stored(rounds.made[0].outputs)
        outputs = _best_first(outputs, fresh, rounds, attrs)
        if isinstance(candidates, Ranges) and isinstance(search, TrustRegions):
            ranked = [list(found).index(x) for x in outputs["scenario"].values if x in found]
            sure = precision.assess(search, points[ranked[0] if ranked else 0], ci_prob)
            record.warn_of_search(candidates, sure)
            attrs["about_as_good"] = record.as_good(candidates, sure)
            groups[SEARCH] = record.with_settings(groups[SEARCH], rounds.made, candidates)
            groups[SLICES] = record.slices_group(candidates, sure, aim.sign)
    attrs |= {"random_seed": seed_attribute(seed), "seconds": time.perf_counter() - started}
    return assemble(replace(fresh, carried=fresh.carried | groups), log.store(outputs), attrs)


def _prepare(simulator: Any, source: Draws, *, replications: int = 1, **options: Any) -> Prepared:
    prepared = prepare(simulator, source, replications=replications, **options)
    return replace(prepared, job=replace(prepared.job, reserved=record.RESERVED, tolerant=True))


def _examples(candidates: Ranges | Listed, constants: Any) -> dict[Any, Settings]:
    """Return some scenarios against which the simulator's arguments can be checked."""
    if isinstance(candidates, Listed):
        found = dict(candidates.each)
    else:
        if twice := [x.name for x in candidates.each if x.name in (constants or ())]:
            raise ValueError(f"Both over and constants give {listing(twice)}. Remove it from one.")
        found = candidates.scenarios(candidates.search(None, 0).propose(2))
        if len(found) < 2 and candidates.where:
            raise ValueError(NOTHING_ALLOWED)
    if len(found) < 2:
        raise ValueError("There is only one candidate, and so nothing to choose. Use simulate.")
    return found


def _plan(
    budget: int,
    candidates: Ranges | Listed,
    goal: Goal,
    baselines: int,
    prepared: Prepared,
    self_check: bool,
) -> tuple[int, int, list[Round]]:
    """Return the number of finalists, their runs in all, and the rounds of the search."""
    search: Search = candidates.search(None, 0)
    share = _FINAL_SHARE if isinstance(candidates, Ranges) else _FINAL_SHARE_OF_RACE
    # An estimate of a quantile needs a run or two beyond it.
    fewest = (
        1 if goal.quantile is None else int(np.ceil(1.5 / min(goal.quantile, 1 - goal.quantile)))
    )

    def plan(budget: int) -> tuple[int, int, list[Round]]:
        count = 3 if share * budget >= _RUNS_FOR_THREE * (3 + baselines) else 2
        enough = max(FEW_DRAWS * _REPLICATIONS, 3 * fewest) * (count + baselines)
        final = int(min(max(share * budget, enough), _MOST_FINAL_SHARE * budget))
        rounds = search.schedule(budget - final, fewest)
        if rounds and self_check:
            rounds = search.schedule(
                budget
                - final
                - most_repeats(prepared.job.form, rounds[0].runs, rounds[0].candidates),
                fewest,
            )
        return count, final, rounds * (final >= 10 * (count + baselines))

    if not (found := plan(budget))[2]:
        needed = next(x for x in itertools.count(budget, budget // 10 + 5) if plan(x)[2])
        raise ValueError(
            f"A budget of {budget:,} is too small for this search. Give {needed:,} or more."
        )
    return found


def _open(
    path: PathLike, prepared: Prepared, what: list[Any], *, seed_given: bool
) -> tuple[Path, Prepared]:
    """Claim a checkpoint's folder for this search before anything is written, and take its seed."""

    def digests() -> dict[str, str]:
        (fingerprint := Fingerprint()).add("what is searched, the goal or the budget", what)
        return describe(prepared, prepared.block_size or 0) | fingerprint.parts

    store = Checkpoint(path, digests, prepared.job.seed, seed_given=seed_given)
    return store.folder, replace(prepared, job=replace(prepared.job, seed=store.seed))


def _best_first(
    outputs: xr.Dataset, fresh: Draws, rounds: Rounds, attrs: Mapping[str, Any]
) -> xr.Dataset:
    """Order the finalists by their fresh runs, drop any that failed, and give the warnings."""
    goal, labels = rounds.goal, outputs["scenario"].values.tolist()
    outputs, failures = without_failures(outputs)
    used = [str(goal.name), *goal.bounded]
    for name in used if outputs else ():
        runs = Runs(Record(attrs).with_settings(outputs, used))
        for label, sound in zip(
            labels, runs.by_scenario(runs.moments(name).finite()) == 1, strict=True
        ):
            if not sound:
                failures.setdefault(label, "An output was NaN or infinite.")
    if len(failures) == len(labels):
        raise SimulationError(f"Every finalist failed in its fresh runs. {failures[labels[0]]}")
    record.warn_of_failures(
        {k: x for made in rounds.made for k, x in made.failures.items()} | failures
    )
    outputs = outputs.drop_sel(scenario=list(failures))
    runs = Runs(Record(attrs).with_settings(outputs, used), fresh.dataset)
    design = runs.design()
    met = Feasibility.of(runs, goal.bounds, design).met
    if not met.any():
        warn(
            f"No settings were found that keep {' and '.join(map(str, goal.bounds))}. The "
            "finalists came closest. Loosen a bound, or allow more settings.",
            SearchWarning,
        )
    return outputs.isel(scenario=ranking(runs, used[0], goal, met, design))
