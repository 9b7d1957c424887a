"""What a scheme gets in an episode, and how the episode is scored."""

import pickle
import signal
import subprocess
import sys

import numpy as np
import pytest

import cf_ax
from cf_ax import CfAxWarning, InputError
from cf_ax.deployments.drops import Case
from cf_ax.execution.code import Code
from cf_ax.execution.task_runner import Candidate, Task, TaskRunner
from cf_ax.scenario import cases
from cf_ax.scenario.design import StudyDesign
from cf_ax.scenario.start import untuned_point
from tests.support import equal_power, journal, model_of, moving, walk


def spied(**tables):
    """Each call of an access rule, a policy and a simulator in one episode, in order."""
    calls = []

    def select(network, report, state):
        state["calls"] = state.get("calls", 0) + 1
        calls.append({"who": "access", "network": network, "report": report, **state})
        return {"pilots": (np.arange(6) + state["calls"]) % 3}

    def allocate(network, limits, report, state):
        state["calls"] = state.get("calls", 0) + 1
        calls.append({"who": "policy", "network": network, "report": report, **state})
        return {"p_ul_mw": state["calls"], "p_dl_mw": limits.equal_power().p_dl_mw}

    def simulate(allocation, network):
        result = model_of(network, p_ul_max_mw=100.0).evaluate(allocation)
        calls.append({"who": "simulator", "network": network, "result": result})
        return result.se_ul, result.se_dl

    scenario = moving(access=select, simulator={"python": simulate}, **tables)
    result = cf_ax.evaluate(scenario, policy=allocate)
    names = "access", "policy", "simulator"
    return result, *([call for call in calls if call["who"] == name] for name in names)


def test_functions_decide_from_the_step_before():
    _, access, policy, simulator = spied(motion={"report_noise_db": 0})
    path = walk(moving())
    for calls, moments in ((access, [0, 3]), (policy, range(6)), (simulator, range(1, 7))):
        for call, moment in zip(calls, moments, strict=True):
            for name in ("gain", "covariance", "ue_positions_m"):
                assert np.array_equal(getattr(call["network"], name), getattr(path[moment], name))
    assert [call["calls"] for call in (*access, *policy)] == [1, 2, 1, 2, 3, 4, 5, 6]
    assert [call["network"].pilots[0] for call in simulator] == [1, 1, 1, 2, 2, 2]
    assert policy[0]["report"] is None and access[0]["report"] is None
    for call, last in zip([*policy[1:], access[1]], [*simulator[:-1], simulator[2]], strict=True):
        se = 0.5 * last["network"].prelog * np.log2(1 + np.array(call["report"]))
        np.testing.assert_allclose(se, [last["result"].se_ul, last["result"].se_dl])


def test_reports_have_the_stated_noise():
    runs = (spied(motion={"steps": 30, "report_noise_db": noise_db}) for noise_db in (0, 2))
    exact, noisy = (np.array([call["report"] for call in run[2][1:]]) for run in runs)
    error_db = 10 * np.log10(noisy / exact)
    assert error_db.std() == pytest.approx(2, rel=0.12)
    assert abs((error_db[1:] * error_db[:-1]).mean()) < 0.6


@pytest.mark.parametrize("space", ["open-loop", "feedback", "fixed-point", "max-min"])
@pytest.mark.slow
def test_no_built_in_scheme_sees_the_present_or_the_future(space, monkeypatch):
    """Another world parts from this one at the third step. Only the fourth decision may differ."""
    real = cases.moments

    def decisions(moments):
        found = []

        def simulate(allocation, network):
            found.append([allocation.p_ul_mw, allocation.p_dl_mw.ravel(), network.pilots])
            return network.gain.sum(axis=0) ** 0.05, network.gain.max(axis=0) ** 0.05

        monkeypatch.setattr(cases, "moments", moments)
        motion = {"steps": 4, "access_steps": 1 + (space == "max-min")}
        scenario = moving(simulator={"python": simulate}, access="sleep", motion=motion)
        cf_ax.evaluate(scenario, policy=space)
        return np.array([np.concatenate(parts) for parts in found])

    def parting(drops, case, start, stride_m, steps):
        ours, other = (list(real(drops, case, start, m, steps)) for m in (stride_m, 20 * stride_m))
        return ours[:2] + other[2:]

    same = (decisions(real) == decisions(parting)).all(axis=1)
    assert same.tolist()[-4:] == [True, True, True, False] and same[:-4].all()  # the typical SE


def test_a_policy_cannot_measure_at_will():
    with pytest.raises(InputError, match="one `report` a step"):
        cf_ax.evaluate(moving(), policy=lambda limits, measure: measure(limits.equal_power()))


def test_percentiles_pool_the_scored_steps_and_sums_are_their_mean():
    result, *_, simulator = spied(network={"drops": 2}, metrics={"low": {"percentile": 20}})
    se = np.array([c["result"].se_ul + c["result"].se_dl for c in simulator]).reshape(2, 6, 6)[
        :, 2:
    ]
    np.testing.assert_allclose(result.se_ul + result.se_dl, se.reshape(2, 24))
    assert result.metrics["p5_ue_se"] == pytest.approx(np.percentile(se, 5))
    assert result.metrics["low"] == pytest.approx(np.percentile(se, 20))
    assert result.metrics["min_ue_se"] == pytest.approx(se.min(axis=2).mean())
    by_episode = se.sum(axis=2).mean(axis=1)
    assert result.metrics["total_se"] == pytest.approx(by_episode.mean())
    assert result.stderr["total_se"] == pytest.approx(by_episode.std(ddof=1) / 2**0.5)


def test_signalling_is_counted():
    def select(network, state):
        """The first UE changes its one AP at each choice."""
        state["turn"] = 1 - state.get("turn", 0)
        return {"connectivity": np.arange(9)[:, None] == [state["turn"], 2, 3, 4, 5, 6]}

    metrics = cf_ax.evaluate(moving(access=select), policy="feedback").metrics
    assert metrics["reports_per_s"] == pytest.approx(10)
    assert metrics["handovers_per_s"] == pytest.approx(1 / 6 / 0.4)
    assert metrics["link_changes_per_s"] == pytest.approx(2 / 6 / 0.4)
    assert cf_ax.evaluate(moving(), policy=equal_power).metrics["reports_per_s"] == 0
    assert spied()[0].metrics["reports_per_s"] == pytest.approx(10)
    with pytest.raises(InputError, match=r"needs \[motion\]"):
        moving(search={"objectives": ["handovers_per_s"]}).replace(motion=None)


def test_standing_still_is_the_static_drop():
    scenario = moving(motion={"speed_mps": 0})
    static = cf_ax.evaluate(scenario.replace(motion=None), policy="open-loop")
    episode = cf_ax.evaluate(scenario, policy="open-loop")
    np.testing.assert_allclose(episode.se_dl, np.tile(static.se_dl, 4))


@pytest.mark.slow
def test_a_state_lasts_in_another_process():
    def allocate(network, limits, state):
        class Count:
            def __init__(self, calls):
                self.calls = calls

        state["count"] = Count(state["count"].calls + 1 if state else 1)
        return {"p_ul_mw": state["count"].calls, "p_dl_mw": 0}

    scenario = moving(network={"drops": 2}, policy={"python": allocate, "timeout_s": 60})
    result = cf_ax.evaluate(scenario, parameters={})
    np.testing.assert_allclose(result.by_drop["transmit_power_mw"], 0.5 * 6 * np.mean([3, 4, 5, 6]))


def test_a_result_depends_on_neither_its_company_nor_what_is_kept():
    rivals = {"equal": {}, "fixed-point": {}, "dozing": {"space": "open-loop", "access": "sleep"}}
    radio = {"processing": "lp-mmse", "realizations": 10}
    design = StudyDesign.of(moving(search={"space": "feedback"}, radio=radio, rivals=rivals))
    field = [Candidate(key.scheme, untuned_point(p)) for key, p in design.problems.items()]
    keeping, forgetting = (TaskRunner(design, Code(design.scenario), size) for size in (2**30, 0))
    for candidate, outcome in zip(field, keeping(Task(field, Case(), 0)), strict=True):
        for runner in (keeping, forgetting):
            (alone,) = runner(Task([candidate], Case(), 0))
            assert alone.evaluation.metrics == outcome.evaluation.metrics
    assert keeping._kept and not forgetting._kept


def test_a_study_sweeps_the_speed_and_resumes_within_an_episode(tmp_path):
    calls = []

    def theirs(network, limits):
        calls.append(None)
        if len(calls) == 9:
            raise KeyboardInterrupt
        return limits.equal_power()

    scenario = moving(
        network={"test_drops": 1},
        conditions={"motion.speed_mps": [0, 30]},
        search={"space": "feedback", "trials": 2},
    )
    with pytest.raises(KeyboardInterrupt):
        cf_ax.launch(scenario, tmp_path / "run", rivals={"theirs": theirs}, progress=False)
    study = cf_ax.resume(tmp_path / "run", rivals={"theirs": theirs}, progress=False)
    assert len(calls) == 4 * 6 + 3
    table = study.table().set_index(["scheme", "motion.speed_mps"])
    assert "rounds" not in study.trials()
    for name, policy in (("ours", study.policy()), ("theirs", equal_power)):
        again = cf_ax.evaluate(scenario, policy=policy, test=True, condition={"speed_mps": 0})
        assert table.loc[(name, 0), "p5_ue_se"] == again.metrics["p5_ue_se"]
    assert table.loc["ours", "handovers_per_s"][0] == 0
    assert table.loc["theirs", "p5_ue_se"].nunique() == 2


KILLED_IN_AN_EPISODE = """
import itertools, pickle, signal, cf_ax
from cf_ax.radio.model import RadioModel
calls, evaluate = itertools.count(), RadioModel.evaluate
def counted(*arguments, **keys):
    if next(calls) == 99:
        signal.raise_signal(signal.SIGKILL)
    return evaluate(*arguments, **keys)
RadioModel.evaluate = counted
cf_ax.launch(pickle.load(open("scenario", "rb")), "killed", workers=1, progress=False)
"""


@pytest.mark.slow
def test_a_race_of_episodes_that_is_killed_goes_on_alike_on_dask(tmp_path):
    from distributed import LocalCluster

    search = {"space": "feedback", "budget": 40, "strategy": "nehvi"}
    scenario = moving(network={"drops": 5, "test_drops": 1}, search=search)
    (tmp_path / "scenario").write_bytes(pickle.dumps(scenario))
    killed = subprocess.run([sys.executable, "-c", KILLED_IN_AN_EPISODE], cwd=tmp_path)
    assert killed.returncode == -signal.SIGKILL
    with LocalCluster(
        n_workers=1, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
    ) as cluster:
        resumed = cf_ax.resume(tmp_path / "killed", scheduler=cluster, progress=False)
    whole = cf_ax.launch(scenario, tmp_path / "whole", workers=1, progress=False)
    assert journal(resumed.folder) == journal(whole.folder)
    assert resumed.test().metrics == whole.test().metrics


def test_results_at_another_speed_are_not_reused(tmp_path):
    def launch(name, speed_mps, **keys):
        scenario = moving(motion={"speed_mps": speed_mps}, search={"trials": 2})
        return cf_ax.launch(scenario, tmp_path / name, progress=False, **keys)

    first = launch("first", 20)
    assert launch("same", 20, warm_start=first).trials().p5_ue_se[0] == first.trials().p5_ue_se[0]
    with pytest.warns(CfAxWarning, match=r"has another \[motion\]"):
        launch("other", 5, warm_start=first)
