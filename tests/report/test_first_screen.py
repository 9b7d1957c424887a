"""In a real Chromium: the first screen, and a page that stays true whatever is chosen."""

import re
import shlex

import numpy as np
import pytest
from typer.testing import CliRunner

import cf_ax
from cf_ax.cli.main import app
from tests.report.cases import SHOWN_LABEL
from tests.report.support import output_of
from tests.support import NETWORKS

pytestmark = pytest.mark.slow

_CHOOSE = "([key, condition]) => choose(key, condition)"


def _bottom(tab, selector):
    box = tab.locator(selector).last.bounding_box()
    return box["y"] + box["height"]


def test_one_screen_has_the_sentence_the_front_with_each_rival_and_the_table(visit, pages):
    tab = visit(pages("loads"))
    assert max(_bottom(tab, each) for each in ("#result", "#plot-pareto", "#standing tr")) < 768
    legend = tab.locator("#plot-pareto .legendtext").all_text_contents()
    assert {SHOWN_LABEL, "Tuned fractional rule", "Max-min", "Suggested trial"} <= set(legend)
    text = tab.locator("#result").inner_text() + tab.locator("#overview").inner_text()
    assert SHOWN_LABEL in text and not re.search(r"(?i)hypervolume|nehvi|\.\d{5}", text)
    assert "likely" not in tab.locator("body").inner_text()
    hiding = "all => all.filter((each) => each.scrollHeight > each.clientHeight + 1).length"
    assert tab.locator(".scroll").evaluate_all(hiding) == 0
    assert max(tab.locator(".scroll").evaluate_all("all => all.map((e) => e.clientHeight)")) > 620


def test_warnings_come_first_and_gain_loss_and_doubt_look_different(visit, pages):
    look = "each => [getComputedStyle(each).color, each.querySelector('b').textContent]"
    tab = visit(pages("plain"))
    looks = {
        tuple(tab.locator(f"#standing td.{name}").first.evaluate(look)) for name in ("gain", "loss")
    }
    sure = tab.locator("#result").evaluate("each => getComputedStyle(each).borderLeft")
    tab = visit(pages("moving"))
    looks.add(tuple(tab.locator("#standing td.unsure").first.evaluate(look)))
    assert [len(set(part)) for part in zip(*looks, strict=True)] == [3, 3]
    assert tab.locator("#result.unsure").evaluate("e => getComputedStyle(e).borderLeft") != sure
    assert _bottom(tab, ".warning") <= tab.locator("#result").bounding_box()["y"]
    assert "UEs move at 0 or 30 m/s" in tab.locator("header").inner_text()


def test_every_caption_follows_every_choice(visit, runs, pages):
    study, page = runs("sleep"), pages("sleep")
    tab, suggested, counts = visit(page), page.data["choices"][0]["trial"], set()
    for choice in page.data["choices"]:
        tab.evaluate(_CHOOSE, [choice["key"], 0])
        trial = suggested if choice["trial"] is None else choice["trial"]
        for caption in tab.locator("#choose .card:has(.plot) .caption:visible").all_inner_texts():
            assert re.search(rf"trial {trial}\b", caption)
        assert tab.locator("#plot-sleep_map").is_visible() == (choice["trial"] is not None)
        if choice["trial"] is None:
            continue
        awake = study.access(trial)(study.network).awake
        caption = tab.locator("#caption-sleep_map").inner_text()
        assert f"{awake.sum()} of {awake.size} APs are awake" in caption
        assert re.findall(r"AP\d+", caption) == list(np.array(study.network.ap_names)[~awake])
        drawn = tab.locator("#plot-sleep_map .scatterlayer .trace").first.locator(".point")
        assert drawn.count() == awake.sum()
        assert re.search(rf"APs awake\s+{awake.sum()}", tab.inner_text("[data-view]:visible"))
        counts.add(awake.sum())
    assert len(counts) > 1
    assert "APs awake" in tab.locator("#standing").inner_text()
    assert "APs awake: " in page.traces("power_front", "Equal power [knows gains]")[0]["text"][0]


def test_what_does_not_follow_the_choice_names_its_trial(visit, pages):
    page = pages("loads")
    tab, (suggested, other, *_) = visit(page), page.data["choices"]
    tab.evaluate(_CHOOSE, [other["key"], 0])
    cards = tab.locator("#standing, #sweep .card, #schemes .card").all_inner_texts()
    assert len(cards) > 8 and all(f"Ours is trial {suggested['trial']}" in card for card in cards)


def test_the_list_says_which_drops_and_the_plot_which_points_can_be_chosen(visit, pages):
    tab = visit(pages("untested"))
    options = tab.locator("#choice option").all_inner_texts()
    assert all(option.endswith("on the searched drops") for option in options)
    tab = visit(page := pages("uneven"))
    options = tab.locator("#choice option").all_inner_texts()
    assert all(option.endswith("on the test drops") for option in options)
    (front,) = page.traces("pareto", "Pareto front")
    assert "circle-open" in front["marker"]["symbol"]
    assert "Click a point" not in tab.locator("#caption-pareto").inner_text()


def test_a_click_on_a_rival_chooses_it_and_it_knows_the_same_everywhere(visit, pages):
    page = pages("plain")
    tab, (point,) = visit(page), page.traces("pareto", "Equal power [knows gains]")
    tab.evaluate(
        "point => plotOf('pareto').emit('plotly_click', {points: [point]})",
        {"customdata": point["customdata"][0]},
    )
    tab.wait_for_selector("body[data-trial='rival:equal']")
    assert "Large-scale gains only" in tab.inner_text("[data-view]:visible")
    assert re.search(r"Equal power\s+gains", tab.inner_text("#schemes"))


def test_a_report_on_one_network_prints_at_full_size(visit, pages, tmp_path):
    visit(pages("least power")).pdf(path=tmp_path / "page.pdf", format="A4")
    title = re.search(
        r'yMin="([\d.]+)".*yMax="([\d.]+)">small<',
        output_of("pdftotext", "-bbox", "-l", "1", tmp_path / "page.pdf", "-"),
    )
    assert float(title[2]) - float(title[1]) > 0.75 * 22  # the font's size, in points


def test_a_copied_command_applies_the_chosen_policy(visit, runs, pages, tmp_path):
    study, page = runs("apart"), pages("apart")
    tab, file, out = visit(page), NETWORKS / "ap5_ue5.npz", tmp_path / "out.npz"
    tab.context.grant_permissions(["clipboard-read", "clipboard-write"])
    names = {"RUN": study.folder, "NETWORK_FILE": file, "allocation.npz": out}
    for choice in page.data["choices"][-2:]:
        tab.evaluate(_CHOOSE, [choice["key"], choice["condition"]])
        tab.click(".command button:visible")
        tab.wait_for_selector(".command button:visible:text-is('Copied')")
        program, *words = shlex.split(tab.evaluate("() => navigator.clipboard.readText()"))
        assert program == "cf-ax"
        assert CliRunner().invoke(app, [str(names.get(w, w)) for w in words]).exit_code == 0
        rival = "max-min" if choice["trial"] is None else None
        last = {"fading": "rician", "decoding": "equal"}
        policy = study.policy(choice["trial"], rival=rival, condition=last)
        expected = policy(cf_ax.drops(str(file))[0]).p_ul_mw
        np.testing.assert_allclose(np.load(out)["p_ul_mw"], expected, rtol=1e-6)
