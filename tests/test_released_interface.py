"""Every released name, argument and flag is still there, and the check for that can fail."""

import inspect

import pytest
import released_interface
from released_interface import FILE, breaches, describe

import bayes_io as bio
from bayes_io import cli

RELEASED = FILE.read_text(encoding="utf-8").splitlines()


def test_the_released_interface_still_holds():
    assert breaches(RELEASED, describe()) == []


def test_removing_a_name_fails(monkeypatch):
    monkeypatch.setattr(bio, "__all__", [x for x in bio.__all__ if x != "emulate"])
    assert breaches(RELEASED, describe()) == ["bayes_io.emulate is gone"]
    monkeypatch.delattr("bayes_io.forecast.reading.read_history")
    assert "bayes_io.forecast.reading.read_history is gone" in breaches(RELEASED, describe())


def test_removing_an_argument_fails(monkeypatch):
    signature = inspect.signature(bio.validate)
    kept = [x for x in signature.parameters.values() if x.name != "ci_prob"]
    shorter = signature.replace(parameters=kept)
    monkeypatch.setattr(bio.validate, "__signature__", shorter, raising=False)
    assert breaches(RELEASED, describe()) == ["bayes_io.validate: ci_prob is gone"]


def test_removing_a_flag_fails(monkeypatch):
    parser = cli.build_parser()
    (commands,) = parser._subparsers._group_actions
    design = commands.choices["design"]
    design._remove_action(design._option_string_actions["--draws"])
    monkeypatch.setattr(cli, "build_parser", lambda: parser)
    assert breaches(RELEASED, describe()) == ["bayes-io design: --draws is gone"]


@pytest.mark.parametrize(
    ("now", "problem"),
    [
        ("f(a, b=1, *, c=..., d=None, **options)", None),
        ("f(a=0, b=1, new=0, *, d=None, c=2, newer=0, **renamed)", None),
        ("f(a, b=1, c=..., *args, d=None, **options)", None),
        ("f", "f can no longer be called"),
        ("f(a, b=1, *, c=..., **options)", "f: d is gone"),
        ("f(a, b=1, *, c=..., d=None)", "f: **kwargs is gone"),
        ("f(a, b=2, *, c=..., d=None, **options)", "f: b has another default"),
        ("f(a, new=0, b=1, *, c=..., d=None, **options)", "f: b has moved"),
        ("f(a, *, b=1, c=..., d=None, **options)", "f: b is now keyword-only"),
        ("f(a, /, b=1, *, c=..., d=None, **options)", "f: a is now positional-only"),
        ("f(a, b=1, *, c, d=None, **options)", "f: c is now required"),
        ("f(a, b=1, *, c=..., d=None, new, **options)", "f: new is now required"),
    ],
)
def test_a_call_may_grow_but_not_change(now, problem):
    released = ["f(a, b=1, *, c=..., d=None, **options)"]
    assert breaches(released, [now, "new(x)"]) == ([problem] if problem else [])


@pytest.mark.parametrize(
    ("now", "problem"),
    [
        ("go: [ARGUMENT1] [--keep] [--keep=all] [--keep=new] [--new]", None),
        ("went: ARGUMENT1 [--keep] [--keep=all]", "go is gone"),
        ("go: [--keep] [--keep=all]", "go: ARGUMENT1 is gone"),
        ("go: ARGUMENT1 [--keep] [--keep=new]", "go: --keep=all is gone"),
        ("go: ARGUMENT1 --keep [--keep=all]", "go: --keep is now required"),
        ("go: ARGUMENT1 ARGUMENT2 [--keep] [--keep=all]", "go: ARGUMENT2 is now required"),
    ],
)
def test_a_command_may_grow_but_not_change(now, problem):
    problems = breaches(["bayes-io go: ARGUMENT1 [--keep] [--keep=all]"], [f"bayes-io {now}"])
    assert problems == ([f"bayes-io {problem}"] if problem else [])


def test_the_generator_stores_additions_and_refuses_a_removal(monkeypatch, tmp_path):
    monkeypatch.setattr(released_interface, "FILE", file := tmp_path / "interface.txt")
    file.write_text("bayes_io.load(path)\n")
    released_interface.main()
    assert file.read_text().splitlines() == describe()
    file.write_text("bayes_io.removed(path)\n")
    with pytest.raises(SystemExit, match="removed is gone"):
        released_interface.main()
    assert file.read_text() == "bayes_io.removed(path)\n"
