"""The Ax generation strategy of a problem: the field's rules, then the strategy's own nodes."""

from collections.abc import Callable
from importlib import import_module

from ax.adapter.base import Adapter
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.transition_criterion import MinTrials
from ax.storage.json_store.encoders import generation_strategy_to_dict
from ax.storage.json_store.registry import CORE_ENCODER_REGISTRY

from cf_ax.ax_bridge.nodes import Node, Results, RulesNode
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.start import RULES, rule_points
from cf_ax.scenario.strategies import STRATEGIES

# All are imported, so that Ax's own decoder knows every node.
_MAKERS = {
    name: getattr(import_module(f"cf_ax.ax_bridge.{module}"), function)
    for name, strategy in STRATEGIES.items()
    for module, function in [strategy.nodes.split(":")]
}


class Strategy(GenerationStrategy):
    """Ax's analyses take their model from a strategy's current node, and our nodes have none."""

    # Not in `__dict__`, which Ax compares with that of a copy that it has stored.
    __slots__ = ("fitted",)

    fitted: Callable[[], Adapter | None]

    @property
    def adapter(self) -> Adapter | None:
        return self.fitted()


CORE_ENCODER_REGISTRY[Strategy] = lambda strategy: (
    generation_strategy_to_dict(strategy) | {"__type": "GenerationStrategy"}
)


def strategy_of(
    problem: Problem, results: Results = dict, fitted: Callable[[], Adapter | None] = lambda: None
) -> GenerationStrategy:
    """`fitted` gives Ax's model of the trials. It is called only when an analysis asks."""
    nodes = _MAKERS[problem.scenario.search.strategy](problem)
    if rules := rule_points(problem):
        criteria = [MinTrials(len(rules), nodes[0].name)]
        nodes.insert(0, RulesNode(RULES, transition_criteria=criteria, problem=problem))
    for node in nodes:
        if isinstance(node, Node):
            node.results = results
    strategy = Strategy(nodes=nodes, name="+".join(node.name for node in nodes))
    strategy.fitted = fitted
    return strategy
