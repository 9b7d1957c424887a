"""What runs a task, here or on a worker: every scheme of a lineup, on drops that it keeps ready."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

from cf_ax.deployments.access import decision_of
from cf_ax.deployments.drops import Case
from cf_ax.execution.code import Code
from cf_ax.execution.evaluator import Evaluator, Plan
from cf_ax.execution.tasks import Outcome, Task, drop_seed
from cf_ax.radio.model import RadioModel
from cf_ax.radio.network import Network
from cf_ax.scenario.lineup import Lineup
from cf_ax.usercode.functions import reason_of

KEPT_BYTES = 600 * 2**20
"""About how much memory may go to keeping searched drops ready. Any others are made anew."""
_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Bench:
    lineup: Lineup
    code: Code
    kept_bytes: int = KEPT_BYTES

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.lineup, self.code, self.kept_bytes)

    def evaluator(self, scheme: str, condition: int = 0) -> Evaluator:
        return Evaluator(self.lineup.problems[self.lineup.key(scheme, condition)], self.code)

    def __call__(self, task: Task) -> list[Outcome]:
        """Whatever goes wrong in a scheme or a simulator fails only that contender.

        Raises:
            InputError: If some code cannot be found, which is no fault of a trial's.
        """
        case, start_s, seed = task.case, time.perf_counter(), drop_seed(task.seed, task.case)
        work = [(self.evaluator(name, case.condition), point) for name, point in task.contenders]
        self.code.check(slot for evaluator, _ in work for slot in evaluator.problem.code)
        problem, model = work[0][0].problem, self.model_of(case, task.network)
        if model is not None and task.effort > 1 and problem.noisy:
            model = replace(model, realizations=task.effort * model.realizations)
        # All plans come first, as the simulator remembers only the fading that it drew last.
        plans = [_attempt(evaluator.plan, model, point, seed, case) for evaluator, point in work]
        errors, outcomes = problem.drop_count(case.test) == 1, []
        for (evaluator, point), plan in zip(work, plans, strict=True):
            found = (
                plan
                if isinstance(plan, str)
                else _attempt(evaluator.simulate, plan, point, seed, errors)
            )
            outcome = Outcome(reason=found) if isinstance(found, str) else Outcome(found)
            if (
                isinstance(plan, Plan)
                and plan.model
                and case.is_first
                and not evaluator.problem.replayable
            ):
                accesses = evaluator.problem.scenario.access is not None
                decision = decision_of(plan.model.network) if accesses else None
                outcome = replace(outcome, allocation=plan.allocation, decision=decision)
            outcomes.append(replace(outcome, notes=tuple(dict.fromkeys(evaluator.notes))))
        share_s = round((time.perf_counter() - start_s) / len(outcomes), 6)
        return [replace(outcome, duration_s=share_s) for outcome in outcomes]

    def model_of(self, case: Case, network: Network | None = None) -> RadioModel | None:
        """The built-in simulator on a drop, with the scenario's own keys."""
        condition = self.lineup.conditions[case.condition]
        if case.is_first or condition.drops is None:
            return condition.first
        if case not in self._kept:
            model = condition.model_at(network or condition.drops.network(case), {}, case)
            held = sum(size for _, size in self._kept.values())
            if case.test or held + (size := model.footprint_bytes) > self.kept_bytes:
                return model
            self._kept[case] = model, size
        return self._kept[case][0]

    def forget(self) -> None:
        """Let go of the drops that are kept ready."""
        self._kept.clear()

    @cached_property
    def _kept(self) -> dict[Case, tuple[RadioModel, float]]:
        return {}


def _attempt(step: Callable[..., _Result], *arguments: Any) -> _Result | str:
    """The step's result, or why it failed."""
    try:
        return step(*arguments)
    except (Exception, SystemExit) as error:
        return reason_of(error)
