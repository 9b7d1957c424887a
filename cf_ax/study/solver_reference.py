"""The best that is known on a problem: the exact front of one link, or a quick solver's."""

from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np
import torch

from cf_ax.radio.allocation import Powers
from cf_ax.radio.metrics import METRICS
from cf_ax.scenario.problem import Problem
from cf_ax.solvers.maxmin import Certificate, max_min
from cf_ax.solvers.solutions import QUICK_EFFORT, reference_front

_POINTS = 20_001


@dataclass(frozen=True, eq=False)
class TrueFront:
    """`values` (n, 2) are the objectives along the front, in the scenario's order."""

    values: np.ndarray
    hypervolume: float


def true_front(problem: Problem) -> TrueFront | None:
    """Return the exact front of one link in closed form, for the pairs of objectives known here.

    Each direction's SE is then the same concave, rising function of its own power.
    """
    if not problem.closed_form:
        return None
    goals, limits, vary = problem.goals, problem.model.limits, problem.scenario.search.vary
    if limits.links.size != 1 or goals.constraints:
        return None
    free = set(vary or ("p_ul_mw", "p_dl_mw", "w_ul"))
    shares_vary = limits.share_shape is not None and bool(free & {"w_ul", "w_dl"})
    sweep, full = np.linspace(0, 1, _POINTS), np.ones(_POINTS)
    if set(goals.names) == {"ul_se", "dl_se"}:
        share = sweep if shares_vary else limits.default_share * full
        p_ul_mw, p_dl_mw = limits.p_ul_max_mw * full, limits.p_dl_max_mw * full
    elif set(goals.names) == {"total_se", "transmit_power_mw"} and not shares_vary:
        if not free >= {"p_ul_mw", "p_dl_mw"}:
            return None
        # Water-filling over two like channels gives them one power, up to their limits.
        share, level_mw = limits.default_share * full, max(limits.p_ul_max_mw, limits.p_dl_max_mw)
        p_ul_mw, p_dl_mw = (
            np.minimum(level_mw * sweep**4, most)
            for most in (limits.p_ul_max_mw, limits.p_dl_max_mw)
        )
    else:
        return None
    stream = (-1, *limits.streams.shape)
    parts = (p_ul_mw, stream), (p_dl_mw, (-1, 1, 1)), (share, stream), (1 - share, stream)
    powers = Powers(*(torch.tensor(values).reshape(shape) for values, shape in parts))
    performance = problem.model.performance(powers, problem.model.closed_form(powers))
    values = np.stack([METRICS[name](performance).numpy() for name in goals.names], axis=1)

    margins = (values * [o.sign for o in goals.objectives] - goals.reference([])).clip(0)
    x, y = margins[np.lexsort((-margins[:, 1], margins[:, 0]))].T
    return TrueFront(np.unique(values[::100], axis=0), float(x[0] * y[0] + np.trapezoid(y, x)))


_MOST_MOMENTS = 1_000_000  # APs x UEs x UEs, which a solver step's time grows with
_MOST_SAMPLES = 150_000  # the same with antennas, for a step through the Monte Carlo simulator
_MOST_CONE_LINKS = 600
_SAMPLED_EFFORT = 0.05
_GAP = 5e-3

_cache: WeakKeyDictionary[Problem, "SolverReference"] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class SolverReference:
    """The reference front and the certified bounds of one problem.

    Attributes:
        reference: The metrics along the best known front, or along the `exact` one.
        reference_note, certificate_note: Where they come from, or why there are none.
    """

    exact: TrueFront | None = None
    reference: list[dict[str, float]] = field(default_factory=list)
    reference_note: str = ""
    certificates: list[Certificate] = field(default_factory=list)
    certificate_note: str = ""


def solver_reference(problem: Problem) -> SolverReference:
    if problem.solver_obstacle:
        return SolverReference(reference_note=problem.solver_obstacle)
    if problem not in _cache:
        exact = true_front(problem)
        _cache[problem] = SolverReference(
            exact, *_reference(problem, exact), *_certificates(problem)
        )
    return _cache[problem]


def _reference(problem: Problem, exact: TrueFront | None) -> tuple[list[dict[str, float]], str]:
    model, goals, network = problem.model, problem.goals, problem.model.network
    moments = network.aps * network.ues**2
    if exact is not None:
        points = [dict(zip(goals.names, row, strict=True)) for row in exact.values.tolist()]
        return points, "On one link the true front is known exactly."
    if moments > _MOST_MOMENTS:
        return [], "This network is too large to solve while writing a report: use cf-ax solve."
    if model.exact:
        found = reference_front(model, goals, points=7, effort=QUICK_EFFORT)
        note = "The best known values come from a quick gradient search, and are not bounds."
    elif network.aps * network.ues * (network.ues + network.antennas) * network.antennas <= (
        _MOST_SAMPLES
    ):
        found = reference_front(model, goals, points=3, effort=_SAMPLED_EFFORT)
        note = (
            "The best known values come from a brief gradient search through the Monte Carlo "
            "simulator. The command cf-ax solve finds more."
        )
    else:
        simple = reference_front(replace(model, processing="mr"), goals, points=3, effort=0.1)
        found = [replace(each, evaluation=model.evaluate(each.allocation)) for each in simple]
        note = (
            "The best known values are of the powers that are best with MR processing, scored with "
            "this run's processing. The command cf-ax solve finds more."
        )
    results = [solution.evaluation.metrics for solution in found]
    if front := [results[position] for position in goals.front(results)]:
        return front, note
    return [], "A quick gradient search found no allocation that meets the constraints."


def _certificates(problem: Problem) -> tuple[list[Certificate], str]:
    limits, network = problem.model.limits, problem.model.network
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
