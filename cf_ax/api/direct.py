"""Evaluating and solving a scenario directly, with no run and no Ax."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

from cf_ax.api.applying import TransferredScheme, TunedPolicy
from cf_ax.deployments.drops import Case
from cf_ax.errors import CfAxError, InputError, RunError, unknown, warn
from cf_ax.execution.code import Code
from cf_ax.files.allocations.exchange import read_allocation, read_decision
from cf_ax.files.messages import naming
from cf_ax.radio.allocation import Allocation
from cf_ax.radio.evaluation import Evaluation, combined
from cf_ax.radio.model import RadioModel
from cf_ax.radio.network import Network
from cf_ax.scenario import conditions
from cf_ax.scenario.answers import allocation_from
from cf_ax.scenario.context import CaseContext, UserCode, drop_seed
from cf_ax.scenario.design import StudyDesign, built_in
from cf_ax.scenario.identity import ResultKey
from cf_ax.scenario.networks import networks_of
from cf_ax.scenario.parameters import SEARCHABLE
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.registry import ScenarioLike, load_scenario
from cf_ax.scenario.scheme import Scheme
from cf_ax.scenario.slots import with_policy, without_functions
from cf_ax.scenario.sources import drop_source
from cf_ax.scenario.start import untuned_point
from cf_ax.scenario.training import PolicyTrainer, trainer_of, training_cases
from cf_ax.schemes.catalog import POLICIES
from cf_ax.scoring.scorer import Job, Scorer
from cf_ax.scoring.training import Bar, trained
from cf_ax.solvers import solutions as solvers
from cf_ax.solvers.solutions import Solution, reference_front
from cf_ax.storage.ledger import Ledger
from cf_ax.storage.weights import WeightStore
from cf_ax.study.progress import progress_bar
from cf_ax.torch_state import one_thread, own_torch

Wanted = Mapping[str, Any] | None
AllocationLike = Allocation | Mapping[str, Any] | str | os.PathLike[str] | Callable[[Network], Any]


def allocation_of(
    model: RadioModel, allocation: AllocationLike | None, trial: int | None = None
) -> Allocation:
    """The allocation, checked against the limits; None is equal power."""
    if isinstance(allocation, str | os.PathLike):
        return read_allocation(allocation, model.network, model.limits, trial)
    if trial is not None:
        raise InputError("trial chooses an allocation in a file, but no file was given")
    if allocation is None:
        return model.limits.equal_power()
    given = allocation(model.network) if callable(allocation) else allocation
    return allocation_from(given, model.limits)


def problem_for(scenario: ScenarioLike, wanted: Wanted, policy: Any = None) -> tuple[Problem, Code]:
    """Set up the scenario's own scheme, or a `policy` in its place, in the wanted conditions."""
    loaded = load_scenario(scenario).replace(rivals={}, search={"tune": "together"})
    function = policy if callable(policy) and not isinstance(policy, TunedPolicy) else None
    if function is not None:
        loaded = with_policy(loaded.replace(search={"strategy": "nehvi"}), function)
    loaded, functions = without_functions(loaded)
    functions |= {} if function is None else {"policy": function}
    numbers = conditions.chosen(conditions.combinations(loaded), wanted)
    chosen = tuple(conditions.condition_of(loaded, n, drop_source(functions)) for n in numbers)
    problem = (
        built_in(loaded, chosen, policy) if isinstance(policy, str) else Problem.on(loaded, chosen)
    )
    return problem, Code(problem.scenario, functions)


@own_torch()
def drops(
    scenario: ScenarioLike, test: bool = False, condition: Wanted = None, *, train: bool = False
) -> Sequence[Network]:
    """The networks that a study searches on, or with `test` those that it tests on.

    Each is made when it is asked for. With `[conditions]`, say which: `{"network.ues": 40}`.
    Under `[motion]`, each is the network that an episode starts from. With `train`, they are
    the networks that a scheme trains on, by default of all conditions.
    """
    if train and test:
        raise InputError("choose one of test and train")
    if train:
        problem, _ = problem_for(scenario, condition)
        return networks_of(problem, training_cases(problem))
    problem, _ = _of_one_condition(scenario, condition)
    if not problem.cases.models:
        raise InputError("this call needs a network, but the scenario has no [network]")
    return networks_of(problem, _cases(problem, test))


@own_torch()
def evaluate(
    scenario: ScenarioLike,
    allocation: AllocationLike | None = None,
    *,
    trial: int | None = None,
    seed: int = 0,
    parameters: Mapping[str, Any] | None = None,
    policy: Callable[..., Any] | str | None = None,
    test: bool = False,
    condition: Wanted = None,
) -> Evaluation:
    """Simulate each of the scenario's drops; by default at full, equal power and an even split.

    With several drops, `se_ul` and `se_dl` are (drops, K). Under `[motion]`, a drop's row has the
    UEs of each scored step in turn.

    Args:
        scenario: A name, a TOML file, a network file or a `Scenario`.
        allocation: An `Allocation`, a mapping of its arrays (scalars broadcast), a file, or a
            function from a network to one of the first two. A file's pilots, links and awake APs
            stand in for those of the scenario.
        trial: Picks one allocation from a file that holds several.
        seed: Chooses the Monte Carlo realisations.
        parameters: A point of the scenario's search space. Without an `allocation`, the
            scenario's policy makes one from it.
        policy: In place of the scenario's: your function, what `Study.policy` gives, or the name
            of a built-in scheme. Without `parameters`, it has its usual setting.
        test: Simulate the test drops, and not the searched ones.
        condition: Which conditions, such as `{"network.ues": 40}`; by default all.
    """
    if policy is not None and allocation is not None:
        raise InputError("give an allocation or a policy, not both")
    scenario = load_scenario(scenario)
    if callable(policy):  # its parameters need no entry of their own
        new = (parameters or {}).keys() - scenario.parameters.keys()
        scenario = scenario.replace(parameters={k: {"value": (parameters or {})[k]} for k in new})
    problem, code = problem_for(scenario, condition, policy)
    if not problem.cases.models and allocation is not None:
        raise InputError("an allocation needs a [network]: give this scenario parameters instead")
    point = _untuned(problem) if parameters is None else problem.space.checked(parameters)
    parts = {field.name: getattr(problem.scheme, field.name) for field in fields(Scheme)}
    parts |= {"train_slot": None, "weights_file": None}
    if tuned := next(
        (each for each in (policy, allocation) if isinstance(each, TunedPolicy)), None
    ):
        problem = replace(problem, scheme=TransferredScheme(**parts, tuned=tuned))
    elif allocation is not None or (policy is None and parameters is None):
        problem = replace(problem, scheme=_GivenScheme(**parts, given=allocation, trial=trial))
    job = Job(Ledger(), ResultKey(problem, point, seed), _cases(problem, test))
    try:
        with closing(code):
            scorer = Scorer.here(StudyDesign.alone(problem), code, kept_bytes=0, strict=True)
            scorer.bar = _bar(problem)
            scorer.finish(job)
    except CfAxError:
        raise
    except Exception as error:
        raise RunError(f"the simulator failed: {type(error).__name__}: {error}") from error
    result = job.result
    assert result is not None
    return combined(result.conditions or [result], (), problem.definitions)


@dataclass(frozen=True, eq=False, kw_only=True)
class _GivenScheme(Scheme):
    """The arguments of `allocation_of`, in place of the scenario's policy."""

    given: AllocationLike | None
    trial: int | None

    @property
    def code(self) -> list[str]:
        return self.access_code

    def is_memoryless(self, code: UserCode) -> bool:
        return super().is_memoryless(code) and not callable(self.given)

    def access(self, context: CaseContext, model: RadioModel, decision: Any = None) -> RadioModel:
        file = self.given if isinstance(self.given, str | os.PathLike) else None
        decision = None if file is None else read_decision(file, model.network, self.trial)
        with naming(file if decision else None):
            return super().access(context, model, decision)

    def allocate(self, context: CaseContext, model: RadioModel) -> Allocation:
        return allocation_of(model, self.given, self.trial)


@own_torch()
def solve(
    scenario: ScenarioLike,
    objective: str | Mapping[str, float] | None = None,
    *,
    method: str | None = None,
    seed: int = 0,
    drop: int | None = None,
    test: bool = False,
    condition: Wanted = None,
    parameters: Mapping[str, Any] | None = None,
) -> Solution:
    """An allocation from the insides of the built-in simulator. Give one of:

    Args:
        objective: A metric, or metrics with weights, to improve by gradients within the
            scenario's constraints.
        method: A built-in scheme, such as "max-min", "3gpp" or "max-min-ul". These ignore the
            constraints.
        drop: Which of the scenario's drops to solve, from 0; with `test`, of its test drops.
        parameters: Knobs of the `method`, such as `{"alpha": 2}`. Others have their usual values.
    """
    return Solvable(scenario, drop, test, condition).solve(objective, method, seed, parameters)


@own_torch()
def solve_front(scenario: ScenarioLike, *, points: int = 9, seed: int = 0) -> list[Solution]:
    """The best known front of the scenario's objectives, best first by the first of them."""
    return Solvable(scenario).front(points=points, seed=seed)


class Solvable:
    """A scenario on one of its drops, with its fixed keys and its access rule."""

    def __init__(
        self,
        scenario: ScenarioLike,
        drop: int | None = None,
        test: bool = False,
        wanted: Wanted = None,
    ) -> None:
        problem, code = _of_one_condition(scenario, wanted)
        if not problem.simulator.cheap:
            raise InputError(
                "solve needs the gradients of the built-in simulator. For your own, run the "
                "scenario with strategy = 'emulator'"
            )
        cases, condition = _cases(problem, test), problem.conditions[0]
        if condition.steps > 1:
            warn("solve takes no account of [motion]: this is the drop that starts an episode")
        if drop is None and len(cases) > 1:
            warn(f"an allocation belongs to one network: this is the first of {len(cases)} drops")
        if drop is not None and drop not in range(len(cases)):
            raise InputError(f"there is no drop {drop}: the scenario has {len(cases)}, from 0")
        case = cases[drop or 0]
        seed = drop_seed(problem.scenario.search.seed, case)
        self.problem, self._context = problem, problem.context(code, _untuned(problem), seed, case)
        self.model = problem.scheme.access(self._context, condition.model_on(case) or problem.model)

    def solve(
        self,
        objective: str | Mapping[str, float] | None,
        method: str | None,
        seed: int,
        parameters: Mapping[str, Any] | None = None,
    ) -> Solution:
        if (objective is None) == (method is None) or (parameters and method is None):
            raise InputError("give either an objective, or a method with any parameters")
        with one_thread():
            if objective is not None:
                self.problem.goals.require_bounds()
                constraints = self.problem.goals.constraints
                return solvers.solve(self.model, objective, constraints=constraints, seed=seed)
            return self._by_method(
                str(method), drop_seed(seed, self._context.case), parameters or {}
            )

    def front(self, **settings: int) -> list[Solution]:
        self.problem.goals.require_bounds()
        with one_thread():
            return reference_front(self.model, self.problem.goals, **settings)

    def _by_method(self, method: str, seed: int, given: Mapping[str, Any]) -> Solution:
        if method not in (portable := [name for name in POLICIES if POLICIES[name].portable]):
            raise InputError(unknown("method", method, portable))
        problem = built_in(self.problem.scenario, self.problem.conditions, method, still=True)
        policy = POLICIES[method](model := problem.scheme.with_share(self.model))
        knobs = {knob.name: knob for knob in (*policy.knobs(), *policy.options())}
        for name in given.keys() - knobs.keys():
            raise InputError(unknown(f"knob of {method}", str(name), knobs))
        point = _untuned(problem) | {name: knobs[name].checked(v) for name, v in given.items()}
        weights = None
        if "typical_se" not in given:
            fixed = {name: {"value": point[name]} for name in given if knobs[name].train}
            scenario = problem.scenario.replace(parameters=fixed)
            own = Problem.on(scenario, problem.conditions, method) if fixed else problem
            weights = trained(WeightStore(), own, point, self._context.code, _bar(own))
        context = replace(self._context, seed=seed, weights=weights)
        solution = policy.solution(problem.scheme.policy_context(context, model), point, seed)
        if not context.gain_error.deviation_db:
            return solution
        true = model.evaluate(solution.allocation, seed)
        return Solution(solution.allocation, true, "heuristic", None, policy.label)


def _bar(problem: Problem) -> Bar:
    """A training shows its progress even here, as it may take minutes."""
    trainer = trainer_of(problem)
    return partial(progress_bar, shown=isinstance(trainer, PolicyTrainer))


def _of_one_condition(scenario: ScenarioLike, wanted: Wanted) -> tuple[Problem, Code]:
    conditions.one_chosen(conditions.combinations(loaded := load_scenario(scenario)), wanted)
    return problem_for(loaded, wanted)


def _cases(problem: Problem, test: bool) -> list[Case]:
    if not (cases := problem.cases.all(test)):
        raise InputError("this scenario has no test drops: set network.test_drops")
    return cases


def _untuned(problem: Problem) -> dict[str, Any]:
    """Return the usual setting. A scenario key that is searched keeps the scenario's own value."""
    searched = set(SEARCHABLE) - problem.space.fixed.keys()
    return {name: value for name, value in untuned_point(problem).items() if name not in searched}
