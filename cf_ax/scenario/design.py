"""The schemes that a scenario compares, each as a problem of its own on the same cases."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from cf_ax.errors import InputError, unknown
from cf_ax.scenario.code_tables import OURS, RivalSpec
from cf_ax.scenario.conditions import Condition, DropSource, combinations, condition_of
from cf_ax.scenario.parameters import SEARCHABLE
from cf_ax.scenario.problem import Problem, policy_class
from cf_ax.scenario.sizes import require_an_end
from cf_ax.scenario.slots import slots_of
from cf_ax.scenario.sources import drop_source
from cf_ax.scenario.spec import Scenario
from cf_ax.scenario.start import require_baseline, usual_point
from cf_ax.scenario.training import trainer_of
from cf_ax.schemes.catalog import ACCESS_RULES, POLICIES, first_name

_WHOLE_TRIALS, _WHOLE_TRIALS_OF_A_RACE = 15, 5
"""A budget should pay for this many trials on every drop. A race spends two of them on its end."""
_FEWEST_DROPS = 12


class Key(NamedTuple):
    """A problem's scheme, and the first of its conditions."""

    scheme: str = OURS
    condition: int = 0


@dataclass(frozen=True, eq=False)
class StudyDesign:
    """Each scheme has one problem over all conditions, or with `tune = "apart"` one for each.

    Attributes:
        rivals: By name, with the default ones filled in.
    """

    scenario: Scenario
    conditions: tuple[Condition, ...]
    rivals: dict[str, RivalSpec]
    problems: dict[Key, Problem]

    @classmethod
    def of(cls, scenario: Scenario, source: DropSource | None = None) -> "StudyDesign":
        """`source` stands in for the scenario's own drops, as when a saved run is opened."""
        numbers, source = range(len(combinations(scenario))), source or drop_source({})
        conditions = tuple(condition_of(scenario, number, source) for number in numbers)
        if len({(len(c.cases()), len(c.cases(test=True))) for c in conditions}) > 1:
            raise InputError("every condition needs the same number of drops: set network.drops")
        # A file's set-ups may have settled how many drops there are.
        if (searched := len(conditions[0].cases())) > 1 and scenario.network.drops is None:
            scenario = scenario.replace(network={"drops": searched})
        return cls.on(scenario, conditions)

    @classmethod
    def on(cls, scenario: Scenario, conditions: tuple[Condition, ...]) -> "StudyDesign":
        groups = [(c,) for c in conditions] if scenario.search.tune == "apart" else [conditions]
        ours = [Problem.on(scenario, group) for group in groups]
        rivals = _default_rivals(ours) if scenario.rivals is None else dict(scenario.rivals)
        problems = {Key(OURS, problem.conditions[0].number): problem for problem in ours}
        for name, spec in rivals.items():
            try:
                for problem in ours:
                    problems[Key(name, problem.conditions[0].number)] = _rival(problem, name, spec)
            except InputError as error:
                raise InputError(f"rivals.{name}: {error}") from None
        labels = [problem.label for key, problem in problems.items() if not key.condition]
        for label in {label for label in labels[1:] if labels.count(label) > 1}:
            raise InputError(f"two schemes have the label {label!r}: change one of the labels")
        return cls(scenario, conditions, rivals, problems)

    @classmethod
    def alone(cls, problem: Problem) -> "StudyDesign":
        """Return the design of one scheme with no rivals."""
        key = Key(problem.name, problem.conditions[0].number)
        return cls(problem.scenario, problem.conditions, {}, {key: problem})

    @property
    def ours(self) -> Problem:
        """Our scheme's problem in the first condition."""
        return next(iter(self.problems.values()))

    @property
    def affordable_drops(self) -> int:
        """How many of the searched drops the budget can afford, and still leave enough trials."""
        ours, drops = self.ours, self.ours.cases.count()
        traced = any(c.drops and c.drops.traces_m is not None for c in self.conditions)
        if traced or ours.scenario.search.budget is None:
            return drops
        if not any(problem.space.knobs for problem in self.problems.values()):
            return drops
        whole_trials = _WHOLE_TRIALS if ours.strategy.stock else _WHOLE_TRIALS_OF_A_RACE
        each = ours.scenario.search.budget // len(ours.conditions)
        return min(drops, max(each // whole_trials, _FEWEST_DROPS))

    @property
    def local_processes(self) -> int:
        """How many processes of this machine its cases can keep busy, without Dask."""
        cases, users_code = self.ours.cases, slots_of(self.scenario).keys() - {"network"}
        if users_code or not cases.is_sample:
            return 1
        return max(len(self.conditions) * cases.count(), 2)

    def scores_fixed_rivals(self, test: bool) -> bool:
        """Return whether a rival with nothing to tune is scored on the test or the searched drops.

        A user's simulator gets calls on the searched drops only for rivals that the user names,
        and only if there are no test drops.
        """
        has_test = self.ours.cases.count(test=True) > 0
        named = self.scenario.rivals is not None and not has_test
        return has_test if test else self.ours.simulator.cheap or named

    def key(self, scheme: str, condition: int) -> Key:
        """Return the key for this scheme and condition."""
        first = self.conditions[0].number
        if Key(scheme, first) not in self.problems:
            raise InputError(unknown("rival", str(scheme), self.rivals))
        return Key(scheme, condition if self.scenario.search.tune == "apart" else first)

    def require_searchable(self) -> None:
        for key, problem in self.problems.items():
            try:
                problem.require_searchable()
                require_baseline(problem)
                if (trainer := trainer_of(problem)) is not None:
                    trainer.require_possible()
            except InputError as error:
                place = "" if key.scheme == OURS else f"rivals.{key.scheme}: "
                raise InputError(f"{place}{error}") from None

    def require_an_end(self) -> None:
        """A search of a finite space ends by itself, unless noise makes it try points again."""
        if any(p.space.knobs and (p.space.size is None or p.noisy) for p in self.problems.values()):
            require_an_end(self.scenario)


def problem_of(scenario: Scenario) -> Problem:
    """The scenario's own scheme, over all its conditions."""
    return StudyDesign.of(scenario.replace(rivals={}, search={"tune": "together"})).ours


def built_in(
    scenario: Scenario, conditions: tuple[Condition, ...], name: str, still: bool = False
) -> Problem:
    """Return the problem with a built-in scheme in place of the scenario's own.

    It keeps the entries of `[parameters]` that still apply. With `still`, a closed loop has the
    form for UEs that stand still.
    """
    own = scenario.replace(policy=None, search={"space": name, "vary": None, "strategy": "nehvi"})
    own = own.model_copy(update={"motion": None}) if still else own
    if scenario.policy or POLICIES[name] is not POLICIES[scenario.search.policy]:
        untrained = {k: e.model_copy(update={"train": False}) for k, e in own.parameters.items()}
        own = own.model_copy(update={"weights": None, "parameters": untrained})
    changed = scenario.policy or policy_class(own) is not policy_class(scenario)
    if (
        changed
        and conditions[0].model
        and not (own.simulator or (own.access and own.access.python))
    ):
        policy = policy_class(own)(conditions[0].model)
        knobs = [*policy.knobs(), *policy.options()]
        knobs += ACCESS_RULES[own.access.rule]().knobs() if own.access and own.access.rule else []
        known = {*SEARCHABLE, "ul_share", *(knob.name for knob in knobs)}
        entries = {key: entry for key, entry in own.parameters.items() if key in known}
        search = own.search.model_copy(update={"parameter_constraints": ()})
        own = own.model_copy(update={"parameters": entries, "search": search})
    return Problem.on(own, conditions, name)


def _default_rivals(ours: list[Problem]) -> dict[str, RivalSpec]:
    """The field's open-loop rules. This rule is part of the run format.

    A user's simulator is costly, so none is tuned on it. Nor is our scheme its own rival. A safe
    search has none, as they might break a constraint.
    """
    scenario = ours[0].scenario
    models = [model for problem in ours for model in problem.cases.models]
    if not models or scenario.search.safe:
        return {}
    streams = any(not m.limits.joint and m.limits.links.sum(axis=0).max() > 1 for m in models)
    names = ["equal", "3gpp", *(["strongest-ap-only"] if streams else []), "textbook"]
    if ours[0].simulator.cheap:
        same = ours[0].scheme.source == "open-loop" and not (scenario.access or scenario.parameters)
        names += ["fractional"] if same else ["fractional", "open-loop"]
    return dict.fromkeys(names, RivalSpec())


def _read_by_users_code(problem: Problem) -> set[str]:
    """Return the parameters that are neither a scenario key nor a knob of the built-in policy."""
    policy, known = problem.scheme.policy, {*SEARCHABLE, "ul_share"}
    knobs = [*policy.knobs(), *policy.options()] if policy else []
    return problem.scenario.parameters.keys() - known - {knob.name for knob in knobs}


def _rival(ours: Problem, name: str, spec: RivalSpec) -> Problem:
    """It has our drops, objectives, strategy and budget, and the scenario keys that we fix."""
    scenario, fixed = ours.scenario, ours.space.fixed
    space = spec.space or (name if spec.python is None and name in POLICIES else None)
    shares_policy = spec.python is None and space is None
    if shares_policy and spec.access is None:
        hint = ". For a scheme of your own, give python"
        raise InputError(unknown("scheme", name, dict.fromkeys(map(first_name, POLICIES))) + hint)
    search: dict[str, Any] = {"parameter_constraints": spec.parameter_constraints, "safe": False}
    if ours.strategy.allocates:
        search |= {"strategy": "nehvi", "initial_trials": None}
    policy: Any
    if shares_policy:
        assert spec.access is not None
        theirs = ACCESS_RULES[spec.access.rule]().knobs() if spec.access.rule else []
        our_knobs = ours.scheme.rule.knobs() if ours.scheme.rule else []
        lost = {knob.name for knob in our_knobs} - {knob.name for knob in theirs}
        if not (scenario.policy or scenario.simulator or spec.access.python):
            lost |= _read_by_users_code(ours) - {knob.name for knob in theirs}
        inherited = {k: entry for k, entry in scenario.parameters.items() if k not in lost}
        policy, slot = scenario.policy, "policy"
    else:
        shared = [key for key in (*SEARCHABLE, "ul_share") if key in fixed]
        inherited = {k: scenario.parameters[k].model_copy(update={"train": False}) for k in shared}
        search |= {"space": space or "policy", "vary": None}
        policy = spec.python and spec.model_dump(include={"python", "train", "folder", "timeout_s"})
        slot = f"rivals.{name}"
    tables = {"policy": policy, "access": spec.access, "parameters": inherited | spec.parameters}
    tables |= {
        "label": spec.label,
        "knows": spec.knows or (scenario.knows if shares_policy else None),
        "weights": spec.weights or (scenario.weights if shares_policy else None),
    }
    own = Scenario(**dict(scenario.replace(search=search, rivals={})) | tables)
    given = {k: v for k, v in usual_point(ours).items() if k not in SEARCHABLE}
    slots = {"policy_slot": slot, "access_slot": f"rivals.{name}.access"}
    return Problem.on(own, ours.conditions, name, given, **slots)
