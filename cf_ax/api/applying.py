"""Taking a tuned scheme to any network."""

from dataclasses import dataclass

from cf_ax.deployments.drops import Case
from cf_ax.errors import InputError, warn
from cf_ax.execution.evaluator import Evaluator
from cf_ax.radio.allocation import Allocation
from cf_ax.radio.model import RadioModel
from cf_ax.radio.network import Network
from cf_ax.scenario.parameters import SEARCHABLE
from cf_ax.schemes.knobs import Parameters
from cf_ax.torch_state import own_torch

_IN_DECISION = tuple(
    f"network.{key}" for key in ("tau_p", "pilot_assignment", "ap_selection", "serving_aps")
)
"""The keys whose whole effect an access rule's decision shows."""


@dataclass(frozen=True, eq=False, repr=False)
class TunedPolicy:
    """A tuned scheme: call it with a network of any size, and it gives an `Allocation`.

    Its access rule runs first. The power limits are those that it was tuned with.
    """

    _evaluator: Evaluator
    _parameters: Parameters
    _seed: int
    _case: Case
    _title: str

    def __post_init__(self) -> None:
        problem, parameters = self._evaluator.problem, self._parameters
        if problem.first is None:
            raise InputError("this run has no [network], so it has parameters but no policy")
        if problem.policy is not None and not problem.policy.portable:
            raise InputError(
                "this run set each link of one network, which means nothing on another. Export "
                "its allocation, or tune space = 'feedback', 'fractional' or 'policy'"
            )
        assumed = [k for k in SEARCHABLE if not (problem.scenario.access and k in _IN_DECISION)]
        if keys := [f"{key} = {parameters[key]!r}" for key in assumed if key in parameters]:
            warn(f"this policy was tuned with {', '.join(keys)}: its allocations assume that")

    def __call__(self, network: Network) -> Allocation:
        return self.planned(network)[1]

    @own_torch()
    def planned(self, network: Network) -> tuple[RadioModel, Allocation]:
        """The network with the scheme's keys, access and limits, and its allocation."""
        return self._on(network, self._seed, self._case)

    def _on(self, network: Network, seed: int, case: Case) -> tuple[RadioModel, Allocation]:
        model = self._accessed(network, seed, case)
        allocation = self._evaluator.allocate(model, self._parameters, seed, case)
        while self._evaluator.notes:
            warn(self._evaluator.notes.pop())
        return model, allocation

    @own_torch()
    def _network(self, network: Network) -> Network:
        return self._accessed(network, self._seed, self._case).network

    def _accessed(self, network: Network, seed: int, case: Case) -> RadioModel:
        if not isinstance(network, Network):
            raise InputError(
                f"a policy takes a network, not a {type(network).__name__}: make one with "
                "cf_ax.network_from_arrays"
            )
        model = self._evaluator.problem.condition(case).model_at(network, {}, case)
        return self._evaluator.accessed(model, self._parameters, seed, case)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value!r}" for name, value in self._parameters.items())
        return f"Policy of {self._title}: {values}"
