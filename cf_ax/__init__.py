"""Adaptive experiments for power control in cell-free massive MIMO, on Ax.

The names in `__all__` are the public interface. Every submodule is internal, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cf_ax.importing import paused_collector

if TYPE_CHECKING:
    from cf_ax.api.client import ax_client, register_with_ax
    from cf_ax.api.compare import compare
    from cf_ax.api.differentiable import se_model
    from cf_ax.api.direct import drops, evaluate, solve, solve_front
    from cf_ax.api.launching import launch, load, resume
    from cf_ax.api.study_handle import Study
    from cf_ax.errors import CfAxError, CfAxWarning, InputError, RunError
    from cf_ax.files.networks.reading import network_from_arrays
    from cf_ax.radio.allocation import Allocation
    from cf_ax.scenario.registry import load_scenario, register_scenario, scenarios
    from cf_ax.scenario.spec import Scenario

__all__ = [
    "Allocation",
    "CfAxError",
    "CfAxWarning",
    "InputError",
    "RunError",
    "Scenario",
    "Study",
    "ax_client",
    "compare",
    "drops",
    "evaluate",
    "launch",
    "load",
    "load_scenario",
    "network_from_arrays",
    "register_scenario",
    "register_with_ax",
    "resume",
    "scenarios",
    "se_model",
    "solve",
    "solve_front",
]

# Searched in order, lightest first, on first use: `cf-ax --help` must not wait for torch.
_MODULES = (
    "errors",
    "radio.allocation",
    "files.networks.reading",
    "scenario.registry",
    "api.direct",
    "api.differentiable",
    "api.launching",
    "api.compare",
    "api.client",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        with paused_collector():
            for module in _MODULES:
                if found := vars(import_module(f"cf_ax.{module}")).get(name):
                    return found
    raise AttributeError(f"module 'cf_ax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
