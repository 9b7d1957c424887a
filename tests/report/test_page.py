from dataclasses import replace

import numpy as np
import pytest

import cf_ax
from cf_ax.errors import InputError
from cf_ax.radio.power_rules import heuristics
from cf_ax.report import yardsticks
from cf_ax.report.digest import Digest
from cf_ax.report.pages import choices, model_checks
from cf_ax.report.pages.model_checks import predictions_section
from cf_ax.report.pages.outlook import outlook
from cf_ax.report.pages.page import figures, write_report
from cf_ax.report.pages.provenance import warnings
from cf_ax.storage.run import Run
from cf_ax.study import gains, results
from tests.report.support import MARKUP, Page, run_of, small
from tests.support import NETWORKS


def test_the_headline_is_the_gain_over_the_best_rule_even_if_it_is_a_loss(runs, pages):
    run, page = runs("plain"), pages("plain")
    model = run.problem.model
    best = max(model.evaluate(rule).metrics["total_se"] for rule in heuristics(model).values())
    ours = run.records[page.data["suggested"]].metrics["total_se"]
    assert f"field's rules? \N{MINUS SIGN}{1 - ours / best:.0%} total SE" in page.text
    assert f"the best rule at this, gives {best:.2f}" in page.text
    assert "of the best known front's hypervolume" in page.text
    assert "optimal" not in page.text.lower()


def test_closeness_is_the_share_of_the_best_known_hypervolume(runs, pages):
    run, page = runs("plain"), pages("plain")
    reached = page.traces("convergence", "This run")[0]["y"][-1]
    best = page.traces("convergence", "Best known")[0]["y"][-1]
    assert reached == pytest.approx(run.problem.goals.hypervolume([r.metrics for r in run.ended]))
    assert f" {reached / best:.0%} of the best known" in page.text


def test_the_suggestion_is_no_worse_than_the_best_rule_if_any_point_is(runs):
    run = runs("plain")
    rules, pick = gains.rule_results(run, test=False).values(), results.front(run)[0]
    rule = max((rule.metrics for rule in rules), key=lambda metrics: metrics["total_se"])

    def scaled(total, weakest):
        factors = {"total_se": total, "min_ue_se": weakest}
        return replace(pick, metrics={m: factor * rule[m] for m, factor in factors.items()})

    front = [scaled(1.1, 0.99), scaled(1.05, 1.01), scaled(1.01, 2.0), scaled(0.9, 9.0)]
    assert gains.suggested(run, front) is front[1]
    assert gains.suggested(run, [front[0], front[3]]) is front[3]


def test_the_pareto_plot_has_every_layer(runs, pages):
    run, page = runs("plain"), pages("plain")
    front = results.front(run)
    assert len(page.traces("pareto", "Trials")) == len(run.completed)
    assert len(page.traces("pareto", "Pareto Frontier")) == 1  # Ax's own line
    assert page.traces("pareto", "Pareto front")[0]["x"] == [p.metrics["total_se"] for p in front]
    for name in ("Equal power", "3GPP open loop", "Best known by solver", "Suggested trial"):
        assert len(page.traces("pareto", name)) == 1
    layout = page.data["figures"]["pareto"]["layout"]
    assert layout["xaxis"]["title"]["text"] == "Total SE (bit/s/Hz)"
    assert [shape["name"] for shape in layout["shapes"]] == ["Threshold (0, 0)"] * 2


def test_a_noisy_front_is_the_posterior_one_on_each_pair_of_axes(runs, pages):
    page, front = pages("three noisy"), results.front(runs("three noisy"))
    assert sum(key.startswith("pareto") for key in page.data["figures"]) == 3
    (drawn,) = page.traces("pareto_total_se_transmit_power_mw", "Pareto front")
    assert drawn["y"] == [pick.metrics["transmit_power_mw"] for pick in front]
    assert drawn["error_x"]["array"] == [1.96 * pick.stderr["total_se"] for pick in front]
    assert not page.traces("pareto", "Pareto Frontier")
    assert "confirmed" in page.text


def test_a_minimised_objective_falls_and_keeps_its_constraint(runs, pages):
    run, page = runs("least power"), pages("least power")
    feasible = [r.metrics for r in run.ended if r.metrics["total_se"] >= 1]
    curve = page.traces("convergence", "This run")[0]["y"]
    assert curve[-1] == min(metrics["transmit_power_mw"] for metrics in feasible)
    assert len(page.traces("pareto", "Breaks a constraint")) == len(run.ended) - len(feasible) > 0


def test_the_model_section_names_knobs_in_radio_terms(runs, pages):
    page = pages("plain")
    bars = page.traces("sensitivity", "Total SE")[0]
    assert {y.replace("<br>", " ") for y in bars["y"]} == {
        knob.label for knob in runs("plain").space.knobs
    }
    assert "cross_validation_min_ue_se" in page.data["figures"]
    assert "Ax's default" in page.text


def test_sensitivity_finds_the_one_parameter_that_matters_among_every_kind(pages):
    bars = pages("own drops").traces("sensitivity", "Mean UE SE")[0]
    shares = dict(zip(bars["y"], bars["x"], strict=True))
    assert shares == pytest.approx({"step": 1, "rounds": 0, "scheme": 0}, abs=0.1)


def test_a_model_that_will_not_fit_costs_only_its_section(runs, monkeypatch):
    def fail(*arguments, **options):
        raise RuntimeError("not positive definite")

    monkeypatch.setattr(model_checks, "sensitivity_figure", fail)
    section = model_checks.diagnostics_section(Digest([runs("plain")]))
    assert not section.panels
    assert "not positive definite" in section.paragraphs[0]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("plain", "Certified max-min"),
        ("plain", "cone bisection"),
        ("infeasible", "No trial meets total_se >= 1000."),
        ("infeasible", "needs 14 completed trials, and the run has 1"),
        ("no trials", "No trial has completed."),
        ("monte carlo", "through the Monte Carlo simulator"),
        ("monte carlo", "certified only for the built-in closed form"),
        ("named", "Your simulator scored them."),
        ("own metric", "No gain is shown: your simulator has not scored any"),
        ("own drops", "No gain is shown: without a network"),
        ("own simulator", "The suggested trial is itself one of the field's rules"),
        ("own simulator", "The fractional rule is not tuned here"),
        ("own policy", "The rules keep the scenario's own network.tau_p."),
        ("own policy", f"values = even, {MARKUP}, odd"),
        ("pilots", "The solvers need one network with the same settings"),
        ("untested", "Set network.test_drops"),
        ("steered", "7 trials, 1 discarded, 1 added by you"),
        ("steered", f"2 discarded cable loose {MARKUP}"),
        ("warm", "3 trials, 2 added by you"),
        ("warm", "Only 3 of the 7 planned trials have ended. The search has a time budget"),
        ("stalled", "Only 4 of the 20 planned trials have ended: the hypervolume has stalled"),
        ("stalled", "Would more trials help? Probably not"),
        ("format 1", "7 trials, 1 pending"),
        ("link", "of the exact front's hypervolume"),
        ("emulator", "It is a solver here, and this is not a black-box result."),
        ("emulator", "2 of 2 trials lay within the 90% interval"),
    ],
)
def test_the_page_says_what_applies(pages, name, words):
    assert words in pages(name).text


def test_no_page_has_a_path_or_lacks_a_stable_figure(runs, pages, case):
    page = pages(case)
    assert str(runs(case).folder.parent) not in page.source
    assert "<img src=x" not in page.source
    assert "Ax could not model" not in page.text
    assert {"pareto", "convergence"} <= page.data["figures"].keys()


def test_failures_keep_their_reason_as_text_without_folders(runs, pages):
    page = pages("named")
    failed = ", ".join(str(r.trial) for r in runs("named").ended if r.reason)
    assert f"{failed} failed RuntimeError: {MARKUP} in …/sim.py" in page.text
    assert "someone" not in page.source
    assert "<img src=x" not in page.source


def test_intervals_are_widened_by_the_standard_error(runs):
    run = Run.open(runs("three noisy").folder)
    for trial, record in run.records.items():
        error = record.evaluation.stderr["total_se"]
        # The interval reaches 1.645 * sqrt(2) = 2.33 errors.
        mean = record.metrics["total_se"] + (2.2 if trial < 6 else 2.4) * error
        run.records[trial] = replace(record, predicted={"total_se": {"mean": mean, "sd": error}})
    first, second, *_ = predictions_section(Digest([run])).panels
    assert "6 of 9 trials lay within" in first.caption
    assert second.figure is None


def test_the_outlook_follows_the_last_third_of_the_trials(runs):
    run = Run.open(runs("plain").folder)
    first = run.records[0]

    def outlook_of(values):
        points = [first.metrics | {"total_se": value, "min_ue_se": 0.1} for value in values]
        run.records = {
            trial: replace(first, trial=trial, evaluation=replace(first.evaluation, metrics=point))
            for trial, point in enumerate(points)
        }
        return outlook(Digest([run]))

    verdict, reason = outlook_of(np.arange(1, 31) / 10)
    assert verdict == "Probably" and "The last 10 trials brought 33%" in reason
    assert outlook_of([1.0] * 30).verdict == "Probably not"
    assert "barely begun" in outlook_of([1.0] * 3).reason


def test_a_direction_without_time_is_pointed_out(tmp_path):
    run = run_of(small({"split": "network"}).replace(simulator={}), tmp_path, 1)
    study = cf_ax.load(run.folder)
    study.tell(study.ask().trial, {"se_ul": [1, 1, 1], "se_dl": [0, 0, 0]})
    run = Run.open(run.folder)
    run.records[0].parameters["ul_share"] = 1.0
    assert any("gives the downlink at most 0% of" in note for note in warnings(Digest([run])))


def test_later_runs_overlay_the_first(runs, pages):
    page = pages("plain", "other seed", "monte carlo")
    front = results.front(runs("other seed"))
    assert page.traces("pareto", "other seed")[-1]["x"] == [p.metrics["total_se"] for p in front]
    assert len(page.traces("convergence", "other seed")[0]["y"]) == 5
    assert "monte carlo: This run has another network, radio setting or simulator" in page.text
    assert "other seed: This run has another" not in page.text


def test_runs_with_other_objectives_are_refused(runs):
    with pytest.raises(InputError, match="link optimises ul_se and dl_se"):
        figures([runs("plain"), runs("link")])
    with pytest.raises(InputError, match="at least one run"):
        figures([])


def test_figures_are_those_of_the_page(runs, pages):
    drawn = figures([runs("link")])
    assert drawn.keys() == pages("link").data["figures"].keys()
    assert {"map", "ue_se", "uplink_power", "link_fronts", "log_hv_difference"} <= drawn.keys()
    exact = drawn["convergence"].data[1].y[0]
    gap = exact - drawn["convergence"].data[0].y[-1]
    assert drawn["log_hv_difference"].data[0].y[-1] == pytest.approx(np.log10(gap))


def test_a_run_in_progress_is_only_read_and_its_simulator_never_loaded(tmp_path):
    (tmp_path / "sim.py").write_text("open(__file__ + '.ran', 'w').close()\n")
    scenario = cf_ax.Scenario(network={"file": str(NETWORKS / "ap5_ue5.npz")}, simulator={})
    study = cf_ax.launch(scenario, tmp_path / "run", 5, strategy="sobol")
    study.tell(study.ask().trial, {"se_ul": [1] * 5, "se_dl": [2] * 5})
    study.ask()
    writer = Run.open(study.folder)
    with writer.writing():
        writer.change_scenario(simulator={"python": "sim:simulate", "folder": str(tmp_path)})
        before = {path: path.read_bytes() for path in study.folder.iterdir()}
        write_report([Run.open(study.folder)], tmp_path / "report.html")
        assert before == {path: path.read_bytes() for path in study.folder.iterdir()}
    page = Page(tmp_path / "report.html")
    assert not (tmp_path / "sim.py.ran").exists()
    assert "2 trials, 1 pending" in page.text
    assert "Only 1 of the 5 planned trials have ended." in page.text
    assert "There is no map, since the network has no positions." in page.text
    assert str(tmp_path) not in page.source


def test_a_large_front_keeps_the_suggested_allocation(runs, monkeypatch):
    digest = Digest([runs("link")])
    monkeypatch.setattr(choices, "_MOST_CELLS", 2)
    kept = choices.embedded(digest)
    assert len(kept) <= 2 < len(digest.front)
    assert digest.suggested in kept


def test_a_large_network_says_why_it_has_no_reference(runs, monkeypatch):
    monkeypatch.setattr(yardsticks, "_MOST_MOMENTS", 1)
    sticks = yardsticks.yardsticks_of(replace(runs("plain").problem))
    assert not sticks.reference and not sticks.certificates
    assert "too large" in sticks.reference_note and "too large" in sticks.certificate_note


def test_a_costly_simulator_scores_the_closed_forms_front(runs, monkeypatch):
    monkeypatch.setattr(yardsticks, "_MOST_SAMPLES", 1)
    sticks = yardsticks.yardsticks_of(replace(runs("monte carlo").problem))
    assert sticks.reference
    assert "best with MR processing, scored with this run's" in sticks.reference_note


def test_a_path_that_cannot_be_written_is_named(runs, tmp_path):
    with pytest.raises(InputError, match="cannot write"):
        write_report([runs("no trials")], tmp_path)
