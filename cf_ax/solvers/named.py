"""The heuristics and the certified solvers, by the names that users choose them with."""

import re

from cf_ax.errors import InputError, unknown
from cf_ax.radio.model import RadioModel
from cf_ax.radio.power_rules import heuristics
from cf_ax.solvers.maxmin import Direction, max_min
from cf_ax.solvers.solutions import CERTIFIED_GAP, Solution

_MAX_MIN: dict[str, Direction] = {"max-min-ul": "ul", "max-min-dl": "dl"}


def heuristic_solutions(model: RadioModel, seed: int) -> dict[str, Solution]:
    """By name, such as `equal-power` or `3gpp-open-loop`."""
    return {
        re.sub(r"\W+", "-", label.lower()): Solution(
            allocation, model.evaluate(allocation, seed), "heuristic", None, label
        )
        for label, allocation in heuristics(model).items()
    }


def by_method(model: RadioModel, method: str, seed: int) -> Solution:
    """For max-min, `upper_bound` is on the weakest stream's SE in that direction."""
    if method not in _MAX_MIN:
        rules = heuristic_solutions(model, seed)
        if method not in rules:
            raise InputError(unknown("method", method, [*rules, *_MAX_MIN]))
        return rules[method]
    found = max_min(model, _MAX_MIN[method])
    return Solution(
        found.allocation,
        model.evaluate(found.allocation),
        "certified" if found.gap <= CERTIFIED_GAP else "best known",
        found.upper,
        f"{found.method}; the weakest stream has {found.lower:.6g}, a gap of {found.gap:.1e}",
    )
