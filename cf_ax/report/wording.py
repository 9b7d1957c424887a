"""Metrics, numbers and users' text as a reader sees them."""

import math
import re
from collections.abc import Iterable, Mapping

from cf_ax.radio.metrics import METRICS
from cf_ax.scenario.problem import Problem

Z_95 = 1.96
NO_VALUE = "n/a"
STAR = "\N{NO-BREAK SPACE}★"
SAME = 5e-4  # a smaller relative difference counts as none

_FOLDERS = re.compile(
    r"""(?<![\w.)\]/<…])(?:(?:file://)?/|[A-Za-z]:[\\/]|\\\\)(?:[^\s/\\'"<>]+[/\\]+)+"""
)


def label(metric: str) -> str:
    return METRICS[metric].label if metric in METRICS else metric


def phrase(metric: str) -> str:
    """The label for the middle of a sentence."""
    text = label(metric)
    return text[0].lower() + text[1:] if metric in METRICS and metric != "jain" else text


def unit(metric: str) -> str:
    return METRICS[metric].unit if metric in METRICS else ""


def titled(metric: str) -> str:
    """The label with its unit, for an axis or a column."""
    return f"{label(metric)} ({unit(metric)})" if unit(metric) else label(metric)


def number(value: float, digits: int = 3) -> str:
    """At least `digits` significant digits, with an exponent only for extreme values."""
    if not math.isfinite(value):
        return NO_VALUE
    if value == 0 or not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits}g}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def quantity(metric: str, value: float) -> str:
    return f"{number(value)} {unit(metric)}".strip()


def measured(metric: str, values: Mapping[str, float], stderr: Mapping[str, float]) -> str:
    """A value with its 95% interval, if it has one."""
    text, error = number(values.get(metric, math.nan), 4), stderr.get(metric)
    return f"{text} ± {number(Z_95 * error, 2)}" if error else text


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


def interval(low: float, high: float) -> str:
    """The bounds of a ratio, as changes; empty if they are not known, or the same."""
    return f"{change(low, 1)} to {change(high, 1)}" if high - low > SAME else ""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def setting(value: object) -> str:
    """A parameter's value."""
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def drops(problem: Problem, test: bool) -> str:
    count = problem.drop_count(test)
    if test:
        return counted(count, "test drop")
    return f"the {f'{count:,} drops' if count > 1 else 'one drop'} that it was tuned on"


def without_paths(text: str, folders: Iterable[str] = ()) -> str:
    """Absolute paths cut to their last part, since a page travels. `folders` may hold spaces."""
    for folder in folders:
        text = text.replace(folder, "…") if len(folder) > 3 else text
    return _FOLDERS.sub("…/", text)
