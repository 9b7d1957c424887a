"""The built-in simulator: a network, its limits and a processing scheme, ready to evaluate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cf_ax.radio.allocation import Allocation, Limits, Powers
from cf_ax.radio.evaluation import Evaluation
from cf_ax.radio.metrics import METRICS, EnergyModel, Performance
from cf_ax.radio.moments import Moments, mr_moments
from cf_ax.radio.montecarlo import Sinr, sampled_sinr
from cf_ax.radio.network import Network
from cf_ax.radio.rates import stream_sinr
from cf_ax.radio.sampling import Estimator


@dataclass(frozen=True, eq=False)
class RadioModel:
    """`mr` is evaluated in closed form, and every other processing by Monte Carlo."""

    network: Network
    limits: Limits
    processing: str = "mr"
    realizations: int = 200
    energy: EnergyModel = field(default_factory=EnergyModel)

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave the caches behind: a worker computes them faster than they travel."""
        return type(self), tuple(getattr(self, item.name) for item in fields(self))

    @property
    def exact(self) -> bool:
        return self.processing == "mr"

    @cached_property
    def moments(self) -> Moments:
        """The MR moments, whatever the processing."""
        return mr_moments(self.network)

    @cached_property
    def _estimator(self) -> Estimator:
        return Estimator.of(self.network)

    @cached_property
    def _stream_index(self) -> Tensor:
        return torch.from_numpy(np.flatnonzero(self.limits.streams))

    def closed_form(self, powers: Powers) -> Sinr:
        """The MR SINRs, whatever the processing; batched and differentiable."""
        sinr = stream_sinr(self.moments, powers.p_ul_mw, powers.p_dl_mw, joint=self.limits.joint)
        return Sinr(*sinr, powers.p_dl_mw)

    def sampled(self, powers: Powers, seed: int) -> Sinr:
        """Monte Carlo SINRs with the leading jackknife axis of `sampled_sinr`."""
        return sampled_sinr(
            self._estimator, self.limits, self.processing, powers, self.realizations, seed
        )

    def performance(self, powers: Powers, sinr: Sinr) -> Performance:
        """`SE = w (1 - tau_p / tau_c) log2(1 + SINR)` per stream, summed per UE; batched."""
        scale = self.network.prelog / math.log(2)
        se_ul = scale * powers.w_ul * sinr.uplink.log1p()
        se_dl = scale * powers.w_dl * sinr.downlink.log1p()
        return self.from_stream_se(powers._replace(p_dl_mw=sinr.p_dl_mw), se_ul, se_dl)

    def from_stream_se(self, powers: Powers, se_ul: Tensor, se_dl: Tensor) -> Performance:
        """The same from SEs per stream, (..., K) or (..., L, K), with their time shares."""
        link_se = se_ul + se_dl
        p_dl_mw = powers.p_dl_mw.sum(-2) if self.limits.joint else powers.p_dl_mw
        radiated_mw = powers.w_ul * powers.p_ul_mw + powers.w_dl * p_dl_mw
        if not self.limits.joint:
            se_ul, se_dl = se_ul.sum(-2), se_dl.sum(-2)
            link_se, radiated_mw = link_se.flatten(-2), radiated_mw.flatten(-2)
        network = self.network
        return Performance(
            se_ul,
            se_dl,
            link_se.index_select(-1, self._stream_index),
            radiated_mw.sum(-1).expand(se_ul.shape[:-1]),
            self.energy,
            self.energy.circuit_w(network.aps, network.ues, network.antennas),
        )

    def meter(self, start: Allocation, seed: int) -> Callable[[Allocation], Sinr]:
        """A function from an allocation to its SINRs, for rounds of power control from `start`."""

        @torch.no_grad()
        def measure(allocation: Allocation) -> Sinr:
            if self.exact:
                return self.closed_form(allocation.tensors())
            return Sinr(*(rows[0] for rows in self.sampled(allocation.tensors(), seed)))

        return measure

    @torch.no_grad()
    def evaluate(self, allocation: Allocation, seed: int = 0, *, errors: bool = True) -> Evaluation:
        """Every metric of a feasible allocation. `seed` chooses the Monte Carlo realisations.

        Without `errors`, the caller has no use for the standard errors.
        """
        powers = allocation.tensors()
        sinr = self.closed_form(powers) if self.exact else self.sampled(powers, seed)
        performance = self.performance(powers, sinr)
        values = torch.stack([metric(performance) for metric in METRICS.values()], dim=-1)
        (value, error), (se_ul, se_ul_error), (se_dl, se_dl_error) = (
            (rows, np.zeros_like(rows)) if self.exact else _jackknife(rows)
            for rows in (values.numpy(), performance.se_ul.numpy(), performance.se_dl.numpy())
        )
        metrics, stderr = (dict(zip(METRICS, x.tolist(), strict=True)) for x in (value, error))
        return Evaluation(metrics, stderr, se_ul, se_dl, se_ul_error, se_dl_error)


def _jackknife(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The estimate and its standard error, from the full-sample row and the leave-out rows."""
    return rows[0].copy(), np.sqrt((len(rows) - 2) * (rows[1:] - rows[0]).var(axis=0))
