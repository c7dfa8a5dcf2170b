"""Optuna's TPE and SciPy's COBYQA on a sample average, with common random numbers."""

import warnings
from functools import cache

import numpy as np
import optuna
from scipy import optimize

optuna.logging.set_verbosity(optuna.logging.ERROR)


def sample_average(problem, budget, rng):
    """Return the number of candidates, and their objective: 60 x 5 runs, or 100 x 20."""
    runs = max(5, budget // 100)
    x, seed = rng.choice(problem.draws.reshape(4000, -1), runs), rng.integers(2**32)
    return budget // runs, cache(lambda *values: problem.run(x, seed, values))


def best_of(problem, average, tried):
    limit = problem.limit or np.inf
    return min(tried, key=lambda x: (max(average(*x)[-1] - limit, 0), average(*x)[0]))


def tpe(problem, budget, rng):
    (trials, average), tried = sample_average(problem, budget, rng), []

    def suggest(trial, name, values):
        if isinstance(values, range):
            return trial.suggest_int(name, values[0], values[-1])
        if isinstance(values, tuple):
            return trial.suggest_float(name, *values)
        return trial.suggest_categorical(name, values)

    def objective(trial):
        tried.append([suggest(trial, *item) for item in problem.over.items()])
        return average(*tried[-1])[0]

    def excess(trial):
        return [average(*tried[trial.number])[1] - problem.limit]

    with warnings.catch_warnings(action="ignore"):
        options = {"constraints_func": excess} if problem.limit else {}
        sampler = optuna.samplers.TPESampler(seed=int(rng.integers(2**31)), **options)
        optuna.create_study(sampler=sampler).optimize(objective, trials)
    return best_of(problem, average, tried)


def cobyqa(problem, budget, rng):
    """Settings that are not real are rounded. The search starts from the middle of each range."""
    (trials, average), tried = sample_average(problem, budget, rng), []

    def outputs(point):
        tried.append(
            [
                x[0] + u * (x[1] - x[0]) if isinstance(x, tuple) else x[round(u * (len(x) - 1))]
                for u, x in zip(point.clip(0, 1), problem.over.values(), strict=True)
            ]
        )
        return average(*tried[-1])

    limits = optimize.NonlinearConstraint(lambda x: outputs(x)[-1], -np.inf, problem.limit or 0)
    optimize.minimize(
        lambda x: outputs(x)[0],
        np.full(len(problem.over), 0.5),
        method="COBYQA",
        bounds=[(0, 1)] * len(problem.over),
        constraints=[limits] if problem.limit else (),
        options={"maxfev": trials, "initial_tr_radius": 0.25},
    )
    return best_of(problem, average, tried)
