"""One drop of the flow: network, policy, allocation, SE. Workers import no Ax for this."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from cf_ax.deployments.drops import Drop
from cf_ax.errors import InputError, RunError
from cf_ax.execution.answers import allocation_from, evaluation_of
from cf_ax.execution.command import Command
from cf_ax.execution.isolation import Call, Isolated, callable_of
from cf_ax.execution.tasks import Contender, Outcome, Task, derived_seed, drop_seed
from cf_ax.execution.user_code import Functions, UserFunction, reason_of
from cf_ax.radio.allocation import Allocation
from cf_ax.radio.evaluation import Evaluation
from cf_ax.radio.model import RadioModel
from cf_ax.radio.network import Network
from cf_ax.scenario.parameters import SEARCHABLE
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.spec import PolicySpec, SimulatorSpec
from cf_ax.schemes.base import Meter, Site
from cf_ax.schemes.knobs import Parameters
from cf_ax.threads import one_thread
from cf_ax.torch_state import own_torch

_KEPT_BYTES = 2**30
"""About how much memory may go to keeping searched drops ready. Any others are made anew."""
_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Evaluator:
    problem: Problem
    functions: Functions = Functions()  # noqa: RUF009 (it is frozen)

    def __reduce__(self) -> tuple[Any, ...]:
        """Each worker imports the scenario's code for itself."""
        return type(self), (self.problem, self.functions)

    def check(self) -> None:
        """Raise now if the user's code cannot be found, before any trial is spent on it."""
        _ = self._policy, self._simulator

    def check_policy(self) -> None:
        _ = self._policy

    def close(self) -> None:
        """End the processes that hold the user's functions, if any."""
        for call in list(vars(self).values()):
            if isinstance(call, Isolated):
                call.close()

    def __call__(self, task: Task) -> list[Outcome]:
        """Whatever goes wrong in a policy or a simulator fails only that contender."""
        problem, start_s = self.problem, time.perf_counter()
        seed = drop_seed(task.seed, task.drop)
        model = None if problem.drops is None else self.model_of(task.drop, task.network)
        if model is not None and task.effort > 1 and problem.noisy:
            model = replace(model, realizations=task.effort * model.realizations)
        keep = task.drop == Drop() and not problem.replayable
        # All plans come first, as the simulator remembers only the fading that it drew last.
        plans = [_attempt(self.plan, model, c, seed, task.drop) for c in task.contenders]
        errors = len(plans) == len(problem.drop_list(task.drop.test)) == 1
        outcomes = []
        for contender, plan in zip(task.contenders, plans, strict=True):
            if isinstance(plan, str):
                outcomes.append(Outcome(reason=plan))
                continue
            found = _attempt(self.simulate, *plan, contender.parameters, seed, errors)
            outcome = Outcome(reason=found) if isinstance(found, str) else Outcome(found)
            outcomes.append(replace(outcome, allocation=plan[1]) if keep else outcome)
        share_s = (time.perf_counter() - start_s) / len(outcomes)
        return [replace(outcome, duration_s=share_s) for outcome in outcomes]

    def model_of(self, drop: Drop, network: Network | None = None, keep: bool = True) -> RadioModel:
        """The built-in simulator on a drop, with the scenario's own keys."""
        problem = self.problem
        if drop == Drop():
            return problem.model
        if drop not in self._kept:
            assert problem.drops is not None
            model = problem.model_at(network or problem.drops.network(drop), {})
            full = (len(self._kept) + 1) * _footprint_bytes(model) > _KEPT_BYTES
            if drop.test or full or not keep:
                return model
            self._kept[drop] = model
        return self._kept[drop]

    def with_keys(self, model: RadioModel, parameters: Parameters, drop: Drop) -> RadioModel:
        """A drop's simulator with the scenario keys that are among the parameters."""
        if not any(name in parameters for name in SEARCHABLE):
            return model
        changed = self.problem.model_at(model.network, parameters, drop)
        return replace(changed, realizations=model.realizations)

    def allocate(self, model: RadioModel, contender: Contender, seed: int) -> Allocation:
        """A contender's allocation on a network that `seed` will score it on."""
        seed, parameters = derived_seed(seed, 0, 5), contender.parameters
        users = self.problem.scenario.simulator is not None
        site = Site(model, seed, partial(self._measure, model, parameters, seed) if users else None)
        if contender.rule is not None:
            with one_thread():
                return contender.rule(site)
        if self.problem.policy is not None:
            with one_thread():
                return self.problem.policy.allocate(site, parameters)
        assert self._policy is not None
        offered = {"network": model.network, "parameters": dict(parameters), "seed": seed}
        answer = self._policy(offered | {"limits": model.limits, "measure": _measuring(site)})
        try:
            return allocation_from(answer, model.limits)
        except InputError as error:
            raise InputError(f"the policy's allocation is refused: {error}") from None

    def simulate(
        self,
        model: RadioModel | None,
        allocation: Allocation | None,
        parameters: Parameters,
        seed: int,
        errors: bool = False,
    ) -> Evaluation:
        """One call of the scenario's simulator. The first two are None without a network.

        `errors` asks for standard errors, which are of no use where drops are pooled.
        """
        if self._simulator is None:
            assert model is not None and allocation is not None
            with one_thread():
                result = model.evaluate(allocation, seed, errors=errors)
        else:
            offered = {"allocation": allocation, "network": model and model.network}
            answer = self._simulator(offered | {"seed": seed, "parameters": dict(parameters)})
            result = evaluation_of(self.problem, answer, model, allocation)
        if bad := [name for name, value in result.metrics.items() if not np.isfinite(value)]:
            raise InputError(f"{', '.join(bad)} is not finite")
        return result

    def plan(
        self, model: RadioModel | None, contender: Contender, seed: int, drop: Drop
    ) -> tuple[RadioModel | None, Allocation | None]:
        """The simulator and the allocation that a contender gets on a drop."""
        if model is None:
            return None, None
        model = self.with_keys(model, contender.parameters, drop)
        return model, self.allocate(model, contender, seed)

    def _measure(
        self, model: RadioModel, parameters: Parameters, seed: int, allocation: Allocation
    ) -> tuple[np.ndarray, np.ndarray]:
        """The SINRs (K,) that the SEs of the user's simulator stand for."""
        result, streams = self.simulate(model, allocation, parameters, seed), model.limits.streams
        if result.se_ul is None or result.se_dl is None:
            raise RunError("feedback needs se_ul and se_dl from the simulator, for each UE")

        def sinr(se: np.ndarray, share: np.ndarray) -> np.ndarray:
            share = np.atleast_2d(share * streams).max(axis=0) * model.network.prelog
            return np.exp2((se / np.where(share > 0, share, np.inf)).clip(max=100)) - 1

        return sinr(result.se_ul, allocation.w_ul), sinr(result.se_dl, allocation.w_dl)

    @cached_property
    def _kept(self) -> dict[Drop, RadioModel]:
        return {}

    @cached_property
    def _policy(self) -> Call | None:
        spec = self.problem.scenario.policy
        if spec is None:
            return None
        if self.functions.policy is None and spec.python is None:
            raise InputError("this scenario's policy is a function: pass it as policy= in Python")
        offered = "network", "parameters", "limits", "measure", "seed"
        return self._function("policy", spec, offered[:2], offered)

    @cached_property
    def _simulator(self) -> Call | None:
        scenario, function = self.problem.scenario, self.functions.simulator
        spec = scenario.simulator
        if spec is None:
            return None
        if function is None and not spec.names_code:
            raise InputError(
                "this scenario's simulator is neither a command nor an import: pass it as "
                "simulator= in Python, or use ask and tell"
            )
        if function is None and spec.python is None:
            _require_folder("simulator", spec)
            return Command(spec, with_parameters=bool(scenario.parameters))
        if scenario.network is None:
            return self._function("simulator", spec, ["parameters"], ["parameters", "seed"])
        offered = ["allocation", "network", "seed"]
        if scenario.parameters:
            return self._function("simulator", spec, offered[:1], [*offered, "parameters"])
        # Without the table, an argument of this name may be the function's own.
        return self._function("simulator", spec, offered[:1], offered, ["parameters"])

    def _function(self, what: str, spec: PolicySpec | SimulatorSpec, *names: Sequence[str]) -> Call:
        if (source := getattr(self.functions, what)) is None:
            _require_folder(what, spec)
            source = spec.python
        return callable_of(UserFunction(what, source, spec.folder, *names), spec.timeout_s)


def _attempt(step: Callable[..., _Result], *arguments: Any) -> _Result | str:
    """The step's result, or why it failed."""
    try:
        return step(*arguments)
    except (Exception, SystemExit) as error:
        return reason_of(error)


def _measuring(site: Site) -> Callable[[Any], tuple[np.ndarray, np.ndarray]]:
    """The `measure` of a user's policy. Its first call sets the point that the rest are near."""
    meters: list[Meter] = []

    @own_torch()
    def measure(given: Any) -> tuple[np.ndarray, np.ndarray]:
        allocation = allocation_from(given, site.model.limits)
        with one_thread():
            if not meters:
                meters.append(site.meter(allocation))
            return meters[0](allocation)

    return measure


def _require_folder(what: str, spec: PolicySpec | SimulatorSpec) -> None:
    if spec.folder is not None and not Path(spec.folder).is_dir():
        raise InputError(
            f"the {what}'s folder {spec.folder} does not exist here: say where the {what} is "
            f"with {what}= or --{what}"
        )


def _footprint_bytes(model: RadioModel) -> float:
    """Roughly what a simulator holds: its network, moments and estimator."""
    network = model.network
    held = sum(a.nbytes for a in vars(network).values() if isinstance(a, np.ndarray))
    links = network.aps * network.ues
    return held + links * (16 * network.ues + 48 * network.antennas**2 * (not model.exact))
