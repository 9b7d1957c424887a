"""Cheap gradient steps through the Monte Carlo simulator, which is sampled only now and then."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import torch
from torch import Tensor

from cf_ax.radio.rates import Response, Sinr

_TINY = 1e-300


@dataclass(eq=False)
class Tracker:
    """The SINRs along the ascent of one point, from combiners renewed every `period` steps.

    Frozen combiners hide that the uplink powers also shape the combiners and precoders, which is
    worth a few percent. So each renewal passes the last steps' gradients in the SINRs back through
    the simulator. The slope that results joins the uplink powers' gradient until the next renewal.

    Attributes:
        frozen: Samples the combiners for some uplink powers, as `RadioModel.frozen` does.
    """

    frozen: Callable[[Tensor], Response]
    period: int
    _steps: int = 0
    _response: Response = field(init=False)
    _slope: Tensor = field(init=False)  # per log uplink power
    _pulls: dict[int, Tensor] = field(default_factory=dict)  # per log of each part of a `Sinr`

    def __call__(self, p_ul_mw: Tensor, p_dl_mw: Tensor) -> Sinr:
        """For unbatched powers with gradients. The caller takes one gradient of each result."""
        if self._steps % self.period == 0:
            self._renew(p_ul_mw.detach(), p_dl_mw.detach())
        self._steps += 1
        push = self._slope / p_ul_mw.detach().clamp_min(_TINY)
        p_ul_mw = p_ul_mw.clone()
        p_ul_mw.register_hook(partial(torch.add, push))
        tie = 0 * p_ul_mw.sum()  # so that the hook also runs for a metric of the downlink alone
        sinr = Sinr(*(part + tie for part in self._response(p_ul_mw, p_dl_mw)))
        for index, part in enumerate(sinr):
            part.register_hook(partial(self._record, index, part.detach()))
        return sinr

    def _record(self, index: int, value: Tensor, gradient: Tensor) -> None:
        self._pulls[index] = self._pulls.get(index, 0) + gradient * value / self.period

    def _renew(self, p_ul_mw: Tensor, p_dl_mw: Tensor) -> None:
        shaping_mw = p_ul_mw.clone().requires_grad_(bool(self._pulls))
        self._response = self.frozen(shaping_mw)
        self._slope = torch.zeros_like(p_ul_mw)
        if self._pulls:
            sinr = self._response(p_ul_mw, p_dl_mw)
            gains = [(pull * (sinr[i] + _TINY).log()).sum() for i, pull in self._pulls.items()]
            (slope,) = torch.autograd.grad(sum(gains, 0 * shaping_mw.sum()), shaping_mw)
            self._slope = (slope * p_ul_mw).nan_to_num(0, 0, 0)
        self._pulls = {}


def fresh_seed(rng: np.random.Generator) -> int:
    """A seed for the fading that is too large to be that of any evaluation."""
    return int(rng.integers(2**32, 2**63))
