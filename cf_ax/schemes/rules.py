"""The schemes that ours is usually compared with: the field's rules, and per-drop optimisers."""

from typing import ClassVar

from cf_ax.radio.allocation import Allocation
from cf_ax.radio.model import RadioModel
from cf_ax.radio.power_rules import (
    equal_downlink,
    fractional_downlink,
    heuristics,
    open_loop_uplink,
    strongest_ap_only,
)
from cf_ax.schemes.base import STATISTICS, Policy, PolicyContext
from cf_ax.schemes.knobs import Knob, Parameters
from cf_ax.schemes.open_loop import TEXTBOOK_RULE, Fractional, textbook_setting
from cf_ax.solvers.maxmin import Direction, max_min
from cf_ax.solvers.per_drop import is_certified, solve_drop
from cf_ax.solvers.solutions import CERTIFIED_GAP, Solution


class Rule(Policy):
    """A scheme whose allocation is the entry `name` of `heuristics`."""

    name: ClassVar[str]
    needs = "Large-scale gains only."

    def allocate(self, context: PolicyContext, parameters: Parameters) -> Allocation:
        return heuristics(context.model)[self.name]


class Equal(Rule):
    name, label = "equal-power", "Equal power"
    needs = "Large-scale gains only, as they decide which APs serve which UEs."

    @classmethod
    def options(cls) -> list[Knob]:
        label = (
            "An AP splits its budget evenly, as `200 mW / tau_p`, or by its estimates' variances"
        )
        return [Knob("dl_split", 0, 2, label, "dl", values=("even", "pilots", "estimates"))]

    def allocate(self, context: PolicyContext, parameters: Parameters) -> Allocation:
        limits = context.model.limits
        p_dl_mw = equal_downlink(context.model, parameters.get("dl_split", "even"))
        return limits.allocation(limits.p_ul_max_mw, p_dl_mw)


class ThreeGpp(Rule):
    """The standard leaves P0 and alpha to the operator. The downlink is the fractional rule."""

    name, label = "3gpp-open-loop", "3GPP open loop"

    @classmethod
    def options(cls) -> list[Knob]:
        label = "Sets P0: UEs whose full power gives less than this SNR send at full power (dB)"
        return [
            Knob("p0_snr_db", -20, 40, label, "ul", usual=0.0, optional=True),
            Knob("alpha", 0, 1, "Uplink path-loss compensation", "ul", usual=0.8, optional=True),
        ]

    def cheap_options(self) -> list[Knob]:
        return [] if self.limits.split == 0 else self.options()

    def allocate(self, context: PolicyContext, parameters: Parameters) -> Allocation:
        snr_db, alpha = (parameters.get(knob.name, knob.usual) for knob in self.options())
        model = context.model
        p_ul_mw = open_loop_uplink(model, alpha, snr_db)
        return model.limits.allocation(p_ul_mw, fractional_downlink(model))


class FractionalUplink(Rule):
    name, label = "fractional-uplink", "Fractional uplink"


class FractionalDownlink(Rule):
    name, label = "fractional-downlink", "Fractional downlink"


class FractionalBoth(Rule):
    name, label = "fractional-both-directions", "Fractional, both directions"


class StrongestAp(Rule):
    name, label = "strongest-ap-only", "Strongest AP only"

    def allocate(self, context: PolicyContext, parameters: Parameters) -> Allocation:
        return strongest_ap_only(context.model)


LABELS = {rule.name: rule.label for rule in Rule.__subclasses__()}


class Textbook(Policy):
    label = TEXTBOOK_RULE
    needs = Fractional.needs

    def allocate(self, context: PolicyContext, parameters: Parameters) -> Allocation:
        return Fractional(context.model).allocate(context, textbook_setting(context.model))


class Optimiser(Policy):
    goal: ClassVar[str]
    knows = STATISTICS
    needs = (
        "A central unit must know the statistics of every channel and combiner, and solve for all "
        "powers whenever they change."
    )

    def allocate(self, context: PolicyContext, parameters: Parameters) -> Allocation:
        knobs = {knob.name: parameters[knob.name] for knob in self.knobs()}
        return solve_drop(context.model, self.goal, context.seed, **knobs)

    def status(self, model: RadioModel) -> str:
        return "certified" if is_certified(model, self.goal) else "best known"


class MaxMin(Optimiser):
    label, goal = "Max-min", "max-min"


class SumSe(Optimiser):
    label, goal = "Max sum SE", "sum-se"


class ProportionalFair(Optimiser):
    label, goal = "Proportional fair", "proportional-fair"


class AlphaFair(Optimiser):
    label, goal = "Alpha-fair", "alpha-fair"

    def knobs(self) -> list[Knob]:
        return [Knob("alpha", 0, 20, "From 0 for the sum SE towards max-min", usual=6.0)]


class _OneWayMaxMin(Optimiser):
    """The certified solver of one direction. Its bound is on the weakest stream's SE there."""

    direction: ClassVar[Direction]

    def allocate(self, context: PolicyContext, parameters: Parameters) -> Allocation:
        return max_min(context.model, self.direction).allocation

    def solution(self, context: PolicyContext, parameters: Parameters, seed: int) -> Solution:
        found = max_min(context.model, self.direction)
        return Solution(
            found.allocation,
            context.model.evaluate(found.allocation),
            "certified" if found.gap <= CERTIFIED_GAP else "best known",
            found.upper,
            f"{found.method}; the weakest stream has {found.lower:.6g}, a gap of {found.gap:.1e}",
        )

    def status(self, model: RadioModel) -> str:
        return "best known"


class MaxMinUplink(_OneWayMaxMin):
    label, direction = "Max-min in the uplink", "ul"


class MaxMinDownlink(_OneWayMaxMin):
    label, direction = "Max-min in the downlink", "dl"
