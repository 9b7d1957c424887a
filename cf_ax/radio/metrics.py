"""The metrics: each one a differentiable function of the SEs and the radiated power."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from operator import attrgetter
from typing import Any

from torch import Tensor

from cf_ax.radio.network import Network

SE_UNIT = "bit/s/Hz"


@dataclass(frozen=True)
class EnergyModel:
    """Consumed power is radiated power over the amplifier efficiency, plus fixed circuits.

    Attributes:
        counts_pilots: Whether the UEs radiate their pilots for `tau_p` symbols of each block.
            Otherwise the data's powers stand for the whole block.
    """

    bandwidth_hz: float = 20e6
    amplifier_efficiency: float = 0.4
    antenna_w: float = 0.2
    fronthaul_w: float = 0.825
    ue_w: float = 0.1
    sleep_w: float = 0.1
    counts_pilots: bool = True

    def consumed_w(self, network: Network, data_mw: Any) -> Any:
        """Return what a network draws, if it radiates `data_mw` (...) during its data symbols."""
        radiated_mw = data_mw
        if self.counts_pilots:
            pilots_mw = network.ues * network.pilot_power_mw
            radiated_mw = network.prelog * data_mw + (1 - network.prelog) * pilots_mw
        return radiated_mw / 1e3 / self.amplifier_efficiency + self.circuit_w(network)

    def circuit_w(self, network: Network) -> float:
        awake = int(network.awake.sum())
        at_work_w = network.antennas * self.antenna_w + self.fronthaul_w
        return awake * at_work_w + (network.aps - awake) * self.sleep_w + network.ues * self.ue_w


@dataclass(frozen=True, eq=False)
class Directions:
    """SE per UE in each direction, (..., K), with the time shares."""

    se_ul: Tensor
    se_dl: Tensor

    @cached_property
    def ue_se(self) -> Tensor:
        return self.se_ul + self.se_dl


@dataclass(frozen=True, eq=False)
class Performance(Directions):
    """All that the metrics are computed from.

    Attributes:
        link_se: Both directions of each existing stream, (..., S).
        transmit_power_mw: Radiated power, weighted by the time shares, (...).
    """

    link_se: Tensor
    transmit_power_mw: Tensor
    energy: EnergyModel
    network: Network


@dataclass(frozen=True)
class MetricInfo:
    """`terms` gives (...); or the (..., n) values whose least, or `quantile`, is the metric.

    Attributes:
        about: Its entry in the manual.
        pools: Whether it is taken over the UEs of all drops together, and not as a mean over drops.
        geometric: Whether it pools as a geometric mean; else as a mean, or as its `quantile`.
        radio: Whether it needs a whole `Performance`, and not only `Directions`.
        most: The greatest value that it can have.
        positive: Whether it is positive by nature, so that ratios and geometric means of it mean
            something. A share of the UEs is often zero.
    """

    label: str
    unit: str
    about: str
    terms: Callable[[Any], Tensor]
    worst: bool = False
    quantile: float | None = None
    minimize: bool = False
    pools: bool = False
    geometric: bool = False
    radio: bool = False
    most: float = math.inf
    positive: bool = True

    def __call__(self, performance: Directions) -> Tensor:
        terms = self.terms(performance)
        if self.quantile is not None:
            return _quantile(terms, self.quantile)
        return terms.amin(-1) if self.worst else terms


def _quantile(terms: Tensor, quantile: float) -> Tensor:
    """As `torch.quantile` along the last axis, which takes several times as long on few terms."""
    rank = quantile * (terms.shape[-1] - 1)
    ordered = terms.sort().values
    return ordered[..., math.floor(rank)].lerp(ordered[..., math.ceil(rank)], rank % 1)


def _jain(p: Directions) -> Tensor:
    squares = p.ue_se.square().sum(-1).clamp_min(1e-300)
    return p.ue_se.sum(-1).square() / (p.ue_se.shape[-1] * squares)


def _geomean(p: Directions) -> Tensor:
    return p.ue_se.clamp_min(1e-300).log().mean(-1).exp() * (p.ue_se > 0).all(-1)


def _consumed_w(p: Performance) -> Tensor:
    return p.energy.consumed_w(p.network, p.transmit_power_mw)


def _mbit_per_joule(p: Performance) -> Tensor:
    return p.energy.bandwidth_hz / 1e6 * p.ue_se.sum(-1) / _consumed_w(p).clamp_min(1e-300)


def _se(label: str, about: str, terms: Callable[[Any], Tensor], **kind: Any) -> MetricInfo:
    return MetricInfo(label, SE_UNIT, about, terms, **kind)


def _percentile(label: str, about: str, of: str, quantile: float) -> MetricInfo:
    return _se(label, about, attrgetter(of), quantile=quantile, pools=True)


METRICS = {
    "total_se": _se("Total SE", "Summed over UEs and directions", lambda p: p.ue_se.sum(-1)),
    "ul_se": _se("Uplink SE", "Summed over UEs, in the uplink", lambda p: p.se_ul.sum(-1)),
    "dl_se": _se("Downlink SE", "Summed over UEs, in the downlink", lambda p: p.se_dl.sum(-1)),
    "min_ue_se": _se("Weakest UE's SE", "The least over UEs", lambda p: p.ue_se, worst=True),
    "min_ue_ul_se": _se(
        "Weakest uplink SE", "The least over UEs, in the uplink", lambda p: p.se_ul, worst=True
    ),
    "min_ue_dl_se": _se(
        "Weakest downlink SE", "The least over UEs, in the downlink", lambda p: p.se_dl, worst=True
    ),
    "min_link_se": _se(
        "Weakest link's SE",
        "The least over streams, both directions together: the paper's equation 6",
        lambda p: p.link_se,
        worst=True,
        radio=True,
    ),
    "p5_ue_se": _percentile("5th-percentile UE SE", "The SE that 95% of UEs reach", "ue_se", 0.05),
    "jain": MetricInfo(
        "Jain's fairness index",
        "",
        "Jain's fairness index, which is 1 if all SEs are equal",
        _jain,
        most=1.0,
    ),
    "transmit_power_mw": MetricInfo(
        "Mean transmit power",
        "mW",
        "The transmit power of the data, weighted by the time shares",
        lambda p: p.transmit_power_mw,
        minimize=True,
        radio=True,
    ),
    "energy_efficiency": MetricInfo(
        "Energy efficiency", "Mbit/J", "Throughput over consumed power", _mbit_per_joule, radio=True
    ),
    "mean_ue_se": _se("Mean UE SE", "The mean over UEs", lambda p: p.ue_se.mean(-1), pools=True),
    "median_ue_se": _percentile("Median UE SE", "The SE that half the UEs reach", "ue_se", 0.5),
    "geomean_ue_se": _se(
        "Geometric mean UE SE",
        "Over UEs: proportional fairness",
        _geomean,
        pools=True,
        geometric=True,
    ),
    "p5_ue_ul_se": _percentile(
        "5th-percentile uplink SE", "The uplink SE that 95% of UEs reach", "se_ul", 0.05
    ),
    "p5_ue_dl_se": _percentile(
        "5th-percentile downlink SE", "The downlink SE that 95% of UEs reach", "se_dl", 0.05
    ),
    "consumed_power_w": MetricInfo(
        "Consumed power",
        "W",
        "Amplifiers for data and pilots, circuits, fronthaul and sleeping APs",
        _consumed_w,
        minimize=True,
        radio=True,
    ),
    "awake_aps": MetricInfo(
        "APs awake",
        "",
        "How many APs do not sleep",
        lambda p: 0 * p.transmit_power_mw + int(p.network.awake.sum()),
        minimize=True,
        radio=True,
    ),
}


_DIRECTIONS = {"both": ("ue_se", "UE"), "ul": ("se_ul", "uplink"), "dl": ("se_dl", "downlink")}


def percentile_metric(percent: float, direction: str) -> MetricInfo:
    of, word = _DIRECTIONS[direction]
    about = f"The {word} SE that {100 - percent:g}% of UEs reach"
    return _percentile(f"Percentile {percent:g} of the {word} SE", about, of, percent / 100)


def share_metric(level: float, direction: str, above: bool) -> MetricInfo:
    """The share of UEs whose SE is at least `level`; or else, the outage, below it."""
    of, word = _DIRECTIONS[direction]
    label = f"Share of UEs with {word} SE {'from' if above else 'below'} {level:g}".replace(
        " UE SE", " SE"
    )
    terms = partial(_share, of, level, above)
    return MetricInfo(
        label, "", label, terms, minimize=not above, pools=True, most=1.0, positive=False
    )


def _share(of: str, level: float, above: bool, performance: Directions) -> Tensor:
    return ((getattr(performance, of) >= level) == above).double().mean(-1)
