"""One scheme's problem. The kind of study is decided here, as four objects that others call."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

from cf_ax.deployments.drops import Case
from cf_ax.errors import InputError
from cf_ax.files.formats.mathematics import as_unicode
from cf_ax.goals import Goals, Metrics
from cf_ax.radio.evaluation import Definitions
from cf_ax.radio.model import RadioModel
from cf_ax.radio.network import Network, require_data_symbols
from cf_ax.scenario.cases import Cases, cases_of
from cf_ax.scenario.code_tables import OURS
from cf_ax.scenario.conditions import Condition
from cf_ax.scenario.context import CaseContext, UserCode
from cf_ax.scenario.objectives import goals_of, minimizes
from cf_ax.scenario.parameters import SEARCHABLE, tried
from cf_ax.scenario.schedule import CallBudget, Schedule, Strategy, strategy_for
from cf_ax.scenario.scheme import BuiltInScheme, Scheme
from cf_ax.scenario.simulators import Simulator, UserSimulator
from cf_ax.scenario.spaces import space_of
from cf_ax.scenario.spec import NetworkSpec, Scenario
from cf_ax.schemes.base import Policy
from cf_ax.schemes.catalog import ACCESS_RULES, POLICIES, TRACKING
from cf_ax.schemes.knobs import Parameters
from cf_ax.schemes.rules import Optimiser
from cf_ax.schemes.space import Space


@dataclass(frozen=True, eq=False)
class Problem:
    """What one Ax experiment tunes: a `scheme`, on `cases`, by a `simulator` and a `schedule`."""

    scenario: Scenario
    goals: Goals
    space: Space
    cases: Cases
    scheme: Scheme

    @classmethod
    def on(
        cls,
        scenario: Scenario,
        conditions: tuple[Condition, ...],
        name: str = OURS,
        extra_parameters: Parameters | None = None,
        **slots: str,
    ) -> "Problem":
        """See `Simulator` for `extra_parameters`, and `Scheme` for the `slots`."""
        search, cases = scenario.search, cases_of(conditions)
        if search.policy != "policy" and (scenario.network is None or scenario.policy is not None):
            key = "space" if search.policy == search.space else "strategy"
            why = "your own policy" if scenario.policy else "no [network]"
            raise InputError(f"search.{key} = {getattr(search, key)!r} cannot go with {why}")
        if scenario.network is None and scenario.simulator is None:
            raise InputError("network: is required, unless there is a simulator of your own")
        processings, kind = tried(scenario.parameters, "radio.processing"), policy_class(scenario)
        models = {} if scenario.policy else {c.number: c.model for c in conditions if c.model}
        policies = {n: kind(model, processings, search.vary) for n, model in models.items()}
        rule_name = scenario.access and scenario.access.rule
        rule = ACCESS_RULES[rule_name]() if rule_name else None
        settings = key_values(conditions[0]) | ({} if name == OURS else {"ul_share": 0.5})
        space = space_of(scenario, list(policies.values()), rule, settings)
        for model in cases.models:
            _check_keys(scenario, model.network)
        simulator = Simulator(scenario)
        if scenario.simulator is not None:
            simulator = UserSimulator(scenario, extra_parameters or {})
        parts: dict[str, Any] = {"name": name, "scenario": scenario, "simulator": simulator}
        parts |= {"rule": rule, "share": None if name == OURS else space.fixed.get("ul_share")}
        parts |= {"weights_file": scenario.weights, **slots}
        if scenario.weights is not None and scenario.network is None:
            raise InputError("weights are for a policy, but the scenario has no [network]")
        if scenario.policy and scenario.policy.train:
            parts["train_slot"] = f"{slots.get('policy_slot', 'policy')}.train"
        scheme = BuiltInScheme(**parts, policies=policies) if policies else Scheme(**parts)
        return cls(scenario, goals_of(scenario, conditions), space, cases, scheme)

    def require_searchable(self) -> None:
        """Refuse what can be evaluated, but not searched."""
        search, strategy = self.scenario.search, self.strategy
        keys = self.scenario.parameters.keys() & set(SEARCHABLE)
        name = (
            f"strategy = {strategy.name!r}" if strategy.allocates else f"space = {search.space!r}"
        )
        if not self.space.knobs and not self.cases.models:
            raise InputError("there is nothing to search: give one of [parameters] a range")
        if not self.scheme.portable and self.fixed_model is None:
            cause = f"a search of {min(keys)}" if keys else "an access rule"
            cause = "several drops or test drops" if self.cases.is_sample else cause
            raise InputError(
                f"{name} sets each link of one network, so it cannot go with "
                f"{'[motion]' if self.scenario.motion else cause}. Tune a policy "
                "instead: space = 'feedback', 'fractional' or 'policy', with strategy = 'nehvi'"
            )
        if strategy.allocates and (self.scenario.parameters or search.parameter_constraints):
            raise InputError(f"{name} chooses every power itself, so it takes no [parameters]")
        if strategy.improves and not set(strategy.improves) & set(self.goals.metrics):
            metrics = ", ".join(strategy.improves)
            raise InputError(f"{name} needs one of these as an objective: {metrics}")
        if self.schedule.total < self.schedule.trial_cost:
            raise InputError(
                f"search.budget = {search.budget} is too small: the suggested trial alone must "
                f"be scored on {self.schedule.trial_cost} drops"
            )

    def set_baseline(self, metrics: Metrics) -> None:
        """Work out the relative constraints' bounds. They alone change in a problem's life."""
        if self.goals.relative:
            object.__setattr__(self, "goals", self.goals.at_baseline(metrics))

    def require_askable(self) -> None:
        """Refuse what a person cannot evaluate with one answer for each trial."""
        if self.cases.is_sample or self.scheme.calls_simulator:
            raise InputError(
                "ask gives one allocation for each trial, so it cannot go with several drops, "
                "[motion] or feedback. Give the simulator as a function or a command"
            )
        if not self.space.knobs and self.name == OURS:
            raise InputError("there is nothing to ask for: give one of [parameters] a range")

    @cached_property
    def schedule(self) -> Schedule:
        search, drops, conditions = self.scenario.search, self.cases.count(), len(self.conditions)
        first = drops
        if search.budget is not None and self.space.knobs and not self.strategy.stock:
            # A larger budget affords a few more.
            first = min(drops, max(2, round((search.budget / conditions) ** 0.5 / 6)))
        # An allocation that only the user's code can make is saved from the first drop.
        shared = int(not self.scheme.replayable)
        kind, total = (CallBudget, search.budget) if search.budget else (Schedule, search.trials)
        return kind(total, drops, conditions, first, shared, search.seed, not self.cases.is_sample)

    @property
    def simulator(self) -> Simulator:
        return self.scheme.simulator

    @property
    def strategy(self) -> Strategy:
        return strategy_for(self.scenario.search.strategy)

    @property
    def name(self) -> str:
        return self.scheme.name

    @property
    def is_tuned(self) -> bool:
        """Whether it has trials. Our scheme has one even with nothing to tune."""
        return bool(self.space.knobs) or self.name == OURS

    @property
    def label(self) -> str:
        """What pages, figures and messages call the scheme."""
        return as_unicode(self.typed_label)

    @property
    def typed_label(self) -> str:
        """The label with any mathematics as the user typed it, for LaTeX and for data."""
        label = self._short_label
        named = self.scenario.label is not None or self.name != self.scenario.search.space
        if named or self.scheme.policy is None or not self.space.knobs:
            return label
        return f"Tuned {label[0].lower()}{label[1:]}"

    @property
    def short_label(self) -> str:
        """The label for a narrow legend. It does not say that a built-in rival was tuned."""
        return as_unicode(self._short_label)

    @property
    def _short_label(self) -> str:
        return self._name + (" (on the built-in model)" if self.solves_another_model else "")

    @property
    def solves_another_model(self) -> bool:
        """Whether it optimises the built-in model, while the user's simulator scores it."""
        return isinstance(self.scheme.policy, Optimiser) and not self.simulator.cheap

    @property
    def needs(self) -> str:
        """What the scheme must measure and who must know it, for an operator."""
        if (policy := self.scheme.policy) is None:
            return "It is your own function, so it needs whatever it reads or measures."
        if self.solves_another_model:
            return f"{policy.needs} It solves the built-in model, and not your simulator."
        knows_truth = not any(condition.gain_error.deviation_db for condition in self.conditions)
        if isinstance(policy, Optimiser) and knows_truth:
            return f"{policy.needs} Read it as a ceiling for its own goal."
        return policy.needs

    @property
    def _name(self) -> str:
        policy, rule = self.scheme.policy, self.scheme.rule
        if self.scenario.label is not None or self.name not in (OURS, self.scenario.search.space):
            return self.scenario.label or self.name
        if policy is None:
            return "Ours"
        label = policy.label + (f" with {rule.label}" if rule else "")
        return f"{label} (ours)" if self.name == OURS else label

    @property
    def code(self) -> list[str]:
        """The slots of the user's code that its results depend on."""
        return [*self.scheme.code, *self.simulator.code]

    @property
    def versioned_code(self) -> list[str]:
        """The same with the training, whose edits matter although scoring never calls it."""
        return [*self.code, *filter(None, [self.scheme.train_slot])]

    @property
    def conditions(self) -> tuple[Condition, ...]:
        return self.cases.conditions

    @property
    def definitions(self) -> Definitions:
        return self.simulator.definitions

    @property
    def model(self) -> RadioModel:
        """The radio model on the first drop of the first condition."""
        if not self.cases.models:
            raise InputError("this call needs a network, but the scenario has no [network]")
        return self.cases.models[0]

    @cached_property
    def told_model(self) -> RadioModel:
        """The same model as schemes see it, with the errors of `gain_error_db`."""
        condition = self.conditions[0]
        return condition.gain_error.added(self.model, Case(condition=condition.number))

    @property
    def changes_access(self) -> bool:
        """Whether its trials may change a network's keys, pilots or links."""
        return bool(self.scenario.parameters.keys() & set(SEARCHABLE) or self.scenario.access)

    @property
    def fixed_model(self) -> RadioModel | None:
        """The radio model that every trial runs on, if there is just one."""
        return None if self.changes_access else self.cases.only_model

    @property
    def solver_obstacle(self) -> str:
        """Why the solvers cannot solve this problem. It is empty if they can."""
        if self.scenario.simulator is not None:
            return "No solver can see inside your simulator, so the best is not known."
        if self.fixed_model is None:
            return "The solvers need one network with the same settings in every trial."
        return ""

    @property
    def closed_form(self) -> bool:
        """Whether the simulator is the closed form itself, so that solvers apply exactly."""
        return not self.solver_obstacle and self.model.exact

    @property
    def emulates_itself(self) -> bool:
        """Whether the emulator is told the very model that scores it, which is no black box."""
        return self.strategy.emulates and self.closed_form and self.told_model is self.model

    @cached_property
    def noisy(self) -> bool:
        """Whether trials are known to differ by luck, before any has come with a standard error."""
        if self.scenario.search.noise > 0 or self.scenario.simulator is not None:
            return self.scenario.search.noise > 0 or self.simulator.spec.noisy
        processings = tried(self.scenario.parameters, "radio.processing") or [self.model.processing]
        return set(processings) != {"mr"} and not self.cases.is_sample

    def minimizes(self, metric: str) -> bool:
        return minimizes(self.scenario, metric)

    def trial_seed(self, trial: int) -> int:
        return self.cases.trial_seed(self.scenario.search.seed, trial)

    def context(
        self, code: UserCode, parameters: Parameters, seed: int, case: Case | None = None
    ) -> CaseContext:
        """Return what the scheme is given for a case, which is by default the first."""
        case = case or Case(condition=self.conditions[0].number)
        condition = self.cases.condition(case)
        return CaseContext(condition, case, parameters, seed, code, gain_error=condition.gain_error)

    def is_certified(self, condition: Condition) -> bool:
        """Return whether a solver proves the scheme's allocations optimal in this condition."""
        scenario, policy = self.scenario, self.scheme.policy
        if scenario.simulator or scenario.access or scenario.parameters or policy is None:
            return False
        if condition.gain_error.deviation_db:
            return False
        return condition.model is not None and policy.status(condition.model) == "certified"


def policy_class(scenario: Scenario) -> type[Policy]:
    """Return its built-in policy. Under `[motion]`, a closed loop has its tracking form."""
    kind = POLICIES[scenario.search.policy]
    return TRACKING.get(kind, kind) if scenario.motion else kind


def key_values(condition: Condition) -> dict[str, Any]:
    """The value of each searchable key in the scenario itself."""
    if (model := condition.model) is None or condition.drops is None:
        return {}
    own = vars(condition.drops.keys.resolved()) | vars(model.network) | vars(model.limits)
    own |= {"processing": model.processing, "serving_aps": own["serving_aps"] or model.network.aps}
    return {name: own[name.partition(".")[2]] for name in SEARCHABLE}


def _check_keys(scenario: Scenario, network: Network) -> None:
    """Refuse a searched key with a value that the scenario itself would not take."""
    for name in SEARCHABLE:
        table, _, key = name.partition(".")
        for value in tried(scenario.parameters, name):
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
    pilots, blocks = (tried(scenario.parameters, f"network.{key}") for key in ("tau_p", "tau_c"))
    for tau_p, tau_c in product(pilots or [network.tau_p], blocks or [network.tau_c]):
        require_data_symbols(tau_p, tau_c)
