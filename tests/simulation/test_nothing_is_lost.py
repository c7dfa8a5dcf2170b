"""Full disks, refused calls, reserved names, missing main guards, and seeds that are reset."""

import os
import random
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import RNG, gamma_draws, shifted
from python_calamine import CalamineWorkbook

import bayes_io as bio
from bayes_io.simulation.parallel import executors
from bayes_io.tables.writing import write_table


def level(rng, rate):
    return rng.normal(rate)


def python(script, folder):
    (folder / "study.py").write_text(script)
    options = {"cwd": folder, "capture_output": True, "text": True, "timeout": 200}
    return subprocess.run([sys.executable, "study.py"], check=False, **options)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="It needs a limit on the size of files.")
def test_a_full_disk_raises_and_leaves_the_result_and_the_earlier_file(tmp_path):
    (tmp_path / "result.nc").write_text("earlier")
    done = python(
        "import errno, gc, resource, numpy as np, bayes_io as bio\n"
        "result = bio.simulate(lambda rng, a: rng.normal(a, 1, 20), {'a': np.zeros((2, 500))})\n"
        "limits = resource.getrlimit(resource.RLIMIT_FSIZE)\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))\n"
        "try:\n    bio.save(result, 'result.nc')\n"
        "except OSError as error:\n    print(error.errno == errno.EFBIG)\n"
        "gc.collect()\nresource.setrlimit(resource.RLIMIT_FSIZE, limits)\n"
        "print(bio.load(bio.save(result, 'again.nc')).predictions.equals(result.predictions))\n",
        tmp_path,
    )
    assert (done.returncode, done.stdout.split()) == (0, ["True", "True"]), done.stderr
    assert (tmp_path / "result.nc").read_text() == "earlier"
    assert sorted(x.name for x in tmp_path.iterdir()) == ["again.nc", "result.nc", "study.py"]


@pytest.mark.slow
def test_a_missing_main_guard_gives_its_error_with_a_large_job(tmp_path):
    done = python(
        "import multiprocessing, numpy as np, bayes_io as bio\n"
        "multiprocessing.set_start_method('spawn', force=True)\n"
        "large = {'b': np.zeros(200_000)}\n"
        "bio.simulate(lambda rng, a, b: a, {'a': np.ones((2, 9))}, constants=large, workers=2)\n",
        tmp_path,
    )
    assert "A worker process died" in done.stderr


def test_a_pool_on_windows_has_at_most_61_workers(monkeypatch):
    def pool(workers, *_):
        raise LookupError(workers)

    monkeypatch.setattr(executors.cf, "ProcessPoolExecutor", pool)
    monkeypatch.setattr(executors, "sys", type("Windows", (), {"platform": "win32"}))
    with pytest.raises(LookupError, match=r"^61$"):
        bio.simulate(level, gamma_draws(500), workers=100)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_io.EmulatorWarning")
def test_a_refused_call_leaves_an_emulators_checkpoint_as_it_was(tmp_path):
    def files():
        return {x: x.read_bytes() for x in tmp_path.rglob("*") if x.is_file()}

    options = {"budget": 40, "random_seed": shifted(1), "checkpoint": tmp_path}
    bio.emulate(level, gamma_draws(1000), **options)
    before = files()
    for draws, more in (gamma_draws(50), {}), (gamma_draws(50), {"budget": 60}):
        with pytest.raises(bio.CheckpointError):
            bio.emulate(level, draws, **options | more)
        assert files() == before


@pytest.mark.parametrize("name", ["of_draw", "real_run", "emulator_member"])
def test_a_name_that_an_emulated_result_needs_is_refused_at_the_first_run(name):
    calls = []

    def named(rng, rate):
        calls.append(rate)
        return {name: rng.normal(rate)}

    with pytest.raises(ValueError, match="is taken"):
        bio.emulate(named, gamma_draws(200), budget=40)
    assert len(calls) == 1
    assert name in bio.simulate(named, gamma_draws()).predictions


def test_names_come_back_from_a_workbook_as_they_went_in(tmp_path):
    pieces = ["_x0041_", "_x005F_", "_", "x000D", "\r", "\n", "\x01", "é", "=", "a"]
    names = ["a" + "".join(row) + "a" for row in RNG(0).choice(pieces, (200, 4))]
    write_table(pd.DataFrame({"item": names}), tmp_path / "out.xlsx", "stock")
    rows = CalamineWorkbook.from_path(str(tmp_path / "out.xlsx")).get_sheet_by_index(0).to_python()
    assert [row[0] for row in rows[1:]] == names


@pytest.mark.parametrize("library", [random, np.random])
def test_a_fixed_seed_is_found_beside_other_noise_and_a_seed_from_rng_is_fine(library):
    def shift(rng, rate, fixed):
        library.seed(1234567 if fixed else int(rng.integers(2**32)))
        return sum(library.random() for _ in range(int(rng.poisson(rate * 60)))) + rng.normal()

    options = {"draws": gamma_draws(10), "random_seed": shifted(1)}
    with pytest.warns(bio.RepeatabilityWarning, match="to the same seed"):
        bio.simulate(shift, constants={"fixed": True}, **options)
    result = bio.simulate(shift, scenarios={x: {"fixed": False} for x in "ab"}, **options)
    assert "warnings" not in result.predictions.attrs
