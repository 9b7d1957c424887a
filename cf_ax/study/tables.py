"""A study as data frames: its trials, its front, its schemes and its gains."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cf_ax.errors import InputError, warn
from cf_ax.scoring.estimates import comparable
from cf_ax.storage.records import Record
from cf_ax.storage.search import Search
from cf_ax.study import results
from cf_ax.study.comparison import Comparison, SchemeResult
from cf_ax.study.costs import Cost
from cf_ax.study.results import TrialEstimate

_MOST_PARAMETERS = 16
_RATIOS = "ours", "theirs", "ratio", "low", "high"
_DIFFERENCES = "difference", "difference_low", "difference_high"


def trials_table(search: Search) -> pd.DataFrame:
    """A row for each ended trial: trial, status, generator, the metrics, the parameters."""
    records, spread = search.ended, _has_errors(search)
    labels = pd.DataFrame(
        [(r.trial, r.status, r.generator) for r in records],
        columns=["trial", "status", "generator"],
    )
    seen = comparable(search) if search.has_partial_trials else {}
    stale = {record.trial for record in search.stale}
    extras = [
        _suffixed(search, r.evaluation.stderr if r.evaluation and spread else {}, "stderr")
        | _suffixed(search, r.noiseless, "noiseless")
        | _suffixed(search, seen[r.trial].metrics if r.trial in seen else {}, "estimate")
        | ({"field_rule": r.field_rule} if r.field_rule else {})
        | ({"reason": r.reason} if r.reason else {})
        | ({"older_code": r.trial in stale} if stale else {})
        for r in records
    ]
    return _table(search, labels, records, [r.metrics for r in records], extras)


def picks_table(search: Search, picks: Sequence[TrialEstimate]) -> pd.DataFrame:
    """The same for picks. Noise, or many drops, add `basis` and standard errors."""
    labels = pd.DataFrame(
        [(p.record.trial, p.record.generator) for p in picks], columns=["trial", "generator"]
    )
    spread = _has_errors(search)
    extras = [
        _suffixed(search, p.stderr, "stderr") | {"basis": p.basis} if spread else {} for p in picks
    ]
    return _table(search, labels, [p.record for p in picks], [p.metrics for p in picks], extras)


def schemes_table(comparison: Comparison) -> pd.DataFrame:
    """A row for each scheme and condition. One with no result has its `reason`."""
    problem, entries = comparison.problem, [comparison.ours, *comparison.rivals.values()]
    known = (name for e in entries for result in e.results for name in result.metrics)
    names = list(dict.fromkeys([*problem.goals.names, *known]))
    labels: list[dict[str, Any]] = []
    values, extras, costs = [], list[dict[str, Any]](), []
    for position, condition in enumerate(comparison.conditions):
        for entry in entries:
            labels.append({"scheme": entry.name, **condition.values})
            values.append(_with_intervals(comparison, entry, position, names))
            extras.append({"label": entry.typed_label, "knows": entry.knows or "not stated"})
            extras[-1] |= {"drops": "test" if comparison.test else "searched"}
            extras[-1] |= {"reason": entry.missing} if entry.missing else _about(entry, position)
            costs.append(entry.costs[position] if entry.costs else Cost())
    columns = _metric_columns(names, {name for row in (*labels, *extras) for name in row})
    parts = [pd.DataFrame(labels), pd.DataFrame(values, columns=columns, dtype=float)]
    return _joined([*parts, pd.DataFrame(extras), pd.DataFrame(costs)], first=[0, 1, 2, 3])


def _metric_columns(metrics: Sequence[str], taken: set[str]) -> list[str]:
    """Return the columns of each metric and of its bounds. A name that is taken gets a `_`."""
    found: dict[str, list[str]] = {}
    for metric in sorted(metrics, key=len):
        name = metric
        while not taken.isdisjoint(columns := [name, f"{name}_low", f"{name}_high"]):
            name += "_"
        if name != metric:
            warn(f"the table has a column {metric!r} already, so that metric is shown as {name!r}")
        found[metric], taken = columns, taken | set(columns)
    return [column for metric in metrics for column in found[metric]]


def gains_table(comparison: Comparison) -> pd.DataFrame:
    """A row for each condition, rival and objective: first any that is missing, then the best."""
    if not comparison.rivals:
        if comparison.problem.scenario.rivals == {} or not comparison.problem.cases.models:
            raise InputError("this run has no rivals, so it has no gains: see study.table()")
        raise InputError("this run has not scored the field's rules, so it has no gain over them")
    lacking, rows = [entry for entry in comparison.rivals.values() if entry.missing], []
    for position, condition in enumerate(comparison.conditions):
        for entry in (*lacking, *comparison.ranked(position)):
            for name in comparison.problem.goals.names:
                gain = None if entry.missing else comparison.gain(entry, name, position)
                found, differences = (
                    {column: getattr(gain, column, np.nan) for column in columns}
                    for columns in (_RATIOS, _DIFFERENCES)
                )
                drops = "test" if comparison.test else "searched"
                rows.append(
                    {"rule": entry.typed_label, "metric": name, "drops": drops, **found}
                    | {"scheme": entry.name, **condition.values}
                    | {"knows": entry.knows or "not stated"}
                    | ({"reason": entry.missing} if lacking else {})
                    | differences
                )
    return pd.DataFrame(rows)


def setting_text(point: Mapping[str, Any]) -> str:
    """Few enough values, as they are printed. Six digits define a scheme well within its noise."""
    shown = point if len(point) <= _MOST_PARAMETERS else {}
    return ", ".join(f"{k} = {f'{v:.6g}' if isinstance(v, float) else v}" for k, v in shown.items())


def _has_errors(search: Search) -> bool:
    return search.problem.cases.is_sample or results.is_noisy(search)


def _about(entry: SchemeResult, position: int) -> dict[str, Any]:
    return {"certified": entry.certified[position], "setting": setting_text(entry.points[position])}


def _with_intervals(
    comparison: Comparison, entry: SchemeResult, position: int, names: list[str]
) -> list[float]:
    row, known = [], {} if entry.missing else entry.on(position).metrics
    for name in names:
        bounds = comparison.interval(entry, name, position) if name in known else (np.nan, np.nan)
        row += [known.get(name, np.nan), *bounds]
    return row


def _suffixed(search: Search, values: dict[str, float], suffix: str) -> dict[str, Any]:
    return {
        f"{name}_{suffix}": values[name] for name in search.problem.goals.metrics if name in values
    }


def _table(
    search: Search,
    labels: pd.DataFrame,
    records: Sequence[Record],
    metrics: Sequence[dict[str, float]],
    extras: Sequence[dict[str, Any]],
) -> pd.DataFrame:
    problem, space = search.problem, search.space
    names = dict.fromkeys([*problem.goals.metrics, *(name for row in metrics for name in row)])
    points = [[record.parameters[name] for name in space.all_names] for record in records]
    own = problem.conditions[0].values if len(problem.conditions) == 1 else {}
    drops = [{"drops": record.drops or problem.cases.count(), **own} for record in records]
    parts = [
        labels,
        pd.DataFrame(metrics, columns=list(names), dtype=float),
        pd.DataFrame(points, columns=space.all_names),
        pd.DataFrame(extras),
        pd.DataFrame(drops, columns=["drops", *own] if problem.cases.models else []),
    ]
    return _joined(parts, first=[0, 2, 1, 3, 4])


def _joined(parts: list[pd.DataFrame], first: list[int]) -> pd.DataFrame:
    """Side by side. Where names clash, the part listed `first` keeps it, and others add _."""
    taken: set[str] = set()
    for at in first:
        renamed = {name: f"{name}_" for name in parts[at].columns if name in taken}
        parts[at] = parts[at].rename(columns=renamed) if renamed else parts[at]
        taken |= set(parts[at].columns)
    return pd.concat(parts, axis=1)
