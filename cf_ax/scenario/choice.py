"""Which space and which kind of search a problem gets."""

from cf_ax.policies.links import LinksSpace
from cf_ax.policies.open_loop import PolicySpace
from cf_ax.policies.space import Space
from cf_ax.scenario.problem import Problem

SMALL = 50
"""Above this many parameters, a trust region replaces the search of the whole space."""


def space_of(problem: Problem) -> Space:
    """The emulator proposes whole allocations, so its trials are points of the links space."""
    search = problem.scenario.search
    if search.space == "links" or search.strategy == "emulator":
        return LinksSpace(problem.limits, search.vary)
    return PolicySpace(problem.network.gain, problem.limits)


def initial_trials(problem: Problem, space: Space) -> int:
    """How many Sobol trials come before the model takes over."""
    search = problem.scenario.search
    if search.initial_trials is not None:
        return search.initial_trials
    if search.strategy == "emulator":
        return 0
    return min(2 * len(space) + 1, 7) if len(space) <= SMALL else 10
