"""Any schemes side by side: each tuned alike, on the same drops, in every condition."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import cf_ax
from cf_ax.radio.model import RadioModel
from tests.support import many

pytestmark = pytest.mark.slow

LOADS = {"network.ues": [4, 6]}
QUICK = {"strategy": "sobol", "trials": 4}


def theirs(network, parameters):
    weight = (network.gain * network.connectivity) ** parameters["a"] * network.connectivity
    return {"p_ul_mw": 100, "p_dl_mw": 200 * weight / weight.sum(axis=1, keepdims=True)}


def trained(network):
    return theirs(network, {"a": 0.4})


def weakest_share(se_ul, se_dl):
    return (se_ul + se_dl).min() / (se_ul + se_dl).sum()


RIVALS = {
    "open-loop": {},
    "max-min": {},
    "theirs": {"python": theirs, "parameters": {"a": {"range": [0, 1]}}, "label": "Their rule"},
    "trained": trained,
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    metrics = {"served": {"share_above": 1.0}, "edge": {"percentile": 1, "direction": "dl"}}
    scenario = many(
        network={"test_drops": 6},
        search={"space": "feedback", "trials": 6},
        conditions=LOADS,
        metrics=metrics | {"mine": {"python": weakest_share, "goal": "max"}},
    )
    return cf_ax.launch(scenario, tmp_path_factory.mktemp("run"), rivals=RIVALS, progress=False)


def plain(study):
    return study.scenario.replace(metrics={}, rivals={})


def test_the_table_has_each_scheme_in_each_condition(study):
    table = study.table()
    assert list(zip(table.scheme, table["network.ues"], strict=True)) == [
        (scheme, ues) for ues in (4, 6) for scheme in ("ours", *RIVALS)
    ]
    assert (table.p5_ue_se_low < table.p5_ue_se).all() and (table.mine < table.mine_high).all()
    knows = dict(zip(table.scheme, table.knows, strict=True))
    assert (knows["max-min"], knows["open-loop"]) == ("channel statistics", "gains")
    pd.testing.assert_frame_equal(cf_ax.load(study.folder).table(), table)


def test_a_rival_is_its_own_experiment_with_our_budget(study):
    for name in ("open-loop", "theirs"):
        tuning = study.tuning(name)
        assert tuning.experiment is not study.experiment
        assert len(tuning.experiment.trials) == len(tuning.trials()) == 6
        assert repr(tuning.experiment.optimization_config) == repr(
            study.experiment.optimization_config
        )
    best = study.tuning("theirs").trials().sort_values("p5_ue_se").a.iloc[-1]
    assert repr(study.policy(rival="theirs")) == f"Policy of Their rule: a={best}"


def test_evaluate_solve_and_drops_reach_the_test_drops_of_the_table(study):
    wanted, scenario = {"network.ues": 6}, plain(study)
    tested = study.test(rival="trained", condition=wanted)
    again = cf_ax.evaluate(scenario, policy=trained, test=True, condition=wanted)
    np.testing.assert_equal(again.se_dl, tested.se_dl)
    ours = cf_ax.evaluate(scenario, policy=study.policy(), test=True, condition=wanted)
    np.testing.assert_allclose(ours.se_ul, study.test(condition=wanted).se_ul)
    networks = cf_ax.drops(scenario, test=True, condition=wanted)
    alone = cf_ax.evaluate(cf_ax.Scenario(network=networks[2]), trained)
    np.testing.assert_allclose(alone.se_dl, tested.se_dl[2])
    solved = cf_ax.solve(scenario, method="max-min", drop=2, test=True, condition=wanted)
    np.testing.assert_allclose(
        solved.evaluation.se_ul, study.test(rival="max-min", condition=wanted).se_ul[2]
    )
    searched = cf_ax.drops(scenario, condition=wanted)
    assert (len(searched), len(networks)) == (3, 6)
    assert not any(a.same_as(b) for a in searched for b in networks)
    with pytest.raises(cf_ax.InputError, match="say which condition"):
        cf_ax.drops(scenario)


def test_own_metrics_are_what_they_say(study):
    result = study.test(condition={"ues": 4})
    se = result.se_ul + result.se_dl
    assert result.metrics["served"] == pytest.approx((se >= 1).mean())
    assert result.metrics["edge"] == pytest.approx(np.percentile(result.se_dl, 1))
    assert result.metrics["mine"] == pytest.approx((se.min(axis=1) / se.sum(axis=1)).mean())


def test_an_objective_is_the_geometric_mean_over_the_conditions(study):
    row = study.trials().iloc[4]
    point = {name: row[name] for name in study.experiment.search_space.parameters}
    each = [
        cf_ax.evaluate(many(network={"ues": ues}, search={"space": "feedback"}), parameters=point)
        for ues in (4, 6)
    ]
    assert row.p5_ue_se == pytest.approx(np.prod([e.metrics["p5_ue_se"] for e in each]) ** 0.5)


def test_gains_and_the_summary_lead_with_the_strongest_rival(study):
    table, gains = study.table().set_index(["network.ues", "scheme"]), study.gains()
    for ues, rows in gains[gains.metric == "p5_ue_se"].groupby("network.ues"):
        assert rows.theirs.is_monotonic_decreasing
        assert rows.theirs.tolist() == table.p5_ue_se[ues][rows.scheme].tolist()
    text = repr(study)
    assert "the strongest rival that needs no more information" in text
    assert text.index("Max-min\N{NO-BREAK SPACE}†") < text.index("Ours, untuned")


def test_a_rival_is_added_to_a_finished_run_and_nothing_else_is_simulated(tmp_path):
    study = cf_ax.launch(many(search=QUICK), tmp_path, rivals={"equal": {}}, progress=False)
    before = (tmp_path / "ledger.jsonl").read_text()
    study.add_rival("trained", trained, progress=False)
    added = (tmp_path / "ledger.jsonl").read_text().removeprefix(before).splitlines()
    assert [json.loads(line)["scheme"] for line in added] == ["trained"] * (3 + 4)
    assert cf_ax.load(tmp_path).table().scheme.tolist() == ["ours", "equal", "trained"]
    with pytest.raises(cf_ax.InputError, match="already"):
        study.add_rival("equal")
    with pytest.raises(cf_ax.InputError, match="Did you mean 'max-min'"):
        study.add_rival("maxmin")
    assert list(study.scenario.rivals) == ["equal", "trained"]


def test_a_scheme_with_nothing_to_tune_is_simply_compared(tmp_path):
    scenario = many(policy={}, network={"test_drops": 5}, search=QUICK)
    study = cf_ax.launch(scenario, tmp_path, policy=trained, progress=False)
    table = study.table().set_index("scheme")
    assert list(table.index) == ["ours", "equal", "3gpp", "textbook", "fractional", "open-loop"]
    assert len(study.trials()) == 1 and len(study.tuning("open-loop").trials()) == 4
    assert table.p5_ue_se_low["ours"] < table.p5_ue_se["ours"] < table.p5_ue_se_high["ours"]


def test_each_condition_may_have_its_own_setting_and_limits(tmp_path):
    conditions = {"network.deployment": ["textbook", "paper"]}
    scenario = many(
        search=QUICK | {"tune": "apart"}, conditions=conditions, rivals={"open-loop": {}}
    )
    scenario = scenario.replace(network={"side_m": 600})
    cf_ax.launch(scenario, tmp_path, progress=False)
    study, wanted = cf_ax.load(tmp_path), {"network.deployment": "paper"}
    assert study.trials().groupby("network.deployment").size().tolist() == [4, 4]
    assert len(study.table()) == 4
    network = cf_ax.drops(study.scenario, condition=wanted)[0]
    assert study.policy(condition=wanted)(network).p_dl_mw.sum(axis=1).max() == pytest.approx(1200)
    own = study.tuning(condition=wanted).best()
    assert study.test(condition=wanted).metrics == study.test(own.trial, condition=wanted).metrics
    with pytest.raises(cf_ax.InputError, match="tuned apart"):
        study.policy()


def test_a_constraint_holds_in_each_condition(tmp_path):
    scenario = many(search=QUICK, conditions=LOADS, rivals={})
    free = cf_ax.launch(scenario, tmp_path / "free", progress=False).trials()
    bound = free.mean_ue_se.min()  # every geometric mean meets it, and no heavy load does
    scenario = scenario.replace(search={"constraints": [f"mean_ue_se >= {bound:.4f}"]})
    study = cf_ax.launch(scenario, tmp_path / "bound", progress=False)
    least = study.trials().mean_ue_se_least_of_conditions
    assert set(study.pareto().trial) <= set(np.flatnonzero(least >= bound))
    assert (least < bound).any()


def draw(seed, ues):
    rng = np.random.default_rng(seed)
    return {"gain": 10 ** rng.uniform(-11, -8, (5, ues + rng.integers(3))), "antennas": 2}


def test_a_users_drops_may_differ_in_size_and_a_percentile_pools_them(tmp_path):
    scenario = cf_ax.Scenario(
        network={"python": draw, "drops": 3, "test_drops": 6},
        conditions={"network.ues": [2, 5]},
        search=QUICK | {"objectives": ["p5_ue_se", "mean_ue_se"]},
        rivals={"equal": {}},
    )
    cf_ax.launch(scenario, tmp_path, progress=False)
    networks = cf_ax.drops(scenario, True, {"network.ues": 5})
    assert len({network.ues for network in networks}) > 1
    each = [cf_ax.evaluate(cf_ax.Scenario(network=network)) for network in networks]
    se = np.concatenate([result.se_ul + result.se_dl for result in each])
    study = cf_ax.resume(tmp_path, 5, progress=False)  # with no function: it has its own copies
    found = study.test(rival="equal", condition={"network.ues": 5}).metrics
    limit = networks[0].power_limits_mw
    assert {network.power_limits_mw for network in networks} == {limit}
    assert (found["p5_ue_se"], found["mean_ue_se"]) == pytest.approx(
        (np.percentile(se, 5), se.mean())
    )
    assert not pd.read_csv(study.export(tmp_path / "se.csv", test=True)).se_ul.isna().any()


def test_a_swept_key_that_a_users_drops_ignore_is_refused():
    scenario = cf_ax.Scenario(
        network={"python": lambda seed: draw(seed, 2)}, conditions={"network.ues": [7]}
    )
    with pytest.raises(cf_ax.InputError, match=r"network\.ues = 7 does not reach"):
        cf_ax.drops(scenario)


def test_fixed_aps_stay_and_the_ues_are_drawn_anew():
    scenario = many(network={"fixed_aps": True})
    first, *others = [*cf_ax.drops(scenario), *cf_ax.drops(scenario, test=True)]
    for network in others:
        np.testing.assert_equal(network.ap_positions_m, first.ap_positions_m)
        assert not np.allclose(network.ue_positions_m, first.ue_positions_m)


def test_a_users_simulator_tunes_only_the_rivals_that_they_name(tmp_path):
    calls = []

    def simulate(allocation, network):
        calls.append(1)
        return cf_ax.evaluate(cf_ax.Scenario(network=network), allocation)

    study = cf_ax.launch(many(search=QUICK), tmp_path, simulator=simulate, progress=False)
    assert study.table().scheme.tolist() == ["ours", "equal", "3gpp", "textbook"]
    before = len(calls)
    study.add_rival("open-loop", progress=False)
    assert len(calls) - before == 4 * 3 + 4


def test_a_trial_that_is_cut_short_keeps_its_finished_drops(tmp_path, monkeypatch):
    calls, evaluate = [], RadioModel.evaluate

    def counted(model, allocation, *more, **keys):
        if len(calls) == 5 and not (tmp_path / "cut").exists():
            (tmp_path / "cut").touch()
            raise KeyboardInterrupt
        calls.append(pickle.dumps((model.network.gain, allocation)))
        return evaluate(model, allocation, *more, **keys)

    monkeypatch.setattr(RadioModel, "evaluate", counted)
    with pytest.raises(KeyboardInterrupt):
        cf_ax.launch(many(search=QUICK, rivals={}), tmp_path / "run", progress=False)
    assert len(cf_ax.load(tmp_path / "run").trials()) == 1
    assert len(cf_ax.resume(tmp_path / "run", progress=False).trials()) == 4
    assert len(set(calls)) == len(calls)


def test_a_scenario_file_names_rivals_and_metrics_and_they_need_permission(tmp_path):
    (tmp_path / "mine.py").write_text(
        "def rule(network, parameters):\n    return {'p_ul_mw': parameters['p'], 'p_dl_mw': 1}\n"
        "def utility(se_ul, network):\n    return se_ul.sum() / network.ues\n"
    )
    (tmp_path / "s.toml").write_text(
        "[network]\naps = 3\nantennas = 2\ndrops = 2\ntest_drops = 2\n"
        "[conditions]\nnetwork.ues = [2, 3]\n"
        "[metrics]\nUtility = { python = 'mine.py:utility', goal = 'max' }\n"
        "[rivals]\nMine = { python = 'mine.py:rule', parameters = { p = { range = [1, 9] } } }\n"
        "[search]\nobjectives = ['Utility']\ntrials = 2\n"
    )
    cf_ax.launch(tmp_path / "s.toml", tmp_path / "run", progress=False)
    table = cf_ax.load(tmp_path / "run").table()
    np.testing.assert_allclose(table.Utility, table.ul_se / table["network.ues"])
    with pytest.raises(cf_ax.InputError, match=r"mine\.py:utility.*mine\.py:rule.*allow"):
        cf_ax.resume(tmp_path / "run", 3)
    study = cf_ax.resume(tmp_path / "run", 3, allow_simulator=True, progress=False)
    assert len(study.tuning("Mine").trials()) == 3


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"conditions": {"ues": [2]}}, "not a key of"),
        ({"conditions": {"network.uez": [2]}}, "Did you mean 'ues'"),
        ({"conditions": {"network.ues": [2, 2]}}, "twice"),
        ({"conditions": {"network.ues": 2}}, "must be a list"),
        ({"conditions": {"radio.processing": ["mr", "zf"]}}, "with radio.processing = zf"),
        ({"rivals": {"ours": {}}}, "cannot name a rival"),
        ({"rivals": {"links": {}}}, "rivals.links.*one network"),
        ({"rivals": {"a": {"space": "equal", "label": "b"}, "b": {"space": "3gpp"}}}, "label"),
        ({"metrics": {"jain": {"percentile": 1}}}, "taken"),
        ({"metrics": {"edge": {"percentile": 101}}}, "100"),
    ],
    ids=str,
)
def test_a_bad_comparison_is_refused_before_there_is_a_folder(tables, cause, tmp_path):
    with pytest.raises(cf_ax.InputError, match=cause):
        cf_ax.launch(many(**tables), tmp_path / "run")
    assert not (tmp_path / "run").exists()
