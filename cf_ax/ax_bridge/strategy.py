"""The Ax generation strategy of a problem: the field's rules, then the strategy's own nodes."""

from importlib import import_module

from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.transition_criterion import MinTrials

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


def strategy_of(problem: Problem, results: Results = dict) -> GenerationStrategy:
    nodes = _MAKERS[problem.scenario.search.strategy](problem)
    if rules := rule_points(problem):
        criteria = [MinTrials(len(rules), nodes[0].name)]
        nodes.insert(0, RulesNode(RULES, transition_criteria=criteria, problem=problem))
    for node in nodes:
        if isinstance(node, Node):
            node.results = results
    return GenerationStrategy(nodes=nodes, name="+".join(node.name for node in nodes))
