"""``optimize`` keeps its budget, and gives the same numbers wherever and however it runs."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from helpers import RNG, gamma_draws, shifted

import bayes_io as bio
from bayes_io.cli import main
from bayes_io.results.container import groups_of

pytestmark = pytest.mark.filterwarnings("ignore::bayes_io.SearchWarning")


def make_cost():
    """A local function is sent to workers whole, so they need not import this module."""

    def cost(rng, rate, x):
        if x > 9:
            raise OverflowError
        return (x - 3.0) ** 2 + rng.normal(rate, 0.1)

    return cost


cost = make_cost()


def optimize(simulator=cost, **options):
    defaults = {"over": {"x": (0, 10)}, "goal": "min", "budget": 90, "random_seed": shifted(1)}
    return bio.optimize(simulator, gamma_draws(1000), **defaults | options)


def assert_same(a, b):
    for name in "search", "search_slices", "predictions":
        xr.testing.assert_equal(groups_of(a)[name], groups_of(b)[name])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 3, 4, 7])
def test_the_budget_is_nearly_spent_and_never_exceeded(seed):
    rng, runs = RNG(seed), []

    def counted(rng, rate, x):
        runs.append(np.size(rate))
        return (x - 3) ** 2 + rng.normal(rate)

    budget = int(np.exp(rng.uniform(5.5, 8.5)))
    what = [{"over": {"x": (0, 10)}, "baseline": {"x": 1}}, {"over": {"x": [1, 2, 3]}}][seed % 2]
    if seed % 4 == 3:
        what = {"over": None, "scenarios": {x: {"x": x} for x in range(20)}}
    optimize(bio.vectorized(counted) if seed > 3 else counted, budget=budget, **what)
    assert 0.85 * budget <= sum(runs) <= budget


@pytest.mark.slow
def test_threads_processes_and_dask_give_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    alone = optimize()
    assert_same(optimize(workers=2), alone)
    with ThreadPoolExecutor(2) as threads:
        assert_same(optimize(executor=threads), alone)
    local = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    options |= {"scheduler_kwargs": local, "worker_dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        assert_same(optimize(executor=client), alone)


class Clock:
    """Counts the runs, and stops the search when they reach a limit."""

    runs, limit = 0, np.inf

    def __reduce__(self):
        return Clock, ()


@pytest.mark.slow
def test_an_interrupted_search_resumes_and_a_different_one_is_refused(tmp_path):
    clock = Clock()

    def interrupted(rng, rate, x):
        clock.runs += 1
        if clock.runs > clock.limit:
            raise KeyboardInterrupt
        return cost(rng, rate, x)

    options = {"budget": 3000, "checkpoint": tmp_path}
    whole = optimize(interrupted, budget=3000)
    clock.runs, clock.limit = 0, 2000
    with pytest.raises(KeyboardInterrupt):
        optimize(interrupted, **options)
    clock.runs, clock.limit = 0, np.inf
    assert_same(optimize(interrupted, **options, random_seed=None), whole)
    assert clock.runs < 1700
    files = sorted(tmp_path.rglob("*"))
    for change in {"goal": "max"}, {"budget": 2000}, {"over": {"x": (0, 8)}}:
        with pytest.raises(bio.CheckpointError, match="what is searched"):
            optimize(interrupted, **options | change)
    assert sorted(tmp_path.rglob("*")) == files


@pytest.mark.slow
def test_compiled_simulators_and_a_models_variables_are_searched():
    assert bio.best(optimize(bio.compiled(cost), budget=300))["x"] == pytest.approx(3, abs=0.3)
    with pm.Model() as model:
        x = pm.Data("x", 0.0)
        pm.Normal("cost", (x - 3) ** 2 + pm.Gamma("rate", 2, 1), 0.1)
    assert bio.best(optimize("cost", model=model, budget=300))["x"] == pytest.approx(3, abs=0.3)


def test_a_simulator_with_a_generator_of_its_own_is_warned_of():
    def unseeded(rng, rate, x):
        return (x - 3) ** 2 + np.random.default_rng().normal(rate)

    with pytest.warns(bio.RepeatabilityWarning):
        optimize(unseeded)


STUDY = """
import pymc as pm
def build_model():
    with pm.Model() as model:
        pm.Normal("mu", 4, 0.1)
    return model
def simulator(rng, mu, n, shift):
    return {"loss": (n - rng.normal(mu) - shift) ** 2}
CONSTANTS = {"n": 1, "shift": 0}
"""


@pytest.mark.slow
def test_the_command_line_runs_a_studys_search(tmp_path, capsys):
    (file := tmp_path / "study.py").write_text(STUDY)
    command = ["run", str(file), "--optimize", "--seed", str(shifted(1)), "--set", "shift=2"]
    assert main(command) == 1
    assert "needs a dict SEARCH" in capsys.readouterr().err
    file.write_text(STUDY + "SEARCH = {'over': {'n': range(12)}, 'goal': 'min'}")
    assert main(command) == 1
    assert "Give --budget" in capsys.readouterr().err
    assert main([*command, "--budget", "600", "--report", str(tmp_path / "r.html")]) == 0
    assert "“n=6” has the lowest expected loss" in capsys.readouterr().out
    assert "n=6" in (tmp_path / "r.html").read_text(encoding="utf-8")
