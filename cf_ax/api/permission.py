"""Code that is named in a saved run runs only if the user allows it."""

from collections.abc import Collection
from dataclasses import dataclass

from cf_ax.errors import InputError
from cf_ax.execution.evaluator import Evaluator
from cf_ax.execution.user_code import Functions
from cf_ax.scenario.problem import Problem

ALL_CODE = frozenset({"policy", "simulator"})


@dataclass(frozen=True)
class Access:
    """The functions that the user gave, and the scenario's tables whose code they trust."""

    functions: Functions
    trusted: frozenset[str]

    def has_code(self, problem: Problem) -> bool:
        """Whether the policy and the simulator are known, as a function or by name."""
        specs = ((getattr(problem.scenario, name), name) for name in ALL_CODE)
        return all(not s or s.names_code or getattr(self.functions, n) for s, n in specs)

    def may_simulate(self, problem: Problem) -> bool:
        return self.has_code(problem) and not self._untrusted(problem, ALL_CODE)

    def evaluator(self, problem: Problem, needs: Collection[str] = ALL_CODE) -> Evaluator:
        """Raises `InputError` if the code of a table in `needs` is saved and not trusted."""
        if what := self._untrusted(problem, needs):
            raise InputError(
                f"going on would {' and '.join(what)}, as saved in this run. If you trust it, "
                "allow it with --allow-simulator, or allow_simulator=True in Python"
            )
        return Evaluator(problem, self.functions)

    def allocator(self, problem: Problem) -> Evaluator:
        """An evaluator for allocations alone. Feedback, or a user's policy, may also simulate."""
        return self.evaluator(problem, ALL_CODE if problem.first and not problem.replayable else ())

    def _untrusted(self, problem: Problem, needs: Collection[str]) -> list[str]:
        found = []
        for name in sorted(set(needs) - self.trusted):
            spec = getattr(problem.scenario, name)
            if spec is not None and spec.names_code and getattr(self.functions, name) is None:
                what = f"import {spec.python!r}" if spec.python else f"run {list(spec.command)}"
                found.append(f"{what} in {spec.folder or '.'!r}")
        return found
