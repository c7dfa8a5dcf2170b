"""Every released name, argument and flag is still there. A default of ``...`` is not pinned."""

import inspect
import pkgutil
import re
import subprocess
import sys

import pytest
from helpers import ROOT

LINES = (ROOT / "tests" / "data" / "released-interface.txt").read_text().splitlines()


@pytest.mark.parametrize("line", [x for x in LINES if x.startswith("bayes_io.")])
def test_a_released_call_means_what_it_did(line):
    name, called, arguments = line.partition("(")
    value = pkgutil.resolve_name(name)
    if not called:
        return
    released = inspect.signature(eval(f"lambda {arguments[:-1]}: 0")).parameters
    now = inspect.signature(value).parameters
    for position, old in enumerate(released.values()):
        new = now[old.name]
        assert new.kind == old.kind
        assert old.default in (..., old.empty) or new.default == old.default
        assert old.kind != old.POSITIONAL_OR_KEYWORD or list(now)[position] == old.name
    assert all(now[x].default is not now[x].empty for x in now.keys() - released.keys())


@pytest.mark.parametrize(
    "line", [x for x in LINES if x.startswith("bayes-io")], ids=lambda x: x[9:12]
)
def test_a_released_command_keeps_its_flags(line):
    _, command, *flags = line.split()
    usage = subprocess.check_output(
        [sys.executable, "-m", "bayes_io", command, "--help"], text=True
    )
    assert set(flags) <= set(re.findall(r"--?[a-z][a-z-]*", usage))
