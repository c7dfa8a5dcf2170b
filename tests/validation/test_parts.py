"""Each part of docs/validation.md runs, at a size too small to mean anything."""

import re

import pytest

from validation import page


@pytest.mark.slow
@pytest.mark.parametrize("name", page.PARTS)
def test_part_gives_full_tables_and_its_figures(name, tmp_path):
    text = page.run_part(name, 2, tmp_path)
    assert re.search(r"\| \d\.\d{3}", text)
    assert not re.search(r"\bnan\b", text)
    assert set(re.findall(r"\(images/(.*?)\)", text)) == {file.name for file in tmp_path.iterdir()}


def test_rerunning_a_part_keeps_the_others_in_order(tmp_path):
    file = tmp_path / "validation.md"
    file.write_text("# Title\n\nA summary.\n\n", encoding="utf-8")
    for name, text in ("batching", "old"), ("nested", "### Kept"), ("batching", "new"):
        page.update(file, name, f"## {page.PARTS[name]}\n\n{text}\n")
    assert file.read_text(encoding="utf-8") == (
        "# Title\n\nA summary.\n\n## Nested simulation\n\n### Kept\n\n## Batching\n\nnew\n"
    )
