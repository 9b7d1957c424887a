"""Sampled local processing: each AP combines and precodes alone."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from cf_ax.radio.allocation import Limits
from cf_ax.radio.estimation import CHUNK_ENTRIES, Estimator, chunks
from cf_ax.radio.moments import Moments, coherent_ues, power
from cf_ax.radio.pilots import packed
from cf_ax.radio.rates import Response, stream_sinr

_INDEPENDENT_APS = 20
_CACHED_PRODUCTS = 2**15  # as many as stay in a core's cache
_TINY = 1e-300


class Local:
    """The use-and-then-forget and hardening bounds, for combiners made for UE powers (K,).

    The moments are each AP's own, so a few APs at a time share their random numbers; with one
    antenna that would save little. An AP forms combiners only for the UEs that it serves.
    """

    def __init__(self, estimator: Estimator, limits: Limits, processing: str, ue_mw: Tensor):
        network = estimator.network
        self.estimator, self.limits, self.processing = estimator, limits, processing
        serving = np.flatnonzero(limits.links.any(axis=1))
        load = int(limits.links.sum(axis=1).max())
        if network.antennas == 1:
            entries = network.ues
        else:
            entries = max(load, network.antennas) * max(network.ues, network.antennas)
        alike = max(1, min(len(serving) // _INDEPENDENT_APS, CHUNK_ENTRIES // (200 * entries)))
        self.block = CHUNK_ENTRIES // (alike * entries)
        self.batches, reals = [], []
        for aps in chunks(serving, alike):
            links = limits.links[aps]
            weight_mw = ue_mw * torch.from_numpy(links | (processing == "l-mmse"))
            ues, real = packed(links)
            slots = torch.from_numpy((ues + network.ues * np.arange(len(aps))[:, None]).ravel())
            self.batches.append((aps, slots, weight_mw, estimator.impairment(aps, weight_mw)))
            reals.append(real.ravel())
        self.real = torch.from_numpy(np.flatnonzero(np.concatenate(reals)))
        self.links = tuple(map(torch.from_numpy, np.nonzero(limits.links)))
        self.sharers, self.shares = map(torch.from_numpy, coherent_ues(network))

    def sums(self, size: int, groups: int, rng: np.random.Generator) -> list[Tensor]:
        """For each group and link, sums of `v^H h` and `|v^H h|^2` over UEs, and of `|v|^2`."""
        network, parts = self.estimator.network, []
        for aps, slots, weight_mw, impairment in self.batches:
            estimates, channels = self.estimator.draw(aps, size, rng, alike=network.antennas > 1)
            rows = _grouped(self._combiners(estimates, slots, weight_mw, impairment), groups)
            first, second = _product_sums(rows, _grouped(channels, groups))
            by_link = rows.permute(2, 1, 3, 0, 4).flatten(1, 2).contiguous()
            spread = by_link.mH @ by_link
            norm = spread.diagonal(dim1=2, dim2=3).real.sum(-1)
            if network.gaussian:
                leakage = self.estimator.error_leakage(aps, spread)
                second = second + leakage.unflatten(1, (groups, -1)).transpose(0, 1)
            norm = norm.unflatten(1, (groups, -1)).transpose(0, 1)
            parts.append([sums.flatten(1, 2) for sums in (first, second, norm)])
        return [torch.cat(sums, 1).index_select(1, self.real) for sums in zip(*parts, strict=True)]

    def response(self, means: Sequence[Tensor]) -> Response:
        first, second, norm = means
        ues, norm = self.links[1][:, None], norm.clamp_min(_TINY)[:, None]
        wanted = first.gather(1, ues) / norm.sqrt()
        own = power(wanted).clamp_min(_TINY).sqrt()
        # Where the mean is exactly zero, a sample mean would only add bias. Each AP turns its
        # combiner so that the wanted mean is real.
        sharers = self.sharers[ues[:, 0]]
        shared = (
            first.gather(1, sharers) * self.shares[ues[:, 0]] * wanted.conj() / own / norm.sqrt()
        )
        b = (
            (second / norm)
            .scatter_add(1, ues, -own.square())
            .scatter_add(1, sharers, -power(shared))
        )
        own, shared, b = (
            part.new_zeros(*self.limits.links.shape, *part.shape[1:]).index_put_(self.links, part)
            for part in (own[:, 0], shared, b.clamp_min(0))
        )
        return partial(stream_sinr, Moments(own, shared, self.sharers, b), joint=self.limits.joint)

    def _combiners(
        self, estimates: Tensor, slots: Tensor, weight_mw: Tensor, impairment: Tensor
    ) -> Tensor:
        """Rows `v^H`, (n, A, S, M), for the S `slots` of each AP."""
        size, aps, _, antennas = estimates.shape
        served = estimates.flatten(1, 2).index_select(1, slots).view(size, aps, -1, antennas)
        rows = served.conj_physical()
        if self.processing == "mr":
            return rows
        heard = estimates
        if self.processing == "lp-mmse":
            heard, weight_mw = served, weight_mw.flatten()[slots].view(aps, -1)
        if antennas == 1:
            gram = (power(heard[..., 0]) * weight_mw).sum(-1) + impairment.real.flatten()
            return rows * gram.reciprocal()[..., None, None]
        weighted = heard * weight_mw[..., None].expand(heard.shape[1:]).to(heard.dtype)
        gram = weighted.mT @ (rows if heard is served else heard.conj_physical()) + impairment
        return rows @ torch.linalg.inv(gram)


def _grouped(values: Tensor, groups: int) -> Tensor:
    """Realisations (n, ...) dealt out to the groups, (rounds, G, ...), and padded with zeros."""
    if missing := -len(values) % groups:
        values = torch.cat([values, values.new_zeros(missing, *values.shape[1:])])
    return values.unflatten(0, (-1, groups))


def _product_sums(rows: Tensor, channels: Tensor) -> tuple[Tensor, Tensor]:
    """Sums of `v^H h` and `|v^H h|^2`, (G, A, S, K), from (n, G, A, S, M) and (n, G, A, K, M)."""
    if rows.shape[-1] == 1:  # |v h|^2 = |v|^2 |h|^2, so the n x S x K products are never formed
        left, right = rows[..., 0].movedim(0, -1), channels[..., 0].movedim(0, -2)
        return left @ right, power(left) @ power(right)
    step = max(1, _CACHED_PRODUCTS // (rows.shape[1:4].numel() * channels.shape[3]))
    first = torch.zeros(min(step, len(rows)), *rows.shape[1:4], channels.shape[3], 2).double()
    second = torch.zeros_like(first)
    for some_rows, some_channels in zip(rows.split(step), channels.split(step), strict=True):
        products = torch.view_as_real(some_rows @ some_channels.mT)
        first[: len(products)].add_(products)
        second[: len(products)].addcmul_(products, products)
    second = second.sum(0)
    return torch.view_as_complex(first.sum(0)), second[..., 0] + second[..., 1]
