"""The notebooks, at small sizes. They share one real kernel, as its imports take longest."""

import re
import shutil
from base64 import b64decode
from xml.etree import ElementTree

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook

import cf_ax
from tests.support import ROOT

pytestmark = pytest.mark.slow

SMALL = {"DROPS": 2, "TEST_DROPS": 2, "TRIALS": 3, "BUDGET": 6, "TRAIN_DROPS": 4, "STEPS": 5}
SMALL |= {"APS": 9, "UES": 12, "SETUPS": 1, "REALIZATIONS": 40, "CALLS": 2}
IN_AX = ROOT / "experiments/6_plain_ax.ipynb"
BOOK = ROOT / "experiments/7_the_books_figures.ipynb"
STUDIES = sorted(set(ROOT.glob("experiments/*.ipynb")) - {IN_AX, BOOK})
PLOTLY = "application/vnd.plotly.v1+json"


@pytest.fixture(scope="module")
def kernel():
    client = NotebookClient(new_notebook(), timeout=600)
    with client.setup_kernel():
        yield client


def outputs_of(path, kernel, folder):
    """From a clean namespace in a folder of its own."""
    cells = nbformat.read(path, as_version=4).cells
    assert not any(cell.get("outputs") for cell in cells), "commit it without outputs"
    for cell in cells:
        if sizes := re.fullmatch(r"([A-Z_, ]+) = [\d, ]+", cell.source):
            cell.source = "\n".join(f"{name} = {SMALL[name]}" for name in sizes[1].split(", "))
    for name in ("simulators", "traces"):
        shutil.copytree(ROOT / "experiments" / name, folder / name)
    start = new_code_cell(f"%reset -f\n__import__('os').chdir({str(folder)!r})")
    kernel.nb = new_notebook(cells=[start, *cells])
    for index, cell in enumerate(kernel.nb.cells):
        kernel.execute_cell(cell, index)
    return [output for cell in kernel.nb.cells for output in cell.get("outputs", ())]


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_progress_and_a_summary(path, kernel, tmp_path):
    outputs = outputs_of(path, kernel, tmp_path)
    assert any(re.search("(trials|scored drops): ", output.get("text", "")) for output in outputs)
    assert any("Trials: " in output.get("data", {}).get("text/html", "") for output in outputs)


def test_the_books_figures_have_its_curves(kernel, tmp_path):
    shown = [output.get("data", {}) for output in outputs_of(BOOK, kernel, tmp_path)]
    figures = [
        {curve["name"]: np.frombuffer(b64decode(curve["x"]["bdata"])) for curve in figure["data"]}
        for figure in (data[PLOTLY] for data in shown if PLOTLY in data)
    ]
    assert list(map(len, figures)) == [5, 5, 5, 4, 5]
    # With so few APs, full power is also the uplink's best for the sum SE.
    assert [len({se.sum() for se in curves.values()}) for curves in figures[2:]] == [5, 4, 5]
    for curves in (figures[1], figures[4]):
        assert curves["Max-min"].min() > curves["Sum SE"].min()
        assert curves["Max-min"].sum() < curves["Sum SE"].sum()


LIVE = """
import time, cf_ax
from tests.support import small

def slowly(allocation):
    time.sleep(0.3)
    return {"total_se": allocation.p_ul_mw.sum(), "min_ue_se": 1 / (1 + allocation.p_ul_mw.sum())}

scenario = small(search={"strategy": "sobol", "objectives": OBJECTIVES}, rivals={})
study = cf_ax.launch(scenario, "run", 6, simulator=slowly)
cf_ax.launch(scenario, "quiet", 2, progress=False);
"""


@pytest.mark.parametrize("objectives", [["total_se", "min_ue_se"], ["total_se"]])
def test_the_front_grows_in_one_picture(kernel, tmp_path, monkeypatch, objectives):
    pictures, process = [], kernel.process_message

    def record(message, *others):
        if svg := message["content"].get("data", {}).get("image/svg+xml"):
            pictures.append(ElementTree.fromstring(svg))
        return process(message, *others)

    monkeypatch.setattr(kernel, "process_message", record)
    cell = f"__import__('sys').path.append({str(ROOT)!r})" + LIVE.replace(
        "OBJECTIVES", repr(objectives)
    )
    nbformat.write(new_notebook(cells=[new_code_cell(cell)]), tmp_path / "live.ipynb")
    outputs = outputs_of(tmp_path / "live.ipynb", kernel, tmp_path)
    assert sum("image/svg+xml" in output.get("data", {}) for output in outputs) == 1
    (first, _), *_, (last, front) = ([len(g) for g in svg.findall("{*}g")[1:]] for svg in pictures)
    total_se = cf_ax.load(tmp_path / "run").trials().total_se
    assert first < last == 6
    assert front == (6 if objectives[1:] else total_se.cummax().nunique())


def test_the_round_in_plain_ax_ends_in_a_report_with_axs_plot(kernel, tmp_path):
    outputs = outputs_of(IN_AX, kernel, tmp_path)
    assert any(PLOTLY in output.get("data", {}) for output in outputs)
    assert any("ParEGO" in output.get("data", {}).get("text/html", "") for output in outputs)
    (report,) = tmp_path.glob("runs/*/report.html")
    assert 'id="plot-extra-1"' in report.read_text()
    assert (cf_ax.load(report.parent).trials().generator == "Manual").sum() == SMALL["TRIALS"] + 2
