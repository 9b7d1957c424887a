"""Evaluating a trial, with the built-in simulator or the user's. Workers import no Ax for this."""

import importlib
import importlib.util
import inspect
import shutil
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cf_ax.errors import CfAxError, InputError
from cf_ax.policies.space import Space
from cf_ax.radio.allocation import Allocation
from cf_ax.radio.evaluation import Evaluation
from cf_ax.scenario.choice import space_of
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.spec import SimulatorSpec
from cf_ax.simulators.answers import evaluation_of
from cf_ax.simulators.command import Command
from cf_ax.simulators.records import Record
from cf_ax.threads import one_thread

Simulator = Callable[..., Any]
_CONFIRMING_EFFORT = 10


def trial_seed(run_seed: int, trial: int, *, confirming: bool = False) -> int:
    return int(np.random.default_rng([run_seed, trial, 1 + confirming]).integers(2**31))


@dataclass(frozen=True, eq=False)
class Evaluator:
    """`function` is a simulator given in Python, in place of the one that the scenario names."""

    problem: Problem
    function: Simulator | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Each worker imports the scenario's simulator for itself."""
        return type(self), (self.problem, self.function)

    @cached_property
    def _space(self) -> Space:
        return space_of(self.problem)

    @cached_property
    def _simulator(self) -> Simulator | None:
        spec = self.problem.scenario.simulator
        if self.function is not None or spec is None:
            return self.function
        if spec.names_code and spec.folder is not None and not Path(spec.folder).is_dir():
            raise InputError(
                f"the simulator's folder {spec.folder} does not exist here: say where the "
                "simulator is with simulator= or --simulator"
            )
        if spec.python is not None:
            return _imported(spec.python, spec.folder)
        if spec.command is not None:
            _require_program(spec)
            return Command(spec)
        raise InputError(
            "this scenario's simulator is neither a command nor an import: pass it as "
            "simulator= in Python, or use ask and tell"
        )

    def check(self) -> None:
        """Raise now if the simulator cannot be found, before any trial is spent on it."""
        if self._simulator is not None and not callable(self._simulator):
            raise InputError(f"the simulator {self._simulator!r} is not a function")

    def evaluate(self, allocation: Allocation, seed: int, effort: int = 1) -> Evaluation:
        """`effort` multiplies the built-in simulator's realisations."""
        if self._simulator is None:
            model = self.problem.model
            if effort > 1 and not model.exact:
                model = replace(model, realizations=effort * model.realizations)
            with one_thread():
                return model.evaluate(allocation, seed)
        copy = Allocation(*(part.copy() for part in allocation.arrays().values()))
        answer = _call(self._simulator, copy, seed=seed, network=self.problem.network)
        return evaluation_of(self.problem, allocation, answer)

    def __call__(self, record: Record, confirming: bool = False) -> Record:
        """The pending trial, ended. Whatever goes wrong in the simulator fails only this trial."""
        effort, start_s = _CONFIRMING_EFFORT if confirming else 1, time.perf_counter()
        try:
            result = self.evaluate(self._space.allocation(record.parameters), record.seed, effort)
            if bad := [name for name, value in result.metrics.items() if not np.isfinite(value)]:
                raise InputError(f"{', '.join(bad)} is not finite")
            record = _observed(record, result, self.problem.scenario.search.noise / effort**0.5)
        except CfAxError as error:
            record = replace(record, reason=str(error))
        except (Exception, SystemExit) as error:
            record = replace(record, reason=f"{type(error).__name__}: {error}"[:2000])
        return replace(record, duration_s=round(time.perf_counter() - start_s, 6))


def _observed(record: Record, result: Evaluation, noise: float) -> Record:
    """The result, with Gaussian noise of `noise` times each value."""
    if noise == 0:
        return replace(record, evaluation=result)
    rng = np.random.default_rng([record.seed, 1])
    metrics = {name: v * (1 + noise * rng.normal()) for name, v in result.metrics.items()}
    stderr = {name: float(np.hypot(e, noise * metrics[name])) for name, e in result.stderr.items()}
    # The per-UE SEs are withheld, as they would give the noiseless values away.
    return replace(record, evaluation=Evaluation(metrics, stderr), noiseless=result.metrics)


def _call(simulator: Simulator, allocation: Allocation, **extras: Any) -> Any:
    """Pass those of the extras that the function has parameters for."""
    try:
        wanted = inspect.signature(simulator).parameters
    except ValueError:  # a compiled function
        return simulator(allocation)
    return simulator(allocation, **{name: v for name, v in extras.items() if name in wanted})


def _imported(reference: str, folder: str | None) -> Simulator:
    """`module:function` or `file.py:function`. The folder comes first on the import path."""
    source, _, name = reference.rpartition(":")
    if folder is not None and folder not in sys.path:
        sys.path.insert(0, folder)
    path = Path(folder or ".", source if source.endswith(".py") else f"{source}.py")
    try:
        # A file is loaded afresh: another scenario may have a module of the same name.
        spec = importlib.util.spec_from_file_location(f"_cf_ax_{path.stem}", path)
        if (
            spec is not None
            and spec.loader is not None
            and (path.exists() or source.endswith(".py"))
        ):
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
        else:
            module = importlib.import_module(source)
        return getattr(module, name)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"cannot import the simulator {reference!r}: {cause}") from error


def _require_program(spec: SimulatorSpec) -> None:
    program = (spec.command or ("",))[0]
    beside = Path(spec.folder or ".", program)
    if program != "{python}" and not shutil.which(beside if "/" in program else program):
        hint = ". No shell is used: give each argument as its own string" if " " in program else ""
        raise InputError(
            f"the simulator's program {program!r} is not found or not executable{hint}"
        )
