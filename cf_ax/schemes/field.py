"""The field's rules as contenders on any drop: what a tuned policy has to beat."""

from collections.abc import Callable
from functools import partial
from itertools import product

from cf_ax.radio.allocation import Allocation
from cf_ax.radio.model import RadioModel
from cf_ax.radio.power_rules import heuristics
from cf_ax.schemes.base import Site
from cf_ax.schemes.fractional import TEXTBOOK_RULE, Fractional, textbook_setting
from cf_ax.schemes.knobs import Parameters

Rule = Callable[[Site], Allocation]
TUNED_RULE = "Tuned fractional rule"

_GRID = {
    "ul_exponent": (-1.25, -1.0, -0.75, -0.5, -0.25, 0.0, 0.5),
    "dl_exponent": (-1.0, -0.5, -0.25, 0.0, 0.25, 0.5, 0.75, 1.0),
    "dl_kappa": (0.0, 0.5, 1.0),
}


def usual_rules(model: RadioModel) -> dict[str, Rule]:
    """By label, the rules at the settings that the field uses."""
    labels = [label for label in heuristics(model) if not label.startswith("Fractional")]
    rules: dict[str, Rule] = {label: partial(_heuristic, label) for label in labels}
    return rules | {TEXTBOOK_RULE: fractional_rule(textbook_setting(model))}


def fractional_rule(exponents: Parameters) -> Rule:
    return partial(_fractional, exponents)


def fractional_grid(model: RadioModel) -> list[dict[str, float]]:
    """The settings from which the fractional rule is tuned. Those of one uplink are neighbours."""
    names = [knob.name for knob in Fractional(model).knobs() if knob.name in _GRID]
    return [dict(zip(names, row, strict=True)) for row in product(*map(_GRID.__getitem__, names))]


def _heuristic(label: str, site: Site) -> Allocation:
    rules = heuristics(site.model)
    # Where each UE has one link, its strongest AP is its only one.
    return rules.get(label, rules["Fractional, both directions"])


def _fractional(exponents: Parameters, site: Site) -> Allocation:
    return Fractional(site.model).allocate(site, exponents)
