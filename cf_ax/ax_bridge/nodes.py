"""The Ax generation nodes.

Each point is a pure function of the experiment's trials, the seed and the next trial's index. So
a node has no state to save, and a resumed run goes on exactly as an unbroken one.
"""

import re
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from ax.core.data import Data
from ax.core.experiment import Experiment
from ax.core.trial_status import TrialStatus
from ax.core.types import TParameterization
from ax.generation_strategy.external_generation_node import ExternalGenerationNode
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.transition_criterion import MinTrials, TransitionCriterion
from ax.storage.json_store.registry import CORE_DECODER_REGISTRY, CORE_ENCODER_REGISTRY

from cf_ax.ax_bridge import internals
from cf_ax.errors import InputError, NoNextTrial, RunError, warn
from cf_ax.goals import Goals
from cf_ax.radio.evaluation import Evaluation
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.start import (
    RULES,
    SMALL,
    SOBOL,
    UE_MODEL,
    baseline_point,
    is_baseline,
    rule_points,
    sobol_trials,
)
from cf_ax.schemes.knobs import Parameters, Value
from cf_ax.schemes.space import Space
from cf_ax.search import botorch_methods, safe, trust_region, ue_search, whole_space
from cf_ax.search.acquisition import acquisition_name
from cf_ax.search.history import History, Proposal, history_of
from cf_ax.search.penalties import without_penalties
from cf_ax.search.spreading import Spread, untried
from cf_ax.search.ue_model import better_model, ue_rates
from cf_ax.torch_state import one_thread

Completed = list[tuple[Parameters, Evaluation]]
Results = Callable[[], Mapping[int, Evaluation]]
"""Gives the completed trials' results by number, as a model should take them."""


class Node(ExternalGenerationNode):
    """`problem` is None in a node that Ax decoded by itself, which only describes the strategy.

    Attributes:
        acquisition: The name of the BoTorch class that the node uses, if any.
        about: What the run should keep about the last point: what the node `predicted` of it,
            the `field_rule` that it stands for, or its `generator` if the node's name would not
            say what chose it.
    """

    def __init_subclass__(cls) -> None:
        """Teach Ax's JSON about each kind of node."""
        CORE_ENCODER_REGISTRY[cls] = _node_to_dict
        # Ax decodes a function's arguments for it, but hands a class its transition criteria raw.
        CORE_DECODER_REGISTRY[cls.__name__] = partial(cls)

    def __init__(
        self,
        name: str,
        acquisition: str | None = None,
        transition_criteria: Sequence[TransitionCriterion] = (),
        problem: Problem | None = None,
    ) -> None:
        super().__init__(name, should_deduplicate=False, transition_criteria=transition_criteria)
        self.acquisition = acquisition
        self.about: dict[str, Any] = {}
        self.results: Results = dict
        self._problem = problem

    @property
    def problem(self) -> Problem:
        if self._problem is None:
            raise RunError("this strategy has no network: open its run with cf_ax.load")
        return self._problem

    @property
    def space(self) -> Space:
        return self.problem.space

    @cached_property
    def _rules(self) -> dict[str | None, dict[str, Value]]:
        return rule_points(self.problem)

    def update_generator_state(self, experiment: Experiment, data: Data) -> None:
        """Results come from the run itself, where unlike in Ax's data they are exact and per UE."""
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

    def _missing_baseline(self) -> Parameters | None:
        """Return the usual setting, if the search rests on it and it must be tried again."""
        if (usual := baseline_point(self.problem)) is None:
            return None
        tries = [trial for trial in self._trials if is_baseline(trial.arms[0].parameters, usual)]
        if self.results().keys() & {trial.index for trial in tries}:
            return None
        if waiting := [trial.index for trial in tries if not trial.status.is_terminal]:
            raise NoNextTrial(
                f"the search needs the result of the usual setting, trial {waiting[0]}"
            )
        self.about = {"generator": RULES}
        return usual

    def _known(self, index: int) -> tuple[Completed, list[Parameters], list[Parameters]]:
        """The completed, pending and failed trials, as the trial with this index may see them.

        Earlier members of its own batch count as pending even if they have ended.
        """
        first = len(self._rules) + sobol_trials(self.problem)
        batch_start = index - (index - first) % self.problem.scenario.search.batch
        results = self.results()
        if sum(trial < batch_start for trial in results) < min(first, 2):
            batch_start = index
        completed, pending, failed = [], [], []
        for trial in self._trials:
            parameters: Any = trial.arms[0].parameters
            if trial.run_metadata.get("status") == "discarded":
                continue
            if trial.index >= batch_start or not trial.status.is_terminal:
                pending.append(parameters)
            elif trial.index in results:
                completed.append((parameters, results[trial.index]))
            else:
                failed.append(parameters)
        return completed, pending + self._chosen, failed


def _node_to_dict(node: Node) -> dict[str, Any]:
    return {
        "__type": type(node).__name__,
        "name": node.name,
        "acquisition": node.acquisition,
        "transition_criteria": list(node.transition_criteria),
    }


class RulesNode(Node):
    """The field's rules, one after the other."""

    def _choose(self, index: int) -> Parameters:
        sources = (trial.generator_runs[0] for trial in self._trials if trial.generator_runs)
        done = sum(internals.node_name(source) == RULES for source in sources) + len(self._chosen)
        label = list(self._rules)[done % len(self._rules)]
        self.about = {"field_rule": label}
        return self._rules[label]


class SobolNode(Node):
    """The nth trial after the rules is the nth feasible point of one scrambled Sobol sequence.

    Ax's own Sobol generator takes 43 s a point at 7,200 parameters, and loses its seed on reload.
    """

    @cached_property
    def _spread(self) -> Spread:
        return Spread(self.space, self.problem.scenario.search.seed)

    def _choose(self, index: int) -> Parameters:
        point = self._spread.point(max(index - len(self._rules), 0))
        if self.space.discrete.all():
            completed, pending, failed = self._known(index)
            taken = [parameters for parameters, _ in completed] + pending + failed
            points = np.array(list(map(self.space.to_unit, taken)))
            point = untried(self.space, point, points, self._rng(index))
        return self.space.from_unit(point)


class AcquisitionNode(Node):
    """Maximises our own NEHVI over the whole space.

    In a race, it gives every other trial to the first objective. That end of the front is what
    gets tested and compared, and it is a small part of the hypervolume.
    """

    def _choose(self, index: int) -> Parameters:
        schedule, rng = self.problem.schedule, self._rng(index)
        if (usual := self._missing_baseline()) is not None:
            return usual
        completed, pending, failed = self._known(index)
        one_network = self.problem.cases.only_model is not None
        history = history_of(
            self._goals(index), self.space, completed, pending, failed, one_network
        )
        history = replace(history, racing=schedule.first_drops < schedule.drops)
        if not self.problem.strategy.botorch:  # the paper's methods get the values as they are
            history = without_penalties(history)
        proposal = self._by_ue_model(history, completed, rng) or self._propose(history, rng)
        point = untried(self.space, proposal.point, history.taken, rng)
        generator = proposal.generator if point is proposal.point else "Random"
        if not generator and history.goals is not self.problem.goals:
            generator = re.sub(r"\w+$", acquisition_name(1), self.name)
        self.about = {"generator": generator} if generator else {}
        return self.space.from_unit(point)

    def _by_ue_model(
        self, history: History, completed: Completed, rng: np.random.Generator
    ) -> Proposal | None:
        """The built-in simulator has the solvers and the emulator, which know far more of it."""
        problem = self.problem
        if problem.simulator.cheap or problem.strategy.botorch:
            return None
        ues = ue_rates(history.goals, [result for _, result in completed], problem.definitions)
        if (model := better_model(self.space, history, ues)) is None:
            return None
        labels = {trial.run_metadata.get("generator") for trial in self._trials}
        if problem.scenario.defaults_version < 4 and UE_MODEL not in labels:
            warn(
                "this run's earlier trials were chosen on a model of the metrics, and keep their "
                f"labels. It goes on with a model of each UE, as {UE_MODEL}"
            )
        return ue_search.propose(self.space, history, rng, model)

    def _goals(self, index: int) -> Goals:
        goals, schedule = self.problem.goals, self.problem.schedule
        try:
            goals.require_bounds()
        except InputError as error:  # in a rival's search, when our usual setting has failed
            raise NoNextTrial("the constraints' baseline has no result") from error
        racing = schedule.first_drops < schedule.drops
        return goals.first_alone() if racing and index % 2 == 0 and goals.objectives[1:] else goals

    def _propose(self, history: History, rng: np.random.Generator) -> Proposal:
        return whole_space.propose(self.space, history, rng)


class TrustRegionNode(AcquisitionNode):
    """Maximises our own NEHVI over a set of moves away from the front."""

    def _propose(self, history: History, rng: np.random.Generator) -> Proposal:
        return trust_region.propose(self.space, history, rng)


class BoTorchNode(AcquisitionNode):
    """Maximises one of BoTorch's acquisition functions, on BoTorch's model."""

    def _goals(self, index: int) -> Goals:
        return self.problem.goals

    def _propose(self, history: History, rng: np.random.Generator) -> Proposal:
        labels = {str(trial.run_metadata.get("generator")) for trial in self._trials}
        if self.name not in labels and any(re.match("(TrustRegion-)?qLog", n) for n in labels):
            warn(
                "this run's earlier trials were chosen on cf-ax's own model, and keep their "
                f"labels. It goes on with BoTorch's, as {self.name}"
            )
        return botorch_methods.propose(self.space, history, rng, self.problem.strategy.botorch)


class SafeNode(Node):
    """Tries only points that are very likely to meet every constraint."""

    def _choose(self, index: int) -> Parameters:
        if (usual := self._missing_baseline()) is not None:
            return usual
        problem, self.about = self.problem, {}
        completed, pending, failed = self._known(index)
        self._require_feasible_baseline(completed)
        history = history_of(problem.goals, self.space, completed, pending, failed, False)
        ues = ue_rates(problem.goals, [result for _, result in completed], problem.definitions)
        if (proposal := safe.propose(self.space, history, self._rng(index), ues)) is None:
            raise NoNextTrial("no untried point is likely to meet the constraints")
        return self.space.from_unit(proposal.point)

    def _require_feasible_baseline(self, completed: Completed) -> None:
        usual = baseline_point(self.problem) or {}
        results = (result for parameters, result in completed if is_baseline(parameters, usual))
        if (result := next(results, None)) is None:
            raise NoNextTrial("the search needs the result of the usual setting")
        for constraint in self.problem.goals.constraints:
            if (
                constraint.sign * ((value := result.metrics[constraint.metric]) - constraint.bound)
                > 0
            ):
                raise NoNextTrial(
                    f"the usual setting itself breaks {constraint} (it has {value:.4g}), so a safe "
                    "search has nowhere to start. Loosen the constraint, or change the usual values"
                )


def acquisition_nodes(problem: Problem) -> list[GenerationNode]:
    if problem.scenario.search.safe:
        return [SafeNode("Safe", problem=problem)]
    objectives, small = len(problem.goals.objectives), len(problem.space) <= SMALL
    region = "" if small else "TrustRegion-"
    if method := problem.strategy.botorch:
        kind = botorch_methods.acquisition_class(method, objectives).__name__
        return after_sobol(
            BoTorchNode(f"{region}BoTorch-{short_name(kind)}", kind, problem=problem)
        )
    node = AcquisitionNode if small else TrustRegionNode
    return after_sobol(node(region + acquisition_name(objectives), problem=problem))


def after_sobol(model: Node) -> list[GenerationNode]:
    """The node, with the scenario's Sobol trials before it."""
    if not sobol_trials(model.problem):
        return [model]
    criteria = sobol_criteria(model.problem, model.name)
    return [SobolNode(SOBOL, transition_criteria=criteria, problem=model.problem), model]


def sobol_criteria(problem: Problem, successor: str) -> list[TransitionCriterion]:
    """Trials that the user added take the place of Sobol ones."""
    count = len(rule_points(problem)) + sobol_trials(problem)
    return [
        MinTrials(count, successor, use_all_trials_in_exp=True),
        MinTrials(
            2,
            successor,
            [TrialStatus.COMPLETED, TrialStatus.EARLY_STOPPED],
            use_all_trials_in_exp=True,
        ),
    ]


def short_name(acquisition: str) -> str:
    """`qLogNEHVI` for `qLogNoisyExpectedHypervolumeImprovement`."""
    return re.sub("oisy|xpected|mprovement", "", acquisition.replace("Hypervolume", "HV"))
