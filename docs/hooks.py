"""What the site adds to the manual: the README as its front page, the reference, linked files.

The pages are written to be read in the repository too, so they link to files outside docs/.
"""

import importlib
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
PACKAGES = ["", ".inputs", ".simulators", ".batching", ".forecast"]
_OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)\)")


def reference():
    lines = ["# Reference"]
    for package in (f"bayes_io{name}" for name in PACKAGES):
        module = importlib.import_module(package)
        names = [name for name in module.__all__ if callable(getattr(module, name))]
        lines.append(f"## `{package}`")
        for name in sorted(names, key=lambda name: (name[0].isupper(), name)):
            source = f"{getattr(module, name).__module__}.{name}"
            heading = f"      heading: {package}.{name}\n      toc_label: {name}"
            lines.append(f"::: {source}\n    options:\n{heading}")
    return "\n\n".join(lines)


def on_files(files, config):
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    linked = {
        x for page in files.documentation_pages() for x in _OUTSIDE.findall(page.content_string)
    }
    for path in linked:
        files.append(File.generated(config, f"files/{path}", abs_src_path=str(ROOT / path)))
    for name, text in ("index.md", readme), ("reference.md", reference()):
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown, **_):
    markdown = re.sub(r"^```python notest", "```python", markdown, flags=re.MULTILINE)
    return _OUTSIDE.sub(r"](files/\1)", markdown).replace("<details>", '<details markdown="1">')
