"""The notebooks, run in a real kernel."""

import shutil

import nbformat
import pytest
from nbclient import NotebookClient

from tests.support import ROOT

SIZES = "DROPS, TEST_DROPS, TRIALS ="


@pytest.mark.parametrize("path", sorted(ROOT.glob("experiments/*.ipynb")), ids=lambda p: p.stem)
def test_a_notebook_runs_and_shows_progress_and_a_summary(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "commit it without outputs"
    for cell in notebook.cells:
        if cell.source.startswith(SIZES):
            cell.source = f"{SIZES} 2, 2, 3"
    shutil.copytree(ROOT / "experiments/simulators", tmp_path / "simulators")
    shutil.copytree(ROOT / "experiments/traces", tmp_path / "traces")
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("trials: 100%" in output.get("text", "") for output in outputs)
    assert any("Trials: " in output.get("data", {}).get("text/html", "") for output in outputs)
