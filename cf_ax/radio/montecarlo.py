"""Sampled processing: local MMSE at each AP, and centralised MMSE over a UE's serving APs.

A scheme turns a chunk of channel estimates into sums, and sums into SINRs. Sums add up over
chunks, so memory does not grow with the number of realisations.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cf_ax.radio.allocation import Limits, Powers
from cf_ax.radio.moments import Moments, power
from cf_ax.radio.pilots import pilot_sharers
from cf_ax.radio.rates import stream_sinr
from cf_ax.radio.sampling import Estimator

LOCAL = ("mr", "l-mmse", "lp-mmse")
_GROUPS = 10
_TINY = 1e-300


class Sinr(NamedTuple):
    """Effective SINR per stream in each direction, and the downlink power radiated, (L, K)."""

    uplink: Tensor
    downlink: Tensor
    p_dl_mw: Tensor


def sampled_sinr(
    estimator: Estimator,
    limits: Limits,
    processing: str,
    powers: Powers,
    realizations: int,
    seed: int,
    jackknife: bool = True,
) -> Sinr:
    """SINRs with a leading axis of 1 + G, differentiable in the (unbatched) powers.

    Row 0 uses every realisation. Each other row leaves out one of G groups of them, for a
    jackknife estimate of the standard error. Without `jackknife` there is only row 0.
    """
    scheme = (_Local if processing in LOCAL else _Central)(estimator, limits, processing, powers)
    rng = np.random.default_rng(seed)
    groups = min(_GROUPS, realizations) if jackknife else 1
    sizes = [(realizations + group) // groups for group in range(groups)]
    sums = []
    for size in sizes:
        chunks = map(scheme.sums, estimator.draw(size, rng))
        running = next(chunks)
        for chunk in chunks:
            running = [old + new for old, new in zip(running, chunk, strict=True)]
        sums.append(running)
    total = [sum(parts[1:], parts[0]) for parts in zip(*sums, strict=True)]
    rows = [scheme.sinr([part / realizations for part in total])]
    for size, group in zip(sizes, sums, strict=True) if jackknife else ():
        rest = [
            (whole - part) / (realizations - size) for whole, part in zip(total, group, strict=True)
        ]
        rows.append(scheme.sinr(rest))
    return Sinr(*(torch.stack(parts) for parts in zip(*rows, strict=True)))


@dataclass
class _Local:
    """Each AP combines and precodes alone; the use-and-then-forget and hardening bounds."""

    estimator: Estimator
    limits: Limits
    processing: str
    powers: Powers

    def __post_init__(self) -> None:
        self.links = torch.from_numpy(self.limits.links)
        ue_mw = self.powers.p_ul_mw if self.limits.joint else self.powers.p_ul_mw.sum(0)
        self.weight_mw = ue_mw * (self.links | (self.processing == "l-mmse"))
        self.impairment = self.estimator.impairment(self.weight_mw)
        self.sharers, self.real = map(torch.from_numpy, pilot_sharers(self.estimator.slots.numpy()))

    def sums(self, estimates: Tensor) -> list[Tensor]:
        combiners = estimates
        if self.processing != "mr":
            gram = (estimates * self.weight_mw[:, None]) @ estimates.mH + self.impairment
            combiners = torch.linalg.inv(gram) @ estimates
        inner = combiners.mH @ estimates
        second = power(inner).sum(0) + self.estimator.error_leakage(combiners)
        return [inner.sum(0), second, power(combiners).sum((0, 2))]

    def sinr(self, means: Sequence[Tensor]) -> Sinr:
        first, second, norm = means
        scale = self.links / norm.clamp_min(_TINY).sqrt()
        # Rotating one pilot's channels changes no combiner of another pilot, so the mean is
        # exactly zero across pilots; a sample mean there would only add bias.
        own = first.diagonal(dim1=1, dim2=2).real * scale
        index = self.sharers.expand(len(first), -1, -1)
        shared = first.gather(2, index) * self.real * scale[..., None]
        b = second * scale[..., None].square() - torch.diag_embed(own.square())
        b = b.scatter_add(2, index, -power(shared)).clamp_min(0)
        p_ul_mw, p_dl_mw = self.powers[:2]
        moments = Moments(own, shared, self.sharers, b)
        return Sinr(*stream_sinr(moments, p_ul_mw, p_dl_mw, joint=self.limits.joint), p_dl_mw)


@dataclass
class _Central:
    """One combiner per UE across its serving APs, which is also its precoder.

    Uplink SE is the mean of log2(1 + SINR) given the estimates; downlink is the hardening bound.
    """

    estimator: Estimator
    limits: Limits
    processing: str
    powers: Powers

    def __post_init__(self) -> None:
        links, p_ul_mw = self.limits.links, self.powers.p_ul_mw
        self.impairment = self.estimator.impairment(p_ul_mw)
        self.clusters = []
        for serving in np.unique(links[:, self.limits.streams], axis=1).T:
            heard = links[serving].any(axis=0) | (self.processing == "mmse")
            aps = torch.from_numpy(np.flatnonzero(serving))
            ues = torch.from_numpy(np.flatnonzero((serving == links.T).all(axis=1)))
            weight_mw = p_ul_mw * torch.from_numpy(heard)
            whitener = torch.linalg.inv(self.estimator.impairment(weight_mw)[aps])
            self.clusters.append((aps, ues, weight_mw, whitener))

    def _combiners(self, estimates: Tensor) -> Tensor:
        """(n, L, M, K). The push-through identity swaps an LM x LM solve for a K x K one."""
        combiners = torch.zeros_like(estimates)
        identity = torch.eye(estimates.shape[-1], dtype=estimates.dtype)
        for aps, ues, weight_mw, whitener in self.clusters:
            whitened = (whitener @ estimates[:, aps]).flatten(1, 2)
            gram = estimates[:, aps].flatten(1, 2).mH @ whitened
            mix = torch.linalg.solve(identity + weight_mw[:, None] * gram, identity[None, :, ues])
            block = (whitened @ mix).unflatten(1, (len(aps), -1))
            combiners[:, aps[:, None], :, ues] = block.permute(1, 3, 0, 2)
        return combiners

    def sums(self, estimates: Tensor) -> list[Tensor]:
        p_ul_mw = self.powers.p_ul_mw
        combiners = self._combiners(estimates)
        inner = combiners.flatten(1, 2).mH @ estimates.flatten(1, 2)
        wanted, gains = inner.diagonal(dim1=1, dim2=2).real, power(inner)
        others = (gains * (1 - torch.eye(len(p_ul_mw)))) @ p_ul_mw
        impaired = (combiners.conj() * (self.impairment @ combiners)).real.sum((1, 2))
        uplink = p_ul_mw * wanted.square() / (others + impaired).clamp_min(_TINY)
        second = gains.sum(0) + self.estimator.error_leakage(combiners).sum(0)
        return [uplink.log1p().sum(0), wanted.sum(0), second, power(combiners).sum((0, 2))]

    def sinr(self, means: Sequence[Tensor]) -> Sinr:
        """The precoder, not the allocation, decides how a UE's power spreads over its APs.

        Where that overloads an AP, all powers drop by one factor, which keeps the nulls.
        """
        log_uplink, wanted, second, norm = means
        scale = self.powers.p_dl_mw.sum(0) / norm.sum(0).clamp_min(_TINY)
        scale = scale / ((norm * scale).sum(1).max() / self.limits.p_dl_max_mw).clamp_min(1)
        leaked = scale @ (second - torch.diag(wanted.square())).clamp_min(0)
        return Sinr(log_uplink.expm1(), scale * wanted.square() / (leaked + 1), norm * scale)
