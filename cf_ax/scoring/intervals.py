"""95% intervals of a metric and of a gain, with the drop as the unit.

The drops are resampled, in pairs for a gain, to find a standard error. Student's t then makes the
interval, since the resamples' own percentiles are too narrow on few drops.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import stdtrit

from cf_ax.radio.evaluation import Definitions, Evaluation, bootstrap, is_positive
from cf_ax.radio.metrics import METRICS

LEAST_DROPS = 5
"""With fewer, no interval is given."""
RESAMPLES = 500
SAME = 5e-4
"""A smaller relative difference counts as none."""
Z_95 = 1.96
"""The standard errors that a 95% interval spans, for a simulator's noise on one drop."""

_samples: WeakKeyDictionary[Evaluation, dict[str, np.ndarray]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Gain:
    """One metric of ours and of a rival.

    Attributes:
        ratio: NaN where it would mean nothing: if the rival's value is not positive, if any value
            is negative, or if a zero in one condition rules a geometric mean.
        low, high: The 95% interval of `ratio`; NaN where there is none.
        difference: Ours less theirs, with its own interval.
        as_ratio: Whether to print the ratio. A share of the UEs, or a zero, gets the difference.
    """

    ours: float
    theirs: float
    ratio: float
    low: float
    high: float
    difference: float
    difference_low: float
    difference_high: float
    as_ratio: bool

    @property
    def is_sure(self) -> bool:
        """Whether the printed interval leaves out that both schemes are level."""
        if self.as_ratio and np.isfinite(self.low):
            return self.low > 1 or self.high < 1
        return self.difference_low > 0 or self.difference_high < 0


def interval(
    result: Evaluation, metric: str, definitions: Definitions = METRICS
) -> tuple[float, float]:
    """NaN where there is none. One that would cross zero stops there, if no drop's value does."""
    if result.drops < LEAST_DROPS or not result.knows(metric, definitions):
        return np.nan, np.nan
    samples, value = _resampled(result, metric, definitions), result.metrics[metric]
    half = _half_width(samples, result.drops, 1.0 if _is_percentile(metric, definitions) else 0.5)
    most = definitions[metric].most if metric in definitions else np.inf
    return max(value - half, 0.0 if samples.min() >= 0 else -np.inf), min(value + half, most)


def gain(
    ours: Evaluation,
    theirs: Evaluation,
    metric: str,
    definitions: Definitions = METRICS,
    signed: bool = False,
) -> Gain:
    """Compare two results on the same drops. A `signed` metric is negative in another result."""
    value, base = (each.metrics.get(metric, np.nan) for each in (ours, theirs))
    parts = (part for each in (ours, theirs) for part in each.conditions or [each])
    has_zero = any(part.metrics.get(metric) == 0 for part in parts)
    floored = has_zero and bool(ours.conditions) and is_positive(metric, definitions)
    signed = signed or is_signed([ours, theirs], metric)
    ratio = value / base if base > 0 and not (signed or floored) else np.nan
    low = high = spread = np.nan
    known = ours.knows(metric, definitions) and theirs.knows(metric, definitions)
    if known and ours.drops == theirs.drops >= LEAST_DROPS:
        above, below = (_resampled(each, metric, definitions) for each in (ours, theirs))
        widening = 0.0 if _is_percentile(metric, definitions) else 0.5
        spread = _half_width(above - below, ours.drops, widening)
        if below.min() > 0 and above.min() > 0:
            factor = np.exp(_half_width(np.log(above / below), ours.drops, widening))
            low, high = ratio / factor, ratio * factor
        elif below.min() > 0:
            half = _half_width(above / below, ours.drops, widening)
            low, high = ratio - half, ratio + half
    is_share = metric in definitions and definitions[metric].most == 1 and metric not in METRICS
    step = float(value - base)
    ratios = float(ratio), float(low), float(high)
    return Gain(
        value, base, *ratios, step, step - spread, step + spread, ratio > 0 and not is_share
    )


def is_signed(results: Iterable[Evaluation], metric: str) -> bool:
    """Return whether a metric is negative in any condition or on any drop of these results."""
    parts = (part for each in results for part in each.conditions or [each])
    return any(np.min(part.by_drop.get(metric, part.metrics.get(metric, 0))) < 0 for part in parts)


def _half_width(samples: np.ndarray, drops: int, widening: float) -> float:
    """Resamples of n drops spread too little, by `(n / (n - 1))^widening`.

    For a mean, 0.5 is exact. A percentile's resamples cannot pass its extreme UEs, and need 1. They
    also jump from UE to UE, which adds as much to the spread of a ratio of two, so that needs 0.
    `benchmarks/intervals.py` checks all three.
    """
    spread = samples.std(ddof=1) * (drops / (drops - 1)) ** widening
    return float(stdtrit(drops - 1, 0.975) * spread)


def _is_percentile(metric: str, definitions: Definitions) -> bool:
    return metric in definitions and definitions[metric].quantile is not None


def _resampled(result: Evaluation, metric: str, definitions: Definitions) -> np.ndarray:
    known = _samples.setdefault(result, {})
    if metric not in known:
        known[metric] = result.resampled(metric, bootstrap(result.drops, RESAMPLES), definitions)
    return known[metric]
