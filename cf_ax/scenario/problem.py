"""A scenario made concrete: its drops, policy, search space and goals."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from cf_ax.deployments.building import rewired
from cf_ax.deployments.drops import Drop, Drops
from cf_ax.errors import InputError
from cf_ax.goals import Goals
from cf_ax.radio import checks
from cf_ax.radio.allocation import Limits, Split
from cf_ax.radio.evaluation import Evaluation
from cf_ax.radio.metrics import EnergyModel
from cf_ax.radio.model import RadioModel
from cf_ax.radio.network import Network, require_data_symbols
from cf_ax.scenario.objectives import goals_of, minimizes
from cf_ax.scenario.parameters import SEARCHABLE
from cf_ax.scenario.sources import drops_of
from cf_ax.scenario.spaces import space_of
from cf_ax.scenario.spec import NetworkSpec, Scenario
from cf_ax.scenario.strategies import STRATEGIES
from cf_ax.schemes.base import CENTRALISED, Policy
from cf_ax.schemes.catalog import POLICIES
from cf_ax.schemes.knobs import Parameters
from cf_ax.schemes.space import Space

_FIRST = Drop()


@dataclass(frozen=True, eq=False)
class Problem:
    """Without a `[network]`, the last three attributes are None.

    Attributes:
        first: The built-in simulator on the first drop, with the scenario's own keys.
        policy: The built-in policy. None also where the user has one of their own.
    """

    scenario: Scenario
    goals: Goals
    space: Space
    drops: Drops | None = None
    first: RadioModel | None = None
    policy: Policy | None = None

    @classmethod
    def of(cls, scenario: Scenario, drops: Drops | None = None) -> "Problem":
        """`drops` stand in for the scenario's own, as when a saved run is opened."""
        search = scenario.search
        if search.policy != "policy" and (scenario.network is None or scenario.policy is not None):
            key = "space" if search.policy == search.space else "strategy"
            why = "your own policy" if scenario.policy else "no [network]"
            raise InputError(f"search.{key} = {getattr(search, key)!r} cannot go with {why}")
        if scenario.network is None:
            if scenario.simulator is None:
                raise InputError("network: is required, unless there is a simulator of your own")
            return cls(scenario, goals_of(scenario, None), space_of(scenario, None, {}))
        drops = drops or drops_of(scenario.network)
        model, policy = model_on(scenario, drops.first, {}), None
        if scenario.policy is None:
            policy = POLICIES[search.policy](
                model, _tried(scenario, "radio.processing"), search.vary
            )
        space = space_of(scenario, policy, _settings(drops, model))
        _check_keys(scenario, model.network)
        goals = goals_of(scenario, _widest(scenario, drops, model.limits))
        return cls(scenario, goals, space, drops, model, policy)

    def require_searchable(self) -> None:
        """Refuse what can be evaluated, but not searched."""
        search, keys = self.scenario.search, self.scenario.parameters.keys() & set(SEARCHABLE)
        allocates = STRATEGIES[search.strategy].allocates
        name = f"strategy = {search.strategy!r}" if allocates else f"space = {search.space!r}"
        if not self.space.knobs:
            raise InputError("there is nothing to search: give one of [parameters] a range")
        if self.policy is not None and not self.policy.portable and (self.many_drops or keys):
            cause = "several drops or test drops" if self.many_drops else f"a search of {min(keys)}"
            raise InputError(
                f"{name} sets each link of one network, so it cannot go with {cause}. Tune a "
                "policy instead: space = 'feedback', 'fractional' or 'policy', with "
                "strategy = 'nehvi'"
            )
        if allocates and (self.scenario.parameters or search.parameter_constraints):
            raise InputError(f"{name} chooses every power itself, so it takes no [parameters]")
        improves = STRATEGIES[search.strategy].improves
        if improves and not set(improves) & set(self.goals.metrics):
            raise InputError(f"{name} needs one of these as an objective: {', '.join(improves)}")

    @property
    def model(self) -> RadioModel:
        if self.first is None:
            raise InputError("this needs a network, but the scenario has no [network]")
        return self.first

    @property
    def network(self) -> Network:
        return self.model.network

    @property
    def limits(self) -> Limits:
        return self.model.limits

    def drop_list(self, test: bool = False) -> list[Drop]:
        """A simulator that draws its own networks is called once, as if on one drop."""
        return [_FIRST] * (not test) if self.drops is None else self.drops.of(test)

    def model_at(self, network: Network, parameters: Parameters, drop: Drop = _FIRST) -> RadioModel:
        """The built-in simulator on a network, with the scenario keys that a trial sets."""
        assert self.drops is not None
        changed = rewired(network, self.drops.keys, _of_table("network", parameters), *drop)
        return model_on(self.scenario, changed, _of_table("radio", parameters))

    def differences(self, other: "Problem") -> list[str]:
        """What keeps a result on the other problem from holding on this one."""

        def parts(problem: Problem) -> dict[str, Any]:
            scenario, drops = problem.scenario, problem.drops
            simulator, policy = scenario.simulator, scenario.policy
            return {
                "[radio]": dict(scenario.radio),
                "[energy]": scenario.energy,
                "[simulator]": simulator and (simulator.python, simulator.command),
                "policy": policy and (policy.python,),
                "number of drops": drops and drops.searched,
            }

        ours, theirs = parts(self), parts(other)
        found = [name for name in ours if ours[name] != theirs[name]]
        if self.drops is not None and other.drops is not None and "number of drops" not in found:
            ends = {_FIRST, self.drop_list()[-1]}
            if not all(self.drops.network(d).same_as(other.drops.network(d)) for d in ends):
                found.append("[network]")
        return found

    def minimizes(self, metric: str) -> bool:
        return minimizes(self.scenario, metric)

    @property
    def many_drops(self) -> bool:
        """Whether there is more than one drop. All trials then get the same fading draws."""
        return self.drops is not None and self.drops.searched + self.drops.tested > 1

    @property
    def fixed_model(self) -> bool:
        """Whether every trial runs on `model`: one network, with no scenario key searched."""
        searched = self.scenario.parameters.keys() & set(SEARCHABLE)
        return self.first is not None and not self.many_drops and not searched

    @property
    def replayable(self) -> bool:
        """Whether a trial's allocation follows from its parameters without the user's code."""
        calls_users = self.policy is not None and self.policy.measures and self.scenario.simulator
        return self.policy is not None and not calls_users

    @property
    def closed_form(self) -> bool:
        """Whether the simulator is the closed form itself, so that solvers apply exactly."""
        return self.scenario.simulator is None and self.fixed_model and self.model.exact

    @property
    def noisy(self) -> bool:
        """Whether trials are known to differ by luck, before any has come with a standard error."""
        simulator = self.scenario.simulator
        if simulator is not None:
            return simulator.noisy or self.scenario.search.noise > 0
        processings = _tried(self.scenario, "radio.processing") or [self.model.processing]
        sampled = set(processings) != {"mr"} and not self.many_drops
        return sampled or self.scenario.search.noise > 0

    def as_searched(self, evaluation: Evaluation) -> Evaluation:
        """A result as a search should model it.

        The error of a mean over shared drops is common to all trials, so it is no noise to them.
        """
        if self.many_drops:
            exact = {} if self.noisy else dict.fromkeys(evaluation.metrics, 0.0)
            return Evaluation(evaluation.metrics, exact)
        if self.first is None:  # its UEs are not the same ones in each trial
            return Evaluation(evaluation.metrics, evaluation.stderr)
        return evaluation

    @property
    def caveats(self) -> list[str]:
        """What a reader must know to interpret results on this problem."""
        notes: list[str] = []
        if self.first is None:
            return notes
        if self.limits.split in ("per-link", "per-ue") and self.limits.streams.sum() > 1:
            notes.append(
                f"Time shares are chosen {self.limits.split}, and the model has no interference "
                "between uplink and downlink, so the SEs are optimistic. TDD hardware uses one "
                "split: set split = 'network'."
            )
        if unserved := int((~self.network.served).sum()):
            notes.append(
                f"No AP serves {unserved} of the UEs. They stay silent and their SE is zero, "
                "so every weakest-UE metric is zero too."
            )
        if self.model.processing in CENTRALISED:
            notes.append(
                "With centralised processing only each UE's total downlink power counts: its "
                "precoder spreads that over the APs, and all powers drop together if an AP "
                "would exceed its limit."
            )
        return notes


def model_on(scenario: Scenario, network: Network, changes: Parameters) -> RadioModel:
    """The built-in simulator on any network, with `changes` to the scenario's `[radio]`."""
    radio = scenario.radio.model_copy(update=dict(changes))
    joint = radio.transmission == "joint"
    even: Split = "network" if "ul_share" in scenario.parameters else 0.5
    limits = Limits(
        links=network.connectivity,
        joint=joint,
        split=radio.split if radio.split is not None else even if joint else "per-link",
        p_ul_max_mw=radio.p_ul_max_mw,
        p_dl_max_mw=radio.p_dl_max_mw or 200.0 * network.ues,
    )
    if radio.processing != "mr":
        checks.check_size(network.aps, network.ues, network.antennas, dense=True)
    energy = EnergyModel(**scenario.energy.model_dump())
    return RadioModel(network, limits, radio.processing, radio.realizations, energy)


def _of_table(table: str, parameters: Parameters) -> dict[str, Any]:
    names = (name for name in SEARCHABLE if name.startswith(table) and name in parameters)
    return {name.partition(".")[2]: parameters[name] for name in names}


def _tried(scenario: Scenario, name: str) -> tuple[Any, ...]:
    """A parameter's choices, or the ends of its range; none if it is not in `[parameters]`."""
    spec = scenario.parameters.get(name)
    return () if spec is None else spec.range or spec.values or (spec.value,)


def _settings(drops: Drops, model: RadioModel) -> dict[str, Any]:
    """The value of each searchable key in the scenario itself."""
    own = vars(drops.keys.resolved()) | vars(model.network) | vars(model.limits)
    own |= {"processing": model.processing, "serving_aps": own["serving_aps"] or model.network.aps}
    return {name: own[name.partition(".")[2]] for name in SEARCHABLE}


def _check_keys(scenario: Scenario, network: Network) -> None:
    """Refuse a searched key with a value that the scenario itself would not take."""
    for name in SEARCHABLE:
        table, _, key = name.partition(".")
        for value in _tried(scenario, name):
            value = int(value) if isinstance(value, float) and value.is_integer() else value
            try:
                if table == "radio":
                    taken = getattr(scenario.replace(radio={key: value}).radio, key)
                else:
                    keys: dict[str, Any] = {"aps": 1, "ues": 1, key: value}
                    taken = getattr(NetworkSpec(**keys), key)
                if taken != value:
                    raise InputError(f"write {value!r} as {taken!r}")
            except InputError as error:
                raise InputError(f"parameters.{name}: {error}") from None
    pilots, blocks = _tried(scenario, "network.tau_p"), _tried(scenario, "network.tau_c")
    for tau_p, tau_c in product(pilots or [network.tau_p], blocks or [network.tau_c]):
        require_data_symbols(tau_p, tau_c)


def _widest(scenario: Scenario, drops: Drops, limits: Limits) -> Limits:
    """Limits that no trial exceeds on any drop."""
    keys = "p_ul_max_mw", "p_dl_max_mw"
    most = {key: max(_tried(scenario, f"radio.{key}") or [getattr(limits, key)]) for key in keys}
    rewires = any(name.startswith("network.") for name in scenario.parameters)
    if rewires or drops.searched > 1:
        most["links"] = np.ones_like(limits.links) & limits.links.any(axis=0)
    return replace(limits, **most)
