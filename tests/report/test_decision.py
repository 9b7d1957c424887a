"""Reports over many drops: the CDF, the gain with its interval, and what the numbers come from."""

from shutil import copytree

import numpy as np
import pytest
from scipy import stats

import cf_ax
from cf_ax.radio.evaluation import Evaluation
from cf_ax.radio.model import RadioModel
from cf_ax.study.gains import gain
from tests.report.cases import interference_free, many
from tests.report.support import Page


def _se(evaluation):
    return evaluation.se_ul + evaluation.se_dl


def _tested_rules(run):
    found = run.assessments.values()
    return {a.subject: _se(a.evaluation) for a in found if a.test and isinstance(a.subject, str)}


def test_the_cdf_has_every_ue_of_the_test_drops_for_the_trial_and_each_rule(runs, pages):
    study = cf_ax.load(runs("many").folder)
    rules, figure = _tested_rules(runs("many")), study.figures()["cdf"]
    best = max(rules, key=lambda name: np.quantile(rules[name], 0.05))
    curves = {f"Trial {pages('many').data['suggested']}": _se(study.test())}
    curves |= {f"{best} (best rule)": rules.pop(best)} | rules
    assert [line.name for line in figure.select_traces({"mode": "lines"})] == list(curves)
    for name, se in curves.items():
        line, mark = figure.select_traces({"name": name})
        assert se.shape == (12, 5)
        np.testing.assert_allclose(line.x[1:], np.sort(se, axis=None), atol=1e-6)
        np.testing.assert_allclose(line.y, np.arange(61) / 60, atol=1e-6)
        assert (mark.x[0], mark.y[0]) == pytest.approx((np.quantile(se, 0.05), 0.05))


def test_another_run_on_the_same_drops_joins_the_cdf(runs, pages):
    page, other = pages("many", "own policy", "untested"), pages("own policy")
    trial = other.data["suggested"]
    line, _ = page.traces("cdf", f"own policy: trial {trial}")
    assert line["x"] == other.traces("cdf", f"Trial {trial}")[0]["x"]
    assert not any("untested" in trace["name"] for trace in page.data["figures"]["cdf"]["data"])


def test_the_headline_is_the_gain_over_the_best_rule_on_the_test_drops(runs, pages):
    study, page = cf_ax.load(runs("own policy").folder), pages("own policy")
    best = max(np.quantile(se, 0.05) for se in _tested_rules(runs("own policy")).values())
    ratio = np.quantile(_se(study.test()), 0.05) / best
    assert f"rules? \N{MINUS SIGN}{1 - ratio:.0%} 5th-percentile UE SE 95% interval:" in page.text
    assert "Does the gain hold on new drops? No gain" in page.text
    assert f"{ratio - 1:+.1%} (95% interval" in repr(study)


@pytest.mark.parametrize(
    ("metric", "of"), [("mean_ue_se", np.mean), ("p5_ue_se", lambda se: np.quantile(se, 0.05))]
)
def test_the_interval_is_scipys_bootstrap_paired_by_drop(metric, of):
    rng = np.random.default_rng(0)
    theirs = rng.lognormal(sigma=0.5, size=(40, 1)) * rng.lognormal(sigma=0.3, size=(40, 10))
    ours = theirs * rng.uniform(1.0, 1.4, size=(40, 1))

    def evaluation(se):
        return Evaluation({metric: of(se)}, {}, se, 0 * se, by_drop={"total_se": se.sum(axis=1)})

    def ratio(first, second):
        return of(ours[first]) / of(theirs[second])

    paired, apart = (
        stats.bootstrap(
            [np.arange(40)] * 2,
            ratio,
            n_resamples=2000,
            paired=paired,
            method="percentile",
            random_state=1,
        ).confidence_interval
        for paired in (True, False)
    )
    found = gain(evaluation(ours), evaluation(theirs), metric)
    assert (found.low, found.high) == pytest.approx(paired, abs=0.1 * np.ptp(paired))
    assert found.high - found.low < 0.5 * np.ptp(apart)


def test_searched_values_stand_beside_test_values(runs, pages):
    run, page = runs("many"), pages("many")
    trial = page.data["suggested"]
    expected = run.records[trial].metrics, run.assessments[trial, True].evaluation.metrics
    for name, metrics in zip(["Searched drops", "Test drops"], expected, strict=True):
        (dots,) = page.traces("searched_and_test_p5_ue_se", name)
        values = dict(zip(dots["y"], dots["x"], strict=True))
        assert values[f"Trial {trial}\N{NO-BREAK SPACE}★"] == metrics["p5_ue_se"]
        assert "Equal power" in values


def test_reports_and_exports_simulate_nothing(runs, monkeypatch, tmp_path):
    study, calls = cf_ax.load(runs("many").folder), []
    for name in ("evaluate", "meter"):
        real = getattr(RadioModel, name)
        monkeypatch.setattr(RadioModel, name, lambda *a, f=real, **k: calls.append(f) or f(*a, **k))
    study.report(tmp_path / "report.html")
    study.gains()
    study.export(tmp_path / "test.csv", test=True)
    study.export(tmp_path / "trials.csv")
    assert not calls
    study.policy()(study.network)
    assert calls


def test_the_rules_are_scored_by_the_users_simulator(runs):
    study = cf_ax.load(runs("own simulator").folder)
    equal = study.gains().query("rule == 'Equal power' and metric == 'mean_ue_se'")["theirs"]
    built_in = runs("many").assessments["Equal power", True].evaluation.metrics["mean_ue_se"]
    drops = runs("own simulator").problem.drops
    se = []
    for drop in runs("own simulator").problem.drop_list(test=True):
        network = drops.network(drop)
        se.append(sum(interference_free(study.policy(0)(network), network)))
    assert equal.item() == pytest.approx(np.mean(se))
    assert equal.item() > 2 * built_in


def test_no_ratio_is_shown_if_the_users_simulator_never_saw_a_rule(tmp_path):
    scenario = many({"test_drops": 0}, {"space": "fractional", "start": "sobol"})
    study = cf_ax.launch(scenario, tmp_path, 2, strategy="sobol", simulator=interference_free)
    page = Page(study.report())
    assert "No gain is shown" in page.text
    assert "Equal power" not in page.text + repr(study) + str(page.data)


def test_a_discarded_trial_leaves_the_report(runs, pages, tmp_path):
    study = cf_ax.load(copytree(runs("many").folder, tmp_path / "run"))
    trial = pages("many").data["suggested"]
    study.discard(trial, "a wrong setting")
    page = Page(study.report())
    assert f"Trial {trial}" not in page.text + str(page.data["figures"])
    assert "cdf" in page.data["figures"]
