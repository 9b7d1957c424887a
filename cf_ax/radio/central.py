"""Sampled centralised processing: one combiner per UE across its APs, also used as its precoder."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from cf_ax.radio.allocation import Limits
from cf_ax.radio.estimation import CHUNK_ENTRIES, Estimator
from cf_ax.radio.moments import power
from cf_ax.radio.rates import Response, Sinr

UplinkBound = Literal["estimates", "use-and-then-forget"]

_TINY = 1e-300
_SILENT_MW = 1e-100  # a UE with no power still has an SINR per mW


class _Cluster(NamedTuple):
    """The U UEs that have the same A serving APs, and the H UEs that their combiners suppress.

    Attributes:
        pairs: Each AP and suppressed UE, as positions in a flat (L, K), (A, H).
        targets: Picks the U UEs among the H, over their powers, (H, U).
        ridge: One over the H powers, as a diagonal matrix, (H, H).
        whitener: Makes each AP's noise and estimation errors white, (A, M, M).
    """

    pairs: Tensor
    targets: Tensor
    ridge: Tensor
    whitener: Tensor

    def combiners(self, estimates: Tensor) -> Tensor:
        """Rows `v^H`, (A * U, n, M), from the estimates (n, L * K, M).

        The push-through identity swaps an AM x AM solve for an H x H one.
        """
        size, pairs, antennas = estimates.shape
        places = self.pairs[:, None] + pairs * torch.arange(size)[:, None]
        heard = estimates.flatten(0, 1).squeeze(1).index_select(0, places.flatten())
        white = self.whitener @ heard.view(len(places), -1, antennas).mT
        white = white.view(-1, size, places.shape[-1]).transpose(0, 1)
        root = torch.linalg.cholesky_ex(torch.baddbmm(self.ridge, white.mH, white)).L
        columns = (white @ torch.cholesky_solve(self.targets, root)).unflatten(1, (-1, antennas))
        rows = columns.permute(1, 3, 0, 2).flatten(1, 2).conj() @ self.whitener
        return rows.view(-1, size, antennas)


class Central:
    """For combiners made for UE powers (K,).

    Uplink SE is the mean of log2(1 + SINR) given the estimates, or the use-and-then-forget bound.
    Downlink SE is the hardening bound.
    """

    def __init__(
        self,
        estimator: Estimator,
        limits: Limits,
        processing: str,
        ue_mw: Tensor,
        bound: UplinkBound,
    ):
        network, links = estimator.network, limits.links
        self.estimator, self.limits, self.ue_mw = estimator, limits, ue_mw.clamp_min(_SILENT_MW)
        self.all_aps, self.bound = np.arange(network.aps), bound
        size = network.ues * max(network.aps * network.antennas, network.ues)
        self.block = CHUNK_ENTRIES // size
        self.clusters, places = [], []
        for serving in np.unique(links[:, limits.streams], axis=1).T:
            aps, ues = np.flatnonzero(serving), np.flatnonzero((serving == links.T).all(axis=1))
            hears = links[serving].any(axis=0) | (processing == "mmse")
            heard = np.flatnonzero(hears)
            root = torch.linalg.cholesky(estimator.impairment(aps, ue_mw * torch.from_numpy(hears)))
            pairs = torch.from_numpy(aps[:, None] * network.ues + heard)
            ridge = torch.diag(1 / self.ue_mw[heard]).to(root.dtype)
            targets = ridge[:, torch.from_numpy(np.isin(heard, ues))]
            self.clusters.append(_Cluster(pairs, targets, ridge, torch.linalg.inv(root)))
            places.append((aps[:, None] * network.ues + ues).ravel())
        # The AP and the UE of each of the N links, in the order of the clusters' combiners.
        self.aps, self.ues = map(torch.from_numpy, np.divmod(np.concatenate(places), network.ues))
        self.impairment = estimator.impairment(self.all_aps, ue_mw)[self.aps]

    def sums(self, size: int, groups: int, rng: np.random.Generator) -> list[Tensor]:
        """For each group, sums of the arguments of `response`."""
        estimates, channels = self.estimator.draw(self.all_aps, size, rng, alike=False)
        by_pair = estimates.flatten(1, 2).contiguous()
        rows = torch.cat([cluster.combiners(by_pair) for cluster in self.clusters])
        across = estimates.new_zeros(estimates.transpose(1, 2).shape)
        across[:, self.ues, self.aps] = rows.transpose(0, 1)
        expected = actual = across.flatten(2) @ estimates.transpose(1, 2).flatten(2).mT
        if channels is not estimates:
            actual = across.flatten(2) @ channels.transpose(1, 2).flatten(2).mT
        parts = (part.tensor_split(groups) for part in (rows.transpose(0, 1), expected, actual))
        by_group = [self._sums(*group) for group in zip(*parts, strict=True)]
        return [torch.stack(sums) for sums in zip(*by_group, strict=True)]

    def response(self, means: Sequence[Tensor]) -> Response:
        log_uplink, coupling, noise, wanted, second, spread, relative_spread = means
        coupling = coupling + self._error_leakage(relative_spread)
        if self.estimator.network.gaussian:
            second = second + self._error_leakage(spread)
        norm = self._on_grid(spread.diagonal(dim1=1, dim2=2).real.sum(-1))
        total = norm.sum(0).clamp_min(_TINY)
        gain = power(wanted) / total
        leakage = (second - torch.diag(power(wanted))).clamp_min(0) / total[:, None]
        if self.bound == "estimates":
            uplink = log_uplink.clamp_min(0).expm1() / self.ue_mw, coupling, noise.clamp_min(_TINY)
        else:
            uplink = gain, leakage, torch.ones_like(gain)
        return _Frozen(*uplink, gain, leakage, norm / total, self.limits.p_dl_max_mw)

    def _sums(self, rows: Tensor, expected: Tensor, actual: Tensor) -> list[Tensor]:
        """From rows `v^H` (n, N, M), and their products (n, K, K) with estimates and channels."""
        ue_mw, others = self.ue_mw, 1 - torch.eye(len(self.ue_mw))
        rows = rows.transpose(0, 1)
        link_impaired = (torch.view_as_real(rows @ self.impairment) * torch.view_as_real(rows)).sum(
            (2, 3)
        )
        norm, impaired = self._per_ue(power(rows).sum(-1)).T, self._per_ue(link_impaired).T
        leaked = power(expected) * others
        disturbance = leaked @ ue_mw + impaired
        disturbance = torch.where(disturbance > _TINY, disturbance, 1.0)
        assumed = expected.diagonal(dim1=1, dim2=2).real
        signal = ue_mw * assumed.square()
        log_uplink = (signal / disturbance).log1p()
        relative = rows * disturbance.T.rsqrt()[self.ues, :, None]
        coupling = (leaked / disturbance[..., None]).sum(0)

        wanted, gains = actual.diagonal(dim1=1, dim2=2), power(actual)
        if not self.estimator.network.gaussian:
            # A decoder that takes the estimates' errors for independent and Gaussian reaches the
            # generalised mutual information. The term added has a mean of zero if they are.
            missed = power(wanted - assumed)
            suffered = (gains * others) @ ue_mw + ue_mw * missed + norm
            excess = ue_mw * (power(wanted) - missed) - signal * (suffered / disturbance)
            log_uplink = log_uplink + excess / (signal + disturbance)
        noise, spreads = (norm / disturbance).sum(0), (rows.mH @ rows, relative.mH @ relative)
        return [log_uplink.sum(0), coupling, noise, wanted.sum(0), gains.sum(0), *spreads]

    def _error_leakage(self, spread: Tensor) -> Tensor:
        """What each UE's estimation errors add to `|v^H h|^2`, (K, K), from `v v^H`, (N, M, M)."""
        return self.estimator.error_leakage(self.all_aps, self._on_grid(spread)).sum(0)

    def _per_ue(self, values: Tensor) -> Tensor:
        """Values (N, n) summed over each UE's links, (K, n)."""
        return values.new_zeros(len(self.ue_mw), values.shape[1]).index_add_(0, self.ues, values)

    def _on_grid(self, values: Tensor) -> Tensor:
        """Values (N, ...) of the links as (L, K, ...), with zeros elsewhere."""
        grid = values.new_zeros(*self.limits.links.shape, *values.shape[1:])
        return grid.index_put_((self.aps, self.ues), values)


@dataclass(frozen=True, eq=False)
class _Frozen:
    """The SINRs of fixed centralised combiners, at any powers.

    The uplink is exact at the powers that the combiners were made for. Away from them, each source
    of disturbance scales its mean share of the disturbance there.

    Attributes:
        uplink_gain: SINR per mW at those powers, (K,).
        coupling, noise: Those shares, per mW of each UE (K, K), and of the noise (K,).
        downlink_gain, leakage: Of a unit-power precoder at its own UE (K,), and at each (K, K).
        shares: How each precoder's power spreads over the APs, (L, K).
    """

    uplink_gain: Tensor
    coupling: Tensor
    noise: Tensor
    downlink_gain: Tensor
    leakage: Tensor
    shares: Tensor
    p_dl_max_mw: float

    def __call__(self, p_ul_mw: Tensor, p_dl_mw: Tensor) -> Sinr:
        """The precoder, not the allocation, decides how a UE's power spreads over its APs.

        Where that overloads an AP, all powers drop by one factor, which keeps the nulls.
        """
        uplink = p_ul_mw * self.uplink_gain / (p_ul_mw @ self.coupling.T + self.noise)
        ue_mw = p_dl_mw.sum(-2)
        load = (ue_mw @ self.shares.T).amax(-1, keepdim=True) / self.p_dl_max_mw
        ue_mw = ue_mw / load.clamp_min(1)
        downlink = ue_mw * self.downlink_gain / (ue_mw @ self.leakage + 1)
        return Sinr(uplink, downlink, ue_mw.unsqueeze(-2) * self.shares)
