"""The Ax generation strategy of a problem: Sobol, then the node that the scenario asks for."""

from ax.core.trial_status import TrialStatus
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.transition_criterion import MinTrials

from cf_ax.policies.space import Space
from cf_ax.scenario.choice import SMALL, initial_trials
from cf_ax.scenario.problem import Problem
from cf_ax.search.nodes import AcquisitionNode, EmulatorNode, Node, SobolNode, TrustRegionNode
from cf_ax.search.scoring import acquisition_class

_SHORT_NAMES = {
    "qLogNoisyExpectedHypervolumeImprovement": "qLogNEHVI",
    "qLogExpectedHypervolumeImprovement": "qLogEHVI",
    "qLogNoisyExpectedImprovement": "qLogNEI",
    "qLogExpectedImprovement": "qLogEI",
}


def strategy_of(problem: Problem, space: Space) -> GenerationStrategy:
    strategy = problem.scenario.search.strategy
    if strategy == "sobol":
        return GenerationStrategy(nodes=[SobolNode("Sobol", problem=problem)], name="Sobol")
    model: Node
    if strategy == "emulator":
        model = EmulatorNode("Emulator", problem=problem)
    else:
        acquisition = acquisition_class(strategy, len(problem.goals.objectives)).__name__
        name = _SHORT_NAMES.get(acquisition, acquisition)
        if len(space) <= SMALL:
            model = AcquisitionNode(name, acquisition, problem=problem)
        else:
            model = TrustRegionNode(f"TrustRegion-{name}", acquisition, problem=problem)
    nodes: list[Node] = [model]
    if count := initial_trials(problem, space):
        criteria = [
            MinTrials(count, model.name, use_all_trials_in_exp=True),
            MinTrials(2, model.name, [TrialStatus.COMPLETED], use_all_trials_in_exp=True),
        ]
        nodes.insert(0, SobolNode("Sobol", transition_criteria=criteria, problem=problem))
    return GenerationStrategy(nodes=nodes, name="+".join(node.name for node in nodes))
