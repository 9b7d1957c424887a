"""The best known allocation for a metric or a weighted sum, certified where that is possible."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from cf_ax.errors import InputError
from cf_ax.goals import Constraint, Goals
from cf_ax.radio.allocation import Allocation
from cf_ax.radio.evaluation import Evaluation
from cf_ax.radio.model import RadioModel
from cf_ax.solvers.gradient import GradientSolver
from cf_ax.solvers.maxmin import Certificate, certified_metrics, max_min

CERTIFIED_GAP = 1e-3


@dataclass(frozen=True, eq=False)
class Solution:
    """An allocation and how much is known about it.

    Attributes:
        status: "certified" within `CERTIFIED_GAP` of `upper_bound`; "best known" for a local
            optimum; "heuristic" for a fixed rule.
        upper_bound: A value of the objective, over the served UEs, that no allocation exceeds.
    """

    allocation: Allocation
    evaluation: Evaluation
    status: Literal["best known", "certified", "heuristic"]
    upper_bound: float | None
    method: str


def solve(
    model: RadioModel,
    objective: str | Mapping[str, float],
    *,
    constraints: Sequence[Constraint] = (),
    seed: int = 0,
    effort: float = 1.0,
) -> Solution:
    """Improve one metric, or a sum of metrics with weights of zero or more.

    A metric to minimise, such as transmit power, enters the sum with a minus sign.

    Raises:
        InputError: If an argument is invalid, or no allocation found meets the constraints.
    """
    weights = {objective: 1.0} if isinstance(objective, str) else dict(objective)
    if not all(0 <= w < math.inf for w in weights.values()) or not any(weights.values()):
        raise InputError(f"the weights {weights} must be finite, zero or more, and not all zero")
    solver = GradientSolver(model, list(weights), constraints, seed, effort)
    goals = Goals((), tuple(constraints))
    (name, weight), *others = ((name, w) for name, w in weights.items() if w)
    certificate = None if others else _certificate(model, name)
    if certificate is not None and certificate.gap <= CERTIFIED_GAP:
        evaluation = model.evaluate(certificate.allocation)
        if goals.feasible(evaluation.metrics):
            bound = weight * certificate.upper
            return Solution(
                certificate.allocation, evaluation, "certified", bound, certificate.method
            )

    allocation = solver.best(weights)
    evaluation = solver.score(allocation)
    if not goals.feasible(evaluation.metrics):
        reached = ", ".join(f"{m} = {evaluation.metrics[m]:.6g}" for m in goals.metrics)
        raise InputError(
            f"found no allocation with {' and '.join(map(str, constraints))}. "
            f"The nearest has {reached}: loosen a constraint"
        )
    if certificate is None:
        return Solution(allocation, evaluation, "best known", None, solver.method)
    close = evaluation.metrics[name] >= (1 - CERTIFIED_GAP) * certificate.upper
    status: Literal["best known", "certified"] = "certified" if close else "best known"
    return Solution(allocation, evaluation, status, weight * certificate.upper, solver.method)


def _certificate(model: RadioModel, metric: str) -> Certificate | None:
    for direction in ("ul", "dl"):
        if metric in certified_metrics(model, direction):
            return max_min(model, direction)
    return None
