"""Nothing that is printed is wrong or flattering."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import cf_ax
from tests.support import draw_network, many, small

pytestmark = pytest.mark.slow

QUICK = {"strategy": "sobol", "trials": 3}
RULE = (
    "def rule(network, parameters):\n    return {{'p_ul_mw': {} * parameters['a'], 'p_dl_mw': 9}}\n"
)


def launch(scenario, folder, **more):
    return cf_ax.launch(scenario, folder, progress=False, **more)


def built_in(allocation, network):
    return cf_ax.evaluate(cf_ax.Scenario(network=network, radio={"p_dl_max_mw": 200}), allocation)


@pytest.mark.parametrize("victim", ["rival", "ours"])
def test_no_gain_is_claimed_while_a_test_has_failed_and_a_resume_retries_it(victim, tmp_path):
    scenario = many(search=QUICK | {"objectives": ["p5_ue_se"], "start": "sobol"})
    second, broken = cf_ax.drops(scenario, test=True)[1], [True]

    def simulate(allocation, network):
        equal = np.ptp(allocation.p_ul_mw) == 0 and allocation.p_dl_mw[0].max() > 60
        if broken and network.same_as(second) and equal == (victim == "rival"):
            broken.clear()
            raise OSError("no licence")
        return built_in(allocation, network)

    with pytest.warns(cf_ax.CfAxWarning, match="test drop 1: OSError: no licence"):
        launch(scenario, tmp_path, simulator=simulate)
    study = cf_ax.load(tmp_path)
    text = repr(study)
    assert (
        "no gain is claimed" in text and "no licence" in text and "%" not in text.replace("95%", "")
    )
    if victim == "rival":
        with pytest.warns(cf_ax.CfAxWarning, match="best rival is not known"):
            first = study.gains().iloc[0]
        assert np.isnan(first.ratio) and "no licence" in first.reason
    assert "the strongest rival" in repr(cf_ax.resume(tmp_path, simulator=simulate))


def test_a_rival_that_only_fails_is_tuned_in_full_once_it_is_mended(tmp_path):
    def rival(network, parameters):
        return {"p_ul_mw": parameters["p"] / len(list(tmp_path.glob("mended"))), "p_dl_mw": 1}

    rivals = {"r": {"python": rival, "parameters": {"p": {"range": [1, 9]}}}}
    study = launch(many(search=QUICK), tmp_path, rivals=rivals)
    assert "r has no result: every trial failed. Its last failure: on drop 0: Zero" in repr(study)
    (tmp_path / "mended").touch()
    study = cf_ax.resume(tmp_path, rivals={"r": rival}, progress=False)
    assert study.tuning("r").trials().status.tolist() == ["completed"] * 3
    assert "“r”" in repr(study)


@pytest.mark.parametrize("fixed", [{"radio.processing": "lp-mmse"}, {"ul_share": 0.2}], ids=str)
@pytest.mark.parametrize("drops", [1, 3])
def test_rivals_run_with_our_fixed_keys(fixed, drops, tmp_path):
    scenario = many(
        network={"drops": drops, "test_drops": 0},
        radio={"realizations": 100},
        parameters={name: {"value": value} for name, value in fixed.items()},
        search=QUICK | {"trials": 1, "confirm": 0},
        rivals={"equal": {}},
    )
    gains = launch(scenario, tmp_path).gains(0)  # which is equal power
    assert gains.ratio.iloc[1] == pytest.approx(1, abs=1e-9 if drops > 1 else 0.05)


def test_rivals_run_at_the_usual_value_of_a_users_parameter_and_that_is_said(tmp_path):
    tilts = []

    def simulate(allocation, network, parameters):
        tilts.append(parameters["tilt"])
        return built_in(allocation, network)

    scenario = many(parameters={"tilt": {"range": [0, 10], "usual": 2}}, search=QUICK)
    study = launch(scenario, tmp_path, simulator=simulate)
    assert set(tilts[-3 * 4 :]) == {2} and "Rivals ran with tilt = 2" in repr(study)
    study.add_rival(
        "tilted", {"space": "equal", "parameters": {"tilt": {"value": 7}}}, progress=False
    )
    assert set(tilts[-4:]) == {7} and "tilt = 7" in study.table().setting.iloc[-1]


def test_a_warm_start_copies_no_result_of_other_code_or_other_fading(tmp_path):
    scenario = cf_ax.Scenario(
        parameters={"x": {"range": [0, 1]}},
        search=QUICK | {"objectives": ["score"]},
        simulator={"metrics": {"score": "max"}},
    )

    def shifted(by):
        return lambda parameters: {"score": by - parameters["x"]}

    old = launch(scenario, tmp_path / "old", simulator=shifted(100))
    same = launch(scenario, tmp_path / "same", simulator=shifted(100), warm_start=old)
    assert same.trials().score[:3].tolist() == old.trials().score.tolist()
    with pytest.warns(cf_ax.CfAxWarning, match="other code for its simulator"):
        new = launch(scenario, tmp_path / "new", simulator=shifted(0), warm_start=old.folder)
    assert new.trials().score.max() <= 0

    sampled = many(radio={"processing": "lp-mmse", "realizations": 10}, search=QUICK, rivals={})
    with pytest.warns(cf_ax.CfAxWarning, match="search.seed"):
        launch(sampled, tmp_path / "b", seed=1, warm_start=launch(sampled, tmp_path / "a"))


@pytest.mark.parametrize("choice", [None, "keep", "rescore"])
def test_an_edited_policy_is_noticed_and_the_user_chooses(choice, tmp_path):
    file, run = tmp_path / "rule.py", tmp_path / "run"
    file.write_text(RULE.format(100))
    policy = {"python": "rule.py:rule", "folder": str(tmp_path)}
    scenario = many(policy=policy, parameters={"a": {"range": [0, 1]}}, search=QUICK, rivals={})
    old = launch(scenario, run)
    trials, tested = old.trials().ul_se, old.test().metrics["ul_se"]
    file.write_text(f"# only a comment\n{RULE.format(100)}")
    assert "changed" not in repr(cf_ax.load(run, allow_simulator=True))
    file.write_text(RULE.format(0.01))
    study = cf_ax.load(run, allow_simulator=True)
    assert "code of the policy has changed" in repr(study)
    with pytest.warns(cf_ax.CfAxWarning, match="not the policy that was tested"):
        study.policy()
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        study.run(progress=False, edited=choice)
    assert [w.filename for w in told if "has changed" in str(w.message)] == [__file__] * (
        not choice
    )
    study = cf_ax.load(run)
    assert ("ran before your code was changed" in repr(study)) == (choice is None)
    assert ("older_code" in study.trials()) == (choice is None)
    assert (study.trials().ul_se < trials).all() == (choice == "rescore")
    assert (study.test().metrics["ul_se"] == tested) == (choice == "keep")


def test_mending_a_crash_and_resuming_needs_no_choice(tmp_path):
    scenario = many(
        policy={}, parameters={"a": {"range": [0, 1]}}, search=QUICK | {"trials": 7}, rivals={}
    )
    with pytest.raises(cf_ax.RunError, match="5 failed trials"):
        launch(scenario, tmp_path, policy=lambda network: 1 / 0)
    with warnings.catch_warnings(action="error", category=cf_ax.CfAxWarning):
        study = cf_ax.resume(tmp_path, policy=lambda network: {"p_ul_mw": 1, "p_dl_mw": 1})
    assert "changed" not in repr(study) and study.test().metrics["ul_se"] > 0


def test_the_printed_values_define_feedback(tmp_path):
    scenario = many(search=QUICK | {"space": "feedback"}, rivals={})
    policy = launch(scenario, tmp_path).policy(2)  # the usual setting
    point = {k: float(v) for k, v in re.findall(r"(\w+)=([-.\d]+)", repr(policy))}
    stated = {"typical_se": {"value": point.pop("typical_se")}}
    other = scenario.replace(network={"seed": 5})
    typed = cf_ax.evaluate(other.replace(parameters=stated), parameters=point)
    assert cf_ax.evaluate(other, policy=policy).metrics == pytest.approx(typed.metrics)


def test_a_typical_se_falls_with_the_load_and_stays_with_feedback():
    def se(**values):
        parameters = {name: {"value": value} for name, value in values.items()}
        scenario = many(network={"ues": 10}, search={"space": "feedback"}, parameters=parameters)
        assert not scenario.replace(search={"space": "open-loop"}).parameters
        return cf_ax.evaluate(scenario, policy="feedback").se_ul.tolist()

    assert se(typical_se=0.4, load_exponent=0.5) == se(typical_se=0.8) != se(typical_se=0.4)


def test_power_limits_go_with_a_policy_and_with_a_network(tmp_path):
    study = launch(small(search=QUICK | {"start": "rules"}), tmp_path)
    assert study.policy(0)(draw_network(3, 30, 8, 900, 1)).p_dl_mw.sum(axis=1) == pytest.approx(600)
    textbook = cf_ax.drops(many())[0]
    radio = cf_ax.Scenario(network=textbook).radio
    assert (radio.p_ul_max_mw, radio.p_dl_max_mw) == (100, 200)
    assert cf_ax.Scenario(network=study.network, radio={"p_dl_max_mw": 5}).radio.p_dl_max_mw == 5


def test_no_key_or_number_is_dropped_in_silence(tmp_path):
    def simulate(allocation, network):
        result = built_in(allocation, network)
        return {
            "se_ul": result.se_ul,
            "se_dl": result.se_dl,
            "delay (ms)": 3,
            "rounds": 4,
            "drops": 5,
        }

    scenario = many(search=QUICK | {"space": "feedback", "trials": 2}, network={"test_drops": 0})
    with pytest.warns(cf_ax.CfAxWarning, match="is kept as"):
        study = launch(scenario, tmp_path / "a", simulator=simulate)
    row = pd.read_csv(study.export(tmp_path / "trials.csv")).iloc[0]
    assert (row.delay_ms, row.simulator_rounds, row.rounds, row.drops, row.drops_) == (
        3,
        4,
        0,
        5,
        3,
    )
    with pytest.warns(cf_ax.CfAxWarning, match=r"unknown key 'pilots'.*\[access\]"):
        launch(
            many(policy={}, rivals={}),
            tmp_path / "b",
            policy=lambda network: {"p_ul_mw": 1, "p_dl_mw": 1, "pilots": 0},
        )


def test_tell_adds_the_scenarios_noise(tmp_path):
    study = launch(small(simulator={}, search={"noise": 0.1}), tmp_path)
    study.tell(study.ask().trial, {"total_se": 5, "min_ue_se": 1})
    row = study.trials().iloc[0]
    assert row.total_se != row.total_se_noiseless == 5


def test_a_discarded_trial_leaves_the_test_export(tmp_path):
    study = launch(many(search=QUICK, rivals={"equal": {}}), tmp_path / "run")
    trial = study.best().trial
    assert f"Trial {trial}" in study.export(tmp_path / "a.csv", test=True).read_text()
    study.discard(trial, "wrong")
    assert f"Trial {trial}" not in study.export(tmp_path / "a.csv", test=True).read_text()


def test_the_suggested_trial_is_the_best_by_the_first_objective_within_the_thresholds(tmp_path):
    scenario = many(search=QUICK | {"trials": 12}, rivals={})
    study = launch(scenario, tmp_path / "a")
    trials = study.trials()
    assert f"trial {trials.p5_ue_se.idxmax()}:" in repr(study.policy())
    bar = trials.mean_ue_se[trials.p5_ue_se.idxmax()]
    study = launch(scenario.replace(search={"thresholds": {"mean_ue_se": bar}}), tmp_path / "b")
    assert f"trial {trials.p5_ue_se[trials.mean_ue_se > bar].idxmax()}:" in repr(study.policy())


def test_showing_a_study_writes_nothing(tmp_path):
    study = launch(small(simulator={}), tmp_path)
    study.experiment.trials[study.ask().trial].mark_abandoned("broken")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert "saved at your next call" in repr(study)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("drops = 10000000", "network.*drops.*100000"),
        ("test_drops = 10000000", "test_drops.*100000"),
        ("tau_p = 1000000000", "tau_p.*100000"),
        ("[radio]\nrealizations = 1000000000", "realizations.*1000000"),
        ("[parameters]\nx = { range = [-1e308, 1e308] }", "too wide"),
        ("[parameters]\nx = { value = " + "[" * 5000 + "]" * 5000 + " }", "nested too deeply"),
        ("[" + ".".join("a" * 5000) + "]", "unknown key|nested too deeply"),
        ("[radio." + ".".join(["split"] * 5000) + "]", "nested too deeply"),
    ],
    ids=lambda value: value[:24],
)
def test_absurd_sizes_are_refused_at_once(text, cause, tmp_path):
    (tmp_path / "s.toml").write_text(f"[network]\naps = 2\nues = 2\n{text}\n")
    with pytest.raises(cf_ax.InputError, match=cause):
        cf_ax.load_scenario(tmp_path / "s.toml")
