"""What a notebook shows, in a real IPython kernel."""

import nbformat
import pytest
from nbclient import NotebookClient

pytestmark = pytest.mark.slow

CELLS = {
    "setup": """
import warnings, numpy as np, pymc as pm, pytest, bayes_io as bio
from helpers import RNG, shifted
stuck = {"mu": RNG(0).normal(0, 1, (4, 200)) + 3 * np.arange(4)[:, None]}
def study(draws=stuck):
    return bio.simulate(
        lambda rng, mu, k: {"y": rng.normal(mu + k)},
        draws, scenarios={"a<b": {"k": 0}, "c": {"k": 1}}, replications=8, random_seed=shifted(1),
    )
""",
    "simulate": "result = study()",
    "summary": "bio.summary(result).sort_values('mean').head(1).round(3)",
    "compare": "bio.summary(bio.compare(result, goal='max')).tail(1)",
    "plots": "bio.plot_scenarios(result); bio.plot_predictive(result);",
    "report": "path = bio.report(result, 'report.html', title='<i>Mine</i>'); path",
    "parent": "path.parent",
    "again": "other = study(); bio.summary(other); bio.summary(result);",
    "loaded": "read = bio.load(bio.save(result, 'x.nc')); bio.summary(read); bio.summary(read);",
    "always": """
with warnings.catch_warnings(action="always", category=bio.BayesIOWarning):
    bio.summary(result); bio.summary(result)
""",
    "caught": """
with warnings.catch_warnings(action="error"), pytest.raises(bio.ConvergenceWarning):
    bio.summary(result)
with pytest.warns(bio.ConvergenceWarning):
    bio.summary(result)
with warnings.catch_warnings(record=True) as caught:
    bio.summary(result)
assert bio.ConvergenceWarning in [x.category for x in caught]
""",
    "hidden": """
with warnings.catch_warnings(action="ignore"):
    unseen = study()
bio.summary(unseen); bio.summary(unseen);
""",
    "sample": """
with pm.Model():
    bio.inputs.arrival_rate("mu", counts=np.tile([0, 60], 20), exposure=1)
    draws = bio.sample(draws=200, random_seed=shifted(1))
""",
    "misfit": "misfit = study(draws); bio.summary(misfit); bio.compare(misfit, goal='max');",
}
#: A front end names the cell that it runs, and erases what that cell printed before.
RERUN = "get_ipython().parent_header['metadata']['cellId'] = {!r}\n{}"
CELLS |= {
    "first run": RERUN.format("a", "loaded = bio.load('x.nc'); bio.summary(loaded);"),
    "second run": RERUN.format("a", "bio.summary(loaded); bio.summary(loaded);"),
    "next cell": RERUN.format("b", "bio.summary(loaded);"),
}


@pytest.fixture(scope="module")
def outputs(tmp_path_factory, pytestconfig):
    paths = f"import sys; sys.path[:0] = {list(map(str, pytestconfig.getini('pythonpath')))}"
    cells = list(map(nbformat.v4.new_code_cell, [paths, *CELLS.values()]))
    resources = {"metadata": {"path": tmp_path_factory.mktemp("notebook")}}
    notebook = nbformat.v4.new_notebook(cells=cells)
    NotebookClient(notebook, timeout=600, resources=resources).execute()
    return dict(zip(CELLS, (cell.outputs for cell in notebook.cells[1:]), strict=True))


def test_a_warning_is_printed_once_for_each_result_with_no_source_line(outputs):
    printed = {name: "".join(x.get("text", "") for x in cell) for name, cell in outputs.items()}
    counts = {name: n for name, text in printed.items() if (n := text.count("chains disagree"))}
    once = "simulate", "again", "loaded", "hidden", "first run", "second run"
    assert counts == dict.fromkeys(once, 1) | {"always": 2}
    assert printed["sample"].count("FitWarning") == printed["misfit"].count("FitWarning") == 1
    assert all(line.split(":")[0].isidentifier() for line in printed["simulate"].splitlines())
    assert [x.output_type for x in outputs["summary"]] == ["execute_result"]


def test_tables_and_the_report_are_shown_as_html(outputs):
    summary, choice, report, parent = (
        outputs[name][-1].data for name in ("summary", "compare", "report", "parent")
    )
    assert "y[a&lt;b]" in summary["text/html"]
    assert "95% credible" in summary["text/html"]
    assert "95% Monte Carlo" in choice["text/html"]
    assert report["text/html"].startswith("<iframe sandbox")
    assert "&amp;lt;i&amp;gt;Mine" in report["text/html"]
    assert list(parent) == ["text/plain"]
