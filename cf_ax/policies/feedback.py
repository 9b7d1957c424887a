"""Closed-loop power control: a few rounds in which powers follow measured SINRs."""

import numpy as np

from cf_ax.policies.base import Site, active
from cf_ax.policies.fractional import Fractional
from cf_ax.policies.knobs import Knob, Parameters
from cf_ax.radio.allocation import Allocation


class Feedback(Fractional):
    """Starts from the fractional rules. A round multiplies a power by `(target / SINR)^step`."""

    needs = "As the fractional rules, and each UE's SINR in each round."
    measures = True

    def knobs(self) -> list[Knob]:
        start = [knob for knob in super().knobs() if knob.name != "ul_share"]
        rounds = [
            Knob("rounds", 0, 6, "Rounds of feedback", integer=True),
            Knob("ul_step", 0, 1, "Uplink step", "ul"),
            Knob("dl_step", 0, 1, "Downlink step", "dl"),
            Knob("target", 0, 1, "The quantile of SINRs to aim at"),
        ]
        return active(start + rounds, self.limits)

    def rules(self) -> dict[str, Parameters]:
        return {label: {**rule, "rounds": 0} for label, rule in super().rules().items()}

    def allocate(self, site: Site, parameters: Parameters) -> Allocation:
        allocation, limits = super().allocate(site, parameters), site.model.limits
        measure = site.meter(allocation)
        for _ in range(parameters["rounds"]):
            ul, dl = (
                (np.quantile(sinr, parameters["target"]) / sinr.clip(1e-9)) ** parameters.get(k, 0)
                for sinr, k in zip(measure(allocation), ("ul_step", "dl_step"), strict=True)
            )
            p_ul_mw = (allocation.p_ul_mw * ul).clip(max=limits.p_ul_max_mw)
            p_dl_mw = limits.within_budget(allocation.p_dl_mw * dl)
            allocation = Allocation(p_ul_mw, p_dl_mw, allocation.w_ul, allocation.w_dl)
        return allocation
