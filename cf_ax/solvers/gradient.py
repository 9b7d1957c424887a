"""Multi-start gradient ascent on a radio model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from cf_ax.errors import InputError, unknown
from cf_ax.goals import Constraint
from cf_ax.radio.allocation import Allocation, Powers
from cf_ax.radio.evaluation import Evaluation
from cf_ax.radio.metrics import METRICS
from cf_ax.radio.model import RadioModel
from cf_ax.radio.rates import Sinr
from cf_ax.solvers.ascent import Schedule, Summit, ascend
from cf_ax.solvers.coordinates import Coordinates
from cf_ax.solvers.merit import Smoother, Utility, Values
from cf_ax.solvers.starts import multi_start

_REALIZATIONS_PER_STEP = 100


@dataclass(frozen=True, eq=False)
class GradientSolver:
    """Local optima of some `objectives` under `constraints`. Work grows about as `effort`."""

    model: RadioModel
    objectives: Sequence[str]
    constraints: Sequence[Constraint] = ()
    seed: int = 0
    effort: float = 1.0

    def __post_init__(self) -> None:
        for name in self._metrics:
            if name not in METRICS:
                raise InputError(unknown("metric", name, METRICS))
        if not 0 < self.effort < math.inf:
            raise InputError(f"effort is {self.effort}: it must be a finite number above zero")
        if self.seed < 0:
            raise InputError(f"seed is {self.seed}: it cannot be negative")

    @property
    def method(self) -> str:
        return "multi-start gradient" if self.model.exact else "gradient through the simulator"

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.model.limits)

    def best(self, weights: Mapping[str, float]) -> Allocation:
        """The best found for a weighted sum of objectives, each signed so that more is better."""
        utility = self._weighted_sum(weights)

        def explore(points: Tensor, steps: int) -> Summit:
            return self._climb(utility, points, Schedule(steps))

        points = multi_start(self.model, explore, self._rng, self.effort)
        if not self.model.exact:
            points = points[:1]
        summit = self.refine(utility, points)
        return self.coordinates.allocations(summit.points[summit.ranking()[:1]])[0]

    def refine(self, utility: Utility, points: Tensor) -> Summit:
        """Climb from each of the points (n, D) on the model's own processing."""
        if self.model.exact:
            schedule = Schedule(max(200, round(1000 * self.effort)), (0.3, 5e-4), (0.1, 0.003))
        else:
            schedule = Schedule(max(10, round(400 * self.effort)), (0.15, 0.003), (0.2, 0.1), True)
        return self._climb(utility, points, schedule)

    def score(self, allocation: Allocation) -> Evaluation:
        """Monte Carlo processing is scored on realisations that no ascent has seen."""
        return self._scorer.evaluate(allocation, self.seed)

    @cached_property
    def _scorer(self) -> RadioModel:
        if self.model.exact:
            return self.model
        factor = min(10, math.ceil(10 * self.effort))
        return replace(self.model, realizations=factor * self.model.realizations)

    @cached_property
    def _metrics(self) -> list[str]:
        return list(dict.fromkeys([*self.objectives, *(c.metric for c in self.constraints)]))

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    @cached_property
    def _stepper(self) -> RadioModel:
        return replace(
            self.model, realizations=min(self.model.realizations, _REALIZATIONS_PER_STEP)
        )

    def _weighted_sum(self, weights: Mapping[str, float]) -> Utility:
        """Scaled so that a change of 0.01 is about 1%, like the constraints' violations."""
        signed = {name: -w if METRICS[name].minimize else w for name, w in weights.items() if w}
        if len(signed) == 1:
            ((name, weight),) = signed.items()
            return lambda values: math.copysign(1, weight) * (values[name] + 1e-100).log()
        powers = self.model.limits.equal_power().tensors()
        typical = self.model.performance(powers, self.model.closed_form(powers))
        scale = sum(abs(w * float(METRICS[name](typical))) for name, w in signed.items()) or 1.0
        return lambda values: torch.stack([w / scale * values[n] for n, w in signed.items()]).sum(0)

    def _climb(self, utility: Utility, points: Tensor, schedule: Schedule) -> Summit:
        smoother = Smoother(self.model.network.served)

        def measure(points: Tensor, temperature: float) -> Values:
            powers = self.coordinates.powers(points)
            sinr = self._sampled(powers) if schedule.noisy else self.model.closed_form(powers)
            performance = self.model.performance(powers, sinr)
            return {name: smoother(name, performance, temperature) for name in self._metrics}

        return ascend(measure, utility, self.constraints, points, self.coordinates.box, schedule)

    def _sampled(self, powers: Powers) -> Sinr:
        """SINRs of a batch, on fresh realisations at every step."""
        seed = int(self._rng.integers(2**32, 2**63))
        rows = [
            self._stepper.sampled(Powers(*row), seed, errors=False)
            for row in zip(*powers, strict=True)
        ]
        return Sinr(*map(torch.cat, zip(*rows, strict=True)))
