"""``optimize`` against Optuna and SciPy where the optimum is known, and against ``simulate``."""

import time
import warnings

import numpy as np
from scipy import stats

import bayes_io as bio
from bayes_io.results.record import Record
from benchmarks.search_problems import TUNING, UNTUNED

QUIET = {"progressbar": False}


def search(problem, budget, rng):
    """Return the result, and whether there was any warning."""
    bounds = {"risk": (None, problem.limit)} if problem.limit else None
    options = {"over": problem.over, "goal": "min", "subject_to": bounds, "budget": budget}
    with warnings.catch_warnings(record=True, action="always") as seen:
        simulator = bio.vectorized(problem.simulator)
        return bio.optimize(
            simulator, {"x": problem.draws}, random_seed=rng, **options, **QUIET
        ), bool(seen)


def outcome(problem, budget, rng):
    """Return the first finalist's gap, and whether it is feasible, covered and warned of."""
    result, warned = search(problem, budget, rng)
    first = result.predictions["scenario"].values[0]
    values = list(Record(result).settings_of([first])[0].values())
    _, _, lower, upper = result.estimates["cost"].sel(quantity="mean", scenario=first).values
    covered = lower <= problem.truth(values)[0] <= upper if lower < upper else np.nan
    return problem.gap(values), problem.is_feasible(values), covered, warned


def search_gaps(repetitions=20, budgets=(300, 2000)):
    from benchmarks.search_peers import cobyqa, tpe

    for budget in budgets:
        print(f"Budget {budget:,}: mean gap in percent (share that meets the bound)")
        rng, gaps, ours = np.random.default_rng(budget), [], []
        for name, problem in (TUNING | UNTUNED).items():
            own = np.array([outcome(problem, budget, rng) for _ in range(repetitions)], float)
            rows = [own[:, :2].mean(axis=0)]
            for peer in tpe, cobyqa:
                found = [peer(problem, budget, rng) for _ in range(repetitions)]
                rows.append(
                    np.mean([(problem.gap(x), problem.is_feasible(x)) for x in found], axis=0)
                )
            cells = [f"{gap:.2f}" + f" ({met:.2f})" * bool(problem.limit) for gap, met in rows]
            print(f"  {name}: optimize {cells[0]}; TPE {cells[1]}; COBYQA {cells[2]}", flush=True)
            gaps.append([gap for gap, _ in rows])
            ours.append(own)
        covered, warned = np.nanmean(np.vstack(ours)[:, 2:], axis=0)
        print(f"  Geometric means: {stats.gmean(gaps).round(2)}")
        print(f"  The winner's interval covers {covered:.3f}; {warned:.3f} get a warning")


def close_scenarios(repetitions=300, budget=6000):
    """Thirty scenarios with means 0.12 apart in sd, and independent noise of sd 1."""

    @bio.vectorized
    def profit(rng, x, level, slope, which):
        return level + slope * x + rng.normal(size=(30, len(x)))[which]

    rng, found = np.random.default_rng(1), []
    for _ in range(repetitions):
        levels, slopes = rng.normal([[0], [1]], [[0.12], [0.3]], (2, 30))
        scenarios = {j: {"level": levels[j], "slope": slopes[j], "which": j} for j in range(30)}
        options = {"scenarios": scenarios, "random_seed": rng, **QUIET}
        with warnings.catch_warnings(action="ignore"):
            raced = bio.optimize(
                profit, {"x": rng.normal(size=(4, 4000))}, goal="max", budget=budget, **options
            )
            plain = bio.simulate(
                profit, {"x": rng.normal(size=(1, int(2.5 * budget) // 60))}, **options
            )
        winners = [bio.best(x, goal="max")["which"] for x in (raced, plain)]
        _, _, lower, upper = raced.estimates["profit"].sel(quantity="mean").values[:, 0]
        found.append([*np.equal(winners, levels.argmax()), lower <= levels[winners[0]] <= upper])
    ours, theirs, covered = np.mean(found, axis=0)
    print(
        f"The best of 30 scenarios is found in {ours:.2f} of studies by optimize with {budget:,} "
        f"runs, and in {theirs:.2f} by simulate with 2.5 times as many. The winner's interval "
        f"covers {covered:.2f}"
    )


def search_work():
    """On eight settings, with a simulator that costs next to nothing."""
    times = []
    for budget in 300, 2000, 20_000:
        start = time.perf_counter()
        search(TUNING["Activity network"], budget, np.random.default_rng(1))
        times.append(time.perf_counter() - start)
    print(f"optimize: {times[1]:.1f} s at 2,000 runs; at 20,000, {times[2]:.1f} s")


PARTS = search_gaps, close_scenarios, search_work
