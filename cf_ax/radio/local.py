"""Sampled local processing: each AP combines and precodes alone."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cf_ax.radio.allocation import Limits
from cf_ax.radio.estimation import CHUNK_ENTRIES, Estimator, chunks
from cf_ax.radio.moments import Moments, coherent_ues, power
from cf_ax.radio.pilots import packed
from cf_ax.radio.rates import Decoding, Response, stream_sinr

_INDEPENDENT_APS = 10
_BATCH_ENTRIES = 2 * CHUNK_ENTRIES
_CACHED_PRODUCTS = 2**15  # as many as stay in a core's cache
_TINY = 1e-300


class _Batch(NamedTuple):
    """A few APs that are sampled together, each with S slots for the UEs that it serves.

    Attributes:
        slots: Those UEs, as positions in a flat (A, K), (A * S,).
        real: Which slots are not padding, (A, S).
        coherent: Each slot's UE and then its C sharers, (A, S, 1 + C).
        weight_mw: The powers of the UEs that each AP suppresses, and else zero, (A, K).
        impairment: Their estimation errors and the noise, (A, M, M).
    """

    aps: np.ndarray
    slots: Tensor
    real: Tensor
    coherent: Tensor
    weight_mw: Tensor
    impairment: Tensor


class Local:
    """The use-and-then-forget and hardening bounds, for combiners made for UE powers (K,).

    The moments are each AP's own, so a few APs at a time share their random numbers; with one
    antenna that would save little. An AP forms combiners only for the UEs that it serves.
    """

    def __init__(
        self,
        estimator: Estimator,
        limits: Limits,
        processing: str,
        ue_mw: Tensor,
        decoding: Decoding,
    ):
        network = estimator.network
        self.estimator, self.limits, self.processing = estimator, limits, processing
        self.decoding = decoding
        serving = np.flatnonzero(limits.links.any(axis=1))
        load = int(limits.links.sum(axis=1).max())
        if network.antennas == 1:
            entries = network.ues
        else:
            entries = max(load, network.antennas) * max(network.ues, network.antennas)
        alike = max(1, min(len(serving) // _INDEPENDENT_APS, _BATCH_ENTRIES // (200 * entries)))
        self.block = _BATCH_ENTRIES // (alike * entries)
        self.sharers, self.shares = map(torch.from_numpy, coherent_ues(network))
        self.links = tuple(map(torch.from_numpy, np.nonzero(limits.links)))
        self.batches = []
        for aps in chunks(serving, alike):
            links = limits.links[aps]
            weight_mw = ue_mw * torch.from_numpy(links | (processing == "l-mmse"))
            ues, real = map(torch.from_numpy, packed(links))
            slots = (ues + network.ues * torch.arange(len(aps))[:, None]).flatten()
            coherent = torch.cat([ues[..., None], self.sharers[ues]], -1)
            impairment = estimator.impairment(aps, weight_mw)
            self.batches.append(_Batch(aps, slots, real, coherent, weight_mw, impairment))

    def sums(self, size: int, groups: int, rng: np.random.Generator) -> list[Tensor]:
        """For each group and link, sums of `v^H h`, `|v^H h|^2` and `|v|^2`.

        The first is for the link's own UE and then its `sharers`, and the second for every UE.
        """
        parts = [self._sums(batch, size, groups, rng) for batch in self.batches]
        return [torch.cat(sums, 1) for sums in zip(*parts, strict=True)]

    def _sums(
        self, batch: _Batch, size: int, groups: int, rng: np.random.Generator
    ) -> list[Tensor]:
        network = self.estimator.network
        estimates, channels = self.estimator.draw(batch.aps, size, rng, alike=network.antennas > 1)
        rows = _grouped(self._combiners(estimates, batch), groups)
        first, second = _product_sums(rows, _grouped(channels, groups))
        first = first.gather(3, batch.coherent.expand(groups, -1, -1, -1))
        by_link = rows.flatten(1, 3).transpose(0, 1)
        spread = by_link.mH.bmm(by_link).unflatten(0, rows.shape[1:4])
        norm = spread.diagonal(dim1=3, dim2=4).real.sum(-1)
        if network.gaussian:
            leakage = self.estimator.error_leakage(batch.aps, spread.transpose(0, 1).flatten(1, 2))
            second = second + leakage.unflatten(1, (groups, -1)).transpose(0, 1)
        padded = not batch.real.all()
        return [x[:, batch.real] if padded else x.flatten(1, 2) for x in (first, second, norm)]

    def response(self, means: Sequence[Tensor]) -> Response:
        first, second, norm = means
        ues, norm = self.links[1][:, None], norm.clamp_min(_TINY)[:, None]
        # With Gaussian fading the wanted mean is real. Otherwise its small imaginary part counts as
        # interference: a weak link's phase is mostly sampling noise, and its modulus reads high.
        own = first[:, :1].real / norm.sqrt()
        # Where the mean is exactly zero, a sample mean would only add bias.
        sharers = self.sharers[ues[:, 0]]
        shared = first[:, 1:] * self.shares[ues[:, 0]] / norm.sqrt()
        b = (
            (second / norm)
            .scatter_add_(1, ues, -own.square())
            .scatter_add_(1, sharers, -power(shared))
        )
        own, shared, b, scale = (
            part.new_zeros(*self.limits.links.shape, *part.shape[1:]).index_put_(self.links, part)
            for part in (own[:, 0], shared, b.clamp_min(0), norm[:, 0].sqrt())
        )
        moments = Moments(own, shared, self.sharers, b, scale)
        return partial(stream_sinr, moments, joint=self.limits.joint, decoding=self.decoding)

    def _combiners(self, estimates: Tensor, batch: _Batch) -> Tensor:
        """Rows `v^H`, (n, A, S, M)."""
        size, aps, _, antennas = estimates.shape
        slots, weight_mw, impairment = batch.slots, batch.weight_mw, batch.impairment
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
        conjugates = rows if heard is served else heard.conj_physical()
        gram = weighted.flatten(0, 1).mT.bmm(conjugates.flatten(0, 1)).unflatten(0, (size, aps))
        inverse = torch.linalg.inv_ex(gram.add_(impairment)).inverse
        return rows.flatten(0, 1).bmm(inverse.flatten(0, 1)).view(rows.shape)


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
    shape = (*rows.shape[1:4], channels.shape[3])
    cells = math.prod(shape[:2])
    step = cells * max(1, _CACHED_PRODUCTS // math.prod(shape))
    pairs = zip(rows.flatten(0, 2).split(step), channels.flatten(0, 2).mT.split(step), strict=True)
    parts = (torch.view_as_real(left.bmm(right)) for left, right in pairs)
    first = next(parts)
    second = first.clone().square_()  # a clone, as the gradient would need `first` unchanged
    for products in parts:
        first[: len(products)].add_(products)
        second[: len(products)].addcmul_(products, products)
    if len(first) > cells:
        first, second = (sums.unflatten(0, (-1, cells)).sum(0) for sums in (first, second))
    return torch.view_as_complex(first).view(shape), torch.add(*second.unbind(-1)).view(shape)
