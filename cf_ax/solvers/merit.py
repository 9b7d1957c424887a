"""What an ascent climbs: metrics with their kinks smoothed, and penalties for constraints."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor
from torch.nn.functional import softplus

from cf_ax.goals import Constraint, Goals, Metrics
from cf_ax.radio.metrics import METRICS, Performance

Values = Mapping[str, Tensor]
Utility = Callable[[Values], Tensor]

_TINY = 1e-100
_LEAST_MARGIN = 0.02
_MEMORY_RATE = 0.02
_MEMORY_DEPTH = 6.0


@dataclass(eq=False)
class Smoother:
    """Exact values of the metrics, with gradients that see past the kinks of a minimum.

    The gradient of a minimum or a percentile is shared among the terms that lie within about
    `temperature` of it in log SE. A minimum also remembers which terms have been lagging (the
    exponential method of multipliers), so it levels them without a temperature of zero. Those
    metrics leave out unserved UEs, who would pin them at zero. One instance serves one ascent.
    """

    served: np.ndarray
    _memory: dict[str, Tensor] = field(default_factory=dict)

    def __call__(self, name: str, performance: Performance, temperature: float) -> Tensor:
        metric = METRICS[name]
        if not metric.worst and metric.quantile is None:
            return metric(served_only(performance, self.served) if metric.pools else performance)
        performance = served_only(performance, self.served)
        terms = metric.terms(performance)
        logs = (terms + _TINY).log()
        with torch.no_grad():
            value = metric(performance)
            distance = (logs - (value + _TINY).log().unsqueeze(-1)).abs() / temperature
            memory = self._memory.get(name, torch.zeros(()))
            if metric.worst:
                lag = memory - _MEMORY_RATE * distance.clamp_max(_MEMORY_DEPTH)
                self._memory[name] = (lag - lag.amax(-1, keepdim=True)).clamp_min(-_MEMORY_DEPTH)
            weights = (memory - distance).softmax(-1)
        return value * (1 + (weights * (logs - logs.detach())).sum(-1))


def served_only(performance: Performance, served: np.ndarray) -> Performance:
    """Without the UEs that no AP serves, given as a mask (K,)."""
    if served.all():
        return performance
    se_ul, se_dl = performance.se_ul[..., served], performance.se_dl[..., served]
    return replace(performance, se_ul=se_ul, se_dl=se_dl)


@dataclass(eq=False)
class Penalty:
    """A smoothed exact penalty, whose weights adapt until each row sits just inside its bounds.

    One instance serves one ascent.
    """

    constraints: Sequence[Constraint]
    _log_weights: Tensor = field(default_factory=lambda: torch.ones(()))

    def __call__(self, values: Values, temperature: float) -> tuple[Tensor, Tensor]:
        """The penalty and the total violation, (n,) each."""
        if not self.constraints:
            return torch.zeros(()), torch.zeros(())
        excess = torch.stack([_violation(c, values[c.metric]) for c in self.constraints], dim=-1)
        penalty = self._log_weights.exp() * temperature * softplus(excess / temperature)
        pressure = (excess.detach() / temperature).sigmoid() - 0.3
        self._log_weights = (self._log_weights + 0.1 * pressure).clamp(-1, 9)
        return penalty.sum(-1), excess.detach().clamp_min(0).sum(-1)


def _violation(constraint: Constraint, value: Tensor) -> Tensor:
    """Positive when a constraint is broken; about the log of the ratio to its bound."""
    unit = 1e-3 * abs(constraint.bound) or 1.0
    return constraint.sign * ((value / unit).asinh() - np.arcsinh(constraint.bound / unit))


def log_margins(
    goals: Goals, front: Sequence[Metrics], weights: Tensor, least_span: float
) -> Utility:
    """The weighted sum of the logs of each objective's margin over a front's worst corner.

    Unlike a plain weighted sum, it spreads its optima along a straight front. The logarithm goes
    on as a straight line where a margin runs out.

    Args:
        weights: (n, objectives), or (objectives,) for every row.
        least_span: The least width of the front in an objective, as a fraction of its best value.
    """
    scores, thresholds = goals.scores(front), goals.reference(front)
    best, corner = scores.max(axis=0), scores.min(axis=0)
    corner = np.where(thresholds < best, np.maximum(corner, thresholds), corner)
    span = np.maximum(best - corner, least_span * np.abs(best))
    span = np.where(span > 0, span, 1.0)
    origin, unit = torch.from_numpy(best - 1.05 * span), torch.from_numpy(span)

    def utility(values: Values) -> Tensor:
        signed = torch.stack([o.sign * values[o.metric] for o in goals.objectives], dim=-1)
        margin = (signed - origin) / unit
        inside = margin.clamp_min(_LEAST_MARGIN)
        return (weights * (inside.log() + (margin - inside) / _LEAST_MARGIN)).sum(-1)

    return utility


def trade_offs(objectives: int, count: int, rng: np.random.Generator | None = None) -> Tensor:
    """Weights (count, objectives) spread evenly inside the simplex; shifted at random by `rng`."""
    if objectives == 2:
        cuts = (np.arange(count)[:, None] + (rng.random() if rng else 0.5)) / count
    else:
        cuts = np.sort(qmc.Halton(objectives - 1, seed=rng or 0).random(count), axis=1)
    return torch.from_numpy(np.diff(cuts, prepend=0, append=1))
