"""Runs as real Ax experiments."""

import json

import numpy as np
import pytest
from ax.core.arm import Arm
from ax.core.experiment import Experiment
from ax.core.optimization_config import MultiObjectiveOptimizationConfig
from ax.storage.json_store.decoder import generation_strategy_from_json, object_from_json

import cf_ax
from cf_ax.scenario.design import problem_of
from cf_ax.study.solver_reference import true_front
from tests.support import NETWORKS, journal, small

pytestmark = pytest.mark.slow


def launch(scenario, out, *arguments, **options):
    return cf_ax.launch(scenario, out, *arguments, progress=False, rivals={}, **options)


def hypervolume(study):
    return problem_of(study.scenario).goals.hypervolume(study.trials().to_dict("records"))


def test_the_experiment_and_its_json_are_axs_own(tmp_path):
    study = launch(small(search={"constraints": ["transmit_power_mw <= 300"]}), tmp_path)
    config = study.experiment.optimization_config
    assert isinstance(config, MultiObjectiveOptimizationConfig)
    assert [t.bound for t in config.objective_thresholds] == [0, 0]
    assert [c.bound for c in config.outcome_constraints] == [300]
    assert study.trials().generator.tolist() == ["Sobol"] * 4 + ["NEHVI"] * 3
    assert (study.pareto().transmit_power_mw <= 300).all()

    saved = json.loads((tmp_path / "experiment.json").read_text())
    decoded = object_from_json(saved["experiment"])
    assert isinstance(decoded, Experiment)
    np.testing.assert_allclose(decoded.to_df()["total_se"], study.trials().total_se, atol=1e-9)
    strategy = generation_strategy_from_json(saved["generation_strategy"], decoded)
    assert strategy.current_node.name == "NEHVI"
    fetched = study.experiment.metrics["jain"].fetch_trial_data(study.experiment.trials[5]).unwrap()
    assert fetched.df["mean"].item() == study.trials().jain[5]


@pytest.mark.parametrize(
    ("search", "radio", "generator"),
    [
        ({}, {}, "NEHVI"),
        ({"strategy": "ehvi", "batch": 3}, {}, "BoTorch-qLogEHVI"),
        ({"strategy": "parego", "noise": 0.05}, {}, "BoTorch-qLogNParEGO"),
        ({"objectives": "transmit_power_mw", "constraints": "min_ue_se >= 0.3"}, {}, "NEI"),
        ({"objectives": "jain", "strategy": "ehvi"}, {}, "BoTorch-qLogEI"),
        ({"objectives": ["ul_se", "dl_se", "transmit_power_mw"], "batch": 2}, {}, "NEHVI"),
        (
            {"strategy": "plain-nehvi", "space": "links"},
            {"transmission": "per-link"},
            "TrustRegion-BoTorch-qLogNEHVI",
        ),
        ({"strategy": "emulator"}, {"processing": "l-mmse", "realizations": 20}, "Emulator"),
        ({"space": "links", "batch": 2}, {"transmission": "per-link"}, "TrustRegion-NEHVI"),
    ],
)
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, search, radio, generator):
    network = {"ues": 6} if "space" in search else {}
    scenario = small(search=search, radio=radio, network=network)
    whole = launch(scenario, tmp_path / "whole")
    launch(scenario, tmp_path / "parts", 5)
    (tmp_path / "parts").rename(tmp_path / "moved")
    cf_ax.resume(tmp_path / "moved/experiment.json", 7, progress=False)
    assert journal(tmp_path / "moved") == journal(tmp_path / "whole")
    assert whole.trials().generator.iloc[-1] == generator
    assert len({str(line["parameters"]) for line in journal(tmp_path / "whole")}) == 7


def test_strategies_share_their_start_and_then_part(tmp_path):
    points = {
        strategy: launch(small(), tmp_path / strategy, 6, strategy=strategy).trials().total_se
        for strategy in ("sobol", "ehvi", "parego", "nehvi")
    }
    assert len({tuple(values[:4]) for values in points.values()}) == 1
    assert len({tuple(values[4:]) for values in points.values()}) == 4


def test_the_largest_network_reaches_290(tmp_path):
    network = {"file": str(NETWORKS / "ap40_ue60.npz")}
    study = launch(cf_ax.Scenario(network=network, radio={"transmission": "per-link"}), tmp_path)
    assert study.best("total_se").total_se >= 290


def test_the_trust_region_beats_sobol(tmp_path):
    ratios = []
    for seed in range(3):
        ours, sobol = (
            launch(
                "paper-5x5", tmp_path / f"{name}{seed}", 40, space="links", strategy=name, seed=seed
            )
            for name in ("nehvi", "sobol")
        )
        ratios.append(hypervolume(ours) / hypervolume(sobol))
    assert len(ours.experiment.search_space.parameters) == 75
    assert min(ratios) > 1 and np.median(ratios) > 1.15


def test_shares_keep_their_ax_constraint_and_near_the_exact_front(tmp_path):
    study = launch("link-shares", tmp_path, 16)
    (constraint,) = study.experiment.search_space.parameter_constraints
    assert (constraint.constraint_dict, constraint.bound) == (
        {"w_ul_ap0_ue0": 1, "w_dl_ap0_ue0": 1},
        1,
    )
    assert all(constraint.check(arm.parameters) for arm in study.experiment.arms_by_name.values())
    exact = true_front(problem_of(study.scenario)).hypervolume
    half = cf_ax.evaluate("link-shares").metrics
    assert exact == pytest.approx(2 * half["ul_se"] * half["dl_se"])
    assert 0.88 * exact < hypervolume(study) < exact


@pytest.mark.parametrize("name", ["link-powers", "link-power-share", "link-se-vs-power"])
def test_a_dense_grid_approaches_the_exact_hypervolume(name):
    problem = problem_of(cf_ax.load_scenario(name))
    space, ticks = problem.space, np.linspace(0, 1, 40) ** (1 + (name == "link-se-vs-power"))
    points = np.stack(np.meshgrid(ticks, ticks), -1).reshape(-1, 2)
    results = [
        problem.model.evaluate(problem.scheme.policy.allocation(space.from_unit(p))).metrics
        for p in points
    ]
    assert 0.97 < problem.goals.hypervolume(results) / true_front(problem).hypervolume <= 1 + 1e-9


def test_trials_added_through_ax_join_the_run(tmp_path):
    study = launch(small(), tmp_path, 4)
    arms = [
        Arm({name: p.lower + step for name, p in study.experiment.parameters.items()})
        for step in (0.1, 0.2)
    ]
    ran, _ = (study.experiment.new_trial().add_arm(arm) for arm in arms)
    ran.run()
    assert len(journal(tmp_path)) == 5
    table = study.run(7, progress=False).trials()
    assert table.generator.tolist()[4:] == ["Manual", "Manual", "NEHVI"]
    assert table.ul_backoff_db[4:6].tolist() == [0.1, 0.2]
    assert study.experiment.to_df()["total_se"].tolist() == table.total_se.tolist()


def test_noisy_picks_are_confirmed_on_fresh_noise(tmp_path):
    scenario = small(search={"noise": 0.3, "objectives": "total_se", "strategy": "sobol"})
    study = launch(scenario, tmp_path, 40)
    table, best = study.trials(), study.best()
    assert table.total_se.max() > 1.1 * table.total_se_noiseless.max()
    assert best.basis == "confirmed"
    assert abs(best.total_se - table.total_se_noiseless[best.trial]) < 3 * best.total_se_stderr
    assert table.total_se_noiseless[best.trial] > table.total_se_noiseless.quantile(0.8)
    assert (study.experiment.lookup_data().df["sem"] > 0).all()


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"search": {"objectives": "gamma"}, "simulator": {"metrics": {"gamma": "max"}}}, "rename"),
        ({"search": {"constraints": ["jain >= 0.9", "jain <= 0.5"]}}, "nothing can meet"),
        ({"search": {"space": "links", "vary": "w_ul"}}, "split is fixed"),
        ({"simulator": {"command": ["no-such-program"]}}, "not found"),
        ({"simulator": {"python": "no_such_module:f"}}, "cannot import"),
    ],
)
def test_a_refused_launch_leaves_no_folder(tmp_path, tables, message):
    with pytest.raises(cf_ax.InputError, match=message):
        launch(small(**tables), tmp_path / "run")
    assert not (tmp_path / "run").exists()
