"""Bringing points and earlier results into a run: one at a time, from a table, or from a run."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from cf_ax.errors import InputError, warn
from cf_ax.execution.code import Code
from cf_ax.execution.task_runner import Outcome
from cf_ax.files.frames import read_points
from cf_ax.scenario.context import PowerPlan
from cf_ax.scenario.identity import ResultKey, differences
from cf_ax.scenario.problem import Problem, policy_class
from cf_ax.scenario.start import ADDED
from cf_ax.scenario.training import trainer_of
from cf_ax.scoring.training import trained
from cf_ax.scoring.trials import end_trial
from cf_ax.storage.records import Record
from cf_ax.storage.search import Search
from cf_ax.storage.weights import WeightStore
from cf_ax.study import results
from cf_ax.study.code_changes import listed

_OUR_COLUMNS = r"trial|seed|drops|older_code|.*_noiseless"
_NOT_SET = -1
"""The number and the seed of a point that is not yet a trial."""


def point_of(problem: Problem, code: Code, parameters: Any, answer: Any = None) -> Record:
    """Check a user's point, and the `answer` that a simulator gave for it, if any."""
    if not isinstance(parameters, Mapping | pd.Series):
        raise InputError(
            f"parameters must be a dictionary by name, not a {type(parameters).__name__}"
        )
    point = Record(_NOT_SET, ADDED, problem.space.checked(dict(parameters)), _NOT_SET)
    if answer is None:
        return point
    context = problem.context(code, point.parameters, problem.scenario.search.seed)
    plan = PowerPlan()
    trainer = trainer_of(problem)
    if (
        problem.scheme.replayable
        and problem.cases.is_one_allocation
        and not (trainer and trainer.learns)
    ):
        context = replace(context, weights=trained(WeightStore(), problem, point.parameters, code))
        plan = problem.scheme.plan(context, problem.model)
    result = problem.simulator.read(answer, context, plan)
    if missing := [name for name in problem.goals.metrics if name not in result.metrics]:
        raise InputError(f"the result has no {', '.join(missing)}")
    return replace(point, evaluation=result)


def add(search: Search, point: Record) -> int:
    """Return the number of a new trial, which is ended if its result is known, and else queued."""
    trial = max(search.records | search.pending, default=-1) + 1
    seed = search.problem.trial_seed(trial) if point.seed == _NOT_SET else point.seed
    record = replace(point, trial=trial, seed=seed)
    if point.evaluation is None:
        search.start(replace(record, queued=True))
    else:
        end_trial(search, record, Outcome(point.evaluation))
    return trial


def from_table(problem: Problem, code: Code, table: pd.DataFrame | Path) -> list[Record]:
    """A row needs each free parameter. One with no value for any goal is a point to try."""
    name = "the table" if isinstance(table, pd.DataFrame) else str(table)
    rows = read_points(table, problem.space, problem.goals, problem.noisy)
    return _usable(
        name, rows, lambda row: point_of(problem, code, row[0], _result(problem, row[1]))
    )


def _result(problem: Problem, row: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """Drop the columns of our own tables. A row from only some of the drops is no result."""
    own = problem.simulator.spec.metrics
    ours = {name for name in row or () if re.fullmatch(_OUR_COLUMNS, name) and name not in own}
    ours |= {f"{name}_estimate" for name in problem.goals.metrics} - {*own, *problem.goals.metrics}
    drops = row["drops"] if row and "drops" in ours and problem.cases.models else None
    if row is None or (isinstance(drops, int | float) and drops < problem.cases.count()):
        return None
    return {name: value for name, value in row.items() if name not in ours}


def from_run(problem: Problem, code: Code, source: Search) -> list[Record]:
    """Copy its results if their keys match ours. Otherwise take its front, to be tried again."""
    name, theirs = f"the run {source.folder.name}", source.problem
    if len({(policy_class(p.scenario), p.scenario.search.vary) for p in (problem, theirs)}) > 1:
        raise InputError(f"{name} searched another space, whose knobs mean something else")

    def free(record: Record) -> dict[str, Any]:
        """A value that only the other run fixed does not come along."""
        searched = {*theirs.space.names, *problem.space.names}
        return {k: v for k, v in record.parameters.items() if k in searched}

    def copied(record: Record) -> Record:
        result, shared = record.evaluation, problem.cases.shared_seed(problem.scenario.search.seed)
        assert result is not None
        lacking = set(problem.goals.metrics) - result.metrics.keys()
        point = point_of(problem, code, free(record), result if lacking else None)
        point = replace(point, seed=record.seed if shared is None else shared)
        plan: dict[str, Any] = {"allocation": record.allocation, "decision": record.decision}
        return replace(point, evaluation=point.evaluation or result, **plan)

    reasons = [f"has another {what}" for what in differences(problem, theirs)]
    for record in source.completed[:1]:
        ours = ResultKey(problem, problem.space.fixed | free(record), record.seed)
        changed = ours.differing_parameters(ResultKey(theirs, record.parameters, record.seed))
        reasons += [f"has another value of {key}" for key in changed]
    then, now = source.store.notes.code, code.fingerprints()
    unchecked = []
    for slot in (slot for slot in problem.versioned_code if slot in now or slot in then):
        if slot not in then:
            reasons.append(f"has no fingerprint of its {slot}'s code")
        elif (
            slot not in now or source.stale or (found := now[slot].since(then[slot].parts)).changed
        ):
            reasons.append(f"has results of other code for its {slot}")
        elif not found.comparable:
            reasons.append(f"has a fingerprint of its {slot} that cannot be compared with this one")
        elif found.unchecked:
            unchecked.append(f"for the {slot}, {listed(found.unchecked)} could not be checked")
    if not reasons:
        if unchecked:
            warn(f"the results of {name} are copied, although {'; '.join(unchecked)}")
        return _usable(name, [record for record in source.completed if not record.drops], copied)
    warn(f"{name} {reasons[0]}, so its best points are simulated again")
    return _usable(name, results.front(source), lambda p: point_of(problem, code, free(p.record)))


def _usable(name: str, rows: Sequence[Any], point: Callable[[Any], Record]) -> list[Record]:
    points, refusals = [], []
    for number, row in enumerate(rows, 1):
        try:
            points.append(point(row))
        except InputError as error:
            refusals.append(f"in number {number}, {error}")
    if not points:
        raise InputError(f"{name} has no point to start from: {(refusals or ['it is empty'])[0]}")
    if refusals:
        warn(f"{len(refusals)} of the {len(rows)} points of {name} are left out: {refusals[0]}")
    return points
