"""Coordinates in which the feasible allocations are a box, for gradient steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from cf_ax.radio.allocation import Allocation, Limits, Powers

_FLOOR = -40.0  # the least log power, relative to its limit
_SHARE_SPAN = 4.0  # a share crosses its range in the steps that change a power by e^4


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A point (..., D) has four parts.

    They are each stream's log uplink power, the log of what each AP spends, the logits that
    split this over its links, and the uplink shares that the limits leave free.
    """

    limits: Limits

    @cached_property
    def _sizes(self) -> list[int]:
        links, shape = self.limits.links, self.limits.share_shape
        shares = 0 if shape is None else math.prod(shape)
        return [self.limits.streams.size, len(links), links.size, shares]

    @cached_property
    def box(self) -> tuple[Tensor, Tensor]:
        """The least and the greatest coordinates, (D,) each."""
        ends = torch.tensor([[_FLOOR, _FLOOR, _FLOOR, 0], [0, 0, -_FLOOR, _SHARE_SPAN]])
        low, high = ends.double().repeat_interleave(torch.tensor(self._sizes), dim=1)
        return low, high

    @cached_property
    def _masks(self) -> tuple[Tensor, Tensor]:
        streams, links = self.limits.streams, self.limits.links
        return torch.from_numpy(streams.astype(float)), torch.from_numpy(links.astype(float))

    def powers(self, points: Tensor) -> Powers:
        """The allocations at points (..., D) of the box; differentiable."""
        limits, (streams, links) = self.limits, self._masks
        uplink, spent, logits, shares = points.split(self._sizes, dim=-1)
        p_ul_mw = uplink.exp().unflatten(-1, streams.shape) * (limits.p_ul_max_mw * streams)
        weight = logits.exp().unflatten(-1, links.shape) * links
        scale_mw = limits.p_dl_max_mw * spent.exp() / weight.sum(-1).clamp_min(1e-100)
        if limits.share_shape is None:
            w_ul = points.new_tensor(limits.default_share)
        else:
            shape = (1,) * (streams.ndim - len(limits.share_shape)) + limits.share_shape
            w_ul = shares.unflatten(-1, shape) / _SHARE_SPAN
        w_ul = w_ul.expand(p_ul_mw.shape)
        return Powers(p_ul_mw, weight * scale_mw.unsqueeze(-1), w_ul, 1 - w_ul)

    def allocations(self, points: Tensor) -> list[Allocation]:
        """The allocations at points (n, D) of the box."""
        return [self.powers(point).allocation() for point in points]

    def points(self, allocations: Sequence[Allocation]) -> Tensor:
        """The points (n, D) of the box nearest to some allocations."""
        return torch.from_numpy(np.stack([self._point(a) for a in allocations])).clamp(*self.box)

    def _point(self, allocation: Allocation) -> np.ndarray:
        limits, shape = self.limits, self.limits.share_shape
        p_dl_mw = allocation.p_dl_mw.clip(1e-100)
        fractions = (
            allocation.p_ul_mw.clip(1e-100) / limits.p_ul_max_mw,
            p_dl_mw.sum(axis=1) / limits.p_dl_max_mw,
            p_dl_mw / p_dl_mw.max(axis=1, keepdims=True),
        )
        parts = [np.log(fraction).ravel() for fraction in fractions]
        if shape is not None:
            parts.append(_SHARE_SPAN * allocation.w_ul.reshape(-1, math.prod(shape)).mean(axis=0))
        return np.concatenate(parts)
