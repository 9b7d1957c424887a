"""Evaluating and solving a scenario directly, with no run and no Ax."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from cf_ax.deployments.drops import Drop
from cf_ax.errors import CfAxError, CfAxWarning, InputError, RunError
from cf_ax.execution.answers import allocation_from
from cf_ax.execution.evaluator import Evaluator
from cf_ax.execution.tasks import Contender, drop_seed
from cf_ax.files.allocations.exchange import read_allocation
from cf_ax.radio.allocation import Allocation
from cf_ax.radio.evaluation import Evaluation, pooled
from cf_ax.radio.model import RadioModel
from cf_ax.radio.network import Network
from cf_ax.scenario.parameters import SEARCHABLE
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.registry import ScenarioLike, load_scenario
from cf_ax.scenario.start import usual_point
from cf_ax.schemes.base import Site
from cf_ax.solvers import solutions as solvers
from cf_ax.solvers.front import reference_front
from cf_ax.solvers.named import by_method
from cf_ax.solvers.solutions import Solution
from cf_ax.threads import one_thread
from cf_ax.torch_state import own_torch

AllocationLike = Allocation | Mapping[str, Any] | str | os.PathLike[str] | Callable[[Network], Any]


def allocation_of(
    model: RadioModel, allocation: AllocationLike | None, trial: int | None = None
) -> Allocation:
    """The allocation, checked against the limits; None is equal power."""
    if isinstance(allocation, str | os.PathLike):
        return read_allocation(allocation, model.network, model.limits, trial)
    if trial is not None:
        raise InputError("a trial number picks from an allocation file, and none is given")
    if allocation is None:
        return model.limits.equal_power()
    given = allocation(model.network) if callable(allocation) else allocation
    return allocation_from(given, model.limits)


@own_torch()
def evaluate(
    scenario: ScenarioLike,
    allocation: AllocationLike | None = None,
    *,
    trial: int | None = None,
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
) -> Evaluation:
    """Simulate each of the scenario's drops; by default at full, equal power and an even split.

    With several drops, `se_ul` and `se_dl` are (drops, K).

    Args:
        scenario: A name, a TOML file, a network file or a `Scenario`.
        allocation: An `Allocation`, a mapping of its arrays (scalars broadcast), a file, or a
            function from a network to one of the first two.
        trial: Picks one allocation from a file that holds several.
        seed: Chooses the Monte Carlo realisations.
        parameters: A point of the scenario's search space. Without an `allocation`, the
            scenario's policy makes one from it.
    """
    problem = Problem.of(load_scenario(scenario))
    evaluator = Evaluator(problem)
    if problem.first is None and allocation is not None:
        raise InputError("an allocation needs a [network]: give this scenario parameters instead")

    def given(site: Site) -> Allocation:
        return allocation_of(site.model, allocation, trial)

    if parameters is not None:
        contender = Contender(
            problem.space.checked(parameters), None if allocation is None else given
        )
    else:
        point = usual_point(problem) if problem.space.knobs else problem.space.fixed
        contender = Contender({k: v for k, v in point.items() if k not in SEARCHABLE}, given)

    def on_drop(drop: Drop) -> Evaluation:
        model = problem.first and evaluator.model_of(drop, keep=False)
        own_seed = drop_seed(seed, drop)
        plan = evaluator.plan(model, contender, own_seed, drop)
        return evaluator.simulate(*plan, contender.parameters, own_seed, len(drops) == 1)

    drops = problem.drop_list()
    try:
        return pooled([on_drop(drop) for drop in drops])
    except CfAxError:
        raise
    except Exception as error:
        raise RunError(f"the simulator failed: {type(error).__name__}: {error}") from error


@own_torch()
def solve(
    scenario: ScenarioLike,
    objective: str | Mapping[str, float] | None = None,
    *,
    method: str | None = None,
    seed: int = 0,
    drop: int | None = None,
) -> Solution:
    """An allocation from the insides of the built-in simulator. Give one of:

    Args:
        objective: A metric, or metrics with weights, to improve by gradients within the
            scenario's constraints.
        method: A heuristic, such as "3gpp-open-loop", or "max-min-ul" or "max-min-dl". These
            ignore the constraints.
        drop: Which of the scenario's drops to solve, from 0.
    """
    return solve_problem(solvable(scenario, drop), objective, method, seed)


@own_torch()
def solve_front(scenario: ScenarioLike, *, points: int = 9, seed: int = 0) -> list[Solution]:
    """The best known front of the scenario's objectives, best first by the first of them."""
    return front_of(solvable(scenario), points=points, seed=seed)


def front_of(problem: Problem, **settings: int) -> list[Solution]:
    with one_thread():
        return reference_front(problem.model, problem.goals, **settings)


def solvable(scenario: ScenarioLike, drop: int | None = None) -> Problem:
    """The scenario on one of its drops."""
    problem = Problem.of(load_scenario(scenario))
    if problem.scenario.simulator is not None:
        raise InputError(
            "solve needs the gradients of the built-in simulator. For your own, run the scenario "
            "with strategy = 'emulator'"
        )
    drops = problem.drop_list()
    if drop is None and len(drops) > 1:
        message = f"an allocation belongs to one network: this is the first of {len(drops)} drops"
        warnings.warn(message, CfAxWarning, stacklevel=3)
    if drop is not None and drop not in range(len(drops)):
        raise InputError(f"there is no drop {drop}: the scenario has {len(drops)}, from 0")
    return replace(problem, first=Evaluator(problem).model_of(drops[drop or 0]))


def solve_problem(
    problem: Problem, objective: str | Mapping[str, float] | None, method: str | None, seed: int
) -> Solution:
    with one_thread():
        if method is not None and objective is None:
            return by_method(problem.model, method, seed)
        if method is None and objective is not None:
            constraints = problem.goals.constraints
            return solvers.solve(problem.model, objective, constraints=constraints, seed=seed)
    raise InputError("give either an objective or a method")
