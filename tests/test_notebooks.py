"""The case studies are stored with their outputs, which the site shows, and still run."""

import nbformat
import pytest
from helpers import ROOT
from nbclient import NotebookClient

pytestmark = pytest.mark.parametrize(
    "path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem
)


def checked_stderr(notebook):
    """Check that every cell ran in order and that some drew, and return what went to stderr."""
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    outputs = [output for cell in code for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    return "".join(output.text for output in outputs if output.get("name") == "stderr")


def test_stored_with_outputs_and_no_warnings(path):
    assert checked_stderr(nbformat.read(path, as_version=4)) == ""


@pytest.mark.slow
def test_runs(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # so that plots are shown inline
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert "RepeatabilityWarning" not in checked_stderr(notebook)
