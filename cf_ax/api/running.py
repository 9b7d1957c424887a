"""Going on with a run: through the loop, or by asking for a point and telling its result."""

import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cf_ax.deployments.access import decision_of
from cf_ax.errors import InputError, RunError
from cf_ax.execution.code import Code, Permission
from cf_ax.execution.executors import executor_of, require_runnable
from cf_ax.execution.task_runner import Outcome, TaskRunner
from cf_ax.files.frames import read_result
from cf_ax.importing import paused_collector
from cf_ax.radio.allocation import Allocation
from cf_ax.radio.network import Network
from cf_ax.scenario.context import PowerPlan
from cf_ax.scenario.knowledge import true_knowledge
from cf_ax.scenario.start import FIXED
from cf_ax.scoring.scorer import Scorer
from cf_ax.scoring.training import Bar, trained
from cf_ax.scoring.trials import end_trial, trial_context, trial_plan
from cf_ax.storage import snapshot
from cf_ax.storage.locking import searching
from cf_ax.storage.records import Record
from cf_ax.storage.run import Run
from cf_ax.storage.search import Search
from cf_ax.study import assessment, code_changes, racing
from cf_ax.study.progress import progress_bar
from cf_ax.study.saved_emulator import start_fitting_gains

if TYPE_CHECKING:
    from cf_ax.ax_bridge.mirror import Mirror


def bar(shown: bool) -> Bar:
    return partial(progress_bar, shown=shown)


def new_totals(run: Run, trials: int | None, budget: int | None) -> dict[str, int]:
    """The `[search]` key that says how far to go, checked against what is spent."""
    ours, keys = run.ours, run.scenario.search
    if trials is not None and budget is not None:
        raise InputError("give trials or budget, not both")
    if trials is None and (budget is not None or keys.budget is not None):
        name, total = "budget", keys.budget if budget is None else budget
        done = 0 if total == keys.budget else max(search.calls for search in ours)
        if type(total) is int and total >= done and keys.budget is not None:
            total = max(total, *map(_cost_with_queued, ours))
    else:
        name, done = "trials", max(len(search.records) for search in ours)
        total = (
            max(keys.trials, *(len(s.records | s.pending) for s in ours))
            if trials is None
            else trials
        )
    total = getattr(run.scenario.replace(search={name: total}).search, name)
    if total < done:
        unit = "scored drops" if name == "budget" else name
        raise InputError(f"the run has {done} {unit}, so its new total cannot be {total}")
    return {name: total}


def _cost_with_queued(search: Search) -> int:
    """Return the budget that the points in the queue need, as each gets every drop."""
    queued = sum(record.queued for record in search.pending.values())
    return search.calls + queued * search.problem.schedule.trial_cost if queued else 0


def go_on(
    run: Run,
    permission: Permission,
    mirror_of: "Callable[[Search], Mirror]",
    changes: Mapping[str, Any],
    edited: str | None,
    progress: bool,
    workers: int | None,
    scheduler: Any,
) -> None:
    """Inside `Run.writing`. The `changes` to the scenario are saved only if the work can start."""
    from cf_ax.study.loop import advance

    with run.changing_scenario(**changes):
        run.design.require_searchable()
        run.design.require_an_end()
        runner = TaskRunner(run.design, permission.code(run.scenario))
        code_changes.notice(run, runner.code, edited)
        stale = [s for s in run.searches.values() if edited == "rescore" and s.stale]
        searching_on = stale or any(map(racing.is_open, run.ours))
        due = [s for s in run.searches.values() if s in stale or assessment.is_open(run, s)]
        if searching_on:  # every rival that has no result yet will get one
            due += [s for s in run.searches.values() if not (run.main.completed or s in due)]
        slots = list(dict.fromkeys(slot for search in due for slot in search.problem.code))
        # A run that was told its results by hand has no code to be tested with.
        testing = bool(searching_on) or all(map(runner.code.knows, run.main.problem.code))
        if due and testing:
            require_runnable(runner, slots, workers, scheduler)
        else:
            workers, scheduler = 1, None
    then, now = run.versions.get("cf-ax"), snapshot.versions()["cf-ax"]
    if searching_on and run.main.records and then != now:
        print(
            f"This run began under cf-ax {then}. Its results stay, and its new trials come from "
            f"the search of cf-ax {now}.",
            file=sys.stderr,
        )
    if searching_on:
        start_fitting_gains(run)
    if testing and scheduler is None:
        run.change_scenario(**true_knowledge(run.design, runner.code, slots))
    try:
        with (
            searching(run.folder),
            code_changes.watching(run, runner.code),
            executor_of(runner, workers, scheduler) as executor,
        ):
            advance(
                run,
                Scorer(executor, bar(progress)),
                mirror_of,
                progress,
                testing,
                edited == "rescore",
            )
    except KeyboardInterrupt:
        saved = f"{len(run.main.records)} trials are saved"
        print(f"Interrupted: {saved}. Resume {run.folder} to go on.", file=sys.stderr)
        raise
    for search in run.ours:
        if (reason := run.notes.stopped.get(search.name)) is not None:
            schedule = search.problem.schedule
            spent = f"{search.spent} of {schedule.total} {schedule.unit}s"
            more = "" if racing.is_used_up(search) else f" Resume {run.folder} to go on."
            print(f"Stopped after {spent}: {reason}.{more}", file=sys.stderr)


_LIBRARIES = r"(ax|botorch|gpytorch|linear_operator|torch|pyro|jax|distributed)(\.|$)"


def _is_error(record: logging.LogRecord) -> bool:
    return record.levelno >= logging.ERROR


@contextmanager
def quiet() -> Iterator[None]:
    """Warnings from cf-ax and from the user's simulator still show."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=_LIBRARIES)
        disabled = logging.root.manager.disable
        logging.disable(max(disabled, logging.INFO))  # Ax logs while it is being imported
        try:
            with paused_collector():
                from ax.utils.common.logger import ROOT_STREAM_HANDLER
        finally:
            logging.disable(disabled)

        outermost = _is_error not in ROOT_STREAM_HANDLER.filters
        ROOT_STREAM_HANDLER.addFilter(_is_error)
        try:
            yield
        finally:
            if outermost:
                ROOT_STREAM_HANDLER.removeFilter(_is_error)


@dataclass(frozen=True, eq=False)
class Suggestion:
    """A point to try, and the trial number to tell its result under.

    Attributes:
        allocation: None if the scenario has no `[network]`.
        network: The one that the allocation is for, with the trial's pilots, links and awake APs.
    """

    trial: int
    allocation: Allocation | None
    parameters: Mapping[str, Any]
    network: Network | None = None


def ask(mirror: "Mirror", code: Code) -> Record:
    """Start the next trial. Where only the user's code can plan it, the plan is saved with it."""
    from cf_ax.ax_bridge.runner import pending_record

    search, problem = mirror.search, mirror.search.problem
    by_users_code = problem.cases.models and not problem.scheme.replayable
    if by_users_code:
        code.require_allowed(problem.code)
        code.check(problem.scheme.code)
    record = next((r for _, r in sorted(search.pending.items()) if r.queued), None)
    if record is None and not problem.is_tuned:
        if search.completed or search.pending:
            raise InputError(
                f"{problem.label!r} has nothing to tune, and ask has given its one point already"
            )
        trial = len(search.records)
        record = Record(trial, FIXED, dict(search.space.fixed), problem.trial_seed(trial))
    record = record or pending_record(search, mirror.next_trial().mark_running())
    search.start(record := replace(record, queued=False))
    try:
        weights = trained(search.store.ledger.weights, problem, record.parameters, code, bar(True))
        if by_users_code:
            context = replace(trial_context(search, record, code), weights=weights)
            model, allocation = problem.scheme.plan(context, problem.model)
            decision = decision_of(model.network) if model and problem.scenario.access else None
            search.start(record := replace(record, allocation=allocation, decision=decision))
    except Exception as error:
        end_trial(search, record, Outcome(reason=str(error)))
        raise RunError(f"the policy failed trial {record.trial}: {error}") from error
    finally:
        mirror.sync()
        mirror.save()
    return record


def tell(search: Search, code: Code, trial: int, result: Any, failed: str | None) -> None:
    if trial not in search.pending:
        state = "has its result already" if trial in search.records else "was never asked for"
        raise InputError(f"trial {trial} {state}. Pending: {sorted(search.pending) or 'none'}")
    record, problem = search.pending[trial], search.problem
    if failed is not None:
        end_trial(search, record, Outcome(reason=failed or "no reason given"))
        return
    plan = _plan(search, record) if problem.cases.is_one_allocation else PowerPlan()
    told = problem.simulator.read(answer_of(result), trial_context(search, record, code), plan)
    end_trial(search, record, Outcome(told, calls=1), counted=True)


def suggestion(search: Search, record: Record) -> Suggestion:
    model, allocation = _plan(search, record)
    return Suggestion(
        record.trial, allocation, dict(record.parameters), model.network if model else None
    )


def answer_of(result: Any) -> Any:
    return read_result(Path(result)) if isinstance(result, str | os.PathLike) else result


def _plan(search: Search, record: Record) -> PowerPlan:
    known = search.problem.scheme.replayable or record.allocation is not None
    return PowerPlan(*trial_plan(search, record)) if known else PowerPlan()
