"""The fixed point that equalises SINRs, with bounds on the max-min SINR at every step."""

from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from cf_ax.radio import rates
from cf_ax.radio.model import RadioModel

Direction = Literal["ul", "dl"]


class Bracket(NamedTuple):
    """Powers in mW whose least SINR is `lower`, and an SINR that no powers give every stream."""

    power_mw: np.ndarray
    lower: float
    upper: float


def _sinr(model: RadioModel, direction: Direction, power_mw: Tensor) -> Tensor:
    """One direction's closed-form SINR per stream, (K,) or (L, K)."""
    moments, joint = model.moments, model.limits.joint
    if direction == "ul" and joint:
        return rates.joint_uplink(moments, power_mw, model.decoding)
    if direction == "ul":
        return rates.per_link_uplink(moments, power_mw)
    return (rates.joint_downlink if joint else rates.per_link_downlink)(moments, power_mw)


def balance(
    model: RadioModel, direction: Direction, start_mw: np.ndarray, tolerance: float, steps: int
) -> Bracket:
    """Scale each stream's power down by its SINR, and all of them up to the tightest limit.

    Wherever a limit is met, the max-min SINR lies between the least and the greatest SINR: any
    other feasible powers have a stream that grew least, by a factor of 1 at most, and its SINR
    cannot have risen. A joint downlink stream keeps the spread over APs that it has in
    `start_mw`, so there `upper` holds only for that spread.
    """
    limits = model.limits
    streams = torch.from_numpy(limits.streams)
    power_mw = torch.from_numpy(start_mw)
    best_mw, lower, upper = power_mw, 0.0, np.inf
    for _ in range(steps):
        if direction == "ul":
            power_mw = power_mw / power_mw.max() * limits.p_ul_max_mw
        else:
            power_mw = power_mw / power_mw.sum(1).max() * limits.p_dl_max_mw
        sinr = _sinr(model, direction, power_mw)
        least, greatest = map(float, sinr[streams].aminmax())
        if least >= lower:
            best_mw, lower = power_mw, least
        upper = min(upper, greatest)
        if upper <= lower * (1 + tolerance) or least == 0:
            break
        # A full step would swap the powers of two streams that mostly hear each other, for ever.
        power_mw = power_mw * torch.where(streams, least / sinr, 0) ** 0.8
    return Bracket(best_mw.numpy(), lower, max(lower, upper))
