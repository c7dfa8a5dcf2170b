import concurrent.futures as cf
import copy
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import threading
import time

import ciw
import numpy as np
import pytest
import simpy
from distributed import Client, LocalCluster
from helpers import RNG, gamma_draws, shifted
from scipy import stats

import bayes_io as bio
from bayes_io.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*fork")

#: Exactly five of the draws exceed this, whatever the seed.
HIGH = float(np.sort(gamma_draws()["rate"], axis=None)[-6])


def runs(simulator, **options):
    options = {"random_seed": shifted(3), "block_size": 20} | options
    result = bio.simulate(simulator, gamma_draws(), **options)
    return next(iter(result.predictions.data_vars.values())).values


def make_simulators():
    """Closures, which only travel by value, as a notebook's functions do."""

    def uses_globals(rng, rate):
        return [rng.random(), random.random(), np.random.random(), ciw.rng.random()]

    expovariate, uniform, normal = random.expovariate, random.random, np.random.normal
    frozen, ciws = stats.expon(), ciw.rng
    wrapped = np.random.Generator(np.random.get_bit_generator())

    def slow(rng, rate):
        first = random.random()
        time.sleep(0.002)
        return first + random.random()

    def in_simpy(rng, rate):
        env = simpy.Environment()
        env.run(env.timeout(expovariate(rate)) & env.timeout(frozen.rvs()))
        return env.now

    return {
        "imported functions": lambda rng, rate: [expovariate(rate), uniform(), normal()],
        "generators that are held": lambda rng, rate: [
            frozen.rvs(),
            ciws.random(),
            wrapped.random(),
        ],
        "a copy of one": lambda rng, rate: copy.deepcopy(frozen).rvs(),
        "vectorized SciPy": bio.vectorized(lambda rng, rate: frozen.rvs(len(rate))),
        "slow enough to be interrupted": slow,
        "SimPy": in_simpy,
        "plain": lambda rng, rate: rng.normal(rate),
        "vectorized": bio.vectorized(
            lambda rng, rate: rng.normal(rate) + np.random.random(len(rate))
        ),
        "compiled": bio.compiled(lambda rng, rate: rng.normal(rate)),
        "globals": uses_globals,
        "globals on a rare branch": lambda rng, rate: (
            random.random() if rate > HIGH else rng.random()
        ),
    }


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=2, scheduler_kwargs=scheduler, **options
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def spawned():
    with cf.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.slow
@pytest.mark.parametrize("kind", make_simulators())
def test_numbers_do_not_depend_on_where_they_are_made(kind, client, spawned):
    simulator, rng = make_simulators()[kind], RNG(sum(kind.encode()))
    shared = {"random_seed": int(rng.integers(2**32)), "replications": int(rng.integers(1, 4))}
    expected = runs(simulator, workers=1, **shared)
    assert len(np.unique(expected)) == expected.size
    with cf.ThreadPoolExecutor(3) as threads:
        for options in {"workers": 2}, *({"executor": x} for x in (threads, spawned, client)):
            if "vectorized" not in kind:
                options["block_size"] = int(rng.integers(10, 60))
            np.testing.assert_array_equal(runs(simulator, **shared, **options), expected)


def test_global_generators_are_seeded_for_each_run_and_put_back():
    def draw_all():
        return [random.random(), np.random.random(), ciw.rng.random()]

    def seed_all():
        ciw.seed(shifted(1))
        np.random.seed(shifted(1))

    seed_all()
    undisturbed = draw_all()
    for simulator in make_simulators()["globals"], make_simulators()["globals on a rare branch"]:
        seed_all()
        made = runs(simulator)
        assert draw_all() == undisturbed
        chain, draw = np.argwhere(gamma_draws()["rate"].values > HIGH)[-1]
        (again,) = bio.replay(
            simulator, gamma_draws(), chain=chain, draw=draw, replication=1, random_seed=shifted(3)
        ).values()
        np.testing.assert_array_equal(again, made[chain, draw, 1])


@pytest.mark.slow
def test_own_workers_start_by_spawn_too(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import multiprocessing, os\n"
        "import bayes_io as bio\n"
        "if __name__ == '__main__':\n"
        "    multiprocessing.set_start_method('spawn')\n"
        "    f = lambda rng, x: [rng.random(), os.getpid()]\n"
        "    draws = {'x': [[1, 2, 3]]}\n"
        f"    seed = {shifted(1)}\n"
        "    a, b = (bio.simulate(f, draws, workers=w, random_seed=seed) for w in (1, 2))\n"
        "    a, b = a.predictions, b.predictions\n"
        "    print((a['output'] == b['output']).mean(axis=(0, 1, 2)).values)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert done.stdout.strip() == "[1. 0.]", done.stderr


@pytest.mark.slow
def test_a_dask_run_that_loses_a_worker_ends_with_the_same_numbers(client, tmp_path):
    flag, parent = tmp_path / "killed", os.getpid()

    def doomed(rng, rate):
        if rate > HIGH and os.getpid() != parent and not flag.exists():
            flag.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return rng.normal(rate)

    np.testing.assert_array_equal(runs(doomed, executor=client), runs(doomed))
    assert flag.exists()


@pytest.mark.slow
def test_the_command_line_takes_a_scheduler(client, tmp_path):
    (tmp_path / "study.py").write_text(
        "import os, pymc as pm\n"
        "def build_model():\n"
        "    with pm.Model() as model:\n"
        "        pm.Normal('mu')\n"
        "    return model\n"
        "def simulator(rng, mu):\n"
        "    return os.getpid()\n"
    )
    arguments = [
        "--scheduler",
        client.scheduler.address,
        "--draws",
        "20",
        "--seed",
        str(shifted(1)),
        "--no-self-check",
        "-o",
        str(tmp_path / "r.nc"),
    ]
    assert main(["run", str(tmp_path / "study.py"), *arguments]) == 0
    assert set(bio.load(tmp_path / "r.nc").predictions["simulator"].values.ravel()) <= set(
        client.run(os.getpid).values()
    )


def test_what_cannot_be_sent_is_refused_early():
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"cannot be sent.*lock"):
        runs(lambda rng: lock.locked(), workers=2)


def test_failures_in_workers_are_reported():
    with pytest.raises(bio.SimulationError, match=r"(?s)ZeroDivisionError.*chain \d"):
        runs(lambda rng, rate: 1 / (rate <= HIGH), workers=2)
    with pytest.raises(bio.SimulationError, match="worker process died"):
        runs(lambda rng: os._exit(1), workers=2)


@pytest.mark.slow
def test_an_emulated_study_on_dask_gives_the_local_numbers(client):
    def orders(rng, rate):
        return rng.poisson(10 * rate)

    local, remote = (
        bio.emulate(orders, gamma_draws(200), budget=60, executor=where, random_seed=shifted(1))
        for where in (None, client)
    )
    assert bio.summary(remote).equals(bio.summary(local))


@pytest.mark.slow
def test_dasks_modules_are_put_back_here_and_on_the_workers(client):
    def holders():
        modules = [x for name, x in sys.modules.items() if name.startswith("distributed.")]
        return {type(x.random).__name__ for x in modules if hasattr(x, "random")}

    def inside(rng, rate):
        return "SimpleNamespace" in holders()

    assert runs(inside, executor=client).all()
    assert all("SimpleNamespace" not in x for x in (holders(), *client.run(holders).values()))
