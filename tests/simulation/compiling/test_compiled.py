import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest
import xarray as xr
from helpers import RNG, gamma_draws, shifted

import bayes_io as bio
from bayes_io.results.container import groups_of
from bayes_io.simulation.compiling import kernel


@numba.njit
def doubled(x):
    return 2 * x


def mixed(rng, rate, mix, weights, scale=3):
    if rate > 12:
        return {"grid": np.ones((2, 2)) * rng.random(), "count": 0, "total": rng.normal()}
    total = doubled((mix * weights).sum()) * scale + rng.normal()
    return {"count": rng.integers(0, 10), "total": total, "grid": rng.random((2, 2)).T.copy()}


def built_up(rng, rate, mix, weights):
    outputs = {"a": rng.random() * rate}
    outputs["b"] = rng.random() + weights[0]
    return outputs


@pytest.mark.slow
@pytest.mark.parametrize("function", [mixed, built_up])
def test_compiled_runs_equal_plain_runs(function):
    draws = gamma_draws().assign(mix=(("chain", "draw", "k"), RNG(0).random((2, 50, 3))))
    options = {
        "constants": {"weights": [1.0, 2.0, 3.0]},
        "replications": 3,
        "random_seed": shifted(2),
    }
    plain = groups_of(bio.simulate(function, draws, **options))["predictions"]
    simulator = bio.compiled(function)
    for workers, block_size in (1, None), (2, 1), (3, 50):
        result = bio.simulate(simulator, draws, workers=workers, block_size=block_size, **options)
        xr.testing.assert_allclose(groups_of(result)["predictions"], plain, rtol=1e-13)


@pytest.mark.slow
def test_an_index_out_of_range_is_an_error_not_a_number():
    with pytest.raises(bio.SimulationError, match="IndexError"):
        bio.simulate(bio.compiled(lambda rng, rate: np.zeros(12)[int(rate)]), gamma_draws())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda rng, rate: np.random.poisson(rate), "random numbers from its first argument"),
        (lambda rng, rate: gamma_draws(), "Numba cannot compile"),
    ],
)
def test_what_cannot_be_compiled_says_so(function, message):
    with pytest.raises(TypeError, match=message):
        bio.simulate(bio.compiled(function), gamma_draws())


SOURCE = """
import numba, numpy as np, types, bayes_io as bio
PRICE, TABLE, TAX, FEE = 1.0, np.ones(2), 1.0, 1.0
settings = types.ModuleType("shop_settings")
settings.scale = 1.0
@numba.njit
def taxed(x):
    return TAX * x
@bio.compiled
def charged(x):
    return FEE * taxed(x)
taxed(1.0)
TAX = 2.0  # after the helper was compiled
@bio.compiled
def revenue(rng, rate):
    return charged(PRICE * TABLE[1] * settings.scale * rate)
"""


@pytest.mark.slow
def test_a_compiled_simulator_follows_changed_globals():
    study, draws = {"__name__": "notebook"}, gamma_draws()
    exec(SOURCE, study)
    changes = "", "PRICE = 2.0", "TABLE[1] = 2", "settings.scale = 2.0", "TAX = 4.0", "FEE = 2.0"
    for i, change in enumerate(changes, 1):
        exec(change, study)
        assert study["revenue"](RNG(0), 1.0) == 2**i
    result = bio.simulate(study["revenue"], draws, random_seed=shifted(1))
    np.testing.assert_array_equal(result.predictions["revenue"][..., 1], 64 * draws["rate"])
    assert study["revenue"].kernel is study["revenue"].kernel


@pytest.mark.slow
@pytest.mark.parametrize(
    "breakage",
    ["del numba.core.untyped_passes.IRProcessing", "sfc64.state_of = lambda rng: 1 / 0"],
)
def test_another_numba_gives_the_same_numbers_slowly_and_says_so(breakage):
    script = f"""
import numba.core.compiler, numpy as np, bayes_io as bio
from bayes_io.simulation.compiling import sfc64
{breakage}
def f(rng, x): return {{"a": rng.normal(x), "n": 1}}
seed = {shifted(1)}
draws = {{"x": np.random.default_rng(seed).random((2, 200))}}
a, b = (bio.simulate(g, draws, random_seed=seed).predictions for g in (f, bio.compiled(f)))
print(bool((a["a"] == b["a"]).all()), b["n"].dtype.kind, bio.simulators.queue_waits([0, 1], [3, 1]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "True i [0. 2.]", done.stderr
    assert done.stderr.count("run as plain Python instead") == 1


@pytest.mark.slow
def test_a_built_in_simulator_is_compiled_once_and_then_loaded(tmp_path):
    script = f"""
import numpy as np, bayes_io as bio
queue = bio.simulators.multi_server_queue
rates = np.random.default_rng({shifted(0)}).gamma(9, size=(2, 2, 200))
draws = dict(zip(["arrival_rate", "service_rate"], rates))
options = dict(constants=dict(customers=9), random_seed={shifted(1)}, workers=2)
result = bio.simulate(queue, draws, **options)
compiled = queue.kernel._dispatchers.values()
print(sum(len(x.stats.cache_misses) for x in compiled), float(result.predictions["max_wait"].sum()))
"""
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "text": True}
    first, second = (
        subprocess.check_output([sys.executable, "-c", script], **options).split() for _ in range(2)
    )
    assert first[0] == "3"  # the simulator for a Generator, the loop, and the simulator within it
    assert second == ["0", first[1]]


def test_threads_that_start_together_share_one_compilation(monkeypatch):
    both, build = threading.Barrier(2), kernel.CompiledSimulator

    def build_together(function):
        both.wait(timeout=60)
        return build(function)

    monkeypatch.setattr(kernel, "CompiledSimulator", build_together)
    simulator = bio.compiled(lambda rng: rng.random())
    with ThreadPoolExecutor(2) as threads:
        first, second = threads.map(lambda _: simulator.kernel.flat, range(2))
    assert first is second is simulator.kernel.flat


def test_the_disk_cache_depends_on_every_file_that_is_compiled_in(monkeypatch):
    assert bio.simulators.arrivals.kernel.built_in
    modules = [x for name, x in sys.modules.items() if name.startswith("bayes_io.simulators.")]
    used = {getattr(x, "__module__", "") for module in modules for x in vars(module).values()}
    used -= {"bayes_io.exceptions", "bayes_io.warning_log"}  # for calls from Python alone
    files = {Path(sys.modules[name].__file__) for name in used if name.startswith("bayes_io.")}
    assert {"sfc64.py", "cyclic_counts.py"} <= {file.name for file in files}
    read = set()
    monkeypatch.setattr(Path, "read_bytes", lambda file: read.add(file) or b"")
    kernel._source_digest.__wrapped__()
    assert files <= read


@pytest.mark.slow
def test_names_that_load_lazily_can_be_compiled_in_a_new_process():
    script = f"""
import numpy as np, bayes_io as bio
@bio.compiled
def day(rng, calls, service):
    return bio.rvs(rng, service, len(bio.simulators.arrivals(rng, calls))).mean()
rng = np.random.default_rng({shifted(0)})
print(day(rng, np.array([50.0, 0, 0]), np.array([[7.0, 7], [0, 1]])))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "7.0"
