"""Ax's own Sobol and BoTorch generators, for those who want stock Ax and its analyses."""

from ax.adapter.registry import Generators
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generator_spec import GeneratorSpec
from botorch.acquisition.logei import qLogNoisyExpectedImprovement
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement

from cf_ax.ax_bridge.nodes import short_name, sobol_criteria
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.start import SOBOL
from cf_ax.search.scoring import no_compile


def stock_nodes(problem: Problem) -> list[GenerationNode]:
    no_compile()
    # Left to choose, Ax maximises the chance of feasibility while no point meets the thresholds.
    several = len(problem.goals.objectives) > 1
    kind = qLogNoisyExpectedHypervolumeImprovement if several else qLogNoisyExpectedImprovement
    settings = {"botorch_acqf_class": kind, "fit_tracking_metrics": False}
    model = GenerationNode(
        f"Ax-{short_name(kind.__name__)}",
        [GeneratorSpec(Generators.BOTORCH_MODULAR, generator_kwargs=settings)],
        should_deduplicate=problem.space.size is not None and not problem.noisy,
    )
    # After a reload the sequence starts again, and passes over the points that were tried.
    sobol = GeneratorSpec(Generators.SOBOL, generator_kwargs={"seed": problem.scenario.search.seed})
    criteria = sobol_criteria(problem, model.name)
    return [GenerationNode(SOBOL, [sobol], transition_criteria=criteria), model]
