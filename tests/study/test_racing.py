"""A budget of calls, and spreading them over cores: neither changes what a result means."""

import shutil

import numpy as np
import pandas as pd
import pytest
from ax.core.trial_status import TrialStatus

import cf_ax
from cf_ax.errors import CfAxWarning
from cf_ax.execution import executors
from cf_ax.goals import Constraint, Goals, Objective
from cf_ax.radio.model import RadioModel
from tests.support import journal, many, untimed

pytestmark = pytest.mark.slow

SCENARIO = many(network={"drops": 10}, search={"budget": 60}, rivals={})


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return cf_ax.launch(SCENARIO, tmp_path_factory.mktemp("run"), progress=False, workers=1)


def on_all_drops(row):
    point = {"ul_exponent": row.ul_exponent, "dl_exponent": row.dl_exponent}
    return cf_ax.evaluate(SCENARIO, parameters=point)


def test_the_budget_is_kept_and_the_suggested_trial_has_every_drop(study):
    trials = study.trials()
    assert 58 <= trials.drops.sum() <= 60 and len(trials) > 2 * 60 / 10
    best = study.best()
    assert best.drops == 10 and f"trial {best.trial}:" in repr(study.policy())
    assert best.p5_ue_se == on_all_drops(best).metrics["p5_ue_se"]
    statuses = [trial.status for _, trial in sorted(study.experiment.trials.items())]
    assert [s == TrialStatus.EARLY_STOPPED for s in statuses] == (trials.drops < 10).tolist()


def assert_estimates_beat_measurements(study, metrics, evaluate):
    partial = study.trials().query(f"drops < {study.scenario.network.drops}")
    truth = pd.DataFrame([evaluate(row).metrics for row in partial.itertuples()], partial.index)
    for name in metrics:
        error, luck = (partial[n] - truth[name] for n in (f"{name}_estimate", name))
        assert error.abs().mean() < 0.5 * luck.abs().mean(), name


def test_a_trial_on_few_drops_is_corrected_for_their_luck(study):
    assert_estimates_beat_measurements(study, ["p5_ue_se", "mean_ue_se"], on_all_drops)
    front = study.pareto().query("basis == 'estimated'")
    assert len(front) and np.allclose(
        front.total_se, front.mean_ue_se * study.network.ues, rtol=0.03
    )


def test_estimates_hold_over_conditions_and_for_a_constraints_worst_condition(tmp_path):
    search = {"budget": 200, "constraints": ["jain >= 0.1"], "strategy": "sobol"}
    scenario = SCENARIO.replace(conditions={"network.ues": [3, 6]}, search=search)
    study = cf_ax.launch(scenario, tmp_path, progress=False, workers=1)
    whole = cf_ax.launch(
        scenario, tmp_path / "whole", len(study.trials()), progress=False, workers=1
    )._run.main.records
    metrics = study._run.main.problem.goals.metrics
    assert_estimates_beat_measurements(study, metrics, lambda row: whole[row.trial])
    assert len(metrics) == 3


def test_trials_take_turns_at_the_drops(study):
    partial = [record.subset for record in study._run.main.ended if record.drops]
    counts = np.bincount(np.concatenate(partial))
    assert len(counts) == 10 and 0 < counts.min() <= counts.max() < len(partial) / 2


@pytest.mark.parametrize("seed", [0, 1])
def test_a_race_aims_both_at_the_first_objective_and_along_the_front(tmp_path, seed):
    def simulator(network, parameters):  # every x is on the front, and x = 0.7 is best for p5
        luck, x = 0.01 * (np.log10(network.gain.max()) % 1), parameters["x"]
        return {"p5_ue_se": 2 - (x - 0.7) ** 2 + luck, "mean_ue_se": 2 - x + luck}

    scenario = SCENARIO.replace(
        parameters={"x": {"range": [0.0, 1.0]}},
        search={"budget": 70, "space": "equal", "seed": seed},
        rivals={},
    )
    trials = cf_ax.launch(scenario, tmp_path, simulator=simulator, progress=False).trials()
    alone, front = (trials.query(f"generator == '{name}'").x for name in ("NEI", "NEHVI"))
    assert min(len(alone), len(front)) >= 4
    assert (alone - 0.7).abs().median() < 0.1 < (front - 0.7).abs().median()


@pytest.mark.parametrize(("usual", "whole"), [(0.0, True), (0.9, False)])
def test_the_usual_setting_gets_every_drop_only_if_it_may_be_the_best(tmp_path, usual, whole):
    def simulator(network, parameters):
        luck, x = np.log10(network.gain.max()) % 1, parameters["x"]
        return {"score": 2 + luck - x**2 + 0.05 * np.sin(40 * luck * x)}

    held = {name: {"value": 0} for name in ("ul_exponent", "dl_exponent")}
    scenario = SCENARIO.replace(
        parameters={"x": {"range": [-1, 1], "usual": usual}, **held},
        simulator={"metrics": {"score": "max"}},
        search={"objectives": ["score"]},
    )
    study = cf_ax.launch(scenario, tmp_path, simulator=simulator, progress=False)
    (rule,) = study.trials().query("generator == 'Rules'").itertuples()
    assert (rule.drops == 10) == whole and study.best().score >= rule.score_estimate


def test_no_estimate_pushes_the_suggested_trial_off_the_front(tmp_path):
    def simulator(network, parameters):
        return {"a": parameters["x"], "b": parameters["x"] + network.gain.max()}

    held = {name: {"value": 0} for name in ("ul_exponent", "dl_exponent")}
    scenario = SCENARIO.replace(
        parameters={"x": {"range": [1, 2]}, **held},
        simulator={"metrics": {"a": "max", "b": "max"}},
        search={"objectives": ["a", "b"], "strategy": "sobol", "start": "sobol", "budget": 10},
    )
    study = cf_ax.launch(scenario, tmp_path, simulator=simulator, progress=False)
    suggested = study.best().trial
    study.run(budget=16, progress=False)
    front = study.pareto()
    assert front.drops.tolist()[0] < 10 and front.trial.tolist()[-1] == suggested


def test_the_first_objective_alone_keeps_the_other_thresholds():
    objectives = Objective("a"), Objective("b", True, 3.0), Objective("c"), Objective("d", False, 1)
    goals = Goals(objectives, (Constraint("e", True, 0.0),)).first_alone()
    assert goals.names == ["a"]
    assert list(map(str, goals.constraints)) == ["e <= 0.0", "b <= 3.0", "d >= 1"]


def test_a_users_policy_has_an_allocation_for_every_trial_of_a_race(tmp_path):
    def policy(network, parameters):
        p_dl_mw = network.connectivity * 200 / network.ues
        return {"p_ul_mw": np.full(network.ues, parameters["mw"]), "p_dl_mw": p_dl_mw}

    scenario = SCENARIO.replace(parameters={"mw": {"range": [1, 100]}}, search={"budget": 30})
    cf_ax.launch(scenario, tmp_path, policy=policy, progress=False)
    study = cf_ax.load(tmp_path)
    for row in study.trials().itertuples():
        np.testing.assert_allclose(study.allocation(row.trial).p_ul_mw, row.mw)


def test_an_interrupted_race_resumes_exactly(study, tmp_path, monkeypatch):
    calls, evaluate = [], RadioModel.evaluate

    def interrupted(*arguments, **keys):
        calls.append(1)
        if len(calls) in (19, 47):
            raise KeyboardInterrupt
        return evaluate(*arguments, **keys)

    monkeypatch.setattr(RadioModel, "evaluate", interrupted)
    with pytest.raises(KeyboardInterrupt):
        cf_ax.launch(SCENARIO, tmp_path, progress=False, workers=1)
    with pytest.raises(KeyboardInterrupt):
        cf_ax.resume(tmp_path, progress=False, workers=1)
    cf_ax.resume(tmp_path, progress=False, workers=1)
    assert journal(tmp_path) == journal(study.folder)


def test_looking_at_a_trial_changes_no_trial_and_spends_no_budget(study, tmp_path):
    copy = cf_ax.load(shutil.copytree(study.folder, tmp_path / "run"))
    for trial in copy.trials().query("drops < 10").trial[:3]:
        assert copy.table(trial).p5_ue_se[0] == copy.test(trial).metrics["p5_ue_se"]
    assert journal(copy.run(budget=60, progress=False).folder) == journal(study.folder)


def test_trials_in_place_of_a_budget_get_every_drop(study, tmp_path):
    copy = cf_ax.load(shutil.copytree(study.folder, tmp_path / "run"))
    count = len(copy.trials())
    assert copy.run(count + 2, progress=False).trials().drops[count:].tolist() == [10, 10]
    assert cf_ax.load(copy.folder).scenario.search.budget is None
    with pytest.raises(cf_ax.InputError, match="too small"):
        cf_ax.launch(SCENARIO, tmp_path / "small", budget=9)


@pytest.mark.filterwarnings("error::cf_ax.errors.CfAxWarning")
def test_a_warm_start_takes_no_partial_result_for_a_whole_one(study, tmp_path):
    table = study.trials().sort_values("drops").iloc[[0, -1]]
    trials = cf_ax.launch(SCENARIO, tmp_path, 1, warm_start=table, progress=False).trials()
    whole = [on_all_drops(row).metrics["p5_ue_se"] for row in table.itertuples()]
    assert trials.p5_ue_se[:2].tolist() == whole != table.p5_ue_se.tolist()


def test_with_one_objective_the_front_is_the_suggested_trial(tmp_path):
    scenario = SCENARIO.replace(search={"objectives": ["p5_ue_se"], "budget": 30})
    study = cf_ax.launch(scenario, tmp_path, progress=False)
    assert study.pareto()[["trial", "drops"]].values.tolist() == [[study.best().trial, 10]]


def test_a_finite_space_that_is_used_up_ends_the_search(tmp_path, capsys):
    values = {"ul_exponent": {"values": [-0.5, 0]}, "dl_exponent": {"values": [0, 0.5]}}
    study = cf_ax.launch(many(parameters=values, rivals={}), tmp_path, 9, progress=False)
    assert len(study.trials().groupby(list(values))) == len(study.trials()) == 4
    assert "all 4 points of the space have been tried" in capsys.readouterr().err
    assert "all 4 points" in repr(cf_ax.load(tmp_path))


def test_cores_and_dask_give_the_results_of_one_process(tmp_path, monkeypatch):
    from distributed import LocalCluster

    spread, start = [], executors._Core.__init__

    def ready_at_once(core, runner):
        start(core, runner)
        spread.append(core.process.result())

    monkeypatch.setattr(executors, "_WORTH_S", 0)
    monkeypatch.setattr(executors, "_WORTH_A_TASK_S", 0)
    monkeypatch.setattr(executors._Core, "__init__", ready_at_once)
    scenario = many(
        network={"drops": 5},
        radio={"processing": "lp-mmse", "realizations": 10},
        conditions={"network.ues": [3, 5]},
        search={"space": "feedback", "budget": 44},
        rivals={"fractional": {}, "equal": {}},
    )
    with LocalCluster(
        n_workers=1, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
    ) as cluster:
        ways = {
            "one": {"workers": 1},
            "cores": {"workers": 2},
            "dask": {"scheduler": cluster, "workers": 30},
        }
        one, *others = [
            cf_ax.launch(scenario, tmp_path / name, progress=False, **way)
            for name, way in ways.items()
        ]
    assert len(spread) == 2
    for other in others:
        assert journal(other.folder) == journal(one.folder)
        pd.testing.assert_frame_equal(
            untimed(other.table()), untimed(one.table()), check_exact=True
        )


def test_a_race_uses_as_many_drops_as_its_budget_affords(tmp_path):
    scenario = many(network={"aps": 4, "ues": 3, "drops": 200, "test_drops": 0}, rivals={})
    with pytest.warns(CfAxWarning, match="the first 14 of the 200 drops"):
        study = cf_ax.launch(scenario, tmp_path, budget=70, workers=1, progress=False)
    assert (study.trials().generator.str.startswith("NE")).sum() > 10 and study.best().drops == 14
    assert "the first 14 of the 200 drops" in repr(cf_ax.load(tmp_path))
