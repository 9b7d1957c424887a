from dataclasses import replace

import numpy as np
import pytest

import cf_ax
from cf_ax.errors import InputError
from cf_ax.policies.rules import heuristics
from cf_ax.report import yardsticks
from cf_ax.report.digest import Digest
from cf_ax.report.figures import diagnostics
from cf_ax.report.figures.convergence import outlook
from cf_ax.report.figures.predictions import predictions_section
from cf_ax.report.pages import choices
from cf_ax.report.pages.page import figures, write_report
from cf_ax.report.pages.provenance import warnings
from cf_ax.storage.run import Run
from cf_ax.study import results
from tests.report.support import MARKUP, Page, run_of, small
from tests.support import NETWORKS


def test_the_answers_give_the_suggested_trial_against_the_heuristics(runs, pages):
    run, page = runs("plain"), pages("plain")
    model = run.problem.model
    equal, *rules = (model.evaluate(rule).metrics for rule in heuristics(model).values())
    ours = run.records[page.data["suggested"]].metrics
    best = max(rule["total_se"] for rule in rules)
    assert f"{ours['total_se']:.2f} bit/s/Hz, against {equal['total_se']:.2f}" in page.text
    assert f"{abs(ours['total_se'] / best - 1):.0%} against the best heuristic" in page.text
    assert f"The weakest UE has {ours['min_ue_se']:#.3g} bit/s/Hz" in page.text
    assert "of the best known front's hypervolume" in page.text
    assert "optimal" not in page.text.lower()


def test_closeness_is_the_share_of_the_best_known_hypervolume(runs, pages):
    run, page = runs("plain"), pages("plain")
    reached = page.traces("convergence", "This run")[0]["y"][-1]
    best = page.traces("convergence", "Best known")[0]["y"][-1]
    assert reached == pytest.approx(run.problem.goals.hypervolume([r.metrics for r in run.ended]))
    assert f" {reached / best:.0%} of the best known" in page.text


def test_the_suggestion_is_no_worse_than_the_heuristics_if_any_point_is(runs):
    digest = Digest([runs("plain")])
    equal, pick = digest.yardsticks.equal.metrics, digest.front[0]

    def scaled(total, weakest):
        factors = {"total_se": total, "min_ue_se": weakest}
        return replace(pick, metrics={m: factor * equal[m] for m, factor in factors.items()})

    digest.front = [scaled(1.02, 1.0), scaled(1.01, 1.02), scaled(0.9, 9.0)]
    assert digest.suggested is digest.front[1]

    digest = Digest([runs("plain")])
    digest.front = [scaled(1.0, 99.0), scaled(5.0, 5.0)]
    assert digest.suggested is digest.front[1]


def test_the_pareto_plot_has_every_layer(runs, pages):
    run, page = runs("plain"), pages("plain")
    front = results.front(run)
    assert len(page.traces("pareto", "Trials")) == len(run.completed)
    assert len(page.traces("pareto", "Pareto Frontier")) == 1  # Ax's own line
    assert page.traces("pareto", "Pareto front")[0]["x"] == [p.metrics["total_se"] for p in front]
    for name in ("Equal power", "3GPP open loop", "Best known by solver", "Suggested compromise"):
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
    assert set(bars["y"]) == {knob.label for knob in runs("plain").space.knobs}
    assert "cross_validation_min_ue_se" in page.data["figures"]
    assert "Ax's default" in page.text


def test_a_model_that_will_not_fit_costs_only_its_section(runs, monkeypatch):
    def fail(*arguments, **options):
        raise RuntimeError("not positive definite")

    monkeypatch.setattr(diagnostics, "ax_parameter_sens", fail)
    section = diagnostics.diagnostics_section(Digest([runs("plain")]))
    assert not section.panels
    assert "not positive definite" in section.paragraphs[0]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("plain", "Certified max-min"),
        ("plain", "cone bisection"),
        ("infeasible", "No trial meets total_se >= 1000."),
        ("infeasible", "needs 14 completed trials for them, and the run has 1"),
        ("no trials", "No trial has completed."),
        ("monte carlo", "through the Monte Carlo simulator"),
        ("monte carlo", "certified only for the built-in closed form"),
        ("named", "only from the closed-form twin"),
        ("own metric", "Only your simulator knows these metrics"),
        ("link", "of the exact front's hypervolume"),
        ("emulator", "It is a solver here, and this is not a black-box result."),
        ("emulator", "The 90% interval held in 2 of 2 trials"),
    ],
)
def test_the_page_says_what_applies(pages, name, words):
    assert words in pages(name).text


def test_no_page_has_a_path_or_lacks_a_stable_figure(runs, pages, case):
    page = pages(case)
    assert str(runs(case).folder.parent) not in page.source
    assert {"pareto", "convergence"} <= page.data["figures"].keys()


def test_failures_keep_their_reason_as_text_without_folders(runs, pages):
    page = pages("named")
    failed = ", ".join(str(r.trial) for r in runs("named").ended if r.reason)
    assert f"{failed} RuntimeError: {MARKUP} in …/sim.py" in page.text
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
    assert "held in 6 of 9 trials" in first.caption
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

    assert "are likely to help: the last 10 brought 33%" in outlook_of(np.arange(1, 31) / 10)
    assert "are unlikely to help" in outlook_of([1.0] * 30)
    assert "barely begun" in outlook_of([1.0] * 3)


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
    assert "2 trials, 1 pending, 5 planned" in page.text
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


def test_a_costly_simulator_scores_the_twins_front(runs, monkeypatch):
    monkeypatch.setattr(yardsticks, "_MOST_SAMPLES", 1)
    sticks = yardsticks.yardsticks_of(replace(runs("monte carlo").problem))
    assert sticks.reference
    assert "twin's solutions, scored by Monte Carlo" in sticks.reference_note


def test_a_path_that_cannot_be_written_is_named(runs, tmp_path):
    with pytest.raises(InputError, match="cannot write"):
        write_report([runs("no trials")], tmp_path)
