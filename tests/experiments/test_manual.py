"""The examples of the README and the manual, and a small version of the paper's study."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import cf_ax
from cf_ax.cli.main import app
from cf_ax.schemes.catalog import POLICIES
from docs import write_keys
from experiments.paper_study.__main__ import main
from tests.support import ROOT, many

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_readme_examples_run():
    first, simulator = blocks("README.md", "python")
    names = {"smaller": many(rivals={"equal": {}})}
    assert cf_ax.load_scenario(re.search(r'launch\("(.*?)"', first)[1]).search.space == "learned"
    exec(first.replace('launch("textbook-learned"', "launch(smaller"), names)
    assert Path("runs/learned/report.html").exists()
    exec(simulator + blocks("docs/simulators.md", "python")[0], names)
    for folder in ("runs/alpha", "runs/simulator"):
        assert list(cf_ax.load(folder).trials().status) == ["completed"] * 10


@pytest.mark.usefixtures("chromium")
def test_the_tutorial_reaches_its_figure(monkeypatch):
    page, names = "docs/tutorial.md", {}
    smaller = blocks(page, "toml")[0].replace("budget = 240", "budget = 18")
    smaller = smaller.replace("drops = 8", "drops = 2").replace("[8, 16, 24]", "[8, 16]")
    smaller = smaller.replace("test_drops = 30", "test_drops = 5\ntrain_drops = 8")
    Path("campus.toml").write_text(smaller + "[parameters]\ntrain_steps = { value = 40 }")
    for line in "".join(blocks(page, "sh")).splitlines():
        monkeypatch.setattr(sys, "argv", shlex.split(line))
        with pytest.raises(SystemExit, match="0"):
            app(prog_name="cf-ax")
    exec("".join(blocks(page, "python")), names)
    gains = names["study"].gains().query("metric == 'p5_ue_se'")
    assert set(gains.drops) == {"test"} and len(gains) == 2 * 2 and gains.ratio.mean() > 1
    assert names["allocation"].p_dl_mw.shape == (3, 2)
    assert Path("table.tex").exists() and list(Path("figures").glob("*.csv"))


def test_the_manuals_own_policy_runs_from_its_file():
    Path("rule.py").write_text(blocks("docs/policies.md", "python")[0])
    Path("own.toml").write_text(blocks("docs/policies.md", "toml")[0])
    scenario = cf_ax.load_scenario("own.toml").replace(network={"aps": 9, "ues": 4})
    assert len(cf_ax.launch(scenario, trials=2, progress=False).pareto()) > 0


def test_the_manuals_first_scenario_and_its_label_are_valid():
    Path("own.toml").write_text(
        blocks("docs/scenarios.md", "toml")[0] + blocks("docs/reports.md", "toml")[0]
    )
    scenario = cf_ax.load_scenario("own.toml").replace(
        network={"aps": 9, "ues": 4, "drops": 1, "test_drops": 1}
    )
    assert "Fair, \N{GREEK SMALL LETTER ALPHA} = 6" in str(
        cf_ax.launch(scenario, trials=1, progress=False)
    )


def test_a_new_policy_takes_one_class_and_one_entry(monkeypatch):
    names = {}
    exec(blocks("docs/architecture.md", "python")[0], names)
    monkeypatch.setitem(POLICIES, "backoff", names["Backoff"])
    study = cf_ax.launch(many(search={"space": "backoff"}), progress=False)
    backoff_db = study.trials().backoff_db[3]
    assert study.policy(3)(study.network).p_ul_mw == pytest.approx(100 / 10 ** (backoff_db / 10))
    assert "backoff_db" in study.report().read_text()
    assert "Uplink back-off" in write_keys.page()


SEARCH = """
import sys
from playwright.sync_api import sync_playwright

with sync_playwright() as playwright:
    tab = playwright.chromium.launch(executable_path=sys.argv[1]).new_page(offline=True)
    tab.goto(sys.argv[2], wait_until="networkidle")
    tab.locator(".md-search__button").click()
    tab.keyboard.type("test_drops")
    tab.get_by_text("How many further drops").first.wait_for()
    tab.wait_for_timeout(500)  # until the hits are those of the whole word
    print(*tab.locator("ol li a").evaluate_all("all => all.map((a) => a.href)"))
"""


def test_the_manuals_search_works_offline_and_finds_a_keys_definition_first(chromium):
    shutil.copytree(ROOT / "docs", "docs")
    shutil.copy(ROOT / "mkdocs.yml", ".")
    subprocess.run([Path(sys.executable).with_name("zensical"), "build"], check=True)
    page = Path("site/index.html").resolve().as_uri()
    # In a process of its own, as this one may be driving the reports' browser.
    hits = subprocess.check_output([sys.executable, "-c", SEARCH, chromium, page], text=True)
    assert re.search(r"keys\.html.*#test_drops$", hits.split()[0]), hits


def test_the_page_of_keys_is_current():
    assert write_keys.PAGE.read_text() == write_keys.page(), "run `make docs`"


@pytest.mark.parametrize("page", ["README.md", "reports/README.md"])
def test_links_outside_the_site_lead_somewhere(page):
    targets = re.findall(r'(?:\]\(|src=")(?!https?:|#)([^)#"]+)', (ROOT / page).read_text())
    assert [
        target for target in targets if not (ROOT / page).parent.joinpath(target).exists()
    ] == []


def test_the_manuals_comparison_runs_from_its_file():
    Path("rule.py").write_text(blocks("docs/policies.md", "python")[0])
    Path("own.toml").write_text(blocks("docs/comparing.md", "toml")[0])
    smaller = {"aps": 6, "side_m": 200, "drops": 1, "test_drops": 1}
    scenario = cf_ax.load_scenario("own.toml").replace(network=smaller, search={"budget": 3})
    names = {"study": cf_ax.launch(scenario, progress=False)}
    names["my_policy"] = lambda network: {"p_ul_mw": 1, "p_dl_mw": 1}
    exec(blocks("docs/comparing.md", "python")[0], names)
    assert len(names["study"].table()) == 3 * 5


@pytest.mark.usefixtures("chromium")
def test_the_small_study_writes_its_report(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["paper_study", "--small", "--seeds", "1", "--workers", "1"])
    main()
    text = (tmp_path / "reports/README.md").read_text()
    assert all(f"**{verdict}**" in text for verdict in ("held", "not held", "not testable"))
    for image in re.findall(r"\]\((\S+\.png)\)", text):
        assert (tmp_path / "reports" / image).read_bytes().startswith(b"\x89PNG")
    summary = pd.read_csv(tmp_path / "reports/summary.csv")
    assert len(summary) == 21 and "| `emulator`, told wrong gains | 2 |" in text
    assert summary.hypervolume_share.between(0.01, 1).all()
