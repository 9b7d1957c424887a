"""Evaluating and solving a scenario directly, with no run and no Ax."""

import os
from collections.abc import Mapping
from typing import Any

from cf_ax.errors import CfAxError, InputError, RunError
from cf_ax.files.allocations.exchange import read_allocation
from cf_ax.radio.allocation import Allocation, Powers
from cf_ax.radio.evaluation import Evaluation
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.registry import ScenarioLike, load_scenario
from cf_ax.simulators.evaluator import Evaluator
from cf_ax.solvers import solve as solvers
from cf_ax.solvers.front import reference_front
from cf_ax.solvers.named import by_method
from cf_ax.solvers.solve import Solution
from cf_ax.threads import one_thread

AllocationLike = Allocation | Mapping[str, Any] | str | os.PathLike[str]


def allocation_of(
    problem: Problem, allocation: AllocationLike | None, trial: int | None = None
) -> Allocation:
    """The allocation, checked against the limits; None is equal power."""
    if isinstance(allocation, str | os.PathLike):
        return read_allocation(allocation, problem.network, problem.limits, trial)
    if trial is not None:
        raise InputError("a trial number picks from an allocation file, and none is given")
    if allocation is None:
        return problem.limits.equal_power()
    given = allocation.arrays() if isinstance(allocation, Allocation) else allocation
    if not {"p_ul_mw", "p_dl_mw"} <= set(given):
        raise InputError(f"an allocation needs p_ul_mw and p_dl_mw, but this has {list(given)}")
    return problem.limits.allocation(**{key: given[key] for key in Powers._fields if key in given})


def evaluate(
    scenario: ScenarioLike,
    allocation: AllocationLike | None = None,
    *,
    trial: int | None = None,
    seed: int = 0,
) -> Evaluation:
    """One call of the scenario's simulator; by default at full, equal power and an even split.

    Args:
        allocation: An `Allocation`, a mapping of its arrays (scalars broadcast), or a file.
        trial: Picks one allocation from a file that holds several.
        seed: Chooses the Monte Carlo realisations.
    """
    problem = Problem.of(load_scenario(scenario))
    evaluator, checked = Evaluator(problem), allocation_of(problem, allocation, trial)
    evaluator.check()
    try:
        return evaluator.evaluate(checked, seed)
    except CfAxError:
        raise
    except Exception as error:
        raise RunError(f"the simulator failed: {type(error).__name__}: {error}") from error


def solve(
    scenario: ScenarioLike,
    objective: str | Mapping[str, float] | None = None,
    *,
    method: str | None = None,
    seed: int = 0,
) -> Solution:
    """An allocation from the insides of the built-in simulator. Give one of:

    Args:
        objective: A metric, or metrics with weights, to improve by gradients within the
            scenario's constraints.
        method: A heuristic, such as "3gpp-open-loop", or "max-min-ul" or "max-min-dl". These
            ignore the constraints.
    """
    return solve_problem(solvable(scenario), objective, method, seed)


def solve_front(scenario: ScenarioLike, *, points: int = 9, seed: int = 0) -> list[Solution]:
    """The best known front of the scenario's objectives, best first by the first of them."""
    return front_of(solvable(scenario), points=points, seed=seed)


def front_of(problem: Problem, **settings: int) -> list[Solution]:
    with one_thread():
        return reference_front(problem.model, problem.goals, **settings)


def solvable(scenario: ScenarioLike) -> Problem:
    problem = Problem.of(load_scenario(scenario))
    if problem.scenario.simulator is not None:
        raise InputError(
            "solve needs the gradients of the built-in simulator. For your own, run the scenario "
            "with strategy = 'emulator'"
        )
    return problem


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
