"""The parts of the page that are about the search itself."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

import cf_ax
from cf_ax.errors import InputError
from cf_ax.radio.model import RadioModel
from cf_ax.report import caveats, replays, search_report
from cf_ax.report.pages import model_checks
from cf_ax.report.pages import page as report_page
from cf_ax.report.pages.model_checks import predictions_section
from cf_ax.report.pages.outlook import outlook
from cf_ax.report.pages.page import write_report
from cf_ax.report.pages.provenance import warnings
from cf_ax.report.search_report import SearchReport
from cf_ax.scenario.design import problem_of
from cf_ax.schemes.catalog import ACCESS_RULES, POLICIES
from cf_ax.storage.run import Run
from cf_ax.study import results, solver_reference
from cf_ax.study.solver_reference import SolverReference
from tests.report.support import MARKUP, Page, run_of, small
from tests.support import NETWORKS

pytestmark = pytest.mark.slow


def _bare(run):
    """The report's data, without the solvers' results."""
    with mock.patch.object(search_report, "solver_reference", lambda problem: SolverReference()):
        return SearchReport(run, run.main)


def test_closeness_is_the_share_of_the_best_known_hypervolume(runs, pages):
    run, page = runs("plain")._run.main, pages("plain")
    reached = page.traces("convergence", "This run")[0]["y"][-1]
    best = page.traces("convergence", "Best known")[0]["y"][-1]
    assert reached == pytest.approx(run.problem.goals.hypervolume([r.metrics for r in run.ended]))
    assert f" {reached / best:.0%} of the best known" in page.text


def test_the_pareto_plot_has_every_layer(runs, pages):
    run, page = runs("plain")._run.main, pages("plain")
    front = results.front(run)
    assert len(page.traces("pareto", "Trials")) == len(run.completed)
    assert len(page.traces("pareto", "Pareto Frontier")) == 1  # Ax's own line
    assert page.traces("pareto", "Pareto front")[0]["x"] == [p.metrics["total_se"] for p in front]
    for name in ("Equal power [knows gains]", "Best known by solver", "Suggested trial"):
        assert len(page.traces("pareto", name)) == 1
    layout = page.data["figures"]["pareto"]["layout"]
    assert layout["xaxis"]["title"]["text"] == "Total SE (bit/s/Hz)"


def test_a_noisy_front_is_the_posterior_one_on_each_pair_of_axes(runs, pages):
    page, front = pages("three noisy"), results.front(runs("three noisy")._run.main)
    assert sum(key.startswith("pareto") for key in page.data["figures"]) == 3
    (drawn,) = page.traces("pareto_total_se_transmit_power_mw", "Pareto front")
    assert drawn["y"] == [pick.metrics["transmit_power_mw"] for pick in front]
    assert drawn["error_x"]["array"] == [1.96 * pick.stderr["total_se"] for pick in front]
    assert not page.traces("pareto", "Pareto Frontier")
    assert "confirmed" in page.text


def test_a_minimised_objective_falls_and_keeps_its_constraint(runs, pages):
    run, page = runs("least power")._run.main, pages("least power")
    feasible = [r.metrics for r in run.ended if r.metrics["total_se"] >= 1]
    curve = page.traces("convergence", "This run")[0]["y"]
    assert curve[-1] == min(metrics["transmit_power_mw"] for metrics in feasible)
    assert len(page.traces("pareto", "Breaks a constraint")) == len(run.ended) - len(feasible) > 0


def test_the_model_section_names_knobs_in_radio_terms(runs, pages):
    page = pages("plain")
    bars = page.traces("sensitivity", "Total SE")[0]
    assert {y.replace("<br>", " ") for y in bars["y"]} == {
        knob.label for knob in runs("plain")._run.main.space.knobs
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
    section = model_checks.diagnostics_section(_bare(runs("plain")._run))
    assert not section.panels
    assert "not positive definite" in section.paragraphs[0]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("plain", "Certified max-min"),
        ("plain", "cone bisection"),
        ("infeasible", "No trial meets total_se >= 1000."),
        ("infeasible", "needs 10 completed trials, and the run has 1"),
        ("no trials", "No trial has completed."),
        ("named", "Your simulator scored every scheme."),
        ("own metric", "No rival has been scored."),
        ("own drops", "the field's rules need a network"),
        ("own simulator", "The suggested trial is itself one of the field's rules"),
        ("own policy", "Rivals ran with network.tau_p = 3, which only ours tuned."),
        ("own policy", f"values = even, {MARKUP}, odd"),
        ("own policy", "level 0.123457 Fixed"),
        ("own policy", 'cf_ax.load("RUN", policy=your_policy).policy('),
        ("ours fails", "the scheme has nothing to tune"),
        ("untested", "Set network.test_drops"),
        ("steered", "7 trials, 1 discarded, 1 added by you"),
        ("steered", f"2 discarded cable loose {MARKUP}"),
        ("warm", "3 trials, 2 added by you"),
        ("warm", "Only 3 of the 7 planned trials have ended."),
        ("warm", "stopped early: the time budget"),
        ("warm", "Would more trials help? Probably. The search has barely begun"),
        ("stalled", "The search stopped early: the hypervolume has stalled"),
        ("stalled", "Would more trials help? Probably not"),
        ("format 1", "7 trials, 1 pending"),
        ("format 2", "urgency 2 Fixed"),
        ("format 2", "“Tuned fractional rule”, the strongest rival"),
        ("link", "of the exact front's hypervolume"),
        ("emulator", "this is not a black-box result."),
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
    failed = ", ".join(str(r.trial) for r in runs("named")._run.main.ended if r.reason)
    assert f"{failed} failed RuntimeError: {MARKUP} in …/sim.py" in page.text
    assert "someone" not in page.source
    assert "<img src=x" not in page.source


def test_intervals_are_widened_by_the_standard_error(runs):
    run = Run.open(runs("three noisy").folder)
    for trial, record in run.main.records.items():
        error = record.evaluation.stderr["total_se"]
        # The interval reaches 1.645 * sqrt(2) = 2.33 errors.
        mean = record.metrics["total_se"] + (2.2 if trial < 6 else 2.4) * error
        run.main.records[trial] = replace(
            record, predicted={"total_se": {"mean": mean, "sd": error}}
        )
    first, second, *_ = predictions_section(_bare(run)).panels
    assert "6 of 9 trials lay within" in first.caption
    assert second.figure is None


def test_the_outlook_follows_the_last_third_of_the_trials(runs):
    run = Run.open(runs("plain").folder)
    first = run.main.records[0]

    def outlook_of(values):
        points = [first.metrics | {"total_se": value, "min_ue_se": 0.1} for value in values]
        run.main.records = {
            trial: replace(first, trial=trial, evaluation=replace(first.evaluation, metrics=point))
            for trial, point in enumerate(points)
        }
        return outlook(_bare(run))

    verdict, reason = outlook_of(np.arange(1, 31) / 10)
    assert verdict == "Probably" and "The last 10 trials brought 33%" in reason
    assert outlook_of([1.0] * 30).verdict == "Probably not"
    assert "barely begun" in outlook_of([1.0] * 3).reason


def test_a_direction_without_time_is_pointed_out(tmp_path):
    study = run_of(small({"split": "network"}).replace(simulator={}), tmp_path, 1)
    study.tell(study.ask().trial, {"se_ul": [1, 1, 1], "se_dl": [0, 0, 0]})
    run = Run.open(study.folder)
    run.main.records[0].parameters["ul_share"] = 1.0
    assert any("gives the downlink at most 0% of" in note for note in warnings([_bare(run)]))


def test_later_runs_overlay_the_first(runs, pages):
    page = pages("plain", "other seed", "named")
    front = runs("other seed").pareto()["total_se"].tolist()
    assert page.traces("pareto", "other seed")[-1]["x"] == front
    assert len(page.traces("convergence", "other seed")[0]["y"]) == 5
    assert "named: This run has another network, radio setting or simulator" in page.text
    assert "other seed: This run has another" not in page.text


def test_runs_with_other_objectives_are_refused(runs):
    with pytest.raises(InputError, match="link optimises ul_se and dl_se"):
        runs("plain").figures(others=[runs("link")])


def test_figures_are_those_of_the_page(drawn, pages):
    figures, data = drawn("link"), pages("link").data
    assert figures.keys() == data["figures"].keys() | data["choices"][0]["figures"].keys()
    assert {"map", "ue_se", "uplink_power", "link_fronts", "log_hv_difference"} <= figures.keys()
    gap = figures["convergence"].data[1].y[0] - figures["convergence"].data[0].y[-1]
    assert figures["log_hv_difference"].data[0].y[-1] == pytest.approx(np.log10(gap))


@pytest.mark.parametrize("name", ["link", "three noisy", "sleep"])
def test_the_report_runs_no_simulator_policy_or_access_rule(runs, name, monkeypatch, tmp_path):
    run = runs(name)._current
    prepared = SearchReport(run, run.main)  # this runs the solvers and replays the trials
    monkeypatch.setattr(report_page, "SearchReport", lambda *arguments: prepared)
    monkeypatch.setattr(caveats, "replay", lambda _, pick: prepared.replays[pick.record.trial])
    banned = [(RadioModel, method) for method in ("evaluate", "closed_form", "meter")]
    banned += [(kind, "allocate") for kind in POLICIES.values()]
    for owner, method in [*banned, *((kind, "select") for kind in ACCESS_RULES.values())]:
        monkeypatch.setattr(owner, method, lambda *a, m=method, **k: pytest.fail(f"{m} ran"))
    write_report(run, [], tmp_path / "report.html")
    assert Page(tmp_path / "report.html").data["choices"]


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
        cf_ax.load(study.folder).report(tmp_path / "report.html")
        assert before == {path: path.read_bytes() for path in study.folder.iterdir()}
    page = Page(tmp_path / "report.html")
    assert not (tmp_path / "sim.py.ran").exists()
    assert "2 trials, 1 pending" in page.text
    assert "Only 1 of the 5 planned trials have ended." in page.text
    assert "There is no map, since the network has no positions." in page.text
    assert str(tmp_path) not in page.source


def test_a_large_front_keeps_the_suggested_allocation(runs, monkeypatch):
    search = runs("link")._run.main
    monkeypatch.setattr(replays, "_MOST_CELLS", 2)
    kept = replays.replays(search)
    assert len(kept) == 2 < len(results.front(search))
    assert kept[results.suggested(search).record.trial].allocation is not None


def test_a_large_network_says_why_it_has_no_reference(monkeypatch):
    monkeypatch.setattr(solver_reference, "_MOST_MOMENTS", 1)
    sticks = solver_reference.solver_reference(problem_of(small()))
    assert not sticks.reference and not sticks.certificates
    assert "too large" in sticks.reference_note and "too large" in sticks.certificate_note


@pytest.mark.parametrize(
    ("most", "words"), [(1, "best with MR processing, scored with"), (10**6, "Monte Carlo")]
)
def test_a_sampled_simulator_has_a_brief_reference_and_no_proof(monkeypatch, most, words):
    monkeypatch.setattr(solver_reference, "_MOST_SAMPLES", most)
    radio = {"transmission": "joint", "processing": "l-mmse", "realizations": 20}
    sticks = solver_reference.solver_reference(problem_of(small(radio)))
    assert sticks.reference and words in sticks.reference_note
    assert not sticks.certificates


def test_a_path_that_cannot_be_written_is_named(runs, tmp_path):
    with pytest.raises(InputError, match="cannot write"):
        runs("no trials").report(tmp_path)
