"""Bringing points and earlier results into a run: one at a time, from a table, or from a run."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from cf_ax.deployments.drops import Drop
from cf_ax.errors import CfAxWarning, InputError
from cf_ax.execution.answers import evaluation_of
from cf_ax.execution.evaluator import Evaluator
from cf_ax.execution.tasks import Contender
from cf_ax.files.frames import read_points
from cf_ax.radio.evaluation import Evaluation
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.start import ADDED
from cf_ax.schemes.knobs import Value
from cf_ax.scoring.trials import trial_seed
from cf_ax.storage.records import Record
from cf_ax.storage.run import Run
from cf_ax.study import results


@dataclass(frozen=True, eq=False)
class Point:
    """Checked parameters, with their result if it is known."""

    parameters: dict[str, Value]
    evaluation: Evaluation | None = None


def point_of(problem: Problem, parameters: Mapping[str, Any], answer: Any = None) -> Point:
    """`answer` is what a simulator returns."""
    if not isinstance(parameters, Mapping | pd.Series):
        raise InputError(f"parameters are a dictionary by name, not a {type(parameters).__name__}")
    checked = problem.space.checked(dict(parameters))
    if answer is None:
        return Point(checked)
    model = allocation = None
    if problem.replayable and len(problem.drop_list()) == 1:
        evaluator = Evaluator(problem)
        model = evaluator.with_keys(problem.model, checked, Drop())
        allocation = evaluator.allocate(model, Contender(checked), problem.scenario.search.seed)
    return Point(checked, evaluation_of(problem, answer, model, allocation))


def add(run: Run, point: Point) -> int:
    """The number of the new trial: ended if its result is known, and else queued."""
    trial = max(run.records | run.pending, default=-1) + 1
    record = Record(trial, ADDED, point.parameters, trial_seed(run.problem, trial))
    if point.evaluation is None:
        run.start(replace(record, queued=True))
    else:
        run.end(replace(record, evaluation=point.evaluation))
    return trial


def from_table(problem: Problem, table: pd.DataFrame | Path) -> list[Point]:
    """A row needs each free parameter. One with no value for any goal is a point to try."""
    name = "the table" if isinstance(table, pd.DataFrame) else str(table)
    return _usable(problem, name, read_points(table, problem.space, problem.goals, problem.noisy))


def from_run(problem: Problem, source: Run) -> list[Point]:
    """Its results, if they are of the same problem. Else its front, to be tried again."""
    name = f"the run {source.folder.name}"
    spaces = {(p.scenario.search.policy, p.scenario.search.vary) for p in (problem, source.problem)}
    if len(spaces) > 1:
        raise InputError(f"{name} searched another space, whose knobs mean something else")
    if differences := problem.differences(source.problem):
        _warn(f"{name} has another {differences[0]}, so its best points are simulated again")
        return _usable(problem, name, [(p.record.parameters, None) for p in results.front(source)])
    rows = [(record.parameters, record.evaluation) for record in source.completed]
    return _usable(problem, name, rows)


def _usable(problem: Problem, name: str, rows: list[tuple[Any, Any]]) -> list[Point]:
    points, refusals = [], []
    for number, (parameters, answer) in enumerate(rows, 1):
        try:
            if (
                isinstance(answer, Evaluation)
                and set(problem.goals.metrics) <= answer.metrics.keys()
            ):
                points.append(replace(point_of(problem, parameters), evaluation=answer))
            else:
                points.append(point_of(problem, parameters, answer))
        except InputError as error:
            refusals.append(f"in number {number}, {error}")
    if not points:
        raise InputError(f"{name} has no point to start from: {(refusals or ['it is empty'])[0]}")
    if refusals:
        _warn(f"{len(refusals)} of the {len(rows)} points of {name} are left out: {refusals[0]}")
    return points


def _warn(message: str) -> None:
    warnings.warn(message, CfAxWarning, stacklevel=4)
