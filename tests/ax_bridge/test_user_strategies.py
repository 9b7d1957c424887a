"""A user's own Ax strategy in a run."""

import json
import re
import shutil

import pytest
from ax.adapter.registry import Generators
from ax.api.client import Client
from ax.generation_strategy.external_generation_node import ExternalGenerationNode
from ax.generation_strategy.generation_node import GenerationNode, GenerationStep
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from ax.generation_strategy.transition_criterion import AutoTransitionAfterGen, MinTrials
from botorch.acquisition.analytic import UpperConfidenceBound
from botorch.acquisition.logei import qLogExpectedImprovement
from torch.quasirandom import SobolEngine

import cf_ax
from cf_ax.ax_bridge import user_strategies
from tests.support import journal, many, small

pytestmark = pytest.mark.slow

QUICK = {"optimizer_kwargs": {"num_restarts": 2, "raw_samples": 16}}
SQUARE = cf_ax.Scenario(
    parameters={"x": {"range": [0, 1]}, "y": {"range": [0, 1]}},
    simulator={"metrics": {"f": "max"}},
    search={"objectives": "f", "seed": 5},
)


def hill(parameters):
    return {"f": 1 - (parameters["x"] - 0.3) ** 2 - (parameters["y"] - 0.6) ** 2}


def sobol_then(node, trials=3):
    criteria = [MinTrials(trials, node.name)]
    first = GenerationNode("Spread", [GeneratorSpec(Generators.SOBOL)], criteria)
    return GenerationStrategy(name="mine", nodes=[first, node])


def with_acquisition(kind, **options):
    settings = {"botorch_acqf_class": kind, "botorch_acqf_options": options}
    spec = GeneratorSpec(Generators.BOTORCH_MODULAR, settings, {"model_gen_options": QUICK})
    return sobol_then(GenerationNode("Model", [spec]))


def launch(out, strategy, trials, scenario=SQUARE, **options):
    options.setdefault("simulator", hill if scenario.network is None else None)
    return cf_ax.launch(scenario, out, trials, strategy=strategy, progress=False, **options)


def test_a_botorch_acquisition_runs_and_resumes_exactly_from_the_json(tmp_path, monkeypatch):
    strategy, betas = with_acquisition(UpperConfidenceBound, beta=0.25), set()
    forward = UpperConfidenceBound.forward
    monkeypatch.setattr(
        UpperConfidenceBound, "forward", lambda f, X: betas.add(float(f.beta)) or forward(f, X)
    )
    whole = launch(tmp_path / "whole", strategy, 6)
    assert whole.trials().generator.tolist() == ["Spread"] * 3 + ["Model"] * 3 and betas == {0.25}
    sobol = SobolEngine(2, scramble=True, seed=5).draw(3).numpy()
    assert whole.trials()[["x", "y"]][:3].to_numpy() == pytest.approx(sobol, abs=1e-6)
    assert strategy.last_generator_run is None
    assert whole.generation_strategy.name == "mine"

    launch(tmp_path / "parts", strategy, 2)
    for trials in (4, 6):
        (moved := tmp_path / f"moved{trials}").mkdir()
        shutil.copy(tmp_path / ("parts" if trials == 4 else "moved4") / "experiment.json", moved)
        with pytest.warns(cf_ax.CfAxWarning, match="come from experiment.json"):
            cf_ax.resume(moved, trials, simulator=hill, progress=False)
    assert journal(moved) == journal(whole.folder)


def test_axs_default_strategy_resumes_after_its_centre(tmp_path):
    client = cf_ax.ax_client(SQUARE, simulator=hill)
    client.configure_generation_strategy(initialization_budget=3)
    client.get_next_trials(2)  # a strategy that has been used starts anew
    launch(tmp_path, client._generation_strategy, 1)
    assert "given" not in cf_ax.load(tmp_path).scenario.search.strategy
    trials = cf_ax.resume(tmp_path, 4, simulator=hill, progress=False).trials()
    assert trials.generator.tolist() == ["CenterOfSearchSpace", "Sobol", "Sobol", "MBM"]
    assert (trials.x[0], trials.y[0]) == (0.5, 0.5)


@pytest.mark.parametrize("own", [False, True])
def test_rivals_get_the_strategy_and_a_budget_buys_whole_trials(tmp_path, own):
    steps = [GenerationStep(Generators.SOBOL, 1), GenerationStep(Generators.UNIFORM, -1)]
    search = {"budget": 14, "start": "rules-only" if own else "sobol", "initial_trials": 9}
    scenario = many(search=search, rivals={"open-loop": {}})
    study = launch(tmp_path, GenerationStrategy(nodes=steps) if own else "ax", None, scenario)
    for trials in (study.trials(), study.tuning("open-loop").trials()):
        assert trials.drops.tolist() == [3] * 4
        assert trials.generator[0] == ("Rules" if own else "Sobol")
    more = study.run(budget=24, progress=False).tuning("open-loop").trials()
    assert more.generator.iloc[-1] == ("GenerationStep_1_Uniform" if own else "Sobol")
    assert len(more) == 8


def test_a_comparison_takes_it_and_knows_its_runs_again(tmp_path):
    strategy = GenerationStrategy(name="a/b", nodes=[GenerationStep(Generators.UNIFORM, -1)])
    first, again = (
        cf_ax.compare("link-shares", [strategy, "sobol"], 1, tmp_path, trials=2, progress=False)
        for _ in range(2)
    )
    assert first.strategy.tolist() == ["a/b", "sobol"] and first.equals(again)


def test_a_strategy_that_ends_stops_the_run(tmp_path, capsys):
    study = launch(tmp_path, GenerationStrategy(nodes=[GenerationStep(Generators.SOBOL, 2)]), 5)
    assert len(study.trials()) == 2 and "has no further trial" in capsys.readouterr().err


def test_asking_waits_for_the_results_that_a_node_needs(tmp_path):
    steps = [GenerationStep(Generators.SOBOL, -1, max_parallelism=1)]
    study = launch(tmp_path, GenerationStrategy(nodes=steps), 5, simulator=None)
    first = study.ask()
    with pytest.raises(cf_ax.RunError, match="needs more results"):
        study.ask()
    study.tell(first.trial, hill(first.parameters))
    assert cf_ax.load(tmp_path).ask().parameters != first.parameters


class Diagonal(ExternalGenerationNode):
    def __init__(self, step=0.1):
        super().__init__("Diagonal")
        self.step = step

    def update_generator_state(self, experiment, data):
        self.count = len(experiment.trials)

    def get_next_candidate(self, pending_parameters):
        return dict.fromkeys("xy", self.step * self.count)


def test_a_node_of_the_users_own_is_given_again(tmp_path, monkeypatch):
    launch(tmp_path, sobol_then(Diagonal()), 4)
    monkeypatch.setattr(user_strategies, "_given", {})  # as in a new process
    study = cf_ax.load(tmp_path, simulator=hill)
    assert len(study.experiment.trials) == 4 and "mine" in study.report().read_text()
    with pytest.raises(cf_ax.InputError, match="pass it again as strategy="):
        study.run(5, progress=False)
    with pytest.raises(cf_ax.InputError, match="began with another strategy"):
        cf_ax.load(tmp_path, strategy=with_acquisition(qLogExpectedImprovement))
    study = cf_ax.resume(tmp_path, simulator=hill, strategy=sobol_then(Diagonal()), progress=False)
    assert study.trials().x[3:].tolist() == pytest.approx([0.3, 0.4])


def test_a_fallback_is_named_and_the_run_resumes_at_its_node(tmp_path):
    launch(tmp_path, sobol_then(Diagonal(step=0.0), trials=1), 3)
    labels = cf_ax.resume(tmp_path, 4, simulator=hill, progress=False).trials().generator
    assert labels.tolist() == ["Spread", "Diagonal", *["Diagonal via Fallback_Sobol"] * 2]


@pytest.mark.parametrize(
    ("strategy", "message"),
    [
        (sobol_then(Diagonal(step=1.0)), "'Diagonal' left the space"),
        (with_acquisition(UpperConfidenceBound, beta="wide"), "'Model' could not choose a trial"),
    ],
)
def test_a_node_that_fails_loses_no_trial(tmp_path, strategy, message):
    with pytest.raises(cf_ax.RunError, match=message):
        launch(tmp_path, strategy, 5)
    assert len(cf_ax.load(tmp_path).trials()) == 3


def test_what_cannot_run_is_refused_before_the_folder_exists(tmp_path, monkeypatch):
    sobol = [GeneratorSpec(Generators.SOBOL)]
    two_arms = [
        GenerationNode("A", sobol, [AutoTransitionAfterGen("B")]),
        GenerationNode("B", sobol),
    ]
    monkeypatch.setattr(user_strategies, "find_spec", lambda name: None)
    for message, strategy in {
        "not a Client": Client(),
        "one arm": GenerationStrategy(nodes=two_arms),
        "rename that node": sobol_then(GenerationNode("Manual", sobol)),
        "need JAX": sobol_then(GenerationNode("S", [GeneratorSpec(Generators.SAASBO)])),
        "give its name": launch(tmp_path / "ours", "sobol", 1).generation_strategy,
    }.items():
        with pytest.raises(cf_ax.InputError, match=message):
            launch(tmp_path / "run", strategy, 3)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("kind", ["ParameterConstraint", "torch_dtype"])
def test_a_saved_strategy_with_other_objects_never_reaches_axs_decoder(tmp_path, kind, monkeypatch):
    launch(tmp_path, with_acquisition(qLogExpectedImprovement), 1)
    for name in ("scenario.json", "experiment.json"):
        saved = json.loads((tmp_path / name).read_text())
        spec = saved["scenario"]["search"]["strategy"]["nodes"][0]["generator_specs"][0]
        spec["generator_kwargs"]["seed"] = {"__type": kind, "value": "torch.load"}
        (tmp_path / name).write_text(json.dumps(saved))
    monkeypatch.setattr(user_strategies, "object_from_json", pytest.fail)
    with pytest.raises(cf_ax.InputError, match=f"holds a '{kind}', which is not loaded"):
        cf_ax.resume(tmp_path, 2, simulator=hill)


def test_a_run_of_the_papers_method_from_before_botorch_goes_on_with_a_notice(tmp_path):
    cf_ax.launch(small(), tmp_path, 5, strategy="ehvi", rivals={}, progress=False)
    (tmp_path / "experiment.json").unlink()
    lines = tmp_path / "trials.jsonl"
    lines.write_text(re.sub("BoTorch-", "", lines.read_text()))
    with pytest.warns(cf_ax.CfAxWarning) as notices:
        labels = cf_ax.resume(tmp_path, 7, progress=False).trials().generator
    assert sum("goes on with BoTorch's" in str(notice.message) for notice in notices) == 1
    assert labels[4:].tolist() == ["qLogEHVI", "BoTorch-qLogEHVI", "BoTorch-qLogEHVI"]
