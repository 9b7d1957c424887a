"""Metrics, numbers and users' text as a reader sees them."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from cf_ax.radio.evaluation import Definitions, is_positive
from cf_ax.radio.metrics import METRICS
from cf_ax.scenario.code_tables import MOTION_METRICS
from cf_ax.scoring.intervals import SAME, Gain
from cf_ax.study.comparison import Comparison

NO_VALUE = "n/a"
STAR = "\N{NO-BREAK SPACE}★"

_FOLDERS = re.compile(
    r"""(?<![\w.)\]/<…])(?:(?:file://)?/|[A-Za-z]:[\\/]|\\\\)(?:[^\s/\\'"<>]+[/\\]+)+"""
)
_KEYS = {
    "network.ues": ("Number of UEs", "{} UEs"),
    "network.aps": ("Number of APs", "{} APs"),
    "network.antennas": ("Antennas per AP", "{} antennas"),
    "network.tau_p": ("Number of pilots", "{} pilots"),
    "network.deployment": ("Deployment", "{} deployment"),
    "radio.processing": ("Processing", "{} processing"),
    "motion.speed_mps": ("Speed of the UEs (m/s)", "{} m/s"),
}
"""For a swept key, the title of its axis and the words for one value. Others show as typed."""


@dataclass(frozen=True, eq=False)
class Words:
    """The metrics' names. One with no definition, as a simulator's own, keeps its key."""

    definitions: Definitions

    def label(self, metric: str) -> str:
        known = self.definitions.get(metric) or MOTION_METRICS.get(metric)
        return known.label if known else metric

    def phrase(self, metric: str) -> str:
        """The label for the middle of a sentence."""
        text = self.label(metric)
        common = text != metric and re.match(r"[A-Z][a-z]+\b(?!')", text)
        return text[0].lower() + text[1:] if common else text

    def unit(self, metric: str) -> str:
        return self.definitions[metric].unit if metric in self.definitions else ""

    def titled(self, metric: str) -> str:
        """The label with its unit, for an axis or a column."""
        return (
            f"{self.label(metric)} ({unit})" if (unit := self.unit(metric)) else self.label(metric)
        )

    def quantity(self, metric: str, value: float) -> str:
        return f"{number(value)} {self.unit(metric)}".strip()


BUILT_IN = Words(METRICS)


def key_title(key: str) -> str:
    return _KEYS[key][0] if key in _KEYS else key


def condition(values: Mapping[str, object]) -> str:
    """Such as "40 UEs, mr processing"."""
    forms = {key: _KEYS[key][1] if key in _KEYS else f"{key} = {{}}" for key in values}
    return without_paths(", ".join(forms[key].format(setting(v)) for key, v in values.items()))


def listed(items: Iterable[object], last: str = "and") -> str:
    *rest, final = map(str, items)
    return f"{', '.join(rest)} {last} {final}" if rest else final


def either(values: Iterable[object]) -> str:
    """Return the distinct values, such as "20, 40 or 60"."""
    return listed(dict.fromkeys(map(setting, values)), "or")


def number(value: float, digits: int = 3) -> str:
    """A whole number, or at least `digits` significant digits. Only extremes get an exponent."""
    if not math.isfinite(value):
        return NO_VALUE
    if value == 0 or not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits}g}"
    if value == round(value):
        return f"{value:,.0f}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def measured(value: float, low: float, high: float) -> str:
    """A value with its interval, if it has one, to as many places as tell the bounds apart."""
    if not (width := high - low) > 1e-9 * abs(value):
        return number(value, 4)
    texts = [number(each) for each in (value, low, high)]
    if 1e-4 <= (size := max(abs(value), width)) < 1e9:
        places = max(0, 2 - math.floor(math.log10(size)), -math.floor(math.log10(width / 3)))
        texts = [f"{each:,.{places}f}" for each in (value, low, high)]
    return "{} [{},\N{NO-BREAK SPACE}{}]".format(*texts)


def percent(fraction: float) -> str:
    """Never rounds a shortfall up to 100%."""
    if not math.isfinite(fraction):
        return NO_VALUE
    if 0 < fraction < 1e-3:
        return "<0.1%"
    if 0.99 < fraction < 1 - 1e-9:
        return f"{math.floor(1000 * fraction) / 10}%"
    return f"{fraction:.{1 if 0 < fraction < 0.1 else 0}%}"


def change(value: float, base: float) -> str:
    """How a value compares with a baseline: a signed percentage, or a factor when it is large."""
    if math.isclose(value, base, rel_tol=SAME):
        return "±0%"
    if not base > 0 or not math.isfinite(ratio := value / base):
        return NO_VALUE
    if ratio >= 3:
        return f"{number(ratio, 2)}\N{MULTIPLICATION SIGN}"
    digits = 0 if 0.1 <= abs(ratio - 1) <= 0.99 or ratio > 1.1 else 1
    return f"{ratio - 1:+.{digits}%}".replace("-", "\N{MINUS SIGN}")


def difference(value: float) -> str:
    if not math.isfinite(value):
        return NO_VALUE
    return re.sub("^-", "\N{MINUS SIGN}", f"{value:+.3g}") if value else "±0"


def gain(found: Gain) -> str:
    """Return ours against a rival's as a change, or as a difference where that means more."""
    return change(found.ours, found.theirs) if found.as_ratio else difference(found.difference)


def interval(found: Gain) -> str:
    """Return the bounds of a `gain`. It is empty if they are not known, or are the same."""
    if found.as_ratio:
        low, high = found.low, found.high
        return f"{change(low, 1)} to {change(high, 1)}" if high - low > SAME else ""
    low, high = found.difference_low, found.difference_high
    return f"{difference(low)} to {difference(high)}" if high > low else ""


def mean_of(metrics: Iterable[str], definitions: Definitions) -> str:
    """Return the name of the mean that is taken of these metrics over conditions."""
    geometric = {name: is_positive(name, definitions) for name in metrics}
    if len(set(geometric.values())) == 2:
        return f"mean (geometric for {listed(name for name in geometric if geometric[name])})"
    return "geometric mean" if all(geometric.values()) else "mean"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def setting(value: object) -> str:
    """A parameter's value. Six digits define a scheme well within its noise."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def drops(comparison: Comparison) -> str:
    """Say which drops a comparison's values are from. It is empty for a single case."""
    cases = comparison.problem.cases
    count = cases.count(comparison.test)
    if not cases.is_sample:
        return ""
    if comparison.test:
        return counted(count, f"test {cases.noun}")
    which = counted(count, cases.noun) if count > 1 else f"one {cases.noun}"
    return f"the {which} that it was tuned on"


def where(comparison: Comparison) -> str:
    """Say the same as the end of a sentence, with the conditions."""
    text, count = drops(comparison), len(comparison.conditions)
    if count > 1:
        text += f" in each of {count} conditions"
    return text and f", on {text}"


def without_paths(text: str, folders: Iterable[str] = ()) -> str:
    """Absolute paths cut to their last part, since a page travels. `folders` may hold spaces."""
    for folder in folders:
        text = text.replace(folder, "…") if len(folder) > 3 else text
    return _FOLDERS.sub("…/", text)
