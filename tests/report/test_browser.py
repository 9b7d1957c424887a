"""The pages in a real Chromium: on a laptop, on a phone and on paper."""

import json
import re

import numpy as np
import pytest

from cf_ax.files.allocations.exchange import read_allocation
from cf_ax.report.pages.compare_page import write_comparison
from cf_ax.report.wording import measured, number
from cf_ax.study import convergence
from tests.report.support import AP_NAMES, MARKUP, UE_NAMES, Page, output_of

pytestmark = pytest.mark.slow

_POWERS = "() => Array.from(document.getElementById('plot-downlink_power')._fullData[0].z[0])"
_PLACE = """([x, y]) => {
    const plot = document.getElementById('plot-pareto'), box = plot.getBoundingClientRect();
    const {xaxis, yaxis} = plot._fullLayout;
    return [box.x + xaxis._offset + xaxis.l2p(x), box.y + yaxis._offset + yaxis.l2p(y)];
}"""
_CUT = """(selector) => [...document.querySelectorAll(selector)].filter((text) => {
    const box = text.getBoundingClientRect();
    const frame = text.closest('.frame, .card').getBoundingClientRect();
    return box.width && (box.left < frame.left - 1 || box.right > frame.right + 1);
}).map((text) => text.textContent)"""


def _other_trial(page):
    return next(choice["trial"] for choice in page.data["choices"][1:])


def _shown(tab):
    return " ".join(tab.locator("[data-view]:visible").inner_text().split())


@pytest.mark.parametrize("name", ["three noisy", "apart"])
def test_every_plot_is_drawn(visit, pages, name):
    tab = visit(pages(name))
    assert tab.locator(".plot:has(svg.main-svg)").count() == tab.locator(".plot").count() > 0
    assert tab.evaluate("() => document.documentElement.scrollWidth") <= 1366
    assert tab.locator("img, a[href='x']").count() == 0


def test_a_click_on_the_front_changes_all_that_is_said_of_the_trial(visit, runs, pages, tmp_path):
    study, page = runs("plain"), pages("plain")
    tab, trial = visit(page), _other_trial(page)
    record, before = study._run.main.records[trial], tab.evaluate(_POWERS)
    place = tab.evaluate(_PLACE, [record.metrics[name] for name in ("total_se", "min_ue_se")])
    tab.mouse.click(*place, delay=50)
    tab.wait_for_selector(f"body[data-trial='{trial}']")
    label = f"5th percentile of ours: {number(record.metrics['p5_ue_se'])}"
    assert label in tab.locator("#plot-ue_se").text_content()
    with tab.expect_download() as saved:
        tab.locator("#plot-ue_se .modebar-btn").first.dispatch_event("click")
    assert label in saved.value.path().read_text()
    assert f"--trial {trial} " in _shown(tab)
    assert f"dl_focus {record.parameters['dl_focus']:.6g}" in _shown(tab)
    assert tab.evaluate(_POWERS) != before
    assert tab.locator("tr.chosen").get_attribute("data-trial") == str(trial)
    _assert_downloads(tab, study, trial, tmp_path)

    lowest = study.trials()["total_se"].min()
    start = "() => document.getElementById('plot-pareto')._fullLayout.xaxis.range[0]"
    assert tab.evaluate(start) > lowest
    tab.check("#whole input")
    assert tab.evaluate(start) < lowest


def test_back_restores_the_list_the_plots_and_the_csv_together(visit, runs, pages, tmp_path):
    page = pages("link")
    tab, trial = visit(page), _other_trial(page)
    tab.click(f"tr[data-trial='{trial}']")
    tab.wait_for_selector(f"body[data-trial='{trial}']")
    tab.click("nav a[href='#terms']")
    tab.goto("about:blank")
    tab.go_back()
    tab.evaluate("() => drawn.then(() => null)")
    assert tab.input_value("#choice") == str(trial)
    share = tab.evaluate("() => document.getElementById('plot-uplink_share')._fullData[0].z[0][0]")
    assert share == pytest.approx(runs("link").allocation(trial).w_ul[0, 0])
    _assert_downloads(tab, runs("link"), trial, tmp_path)


def test_a_condition_and_a_scheme_show_their_curve_interval_and_command(visit, runs, pages):
    study, page = runs("loads"), pages("loads")
    tab, trial = visit(page), _other_trial(page)
    tab.select_option("#choice", str(trial))
    tab.select_option("#condition", label="9 UEs")
    tab.wait_for_selector(f"body[data-trial='{trial}'][data-condition='2']")
    result = study.test(trial, condition={"ues": 9})
    curve = tab.evaluate("() => document.getElementById('plot-cdf').data[0].x")
    np.testing.assert_allclose(curve[1:], np.sort(result.se_ul + result.se_dl, None), atol=1e-6)
    table = study.table(trial).set_index(["scheme", "network.ues"])
    for scheme, option in (("ours", f"--trial {trial}"), ("fractional", "--rival fractional")):
        row = table.loc[scheme, 9]
        value = measured(row.p5_ue_se, row.p5_ue_se_low, row.p5_ue_se_high)
        assert " ".join(value.split()) in _shown(tab)
        assert f"{option} --condition network.ues=9" in _shown(tab)
        tab.select_option("#choice", "rival:fractional")


def test_links_reach_each_section_no_button_takes_a_tab_and_lines_differ(visit, pages):
    tab, stops = visit(pages("own simulator")), []
    for _ in range(20):
        tab.keyboard.press("Tab")
        stops.append(tab.evaluate("() => document.activeElement.closest('.plot') !== null"))
    assert not any(stops) and tab.locator(".modebar-btn").count() > 20
    links = tab.locator("nav a").evaluate_all("links => links.map((a) => a.hash.slice(1))")
    assert links == tab.locator("section").evaluate_all("all => all.map((s) => s.id)")
    tab.click("nav a[href='#method']")
    assert 0 < tab.locator("#method h2").bounding_box()["y"] < 100
    lines = tab.locator("#plot-cdf .scatterlayer .js-line")
    dashes = lines.evaluate_all("all => all.map((line) => line.style.strokeDasharray)")
    assert len(set(dashes)) == len(dashes) == 4


def test_a4_holds_the_front_and_every_parameter(visit, runs, pages, tmp_path):
    tab = visit(pages("loads"))
    tab.pdf(path=tmp_path / "page.pdf", format="A4")
    text = output_of("pdftotext", "-layout", tmp_path / "page.pdf", "-")
    front = text[text.index("The best trade-offs") : text.index("The method, to paste")]
    trial = runs("loads").pareto().iloc[-1]
    for name in runs("loads")._run.main.space.names:
        assert name in front and f"{trial[name]:.6g}" in front
    # The legend and the rightmost point are what a cut loses.
    assert "Suggested trial" in text[: text.index("Choose a trial")]
    assert "Max-min [knows channel statistics]" in text
    boxes = output_of("pdftotext", "-bbox", tmp_path / "page.pdf", "-")
    assert max(map(float, re.findall(r'xMax="([\d.]+)"', boxes))) < 595 - 30


def test_on_a_phone_a_swipe_scrolls_and_a_table_keeps_its_first_column(visit, pages):
    tab = visit(pages("sleep"), phone=True)
    assert tab.evaluate("() => document.documentElement.scrollWidth") <= 390
    assert tab.evaluate(_CUT, ".legendtext") == []
    plot = tab.locator("#plot-cdf")
    assert min(plot.evaluate("plot => [plot._fullLayout._size.w, plot._fullLayout._size.h]")) > 220
    plot.evaluate("plot => plot.scrollIntoView({block: 'center'})")
    state = "plot => [scrollY, plot._fullLayout.xaxis.range, plot._fullLayout.yaxis.range]"
    (top, *ranges), y = plot.evaluate(state), plot.bounding_box()["y"] + 200
    session = tab.context.new_cdp_session(tab)
    for step in range(8):
        point = {"x": 200 + 3 * step, "y": y - 20 * step}
        kind = "touchMove" if step else "touchStart"
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    tab.wait_for_function(f"() => scrollY > {top + 50}", timeout=20_000)
    assert plot.evaluate(state)[1:] == ranges

    table = tab.locator("#schemes .scroll").first
    left = table.locator("td").first.bounding_box()["x"]
    assert table.evaluate("table => (table.scrollLeft = 1000, table.scrollLeft)") > 100
    assert table.locator("td").first.bounding_box()["x"] == pytest.approx(left, abs=1)


@pytest.mark.parametrize("seeds", [2, 5])
def test_a_comparison_concludes_or_warns_and_a_phone_cuts_no_title(visit, curves, tmp_path, seeds):
    curves = curves[curves["seed"] < seeds]
    write_comparison(curves, convergence.summary(curves), tmp_path / "compare.html")
    tab = visit(Page(tmp_path / "compare.html"), phone=True)
    conclusion = tab.locator("#conclusion").inner_text()
    assert f"ahead on {seeds} of {seeds} seeds" in conclusion and MARKUP in conclusion
    assert ("nehvi is the better" in conclusion) == (seeds == 5)
    assert tab.locator(".warning", has_text="Too few seeds").count() == (seeds == 2)
    assert tab.locator(".plot:has(svg.main-svg)").count() == 8
    assert tab.evaluate(_CUT, "h3, .xtitle, .ytitle, .annotation-text, .legendtext") == []
    assert tab.evaluate("() => document.documentElement.scrollWidth") <= 390


def test_a_papers_figures_have_whole_legible_text_and_room_for_the_plot(visit, pages, drawn):
    tab = visit(pages("no trials"))
    measure = """async (figure) => {
        const plot = document.body.appendChild(document.createElement('div'));
        await Plotly.newPlot(plot, figure.data, figure.layout);
        const frame = plot.querySelector('svg').getBoundingClientRect();
        const legend = plot.querySelector('.legend')?.getBoundingClientRect();
        const texts = [...plot.querySelectorAll('svg text')].filter((text) => text.textContent);
        const boxes = texts.map((text) => text.getBoundingClientRect());
        const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
            && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 2;
        const outside = (box) => box.left < frame.left - 1 || box.right > frame.right + 1
            || box.top < frame.top - 1 || box.bottom > frame.bottom + 1;
        const spoilt = (box, at) => outside(box) || boxes.slice(0, at).some((b) => meet(b, box));
        return {
            points: Math.min(...texts.map((t) => parseFloat(getComputedStyle(t).fontSize))) * 0.75,
            spoilt: texts.filter((_, at) => spoilt(boxes[at], at)).map((text) => text.textContent),
            legend: (legend?.height ?? 0) / frame.height,
        };
    }"""
    chosen = {"loads": ["cdf", "sweep_served", "gain_p5_ue_se"], "plain": ["map", "sensitivity"]}
    for name, key in ((name, key) for name, keys in chosen.items() for key in keys):
        found = tab.evaluate(measure, json.loads(drawn(name, "ieee")[key].to_json()))
        assert found["points"] >= 8 and found["spoilt"] == [] and found["legend"] < 0.27, key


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
    text = _assert_downloads(tab, runs("named"), page.data["choices"][0]["trial"], tmp_path)
    assert "\n'=1+1," in text


def _assert_downloads(tab, study, trial, folder):
    with tab.expect_download() as download:
        tab.click("#download")
    path = folder / download.value.suggested_filename
    download.value.save_as(path)
    read = read_allocation(path, study.network, study._run.main.problem.model.limits)
    for name, values in study.allocation(trial).arrays().items():
        np.testing.assert_array_equal(getattr(read, name), values)
    return path.read_text(encoding="utf-8-sig")
