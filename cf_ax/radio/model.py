"""The built-in simulator: a network, its limits and a processing scheme, ready to evaluate."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cf_ax.radio.allocation import Allocation, Limits, Powers
from cf_ax.radio.estimation import Estimator
from cf_ax.radio.evaluation import Evaluation
from cf_ax.radio.metrics import METRICS, EnergyModel, Performance
from cf_ax.radio.moments import Moments, mr_moments
from cf_ax.radio.montecarlo import sampled_responses
from cf_ax.radio.network import Network
from cf_ax.radio.rates import Response, Sinr, stream_sinr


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
    def _last_response(self) -> dict[tuple[int, bytes], Response]:
        """One entry at most, by seed and uplink powers."""
        return {}

    @cached_property
    def _stream_index(self) -> Tensor:
        return torch.from_numpy(np.flatnonzero(self.limits.streams))

    def closed_form(self, powers: Powers) -> Sinr:
        """The MR SINRs, whatever the processing; batched and differentiable."""
        return stream_sinr(self.moments, powers.p_ul_mw, powers.p_dl_mw, joint=self.limits.joint)

    def sampled(self, powers: Powers, seed: int, *, errors: bool = True) -> Sinr:
        """Monte Carlo SINRs with a leading axis, differentiable in the (unbatched) powers.

        Row 0 uses every realisation. With `errors`, each further row leaves out one group of them,
        for a jackknife estimate of the standard error.
        """
        p_ul_mw, p_dl_mw = powers[:2]
        if errors or self.exact:
            responses = self._responses(p_ul_mw, seed, jackknife=errors)
        else:
            responses = iter([self.frozen(p_ul_mw, seed)])
        rows = [response(p_ul_mw, p_dl_mw) for response in responses]
        return Sinr(*map(torch.stack, zip(*rows, strict=True)))

    def frozen(self, p_ul_mw: Tensor, seed: int) -> Response:
        """The SINRs at any powers, with the combiners kept as they are at these uplink powers."""
        if self.exact:
            return partial(stream_sinr, self.moments, joint=self.limits.joint)
        if p_ul_mw.requires_grad:
            return next(self._responses(p_ul_mw, seed, jackknife=False))
        key = seed, p_ul_mw.numpy().tobytes()
        if (response := self._last_response.get(key)) is None:
            response = next(self._responses(p_ul_mw, seed, jackknife=False))
            self._last_response.clear()
            self._last_response[key] = response
        return response

    def _responses(self, p_ul_mw: Tensor, seed: int, *, jackknife: bool) -> Iterator[Response]:
        setup = self._estimator, self.limits, self.processing
        return sampled_responses(*setup, p_ul_mw, self.realizations, seed, jackknife=jackknife)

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
            self.energy.circuit_w(network),
            int(network.awake.sum()),
        )

    def meter(self, start: Allocation, seed: int) -> Callable[[Allocation], Sinr]:
        """A function from an allocation to its SINRs, for rounds of power control from `start`.

        The combiners stay those of `start`, so only this call samples the fading.
        """
        response = self.frozen(start.tensors().p_ul_mw, seed)
        return lambda allocation: response(*allocation.tensors()[:2])

    @torch.no_grad()
    def evaluate(self, allocation: Allocation, seed: int = 0, *, errors: bool = True) -> Evaluation:
        """Every metric of a feasible allocation. `seed` chooses the Monte Carlo realisations.

        Without `errors`, Monte Carlo gives the same values and no standard errors, and does not
        sample again while the seed and the uplink powers repeat.
        """
        powers = allocation.tensors()
        sinr = self.closed_form(powers) if self.exact else self.sampled(powers, seed, errors=errors)
        performance = self.performance(powers, sinr)
        values = torch.stack([metric(performance) for metric in METRICS.values()], dim=-1)
        parts = values.numpy(), performance.se_ul.numpy(), performance.se_dl.numpy()
        value, se_ul, se_dl = parts if self.exact else (rows[0].copy() for rows in parts)
        metrics = dict(zip(METRICS, value.tolist(), strict=True))
        if not (self.exact or errors):
            return Evaluation(metrics, {}, se_ul, se_dl)
        error, ul_error, dl_error = (0 * x if self.exact else _jackknife(x) for x in parts)
        stderr = dict(zip(METRICS, error.tolist(), strict=True))
        return Evaluation(metrics, stderr, se_ul, se_dl, ul_error, dl_error)


def _jackknife(rows: np.ndarray) -> np.ndarray:
    """The standard error, from the full-sample row and the leave-out rows."""
    return np.sqrt((len(rows) - 2) * (rows[1:] - rows[0]).var(axis=0))
