"""The comparison on the page and in the figures, against the study's own tables."""

import re
import textwrap
from shutil import copytree

import numpy as np
import pytest

import cf_ax
from cf_ax.files.formats.mathematics import as_unicode
from cf_ax.report.wording import change, measured, number, without_paths
from cf_ax.scenario.code_tables import MOTION_METRICS
from cf_ax.scenario.start import untuned_point
from tests.report.cases import LABEL, LOADS
from tests.report.support import Page

pytestmark = pytest.mark.slow


def _se(result):
    se = np.ravel(result.se_ul + result.se_dl)
    return np.sort(se[~np.isnan(se)])


def _geometric(table, metric):
    return np.exp(np.log(table.set_index("label")[metric]).groupby("label").mean())


def _trace(figure, label):
    return next(t for t in figure.data if t.meta and t.meta["label"] == as_unicode(label))


def test_the_result_is_against_the_strongest_rival_that_knows_no_more(runs, pages):
    means, text = _geometric(runs("loads").table(), "p5_ue_se"), pages("loads").first_screen
    ours = means.pop("Feedback (ours)")
    assert means.idxmax() == "Max-min"
    alike = means.drop("Max-min").idxmax()
    sentence = re.search(r"Feedback \(ours\) (is|may be) .*? conditions\.", text)[0]
    assert f"“{alike}”, the strongest rival that needs no more information" in sentence
    assert f"{number(ours)} against {number(means[alike])} bit/s/Hz" in sentence
    assert f"or {change(ours, means[alike])} (95% interval" in sentence
    assert f"Max-min † {number(means['Max-min'])}" in text


@pytest.mark.parametrize("name", ["loads", "plain", "sleep", "moving", "own drops", "rival fails"])
def test_the_terminal_leads_with_the_pages_warnings_and_sentence(runs, pages, name):
    lines = str(runs(name)).splitlines()
    count = sum(line.startswith("Warning: ") for line in lines)
    opening = " ".join(line.removeprefix("Warning: ") for line in lines[: count + 1])
    assert pages(name).first_screen.startswith(" ".join(without_paths(opening).split()))
    on_80_columns = [part for line in lines[count:] for part in textwrap.wrap(line, 80) or [""]]
    # This label alone makes the table wider than the screen.
    assert len(on_80_columns) <= 23 or name == "loads"


def test_uplink_and_downlink_gains_stand_apart(runs, pages):
    table = runs("loads").table()
    uplink, downlink = (
        re.escape(change(*_geometric(table, name)[["Feedback (ours)", "Max-min"]]))
        for name in ("p5_ue_ul_se", "p5_ue_dl_se")
    )
    assert re.search(rf"{uplink} \[[^]]*\] {downlink} \[", pages("loads").section("schemes"))


def test_tuning_that_lost_says_so(runs, pages):
    knobs = untuned_point(runs("plain")._run.main.problem)
    usual = cf_ax.evaluate(runs("plain").scenario, parameters=knobs).metrics
    gain = change(runs("plain").best().total_se, usual["total_se"])
    values = " ".join(number(usual[name]) for name in ("total_se", "min_ue_se"))
    assert f"Ours, untuned {values} {gain} loss" in pages("plain").first_screen


def test_each_condition_has_every_schemes_cdf_in_a_line_of_its_own(runs, drawn):
    study, figures = runs("loads"), drawn("loads")
    labels = dict(study.table()[["scheme", "label"]].to_numpy())
    for key, ues in zip(["cdf", "cdf_ues_6", "cdf_ues_9"], LOADS, strict=True):
        assert f"{ues} UEs" in figures[key].layout.legend.title.text
        for name, label in labels.items():
            result = study.test(rival=None if name == "ours" else name, condition={"ues": ues})
            np.testing.assert_allclose(_trace(figures[key], label).x[1:], _se(result), atol=1e-6)
    assert _trace(figures["cdf"], "Max-min").name == "Max-min [knows channel statistics]"


def test_drops_of_different_sizes_add_no_padding_to_the_cdf(runs, drawn):
    result = runs("uneven").test()
    assert np.isnan(result.se_ul).any()
    np.testing.assert_allclose(drawn("uneven")["cdf"].data[0].x[1:], _se(result), atol=1e-6)


@pytest.mark.parametrize("metric", ["p5_ue_se", "served"])
def test_a_sweep_draws_the_tables_values_and_intervals(runs, drawn, metric):
    figure = drawn("loads")[f"sweep_{metric}"]
    for label, rows in runs("loads").table().groupby("label"):
        trace = _trace(figure, label)
        assert list(trace.x) == LOADS
        np.testing.assert_allclose(trace.y, rows[metric])
        np.testing.assert_allclose(np.add(trace.y, trace.error_y.array), rows[f"{metric}_high"])
        low = np.subtract(trace.y, trace.error_y.arrayminus)
        np.testing.assert_allclose(low, rows[f"{metric}_low"])


def test_a_share_has_the_users_definition_as_its_title_and_stays_within_one(runs, drawn):
    assert drawn("loads")["sweep_served"].layout.yaxis.title.text == "Share of UEs with SE from 0.5"
    assert runs("loads").table()["served_high"].max() == 1


def test_the_gains_are_those_of_the_study_in_the_figure_and_the_table(runs, drawn, pages):
    gains, text = runs("loads").gains(), pages("loads").section("schemes")
    for row in gains.itertuples():
        assert f"{change(row.ratio, 1)} [{change(row.low, 1)}, {change(row.high, 1)}]" in text
    rows = gains.query("metric == 'p5_ue_se' and scheme == 'equal'")
    trace = _trace(drawn("loads")["gain_p5_ue_se"], LABEL)
    np.testing.assert_allclose(np.add(trace.y, trace.error_y.array), 100 * (rows["high"] - 1))


def test_two_keys_without_order_tuned_apart(runs, drawn, pages):
    table, figures = runs("apart").table().query("scheme == 'ours'"), drawn("apart")
    for end, decoding in (("", "optimal"), ("_decoding_equal", "equal")):
        ours = figures[f"sweep_p5_ue_se{end}"].data[0]
        assert (ours.mode, ours.x) == ("markers", ("rayleigh", "rician"))
        assert list(ours.y) == table[table["radio.decoding"] == decoding]["p5_ue_se"].tolist()
    assert "pareto_fading_rician_decoding_equal" in figures
    for setting in table["setting"]:
        assert setting in pages("apart").section("schemes")


def test_a_certified_result_is_marked_and_no_other(runs, drawn, pages):
    row = runs("apart").table().query("scheme == 'max-min'").iloc[0]
    value = " ".join(measured(row.p5_ue_se, row.p5_ue_se_low, row.p5_ue_se_high).split())
    assert f"Max-min channel statistics yes {value}" in pages("apart").section("schemes")
    assert "certified" in _trace(drawn("apart")["cdf"], "Max-min").name
    assert " yes " not in pages("loads").section("schemes")


@pytest.mark.parametrize(("name", "who"), [("rival fails", "theirs"), ("ours fails", "Ours")])
def test_no_gain_is_claimed_while_a_result_is_missing(pages, name, who):
    page = pages(name)
    assert "no gain is claimed while a result is missing" in page.first_screen
    assert re.search(
        f"{who} has no result.*test drop 1.*no licence in …/rule.py", page.first_screen
    )
    assert "%" not in page.first_screen.replace("95%", "") and "Against “" not in page.text
    assert "Resume the run to test it" not in page.text
    assert "someone" not in page.source


@pytest.mark.parametrize("name", ["uneven", "format 2"])
def test_under_five_drops_there_is_no_interval(pages, name):
    page = pages(name)
    assert "An interval needs 5 drops or more." in page.text
    assert not re.search(r"95% interval [-+\d]|\d \[\d|% \[| ± ", page.text)
    for key in ("pareto", "convergence"):
        for trace in page.data["figures"][key]["data"]:
            assert not trace.get("error_x") and not trace.get("error_y")


def test_a_trial_that_had_only_some_drops_is_marked_and_given_no_gain(runs, pages):
    front, page = runs("uneven").pareto(), pages("uneven")
    partial = front[front["drops"] < 8]
    assert len(partial)
    assert f"estimated from {partial['drops'].iloc[0]} drops" in page.section("front")
    assert not set(partial["trial"]) & {choice["trial"] for choice in page.data["choices"]}


@pytest.mark.parametrize("name", ["plain", "loads", "sleep", "uneven"])
def test_the_star_is_on_the_trial_that_the_page_defines(runs, pages, name):
    study, page = runs(name), pages(name)
    trials = study.trials()
    whole = trials[trials["drops"] == trials["drops"].max()].set_index("trial")
    assert "The best by the first objective, of the trials that have had every" in page.text
    assert f"Trial {whole[study.scenario.search.objectives[0]].idxmax()} ★" in page.text


def test_sleep_has_each_schemes_front_of_coverage_against_power(runs, drawn):
    study, figure = runs("sleep"), drawn("sleep")["power_front"]
    for trace, rival in zip(figure.data, [None, "dice"], strict=False):
        points = study.tuning(rival).trials()[["consumed_power_w", "p5_ue_se"]].to_numpy()
        front = {(x, y) for x, y in points if not any(a <= x and b > y for a, b in points)}
        assert set(zip(trace.x, trace.y, strict=True)) == front
    assert [trace.mode for trace in figure.data] == ["lines+markers"] * 2 + ["markers"]


def test_motion_shows_its_reports_and_handovers_against_speed(runs, drawn, pages):
    table, figures = runs("moving").table().query("scheme == 'ours'"), drawn("moving")
    for name in MOTION_METRICS:
        assert list(figures[f"sweep_{name}"].data[0].y) == table[name].tolist()
    assert figures["gain_p5_ue_se"].layout.xaxis.title.text == "Speed of the UEs (m/s)"
    assert "2 test episodes" in pages("moving").first_screen
    assert "at 0 or 30 m/s" in pages("moving").section("method")


def test_the_map_shows_who_sleeps(runs, drawn):
    network = runs("sleep").access()(runs("sleep").network)
    asleep = next(t for t in drawn("sleep")["sleep_map"].data if "asleep" in t.name)
    np.testing.assert_array_equal(asleep.x, network.ap_positions_m[~network.awake, 0])


def test_another_run_on_the_same_drops_joins_the_cdf(runs, drawn):
    figure = runs("sleep").figures(others=[runs("sleep")])["cdf"]
    (other,) = (t for t in figure.data if t.mode == "lines" and t.name.startswith("sleep (2)"))
    assert other.x == drawn("sleep")["cdf"].data[0].x


def test_searched_values_stand_beside_test_values(runs, drawn):
    study = runs("sleep")
    _, searched, tested = drawn("sleep")["searched_and_test_p5_ue_se"].data
    assert (searched.x[0], tested.x[0]) == (study.best().p5_ue_se, study.test().metrics["p5_ue_se"])
    assert "Equal power" in tested.y


def test_a_discarded_trial_leaves_the_report(runs, pages, tmp_path):
    study = cf_ax.load(copytree(runs("sleep").folder, tmp_path / "run"))
    trial = pages("sleep").data["choices"][0]["trial"]
    study.discard(trial, "a wrong setting")
    page = Page(study.report())
    assert f"Trial {trial}" not in page.text
    assert trial not in [choice["trial"] for choice in page.data["choices"]]
    assert "cdf" in page.data["choices"][0]["figures"]
