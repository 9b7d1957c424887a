"""The Ax generation nodes.

Each point is a pure function of the experiment's trials, the seed and the next trial's index. So
a node has no state to save, and a resumed run goes on exactly as an unbroken one.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from ax.core.data import Data
from ax.core.experiment import Experiment
from ax.core.types import TParameterization
from ax.generation_strategy.external_generation_node import ExternalGenerationNode
from ax.generation_strategy.transition_criterion import TransitionCriterion
from torch.quasirandom import SobolEngine

from cf_ax.errors import RunError
from cf_ax.policies.links import LinksSpace
from cf_ax.policies.space import Space
from cf_ax.radio.evaluation import Evaluation
from cf_ax.scenario.choice import initial_trials, space_of
from cf_ax.scenario.problem import Problem
from cf_ax.search import trust_region, whole_space
from cf_ax.search.history import Parameters, history_of
from cf_ax.threads import one_thread


class Node(ExternalGenerationNode):
    """`problem` is None in a node that Ax decoded by itself, which only describes the strategy.

    Attributes:
        acquisition: The name of the BoTorch class that the node uses, if any.
        predicted: What the node expects of its last point, by metric, if it can say.
    """

    def __init__(
        self,
        name: str,
        acquisition: str | None = None,
        transition_criteria: Sequence[TransitionCriterion] = (),
        problem: Problem | None = None,
    ) -> None:
        super().__init__(name, should_deduplicate=False, transition_criteria=transition_criteria)
        self.acquisition = acquisition
        self.predicted: dict[str, dict[str, float]] = {}
        self._problem = problem

    @property
    def problem(self) -> Problem:
        if self._problem is None:
            raise RunError("this strategy has no network: open its run with cf_ax.load")
        return self._problem

    @cached_property
    def space(self) -> Space:
        return space_of(self.problem)

    def update_generator_state(self, experiment: Experiment, data: Data) -> None:
        """Results come from the run metadata, which unlike Ax's saved data is exact and per UE."""
        self._trials = [experiment.trials[index] for index in sorted(experiment.trials)]
        self._index = max(experiment.trials, default=-1) + 1
        self._chosen: list[Parameters] = []

    def get_next_candidate(self, pending_parameters: list[TParameterization]) -> TParameterization:
        """Ax's list of pending points is not used, as it holds the failed ones too."""
        index = self._index + len(self._chosen)
        with one_thread():
            self._chosen.append(self._choose(index))
        return dict(self._chosen[-1])

    @abstractmethod
    def _choose(self, index: int) -> Parameters:
        """The parameters of the trial with this index."""

    def _rng(self, index: int) -> np.random.Generator:
        return np.random.default_rng([self.problem.scenario.search.seed, index])

    def _known(
        self, index: int
    ) -> tuple[list[tuple[Parameters, Evaluation]], list[Parameters], list[Parameters]]:
        """The completed, pending and failed trials, as the trial with this index may see them.

        Earlier members of its own batch count as pending even if they have ended.
        """
        first = initial_trials(self.problem, self.space)
        batch_start = index - (index - first) % self.problem.scenario.search.batch
        if sum(t.status.is_completed and t.index < batch_start for t in self._trials) < min(
            first, 2
        ):
            batch_start = index
        completed, pending, failed = [], [], []
        for trial in self._trials:
            parameters: Any = trial.arms[0].parameters
            if trial.index >= batch_start or not trial.status.is_terminal:
                pending.append(parameters)
            elif trial.status.is_completed and "metrics" in trial.run_metadata:
                completed.append((parameters, Evaluation.from_json(trial.run_metadata)))
            else:
                failed.append(parameters)
        return completed, pending + self._chosen, failed


class SobolNode(Node):
    """Trial n is point n of one scrambled Sobol sequence.

    Ax's own Sobol generator takes 43 s a point at 7,200 parameters, and loses its seed on reload.
    """

    @cached_property
    def _engines(self) -> list[SobolEngine]:
        """One for each block of as many dimensions as the sequence has."""
        size, most = len(self.space), SobolEngine.MAXDIM
        seed = self.problem.scenario.search.seed
        return [
            SobolEngine(min(most, size - start), scramble=True, seed=seed + start)
            for start in range(0, size, most)
        ]

    def _choose(self, index: int) -> Parameters:
        blocks = [engine.reset().fast_forward(index).draw(1)[0] for engine in self._engines]
        return self.space.from_unit(self.space.fold(np.concatenate(blocks, dtype=float)))


class AcquisitionNode(Node):
    """Maximises an acquisition function over the whole space."""

    _propose = staticmethod(whole_space.propose)

    def _choose(self, index: int) -> Parameters:
        history = history_of(self.problem.goals, self.space, *self._known(index))
        strategy = self.problem.scenario.search.strategy
        return self.space.from_unit(self._propose(self.space, history, strategy, self._rng(index)))


class TrustRegionNode(AcquisitionNode):
    """Maximises an acquisition function over a set of moves away from the front."""

    _propose = staticmethod(trust_region.propose)


class EmulatorNode(Node):
    """Optimises whole allocations on the closed form, corrected by the results so far."""

    def _choose(self, index: int) -> Parameters:
        from cf_ax.surrogates.emulator.model import Emulator, Observation
        from cf_ax.surrogates.emulator.propose import propose

        space = self.space
        assert isinstance(space, LinksSpace)
        completed, *others = self._known(index)
        observations = [Observation(space.allocation(p), result) for p, result in completed]
        emulator = Emulator.fit(self.problem, observations)
        pending, failed = ([space.allocation(p) for p in points] for points in others)
        seed = int(self._rng(index).integers(2**31))
        parameters = space.parameters(propose(emulator, 1, seed, pending, failed)[0])
        prediction = emulator.predict(space.allocation(parameters))
        self.predicted = {
            name: {"mean": float(mean), "sd": float(prediction.sd[name])}
            for name, mean in prediction.mean.items()
            if name in self.problem.goals.metrics and np.isfinite(mean + prediction.sd[name])
        }
        return parameters
