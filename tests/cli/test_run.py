import errno
import subprocess
import sys

import pytest
from helpers import ROOT, shifted

import bayes_io as bio
from bayes_io.cli import main

SEED = str(shifted(1))
DEMAND = str(ROOT / "models" / "sporadic_demand.py")
STUDY = """
import pymc as pm
def build_model():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), 1, observed=None)
    return model
simulator = "y"
"""


@pytest.mark.slow
def test_run_prints_estimates_beside_the_closed_forms_and_saves(tmp_path, capsys):
    files = ["-o", str(tmp_path / "r.nc"), "--report", str(tmp_path / "run.html")]
    assert main(["run", DEMAND, "--seed", SEED, *files]) == 0
    printed = capsys.readouterr().out
    mean = bio.load(tmp_path / "r.nc").predictions["demand"].mean().item()
    for text in (
        "95.333",
        "380.667",
        "558.598",
        f"{mean:.3f}",
        "Monte Carlo",
        "credible",
        "prediction",
    ):
        assert text in printed
    assert main(["report", str(tmp_path / "r.nc")]) == 0
    for page in "run.html", "r.html":
        assert "demand" in (tmp_path / page).read_text()


def test_closed_forms_follow_a_changed_constant(capsys):
    assert main(["run", DEMAND, "--set", "horizon=5", "--seed", SEED]) == 0
    assert "126.889" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    "file",
    [x for x in sorted((ROOT / "models").glob("*.py")) if not x.with_suffix(".js").exists()],
    ids=lambda file: file.stem,
)
def test_every_study_runs(file, capsys):
    assert main(["run", str(file), "--draws", "25", "--seed", SEED]) == 0
    assert "Monte Carlo" in capsys.readouterr().out


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_study_may_name_a_variable_and_warnings_become_one_note(tmp_path, capsys, encoding):
    (tmp_path / "queue.py").write_text(STUDY, encoding, newline="\r\n")
    assert main(["run", str(tmp_path / "queue.py"), "--replications", "1", "--seed", SEED]) == 0
    assert capsys.readouterr().err.count("One replication") == 1


@pytest.mark.parametrize(
    ("source", "arguments", "message"),
    [
        ("x = 1", [], "does not define 'build_model', 'simulator'"),
        ("\n1 / 0", [], "study.py, line 2: ZeroDivisionError"),
        ("def f(:", [], "SyntaxError"),
        (STUDY.replace("return model", "pass"), [], "must return the PyMC model"),
        (STUDY + "def simulator(rng, mu): return {}[0]", [], "KeyError"),
        (STUDY, ["--set", "horizon"], "NAME=VALUE"),
        ("1 / 0", ["-o", "no/such/folder.nc"], "folder does not exist"),
        ("1 / 0", ["-o", "study.py"], "different files"),
    ],
)
def test_errors_are_messages(tmp_path, monkeypatch, capsys, source, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.py").write_text(source)
    assert main(["run", "study.py", *arguments]) == 1
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_help_imports_nothing_heavy_and_stats_needs_no_labels():
    code = (
        "import importlib, pkgutil, sys, bayes_io.cli, bayes_io.stats as stats\n"
        "bayes_io.cli.build_parser()\n"
        "print({'pymc', 'arviz', 'xarray', 'numba', 'pandas', 'scipy'} & set(sys.modules))\n"
        "for m in pkgutil.iter_modules(stats.__path__):\n"
        "    importlib.import_module(f'bayes_io.stats.{m.name}')\n"
        "print({'pymc', 'xarray'} & set(sys.modules))\n"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.split() == ["set()", "set()"], done.stderr


@pytest.mark.slow
def test_a_budget_makes_few_runs_and_says_so(tmp_path, capsys):
    assert (
        main(["run", DEMAND, "--budget", "100", "--seed", SEED, "-o", str(tmp_path / "a.nc")]) == 0
    )
    assert "emulated from 96 real runs" in capsys.readouterr().out
    assert main(["report", str(tmp_path / "a.nc")]) == 0
    assert main(["run", DEMAND, "--budget", "100", "--keep", "moments"]) == 1
    assert "Leave out keep" in capsys.readouterr().err


def test_the_answer_is_printed_when_the_result_cannot_be_saved(tmp_path, monkeypatch, capsys):
    def fill_the_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(type(tmp_path), "write_bytes", fill_the_disk)
    study, output = ROOT / "models" / "sporadic_demand.py", tmp_path / "result.nc"
    assert (
        main(["run", str(study), "--draws", "50", "--seed", str(shifted(1)), "-o", str(output)])
        == 1
    )
    printed = capsys.readouterr()
    assert "Monte Carlo" in printed.out
    assert f"No space left on device: '{output}'" in printed.err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("flags", [["--goal", "demnd=min"], ["--baseline", "demnd"]])
def test_a_reports_unknown_name_is_refused_before_the_study(flags, tmp_path, capsys):
    assert main(["run", DEMAND, "--report", str(tmp_path / "r.html"), *flags]) == 1
    printed = capsys.readouterr()
    assert ("'demnd'" in printed.err, printed.out) == (True, "")
