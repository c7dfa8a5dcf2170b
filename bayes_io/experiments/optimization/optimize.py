"""The public ``optimize``: a search in rounds, and then fresh runs of its finalists."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_io.aliases import accepts_aliases
from bayes_io.analysis.assemble import assemble
from bayes_io.analysis.diagnostics import FEW_DRAWS
from bayes_io.analysis.runs import Runs
from bayes_io.decisions.bounds import Feasibility, SubjectTo
from bayes_io.decisions.goal import Goal, GoalOption
from bayes_io.decisions.ranking import ranking
from bayes_io.exceptions import SearchWarning, SimulationError
from bayes_io.experiments.optimization import search_groups
from bayes_io.experiments.optimization.candidates import (
    NOTHING_ALLOWED,
    Listed,
    Ranges,
    read_candidates,
)
from bayes_io.experiments.optimization.fresh_draws import fresh_draws
from bayes_io.experiments.optimization.rounds import NOT_FINITE, Rounds
from bayes_io.files import PathLike
from bayes_io.options import (
    Seed,
    check_count,
    check_probability,
    listing,
)
from bayes_io.results.container import Container
from bayes_io.results.draws import Draws, read_draws
from bayes_io.results.layout import SEARCH, SLICES
from bayes_io.results.record import Record, Settings
from bayes_io.simulation.prepare import Prepared, prepare
from bayes_io.simulation.runner import Batch, Runner
from bayes_io.simulation.self_check import most_repeats
from bayes_io.stats.monte_carlo.psis import normalize
from bayes_io.stats.search import precision
from bayes_io.stats.search.rounds import Round, Search
from bayes_io.stats.search.trust_region import TrustRegions
from bayes_io.warning_log import warn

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
    goal: GoalOption,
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
    data: Any = None,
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
    goal : {"max", "min"} or dict
        As for ``compare``.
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
    constants, model, data, group, workers, executor, checkpoint, block_size, dims, coords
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
    ci_prob = check_probability("ci_prob", ci_prob)
    aim = Goal.read(None, goal, var_name, subject_to, quantile)
    budget, source = check_count("budget", budget), read_draws(draws, group)
    candidates = read_candidates(over, scenarios, where)
    base = {} if baseline is None else candidates.baseline(baseline)
    labels: dict[str, Any] = {"dims": dims, "coords": coords, "data": data}
    prepare_on: Callable[..., Prepared] = functools.partial(
        _prepare, simulator, over, constants=constants, model=model, block_size=block_size, **labels
    )
    prepared = prepare_on(source, scenarios=_examples(candidates, constants))
    count, final_runs, schedule = _plan(budget, candidates, aim, len(base), prepared, self_check)
    inputs = Runs.of_inputs(source, list(prepared.rows.values))
    chances = None if inputs.log_weight is None else normalize(inputs.log_weight)[prepared.live]
    # The search minimises, so for "max" it sees the outcome's negative.
    level = aim.quantile and (aim.quantile if aim.direction == "min" else 1 - aim.quantile)
    record = Record({"budget": budget, "ci_prob": ci_prob})
    record.objective = aim.as_record()
    objective = record.attrs["objective"]
    plan = [budget, objective, sorted(base.items()), self_check, candidates.describe()]

    options = random_seed, workers, executor, checkpoint, self_check, progressbar
    with Runner(*options, budget=budget) as runner:
        runner.claim(prepared, {"what is searched, the goal or the budget": plan})
        search = candidates.search(level, runner.seed)
        rounds = Rounds(runner, search, prepared, candidates, aim, chances)
        for size in schedule:
            rounds.run(size)
        points = rounds.finalists(count)
        chosen = candidates.scenarios(points)
        repeated = list(base.values()) if isinstance(candidates, Ranges) else []
        finalists = {name: x for name, x in chosen.items() if x not in repeated} | base
        if isinstance(candidates, Listed):  # as they were matched to the model, all together
            matched = dict(prepared.job.scenarios)
            finalists = {
                name: {x: matched[name][x] for x in keys} for name, keys in finalists.items()
            }
        each, rng = final_runs // len(finalists), np.random.default_rng([runner.seed, 0, 4])
        fresh, origins = fresh_draws(source, inputs, each // _REPLICATIONS, rng)
        replications = each // (fresh.dataset.sizes["chain"] * fresh.dataset.sizes["draw"])
        final = prepare_on(fresh, scenarios=finalists, replications=replications)
        rows = replace(final.rows, origins=origins)
        final = replace(final, rows=rows).with_replay(is_partial=True)
        batch = runner.run(final, "finalists")

    record.attrs |= final.attrs() | runner.attrs()
    is_safe = rounds.ask(lambda: search.is_safe(points), lambda: np.zeros(len(points), bool))
    safe = list(itertools.compress(chosen, is_safe))
    record.objective = replace(rounds.goal, safe=safe).as_record()
    if base:
        (record.baseline,) = base
    groups = {SEARCH: search_groups.search_group(rounds.finished, candidates)}
    with rounds.warnings:
        outputs = _best_first(batch, fresh, rounds, record)
    if isinstance(candidates, Ranges) and isinstance(search, TrustRegions):
        ranked = [list(chosen).index(x) for x in outputs["scenario"].values if x in chosen]
        winner = points[ranked[0] if ranked else 0]
        if assessed := rounds.ask(lambda: precision.assess(search, winner, ci_prob), lambda: None):
            with rounds.warnings:
                search_groups.warn_of_search(candidates, assessed)
            record.about_as_good = search_groups.as_good(candidates, assessed)
            groups[SLICES] = search_groups.slices_group(candidates, assessed, aim.sign)
    fresh = replace(fresh, carried=final.source.carried | groups)
    return assemble(fresh, rounds.warnings.store(outputs), record.attrs)


def _prepare(
    simulator: Any, over: Any, source: Draws, *, replications: int = 1, **options: Any
) -> Prepared:
    prepared = prepare(simulator, source, replications=replications, **options)
    if over is not None:  # the user has no scenarios to pass to ``replay``
        others = (prepared.job.replay.options or "").replace(", scenarios=scenarios", "")
        prepared = prepared.with_replay(options=others, settings=tuple(over))
    return prepared.with_job(reserved=search_groups.RESERVED, tolerant=True)


def _examples(candidates: Ranges | Listed, constants: Any) -> dict[Any, Settings]:
    """Return some scenarios against which the simulator's arguments can be checked."""
    if isinstance(candidates, Listed):
        examples = dict(candidates.each)
    else:
        if twice := [x.name for x in candidates.each if x.name in (constants or ())]:
            raise ValueError(f"Both over and constants give {listing(twice)}. Remove it from one.")
        examples = candidates.scenarios(candidates.search(None, 0).propose(2))
        if len(examples) < 2 and candidates.where:
            raise ValueError(NOTHING_ALLOWED)
    if len(examples) < 2:
        raise ValueError("There is only one candidate, and so nothing to choose. Use simulate.")
    return examples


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
    level = goal.quantile
    fewest = 1 if level is None else int(np.ceil(1.5 / min(level, 1 - level)))

    def plan(budget: int) -> tuple[int, int, list[Round]]:
        count = 3 if share * budget >= _RUNS_FOR_THREE * (3 + baselines) else 2
        enough = max(FEW_DRAWS * _REPLICATIONS, 3 * fewest) * (count + baselines)
        final = int(min(max(share * budget, enough), _MOST_FINAL_SHARE * budget))
        rounds = search.schedule(budget - final, fewest)
        if rounds and self_check:
            repeats = most_repeats(prepared.job.form, rounds[0].runs, rounds[0].candidates)
            rounds = search.schedule(budget - final - repeats, fewest)
        return count, final, rounds if final >= 10 * (count + baselines) else []

    if not (planned := plan(budget))[2]:
        needed = next(x for x in itertools.count(budget, budget // 10 + 5) if plan(x)[2])
        fault = f"A budget of {budget:,} is too small for this search."
        raise ValueError(f"{fault} Give {needed:,} or more.")
    return planned


def _best_first(batch: Batch, fresh: Draws, rounds: Rounds, record: Record) -> xr.Dataset:
    """Order the finalists by their fresh runs, drop any that failed, and give the warnings."""
    (outputs, errors), goal = batch, rounds.goal
    labels, used = outputs["scenario"].values.tolist(), [str(goal.name), *goal.bounded]
    for name in used if outputs else ():
        runs = Runs(record.with_settings(outputs, used))
        is_finite = runs.by_scenario(runs.moments(name).finite()) == 1
        errors = dict.fromkeys(itertools.compress(labels, ~is_finite), NOT_FINITE) | errors
    if len(errors) == len(labels):
        raise SimulationError(f"Every finalist failed in its fresh runs. {errors[labels[0]]}")
    earlier = {label: x for finished in rounds.finished for label, x in finished.errors.items()}
    search_groups.warn_of_failures(earlier | errors)
    outputs = outputs.drop_sel(scenario=list(errors))
    runs = Runs(record.with_settings(outputs, used), fresh.dataset)
    design = runs.design()
    met = Feasibility.of(runs, goal.bounds, design).met
    if not met.any():
        warn(
            f"No settings were found that keep {' and '.join(map(str, goal.bounds))}. The "
            "finalists came closest. Loosen a bound, or allow more settings.",
            SearchWarning,
        )
    return outputs.isel(scenario=ranking(runs, used[0], goal, met, design))
