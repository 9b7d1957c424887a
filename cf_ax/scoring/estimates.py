"""Trials that have had different numbers of drops, made comparable.

All trials take the drops in one order, so those with the first few share their luck. A trial that
went on to more drops shows how much those few flatter or wrong a point. That corrects the trials
that stopped there, and the spread of such corrections is their noise.
"""

from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from cf_ax.radio.evaluation import Evaluation
from cf_ax.scenario.problem import Problem
from cf_ax.storage.records import Record
from cf_ax.storage.search import Search

_DOUBT = 0.02
"""The relative spread of a correction, before any has been seen."""
_REACH = 0.25
"""How near, in the root mean square of the unit cube, a trial's correction counts most."""

_prefixes: WeakKeyDictionary[Evaluation, dict[int, np.ndarray]] = WeakKeyDictionary()


def comparable(search: Search) -> dict[int, Evaluation]:
    """By completed trial, its result as a model should take it: as if on the most drops."""
    problem, records = search.problem, search.completed
    seen = {r.trial: problem.as_searched(r.evaluation) for r in records if r.evaluation}
    drops = np.array([record.drops or problem.drop_count() for record in records])
    if len(set(drops)) < 2:
        return seen
    names = problem.goals.metrics
    values = np.array([[record.metrics[name] for name in names] for record in records])
    variances = np.zeros_like(values)
    points = np.array([problem.space.to_unit(record.parameters) for record in records])
    for few, more in pairwise(np.unique(drops)):
        donors, takers = np.flatnonzero(drops >= more), drops <= few
        before, after = (
            np.array([_prefix(problem, records[d], n) for d in donors]) for n in (few, more)
        )
        by_ratio = (before > 0).all(axis=0) & (after > 0).all(axis=0) & (values >= 0).all(axis=0)
        steps = np.where(by_ratio, after / np.where(by_ratio, before, 1) - 1, after - before)
        steps = np.nan_to_num(steps)
        apart = np.square(points[takers, None] - points[donors]).mean(axis=-1)
        weights = np.exp(-apart / (2 * _REACH**2)) + 1e-3
        shift = weights @ steps / weights.sum(axis=1, keepdims=True)
        doubt = _DOUBT * np.where(by_ratio, 1, np.abs(values).mean(axis=0))
        spread = (doubt**2 + len(donors) * steps.var(axis=0)) / len(donors)
        scale = np.where(by_ratio, values[takers], 1)
        values[takers] += scale * shift
        variances[takers] += scale**2 * spread
    for at in np.flatnonzero(drops < drops.max()):
        old = seen[records[at].trial]
        errors = (
            {} if problem.noisy else dict(zip(names, (variances[at] ** 0.5).tolist(), strict=True))
        )
        metrics = old.metrics | dict(zip(names, values[at].tolist(), strict=True))
        seen[records[at].trial] = Evaluation(metrics, old.stderr | errors)
    return seen


def _prefix(problem: Problem, record: Record, drops: int) -> np.ndarray:
    """The goals' metrics on a trial's first drops; NaN where it has none for each drop."""
    result = record.evaluation
    assert result is not None
    known = _prefixes.setdefault(result, {})
    if drops not in known:
        picks, definitions = np.arange(drops)[None], problem.definitions
        known[drops] = np.array(
            [
                result.resampled(name, picks, definitions)[0]
                if result.knows(name, definitions)
                else np.nan
                for name in problem.goals.metrics
            ]
        )
    return known[drops]
