"""What the site adds to docs/: the README, notebooks, linked source, docstrings and equations.

The pages are written to be read in the repository too, so their links go by its layout.
"""

import base64
import functools
import importlib
import posixpath
import re
from pathlib import Path

import griffe
import nbformat
from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
PACKAGES = [f"bayes_io{x}" for x in ("", ".inputs", ".simulators", ".batching", ".forecast")]
_UNSEARCHED = "---\nsearch: {exclude: true}\n---\n"


@functools.cache
def public(package):
    """Return where each public function and class of a package is defined."""
    module = importlib.import_module(package)
    names = [name for name in module.__all__ if callable(getattr(module, name))]
    names.sort(key=lambda name: (name[0].isupper(), name))
    return {name: f"{getattr(module, name).__module__}.{name}" for name in names}


def reference(package):
    entries = (
        f"::: {source}\n    options:\n      heading: {name}\n      toc_label: {name}"
        for name, source in public(package).items()
    )
    return "\n\n".join([f"# `{package}`", *entries])


class Docstrings(griffe.Extension):
    """Turn what Markdown lacks in numpydoc, such as See Also, roles and tables, into Markdown."""

    def on_instance(self, *, obj, **_):
        if not obj.docstring:
            return
        text = re.sub(r":(?:func|class):`([\w.]+)`", lambda x: _link(x[1]), obj.docstring.value)
        text = re.sub(r"(?ms)(?<=^See Also\n--------\n).*?(?=\n\n|\Z)", _see_also, text)
        # Parameters that share an entry would all be shown with the first one's type and default.
        text = re.sub(r"(?m)^([\w*]+(?:, [\w*]+)+)\n((?:    .*\n?)+)", _one_each, text)
        obj.docstring.value = re.sub(r"(?ms)^=+  [= ]+\n.*?(?=\n\n|\Z)", _table, text)


def _link(name):
    prefix, _, last = name.removeprefix("bayes_io.").rpartition(".")
    found = [public(x)[last] for x in PACKAGES if x.endswith(prefix) and last in public(x)]
    return f"[`{name}`][{found[0]}]" if found else f"`{name}`"


def _see_also(section):
    entries = [line.partition(" : ") for line in re.sub(r"\n +", " ", section[0]).split("\n")]
    return "\n".join(
        f"- {', '.join(map(_link, names.split(', ')))}{': ' * bool(text)}{text}"
        for names, _, text in entries
    )


def _one_each(entry):
    return "".join(f"{name}\n{entry[2]}" for name in entry[1].split(", "))


def _table(table):
    rows = [re.split(r"  +", line) for line in table[0].split("\n") if not line.startswith("=")]
    rows.insert(1, ["---"] * len(rows[0]))
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def notebook(path):
    """Return a notebook's stored cells and outputs as Markdown, and its figures by file name."""
    parts, figures = [], {}
    for cell in nbformat.read(path, as_version=4).cells:
        parts.append(f"```python\n{cell.source}\n```" if "outputs" in cell else cell.source)
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            if "image/png" in data:
                name = f"{path.stem}-{len(figures) + 1}.png"
                figures[name] = base64.b64decode(data["image/png"])
                parts.append(f"![The figure that the code above draws]({name})")
            else:
                parts.append(f"```text\n{output.get('text', data.get('text/plain')).rstrip()}\n```")
    parts.append(f'<a href="{path.name}" download>Download this notebook</a>')
    return "\n\n".join(parts), figures


def _page(path):
    """Return the page that shows a file of the repository."""
    path = re.sub(r"\.js$", "-js.md", path)
    return re.sub(r"\.(py|ipynb)$", ".md", path).replace("README.md", "index.md")


def on_files(files, config):
    made = {"index.md": (ROOT / "README.md").read_text(encoding="utf-8")}
    made |= {f"reference/{package}.md": reference(package) for package in PACKAGES}
    text = "".join(page.content_string for page in files.documentation_pages())
    for name, kind in set(re.findall(r"\]\((?:\.\./)+([\w/]+)\.(py|js)\)", text)):
        code = (ROOT / f"{name}.{kind}").read_text(encoding="utf-8")
        made[_page(f"{name}.{kind}")] = f"{_UNSEARCHED}# {name}.{kind}\n\n```{kind}\n{code}```"
    for path in ROOT.glob("notebooks/*.ipynb"):
        made[f"notebooks/{path.stem}.md"], figures = notebook(path)
        figures[path.name] = path.read_bytes()
        made |= {f"notebooks/{name}": content for name, content in figures.items()}
    for name, content in made.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, page, **_):
    here = posixpath.dirname(page.file.src_uri)
    is_outside = page.file.src_uri == "index.md" or here == "notebooks"
    in_repository = here if is_outside else posixpath.join("docs", here)

    def relink(link):
        target = posixpath.normpath(posixpath.join(in_repository, link[1]))
        return f"]({posixpath.relpath(_page(target).removeprefix('docs/'), here or '.')}"

    def equation(block):
        return f'<div class="equation">{convert(block[1], display="block")}</div>'

    markdown = re.sub(r"\]\((?!https?:)([^)#\s]+\.\w+)(?=[)#])", relink, markdown)
    markdown = re.sub(r"(?m)^<!-- \[\[\[.*-->\n", "\n", markdown)
    markdown = re.sub(r"(?m)^(```\w+) notest", r"\1", markdown)
    markdown = re.sub(r"(?ms)^```math\n(.*?)\n```", equation, markdown)
    return markdown.replace("<details>", '<details markdown="1">')
