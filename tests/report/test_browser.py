import numpy as np
import pytest

from cf_ax.files.allocations.exchange import read_allocation
from tests.report.support import AP_NAMES, MARKUP, UE_NAMES

_POWERS = "() => Array.from(document.getElementById('plot-downlink_power')._fullData[0].z[0])"


@pytest.mark.parametrize(
    "name", ["plain", "three noisy", "infeasible", "no trials", "emulator", "own drops", "steered"]
)
def test_every_plot_is_drawn(visit, pages, name):
    page = pages(name)
    tab = visit(page)
    assert tab.locator(".plot:has(svg.main-svg)").count() == len(page.data["figures"])
    assert tab.evaluate("() => document.documentElement.scrollWidth") <= 1366
    answers = tab.locator("#answers").bounding_box()
    assert answers["y"] + answers["height"] < 768 / 2
    assert tab.locator("img, a[href='x']").count() == 0


def test_the_cdf_and_the_gain_are_on_the_first_screen(visit, pages):
    tab = visit(pages("many"))
    plot = tab.locator("#plot-cdf").bounding_box()
    assert plot["y"] + plot["height"] < 768
    assert "95%-likely SE" in tab.locator("#plot-cdf").text_content()


@pytest.mark.parametrize("name", ["own policy", "link"])
def test_a_phone_needs_no_sideways_scrolling_and_keeps_room_for_the_plot(visit, pages, name):
    tab = visit(pages(name), width=390)
    assert tab.evaluate("() => document.documentElement.scrollWidth") <= 390
    size = tab.locator(".plot").first.evaluate("plot => plot._fullLayout._size")
    assert min(size["w"], size["h"]) > 220


def test_a_click_on_the_front_changes_the_allocation(visit, runs, pages):
    page = pages("link")
    tab = visit(page)
    (front,) = page.traces("pareto", "Pareto front")
    at, trial = next(
        pair for pair in enumerate(front["customdata"]) if pair[1] != page.data["suggested"]
    )
    position = """([x, y]) => {
        const plot = document.getElementById('plot-pareto'), box = plot.getBoundingClientRect();
        const {xaxis, yaxis} = plot._fullLayout;
        return [box.x + xaxis._offset + xaxis.l2p(x), box.y + yaxis._offset + yaxis.l2p(y)];
    }"""
    tab.mouse.click(*tab.evaluate(position, [front["x"][at], front["y"][at]]), delay=50)
    tab.wait_for_selector(f"body[data-trial='{trial}']")
    share = tab.evaluate("() => document.getElementById('plot-uplink_share')._fullData[0].z[0][0]")
    assert share == pytest.approx(runs("link").allocation(trial).w_ul[0, 0])
    assert tab.locator("tr.chosen").get_attribute("data-trial") == str(trial)


def test_a_row_changes_the_powers_and_the_download_reads_back(visit, runs, pages, tmp_path):
    run, page = runs("three noisy"), pages("three noisy")
    tab = visit(page)
    before = tab.evaluate(_POWERS)
    trial = next(c["trial"] for c in page.data["choices"] if c["trial"] != page.data["suggested"])
    tab.click(f"tr[data-trial='{trial}']")
    tab.wait_for_selector(f"body[data-trial='{trial}']")
    assert tab.evaluate(_POWERS) != before
    _assert_downloads(tab, run, trial, tmp_path)


def test_users_text_stays_text(visit, runs, pages, tmp_path):
    page = pages("named")
    tab = visit(page)
    assert tab.locator("h1").inner_text() == MARKUP
    ticks = tab.locator("#plot-downlink_power :is(.xtick, .ytick) text").all_text_contents()
    assert sorted(ticks) == sorted(AP_NAMES + UE_NAMES)
    tab.evaluate("() => Plotly.Fx.hover('plot-map', [{curveNumber: 1, pointNumber: 1}])")
    assert MARKUP in tab.locator("#plot-map .hovertext").text_content()
    assert tab.locator("img, a[href='x']").count() == 0
    assert tab.evaluate("() => window.ran") is None
    text = _assert_downloads(tab, runs("named"), page.data["suggested"], tmp_path)
    assert "\n'=1+1," in text


def test_the_view_widens_to_every_trial(visit, runs, pages):
    tab = visit(pages("plain"))
    lowest = min(record.metrics["total_se"] for record in runs("plain").ended)
    start = "() => document.getElementById('plot-pareto')._fullLayout.xaxis.range[0]"
    assert tab.evaluate(start) > lowest
    tab.check("#whole input")
    assert tab.evaluate(start) < lowest


def _assert_downloads(tab, run, trial, folder):
    with tab.expect_download() as download:
        tab.click("#download")
    path = folder / download.value.suggested_filename
    download.value.save_as(path)
    read = read_allocation(path, run.problem.network, run.problem.limits)
    for name, values in run.allocation(trial).arrays().items():
        np.testing.assert_array_equal(getattr(read, name), values)
    return path.read_text(encoding="utf-8-sig")
