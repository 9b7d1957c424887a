from functools import cache

import pytest
from playwright.sync_api import sync_playwright

from cf_ax.api.quiet import quiet
from cf_ax.report.pages.page import write_report
from tests.report.support import Page, flaky, named, run_of, small


def _own_metric(allocation):
    return {"delay": float(allocation.p_ul_mw.sum())}


_OWN = {"simulator": {"metrics": {"delay": "min"}}, "search": {"objectives": ["delay"]}}
_THREE = ["total_se", "min_ue_se", "transmit_power_mw"]
_CASES = {
    "plain": lambda out: run_of(small({"transmission": "joint"}), out, 14),
    "other seed": lambda out: run_of(small({"transmission": "joint"}), out, 5, seed=1),
    "three noisy": lambda out: run_of(
        small(objectives=_THREE, constraints=["jain >= 0.7"], noise=0.05, confirm=2), out, 9
    ),
    "least power": lambda out: run_of(
        small(objectives=["transmit_power_mw"], constraints=["total_se >= 1"]), out, 8
    ),
    "infeasible": lambda out: run_of(small(constraints=["total_se >= 1000"]), out, 1),
    "monte carlo": lambda out: run_of(
        small({"transmission": "joint", "processing": "l-mmse", "realizations": 20}), out, 1
    ),
    "link": lambda out: run_of("link-shares", out, 6, batch=2),
    "named": lambda out: run_of(named(), out, 8, simulator=flaky),
    "own metric": lambda out: run_of(small().replace(**_OWN), out, 3, simulator=_own_metric),
    "no trials": lambda out: run_of(small().replace(simulator={}), out, 3),
    "emulator": lambda out: run_of(small(objectives=["total_se"]), out, 2, strategy="emulator"),
}


@pytest.fixture(params=[case for case in _CASES if case != "other seed"])
def case(request):
    return request.param


@pytest.fixture(scope="session")
def runs(tmp_path_factory):
    """The run of a case, made once."""
    return cache(lambda case: _CASES[case](tmp_path_factory.mktemp("runs") / case))


@pytest.fixture(scope="session")
def pages(runs, tmp_path_factory):
    """The report of some cases, written once."""

    @cache
    def page(*cases):
        path = tmp_path_factory.mktemp("pages") / "new folder" / "report.html"
        with quiet():
            write_report([runs(case) for case in cases], path)
        return Page(path)

    return page


@pytest.fixture(scope="module")
def browser(chromium):
    flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture
def visit(browser):
    """Opens a page at laptop size, offline. Any request or complaint fails the test."""
    context = browser.new_context(viewport={"width": 1366, "height": 768}, offline=True)
    tab, complaints = context.new_page(), []
    tab.on("console", lambda message: complaints.append(message.text))
    tab.on("pageerror", lambda error: complaints.append(str(error)))

    def open_page(page):
        url = page.path.as_uri()
        tab.on("request", lambda r: r.url == url or complaints.append(r.url[:200]))
        tab.goto(url)
        tab.evaluate("() => drawn.then(() => null)")
        if page.data.get("choices"):
            tab.wait_for_selector("body[data-trial]")
        return tab

    yield open_page
    context.close()
    assert complaints == []
