"""Taking a tuned policy to any network."""

import warnings
from dataclasses import dataclass

from cf_ax.deployments.drops import Drop
from cf_ax.errors import CfAxWarning, InputError
from cf_ax.execution.evaluator import Evaluator
from cf_ax.execution.tasks import Contender
from cf_ax.radio.allocation import Allocation
from cf_ax.radio.model import RadioModel
from cf_ax.radio.network import Network
from cf_ax.scenario.parameters import SEARCHABLE
from cf_ax.storage.records import Record
from cf_ax.torch_state import own_torch


@dataclass(frozen=True, eq=False, repr=False)
class TunedPolicy:
    """A trial's policy: call it with a network of any size, and it gives an `Allocation`."""

    _evaluator: Evaluator
    _record: Record

    def __post_init__(self) -> None:
        problem = self._evaluator.problem
        if problem.first is None:
            raise InputError("this run has no [network], so it has parameters but no policy")
        if problem.policy is not None and not problem.policy.portable:
            raise InputError(
                "this run set each link of one network, which means nothing on another. Export "
                "its allocation, or tune space = 'feedback', 'fractional' or 'policy'"
            )
        parameters = self._record.parameters
        if keys := [f"{key} = {parameters[key]!r}" for key in SEARCHABLE if key in parameters]:
            message = f"this policy was tuned with {', '.join(keys)}: its allocations assume that"
            warnings.warn(message, CfAxWarning, stacklevel=4)

    def __call__(self, network: Network) -> Allocation:
        return self.planned(network)[1]

    @own_torch()
    def planned(self, network: Network) -> tuple[RadioModel, Allocation]:
        """The network with the trial's scenario keys and the run's limits, and its allocation."""
        if not isinstance(network, Network):
            raise InputError(
                f"a policy takes a network, not a {type(network).__name__}: make one with "
                "cf_ax.network_from_arrays"
            )
        parameters = self._record.parameters
        model = self._evaluator.problem.model_at(network, parameters, Drop())
        return model, self._evaluator.allocate(model, Contender(parameters), self._record.seed)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value!r}" for name, value in self._record.parameters.items())
        return f"Policy of trial {self._record.trial}: {values}"
