from functools import cache

import pytest
from playwright.sync_api import sync_playwright

from cf_ax.api.quiet import quiet
from cf_ax.report.pages.page import write_report
from tests.report.cases import CASES
from tests.report.support import Page


@pytest.fixture(params=[case for case in CASES if case != "other seed"])
def case(request):
    return request.param


@pytest.fixture(scope="session")
def runs(tmp_path_factory):
    """The run of a case, made once."""
    return cache(lambda case: CASES[case](tmp_path_factory.mktemp("runs") / case))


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
    """Opens a page offline, by default at laptop size. Any request or complaint fails the test."""
    context = browser.new_context(offline=True)
    context.set_default_timeout(120_000)  # in ms: a busy machine draws slowly
    tab, complaints = context.new_page(), []
    tab.on("console", lambda message: complaints.append(message.text))
    tab.on("pageerror", lambda error: complaints.append(str(error)))

    def open_page(page, width=1366):
        tab.set_viewport_size({"width": width, "height": 768})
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
