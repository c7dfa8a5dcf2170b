"""``simulate`` against PyMC, NumPy and SimPy. Each time is the best of several, after a warm-up."""

import logging
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import simpy

import bayes_io as bio
from models import sporadic_demand as study

QUIET = {"random_seed": 1, "progressbar": False}
SIZES = np.arange(1, 6)
logging.getLogger("pymc").setLevel(logging.ERROR)


def best(*calls, repeats=3):
    """Calls take turns, so that a busy spell on the machine slows them all."""
    times = np.empty((repeats + 1, len(calls)))
    for row in times:
        for i, call in enumerate(calls):
            start = time.perf_counter()
            call()
            row[i] = time.perf_counter() - start
    return times[1:].min(axis=0)


def show(what, ours, peer, theirs):
    print(f"{what}: {ours:.3f} s; {peer}: {theirs:.3f} s; {theirs / ours:,.2f} times as fast")


def with_demand(model):
    with model:
        orders = pm.Poisson("orders", model["rate"] * 15 * model["sizes"])
        pm.Deterministic("demand", orders @ SIZES)
    return model


def predictive(model, draws):
    names = ["orders", "demand"]
    return pm.sample_posterior_predictive(draws, model=model, var_names=names, **QUIET)


def whole_job():
    def ours():
        draws = bio.sample(study.build_model(), draws=5000, **QUIET)
        options = {"replications": 4, "constants": study.CONSTANTS}
        bio.summary(bio.simulate(study.simulator, draws, **options, **QUIET))

    def theirs():
        model = study.build_model()
        draws = pm.sample(5000, chains=4, cores=2, model=model, **QUIET)
        with_demand(model)
        for _ in range(4):
            predictive(model, draws)

    a, b = best(ours, repeats=10)[0], best(theirs, repeats=1)[0]
    show("Model to summary, 20,000 x 4", a, "pm.sample and 4 posterior predictives", b)


def wide_summary():
    draws, horizons = bio.sample(study.build_model(), **QUIET), np.linspace(1, 20, 500)

    @bio.vectorized
    def demand(rng, rate, sizes):
        return rng.poisson(np.outer(rate * (sizes @ SIZES), horizons))

    result = bio.simulate(demand, draws, **QUIET)
    means = result.predictions["demand"].mean("replication").to_dataset()
    a, b = best(
        lambda: bio.summary(result),
        lambda: az.summary(means),
        repeats=1,
    )
    show("Summary of 500 outputs, 4,000 x 2", a, "az.summary of the draws' means", b)


def many_scenarios():
    draws = bio.sample(study.build_model(), **QUIET)

    @bio.vectorized
    def profit(rng, rate, sizes, stock):
        return 3 * np.minimum(rng.poisson(15 * rate * (sizes @ SIZES)), stock) - stock

    def comparison(count):
        scenarios = {i: {"stock": x} for i, x in enumerate(np.linspace(60, 140, count))}
        result = bio.simulate(profit, draws, scenarios=scenarios, **QUIET)
        return lambda: bio.compare(result, goal="max")

    few, many = best(comparison(10), comparison(100), repeats=1)
    print(f"compare of 100 scenarios: {many:.1f} s, {many / few:.1f} times that of 10")


def large_report():
    @bio.vectorized
    def shop(rng, rate, sizes, stock):
        demand = rng.poisson(15 * rate * (sizes @ SIZES))
        sold = np.minimum(demand, stock)
        left, short = stock - sold, demand - sold
        outputs = {"profit": 3 * sold - stock, "ran_out": short > 0}
        return outputs | {"sold": sold, "left": left, "short": short}

    scenarios = {n: {"stock": n} for n in range(60, 160)}
    draws = bio.sample(study.build_model(), **QUIET)
    result = bio.simulate(shop, draws, scenarios=scenarios, **QUIET)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "report.html")
        ours, theirs = best(
            lambda: bio.report(result, path, goal="max"), lambda: bio.summary(result), repeats=1
        )
        what = f"report of 100 scenarios and 5 outputs, {path.stat().st_size / 1e6:.2f} MB"
    show(what, ours, "summary", theirs)


def pymc_variable():
    draws = bio.sample(study.build_model(), draws=25_000, **QUIET)
    model = with_demand(study.build_model())
    a, b = best(
        lambda: bio.simulate("demand", draws, model=model, replications=1, **QUIET),
        lambda: predictive(model, draws),
        repeats=2,
    )
    show("A PyMC variable, 100,000 runs", a, "pm.sample_posterior_predictive", b)


def forecast_to_decision():
    """From a fitted model to a choice among five prices, each side after pm.sample."""

    def seconds(side, likelihood, folder):
        environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={Path(folder, side)}"}
        command = [sys.executable, "-m", "benchmarks.decision", side, likelihood]
        printed = subprocess.check_output(command, env=environment, stderr=subprocess.DEVNULL)
        return float(printed.split()[-1])

    def first_and_later_use(side, likelihood):
        with tempfile.TemporaryDirectory() as folder:
            return [seconds(side, likelihood, folder) for _ in range(2)]

    for likelihood in "Normal", "NegativeBinomial":
        pairs = [[first_and_later_use(x, likelihood) for x in ("ours", "theirs")] for _ in range(2)]
        for state, (a, b) in zip(("compiling", "cached"), np.min(pairs, axis=0).T, strict=True):
            show(f"{likelihood} to a decision", a, f"predictive sampling in a loop, {state}", b)


def built_in_demand():
    draws = bio.sample(study.build_model(), draws=125_000, **QUIET)
    rate, sizes = (draws.posterior[name].values for name in ("rate", "sizes"))
    rng, options = np.random.default_rng(1), {"replications": 4, "constants": study.CONSTANTS}

    def numpy():
        means = (15 * rate[..., None] * sizes)[:, :, None]
        return rng.poisson(means, (4, 125_000, 4, 5)) @ SIZES

    simulator = bio.simulators.compound_poisson_demand
    a, b = best(lambda: bio.simulate(simulator, draws, **options, **QUIET), numpy, repeats=7)
    show("Built-in demand, 500,000 x 4, with estimates", a, "NumPy, the runs alone", b)
    alone = min(bio.simulate(simulator, draws, **options).attrs["seconds"] for _ in range(7))
    show("Built-in demand, the runs alone", alone, "NumPy", b)


def simpy_queue(rng, arrival_rate, service_rate, customers, servers):
    env, waits = simpy.Environment(), []
    desk = simpy.Resource(env, servers)

    def customer():
        arrived = env.now
        with desk.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(rng.exponential(1 / service_rate))

    def door():
        for _ in range(customers):
            yield env.timeout(rng.exponential(1 / arrival_rate))
            env.process(customer())

    env.process(door())
    env.run()
    return np.mean(waits)


def queue_case(draws, customers):
    """Synthetic rates for a two-server queue: the draws, the constants, and a bare SimPy loop."""
    with pm.Model() as model:
        pm.Gamma("arrival_rate", 100, 60)
        pm.Gamma("service_rate", 100, 100)
    drawn = bio.sample(model, draws=draws, chains=1, **QUIET)
    rates = [drawn.posterior[name].values[0].tolist() for name in ("arrival_rate", "service_rate")]
    constants, rng = {"customers": customers, "servers": 2}, np.random.default_rng(1)

    def bare(count=draws):
        pairs = list(zip(*rates, strict=True))[:count]
        return [simpy_queue(rng, *pair, **constants) for pair in pairs for _ in range(2)]

    return drawn, {"constants": constants, **QUIET}, bare


def built_in_queue():
    draws, options, bare = queue_case(10_000, 1000)
    simulator = bio.simulators.multi_server_queue
    a, b = best(lambda: bio.simulate(simulator, draws, **options), lambda: bare(50))
    show("Built-in queue, 20,000 runs of 1,000 customers", a, "SimPy, 200 x 100 runs", 200 * b)


def simpy_overhead():
    draws, options, bare = queue_case(500, 200)
    loop, one, two = best(
        bare,
        lambda: bio.simulate(simpy_queue, draws, **options),
        lambda: bio.simulate(simpy_queue, draws, workers=2, **options),
    )
    print(
        f"SimPy, 1,000 runs of {loop:.1f} ms: one worker takes {one / loop:.3f} times a bare "
        f"loop; two are {loop / two:.2f} times as fast"
    )


def fresh(code, **variables):
    command, env = [sys.executable, "-c", code], os.environ | variables
    return subprocess.run(command, check=True, capture_output=True, text=True, env=env).stdout


SETUP = """
import time
start = time.perf_counter()
import bayes_io as bio
from benchmarks import decision
from models import sporadic_demand as study
def run(draws, **options):
    draws = bio.sample(study.build_model(), draws=draws, random_seed=1)
    return bio.simulate(study.simulator, draws, constants=study.CONSTANTS, **options)
"""


def scale():
    code = """
import resource
run(1000)
for draws in 25_000, 250_000:
    start = time.perf_counter()
    run(draws, replications=100, keep="moments")
    print(time.perf_counter() - start)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""
    # Through a shell's child, which does not inherit this process's peak memory.
    command = ["sh", "-c", '"$0" -c "$1"; true', sys.executable, SETUP + code]
    small, large, peak = map(float, subprocess.check_output(command).split())
    print(
        f"keep='moments', 1,000,000 x 100: {large:.1f} s, {large / small:.1f} times a tenth of "
        f"the runs; peak memory {peak:.2f} GB"
    )


def start_up():
    codes = "import xarray", "import bayes_io", "from bayes_io.cli import main; main(['--help'])"
    peer, package, usage = best(*(lambda code=code: fresh(code) for code in codes))
    print(f"import bayes_io: {package:.2f} s; --help: {usage:.2f} s; import xarray: {peer:.2f} s")
    code = """
draws = bio.sample(study.build_model(), draws=5000, random_seed=1)
print(time.perf_counter() - start)
start = time.perf_counter()
bio.simulate(bio.simulators.compound_poisson_demand, draws, constants=study.CONSTANTS)
print(time.perf_counter() - start)
"""
    with tempfile.TemporaryDirectory() as cache:
        times = [fresh(SETUP + code, NUMBA_CACHE_DIR=cache).split() for _ in range(3)]
    (_, cold), *later = np.array(times, dtype=float)
    imports, warm = np.min(later, axis=0)
    print(
        f"A new process: {imports:.1f} s to import and sample. A built-in simulator's first call: "
        f"{cold:.2f} s cold, then {warm:.2f} s, {warm / cold:.2f} of that"
    )


def emulator_work():
    """On a simulator that costs next to nothing, with 15 inputs and ten skewed outputs."""

    def outputs(rng, x):
        return rng.gamma(8, np.exp(0.4 * x[0] + x[1] * np.linspace(0, 0.3, 10) + 0.1 * x.sum()) / 8)

    draws, times = {"x": np.random.default_rng(0).normal(size=(4, 1000, 15))}, {}
    for budget in 200, 200, 500, 1000, 2000:
        start = time.perf_counter()
        bio.emulate(outputs, draws, budget=budget, **QUIET)
        times[budget] = time.perf_counter() - start
    for budget, seconds in times.items():
        print(
            f"emulate, budget {budget}: {seconds:.1f} s, {seconds / times[200]:.1f} times the first"
        )


PARTS = (
    emulator_work,
    whole_job,
    wide_summary,
    many_scenarios,
    large_report,
    pymc_variable,
    forecast_to_decision,
    built_in_demand,
    built_in_queue,
    simpy_overhead,
    scale,
    start_up,
)
