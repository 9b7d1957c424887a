"""The README's examples, the manual's links and keys, and a small version of the paper's study."""

import re
import shlex
import subprocess
import sys

import pandas as pd
import pytest

import cf_ax
from cf_ax.radio.metrics import METRICS
from cf_ax.scenario import spec
from experiments.paper_study.__main__ import main
from tests.support import ROOT, cf_ax_command


def blocks(path, language):
    return re.findall(rf"```{language}\n(.*?)```", path.read_text(), re.DOTALL)


def test_the_readme_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    readme = ROOT / "README.md"
    exec("\n".join(blocks(readme, "python")), {})
    assert len(cf_ax.load("runs/a").trials()) == 30
    assert (tmp_path / "runs/a/report.html").exists()
    (tmp_path / "site.toml").write_text(blocks(readme, "toml")[0])
    lines = [line for block in blocks(readme, "sh") for line in block.splitlines()]
    for line in (line for line in lines if line.startswith("cf-ax")):
        subprocess.run(cf_ax_command(*shlex.split(line, comments=True)[1:]), check=True)
    assert (tmp_path / "fair.mat").exists()


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("[dr]*s/*.md"))], ids=lambda page: page.stem
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_has_every_key_and_metric():
    text = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    tables = spec.NetworkSpec, spec.RadioSpec, spec.EnergySpec, spec.SearchSpec, spec.SimulatorSpec
    names = [*METRICS, *(key for table in tables for key in table.model_fields)]
    assert [name for name in names if f"`{name}`" not in text] == []


@pytest.mark.usefixtures("chromium")
def test_the_small_study_writes_its_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["paper_study", "--small"])
    main()
    text = (tmp_path / "reports/README.md").read_text()
    assert all(f"**{verdict}**" in text for verdict in ("held", "not held", "not testable"))
    for image in re.findall(r"\]\((\S+\.png)\)", text):
        assert (tmp_path / "reports" / image).read_bytes().startswith(b"\x89PNG")
    summary = pd.read_csv(tmp_path / "reports/summary.csv")
    assert len(summary) == 16
    assert summary.hypervolume_share.between(0.01, 1).all()
