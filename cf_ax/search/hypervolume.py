"""BoTorch's qLogEHVI and qLogNEHVI, with the integral over the new point done exactly.

BoTorch samples the new point's outcomes. Ours are independent normals, so for one new point the
expected volume in each box of the undominated region has a closed form. The value is the same,
at a fraction of the cost, and stays accurate in the tail, where late improvements lie.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from botorch.acquisition.multi_objective.logei import (
    qLogExpectedHypervolumeImprovement,
    qLogNoisyExpectedHypervolumeImprovement,
)
from torch import Tensor

from cf_ax.surrogates.outcomes import OutcomeModel


class LogEHVI(qLogExpectedHypervolumeImprovement):
    """Improvement over the observed front. With pending points, BoTorch's sampling is used."""

    def forward(self, X: Tensor) -> Tensor:
        if self.X_pending is not None:
            return super().forward(X)
        posterior = self.model.posterior(X)
        mean, sd = posterior.mean[None, :, 0], posterior.variance[:, 0].clamp_min(1e-12).sqrt()
        boxes = self.cell_lower_bounds[None], self.cell_upper_bounds[None]
        return _log_improvement(mean, sd, *boxes, self.objective, self.constraints)


class LogNEHVI(qLogNoisyExpectedHypervolumeImprovement):
    """Improvement over each sampled front of the observed and pending points, given that sample."""

    # Set by BoTorch, through torch's untyped buffers.
    base_sampler: Any
    cell_lower_bounds: Tensor
    cell_upper_bounds: Tensor
    objective: Any

    def __init__(self, model: OutcomeModel, **settings: Any) -> None:
        super().__init__(model, **settings)
        samples = self.base_sampler(model.posterior(self.X_baseline))
        self._given_samples = model.conditioned(self.X_baseline, samples)

    def forward(self, X: Tensor) -> Tensor:
        boxes = self.cell_lower_bounds, self.cell_upper_bounds
        mean, sd = self._given_samples(X[:, 0])
        return _log_improvement(mean, sd, *boxes, self.objective, self.constraints)


def _log_improvement(
    mean: Tensor,
    sd: Tensor,
    lower: Tensor,
    upper: Tensor,
    objective: Callable[[Tensor], Tensor],
    constraints: Sequence[Callable[[Tensor], Tensor]] | None,
) -> Tensor:
    """(b,) from means (s, b, m), deviations (b, m) and boxes (s, boxes, objectives).

    The objective picks and signs outcomes, and each constraint bounds one outcome.
    """
    centre, spread = objective(mean)[:, :, None], objective(sd).abs()[:, None]
    z = (centre - torch.stack([lower, upper.clamp_max(1e12)])[:, :, None]) / spread
    z = z.clamp_min(-36)  # beyond this the density is subnormal, and slow
    excess = torch.exp(-z * z / 2) / math.sqrt(2 * math.pi) + z * torch.erfc(-z / 2**0.5) / 2
    volume = ((excess[0] - excess[1]).clamp_min(1e-90) * spread).log().sum(-1).logsumexp(-1)
    for violation in constraints or ():
        at_mean = violation(mean)
        volume = volume + torch.special.log_ndtr(-at_mean / (violation(mean + sd) - at_mean).abs())
    return volume.logsumexp(0) - math.log(len(volume))
