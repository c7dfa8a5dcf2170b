"""The manual's code runs, its links lead somewhere, and every public function has an example."""

import re

import pytest
from helpers import ROOT

import bayes_io as bio

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings(
    "ignore::bayes_io.BayesIOWarning", "error::bayes_io.RepeatabilityWarning", "ignore:.*fork"
)
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_code_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "manual"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)
    if page.name == "README.md":
        assert capsys.readouterr().out.split() == blocks(page, "text")[0].split()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_public_functions_have_examples_and_are_listed():
    api = (ROOT / "docs" / "api.md").read_text()
    for module in bio, bio.inputs, bio.batching, bio.simulators, bio.forecast:
        for name in module.__all__:
            value = getattr(module, name)
            if callable(value) and not isinstance(value, type):
                assert ">>>" in value.__doc__, name
                assert re.search(rf"\b{name}\b", api), name
