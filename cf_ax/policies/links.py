"""The paper's space: one parameter for each link and quantity."""

from collections.abc import Mapping, Sequence

import numpy as np

from cf_ax.errors import InputError
from cf_ax.policies.space import Knob, Space
from cf_ax.radio.allocation import Allocation, Limits

_LABELS = {
    "p_ul_mw": "Uplink power (mW)",
    "p_dl_mw": "Downlink power (mW)",
    "w_ul": "Uplink time share",
    "w_dl": "Downlink time share",
}


class LinksSpace(Space):
    """Parameters are named like `p_dl_mw_ap3_ue7`, `p_ul_mw_ue7` or `w_ul`.

    `vary` lists the free quantities: by default both powers and, unless the split is fixed, the
    uplink share. The others stay at equal power. An AP over its budget is scaled down to it.
    """

    def __init__(self, limits: Limits, vary: Sequence[str] | None = None) -> None:
        self._limits = limits
        masks = {"p_ul_mw": limits.streams, "p_dl_mw": limits.links}
        if limits.share_shape is not None:
            owners = (np.array(True), limits.links.any(axis=0), limits.links)
            masks["w_ul"] = masks["w_dl"] = np.asarray(owners[len(limits.share_shape)])
        vary = vary or [name for name in masks if name != "w_dl"]
        for name in set(vary) - set(masks):
            raise InputError(f"vary has {name!r}, but the split is fixed at {limits.split}")
        self._masks = {name: mask for name, mask in masks.items() if name in vary}
        highs = {"p_ul_mw": limits.p_ul_max_mw, "p_dl_mw": limits.p_dl_max_mw}
        knobs = [
            _knob(name, index, highs.get(name, 1.0))
            for name, mask in self._masks.items()
            for index in np.argwhere(mask)
        ]
        pairs = None
        if {"w_ul", "w_dl"} <= set(vary):
            count = int(masks["w_ul"].sum())
            pairs = np.arange(len(knobs) - 2 * count, len(knobs)).reshape(2, count).T
        super().__init__(knobs, pairs)

    def allocation(self, parameters: Mapping[str, float]) -> Allocation:
        values, base = self.vector(parameters), self._limits.equal_power()
        arrays = {"p_ul_mw": base.p_ul_mw, "p_dl_mw": base.p_dl_mw}
        for name, mask in self._masks.items():
            arrays[name] = np.zeros(mask.shape)
            arrays[name][mask], values = np.split(values, [mask.sum()])
        arrays["p_dl_mw"] = self._limits.within_budget(arrays["p_dl_mw"])
        return self._limits.allocation(**arrays)

    def parameters(self, allocation: Allocation) -> dict[str, float]:
        """The point of an allocation whose shares vary no more finely than the split allows."""
        parts = []
        for name, mask in self._masks.items():
            array = getattr(allocation, name)
            if array.ndim > mask.ndim:
                array = (array * self._limits.streams).max(tuple(range(array.ndim - mask.ndim)))
            parts.append(np.asarray(array)[mask])
        values = np.concatenate(parts).clip(self.low, self.high)
        return dict(zip(self.names, values.tolist(), strict=True))


def _knob(quantity: str, index: np.ndarray, high: float) -> Knob:
    places = list(zip(("ap", "ue")[2 - len(index) :], index, strict=True))
    name = "_".join([quantity, *(f"{axis}{at}" for axis, at in places)])
    label = ", ".join([_LABELS[quantity], *(f"{axis.upper()} {at}" for axis, at in places)])
    return Knob(name, 0.0, high, label, {"p_ul_mw": "ul", "p_dl_mw": "dl"}.get(quantity, ""))
