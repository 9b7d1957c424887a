"""What a run is measured against. All of it comes from the built-in model, at low effort."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

from cf_ax.policies.rules import heuristics
from cf_ax.radio.evaluation import Evaluation
from cf_ax.radio.metrics import METRICS
from cf_ax.radio.model import RadioModel
from cf_ax.scenario.problem import Problem
from cf_ax.solvers.front import QUICK_EFFORT, reference_front
from cf_ax.solvers.maxmin import Certificate, max_min
from cf_ax.study.single_link import TrueFront, true_front

_MOST_MOMENTS = 1_000_000  # APs x UEs x UEs, which a solver step's time grows with
_MOST_SAMPLES = 150_000  # the same with antennas, for a step through the Monte Carlo simulator
_MOST_CONE_LINKS = 600
_SAMPLED_EFFORT = 0.05
_GAP = 5e-3

_cache: WeakKeyDictionary[Problem, "Yardsticks"] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Yardsticks:
    """The heuristics, the reference front and the certified bounds of one problem.

    Attributes:
        model: What scored them.
        twin: Whether that is the closed-form twin of a user's simulator, whose values cannot be
            set beside the run's own.
        heuristics: By label, equal power first.
        reference: The metrics along the best known front, or along the `exact` one.
        reference_note, certificate_note: Where they come from, or why there are none.
    """

    model: RadioModel
    twin: bool
    heuristics: dict[str, Evaluation]
    exact: TrueFront | None
    reference: list[dict[str, float]]
    reference_note: str
    certificates: list[Certificate]
    certificate_note: str

    @property
    def equal(self) -> Evaluation:
        return next(iter(self.heuristics.values()))


def yardsticks_of(problem: Problem) -> Yardsticks:
    if problem not in _cache:
        twin, exact = problem.scenario.simulator is not None, true_front(problem)
        model = replace(problem.model, processing="mr") if twin else problem.model
        rules = {name: model.evaluate(rule) for name, rule in heuristics(model).items()}
        _cache[problem] = Yardsticks(
            model, twin, rules, exact, *_reference(problem, exact), *_certificates(problem)
        )
    return _cache[problem]


def _reference(problem: Problem, exact: TrueFront | None) -> tuple[list[dict[str, float]], str]:
    model, goals, network = problem.model, problem.goals, problem.network
    moments = network.aps * network.ues**2
    if exact is not None:
        points = [dict(zip(goals.names, row, strict=True)) for row in exact.values.tolist()]
        return points, "On one link the true front is known exactly."
    if problem.scenario.simulator is not None or not set(goals.metrics) <= METRICS.keys():
        return [], "No solver can see inside your simulator, so there is no reference front."
    if moments > _MOST_MOMENTS:
        return [], "This network is too large to solve while writing a report: use cf-ax solve."
    if model.exact:
        found = reference_front(model, goals, points=7, effort=QUICK_EFFORT)
        note = "Best known comes from a quick gradient search over every power. It is not a bound."
    elif network.aps * network.ues * (network.ues + network.antennas) * network.antennas <= (
        _MOST_SAMPLES
    ):
        found = reference_front(model, goals, points=3, effort=_SAMPLED_EFFORT)
        note = (
            "Best known comes from a brief gradient search through the Monte Carlo simulator: "
            "cf-ax solve finds more."
        )
    else:
        twin = reference_front(replace(model, processing="mr"), goals, points=3, effort=0.1)
        found = [replace(each, evaluation=model.evaluate(each.allocation)) for each in twin]
        note = (
            "Best known is only the closed-form twin's solutions, scored by Monte Carlo: "
            "cf-ax solve finds more."
        )
    results = [solution.evaluation.metrics for solution in found]
    if front := [results[position] for position in goals.front(results)]:
        return front, note
    return [], "A quick gradient search found no allocation that meets the constraints."


def _certificates(problem: Problem) -> tuple[list[Certificate], str]:
    limits, network = problem.limits, problem.network
    if not problem.closed_form:
        return [], "Max-min is certified only for the built-in closed form, so not for this run."
    if network.aps * network.ues**2 > _MOST_MOMENTS:
        return [], "This network is too large to certify max-min in a report: use cf-ax solve."
    found = [max_min(problem.model, "ul", _GAP)] if limits.split != 0 else []
    if limits.split == 1:
        return found, ""
    if limits.joint and limits.links.sum() > _MOST_CONE_LINKS:
        return found, (
            "Certifying this many downlinks is too slow for a report: use cf-ax solve "
            "--objective min_ue_dl_se."
        )
    return [*found, max_min(problem.model, "dl", _GAP)], ""
