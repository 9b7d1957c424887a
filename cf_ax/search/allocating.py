"""The generation nodes that set whole allocations on one network."""

import numpy as np
from ax.generation_strategy.generation_node import GenerationNode

from cf_ax.policies.knobs import Parameters
from cf_ax.policies.links import Links
from cf_ax.scenario.problem import Problem
from cf_ax.search.nodes import Node, after_sobol


def emulator_nodes(problem: Problem) -> list[GenerationNode]:
    return after_sobol(EmulatorNode("Emulator", problem=problem))


class EmulatorNode(Node):
    """Optimises whole allocations on the closed form, corrected by the results so far."""

    def _choose(self, index: int) -> Parameters:
        from cf_ax.surrogates.emulator.emulation import Emulator, Observation
        from cf_ax.surrogates.emulator.propose import propose

        links = self.problem.policy
        assert isinstance(links, Links)
        completed, *others = self._known(index)
        observations = [Observation(links.allocation(p), result) for p, result in completed]
        emulator = Emulator.fit(self.problem, observations)
        pending, failed = ([links.allocation(p) for p in points] for points in others)
        seed = int(self._rng(index).integers(2**31))
        parameters = links.parameters(propose(emulator, 1, seed, pending, failed)[0])
        prediction = emulator.predict(links.allocation(parameters))
        predicted = {
            name: {"mean": float(mean), "sd": float(prediction.sd[name])}
            for name, mean in prediction.mean.items()
            if name in self.problem.goals.metrics and np.isfinite(mean + prediction.sd[name])
        }
        self.about = {"predicted": predicted}
        return parameters
