"""How a search starts: with the field's rules, then Sobol points, before any model."""

from contextlib import suppress

import numpy as np

from cf_ax.errors import InputError
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.strategies import STRATEGIES
from cf_ax.schemes.knobs import Knob, Value

RULES, SOBOL, ADDED = "Rules", "Sobol", "Manual"
"""The generators of the trials that no model chose."""

SMALL = 50
"""Above this many parameters, a trust region replaces the search of the whole space."""


def sobol_trials(problem: Problem) -> int:
    """How many Sobol trials come before the model takes over. This rule is part of the format."""
    search, size = problem.scenario.search, len(problem.space)
    if search.initial_trials is not None:
        return search.initial_trials
    if STRATEGIES[search.strategy].allocates:
        return 0
    return min(2 * size + 1, 7) if size <= SMALL else 10


def rule_points(problem: Problem) -> dict[str | None, dict[str, Value]]:
    """By label, the field's rules that the space can express, then the policy's first guess."""
    search, space = problem.scenario.search, problem.space
    start = search.start or ("sobol" if STRATEGIES[search.strategy].allocates else "rules")
    if start == "sobol" or problem.policy is None:
        return {}
    usual = usual_point(problem)
    guess = problem.policy.first_guess()
    points: dict[str | None, dict[str, Value]] = {}
    for label, rule in [*problem.policy.rules().items(), *([(None, guess)] if guess else [])]:
        with suppress(InputError):
            point = space.checked(usual | {k: v for k, v in rule.items() if k in usual})
            if point not in points.values():
                points[label] = point
    return points


def usual_point(problem: Problem) -> dict[str, Value]:
    """The parameters that a rule leaves open: each at its usual value, or else in mid-range."""
    space = problem.space
    middle = space.from_unit(np.full(len(space), 0.5))
    return middle | {knob.name: _usual(knob, middle[knob.name]) for knob in space.knobs}


def _usual(knob: Knob, middle: Value) -> Value:
    if knob.usual is None or (knob.values and not knob.admits(knob.usual)):
        return middle
    return knob.usual if knob.values else min(max(float(knob.usual), knob.low), knob.high)
