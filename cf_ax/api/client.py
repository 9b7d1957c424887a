"""Working in plain Ax: a scenario as a client, and loading what Ax has saved."""

from typing import TYPE_CHECKING

from cf_ax.api.launching import apart_from_functions, with_search
from cf_ax.api.running import quiet
from cf_ax.errors import InputError
from cf_ax.scenario.design import StudyDesign
from cf_ax.scenario.registry import ScenarioLike
from cf_ax.scenario.slots import with_policy
from cf_ax.scenario.sources import drop_source
from cf_ax.torch_state import own_torch
from cf_ax.usercode.functions import Function

if TYPE_CHECKING:
    from ax.api.client import Client


@own_torch()
def ax_client(
    scenario: ScenarioLike, *, simulator: Function | None = None, policy: Function | None = None
) -> "Client":
    """An Ax `Client` for the scenario's own scheme, with no trials and no run folder.

    It has the search space, the objectives and constraints, a runner that simulates each trial on
    all drops, and Ax's Sobol and then NEHVI generators. See `launch` for the arguments.
    """
    chosen = with_policy(with_search(scenario, strategy="ax"), policy)
    if chosen.search.safe:
        raise InputError("Ax's own generators are not safe: use launch, with ask and tell")
    chosen = chosen.replace(rivals={}, search={"budget": None, "start": "sobol"})
    chosen, functions = apart_from_functions(chosen, simulator, policy)
    design = StudyDesign.of(chosen, drop_source(functions))
    design.require_searchable()
    if len(design.problems) > 1:
        raise InputError("a client has one experiment, so it cannot go with tune = 'apart'")
    if design.ours.goals.relative:
        raise InputError("a client has no trial of the baseline: state each bound as a number")
    if not design.ours.space.knobs:
        raise InputError("there is nothing to search: give one of [parameters] a range")
    with quiet():
        from cf_ax.ax_bridge.client import client_of

        return client_of(design, functions)


def register_with_ax(allow_simulator: bool = False) -> None:
    """Teach Ax's JSON and SQL storage our classes. Call it before Ax loads an experiment.

    Args:
        allow_simulator: Let the clients that are loaded after this call run the functions and
            commands that they have saved.
    """
    with quiet():
        from cf_ax.ax_bridge.client import ScenarioRunner
        from cf_ax.search.botorch_methods import no_compile

    ScenarioRunner.allow_simulator = allow_simulator
    no_compile()
