"""Bringing what earlier releases saved up to the current format. Their files stay as they are."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import torch

from cf_ax.radio.metrics import METRICS, Directions
from cf_ax.scenario.spec import Scenario
from cf_ax.storage.records import Record

Tables = dict[str, Any]


def _from_1(tables: Tables) -> Tables:
    """Runs of format 1 began with Sobol trials, and saved an unset time limit as a day."""
    simulator = tables.get("simulator")
    if simulator and simulator.get("timeout_s") == 86400:
        tables = tables | {"simulator": simulator | {"timeout_s": None}}
    return tables | {"search": tables["search"] | {"start": "sobol"}}


_STEPS: dict[int, Callable[[Tables], Tables]] = {1: _from_1}
"""By format version, the change of a scenario to the next one."""

FORMAT_VERSION = max(_STEPS) + 1


def scenario_of(head: Mapping[str, Any]) -> Scenario:
    """The scenario in `scenario.json` or `experiment.json`."""
    tables = head["scenario"]
    for version in range(head["format_version"], FORMAT_VERSION):
        tables = _STEPS[version](tables)
    return Scenario(**tables)


def with_later_metrics(record: Record) -> Record:
    """A trial with the metrics that its SEs give, and that its release did not yet have."""
    result = record.evaluation
    if (
        result is None
        or result.se_ul is None
        or result.se_ul.ndim > 1
        or "ul_se" not in result.metrics
    ):
        return record
    se = Directions(torch.tensor(result.se_ul), torch.tensor(result.se_dl))
    later = {n: float(m(se)) for n, m in METRICS.items() if n not in result.metrics and not m.radio}
    exact = dict.fromkeys(later, 0.0) if result.stderr.get("total_se") == 0 else {}
    result = replace(result, metrics=result.metrics | later, stderr=result.stderr | exact)
    return replace(record, evaluation=result)
