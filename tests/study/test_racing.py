"""A budget of calls, and spreading them over cores: neither changes what a result means."""

import shutil

import numpy as np
import pandas as pd
import pytest
from ax.core.trial_status import TrialStatus

import cf_ax
from cf_ax.execution import cores
from cf_ax.radio.model import RadioModel
from cf_ax.scoring.estimates import comparable
from tests.support import journal, many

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


def test_a_trial_on_few_drops_is_corrected_for_their_luck(study):
    partial = study.trials().query("drops < 10")
    truth = np.array([on_all_drops(row).metrics["p5_ue_se"] for row in partial.itertuples()])
    seen = comparable(study._run.main)
    estimates = np.array([seen[trial].metrics["p5_ue_se"] for trial in partial.trial])
    assert np.abs(estimates - truth).mean() < 0.5 * np.abs(partial.p5_ue_se - truth).mean()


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


def test_a_tested_trial_gets_every_drop_and_trials_keep_their_meaning(study, tmp_path):
    copy = cf_ax.load(shutil.copytree(study.folder, tmp_path / "run"))
    trial, count = copy.trials().query("drops < 10").trial.iloc[0], len(copy.trials())
    copy.test(trial)
    assert copy.trials().drops[trial] == 10
    assert copy.experiment.trials[trial].status == TrialStatus.COMPLETED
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


@pytest.mark.slow
def test_cores_and_dask_give_the_results_of_one_process(tmp_path, monkeypatch):
    from distributed import LocalCluster

    spread, start = [], cores._Core.__init__

    def ready_at_once(core, bench):
        start(core, bench)
        spread.append(core.process.result())

    monkeypatch.setattr(cores, "_WORTH_S", 0)
    monkeypatch.setattr(cores, "_WORTH_A_TASK_S", 0)
    monkeypatch.setattr(cores._Core, "__init__", ready_at_once)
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
        pd.testing.assert_frame_equal(other.table(), one.table(), check_exact=True)
