"""The manual is complete, its links lead somewhere, and its check for stale output can fail.

``make docs`` runs the examples and compares their output, on the newer stack.
"""

import inspect
import re
import sys

import matplotlib.pyplot as plt
import pytest
from helpers import ROOT

import bayes_io as bio
from docs import examples

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("**/*.md"))]
SMALL_PAGE = """\
```python
import matplotlib.pyplot as plt
print("The mean is", 94.8)
plt.plot([0, 1, 2, 3], [0, 1, 4, 9])
plt.xlabel("day")
```
<!-- [[[cog run("curve", "A curve") ]]] -->
<!-- [[[end]]] -->
"""


def name(page):
    return page.relative_to(ROOT).as_posix()


def read(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.skipif(sys.version_info >= (3, 12), reason="`make docs` runs them on this stack")
@pytest.mark.parametrize("page", examples.pages(), ids=name)
def test_code_runs(page):
    examples.Page(page).process()  # the older stack may print other text


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", read(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_no_python_is_left_unrun(page):
    assert "```python\n" not in read(page).rpartition("[[[cog run(")[2]


def test_every_guide_shows_output_and_is_listed():
    for page in DOCS / "tutorial.md", *DOCS.glob("how-to/*.md"):
        if page.name != "index.md":
            assert "]]] -->\n\n```text\n" in read(page), page.name
            assert f"{page.name})" in read(DOCS / "how-to" / "index.md"), page.name


def test_every_image_is_shown():
    text = "".join(map(read, PAGES))
    assert [x.name for x in DOCS.glob("images/*.png") if f"images/{x.name})" not in text] == []


def test_public_functions_have_examples_and_are_listed():
    api = read(DOCS / "reference" / "index.md")
    for module in bio, bio.inputs, bio.batching, bio.simulators, bio.forecast:
        for function in module.__all__:
            value = getattr(module, function)
            if callable(value) and not isinstance(value, type):
                assert ">>>" in value.__doc__, function
                assert re.search(rf"\b{function}\b", api), function


def test_every_warning_class_is_listed():
    classes = inspect.getmembers(bio.exceptions, inspect.isclass)
    listed = re.findall(r"(?m)^## (\w+Warning)$", read(DOCS / "reference" / "warnings.md"))
    assert sorted(listed) == [x for x, kind in classes if issubclass(kind, bio.BayesIOWarning)]


@pytest.mark.parametrize(
    ("stored", "fresh", "same"),
    [
        ("mean  94.8", "mean 94.9", True),
        ("0.99 to 1,200", "1.003 to 1,201", True),
        ("9%", "10%", True),
        ("51.3030", "51.3333", True),
        ("94.8", "95.8", False),
        ("94.8", "-94.8", False),
        ("choose 4 clerks", "choose 5 clerks", False),
        ("mean 94.8", "median 94.8", False),
        ("94.8", "94.8 1.0", False),
        ("94.8", "nan", False),
    ],
)
def test_only_last_digits_may_differ(stored, fresh, same):
    assert examples.agree(stored, fresh) == same


@pytest.fixture
def stale_after(tmp_path):
    """Store a small page's output, and return a function that edits the page and checks it."""
    plt.close("all")
    (page := tmp_path / "page.md").write_text(SMALL_PAGE)
    examples.Page(page, tmp_path, write=True).process()

    def check(old="", new=""):
        page.write_text(edited := read(page).replace(old, new, 1))
        stale = examples.Page(page, tmp_path).process()
        assert read(page) == edited
        return "\n".join(stale)

    return check


def test_fresh_output_passes_in_another_font(stale_after):
    with plt.rc_context({"font.family": "serif", "font.size": 14}):
        assert stale_after("94.8)", "94.9)") == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("94.8)", "97.8)", "+The mean is 97.8"),
        ("1, 4, 9", "1, 6, 9", "curve.png is stale"),
        ('"day"', '"week"', "curve.png is stale"),
        ('"curve"', '"other"', "other.png is missing"),
    ],
)
def test_stale_output_fails(stale_after, old, new, problem):
    assert problem in stale_after(old, new)


@pytest.mark.parametrize(
    "code",
    ["print('new')", "1 / 0", "import warnings, bayes_io; warnings.warn('', bayes_io.FitWarning)"],
)
def test_the_command_fails_on_new_output_an_error_or_a_warning(code, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"```python\n{code}\n```\n<!-- [[[cog run() ]]] -->\n<!-- [[[end]]] -->\n")
    assert examples.main(["--check", str(page)])
