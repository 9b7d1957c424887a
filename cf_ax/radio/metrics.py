"""The metrics: each one a differentiable function of the SEs and the radiated power."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

SE_UNIT = "bit/s/Hz"


@dataclass(frozen=True)
class EnergyModel:
    """Consumed power is radiated power over the amplifier efficiency, plus fixed circuits."""

    bandwidth_hz: float = 20e6
    amplifier_efficiency: float = 0.4
    antenna_w: float = 0.2
    fronthaul_w: float = 0.825
    ue_w: float = 0.1

    def circuit_w(self, aps: int, ues: int, antennas: int) -> float:
        return aps * (antennas * self.antenna_w + self.fronthaul_w) + ues * self.ue_w


@dataclass(frozen=True, eq=False)
class Performance:
    """What the metrics are computed from. SEs include the time shares.

    Attributes:
        se_ul, se_dl: Per UE, (..., K).
        link_se: Both directions of each existing stream, (..., S).
        transmit_power_mw: Radiated power, weighted by the time shares, (...).
    """

    se_ul: Tensor
    se_dl: Tensor
    link_se: Tensor
    transmit_power_mw: Tensor
    energy: EnergyModel
    circuit_w: float

    @cached_property
    def ue_se(self) -> Tensor:
        return self.se_ul + self.se_dl


@dataclass(frozen=True)
class MetricInfo:
    """`terms` gives (...), or with `worst` the (..., n) values whose least is the metric."""

    label: str
    unit: str
    terms: Callable[[Performance], Tensor]
    worst: bool = False
    minimize: bool = False

    def __call__(self, performance: Performance) -> Tensor:
        terms = self.terms(performance)
        return terms.amin(-1) if self.worst else terms


def _jain(p: Performance) -> Tensor:
    squares = p.ue_se.square().sum(-1).clamp_min(1e-300)
    return p.ue_se.sum(-1).square() / (p.ue_se.shape[-1] * squares)


def _mbit_per_joule(p: Performance) -> Tensor:
    consumed_w = p.transmit_power_mw / 1e3 / p.energy.amplifier_efficiency + p.circuit_w
    return p.energy.bandwidth_hz / 1e6 * p.ue_se.sum(-1) / consumed_w.clamp_min(1e-300)


METRICS = {
    "total_se": MetricInfo("Total SE", SE_UNIT, lambda p: p.ue_se.sum(-1)),
    "ul_se": MetricInfo("Uplink SE", SE_UNIT, lambda p: p.se_ul.sum(-1)),
    "dl_se": MetricInfo("Downlink SE", SE_UNIT, lambda p: p.se_dl.sum(-1)),
    "min_ue_se": MetricInfo("Weakest UE's SE", SE_UNIT, lambda p: p.ue_se, worst=True),
    "min_ue_ul_se": MetricInfo("Weakest uplink SE", SE_UNIT, lambda p: p.se_ul, worst=True),
    "min_ue_dl_se": MetricInfo("Weakest downlink SE", SE_UNIT, lambda p: p.se_dl, worst=True),
    "min_link_se": MetricInfo("Weakest link's SE", SE_UNIT, lambda p: p.link_se, worst=True),
    "p5_ue_se": MetricInfo(
        "5th-percentile UE SE", SE_UNIT, lambda p: torch.quantile(p.ue_se, 0.05, dim=-1)
    ),
    "jain": MetricInfo("Jain's fairness index", "", _jain),
    "transmit_power_mw": MetricInfo(
        "Mean transmit power", "mW", lambda p: p.transmit_power_mw, minimize=True
    ),
    "energy_efficiency": MetricInfo("Energy efficiency", "Mbit/J", _mbit_per_joule),
}
