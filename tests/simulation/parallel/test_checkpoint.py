import concurrent.futures as cf
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import ROOT, gamma_draws, shifted
from scipy import stats

import bayes_io as bio
from bayes_io.results.container import groups_of


def outputs(simulator, draws=None, **options):
    draws = gamma_draws() if draws is None else draws
    return groups_of(
        bio.simulate(simulator, draws, **{"random_seed": shifted(1), "block_size": 20, **options})
    )["predictions"]


def counted(calls, error=None):
    def simulator(rng, rate):
        calls.append(rate)
        if error and len(calls) == 130:
            raise error
        return pd.Series(rng.normal(rate, size=2), pd.Index(["a", "b"], name="shop"))

    return simulator


@pytest.mark.slow
@pytest.mark.parametrize("keep", ["all", "moments"])
@pytest.mark.parametrize(
    ("error", "seen"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError, bio.SimulationError)]
)
def test_the_same_call_resumes(tmp_path, error, seen, keep):
    calls = []
    simulator = counted(calls, error)
    with pytest.raises(seen):
        outputs(simulator, checkpoint=tmp_path, keep=keep)
    resumed = outputs(simulator, checkpoint=tmp_path, keep=keep, block_size=6, self_check=False)
    assert 0 < len(calls) - (130 + 80) <= 16
    xr.testing.assert_identical(resumed, outputs(counted([]), keep=keep))


@pytest.mark.slow
def test_an_unseeded_call_takes_the_seed_of_its_checkpoint(tmp_path):
    first, second = (
        bio.simulate(counted([]), gamma_draws(), checkpoint=tmp_path) for _ in range(2)
    )
    assert first.attrs["random_seed"] == second.attrs["random_seed"]
    xr.testing.assert_equal(first.predictions["simulator"], second.predictions["simulator"])


SOURCE = """
import numpy as np
SCALE = {"by": 1}
TABLE = np.arange(3)
class Shop:
    markup = 2
    def price(self):
        return self.markup + 5
def helper(x):
    return x * SCALE["by"] + TABLE[1] + Shop().price()
def simulator(rng, rate, shift=0, other=7):
    return helper(rng.normal(rate)) + shift + other - 11
"""


def defined(source):
    namespace = {"__name__": "notebook"}
    exec(source, namespace)
    return namespace["simulator"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edit", "options", "named"),
    [
        (("- 11", "- 12"), {}, "code"),
        (("other=7", "other=8"), {}, "code"),
        (("x * SCALE", "x / SCALE"), {}, "'helper'"),
        (('"by": 1', '"by": 2'), {}, "'SCALE'"),
        (("arange(3)", "arange(4)"), {}, "'TABLE'"),
        (("markup = 2", "markup = 3"), {}, "'Shop'"),
        (("+ 5", "+ 6"), {}, "'Shop'"),
        (("", ""), {"constants": {"shift": 1}}, "constants"),
        (("", ""), {"random_seed": shifted(2)}, "seed"),
        (("", ""), {"replications": 3}, "replications"),
        (("", ""), {"draws": gamma_draws(seed=1)}, "draws"),
    ],
)
def test_another_simulations_checkpoint_is_refused_and_kept(tmp_path, edit, options, named):
    expected = outputs(defined(SOURCE), checkpoint=tmp_path)
    with pytest.raises(bio.CheckpointError, match=named):
        outputs(defined(SOURCE.replace(*edit)), checkpoint=tmp_path, **options)
    xr.testing.assert_equal(
        outputs(defined("# a comment\n" + SOURCE), checkpoint=tmp_path), expected
    )


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def test_damaged_blocks_are_redone_and_pickles_are_not_loaded(tmp_path):
    calls = []
    simulator = counted(calls)
    expected = outputs(simulator, checkpoint=tmp_path)
    *_, cut, flipped, pickled = sorted(tmp_path.glob("block-*"))
    cut.write_bytes(cut.read_bytes()[:300])
    data = bytearray(flipped.read_bytes())
    data[data.index(b"output0") + 200] ^= 1
    flipped.write_bytes(data)
    np.savez(pickled, header=np.array([Trap(tmp_path / "sprung")], dtype=object))
    xr.testing.assert_identical(outputs(simulator, checkpoint=tmp_path), expected)
    assert 0 < len(calls) - (200 + 3 * 20) <= 4 + 16 + 4
    assert not (tmp_path / "sprung").exists()


def test_a_damaged_manifest_is_an_error(tmp_path):
    (tmp_path / "manifest.json").write_text('{"name": "another program"}')
    with pytest.raises(bio.CheckpointError, match="Give a new folder"):
        outputs(defined(SOURCE), checkpoint=tmp_path)


@pytest.mark.slow
def test_runs_that_share_a_checkpoint_agree(tmp_path):
    def run(block_size):
        return outputs(
            defined(SOURCE), checkpoint=tmp_path, block_size=block_size, random_seed=None
        )

    with cf.ThreadPoolExecutor(3) as threads:
        together = list(threads.map(run, [6, 10, 14]))
    later = run(20)
    for result in together:
        xr.testing.assert_equal(result, later)


SCRIPT = """
import os, signal, sys
import numpy as np
import bayes_io as bio

def simulator(rng, x):
    if x in {80, -1} and "KILL" in os.environ:
        os.kill(int(os.environ["PARENT"]), signal.SIGKILL)
    if x < 5 and "RESUMED" in os.environ and int(os.environ["PARENT"]) != os.getpid():
        raise RuntimeError("a finished block was made again")
    return rng.normal(x)

if __name__ == "__main__":
    os.environ["PARENT"] = str(os.getpid())
    draws, seed = {"x": np.arange(100).reshape(2, 50)}, int(sys.argv[3])
    result = bio.simulate(simulator, draws, workers=2, checkpoint=sys.argv[1], random_seed=seed)
    np.save(sys.argv[2], result.predictions["simulator"])
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_io.ConvergenceWarning")
def test_a_run_killed_with_sigkill_ends_with_the_same_numbers(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "script.py", "checkpoint", "runs.npy", str(shifted(1))]
    # The pipes close only when the orphaned workers have exited too.
    options = {"cwd": tmp_path, "capture_output": True, "timeout": 300}
    assert (
        subprocess.run(command, env=os.environ | {"KILL": "1"}, **options).returncode
        == -signal.SIGKILL
    )
    subprocess.run(command, env=os.environ | {"RESUMED": "1"}, check=True, **options)
    expected = outputs(lambda rng, x: rng.normal(x), {"x": np.arange(100).reshape(2, 50)})
    np.testing.assert_array_equal(np.load(tmp_path / "runs.npy"), expected["output"])


@pytest.mark.slow
@pytest.mark.parametrize("form", ["plain", "moments", "vectorized", "a rare event", "one scenario"])
def test_a_change_that_no_digest_can_see_is_caught_by_running_again(tmp_path, form):
    file, folder = tmp_path / "price.txt", tmp_path / "runs"
    third_highest = np.sort(gamma_draws()["rate"], axis=None)[-3]

    def simulator(rng, rate, taxed=True):
        price = float(file.read_text()) if taxed else 1
        return price * (rate >= third_highest if form == "a rare event" else rng.normal(rate))

    options = {
        "moments": {"keep": "moments"},
        "one scenario": {"scenarios": {i: {"taxed": i == 7} for i in range(20)}},
    }.get(form, {})
    function = bio.vectorized(simulator) if form == "vectorized" else simulator
    file.write_text("2")
    expected = outputs(function, checkpoint=folder, **options)
    file.write_text("2.001")
    with pytest.raises(bio.CheckpointError, match="other values of 'simulator'"):
        outputs(function, checkpoint=folder, self_check=False, **options)
    file.write_text("2")
    xr.testing.assert_identical(outputs(function, checkpoint=folder, **options), expected)


def test_an_output_that_never_repeats_does_not_stop_resuming(tmp_path):
    def timed(rng, rate):
        return {"value": rng.normal(rate), "clock": os.urandom(4)[0] + time.perf_counter() % 1}

    first = outputs(timed, checkpoint=tmp_path, self_check=False)
    with pytest.warns(bio.RepeatabilityWarning, match="values of 'clock',"):
        xr.testing.assert_equal(outputs(timed, checkpoint=tmp_path), first)


def with_attribute(value):
    def function():
        return 0

    function.value = value
    return function


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        stats.gamma,
        lambda x: stats.rv_histogram(([1, x], [0, 1, 2])),
        lambda x: np.ma.masked_equal([2, 3], x),
        lambda x: pd.Series([x, 1], ["a", "a"]),
        with_attribute,
    ],
)
def test_the_digest_sees_changes_that_the_runs_do_not_show(tmp_path, make):
    def run(value):
        options = {"constants": {"unused": make(value)}, "checkpoint": tmp_path}
        return outputs(lambda rng, rate, unused: rng.normal(rate), **options)

    expected = run(2)
    np.random.random()  # SciPy's distributions hold this generator
    xr.testing.assert_identical(run(2), expected)
    with pytest.raises(bio.CheckpointError, match="constants"):
        run(3)


#: What made the folders in tests/data, each of which then lost its later blocks.
RELEASED = """
import random
import numpy as np, pymc as pm, bayes_io as bio
from scipy import stats
SERVICE, MARKUP = stats.gamma(2), [3]
def plain(rng, rate, lead):
    return MARKUP[0] * SERVICE.rvs() + lead.rvs(random_state=rng) + random.gauss(rate, 1)
with pm.Model() as model:
    bio.inputs.arrival_rate("rate", counts=20, exposure=10)
    bio.inputs.demand_sizes("sizes", counts=[5, 3, 2, 3, 7])
    draws = bio.sample(draws=150, chains=2, random_seed=1)
    pm.Deterministic("total", pm.Poisson("orders", 9 * model["rate"] * model["sizes"]).sum())
service = draws.posterior["rate"] + 1
CALLS = {
    "plain": (plain, draws, {"constants": {"lead": stats.expon()}}),
    "demand": (bio.simulators.compound_poisson_demand, draws, {"constants": {"horizon": 15}}),
    "queue": (
        bio.simulators.multi_server_queue,
        {"arrival_rate": service - 1, "service_rate": service},
        {"constants": {"customers": 300, "servers": 2}, "keep": "moments"},
    ),
    "named": (["orders", "total"], draws, {"model": model}),
}
def run(name, **more):
    simulator, given, options = CALLS[name]
    return bio.simulate(simulator, given, block_size=300, random_seed=1, **options, **more)
"""


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plain", "demand", "queue", "named"])
def test_released_checkpoints_resume(tmp_path, caplog, name):
    stored = ROOT / "tests" / "data" / "checkpoints-{}.{}".format(*sys.version_info) / name
    if not stored.exists():
        pytest.skip("a checkpoint belongs to one version of Python")
    folder, study = shutil.copytree(stored, tmp_path / name), {"__name__": "study"}
    exec(RELEASED, study)
    with caplog.at_level("INFO", "bayes_io"):
        resumed = study["run"](name, checkpoint=folder)
    assert "150 of 300 draws are done" in caplog.text
    xr.testing.assert_allclose(
        *(groups_of(x)["predictions"] for x in (resumed, study["run"](name)))
    )


#: What made tests/data/studies-*.zip. Each study was cut short by an outage, and the first search's
#: release stored those errors.
RELEASED_STUDIES = """
import os
import numpy as np, bayes_io as bio
draws = {"rate": np.random.default_rng(1).gamma(20, 0.5, size=(2, 60))}
def cost(rng, rate, x=3):
    os.environ["CALLS"] = str(calls := int(os.environ["CALLS"]) + 1)
    if calls > float(os.environ["OUTAGE"]) or x > 9:
        raise OSError("down")
    return (x - 3) ** 2 + rng.normal(rate)
def run(name, **more):
    options = {
        "simulate": {"block_size": 40},
        "emulate": {"budget": 60, "block_size": 8},
        "optimize": {"budget": 240, "over": {"x": (0, 10)}, "goal": "min", "block_size": 8},
    }
    return getattr(bio, name)(cost, draws, random_seed=1, **options[name], **more)
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_io.BayesIOWarning")
@pytest.mark.parametrize(
    ("release", "name", "most_calls"),
    [
        ("3d8678b", "simulate", 240 - 160 + 20),
        ("3d8678b", "emulate", 56 - 40 + 20),
        ("1d24184", "emulate", 56 - 40 + 20),
        ("1d24184", "optimize", 240 - 130 + 20),
    ],
)
def test_released_studies_resume_after_an_outage(tmp_path, monkeypatch, release, name, most_calls):
    stored = ROOT / "tests" / "data" / "studies-{}.{}.zip".format(*sys.version_info)
    if not stored.exists():
        pytest.skip("a checkpoint belongs to one version of Python")
    shutil.unpack_archive(stored, tmp_path)
    monkeypatch.setenv("CALLS", "0")
    monkeypatch.setenv("OUTAGE", "inf")
    exec(RELEASED_STUDIES, study := {"__name__": "study"})
    resumed = study["run"](name, checkpoint=tmp_path / release / name)
    assert int(os.environ["CALLS"]) <= most_calls
    if name == "optimize":
        assert bio.best(resumed)["x"] == pytest.approx(3, abs=1)
        assert (resumed.search["cost"].isnull() == (resumed.search["x"] > 9)).all()
    else:
        group = "real_runs" if name == "emulate" else "predictions"
        runs = groups_of(resumed)[group]
        fresh = groups_of(study["run"](name))[group]
        assert runs["cost"].size == fresh["cost"].size
        np.testing.assert_allclose(
            runs["cost"].values.ravel()[:30], fresh["cost"].values.ravel()[:30]
        )
