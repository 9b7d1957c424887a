"""What an ascent climbs: metrics with their kinks smoothed, and penalties for constraints."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from cf_ax.goals import Constraint
from cf_ax.radio.metrics import METRICS, Performance

Values = Mapping[str, Tensor]
Utility = Callable[[Values], Tensor]

_TINY = 1e-100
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
        if not metric.worst and name != "p5_ue_se":
            return metric(performance)
        if not self.served.all():
            kept = {key: getattr(performance, key)[..., self.served] for key in ("se_ul", "se_dl")}
            performance = replace(performance, **kept)
        terms = metric.terms(performance) if metric.worst else performance.ue_se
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
        excess = torch.stack([violation(c, values[c.metric]) for c in self.constraints], dim=-1)
        penalty = self._log_weights.exp() * temperature * softplus(excess / temperature)
        pressure = (excess.detach() / temperature).sigmoid() - 0.3
        self._log_weights = (self._log_weights + 0.1 * pressure).clamp(-1, 9)
        return penalty.sum(-1), excess.detach().clamp_min(0).sum(-1)


def violation(constraint: Constraint, value: Tensor) -> Tensor:
    """Positive when a constraint is broken; about the log of the ratio to its bound."""
    unit = 1e-3 * abs(constraint.bound) or 1.0
    return constraint.sign * ((value / unit).asinh() - np.arcsinh(constraint.bound / unit))


def log_margins(names: Sequence[str], weights: Tensor, origin: Tensor, unit: Tensor) -> Utility:
    """The utility `sum_i weights[i] log((value[i] - origin[i]) / unit[i])`, a weighted volume.

    Unlike a weighted sum, it spreads its optima along a straight front. `weights` is (n, m), and
    `origin` and `unit` are (m,), with a negative unit for a metric to minimise. The logarithm
    continues as a straight line below a margin of 0.02.
    """

    def utility(values: Values) -> Tensor:
        margin = (torch.stack([values[name] for name in names], dim=-1) - origin) / unit
        inside = margin.clamp_min(0.02)
        return (weights * (inside.log() + (margin - inside) / 0.02)).sum(-1)

    return utility


def trade_offs(objectives: int, count: int, seed: int) -> Tensor:
    """Weights (count, objectives) inside the simplex: evenly spaced for two, else quasi-random."""
    if objectives <= 2:
        first = torch.arange(1, count + 1, dtype=torch.float64) / (count + 1)
        return torch.stack([first, 1 - first], -1) if objectives == 2 else torch.ones(count, 1)
    cuts = torch.quasirandom.SobolEngine(objectives - 1, scramble=True, seed=seed).draw(count)
    return torch.nn.functional.pad(cuts.double().sort().values, (1, 0)).diff(
        append=torch.ones(count, 1)
    )
