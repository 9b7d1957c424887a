"""Powers and time shares, and the limits that they must keep."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from cf_ax.errors import InputError
from cf_ax.radio import checks

Split = float | Literal["network", "per-ue", "per-link"]
_SLACK = 1 + 1e-6  # for allocations that passed through single precision or a spreadsheet


class Powers(NamedTuple):
    """An `Allocation` as float64 tensors, which may have leading batch axes and gradients."""

    p_ul_mw: Tensor
    p_dl_mw: Tensor
    w_ul: Tensor
    w_dl: Tensor

    def allocation(self) -> "Allocation":
        return Allocation(*(part.detach().numpy().copy() for part in self))


@dataclass(frozen=True, eq=False)
class Allocation:
    """What power control chooses. A stream is a UE in joint transmission, else a link.

    Attributes:
        p_ul_mw: Uplink power per stream, (K,) or (L, K).
        p_dl_mw: Downlink power per link, (L, K).
        w_ul: Uplink time share per stream, (K,) or (L, K).
        w_dl: Downlink time share per stream, (K,) or (L, K).
    """

    p_ul_mw: np.ndarray
    p_dl_mw: np.ndarray
    w_ul: np.ndarray
    w_dl: np.ndarray

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in Powers._fields}

    def tensors(self) -> Powers:
        return Powers(*(torch.from_numpy(part) for part in self.arrays().values()))


@dataclass(frozen=True, eq=False)
class Limits:
    """The set of feasible allocations.

    Attributes:
        links: The network's connectivity, (L, K).
        split: A fixed uplink share, or how finely a search may vary it.
        p_ul_max_mw: Per stream.
        p_dl_max_mw: Per AP.
    """

    links: np.ndarray
    joint: bool
    split: Split
    p_ul_max_mw: float
    p_dl_max_mw: float

    @property
    def streams(self) -> np.ndarray:
        """Which streams exist: (K,) when joint, else (L, K)."""
        return np.asarray(self.links.any(axis=0)) if self.joint else self.links

    @property
    def share_shape(self) -> tuple[int, ...] | None:
        """Shape of the uplink shares that a search may choose; None when the split is fixed."""
        if not isinstance(self.split, str):
            return None
        shapes = {"network": (), "per-ue": self.links.shape[1:], "per-link": self.links.shape}
        return shapes[self.split]

    @property
    def default_share(self) -> float:
        return 0.5 if isinstance(self.split, str) else self.split

    def equal_power(self) -> Allocation:
        """Full uplink power, each AP's budget split evenly, and the default share."""
        per_link_mw = self.p_dl_max_mw / self.links.sum(axis=1, keepdims=True).clip(1)
        return self.allocation(self.p_ul_max_mw, self.links * per_link_mw)

    def within_budget(self, p_dl_mw: np.ndarray) -> np.ndarray:
        """Downlink powers (L, K), scaled down at each AP that exceeds its budget."""
        return p_dl_mw / (p_dl_mw.sum(axis=1, keepdims=True) / self.p_dl_max_mw).clip(1)

    def allocation(
        self,
        p_ul_mw: ArrayLike,
        p_dl_mw: ArrayLike,
        w_ul: ArrayLike | None = None,
        w_dl: ArrayLike | None = None,
    ) -> Allocation:
        """Check values against the limits. A scalar or a per-UE row spreads over the links.

        A missing share is what the other one leaves, or the default when both are missing.
        """
        if w_ul is None:
            w_ul = (
                self.default_share if w_dl is None else 1 - checks.numeric("w_dl", w_dl).clip(0, 1)
            )
        uplink = _spread("w_ul", w_ul, self.streams.shape)
        downlink = _spread("w_dl", (1 - uplink).clip(0) if w_dl is None else w_dl, uplink.shape)
        total = uplink + downlink
        checks.refuse("(w_ul + w_dl)", total, total > _SLACK, "the shares may sum to 1 at most")

        p_ul = _on_links("p_ul_mw", p_ul_mw, self.streams)
        over = f"over the limit p_ul_max_mw = {self.p_ul_max_mw:g}"
        checks.refuse("p_ul_mw", p_ul, p_ul > self.p_ul_max_mw * _SLACK, over)
        p_dl = _on_links("p_dl_mw", p_dl_mw, self.links)
        spent_mw = p_dl.sum(axis=1)
        if spent_mw.max() > self.p_dl_max_mw * _SLACK:
            raise InputError(
                f"p_dl_mw sums to {spent_mw.max():g} mW at AP {spent_mw.argmax()}: "
                f"over the limit p_dl_max_mw = {self.p_dl_max_mw:g}"
            )
        return Allocation(p_ul, p_dl, uplink, downlink)


def _spread(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = checks.numeric(name, values)
    if array.shape not in ((), shape[-1:], shape):
        axes = "one per UE, as transmission is joint" if len(shape) == 1 else "AP by UE"
        raise InputError(f"{name} has shape {array.shape}: expected a scalar or {shape}, {axes}")
    checks.refuse(name, array, array < 0, "it cannot be negative")
    return np.broadcast_to(array, shape).copy()


def _on_links(name: str, values: ArrayLike, exists: np.ndarray) -> np.ndarray:
    power_mw = _spread(name, values, exists.shape)
    if np.ndim(values) == 2:
        checks.refuse(name, power_mw, (power_mw > 0) & ~exists, "that AP does not serve that UE")
    return power_mw * exists
