"""What pages, figures and tables all read off a comparison, so that they agree."""

import math
from collections.abc import Iterable

from cf_ax.report import wording
from cf_ax.scenario.code_tables import MOTION_METRICS
from cf_ax.scenario.spec import parse_constraint
from cf_ax.schemes.base import GAINS, REPORTS, STATISTICS
from cf_ax.scoring.intervals import LEAST_DROPS, Z_95
from cf_ax.study.comparison import Comparison, SchemeResult

_SUMS = "ul_se", "dl_se"
_EACH_WAY = {
    "p5_ue_se": ("p5_ue_ul_se", "p5_ue_dl_se"),
    "min_ue_se": ("min_ue_ul_se", "min_ue_dl_se"),
}
_LETTERS = {"G": GAINS, "R": REPORTS, "S": STATISTICS}
_COSTS = "consumed_power_w", "awake_aps"


def entries(comparison: Comparison) -> list[SchemeResult]:
    """The schemes that have a result, ours first."""
    return [comparison.ours, *comparison.scored]


def metrics(comparison: Comparison, asked: bool = False) -> list[str]:
    """Those that the user has `asked` for, then the field's usual two, and any costs."""
    problem, scenario = comparison.problem, comparison.problem.scenario
    bounded = [parse_constraint(text).metric for text in scenario.search.constraints]
    own = [*scenario.metrics, *problem.simulator.spec.metrics]
    more = [*problem.cases.usual_metrics, *(_COSTS if scenario.access else ()), *MOTION_METRICS]
    return _known(comparison, [*problem.goals.names, *bounded, *own, *(() if asked else more)])


def directions(comparison: Comparison) -> list[str]:
    """The first objective's like in the uplink and in the downlink, if both carry anything."""
    pair = _known(comparison, _EACH_WAY.get(comparison.problem.goals.names[0], _SUMS))
    used = all(comparison.ours.on().metrics.get(name) != 0 for name in _SUMS)
    return pair if used and len(pair) == 2 else []


def _known(comparison: Comparison, names: Iterable[str]) -> list[str]:
    return [name for name in dict.fromkeys(names) if name in comparison.ours.on().metrics]


def estimate(
    comparison: Comparison, entry: SchemeResult, metric: str, position: int | None = None
) -> tuple[float, float, float]:
    """A value and its 95% interval: over the drops, or on one network that of the noise."""
    result = entry.on(position)
    if metric not in result.metrics:
        return math.nan, math.nan, math.nan
    value = result.metrics[metric]
    if comparison.is_over_drops:
        return value, *comparison.interval(entry, metric, position)
    half = Z_95 * (result.stderr.get(metric) or math.nan)
    return value, value - half, value + half


def gain(
    comparison: Comparison, other: SchemeResult, metric: str, position: int | None = None
) -> str:
    """Ours over another's, with the paired interval if there is one."""
    found = comparison.gain(other, metric, position)
    bounds = wording.interval(found).replace(" to ", ",\N{NO-BREAK SPACE}")
    return f"{wording.gain(found)} [{bounds}]" if bounds else wording.gain(found)


def knows(entry: SchemeResult) -> str:
    return entry.knows or "not stated"


def tagged(label: str, known: str | None, certified: bool) -> str:
    """With what the scheme must know, and whether it is certified, where space is short."""
    tag = "".join(letter for letter, words in _LETTERS.items() if words in (known or ""))
    if certified:
        tag += "*"
    return f"{label}\N{NO-BREAK SPACE}[{tag}]" if tag else label


def key(known: Iterable[str | None], certified: bool) -> str:
    """What the tags of these schemes mean."""
    used = " ".join(filter(None, known))
    letters = ", ".join(f"{letter} {words}" for letter, words in _LETTERS.items() if words in used)
    notes = [f"Knows: {letters}."] if letters else []
    return " ".join([*notes, "* Certified."] if certified else notes)


def is_certified(entry: SchemeResult, position: int | None = None) -> bool:
    flags = entry.certified if position is None else entry.certified[position : position + 1]
    return bool(flags) and all(flags)


def about_intervals(comparison: Comparison) -> str:
    """What the brackets hold, or why there are none."""
    ours = comparison.ours.on()
    if ours.drops >= LEAST_DROPS:
        return "Brackets hold 95% intervals."
    if comparison.is_over_drops:
        return f"An interval needs {LEAST_DROPS} drops or more."
    noisy = any(any(entry.on().stderr.values()) for entry in entries(comparison))
    return "Brackets hold 95% intervals of the simulator's noise." if noisy else ""
