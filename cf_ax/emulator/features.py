"""What the twin's error depends on, in a few physical terms per UE.

An allocation has thousands of numbers, but one UE's error mostly follows its own SINR and power,
and where its signal and its interference come from. Each function takes m allocations and gives
groups of inputs (K, m, F), scaled so that a distance of 1 is a large change. The shares are those
of the MR closed form, whatever the processing.
"""

import torch
from torch import Tensor

from cf_ax.radio.allocation import Powers
from cf_ax.radio.model import RadioModel
from cf_ax.radio.rates import Sinr
from cf_ax.search.kernel import Inputs


def uplink_features(model: RadioModel, powers: Powers, twin: Sinr) -> Inputs:
    """Each AP counts by the SINR that it gives alone, as the decoder leans on the best ones."""
    moments, ue_mw = model.moments, _per_ue(model, powers.p_ul_mw)
    quiet = 1 / (moments.leakage @ ue_mw.T + 1).permute(2, 1, 0)
    at_aps = _shares(moments.own.square().T * quiet if model.limits.joint else twin.uplink.mT)
    weight = at_aps * quiet
    coupling = torch.einsum("mkl,lkj->mkj", weight, moments.leakage) / weight.sum(-1, keepdim=True)
    groups = [
        _level(_per_ue(model, twin.uplink)),
        _level(10 * ue_mw / model.limits.p_ul_max_mw),
        _sources(coupling * ue_mw.unsqueeze(-2)),
        at_aps.sqrt(),
    ]
    return _inputs(groups)


def downlink_features(model: RadioModel, powers: Powers, twin: Sinr) -> Inputs:
    """Uplink power is among them, because MMSE precoders are built from it."""
    moments, p_dl_mw = model.moments, twin.p_dl_mw
    amplitude = (p_dl_mw + 1e-100).sqrt() * moments.own
    groups = [
        _level(_per_ue(model, twin.downlink)),
        _level(10 * _per_ue(model, powers.p_ul_mw) / model.limits.p_ul_max_mw),
        _sources(torch.einsum("mlj,ljk->mkj", p_dl_mw, moments.leakage)),
        _sources(torch.einsum("mlj,ljk->mkl", p_dl_mw, moments.leakage)),
        _shares(amplitude.mT).sqrt(),
    ]
    return _inputs(groups)


def _inputs(groups: list[Tensor]) -> Inputs:
    """From groups (m, K, F) that start with two levels and the interfering UEs.

    Better processing gains most where few UEs, and not the noise, make up the interference.
    """
    groups = [group.transpose(0, 1) for group in groups]
    sinr, power, sources = groups[:3]
    concentration = sources[..., :-1].square().square().sum(-1, keepdim=True)
    return Inputs.of(groups, torch.cat([sinr, power, sources[..., -1:], concentration], dim=-1))


def _per_ue(model: RadioModel, per_stream: Tensor) -> Tensor:
    return per_stream if model.limits.joint else per_stream.sum(-2)


def _level(ratio: Tensor) -> Tensor:
    """A logarithm that stops telling apart values far below 1, (..., 1)."""
    return (ratio + 0.01).log().unsqueeze(-1) / 4


def _shares(parts: Tensor) -> Tensor:
    parts = parts + 1e-100
    return parts / parts.sum(-1, keepdim=True)


def _sources(interference: Tensor) -> Tensor:
    """The roots of the shares that each source, and the noise, have in what disturbs a UE."""
    return _shares(torch.nn.functional.pad(interference, (0, 1), value=1.0)).sqrt()
