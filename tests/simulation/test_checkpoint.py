import concurrent.futures as cf
import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import gamma_draws

import bayes_io as bio
from bayes_io.results.container import groups_of


def outputs(simulator, draws=None, **options):
    draws = gamma_draws() if draws is None else draws
    return groups_of(
        bio.simulate(simulator, draws, **{"random_seed": 1, "block_size": 20, **options})
    )["predictions"]


def counted(calls, error=None):
    def simulator(rng, rate):
        calls.append(rate)
        if error and len(calls) == 130:
            raise error
        return pd.Series(rng.normal(rate, size=2), pd.Index(["a", "b"], name="shop"))

    return simulator


@pytest.mark.parametrize("keep", ["all", "moments"])
@pytest.mark.parametrize(
    ("error", "seen"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError, bio.SimulationError)]
)
def test_the_same_call_resumes(tmp_path, error, seen, keep):
    calls = []
    simulator = counted(calls, error)
    with pytest.raises(seen):
        outputs(simulator, checkpoint=tmp_path, keep=keep)
    resumed = outputs(simulator, checkpoint=tmp_path, keep=keep, block_size=6)
    assert len(calls) == 130 + 80
    xr.testing.assert_identical(resumed, outputs(counted([]), keep=keep))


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
        (("", ""), {"random_seed": 2}, "seed"),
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
    cut, flipped, pickled, *_ = sorted(tmp_path.glob("block-*"))
    cut.write_bytes(cut.read_bytes()[:300])
    data = bytearray(flipped.read_bytes())
    data[data.index(b"output0") + 200] ^= 1
    flipped.write_bytes(data)
    np.savez(pickled, header=np.array([Trap(tmp_path / "sprung")], dtype=object))
    xr.testing.assert_identical(outputs(simulator, checkpoint=tmp_path), expected)
    assert len(calls) == 200 + 3 * 20
    assert not (tmp_path / "sprung").exists()


def test_a_damaged_manifest_is_an_error(tmp_path):
    (tmp_path / "manifest.json").write_text('{"name": "another program"}')
    with pytest.raises(bio.CheckpointError, match="Give a new folder"):
        outputs(defined(SOURCE), checkpoint=tmp_path)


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
    if x < 5 and "RESUMED" in os.environ:
        raise RuntimeError("a finished run was made again")
    return rng.normal(x)

if __name__ == "__main__":
    os.environ["PARENT"] = str(os.getpid())
    draws = {"x": np.arange(100).reshape(2, 50)}
    result = bio.simulate(simulator, draws, workers=2, checkpoint=sys.argv[1], random_seed=1)
    np.save(sys.argv[2], result.predictions["simulator"])
"""


@pytest.mark.filterwarnings("ignore::bayes_io.ConvergenceWarning")
def test_a_run_killed_with_sigkill_ends_with_the_same_numbers(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "script.py", "checkpoint", "runs.npy"]
    # The pipes close only when the orphaned workers have exited too.
    options = {"cwd": tmp_path, "capture_output": True, "timeout": 300}
    assert (
        subprocess.run(command, env=os.environ | {"KILL": "1"}, **options).returncode
        == -signal.SIGKILL
    )
    subprocess.run(command, env=os.environ | {"RESUMED": "1"}, check=True, **options)
    expected = outputs(lambda rng, x: rng.normal(x), {"x": np.arange(100).reshape(2, 50)})
    np.testing.assert_array_equal(np.load(tmp_path / "runs.npy"), expected["output"])
