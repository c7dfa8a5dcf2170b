"""Each part of the validation runs, at a size too small to mean anything, and has its page."""

import re

import pytest
from helpers import ROOT

from validation import page

DOCS = ROOT / "docs"


def links(text):
    return re.findall(r"\]\(([^)]+)\)", text)


@pytest.mark.slow
@pytest.mark.parametrize("name", page.PARTS)
def test_part_gives_full_tables_and_its_figures(name, tmp_path):
    text = page.write_part(name, 2, tmp_path).read_text(encoding="utf-8")
    assert re.search(r"\| \d\.\d{3}", text)
    assert not re.search(r"\bnan\b", text)
    figures = {f"../images/{file.name}" for file in (tmp_path / "images").iterdir()}
    assert {link for link in links(text) if link.endswith(".png")} == figures
    assert links(text) == links((DOCS / page.FOLDER / f"{name}.md").read_text(encoding="utf-8"))


def test_each_part_has_a_section_of_findings_that_links_to_its_page():
    sections = (DOCS / "validation.md").read_text(encoding="utf-8").split("\n## ")[1:]
    for (name, heading), section in zip(page.PARTS.items(), sections, strict=True):
        assert section.startswith(f"{heading}\n")
        assert f"{page.FOLDER}/{name}.md" in links(section)
        stored = (DOCS / page.FOLDER / f"{name}.md").read_text(encoding="utf-8")
        assert stored.startswith(page.opening(name))
    assert {file.stem for file in (DOCS / page.FOLDER).iterdir()} == set(page.PARTS)


def test_rerunning_a_part_rewrites_its_page_and_no_other(tmp_path):
    (tmp_path / page.FOLDER).mkdir()
    names = ["validation.md", f"{page.FOLDER}/nested.md", f"{page.FOLDER}/correlated.md"]
    for name in names:
        (tmp_path / name).write_text("old", encoding="utf-8")
    page.write_part("correlated", 2, tmp_path)
    findings, other, rerun = ((tmp_path / name).read_text(encoding="utf-8") for name in names)
    assert findings == other == "old"
    assert rerun.startswith(page.opening("correlated"))
    assert "*2 repetitions unless stated. CPU time: " in rerun
